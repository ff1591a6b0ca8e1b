"""`Security` for a transmission grid."""

from collections.abc import Iterator

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, positions
from contingency.cuts.linearise import linearise, missed_load_price
from contingency.cuts.pursuit import pursue
from contingency.grid.balance import balance
from contingency.grid.solved import StateSolver
from contingency.margins.sampled import sampled_values
from contingency.screen.exact import screen
from contingency.screen.openings import openings
from contingency.screen.reach import reach
from contingency.screen.triage import triage
from problem.cuts import Cuts, join_cuts
from problem.dispatch import Dispatch
from problem.findings import Screen, Suspects, merge
from problem.grid_step import GridStep
from problem.pairs import Pairs
from problem.violations import Violations, all_diverged, tally


class GridSecurity:
    def __init__(self, step: GridStep) -> None:
        self.step = step
        _ = (
            step.limits,
            step.vector,
            step.amounts,
            step.network.grid.pattern,
        )  # made once here, and not by each worker

    def balance(self, dispatch: Dispatch) -> Dispatch | None:
        return balance(self.step, dispatch)

    def screen(self, dispatch: Dispatch, states: Ints, watched: Pairs) -> Screen:
        parts = [screen(solver, states[some], watched) for solver, some in self._by_phase(dispatch, states)]
        return merge(parts, self.step.limits)

    def triage(self, dispatch: Dispatch, states: Ints) -> Suspects:
        phases = self._by_phase(dispatch, states)
        return Suspects.join([triage(solver, states[some]) for solver, some in phases])

    def cuts(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen | None = None) -> Cuts:
        phases = self._by_phase(dispatch, pairs.state)
        return join_cuts([linearise(solver, pairs.take(some), price[some], known) for solver, some in phases])

    def pursue(self, dispatch: Dispatch, states: Ints) -> Cuts:
        return join_cuts([pursue(solver, states[some]) for solver, some in self._by_phase(dispatch, states)])

    def missed_load_price(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen) -> Floats:
        phases = self._by_phase(dispatch, pairs.state)
        parts = (missed_load_price(solver, pairs.take(some), price[some], known) for solver, some in phases)
        return sum(parts, np.zeros(self.step.network.grid.buses))

    def reach(self, dispatch: Dispatch, pairs: Pairs) -> Floats:
        reaches = np.zeros(len(pairs))
        for solver, some in self._by_phase(dispatch, pairs.state):
            reaches[some] = reach(solver, pairs.take(some))
        return reaches

    def openings(self, dispatch: Dispatch, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
        phases = self._by_phase(dispatch, pairs.state)
        found = (openings(solver, pairs.take(some), price[some]) for solver, some in phases)
        return {state: rows for of_phase in found for state, rows in of_phase.items()}

    def by_injection(self, dispatch: Dispatch, state: Ints, quantity: Ints) -> Complexes:
        every_bus = np.arange(self.step.network.grid.buses)
        slopes = np.full((len(state), len(every_bus)), np.nan, complex)
        for solver, some in self._by_phase(dispatch, state):
            for solved in solver.in_batches(solver.intact(), np.unique(state[some])):
                member = positions(solved.numbers, state)
                own = np.flatnonzero((member >= 0) & solved.points.converged[member])
                by_p, by_q = solved.by_injection(member[own], quantity[own], every_bus)
                slopes[own] = by_p + 1j * by_q
        return slopes

    def sample(self, dispatch: Dispatch, state: int, errors: Floats, excused: Ints) -> Violations:
        limits, relief = self.step.limits, bool(self.step.outages.relief[state])
        solver = StateSolver(self.step, dispatch, relief)
        solved, twin = solver.solve(np.array([state])), self.step.layout.twin
        rated_apart = np.flatnonzero(
            twin == np.arange(len(twin))
        )  # such an end does not count with the other
        check = np.union1d(limits.side[limits.is_limit], rated_apart)
        if not solved.points.converged[0]:
            return all_diverged(self.step, state, len(errors))
        (value, _), (bound, scale) = solved.values(0 * check, check), solved.bounds(0 * check, check)
        exists = np.isfinite(value) & np.isfinite(bound)
        check, bound, scale = check[exists], bound[exists], scale[exists]
        sampled = sampled_values(solved, 0, errors, check)
        passed = (limits.sign[check] * (values - bound) for values in sampled)
        return tally(self.step, state, check, scale, passed, excused)

    def _by_phase(self, dispatch: Dispatch, states: Ints) -> Iterator[tuple[StateSolver, Bools]]:
        """Each phase is taken by itself, as its outages are most like its own intact state."""
        relief = self.step.outages.relief[states]
        for phase in np.unique(relief).tolist():
            yield StateSolver(self.step, dispatch, phase), relief == phase
