"""Makes the rows of chosen checks at a dispatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from acgrid.kernels.powerflow import PowerFlow
from acgrid.network.assets import Dispatch
from contingency import margin_slopes
from contingency.anchors import complete, own_anchors
from contingency.assess import Assessment, assess
from contingency.outages import INTACT
from contingency.response import response_slopes
from contingency.rows import NEGLIGIBLE, NO_ROWS, Rows, join_rows, typical_steps
from contingency.screen import pairs_in
from contingency.settings import Kind
from contingency.solved import Solved, state_batches
from contingency.step import Step

# A margin's slope costs a power flow, so only these rows get it:
BINDS = 0.02  # after an outage, those within this share of their scale of the bound;
DEAR = 0.05  # in the intact state, those whose price is above this share of the excess price.
TAIL = 2e-4  # of its scale: a term that moves a row by less over a typical step goes in the tail
# With very many controls, dense rows would cost Ipopt minutes a round. A row then keeps only so many terms
# out of its tail, and the intact state's margins get no slopes, which leaves a somewhat higher excess.
MANY_CONTROLS, MOST_TERMS = 1200, 300


def linearise(step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints, price: Floats) -> Rows:
    """The rows for sorted pairs, state · len(limits) + check, less those that this dispatch lacks."""
    return join_rows([rows for rows, _ in _by_batch(step, power_flow, dispatch, pairs, price)])


def missed_load_price(
    step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints, price: Floats
) -> Floats:
    """By bus, what a load costs through the remainders of the rows, which hold the loads fixed."""
    parts = (missed for _, missed in _by_batch(step, power_flow, dispatch, pairs, price))
    return sum(parts, np.zeros(step.network.grid.buses))


def _by_batch(
    step: Step, power_flow: PowerFlow, dispatch: Dispatch, pairs: Ints, price: Floats
) -> Iterator[tuple[Rows, Floats]]:
    intact = Solved(step, power_flow, dispatch, np.array([INTACT]))
    numbers = np.unique(pairs // len(step.limits))
    if INTACT in numbers:
        yield _rows(intact, intact, pairs, price)
    for batch in state_batches(step, numbers[numbers != INTACT]):
        yield _rows(Solved(step, power_flow, dispatch, batch), intact, pairs, price)


def _rows(solved: Solved, intact: Solved, pairs: Ints, prices: Floats) -> tuple[Rows, Floats]:
    """The rows of a batch, and what their remainders add to the price of load."""
    step, limits = solved.step, solved.step.limits
    found = assess(solved, *pairs_in(solved, pairs))
    if np.isnan(found.margin).any():
        regular = ~np.isin(found.state, found.state[np.isnan(found.margin)])
        found = assess(solved, found.state[regular], found.check[regular])
    number, count, sign = solved.batch.numbers[found.state], len(found.check), limits.sign[found.check]
    price = prices[np.searchsorted(pairs, number * len(limits) + found.check)]
    is_active = limits.kind[found.check] == Kind.ACTIVE
    active, others = np.flatnonzero(is_active), np.flatnonzero(~is_active)
    balancing = active[(found.factor[active] != 0) & (solved is not intact)]
    _, first, which = np.unique(found.source[balancing], return_index=True, return_inverse=True)
    imbalance = balancing[first]
    curtailment, spreads = margin_slopes.by_utilisation(solved, found)
    rows = replace(
        NO_ROWS,
        spreads=spreads,
        state=np.concatenate([number, number[imbalance]]),
        check=np.concatenate(
            [found.check, step.layout.imbalance - 2 - limits.quantity[found.check[imbalance]]]
        ),
        overshoot=np.concatenate([found.overshoot, np.zeros(len(first))]),
        scale=np.concatenate([found.scale, np.ones(len(first))]),
        price=np.concatenate([price, np.bincount(which, (price * found.factor)[balancing], len(first))]),
        linear=Terms(active, step.columns.p + limits.position[found.check[active]], sign[active])
        + curtailment,
        actions=Terms(active, limits.position[found.check[active]], sign[active]).take(
            step.outages.corrected[number[active]]
        ),
        imbalances=Terms(balancing, count + which, found.factor[balancing]),
    )

    if len(step.responses):
        rows = _with_response(rows, solved, found)
    if step.response.shares and solved is intact:
        rows = _with_reserves(rows, solved, found)
    if solved is intact:
        sloped = price > DEAR * step.settings.excess_price * step.network.grid.base_mva
        sloped &= len(step.controls) <= MANY_CONTROLS
        if len(step.responses):  # the best response depends on where the flows are
            sloped = price > 1e-6 * price.max(initial=0)
        exact = ~sloped & _anchor_is_exact(intact, found)
    else:
        sloped, exact = ~is_active & (found.overshoot > -BINDS * found.scale), np.zeros(count, bool)
    # One model for each row that is not an active limit, and one for each imbalance.
    origin = np.concatenate([others, imbalance])
    row = np.concatenate([others, count + np.arange(len(first))])
    weight = np.concatenate([sign[others], np.ones(len(first))])
    order, missed = np.argsort(found.state[origin], kind="stable"), np.zeros(step.network.grid.buses)
    for is_exact in (True, False):
        part = order[exact[origin[order]] == is_exact]
        if len(part):
            models = _Models(solved, intact, found, origin[part], rows.scale[row[part]])
            if not is_exact:
                missed = -(weight[part] * rows.price[row[part]]) @ models.complete(
                    sloped[origin[part]], rows.price[row[part]]
                )
            rows = models.add_to(rows, row[part], weight[part])
    return rows, missed


def _with_response(rows: Rows, solved: Solved, found: Assessment) -> Rows:
    step, (slopes, diagonal) = solved.step, response_slopes(solved, found, rows.price[: len(found.check)])
    effect = np.abs(slopes) / found.scale[:, None]
    row, column = np.nonzero(effect > NEGLIGIBLE)
    terms, small = Terms(row, step.responses[column], slopes[row, column]), effect[row, column] < TAIL
    curvature = Terms(step.responses, step.responses, diagonal)
    return replace(rows, linear=rows.linear + terms.take(~small), tail=terms.take(small), curvature=curvature)


def _with_reserves(rows: Rows, intact: Solved, found: Assessment) -> Rows:
    """A unit's reserves are its intact margins, so they move with the response as its rows do."""
    step, limits = intact.step, intact.step.limits
    active = np.flatnonzero(limits.kind[found.check] == Kind.ACTIVE)
    price = np.zeros(len(rows))
    price[active] = step.network.units.reserve_price[limits.position[found.check[active]]]
    terms = rows.linear + rows.tail
    terms = terms.take(terms.index >= step.columns.weight)
    slopes = Terms(0 * terms.row, terms.index, terms.weight * price[terms.row])
    return replace(rows, reserve_cost=float(price[active] @ found.margin[active]), reserve_slopes=slopes)


def _anchor_is_exact(intact: Solved, found: Assessment) -> Bools:
    step = intact.step
    quantity, sources = step.limits.quantity[found.check], step.network.sources
    floored = own_anchors(intact, intact, found.state, quantity, found.scale).floored
    return ~floored & ~np.isin(quantity, step.layout.reactive + sources.bus[sources.power_ratio != 0])


class _Models:
    """Of the quantities of some assessed checks."""

    def __init__(self, solved: Solved, intact: Solved, found: Assessment, which: Ints, scale: Floats) -> None:
        self._solved, self._intact, self._found, self._which, self._scale = (
            solved,
            intact,
            found,
            which,
            scale,
        )
        self._at = found.state[which], solved.step.limits.quantity[found.check[which]]
        self._anchors = own_anchors(solved, intact, *self._at, scale)
        self._linear = self._tail = self._curvature = self._actions = NO_TERMS

    def complete(self, sloped: Bools, price: Floats) -> Floats:
        """Adds the remainders. Returns [quantity, bus]: the derivatives by injected P that they miss."""
        solved, step = self._solved, self._solved.step
        adjoint = solved.linearisation.by_all_inputs(solved.tangents(*self._at))
        slopes = margin_slopes.by_operating_point(solved, self._found, self._which[sloped], adjoint[sloped])
        adjoint[sloped] += slopes
        self._curvature = margin_slopes.curvature(
            solved, self._found, self._which[sloped], slopes, price[sloped]
        )
        self._anchors, remainder, missed = complete(solved, self._intact, *self._at, self._anchors, adjoint)
        corrected, movable = (
            np.flatnonzero(step.outages.corrected[solved.batch.numbers[self._at[0]]]),
            np.flatnonzero(step.reach),
        )
        by_unit = adjoint[:, step.network.units.bus[movable], 0][corrected]
        self._actions = Terms(
            np.repeat(corrected, len(movable)), np.tile(movable, len(corrected)), by_unit.ravel()
        )
        effect = np.abs(remainder) * typical_steps(step) / self._scale[:, None]
        row, control = np.nonzero(effect > NEGLIGIBLE)
        least = np.full(len(effect), TAIL)
        if len(step.controls) > MANY_CONTROLS:
            least = np.maximum(least, np.partition(effect, -MOST_TERMS, axis=1)[:, -MOST_TERMS])
        terms, small = (
            Terms(row, step.controls[control], remainder[row, control]),
            effect[row, control] < least[row],
        )
        self._linear, self._tail = terms.take(~small), terms.take(small)
        return missed

    def add_to(self, rows: Rows, row: Ints, weight: Floats) -> Rows:
        def placed(terms: Terms, first: int = 0) -> Terms:
            return Terms(row[terms.row], first + terms.index, weight[terms.row] * terms.weight)

        anchors = self._anchors
        return replace(
            rows,
            linear=rows.linear + placed(anchors.voltages, self._solved.step.columns.v) + placed(self._linear),
            tail=rows.tail + placed(self._tail),
            actions=rows.actions + placed(self._actions),
            curvature=rows.curvature + self._curvature,
            flows=rows.flows + placed(anchors.flows),
            squares=rows.squares + placed(anchors.squares),
            offset=np.concatenate([rows.offset, anchors.offset]),
        )
