"""Rows: checks of any state, modelled as functions of the master's intact state.

Opening a branch is the same as injecting its flows at its two buses. So a quantity after the outage is nearly

    anchor = the same quantity in the intact state + Σ λ · (flows of the opened ends),

with λ its sensitivity to injections there. The master has those flows as exact nonlinear functions. A row is
that anchor plus a linear remainder in the controls, chosen so that value and gradient are exact at the
dispatch. Against a plain linearisation, the anchor carries most of the curvature, and the remainder is small
and local, so that most of it can be dropped and the master stays sparse.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.flows import Flows
from acgrid.functionals import NO_TERMS, Functionals, Terms
from acgrid.network import Dispatch
from acgrid.ordering import ragged
from acgrid.powerflow import PowerFlow
from acgrid.states import FREE
from contingency.assess import Assessment, Solved, assess
from contingency.outages import INTACT
from contingency.screen import batches, pairs_in
from contingency.settings import Kind
from contingency.step import Step

NEGLIGIBLE = 1e-5  # entries of a remainder that move a row by less over a typical step are dropped
VOLTAGE_STEP = 0.05  # a typical step of a voltage, against one of 1 p.u. in power
SMALL_LOADING = 0.02  # of the scale


@dataclass(frozen=True)
class Rows:
    """Row r is overshoot[r] plus the change, since the dispatch, of the sum of its terms.

    All active limits of a state depend on its imbalance alone. That is modelled once, by a row whose check is
    −1 − island, and they refer to it through `imbalances`.
    """

    state: Ints
    check: Ints
    overshoot: Floats
    scale: Floats
    linear: Terms  # weight · the step's decision number `index`
    flows: Terms  # Re(conj(weight) S) of an end
    squares: Terms  # weight · |S + offset|² of an end; over v² if limits are on current
    offset: Complexes
    imbalances: Terms  # weight · the row `index`

    def __len__(self) -> int:
        return len(self.state)


_NONE = np.zeros(0, np.int64)
NO_ROWS = Rows(_NONE, _NONE, np.zeros(0), np.zeros(0), NO_TERMS, NO_TERMS, NO_TERMS, np.zeros(0), NO_TERMS)


def join_rows(parts: Sequence[Rows]) -> Rows:
    parts = [NO_ROWS, *parts]
    starts = np.cumsum([0, *map(len, parts)])[:-1]

    def terms(name: str, index_is_row: bool = False) -> Terms:
        each = [getattr(part, name) for part in parts]
        return Terms.join(
            [Terms(t.row + k, t.index + k * index_is_row, t.weight) for t, k in zip(each, starts, strict=True)]
        )

    def array(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts])

    plain = map(array, ("state", "check", "overshoot", "scale"))
    return Rows(*plain, terms("linear"), terms("flows"), terms("squares"), array("offset"), terms("imbalances", True))


def linearise(step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints) -> Rows:
    """The rows for pairs, state · len(limits) + check. Those that do not exist at this dispatch are left out."""
    intact = Solved(step, power_flow, dispatch, np.array([INTACT]))
    numbers = np.unique(pairs // len(step.limits))
    parts = [_rows(intact, intact, pairs)] if INTACT in numbers else []
    for batch in batches(step, numbers[numbers != INTACT]):
        parts.append(_rows(Solved(step, power_flow, dispatch, batch), intact, pairs))
    return join_rows(parts)


def _rows(solved: Solved, intact: Solved, pairs: Ints) -> Rows:
    step, limits = solved.step, solved.step.limits
    found = assess(solved, *pairs_in(solved, np.sort(pairs)))
    if np.isnan(found.margin).any():
        regular = ~np.isin(found.state, found.state[np.isnan(found.margin)])
        found = assess(solved, found.state[regular], found.check[regular])
    count, sign = len(found.check), limits.sign[found.check]
    active = np.flatnonzero(limits.kind[found.check] == Kind.ACTIVE)
    others = np.flatnonzero(limits.kind[found.check] != Kind.ACTIVE)
    balancing = active[found.factor[active] != 0] if solved is not intact else _NONE
    _, first, which = np.unique(found.source[balancing], return_index=True, return_inverse=True)

    # One model for each row that is not an active limit, and one for each imbalance.
    origin = np.concatenate([others, balancing[first]])
    row = np.concatenate([others, count + np.arange(len(first))])
    weight = np.concatenate([sign[others], np.ones(len(first))])
    order = np.argsort(found.state[origin], kind="stable")
    origin, row, weight = origin[order], row[order], weight[order]
    linear, flows, squares, offset = _model(
        solved, intact, found.state[origin], limits.quantity[found.check[origin]], found.scale[origin]
    )
    linear, flows, squares = (Terms(row[t.row], t.index, weight[t.row] * t.weight) for t in (linear, flows, squares))
    outputs = Terms(active, step.columns.p + limits.position[found.check[active]], sign[active])
    island = limits.quantity[found.check[balancing[first]]] - step.layout.imbalance
    return Rows(
        state=solved.batch.numbers[np.concatenate([found.state, found.state[balancing[first]]])],
        check=np.concatenate([found.check, -1 - island]),
        overshoot=np.concatenate([found.overshoot, np.zeros(len(first))]),
        scale=np.concatenate([found.scale, np.ones(len(first))]),
        linear=linear + outputs + _margin_slopes(solved, found),
        flows=flows,
        squares=squares,
        offset=offset,
        imbalances=Terms(balancing, count + which, found.factor[balancing]),
    )


def _model(
    solved: Solved, intact: Solved, state: Ints, quantity: Ints, scale: Floats
) -> tuple[Terms, Terms, Terms, Complexes]:
    """The linear terms, flows, squares and offsets that model each quantity."""
    step = solved.step
    grid, where = step.network.grid, step.layout
    ends, exact = grid.ends, solved.tangents(state, quantity)
    thermal = np.flatnonzero(quantity < where.voltage)
    end = quantity[thermal]
    flows = exact.flows.take(quantity[exact.flows.row] >= where.voltage)
    voltages = exact.voltages.take(quantity[exact.voltages.row] >= where.voltage)

    # A loading L is modelled by (L² / t + t) / 2 around its value t: smooth, and never below L.
    after, before = (
        Flows(ends, end, voltage[k, ends.near[end]], voltage[k, ends.far[end]])
        for voltage, k in ((solved.solutions.voltage, state[thermal]), (intact.solutions.voltage, 0))
    )
    per_volt = 1 / before.v_near if where.current else np.ones(len(end))
    loading = np.abs(after.power) * per_volt
    around = np.maximum(loading, SMALL_LOADING * scale[thermal])
    squares, offset = Terms(thermal, end, 0.5 / around), after.power - before.power
    square_flows = Terms(thermal, end, after.power * per_volt**2 / around)
    square_voltages = Terms(thermal, ends.near[end], -(loading**2) * per_volt / around * where.current)

    linear = Terms(voltages.row, step.columns.v + voltages.index, voltages.weight)
    if solved is intact and (around == loading).all() and not step.network.sources.power_ratio.any():
        return linear, flows, squares, offset  # the anchors are exact
    inputs = np.arange(2 * grid.buses)
    adjoint = solved.linearisation.adjoint(exact, inputs).reshape(len(state), grid.buses, 2)
    flows += _switched(solved, state, adjoint)
    anchor = replace(exact, state=0 * state, flows=flows + square_flows, voltages=voltages + square_voltages)
    anchor_adjoint = intact.linearisation.adjoint(anchor, inputs).reshape(adjoint.shape)
    remainder = by_controls(solved, state, adjoint, quantity - where.reactive)
    remainder -= by_controls(intact, anchor.state, anchor_adjoint, np.full(len(state), -1))
    typical = np.where(step.controls < step.columns.p, VOLTAGE_STEP, 1.0)
    row, control = np.nonzero(np.abs(remainder) * typical > NEGLIGIBLE * scale[:, None])
    return linear + Terms(row, step.controls[control], remainder[row, control]), flows, squares, offset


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


def _margin_slopes(solved: Solved, found: Assessment) -> Terms:
    """Curtailing a source shrinks its error, and with it the margins."""
    step, errors = solved.step, solved.step.errors
    curtailable = np.flatnonzero(np.append(step.network.sources.curtailable, False)[errors.source])
    if len(curtailable) == 0:
        return NO_TERMS
    full = found.factor[:, None] * found.sensitivity[found.source]
    exposure = errors.exposure(solved.dispatch)
    slope = (errors.distribution.margin_gradient(full * exposure, found.margin, found.budgets) * full)[:, curtailable]
    row, error = np.nonzero(np.abs(slope) > NEGLIGIBLE * found.scale[:, None])
    return Terms(row, step.columns.utilisation + errors.source[curtailable[error]], slope[row, error])
