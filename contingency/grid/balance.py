"""Turns a stored or outdated dispatch into one that meets the intact power flow."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acgrid.arrays import Complexes, Floats
from acgrid.kernels.states import HIGH, LOW
from acgrid.network.assets import GridNetwork
from acgrid.network.grid import Grid
from acgrid.network.start import loaded_voltages
from contingency.grid.solved import StateSolver
from problem.dispatch import Dispatch
from problem.grid_step import GridStep
from problem.shares import with_mean_shares

WIDEST_Q = 1e3  # p.u.; stands in for an infinite limit
HEALTHY, NEAR, SAME = 0.85, 0.1, 1e-5  # p.u. of voltage


def balance(step: GridStep, dispatch: Dispatch) -> Dispatch | None:
    """The units share the imbalance, and buses hold their voltage. None if there is no solution.

    Newton's method ends at whichever solution its start leads to. So unless it ends near the dispatch's own
    voltages, and those are healthy, other starts are tried too, and the highest solution counts.
    """
    network, layout = step.network, step.layout
    steady, best = with_mean_shares(network, dispatch), None
    for start in _starts(step, dispatch):
        intact = StateSolver(step, replace(steady, voltage=start)).intact()
        if not intact.points.converged[0]:
            continue
        voltage = intact.points.voltage[0]
        if (
            best is None
            or _height(network.grid, voltage) > _height(network.grid, best.points.voltage[0]) + SAME
        ):
            best = intact
        is_near = start is not dispatch.voltage or np.abs(voltage - start).max() < NEAR
        if is_near and _height(network.grid, voltage) > HEALTHY:
            break
    if best is None:
        return None
    (bus, _, (q_range,)), (side,) = best.posed.states.regulators, best.points.side
    by_bus = best.quantities[0, layout.reactive : layout.imbalance].copy()
    by_bus[bus] = np.select([side > 0, side < 0], [q_range[:, HIGH], q_range[:, LOW]], by_bus[bus])
    q = _split(network, by_bus, dispatch.q)
    return replace(dispatch, voltage=best.points.voltage[0], p=best.outputs[0], q=q)


def _starts(step: GridStep, dispatch: Dispatch) -> Iterator[Complexes]:
    network, grid = step.network, step.network.grid
    yield dispatch.voltage
    injected = step.other_injection(dispatch).real + np.bincount(network.units.bus, dispatch.p, grid.buses)
    for share in (1.0, 0.0):
        yield loaded_voltages(grid, dispatch.magnitude, network.holds, share * injected)
    yield np.where(network.holds, dispatch.magnitude, 1.0).astype(complex)


def _height(grid: Grid, voltage: Complexes) -> float:
    """The lowest voltage; or below 0, if the angle across a branch is beyond a right angle."""
    ends = grid.ends.take(np.arange(grid.branches))
    turned = np.angle(-voltage[ends.near] * ends.y_self * (voltage[ends.far] * ends.y_mutual).conj())
    beyond = np.cos(turned[np.abs(turned) > np.pi / 2])
    return float(min(np.abs(voltage).min(), beyond.min(initial=np.inf)))


def _split(network: GridNetwork, by_bus: Floats, scheduled: Floats) -> Floats:
    """At a bus that holds its voltage, each unit takes the same share of its range."""
    units, buses = network.units, network.grid.buses
    low, high = (q.clip(-WIDEST_Q, WIDEST_Q) for q in (units.q_min, units.q_max))
    floor, span = np.bincount(units.bus, low, buses), np.bincount(units.bus, high - low, buses)
    share = (by_bus - floor) / np.where(span > 0, span, 1.0)
    return np.where(network.holds[units.bus], low + share[units.bus] * (high - low), scheduled)
