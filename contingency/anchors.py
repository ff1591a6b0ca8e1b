"""Models a quantity of any state in the variables of the intact state.

Opening a branch is the same as injecting its flows at its two buses. So a quantity after the outage is nearly

    anchor = the same quantity in the intact state + Σ λ · (flows of the opened ends),

with λ its sensitivity to injections there. The master has those flows as exact nonlinear functions. The model
is that anchor plus a linear remainder in the controls, which makes the gradient exact at the dispatch.
Against a plain linearisation, the anchor carries most of the curvature, and the remainder is small and local.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import FREE
from acgrid.network.flows import Flows
from acgrid.network.ordering import ragged
from contingency.rows import typical_steps
from contingency.solved import Solved

SMALL_LOADING = 0.02  # of the scale
# After a severe outage the anchor is a poor likeness, and its curvature would mislead the master. Where the
# remainder is more than this share of the gradient, the model is a plain linearisation instead.
LIKENESS = 0.33


@dataclass(frozen=True)
class Anchors:
    """One for each quantity."""

    voltages: Terms
    flows: Terms
    squares: Terms
    offset: Complexes
    tangents: Functionals  # in the intact state, with the gradients of all those terms
    floored: Bools  # a loading too small to expand around


def own_anchors(solved: Solved, intact: Solved, state: Ints, quantity: Ints, scale: Floats) -> Anchors:
    """The same quantities in the intact state.

    A loading L = |S + offset| is modelled by (L² / t + t) / 2 around its value t: smooth, and never below L.
    """
    ends, where, exact = solved.step.network.grid.ends, solved.step.layout, solved.tangents(state, quantity)
    flows = exact.flows.take(quantity[exact.flows.row] >= where.voltage)
    voltages = exact.voltages.take(quantity[exact.voltages.row] >= where.voltage)
    thermal = np.flatnonzero(quantity < where.voltage)
    end = quantity[thermal]
    after, before = (
        Flows(ends, end, voltage[k, ends.near[end]], voltage[k, ends.far[end]])
        for voltage, k in ((solved.solutions.voltage, state[thermal]), (intact.solutions.voltage, 0))
    )
    per_volt = 1 / before.v_near if where.current else np.ones(len(end))
    loading = np.abs(after.power) * per_volt
    around = np.maximum(loading, SMALL_LOADING * scale[thermal])
    tangents = replace(
        exact,
        state=0 * state,
        flows=flows + Terms(thermal, end, after.power * per_volt**2 / around),
        voltages=voltages + Terms(thermal, ends.near[end], -(loading**2) * per_volt / around * where.current),
    )
    floored = np.isin(np.arange(len(state)), thermal[around > loading])
    return Anchors(
        voltages, flows, Terms(thermal, end, 0.5 / around), after.power - before.power, tangents, floored
    )


def complete(
    solved: Solved, intact: Solved, state: Ints, quantity: Ints, own: Anchors, adjoint: Floats
) -> tuple[Anchors, Floats, Floats]:
    """The whole anchors, and what they miss of the derivatives `adjoint[quantity, bus, input]`: the remainder
    by control, and that by the P injected at each bus.
    """
    step, switched = solved.step, _switched(solved, state, adjoint)
    tangents = replace(own.tangents, flows=own.tangents.flows + switched)
    anchor_adjoint = intact.linearisation.by_all_inputs(tangents)
    gradient = by_controls(solved, state, adjoint, quantity - step.layout.reactive)
    anchored = by_controls(intact, tangents.state, anchor_adjoint, np.full(len(state), -1))
    missed, size = (
        np.linalg.norm(each * typical_steps(step), axis=1) for each in (gradient - anchored, gradient)
    )
    alike = (missed <= LIKENESS * size) | (quantity >= step.layout.imbalance) | (solved is intact)
    voltages, flows, squares = (
        t.take(alike[t.row]) for t in (own.voltages, own.flows + switched, own.squares)
    )
    anchors = replace(
        own, voltages=voltages, flows=flows, squares=squares, offset=own.offset[alike[own.squares.row]]
    )
    used = alike[:, None]
    return anchors, gradient - used * anchored, adjoint[:, :, 0] - used * anchor_adjoint[:, :, 0]


def _switched(solved: Solved, state: Ints, adjoint: Floats) -> Terms:
    """The intact flows that each state lacks, as injections weighted by their effect."""
    network, batch = solved.step.network, solved.batch
    grid, free = network.grid, batch.states.buses[:, :, FREE]
    row, branch = solved.step.outages.opened.pairs(batch.numbers[state])
    row, end = np.tile(row, 2), np.concatenate([branch, branch + grid.branches])
    bus = grid.ends.near[end]
    opened = Terms(row, end, adjoint[row, bus, 0] + 1j * adjoint[row, bus, 1] * free[state[row], bus])
    # A bus that stops holding its voltage loses the Q of its units, which is what its ends draw.
    holding = np.flatnonzero(network.holds)
    row, released = np.nonzero(free[:, holding][state])
    owner, entry = ragged(grid.pattern.end_start, holding[released])
    row, bus = row[owner], holding[released[owner]]
    return opened + Terms(row, grid.pattern.end_index[entry], -1j * adjoint[row, bus, 1])


def by_controls(solved: Solved, state: Ints, adjoint: Floats, reactive_bus: Ints) -> Floats:
    """[row, control] from [row, bus, input]. `reactive_bus` is the bus whose units' Q a row is, if any."""
    step = solved.step
    units, sources, holds = step.network.units, step.network.sources, step.network.holds
    at, connected, free = step.columns, solved.batch.connected[state], solved.batch.states.buses[:, :, FREE]
    cuts = np.searchsorted(step.controls, [at.p, at.q, at.utilisation, at.storage])
    starts = at.v, at.p, at.q, at.utilisation, at.storage
    v, p, q, u, s = (part - start for part, start in zip(np.split(step.controls, cuts), starts, strict=True))
    bus = sources.bus[u]
    by_q = adjoint[:, bus, 1] * free[:, bus][state] - ((reactive_bus[:, None] == bus) & holds[bus])
    return np.hstack(
        [
            adjoint[:, v, 1] * (1 - free[:, v][state]) / np.abs(solved.dispatch.voltage[v]),
            adjoint[:, units.bus[p], 0] * connected[:, p],
            adjoint[:, units.bus[q], 1] * connected[:, q],
            (adjoint[:, bus, 0] + sources.power_ratio[u] * by_q) * sources.forecast[u],
            adjoint[:, step.network.storage.bus[s], 0],
        ]
    )
