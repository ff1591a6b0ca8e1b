"""The shares in which the balancers of a state take its imbalance Δ.

    hold     a unit gives f Δ, and a flexible load s Δ                 Σ f + Σ s = 1
    relief   a unit gives w Δ, and a load takes back ρ s Δ             Σ w = 1 + ρ Σ s

Without flexible loads there is only the first. After an outage, f and s are rescaled together over what is
still connected, and then w to its new sum.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.network.assets import Network
from problem.conditions import Conditions
from problem.dispatch import Dispatch


@dataclass(frozen=True)
class StateShares:
    of_balancers: Floats  # [state, balancer]
    divisor: Floats  # [state, island]: a connected unit has its intact share over this


def connected_balancers(step: Conditions, states: Ints) -> Bools:
    """[state, balancer]"""
    units, flexible = step.network.units, step.network.flexible
    connected = np.ones((len(states), len(units) + len(flexible)), bool)
    connected[step.outages.lost.entries(states)] = False
    state, dead_bus = step.outages.dead.entries(states)
    entry, load = np.nonzero(dead_bus[:, None] == flexible.bus)
    connected[state[entry], len(units) + load] = False
    return connected


def state_shares(network: Network, dispatch: Dispatch, connected: Bools, relief: bool) -> StateShares:
    island, units = network.island[network.balancer_bus], len(network.units)
    inside = island[:, None] == np.arange(network.islands)
    holding = connected * np.concatenate([dispatch.unit_share, dispatch.load_share])
    divisor = _above_zero(holding @ inside)
    holding = holding / divisor[:, island]
    if not relief:
        return StateShares(holding, divisor)
    repaid, relieving = (
        network.flexible.payback * holding[:, units:],
        connected[:, :units] * dispatch.relief_share,
    )
    divisor = _above_zero(relieving @ inside[:units]) / (1 + repaid @ inside[units:])
    return StateShares(np.hstack([relieving / divisor[:, island[:units]], -repaid]), divisor)


def island_sums(network: Network, of_units: Floats) -> Floats:
    """[row, unit]: for each unit, the sum over all units of its island."""
    island = network.island[network.units.bus]
    return (of_units @ (island[:, None] == np.arange(network.islands)))[:, island]


def _above_zero(total: Floats) -> Floats:
    """Where nothing is left to balance, all shares stay 0."""
    return np.where(total > 0, total, 1.0)


def unit_shares(network: Network, weight: Floats, load_share: Floats, relief: bool) -> Floats:
    """The f, or the w, that are in proportion to `weight` and go with these s."""
    flexible, island, islands = network.flexible, network.island[network.units.bus], network.islands
    of_loads = np.bincount(network.island[flexible.bus], load_share, islands)
    total = 1 + flexible.payback * of_loads if relief else 1 - of_loads
    return weight * (total / _above_zero(np.bincount(island, weight, islands)))[island]


def with_whole_shares(network: Network, dispatch: Dispatch) -> Dispatch:
    """For shares that were made for other units, or that are known only in proportion."""
    return replace(
        dispatch,
        unit_share=unit_shares(network, dispatch.unit_share, dispatch.load_share, relief=False),
        relief_share=unit_shares(network, dispatch.relief_share, dispatch.load_share, relief=True),
    )


def holding_part(network: Network) -> float:
    """Of a step, the part that is in `hold`."""
    flexible = network.flexible
    return flexible.hold_hours / flexible.hours if len(flexible) else 1.0


def with_mean_shares(network: Network, dispatch: Dispatch) -> Dispatch:
    """In `hold`, the shares over the whole step. A load gets back what it gave, and so has none."""
    flexible = network.flexible
    if len(flexible) == 0:
        return dispatch
    holding = holding_part(network)
    mean = holding * dispatch.unit_share + (1 - holding) * dispatch.relief_share
    return replace(dispatch, unit_share=mean, load_share=np.zeros(len(flexible)))
