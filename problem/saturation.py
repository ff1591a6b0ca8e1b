"""How units that stop at their limits move, and how a sum over their moves follows the decisions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.balancing import NARROW, WIDEST_MOVE, Balancers
from acgrid.network.assets import Network
from acgrid.table import Table
from problem.dispatch import Dispatch
from problem.shares import island_sums, state_shares
from problem.tuning import TUNING


def balancers_of(network: Network, shares: Floats, scheduled: Floats) -> Balancers:
    """From [state, balancer] and [state, unit]."""
    units = network.units
    ranges = units.p_min - scheduled, units.p_max - scheduled
    return Balancers.of(
        units.bus, network.island[units.bus], network.islands, shares[:, : len(units)], *ranges
    )


def intact_balancers(network: Network, dispatch: Dispatch, relief: bool = False) -> Balancers:
    connected = np.ones((1, len(network.balancer_bus)), bool)
    return balancers_of(
        network, state_shares(network, dispatch, connected, relief).of_balancers, dispatch.p[None]
    )


def intact_moves(network: Network, dispatch: Dispatch, totals: Floats, relief: bool = False) -> Floats:
    """[case, unit], where the units of each island move by totals[case, island] in all."""
    balancers = intact_balancers(network, dispatch, relief)
    return balancers.moves(np.zeros(len(totals), np.int64), imbalance_for(balancers, totals)).move


def imbalance_for(intact: Balancers, totals: Floats) -> Floats:
    """The Δ at which the units move by so much. It is more where flexible loads take a part."""
    return totals / np.maximum(intact.by_islands(intact.share), 1e-12)


@dataclass(frozen=True)
class Saturation(Table):
    """[case, unit]. A unit that is asked past its limit ignores its schedule: the others move for it."""

    past: Floats  # see `Moves`
    slope: Floats  # of its move

    def of_others(self, network: Network, by_p: Floats) -> Floats:
        """Of a function's derivatives by the outputs, the mean over each island's units that still move."""
        return island_sums(network, by_p * self.slope) / np.maximum(island_sums(network, self.slope), 1e-12)

    def by_schedule(self, network: Network, by_p: Floats, sign: Floats | float) -> Floats:
        """Its derivatives by the schedules, as a cut should have them.

        A unit follows its schedule again once that has moved by `past`, and the exact derivative would hide
        this from the master. So the unit's own derivative fades only over a long step. A mean over a tail is
        smooth anyway, and has a short step where leaving the limit harms. For that, `sign` is 1 if a rise
        harms, and −1 if a fall does; else it is 0.
        """
        of_others, (short, long) = self.of_others(network, by_p), TUNING.steps_from_limit
        harms = np.reshape(sign, (-1, 1)) * (of_others - by_p) * self.past > 0
        step = (
            np.where(harms, short, long) * np.minimum(network.units.p_max - network.units.p_min, WIDEST_MOVE)
            + 1e-9
        )
        return of_others + (by_p - of_others) * step**2 / (step**2 + self.past**2)


class MoveSlopes(NamedTuple):
    """[case, unit]: the derivatives of Σ weight · output."""

    by_schedule: Floats
    by_share: Floats
    mean_weight: Floats  # of the units of its island that still move


def move_slopes(
    network: Network, balancers: Balancers, state: Ints, imbalance: Floats, weight: Floats
) -> MoveSlopes:
    """At a fixed imbalance. A larger share takes from the units that still move, and adds to their sum."""
    moves = balancers.moves(state, imbalance)
    saturation = Saturation(moves.past, balancers.mean_slopes(state, imbalance, NARROW))
    mean = saturation.of_others(network, weight)
    by_share = moves.by_share * (weight - mean) + imbalance[:, balancers.island] * mean
    return MoveSlopes(saturation.by_schedule(network, weight, 0.0), by_share, mean)
