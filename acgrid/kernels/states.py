"""A batch of power-flow problems on one grid, and their solutions."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.balancing import Balancers

P, Q, SHARE, LIVE, FREE = range(5)  # the columns of `States.buses`
LOW, HIGH = range(2)  # those of `Regulators.q_range`
HOLDS = 0  # the side of a regulator that is at neither limit; the others are −1 and 1


class Regulators(NamedTuple):
    """The buses that give up their voltage when their units reach a limit of Q."""

    bus: Ints
    set_point: Floats
    q_range: Floats  # [state, regulator, column]; empty in a state where the bus does not regulate

    @classmethod
    def none(cls, states: int) -> "Regulators":
        return cls(np.zeros(0, np.int64), np.zeros(0), np.zeros((states, 0, 2)))


@dataclass(frozen=True)
class States:
    """In each state a live bus injects P + SHARE · Δ of its island.

    A FREE bus also injects Q. Any other live bus keeps its voltage magnitude, and its Q is only what is
    injected there besides the units that hold it.
    """

    buses: Floats  # [state, bus, column]
    closed: Floats  # [state, switch of the grid, 1]: 1 or 0, with a last entry of 1 for the other shunts
    reference: Ints  # [state, island]: a live bus
    regulators: Regulators
    balancers: Balancers  # those that stop at their limits

    def __len__(self) -> int:
        return len(self.buses)

    def take(self, which: Ints | Bools) -> "States":
        regulators = self.regulators._replace(q_range=self.regulators.q_range[which])
        balancers = self.balancers.take(which)
        return States(self.buses[which], self.closed[which], self.reference[which], regulators, balancers)

    def without_q_limits(self, which: Bools) -> "States":
        q_range = self.regulators.q_range.copy()
        q_range[which] = -np.inf, np.inf
        return replace(self, regulators=self.regulators._replace(q_range=q_range))

    def without_limits(self) -> "States":
        """Every bus keeps its type, and every unit the line that the bus table has for it."""
        return replace(self, regulators=Regulators.none(len(self)), balancers=Balancers.none(len(self)))

    def linear_around(self, imbalance: Floats, width: Floats | float) -> "States":
        """With lines in the bus table that meet the units' clipped moves at `imbalance[state, island]`, and
        have their mean slopes over `width` either way.
        """
        balancers, every = self.balancers, np.arange(len(self))
        if not balancers.saturate:
            return self
        slope = balancers.mean_slopes(every, imbalance, width)
        offset = balancers.moves(every, imbalance).move - slope * imbalance[:, balancers.island]
        buses, cell = self.buses.copy(), (every[:, None] * self.buses.shape[1] + balancers.bus).ravel()
        for column, change in ((P, offset - balancers.offset), (SHARE, slope - balancers.slope)):
            buses[:, :, column] += np.bincount(cell, change.ravel(), buses[..., 0].size).reshape(
                len(self), -1
            )
        lines = {"offset": np.ascontiguousarray(offset), "slope": np.ascontiguousarray(slope)}
        return replace(self, buses=buses, balancers=balancers._replace(**lines))

    def at_limits(self, side: Ints) -> "States":
        """With each bus that `side[state, regulator]` puts at a limit as a PQ bus."""
        state, k = np.nonzero(side)
        if len(state) == 0:
            return self
        buses, bus = self.buses.copy(), self.regulators.bus[k]
        buses[state, bus, FREE] = 1
        buses[state, bus, Q] += self.regulators.q_range[state, k, np.where(side[state, k] > 0, HIGH, LOW)]
        return replace(self, buses=buses)


@dataclass(frozen=True)
class OperatingPoints:
    voltage: Complexes  # [state, bus]; meaningless at a dead bus and in a state that did not converge
    imbalance: Floats  # [state, island]: Δ
    converged: Bools
    side: Ints  # [state, regulator]: the limit that each is at

    def take(self, which: Ints | Bools) -> "OperatingPoints":
        return OperatingPoints(*(column[which] for column in vars(self).values()))

    def put(self, which: Ints, others: "OperatingPoints") -> None:
        for name, column in vars(self).items():
            column[which] = getattr(others, name)
