"""Models a quantity of any state in the variables of the intact state.

Opening a branch is the same as injecting its flows at its two buses. So a quantity after the outage is nearly

    anchor = the same quantity in the intact state + Σ λ · (flows of the opened ends),

with λ its sensitivity to injections there. The master has those flows as exact nonlinear functions. The model
is that anchor plus a linear remainder in the set points, which makes the gradient exact at the dispatch.
Against a plain linearisation, the anchor carries most of the curvature, and the remainder is small and local.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints
from acgrid.kernels.functionals import Functionals, Terms
from acgrid.kernels.states import FREE
from acgrid.network.flows import Flows
from acgrid.network.ordering import ragged
from contingency.grid.solved import SolvedBatch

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

    def only(self, kept: Bools) -> "Anchors":
        """With no terms for the other quantities."""
        voltages, flows, squares = (
            terms.take(kept[terms.row]) for terms in (self.voltages, self.flows, self.squares)
        )
        return replace(
            self, voltages=voltages, flows=flows, squares=squares, offset=self.offset[kept[self.squares.row]]
        )


def intact_anchors(
    solved: SolvedBatch, intact: SolvedBatch, member: Ints, quantity: Ints, scale: Floats
) -> Anchors:
    """The same quantities in the intact state. All but loadings are linear in flows and voltages already.

    A loading L = |S + offset| is modelled by (L² / t + t) / 2 around its value t: smooth, and never below L.
    """
    layout, ends = solved.step.layout, solved.step.network.grid.ends
    exact, is_loading = solved.tangents(member, quantity), layout.is_loading(quantity)
    flows = exact.flows.take(~is_loading[exact.flows.row])
    voltages = exact.voltages.take(~is_loading[exact.voltages.row])

    cut, end = np.flatnonzero(is_loading), quantity[is_loading]
    after, before = _flows(solved, member[cut], end), _flows(intact, 0, end)
    per_volt = np.where(layout.current[end], 1 / before.v_near, 1.0)
    loading = np.abs(after.power) * per_volt
    around = np.maximum(loading, SMALL_LOADING * scale[cut])
    by_flow = Terms(cut, end, after.power * per_volt**2 / around)
    by_voltage = Terms(cut, ends.near[end], -(loading**2) * per_volt / around * layout.current[end])
    floored = np.zeros(len(member), bool)
    floored[cut] = around > loading
    return Anchors(
        voltages=voltages,
        flows=flows,
        squares=Terms(cut, end, 0.5 / around),
        offset=after.power - before.power,
        tangents=Functionals(np.zeros_like(member), flows + by_flow, voltages + by_voltage, exact.imbalances),
        floored=floored,
    )


def _flows(solved: SolvedBatch, member: Ints | int, end: Ints) -> Flows:
    ends, voltage = solved.step.network.grid.ends, solved.points.voltage
    return Flows(ends, end, voltage[member, ends.near[end]], voltage[member, ends.far[end]])


def complete(
    solved: SolvedBatch,
    intact: SolvedBatch,
    member: Ints,
    quantity: Ints,
    same: Anchors,
    adjoint: Floats,
    least: Floats,
) -> tuple[Anchors, Floats, Floats]:
    """The whole anchors, and what they miss of the derivatives `adjoint[quantity, bus, input]`: the remainder
    by set point, and that by the P injected at each bus. A released bus joins an anchor only if a p.u. of its
    Q moves the quantity by `least`.
    """
    step = solved.step
    lacking = _opened_flows(solved, member, adjoint) + _released_q(solved, member, adjoint, least)
    tangents = replace(same.tangents, flows=same.tangents.flows + lacking)
    anchor_adjoint = intact.by_all_inputs(tangents)
    if step.saturates:
        anchor_adjoint += _other_slack(intact, adjoint - anchor_adjoint)
    gradient = solved.by_set_points(member, adjoint, step.layout.reactive_bus(quantity))
    anchor_gradient = intact.by_set_points(tangents.state, anchor_adjoint)

    typical = step.vector.typical_step[step.vector.set_points]
    missed = np.linalg.norm((gradient - anchor_gradient) * typical, axis=1)
    alike = missed <= LIKENESS * np.linalg.norm(gradient * typical, axis=1)
    used = alike | step.layout.is_imbalance(quantity) | solved.is_intact
    anchors = replace(same, flows=same.flows + lacking).only(used)
    remainder = gradient - used[:, None] * anchor_gradient
    return anchors, remainder, solved.by_injected_p(adjoint - used[:, None, None] * anchor_adjoint)


def _other_slack(intact: SolvedBatch, missed: Floats) -> Floats:
    """Where other units take the imbalance than in the intact state, all derivatives by P differ by about one
    number. The intact imbalance is 0 in the master, so any multiple of it may join an anchor. This is the
    derivative of the multiple that leaves most of the remainder at 0, and so keeps the cut sparse.
    """
    network, layout = intact.step.network, intact.step.layout
    islands = np.arange(network.islands)
    of_imbalances = intact.adjoint(np.zeros_like(islands), layout.imbalance + islands)
    multiple = np.zeros((len(missed), network.islands))
    for island in islands:
        bus = network.units.bus[network.island[network.units.bus] == island]
        multiple[:, island] = np.median(missed[:, bus, 0] / of_imbalances[island, bus, 0], axis=1)
    return np.tensordot(multiple, of_imbalances, 1)


def _opened_flows(solved: SolvedBatch, member: Ints, adjoint: Floats) -> Terms:
    """The intact flows of each state's opened branches, as injections weighted by their effect."""
    grid, free = solved.step.network.grid, solved.batch.states.buses[:, :, FREE]
    cut, branch = solved.step.outages.opened.entries(solved.numbers[member])
    cut, end = np.tile(cut, 2), np.concatenate([branch, branch + grid.branches])
    bus = grid.ends.near[end]
    return Terms(cut, end, adjoint[cut, bus, 0] + 1j * adjoint[cut, bus, 1] * free[member[cut], bus])


def _released_q(solved: SolvedBatch, member: Ints, adjoint: Floats, least: Floats) -> Terms:
    """A bus that stops holding its voltage loses the Q of its units, which is what its ends draw."""
    network, free = solved.step.network, solved.batch.states.buses[:, :, FREE]
    holding, pattern = np.flatnonzero(network.holds), network.grid.pattern
    cut, released = np.nonzero(free[:, holding][member] * (np.abs(adjoint[:, holding, 1]) >= least[:, None]))
    owner, entry = ragged(pattern.end_start, holding[released])
    cut, bus = cut[owner], holding[released[owner]]
    return Terms(cut, pattern.end_index[entry], -1j * adjoint[cut, bus, 1])
