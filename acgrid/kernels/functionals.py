"""Real functions of a state that are linear in its flows, voltage magnitudes and imbalances."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.quantities import Layout
from acgrid.kernels.states import States
from acgrid.network.flows import Flows
from acgrid.network.grid import Grid
from acgrid.network.ordering import ragged
from acgrid.table import Table

NO_FLOW = 1e-9  # below this |S| has no direction, and counts as active power


@dataclass(frozen=True)
class Terms(Table):
    """Entries of a sparse matrix: function `row` has `weight` on the end, bus or island `index`."""

    row: Ints
    index: Ints
    weight: Floats | Complexes

    def __add__(self, other: "Terms") -> "Terms":
        return Terms.join([self, other])


NO_TERMS = Terms(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Functionals:
    """Function r is Σ Re(conj(weight) S) + Σ weight · v + Σ weight · Δ over its terms, in state[r]."""

    state: Ints
    flows: Terms
    voltages: Terms
    imbalances: Terms


def tangents(
    grid: Grid, where: Layout, states: States, voltage: Complexes, state: Ints, quantity: Ints
) -> Functionals:
    """The functionals that have the same gradients as the given quantities."""
    ends, pattern = grid.ends, grid.pattern
    sort = np.searchsorted([where.voltage, where.reactive, where.imbalance], quantity, side="right")
    thermal, magnitude, reactive, imbalance = (np.flatnonzero(sort == k) for k in range(4))

    end = quantity[thermal]
    flows = Flows(ends, end, voltage[state[thermal], ends.near[end]], voltage[state[thermal], ends.far[end]])
    size = np.abs(flows.power)
    direction = np.where(size > NO_FLOW, flows.power / np.maximum(size, NO_FLOW), 1.0)
    voltages = Terms(magnitude, quantity[magnitude] - where.voltage, np.ones(len(magnitude)))
    if where.current:
        direction = direction / flows.v_near
        voltages += Terms(thermal, ends.near[end], -size / flows.v_near**2)

    owner, entry = ragged(pattern.end_start, quantity[reactive] - where.reactive)
    closed = states.closed[state[reactive[owner]], pattern.end_branch[entry], 0]
    return Functionals(
        state,
        Terms(thermal, end, direction) + Terms(reactive[owner], pattern.end_index[entry], 1j * closed),
        voltages,
        Terms(imbalance, quantity[imbalance] - where.imbalance, np.ones(len(imbalance))),
    )
