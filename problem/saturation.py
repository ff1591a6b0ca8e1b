"""How units that stop at their limits move, and how a sum over their moves follows the decisions."""

from typing import NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.balancing import NARROW, Balancers
from acgrid.network.assets import Network
from problem.controls.control import Saturation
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


def saturation_of(network: Network, past: Floats, slope: Floats) -> Saturation:
    """From `Moves.past`, and the slopes of the moves.

    A unit that is just past its limit follows its schedule again after a short step, so the exact derivative
    of 0 would hide that from the master. It gets the mean slope over a typical step beyond that instead.
    """
    step = TUNING.step_from_limit * np.minimum(network.units.p_max - network.units.p_min, 1e3) + 1e-9
    return Saturation(step**2 / (step**2 + past**2), slope / np.maximum(island_sums(network, slope), 1e-12))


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
    saturation = saturation_of(network, moves.past, balancers.mean_slopes(state, imbalance, NARROW))
    mean = island_sums(network, weight * saturation.takes_over)
    by_share = moves.by_share * (weight - mean) + imbalance[:, balancers.island] * mean
    return MoveSlopes(mean + saturation.follows * (weight - mean), by_share, mean)
