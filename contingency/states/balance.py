"""Turns a stored or outdated dispatch into one that meets the intact power flow."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from acgrid.network.assets import Network
from contingency.states.solved import StateSolver
from problem.dispatch import Dispatch
from problem.shares import with_mean_shares
from problem.step import Step

WIDEST_Q = 1e3  # p.u.; stands in for an infinite limit


def balance(step: Step, dispatch: Dispatch) -> Dispatch | None:
    """The units share the imbalance, and buses hold their voltage. None if there is no solution."""
    network, layout = step.network, step.layout
    flat = np.where(network.holds, dispatch.magnitude, 1.0).astype(complex)
    steady = with_mean_shares(network, dispatch)
    for start in (dispatch.voltage, flat):
        intact = StateSolver(step, replace(steady, voltage=start)).intact()
        if intact.points.converged[0]:
            q = _split(network, intact.quantities[0, layout.reactive : layout.imbalance], dispatch.q)
            return replace(dispatch, voltage=intact.points.voltage[0], p=intact.outputs[0], q=q)
    return None


def _split(network: Network, by_bus: Floats, scheduled: Floats) -> Floats:
    """At a bus that holds its voltage, each unit takes the same share of its range."""
    units, buses = network.units, network.grid.buses
    low, high = (q.clip(-WIDEST_Q, WIDEST_Q) for q in (units.q_min, units.q_max))
    floor, span = np.bincount(units.bus, low, buses), np.bincount(units.bus, high - low, buses)
    share = (by_bus - floor) / np.where(span > 0, span, 1.0)
    return np.where(network.holds[units.bus], low + share[units.bus] * (high - low), scheduled)
