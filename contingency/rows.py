"""Rows: checks of any state, modelled as functions of the master's intact state.

Opening a branch is the same as injecting its flows at its two buses. So a quantity after the outage is nearly

    anchor = the same quantity in the intact state + Σ λ · (flows of the opened ends),

with λ its sensitivity to injections there. The master has those flows as exact nonlinear functions. A row is
that anchor plus a linear remainder in the controls, chosen so that value and gradient are exact at the
dispatch. Against a plain linearisation, the anchor carries most of the curvature, and the remainder is small
and local, so that most of it can be dropped and the master stays sparse.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.flows import Flows
from acgrid.functionals import NO_TERMS, Terms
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
# After a severe outage the anchor is a poor likeness, and its curvature would mislead the master. A row whose
# remainder is more than this share of its gradient is a plain linearisation instead.
LIKENESS = 0.33
BINDS = 0.02  # of its scale: a row within this of its bound gets the gradient of its margin
NUDGE = 0.01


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
            [
                Terms(t.row + k, t.index + k * index_is_row, t.weight)
                for t, k in zip(each, starts, strict=True)
            ]
        )

    def array(name: str) -> Floats:
        return np.concatenate([getattr(part, name) for part in parts])

    return Rows(
        **{name: array(name) for name in ("state", "check", "overshoot", "scale", "offset")},
        linear=terms("linear"),
        flows=terms("flows"),
        squares=terms("squares"),
        imbalances=terms("imbalances", index_is_row=True),
    )


def linearise(step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints) -> Rows:
    """The rows for sorted pairs, state · len(limits) + check. Those that this dispatch lacks are left out."""
    return join_rows([rows for rows, _ in _by_batch(step, power_flow, dispatch, pairs, None)])


def missed_load_price(
    step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints, price: Floats
) -> Floats:
    """By bus, what a load costs through the remainders of the rows, which hold the loads fixed."""
    parts = (missed for _, missed in _by_batch(step, power_flow, dispatch, pairs, price))
    return sum(parts, np.zeros(step.network.grid.buses))


def _by_batch(
    step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints, price: Floats | None
) -> Iterator[tuple[Rows, Floats]]:
    intact = Solved(step, power_flow, dispatch, np.array([INTACT]))
    numbers = np.unique(pairs // len(step.limits))
    if INTACT in numbers:
        yield _rows(intact, intact, pairs, price)
    for batch in batches(step, numbers[numbers != INTACT]):
        yield _rows(Solved(step, power_flow, dispatch, batch), intact, pairs, price)


def _rows(solved: Solved, intact: Solved, pairs: Ints, price: Floats | None) -> tuple[Rows, Floats]:
    step, limits = solved.step, solved.step.limits
    found = assess(solved, *pairs_in(solved, pairs))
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
    quantity = limits.quantity[found.check[origin]]
    towards = _margin_directions(solved, found, origin) if solved is not intact else None
    model = _model(
        solved, intact, found.state[origin], quantity, found.scale[origin], towards, price is not None
    )
    linear, flows, squares = (Terms(row[t.row], t.index, weight[t.row] * t.weight) for t in model[:3])
    missed = np.zeros(step.network.grid.buses)
    if price is not None and model.by_load is not None:
        own = price[np.searchsorted(pairs, solved.batch.numbers[found.state] * len(limits) + found.check)]
        own = np.concatenate([own, np.bincount(which, (own * found.factor)[balancing], len(first))])
        missed = (weight * own[row]) @ model.by_load
    outputs = Terms(active, step.columns.p + limits.position[found.check[active]], sign[active])
    island = limits.quantity[found.check[balancing[first]]] - step.layout.imbalance
    rows = Rows(
        state=solved.batch.numbers[np.concatenate([found.state, found.state[balancing[first]]])],
        check=np.concatenate([found.check, -1 - island]),
        overshoot=np.concatenate([found.overshoot, np.zeros(len(first))]),
        scale=np.concatenate([found.scale, np.ones(len(first))]),
        linear=linear + outputs + _margin_slopes(solved, found),
        flows=flows,
        squares=squares,
        offset=model.offset,
        imbalances=Terms(balancing, count + which, found.factor[balancing]),
    )
    return rows, missed


class _Model(NamedTuple):
    linear: Terms
    flows: Terms
    squares: Terms
    offset: Complexes
    by_load: Floats | None  # [quantity, bus]: the part of its derivative by a load that the terms miss


def _model(
    solved: Solved,
    intact: Solved,
    state: Ints,
    quantity: Ints,
    scale: Floats,
    towards: Floats | None,
    with_loads: bool,
) -> _Model:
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
        return _Model(linear, flows, squares, offset, None)  # the anchors are exact
    inputs = np.arange(2 * grid.buses)
    adjoint = solved.linearisation.adjoint(exact, inputs).reshape(len(state), grid.buses, 2)
    if towards is not None:
        _add_margin_gradient(solved, state, quantity, towards, adjoint)
    flows += _switched(solved, state, adjoint)
    anchor = replace(exact, state=0 * state, flows=flows + square_flows, voltages=voltages + square_voltages)
    anchor_adjoint = intact.linearisation.adjoint(anchor, inputs).reshape(adjoint.shape)
    typical = np.where(step.controls < step.columns.p, VOLTAGE_STEP, 1.0)
    gradient = by_controls(solved, state, adjoint, quantity - where.reactive) * typical
    anchored = by_controls(intact, anchor.state, anchor_adjoint, np.full(len(state), -1)) * typical
    alike = np.linalg.norm(gradient - anchored, axis=1) <= LIKENESS * np.linalg.norm(gradient, axis=1)
    alike |= (quantity >= where.imbalance) | (solved is intact)
    remainder = gradient - alike[:, None] * anchored
    row, control = np.nonzero(np.abs(remainder) > NEGLIGIBLE * scale[:, None])
    remaining = Terms(row, step.controls[control], remainder[row, control] / typical[control])
    by_load = (alike[:, None] * anchor_adjoint[:, :, 0] - adjoint[:, :, 0]) if with_loads else None
    linear, flows, kept = (terms.take(alike[terms.row]) for terms in (linear, flows, squares))
    return _Model(linear + remaining, flows, kept, offset[alike[squares.row]], by_load)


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
    slope = (errors.distribution.margin_gradient(full * exposure, found.margin, found.budgets) * full)[
        :, curtailable
    ]
    row, error = np.nonzero(np.abs(slope) > NEGLIGIBLE * found.scale[:, None])
    return Terms(row, step.columns.utilisation + errors.source[curtailable[error]], slope[row, error])


def _margin_directions(solved: Solved, found: Assessment, which: Ints) -> Floats:
    """[row, error]: the derivative of the margin by the sensitivity; 0 for an active or a slack limit."""
    errors, kind = solved.step.errors, solved.step.limits.kind[found.check[which]]
    sensitivity = (
        found.factor[which, None] * found.sensitivity[found.source[which]] * errors.exposure(solved.dispatch)
    )
    direction = errors.distribution.margin_gradient(
        sensitivity, found.margin[which], found.budgets.take(which)
    )
    return (
        direction * ((kind != Kind.ACTIVE) & (found.overshoot[which] > -BINDS * found.scale[which]))[:, None]
    )


def _add_margin_gradient(
    solved: Solved, state: Ints, quantity: Ints, towards: Floats, adjoint: Floats
) -> None:
    """A margin moves with the operating point, and strongly so near voltage collapse.

    Its gradient is the change of the quantity's own gradient as ω moves along `towards`. That is taken as a
    difference, backwards, away from the limit.
    """
    step, numbers = solved.step, solved.batch.numbers
    for rows in batches(step, np.flatnonzero(towards.any(axis=1))):
        start = solved.solutions.voltage[state[rows]]
        moved = Solved(
            step, solved.power_flow, solved.dispatch, numbers[state[rows]], -NUDGE * towards[rows], start
        )
        tangents = moved.tangents(np.arange(len(rows)), quantity[rows])
        nudged = moved.linearisation.adjoint(tangents, np.arange(adjoint[0].size)).reshape(len(rows), -1, 2)
        good = moved.solutions.converged
        adjoint[rows[good]] += (adjoint[rows[good]] - nudged[good]) / NUDGE
