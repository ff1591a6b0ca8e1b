"""A batch of power-flow problems on one grid, and their solutions."""

from dataclasses import dataclass

from acgrid.arrays import Bools, Complexes, Floats, Ints

# Columns of `States.buses`.
P, Q, SHARE, LIVE, FREE = range(5)


@dataclass(frozen=True)
class States:
    """In each state a live bus injects P + SHARE · Δ of its island.

    A FREE bus also injects Q. Any other live bus keeps its voltage magnitude, and its Q is only what is
    injected there besides the units that hold it.
    """

    buses: Floats  # [state, bus, column]
    closed: Floats  # [state, branch, 1]: 1 or 0, with a last entry of 1 for the shunts
    reference: Ints  # [state, island]: a live bus

    def __len__(self) -> int:
        return len(self.buses)

    def take(self, which: Ints | Bools) -> "States":
        return States(self.buses[which], self.closed[which], self.reference[which])


@dataclass(frozen=True)
class OperatingPoints:
    voltage: Complexes  # [state, bus]; meaningless at a dead bus and in a state that did not converge
    imbalance: Floats  # [state, island]: Δ
    converged: Bools

    def take(self, which: Ints | Bools) -> "OperatingPoints":
        return OperatingPoints(self.voltage[which], self.imbalance[which], self.converged[which])
