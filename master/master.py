"""The master problem of a window: pose it with the round's rows, solve it, read the plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats
from acgrid.network.assets import Dispatch
from contingency.outages import INTACT
from contingency.rows import NO_ROWS, PURSUIT, Rows, restrained
from contingency.settings import Kind
from contingency.step import Step
from master.ac_block import Block, build_intact
from master.builder import Builder
from master.compile import compile_window
from master.dormant import far_limits, far_rows, without
from master.elastic import NOWHERE, Placed, add_rows, anchor
from master.ipopt import Answer, Outcome, run_ipopt
from master.nlp import Functions, Problem
from master.obstacles import Obstacle, relax
from master.plan import Plan, StepPlan
from master.point import Point
from master.window import Window

Starter = Callable[[Problem], Point]
BOTH_WAYS = 1e-5  # p.u.; storage that charges and discharges more than this at once is given one direction


@dataclass(frozen=True)
class Model:
    """The rows of each step, and the dispatches that they were made at."""

    rows: Sequence[Rows]
    centre: Sequence[Dispatch]
    proximal: float  # $/h per p.u.² of a control's distance from the centre


@dataclass(frozen=True)
class Attempt:
    outcome: Outcome
    plan: Plan
    iterations: int
    fell_back: bool  # the warm start failed


class Master:
    def __init__(self, window: Window) -> None:
        self.window = window
        self._compiled = compile_window(window)
        self._intact, self._blocks = build_intact(window, self._compiled)
        self._closed = np.zeros(0, np.int64)  # storage's variables that are held at 0
        self._dormant = np.ones(len(self._intact.constraints), bool)

    def solve(self, model: Model | None, starter: Starter | None, deadline: float) -> Attempt:
        """With no model, this is the deterministic optimal power flow."""
        problem, placed = (self._intact, None) if model is None else self._pose(model)
        iterations, fell_back, start = 0, False, starter(problem) if starter else None
        dormant = np.zeros(len(problem.constraints), bool)
        if model and placed:
            self._dormant &= far_limits(self._intact, self._blocks, self._vector(model.centre))
            dormant[: len(self._dormant)] = self._dormant
            for step, rows, where in zip(self.window.steps, model.rows, placed, strict=True):
                dormant[where.constraint] = far_rows(step, rows, self.window.price)
        while True:
            answers = _run_until_solved(self._one_way(problem), dormant, start, deadline)
            iterations += sum(answer.iterations for answer in answers)
            fell_back |= start is not None and len(answers) > 1
            answer = answers[-1]
            if answer.outcome is not Outcome.OPTIMAL:
                break
            woken, closed = self._wake(problem, dormant, answer.point.z), self._close_one_way(answer.point.z)
            if not woken and not closed:
                break
            start = answer.point if starter else None
        return Attempt(
            answer.outcome, self._read(problem, answer.point, model, placed), iterations, fell_back
        )

    def diagnose(self) -> tuple[Attempt, list[Obstacle]]:
        """After the deterministic problem failed: the nearest point, and what is in the way."""
        answer, obstacles = relax(self.window, self._compiled, self._intact, self._blocks)
        plan = self._read(self._intact, answer.point, None, None)
        return Attempt(answer.outcome, plan, answer.iterations, False), obstacles

    def _pose(self, model: Model) -> tuple[Problem, list[Placed]]:
        builder, placed = Builder(self._intact), []
        centre, pull = self._vector(model.centre), np.zeros(len(self._intact.variables))
        for t, (step, block) in enumerate(zip(self.window.steps, self._blocks, strict=True)):
            placed.append(
                add_rows(
                    builder, t, step, block, model.rows[t], self.window.price, model.centre[t], model.proximal
                )
            )
            held, typical = restrained(step)
            control, weight = block.variable[held], model.proximal / typical**2
            builder.hessian(control, control, weight)
            pull[control] = weight * centre[control]
            curvature = model.rows[t].curvature
            first, second = block.variable[curvature.row], block.variable[curvature.index]
            builder.hessian(first, second, curvature.weight)
            pull += np.bincount(first, curvature.weight * centre[second], len(pull))
            tail, reserve = model.rows[t].tail, model.rows[t].reserve_slopes
            pull -= np.bincount(block.variable[reserve.index], reserve.weight, len(pull))
            pull -= np.bincount(
                block.variable[tail.index], tail.weight * model.rows[t].price[tail.row], len(pull)
            )
        problem = anchor(builder.build(), len(self._intact.constraints), centre)
        gradient = problem.variables.gradient - np.pad(pull, (0, len(problem.variables) - len(pull)))
        return replace(problem, variables=replace(problem.variables, gradient=gradient)), placed

    def _vector(self, dispatches: Sequence[Dispatch]) -> Floats:
        z = self._intact.variables.start.copy()
        for step, block, dispatch in zip(self.window.steps, self._blocks, dispatches, strict=True):
            z[block.variable] = step.vector(dispatch)
        return z

    def _wake(self, problem: Problem, dormant: Bools, z: Floats) -> bool:
        """Wakes what z breaks, and then also the hard limits that it comes near."""
        values, bounds = Functions(problem).constraints(z), problem.constraints
        broken = dormant & ((values < bounds.lower) | (values > bounds.upper))
        if broken.any():
            self._dormant &= far_limits(self._intact, self._blocks, z[: len(self._intact.variables)])
            dormant[: len(self._dormant)] = self._dormant
            dormant[broken] = False
        return bool(broken.any())

    def _one_way(self, problem: Problem) -> Problem:
        upper = problem.variables.upper.copy()
        upper[self._closed] = 0
        return replace(problem, variables=replace(problem.variables, upper=upper))

    def _close_one_way(self, z: Floats) -> bool:
        """Where storage runs both ways, hold the lesser way at 0 from now on."""
        both = np.array(
            [list(self._compiled.column.get(name, {}).values()) for name in ("charge_mw", "discharge_mw")],
            np.int64,
        )
        both = both[:, z[both].min(axis=0) > BOTH_WAYS]
        self._closed = np.append(self._closed, np.where(z[both[0]] < z[both[1]], *both))
        return both.size > 0

    def _read(self, problem: Problem, point: Point, model: Model | None, placed: list[Placed] | None) -> Plan:
        window, z = self.window, point.z.copy()
        own = len(self._compiled.variables)
        z[:own] = z[:own].clip(problem.variables.lower[:own], problem.variables.upper[:own])
        room = problem.constraints.upper - Functions(problem).constraints(z)
        plans, proximal_cost, tail_cost = [], 0.0, 0.0
        for t, (step, block) in enumerate(zip(window.steps, self._blocks, strict=True)):
            dispatch = step.dispatch(z[block.variable])
            rows, where = (model.rows[t], placed[t]) if model and placed else (NO_ROWS, NOWHERE)
            dispatch, pursuit = replace(dispatch, actions=where.moves.read(step, z)), rows.check == PURSUIT
            moved = step.vector(dispatch) - step.vector(model.centre[t] if model else dispatch)
            limit, tail = rows.check >= 0, rows.tail_change(moved)
            state, check, constraint = rows.state[limit], rows.check[limit], where.constraint[limit]
            slack, relief = np.zeros((2, len(step.limits))), z[where.slack[limit]]
            slack[(state != INTACT).astype(np.int64), step.limits.side[check]] = relief.clip(min=0)
            planned = StepPlan(
                dispatch=dispatch,
                energy=z[self._compiled.columns("energy_mwh", t, step.network.storage.name)],
                cost=step.network.cost(dispatch),
                load_price=point.multipliers[block.p_balance],
                plain_price=_plain_prices(step, block, point),
                slack=slack,
                unreached=dict(
                    zip(rows.state[pursuit].tolist(), z[where.slack[pursuit]].tolist(), strict=True)
                ),
                pairs=state * len(step.limits) + check,
                price=point.multipliers[constraint],
                overshoot=relief - room[constraint] + tail[limit],
                room=room[constraint] / rows.scale[limit],
            )
            plans.append(planned)
            if model:
                held, typical = restrained(step)
                proximal_cost += 0.5 * model.proximal * float(np.sum((moved[held] / typical) ** 2))
                tail_cost += rows.reserve_cost + float(
                    rows.reserve_slopes.weight @ moved[rows.reserve_slopes.index]
                )
                tail_cost += float(rows.price[limit] @ tail[limit])
                tail_cost += 0.5 * float(
                    rows.curvature.weight @ (moved[rows.curvature.row] * moved[rows.curvature.index])
                )
        shortfall = np.maximum(window.steps[-1].network.storage.initial - plans[-1].energy - 1e-7, 0).sum()
        other_cost = self._compiled.added.at(z) + window.price / window.hours * float(shortfall)
        return Plan(
            tuple(plans), other_cost, proximal_cost, tail_cost, problem.variables, problem.constraints, point
        )


def _run_until_solved(problem: Problem, dormant: Bools, start: Point | None, deadline: float) -> list[Answer]:
    """Warm, then cold, then cold with cautious settings."""
    answers, problem = [], without(problem, dormant)
    start = replace(start, multipliers=start.multipliers[~dormant]) if start else None
    for point, cautious in [(start, False)] * (start is not None) + [(None, False), (None, True)]:
        answer, multipliers = run_ipopt(problem, point, deadline, cautious), np.zeros(len(dormant))
        multipliers[~dormant], outcome = answer.point.multipliers, answer.outcome
        answers.append(replace(answer, point=replace(answer.point, multipliers=multipliers)))
        if outcome in (Outcome.OPTIMAL, Outcome.INTERRUPTED) or (
            outcome is Outcome.INFEASIBLE and point is None
        ):
            break
    return answers


def _plain_prices(step: Step, block: Block, point: Point) -> Floats:
    units, buses, at = step.network.units, step.network.grid.buses, step.columns
    thermal = np.zeros(step.limits.first(Kind.VOLTAGE))
    thermal[block.rated] = point.multipliers[block.thermal]
    upper, lower = point.upper[block.variable], point.lower[block.variable]
    flexible = np.flatnonzero(units.q_max > units.q_min)
    count = np.maximum(np.bincount(units.bus[flexible], minlength=buses), 1)
    return np.concatenate(
        [
            thermal,
            *(side[at.v : at.p] for side in (upper, lower)),
            *(
                np.bincount(units.bus[flexible], side[at.q + flexible], buses) / count
                for side in (upper, lower)
            ),
            *(side[at.p : at.q] for side in (upper, lower)),
        ]
    )
