"""The two halves of a network model. The rounds and the pool know it through these alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol

from acgrid.arrays import Complexes, Floats, Ints
from problem.commitment.outline import Committer
from problem.cuts import Cuts
from problem.dispatch import Dispatch
from problem.findings import Screen, Suspects
from problem.pairs import Pairs
from problem.plan import Plan, Solver, SolverValues
from problem.step import Step
from problem.violations import Violations
from problem.window import StepT, Window


class Security(Protocol):
    """The states of one step at any dispatch.

    It is pickled and sent to workers. No method has side effects, so any may run twice.
    """

    @property
    def step(self) -> Step: ...

    def balance(self, dispatch: Dispatch) -> Dispatch | None:
        """The intact state that follows from the dispatch's set points; None if there is none."""

    def screen(self, dispatch: Dispatch, states: Ints, watched: Pairs) -> Screen:
        """Every check of these states that is exceeded or near it, and the watched ones."""

    def triage(self, dispatch: Dispatch, states: Ints) -> Suspects:
        """A cheap guess at the worst of these states, as a shortlist. It proves nothing."""

    def cuts(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen | None) -> Cuts:
        """For sorted pairs with their last prices, less those that do not exist at this dispatch. A screen of
        the same dispatch only saves work.
        """

    def pursue(self, dispatch: Dispatch, states: Ints) -> Cuts:
        """Cuts that ask for these diverged states to have a solution."""

    def missed_load_price(self, dispatch: Dispatch, pairs: Pairs, price: Floats, known: Screen) -> Floats:
        """By site, what load costs through these cuts beyond what the master sees."""

    def reach(self, dispatch: Dispatch, pairs: Pairs) -> Floats:
        """By pair, the most that the set points could take off its value; NaN if that is not known."""

    def openings(self, dispatch: Dispatch, pairs: Pairs, price: Floats) -> dict[int, list[int]]:
        """By state, the rows of some branches whose opening may relieve these pairs. It proves nothing."""

    def by_injection(self, dispatch: Dispatch, state: Ints, quantity: Ints) -> Complexes:
        """[entry, site]: each quantity's derivatives by the P and the Q injected there. States are sorted."""

    def sample(self, dispatch: Dispatch, state: int, errors: Floats, excused: Ints) -> Violations:
        """Under values of ω, [sample, error]. The excused checks do not count for the joint constraint."""


@dataclass(frozen=True)
class Centre:
    """Where the cuts were made, and how firmly the master is held there."""

    dispatches: Sequence[Dispatch]
    proximal: float  # $/h per p.u.² of a decision's distance


class Master(Protocol):
    """The decisions of one window. Sequences are by step."""

    def deterministic(self) -> Plan:
        """The optimum with no cuts, or a first step towards it where limits are not hard. If there is none,
        the nearest point and its obstacles.
        """

    def solve(
        self, cuts: Sequence[Cuts], centre: Centre, start: Sequence[SolverValues] | None, deadline: float
    ) -> Plan:
        """`deadline` is on the clock of `time.monotonic`."""


@dataclass(frozen=True)
class Engine(Generic[StepT]):
    """A network model, for its own sort of step."""

    security: Callable[[StepT], Security]
    master: Callable[[Window[StepT], Solver], Master]
    committer: Callable[[Window[StepT]], Committer] | None = None  # if its units can start and stop
