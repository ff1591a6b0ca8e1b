"""Turns a stored or outdated dispatch into one that meets the intact power flow."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.assets import Dispatch, Network
from contingency.outages import INTACT
from contingency.solved import Solved
from contingency.step import Step


def balance(step: Step, power_flow: PowerFlow, dispatch: Dispatch) -> Dispatch | None:
    """The units share the imbalance, and buses hold their voltage. None if there is no solution."""
    network, where = step.network, step.layout
    flat = np.where(network.holds, np.abs(dispatch.voltage), 1.0).astype(complex)
    for start in (dispatch.voltage, flat):
        solved = Solved(step, power_flow, replace(dispatch, voltage=start), np.array([INTACT]))
        if solved.solutions.converged[0]:
            q = _split(network, solved.quantities[0, where.reactive : where.imbalance], dispatch.q)
            return replace(dispatch, voltage=solved.solutions.voltage[0], p=solved.outputs[0], q=q)
    return None


def _split(network: Network, by_bus: Floats, scheduled: Floats) -> Floats:
    """At a bus that holds its voltage, each unit takes the same share of its range."""
    units, buses = network.units, network.grid.buses
    low, high = units.q_min.clip(-1e3, 1e3), units.q_max.clip(-1e3, 1e3)
    floor, span = np.bincount(units.bus, low, buses), np.bincount(units.bus, high - low, buses)
    share = (by_bus - floor) / np.where(span > 0, span, 1.0)
    return np.where(network.holds[units.bus], low + share[units.bus] * (high - low), scheduled)
