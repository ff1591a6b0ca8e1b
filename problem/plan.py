"""What the master decides, and what it foresees."""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Literal

from acgrid.arrays import Floats
from problem.dispatch import Dispatch
from problem.keys import Keyed
from problem.pairs import Pairs

Solver = Literal["auto", "ipopt"]  # the user's choice; `auto` tries the fast one first
FAST, IPOPT = "fast", "ipopt"


class Outcome(Enum):
    OPTIMAL, INFEASIBLE, INTERRUPTED, FAILED = range(4)


@dataclass(frozen=True)
class SolverValues:
    """The primal and dual values of one step, from which a later solve can start."""

    variables: Keyed  # the value, and the multipliers of its lower and upper bound
    constraints: Keyed  # the multiplier


@dataclass(frozen=True)
class Obstacle:
    """Something in the way of a feasible point."""

    step: int
    kind: str  # active_balance, reactive_balance, a kind of limit, angle, constraint or power_flow
    element: int | str
    side: str  # of a balance: shortage or surplus; of a limit: upper or lower
    violation: float  # MW, MVAr, MVA or degrees; 0 for a limit that binds
    multiplier: float  # the violation that one more unit of the limit would remove


@dataclass(frozen=True)
class StepPlan:
    """Prices are in $/h per p.u."""

    dispatch: Dispatch
    energy: Floats  # stored at the step's end
    cost: float
    other_cost: float  # of levers, actions and an extension; in the last step, also of a shortfall of energy
    load_price: Floats  # by bus, as the cuts model it
    plain_price: Floats  # by check: of the hard limits of the intact state
    slack: Floats  # the excess that it pays for; see `problem.findings.slack_of`
    unreached: dict[int, float]  # by pursued state: the share of its outage that is to stay unsolvable
    pairs: Pairs  # that it held as cuts
    price: Floats  # by pair
    overshoot: Floats  # by pair, as predicted
    noise: Floats  # by pair: an error of the prediction up to this is none
    room: Floats  # by pair: its distance from binding, over its scale
    solver: SolverValues
    response_cost: float = 0.0  # as predicted; see `Screen.response_cost`

    def price_of(self, pairs: Pairs) -> Floats:
        """0 for a pair that is not a cut."""
        return self.pairs.look_up(self.price, pairs)


@dataclass(frozen=True)
class Plan:
    """Unless its outcome is OPTIMAL, it is only where the solver ended."""

    steps: tuple[StepPlan, ...]
    outcome: Outcome
    proximal_cost: float = 0.0
    minor_cost: float = (
        0.0  # what the cuts' minor terms and curvature foresee, and a modelled cost beyond the real one
    )
    iterations: int = 0
    solver: str = IPOPT  # that gave the answer
    handovers: int = 0  # from the fast solver to Ipopt
    fell_back: bool = False  # the warm start failed
    obstacles: tuple[Obstacle, ...] = ()
    cost_error: float = 0.0  # where the master has only a model of the cost: how far off that was

    @property
    def solved(self) -> bool:
        return self.outcome is Outcome.OPTIMAL

    def after(self, failed: "Plan") -> "Plan":
        """With the work that an earlier try took."""
        return replace(
            self, iterations=self.iterations + failed.iterations, handovers=self.handovers + failed.handovers
        )

    @property
    def other_cost(self) -> float:
        return sum(planned.other_cost for planned in self.steps)

    @property
    def response_cost(self) -> float:
        return sum(planned.response_cost for planned in self.steps)

    @property
    def dispatches(self) -> list[Dispatch]:
        return [planned.dispatch for planned in self.steps]
