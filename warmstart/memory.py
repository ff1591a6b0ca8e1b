"""What one solve leaves for the next round, the next step or a later run."""

from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.network.assets import Dispatch
from acgrid.network.grid import positions
from contingency.findings import rank
from contingency.outages import INTACT
from contingency.settings import Kind
from contingency.step import Step
from master.keys import check_keys, keys, named, state_keys
from master.nlp import Problem
from master.plan import Plan, StepPlan
from master.point import Point
from master.window import Window
from warmstart.values import Keyed

FORMAT = 1
KEPT_ROOM = 0.25  # of its scale: an intact row that is further from binding is forgotten
KEPT_PER_CHECK = 2


@dataclass(frozen=True)
class StepMemory:
    variables: Keyed  # the value, and the multipliers of its lower and upper bound
    constraints: Keyed  # the multiplier
    decisions: Keyed  # the dispatch
    rows: Keyed  # by the key of the state: that of the check


@dataclass(frozen=True)
class Memory:
    """A window with more steps than are remembered repeats the last."""

    steps: tuple[StepMemory, ...]

    def at(self, t: int) -> StepMemory:
        return self.steps[min(t, len(self.steps) - 1)]

    def shifted(self, by: int) -> "Memory":
        """For a window that starts `by` steps later."""
        return Memory(self.steps[min(by, len(self.steps) - 1) :])

    def start(self, problem: Problem) -> Point:
        variables, constraints = problem.variables, problem.constraints
        # A new slack starts at the measured excess, with the multiplier that balances its price.
        primal = np.column_stack(
            [variables.start, variables.gradient * (variables.lower == 0), 0 * variables.start]
        )
        dual = np.zeros((len(constraints), 1))
        for t in np.unique(variables.step).tolist():
            own = variables.step == t
            primal[own] = self.at(t).variables.fill(variables.key[own], primal[own])
            own = constraints.step == t
            dual[own] = self.at(t).constraints.fill(constraints.key[own], dual[own])
        z = np.where(np.arange(len(variables)) < problem.decisions, primal[:, 0], variables.start)
        return Point(
            z.clip(variables.lower, variables.upper), primal[:, 1].copy(), primal[:, 2].copy(), dual[:, 0]
        )

    def dispatch(self, t: int, step: Step) -> Dispatch:
        """The remembered dispatch, within the step's limits. It is not balanced."""
        network, units = step.network, step.network.units
        sources, storage = np.ones(len(network.sources)), np.zeros(len(network.storage))
        idle = Dispatch(network.grid.stored_voltage, 0 * units.weight, 0 * units.weight, sources, storage)
        default = step.vector(step.default_response(idle))
        known = step.dispatch(self.at(t).decisions.fill(_decision_keys(step), default[:, None])[:, 0])
        return replace(
            known,
            p=known.p.clip(units.p_min, units.p_max),
            q=known.q.clip(units.q_min, units.q_max),
            utilisation=np.where(network.sources.curtailable, known.utilisation, 1.0),
        )

    def rows(self, t: int, step: Step) -> tuple[Ints, Floats]:
        """The remembered rows that the step has, as sorted state · len(limits) + check, and their prices."""
        rows = self.at(t).rows
        state, check = positions(state_keys(step), rows.key), positions(check_keys(step), rows.values[:, 0])
        known = np.flatnonzero((state >= 0) & (check >= 0))
        pairs, first = np.unique((state * len(step.limits) + check)[known], return_index=True)
        key = keys("row", rows.key, rows.values[:, 0])[known[first]]
        return pairs, self.at(t).constraints.fill(key, np.zeros((len(key), 1)))[:, 0]

    def save(self, file: IO[bytes]) -> None:
        arrays = {
            f"{t}.{table}.{column}": array
            for t, step in enumerate(self.steps)
            for table, keyed in vars(step).items()
            for column, array in vars(keyed).items()
        }
        np.savez(file, format=FORMAT, steps=len(self.steps), **arrays)

    @classmethod
    def load(cls, file: IO[bytes]) -> "Memory":
        with np.load(file, allow_pickle=False) as stored:
            if stored["format"] > FORMAT:
                raise ValueError(f"format {stored['format']} is newer than this release")
            tables = StepMemory.__dataclass_fields__
            return cls(
                tuple(
                    StepMemory(
                        *(Keyed(stored[f"{t}.{name}.key"], stored[f"{t}.{name}.values"]) for name in tables)
                    )
                    for t in range(int(stored["steps"]))
                )
            )


def remember(window: Window, plan: Plan) -> Memory:
    point = plan.point
    variables = Keyed.of(plan.variables.key, point.z, point.lower, point.upper)
    constraints = Keyed.of(plan.constraints.key, point.multipliers)
    steps = []
    for t, (step, planned) in enumerate(zip(window.steps, plan.steps, strict=True)):
        state, check = np.divmod(planned.pairs[_worth_remembering(step, planned)], len(step.limits))
        steps.append(
            StepMemory(
                variables.take(plan.variables.step == t),
                constraints.take(plan.constraints.step == t),
                Keyed.of(_decision_keys(step), step.vector(planned.dispatch)),
                Keyed.of(state_keys(step)[state], check_keys(step)[check]),
            )
        )
    return Memory(tuple(steps))


def _worth_remembering(step: Step, planned: StepPlan) -> Bools:
    """By row. Outputs swing across their whole range, so the active limits of a state and side stay or go
    together. Of the others, each check keeps its nearest few: a row that is missing costs a round.
    """
    state, check = np.divmod(planned.pairs, len(step.limits))
    active, group = step.limits.kind[check] == Kind.ACTIVE, 2 * state + (step.limits.sign[check] > 0)
    binds = planned.price > 1e-6 * planned.price.max(initial=0)
    binds |= active & (state == INTACT) & step.response.shares
    nearest = rank(2 * check + (state == INTACT), -planned.room) < KEPT_PER_CHECK
    near = planned.room < np.where(state == INTACT, KEPT_ROOM, 1.0)
    return np.where(active, np.isin(group, group[active & binds]), binds | (nearest & near))


def _decision_keys(step: Step) -> Ints:
    network = step.network
    buses, rows = network.grid.bus_number, network.units.row
    elements = buses, buses, rows, rows, named(network.sources.name), named(network.storage.name)
    response = (
        rows[: step.columns.power_ratio - step.columns.weight],
        np.arange(step.columns.size - step.columns.power_ratio),
    )
    families = "angle", "v", "p", "q", "utilisation", "storage", "share", "ratio"
    return np.concatenate(
        [keys(family, element) for family, element in zip(families, elements + response, strict=True)]
    )
