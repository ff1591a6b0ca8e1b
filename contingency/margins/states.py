"""What margins need of a network: the values of solved states, their sensitivities, and both under errors."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from acgrid.arrays import Bools, Complexes, Floats, Ints
from problem.dispatch import Dispatch
from problem.pairs import Pairs
from problem.step import Step

# p.u. of mismatch, for power flows under errors:
PROBING = 1e-7  # for margins
STRESSING = 1e-5  # for bounds on margins


class PowerFlows(NamedTuple):
    """One in each row. Quantities are NaN where there is no solution, or no such quantity."""

    quantities: Floats
    voltage: Complexes
    converged: Bools


class SolvedStates(Protocol):
    """Some states at one dispatch. Each is a member. Sensitivities are by error, before curtailment."""

    @property
    def step(self) -> Step: ...

    @property
    def dispatch(self) -> Dispatch: ...

    @property
    def numbers(self) -> Ints:
        """Of the members' states."""

    @property
    def at_forecast(self) -> PowerFlows: ...

    @property
    def may_switch(self) -> bool:
        """Whether errors can take units to a limit, which puts kinks into the deviations."""

    @property
    def shares_power_flows(self) -> bool:
        """Whether so many quantities move as one that each cannot have its own."""

    def members(self, pairs: Pairs) -> Ints:
        """Where each pair's state stands, or −1."""

    def values(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """Each check's value, or NaN if its state lacks it, and its slope by its quantity."""

    def bounds(self, member: Ints, check: Ints) -> tuple[Floats, Floats]:
        """And the scales."""

    def sensitivities(self, member: Ints, quantity: Ints) -> Floats: ...

    def is_flow(self, quantity: Ints) -> Bools:
        """The size of a complex power or current, which errors can turn or reverse."""

    def phasors(self, voltage: Complexes, row: Ints, flow: Ints) -> Complexes:
        """Of each flow, at one row of voltages."""

    def other_end(self, quantity: Ints) -> Ints:
        """The quantity that shares each one's limit, or else itself."""

    def batches(self, count: int) -> Iterator[slice]:
        """Of as many power flows as memory holds at once."""

    def moved(
        self, member: Ints, errors: Floats, tolerance: float | None, start: Complexes | None = None
    ) -> PowerFlows:
        """Each member under its row of `errors`; with no tolerance, as exactly as the states themselves."""

    def deviations(self, member: Ints, errors: Floats, row: Ints, quantity: Ints) -> Floats:
        """How far quantity[k] moves in row[k] of those power flows, of which there may be any number."""

    def sensitivities_under(self, member: Ints, errors: Floats, quantity: Ints) -> Floats:
        """Of one quantity in each row; NaN where there is no solution."""

    def edge_normals(self, member: Ints, errors: Floats, voltage: Complexes) -> Floats:
        """At solutions on the edge of collapse: its outward normals in ω, for a p.u. at the weakest place."""
