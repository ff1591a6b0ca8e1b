"""`Security` for a transmission grid."""

from acgrid.arrays import Floats, Ints
from contingency.rows.linearise import linearise, missed_load_price
from contingency.rows.pursuit import pursue
from contingency.screen.exact import screen
from contingency.screen.sampling import count_violations
from contingency.screen.triage import triage
from contingency.states.balance import balance
from contingency.states.solved import StateSolver
from problem.dispatch import Dispatch
from problem.findings import Screen, Suspects
from problem.pairs import Pairs
from problem.rows import Rows
from problem.step import Step
from problem.violations import Violations


class GridSecurity:
    def __init__(self, step: Step) -> None:
        self.step = step
        _ = step.limits, step.vector, step.network.grid.pattern  # made once here, and not by each worker

    def balance(self, dispatch: Dispatch) -> Dispatch | None:
        return balance(self.step, dispatch)

    def screen(self, dispatch: Dispatch, states: Ints, watched: Pairs) -> Screen:
        return screen(StateSolver(self.step, dispatch), states, watched)

    def triage(self, dispatch: Dispatch, states: Ints) -> Suspects:
        return triage(StateSolver(self.step, dispatch), states)

    def rows(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen | None = None) -> Rows:
        return linearise(StateSolver(self.step, dispatch), pairs, price, known)

    def pursue(self, dispatch: Dispatch, states: Ints) -> Rows:
        return pursue(StateSolver(self.step, dispatch), states)

    def missed_load_price(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen) -> Floats:
        return missed_load_price(StateSolver(self.step, dispatch), pairs, price, known)

    def sample(self, dispatch: Dispatch, state: int, errors: Floats, excused: Ints) -> Violations:
        return count_violations(StateSolver(self.step, dispatch), state, errors, excused)
