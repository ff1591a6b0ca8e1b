"""What one solve leaves for the next step or a later run."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from acgrid.arrays import Bools, Floats, positions, rank
from problem.actions.action import SWITCHING, Action
from problem.controls.control import Control
from problem.cuts import cut_keys
from problem.dispatch import Dispatch
from problem.keys import Keyed, named, state_keys
from problem.outages import Outage
from problem.pairs import Pairs
from problem.plan import Plan, SolverValues, StepPlan
from problem.round_trip import restore, within_bounds
from problem.step import Step
from problem.window import Window

FORMAT = 1
KEPT_ROOM = 0.25  # of its scale: an intact cut that is further from binding is forgotten
KEPT_PER_CHECK = 2
# By field of `StepMemory`, the name of its arrays in a file.
STORED_AS = {
    "variables": "variables",
    "constraints": "constraints",
    "decisions": "decisions",
    "cuts": "rows",
    "actions": "actions",
}
NO_ACTIONS = Keyed(np.zeros(0, np.uint64), np.zeros((0, 2), np.uint64))


@dataclass(frozen=True)
class StepMemory:
    variables: Keyed  # as in `SolverValues`
    constraints: Keyed
    decisions: Keyed  # the dispatch
    cuts: Keyed  # by the key of the state: that of the check
    actions: Keyed = NO_ACTIONS  # by that of the outage's id: that of the name, and the first element

    @property
    def solver(self) -> SolverValues:
        return SolverValues(self.variables, self.constraints)

    def with_actions(self, step: Step) -> Step:
        """With those of the remembered actions that it still offers."""
        remedies, taken = step.remedies, defaultdict[int, list[Action]](list)
        names = [*(action.name for action in remedies.actions), *[SWITCHING] * remedies.find_switching]
        name_of = dict(zip(named(names).tolist(), names, strict=True))
        for outage, (name, element) in zip(
            self.actions.key.tolist(), self.actions.values.tolist(), strict=True
        ):
            if name in name_of and (action := remedies.named(name_of[name], element)):
                taken[outage].append(action)
        if not taken:
            return step

        def taking(outage: Outage, key: int) -> Outage:
            served = [action for action in taken.get(key, ()) if action.serves(outage.id)]
            return outage.taking(served[: remedies.most])

        ids = named(outage.id for outage in step.listed).tolist()
        return replace(step, listed=tuple(map(taking, step.listed, ids)))

    def dispatch(self, step: Step) -> Dispatch:
        """The remembered dispatch, within the step's bounds. It is not balanced."""

        def recall(control: Control) -> Floats:
            key = control.keys(step)
            return self.decisions.fill(key, np.full((len(key), 1), np.nan))[:, 0]

        return within_bounds(step, restore(step, recall))

    def pairs(self, step: Step) -> tuple[Pairs, Floats]:
        """The remembered cuts that the step has, sorted, and their prices."""
        state_key, check_key = self.cuts.key, self.cuts.values[:, 0]
        located = Pairs(
            positions(state_keys(step.outages), state_key), positions(step.limits.keys, check_key)
        )
        pairs = Pairs.union(located.take((located.state >= 0) & (located.check >= 0)))
        key = cut_keys(state_keys(step.outages)[pairs.state], step.limits.keys[pairs.check])
        return pairs, self.constraints.fill(key, np.zeros((len(key), 1)))[:, 0]


@dataclass(frozen=True)
class Memory:
    steps: tuple[StepMemory, ...]

    def for_steps(self, count: int) -> list[StepMemory]:
        """A window with more steps than are remembered repeats the last."""
        return [self.steps[min(t, len(self.steps) - 1)] for t in range(count)]

    def shifted(self, by: int) -> "Memory":
        """For a window that starts `by` steps later."""
        return Memory(self.steps[min(by, len(self.steps) - 1) :])

    def save(self, file: IO[bytes]) -> None:
        arrays = {
            f"{t}.{STORED_AS[table]}.{column}": array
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

            def step(t: int) -> StepMemory:
                names = [
                    name for name in STORED_AS.values() if name != "actions" or f"{t}.actions.key" in stored
                ]
                return StepMemory(
                    *(Keyed(stored[f"{t}.{name}.key"], stored[f"{t}.{name}.values"]) for name in names)
                )

            return cls(tuple(map(step, range(int(stored["steps"])))))


def remember(window: Window[Step], plan: Plan) -> Memory:
    return Memory(tuple(map(_remember_step, window.steps, plan.steps)))


def _remember_step(step: Step, planned: StepPlan) -> StepMemory:
    pairs = planned.pairs.take(_worth_remembering(step, planned))
    taken = [(outage.id, action) for outage in step.listed for action in outage.actions]
    elements = np.array([action.measures[0].element for _, action in taken], np.uint64)
    return StepMemory(
        variables=planned.solver.variables,
        constraints=planned.solver.constraints,
        decisions=Keyed.of(step.vector.keys, step.vector.of(planned.dispatch)),
        cuts=Keyed.of(state_keys(step.outages)[pairs.state], step.limits.keys[pairs.check]),
        actions=Keyed.of(named(name for name, _ in taken), named(own.name for _, own in taken), elements),
    )


def _worth_remembering(step: Step, planned: StepPlan) -> Bools:
    """By cut. A cut that is missing costs a round, so each check keeps its nearest few besides those that
    bind.
    """
    state, check, limits = planned.pairs.state, planned.pairs.check, step.limits
    is_active, is_intact = limits.balancing[check], limits.intact[state]
    binds = planned.price > 1e-6 * planned.price.max(initial=0)
    prices_reserve = is_active & is_intact & (step.response.shares or step.has_expected_cost)

    # Outputs swing across their whole range, so the active limits of a state and side stay or go together.
    fleet = 2 * state + (limits.sign[check] > 0)
    fleet_is_kept = np.isin(fleet, fleet[is_active & (binds | prices_reserve)])

    nearest = rank(2 * check + is_intact, -planned.room) < KEPT_PER_CHECK
    near = planned.room < np.where(is_intact, KEPT_ROOM, 1.0)
    of_reserve = is_intact & limits.of_imbalance[check]
    return np.where(is_active, fleet_is_kept, binds | (nearest & near) | of_reserve)
