"""`Security` for a transmission grid."""

from collections.abc import Iterator

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.cuts.linearise import linearise, missed_load_price
from contingency.cuts.pursuit import pursue
from contingency.grid.balance import balance
from contingency.grid.solved import StateSolver
from contingency.screen.exact import screen
from contingency.screen.reach import reach
from contingency.screen.sampling import count_violations
from contingency.screen.triage import triage
from problem.cuts import Cuts, join_cuts
from problem.dispatch import Dispatch
from problem.findings import Screen, Suspects, merge
from problem.grid_step import GridStep
from problem.pairs import Pairs
from problem.violations import Violations


class GridSecurity:
    def __init__(self, step: GridStep) -> None:
        self.step = step
        _ = step.limits, step.vector, step.network.grid.pattern  # made once here, and not by each worker

    def balance(self, dispatch: Dispatch) -> Dispatch | None:
        return balance(self.step, dispatch)

    def screen(self, dispatch: Dispatch, states: Ints, watched: Pairs) -> Screen:
        parts = [screen(solver, states[own], watched) for solver, own in self._by_phase(dispatch, states)]
        return merge(parts, self.step.limits)

    def triage(self, dispatch: Dispatch, states: Ints) -> Suspects:
        return Suspects.join(
            [triage(solver, states[own]) for solver, own in self._by_phase(dispatch, states)]
        )

    def cuts(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen | None = None) -> Cuts:
        phases = self._by_phase(dispatch, pairs.state)
        return join_cuts([linearise(solver, pairs.take(own), price[own], known) for solver, own in phases])

    def pursue(self, dispatch: Dispatch, states: Ints) -> Cuts:
        return join_cuts([pursue(solver, states[own]) for solver, own in self._by_phase(dispatch, states)])

    def missed_load_price(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen) -> Floats:
        phases = self._by_phase(dispatch, pairs.state)
        parts = (missed_load_price(solver, pairs.take(own), price[own], known) for solver, own in phases)
        return sum(parts, np.zeros(self.step.network.grid.buses))

    def reach(self, dispatch: Dispatch, pairs: Pairs) -> Floats:
        reaches = np.zeros(len(pairs))
        for solver, own in self._by_phase(dispatch, pairs.state):
            reaches[own] = reach(solver, pairs.take(own))
        return reaches

    def sample(self, dispatch: Dispatch, state: int, errors: Floats, excused: Ints) -> Violations:
        solver = StateSolver(self.step, dispatch, bool(self.step.outages.relief[state]))
        return count_violations(solver, state, errors, excused)

    def _by_phase(self, dispatch: Dispatch, states: Ints) -> Iterator[tuple[StateSolver, Bools]]:
        """Each phase is taken by itself, as its outages are most like the intact state with the same
        shares.
        """
        relief = self.step.outages.relief[states]
        for phase in np.unique(relief).tolist():
            yield StateSolver(self.step, dispatch, phase), relief == phase
