"""The plan that a point of a round's program stands for."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.functionals import Terms
from master.ac.posing import IntactProgram, RoundProgram
from master.nlp.functions import Functions
from master.nlp.point import Point, by_step
from problem.cuts import CutKind, Cuts
from problem.dispatch import Dispatch
from problem.findings import slack_of
from problem.lever_prices import cost_of_moves
from problem.plan import Outcome, Plan, SolverValues, StepPlan

ROUNDING = 1e-7  # p.u. · hours; storage that ends this little short is not short


def read_plan(intact: IntactProgram, posed: RoundProgram, point: Point, outcome: Outcome) -> Plan:
    reader, window = _Reader(intact, posed, point), intact.window
    solver_values = by_step(posed.program, point, len(window.steps))
    steps = tuple(reader.step_plan(t, values) for t, values in enumerate(solver_values))

    if posed.origin is None:
        return Plan(steps, outcome)
    moved = reader.z - posed.origin
    minor_cost = sum(
        _minor_cost(step_cuts.cuts, by_column)
        for step_cuts, by_column in zip(posed.posed, reader.moved, strict=True)
    )
    return Plan(
        steps, outcome, _quadratic(posed.proximal, moved), minor_cost + _quadratic(posed.curvature, moved)
    )


class _Reader:
    def __init__(self, intact: IntactProgram, posed: RoundProgram, point: Point) -> None:
        self._intact, self._posed, self._point = intact, posed.posed, point
        program, steps = posed.program, intact.window.steps
        dispatched = slice(len(intact.compiled.variables))  # clipping a voltage too would break the balance
        self.z = point.z.copy()
        self.z[dispatched] = self.z[dispatched].clip(
            program.variables.lower[dispatched], program.variables.upper[dispatched]
        )
        self._expected = [0.0] * len(steps)
        if posed.origin is not None:
            self._expected = [cost.at(self.z, posed.origin) for cost in posed.expected]
        self._room = program.constraints.upper - Functions(program).constraints(self.z)
        self._dispatches = [
            step.vector.dispatch(self.z[block.variable])
            for step, block in zip(steps, intact.blocks, strict=True)
        ]
        self._lever_cost = cost_of_moves(intact.window, [dispatch.lever for dispatch in self._dispatches])
        centres = posed.centre.dispatches if posed.centre else self._dispatches
        self.moved = [
            step.vector.of(dispatch) - step.vector.of(centre)
            for step, dispatch, centre in zip(steps, self._dispatches, centres, strict=True)
        ]

    def step_plan(self, t: int, solver_values: SolverValues) -> StepPlan:
        step, block, posed = self._intact.window.steps[t], self._intact.blocks[t], self._posed[t]
        z, point, heads = self.z, self._point, posed.cuts.heads
        dispatch = replace(self._dispatches[t], actions=posed.actions.read(step, z))
        is_limit, is_pursuit = heads.is_limit, heads.kind == CutKind.PURSUIT
        slack, headroom = z[posed.slack], self._room[posed.constraint]
        envelopes = posed.envelopes
        headroom[envelopes.cut] += envelopes.spare(self._room) + envelopes.caution
        overshoot = slack - headroom - heads.noise + posed.cuts.minor_change(self.moved[t])
        by_side = np.zeros((2, len(step.limits)))
        by_side[slack_of(step.limits, heads.pairs)] = slack[is_limit].clip(min=0)
        energy = z[self._intact.compiled.columns("energy_mwh", t, step.network.storage.name)]
        of_choices = float(self._lever_cost[t]) + step.amounts.price(dispatch.actions)
        return StepPlan(
            dispatch=dispatch,
            energy=energy,
            cost=step.cost(dispatch),
            other_cost=self._intact.compiled.added[t].at(z)
            + self._shortfall_cost(t, energy, dispatch)
            + of_choices,
            load_price=point.multipliers[block.p_balance],
            plain_price=np.concatenate(
                [hard.prices(point).ravel() for hard in block.hard] or [np.zeros(len(step.limits))]
            ),
            slack=by_side,
            unreached=dict(zip(heads.state[is_pursuit].tolist(), slack[is_pursuit].tolist(), strict=True)),
            pairs=heads.pairs,
            price=point.multipliers[posed.constraint[is_limit]],
            overshoot=overshoot[is_limit],
            noise=heads.noise[is_limit],
            room=(headroom / heads.scale)[is_limit],
            solver=solver_values,
            response_cost=posed.cuts.reserve_cost
            + step.excess_price * float(slack[heads.kind == CutKind.COST].sum())
            + self._expected[t]
            + float(envelopes.price @ (z[envelopes.variable] - envelopes.caution)),
        )

    def _shortfall_cost(self, t: int, energy: Floats, dispatch: Dispatch) -> float:
        window = self._intact.window
        if t < len(window.steps) - 1:
            return 0.0
        flexible = window.steps[t].network.flexible
        lacking = np.append(window.least_final_energy - energy, flexible.final - dispatch.flexible_energy)
        shortfall = np.maximum(lacking - ROUNDING, 0).sum()
        return window.excess_price / window.hours * float(shortfall)


def _quadratic(hessian: Terms, moved: Floats) -> float:
    return 0.5 * float(hessian.weight @ (moved[hessian.row] * moved[hessian.index]))


def _minor_cost(cuts: Cuts, moved: Floats) -> float:
    is_limit = cuts.heads.is_limit
    return float(cuts.heads.price[is_limit] @ cuts.minor_change(moved)[is_limit])
