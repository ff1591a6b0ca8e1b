"""Rows whose gradients are taken under errors, where those at the forecast would mislead.

Value plus margin is the value that the check takes somewhere in its tail. So its gradient is the mean of the
exact gradients at some points of that tail, each with the buses that have switched there. A distance to
collapse has one such point, on the edge.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.margins.folds import Folds
from contingency.margins.linear import Assessment, Tail
from contingency.rows import margin_slopes
from contingency.rows.models import action_terms, split_terms
from contingency.rows.response import share_terms
from contingency.states.solved import PROBING, SolvedBatch
from problem.controls.response import POWER_RATIO
from problem.controls.utilisation import UTILISATION
from problem.pairs import Pairs
from problem.rows import Heads, RowKind, Rows


@dataclass(frozen=True)
class _Gradients:
    by_column: Floats  # [row, column]
    by_p: Floats  # [row, bus]
    by_share: Floats  # [row, balancer]


def with_tail_gradients(rows: Rows, solved: SolvedBatch, assessed: Assessment) -> tuple[Rows, Floats]:
    """Adds to each sampled check what its gradient lacks, before the models of the quantities join the rows.

    Also returns what that adds to the price of load.
    """
    step, limits = solved.step, solved.step.limits
    row = np.array([k for k in sorted(assessed.tails) if not limits.sharing[assessed.check[k]]], np.int64)
    if len(row) == 0:
        return rows, np.zeros(step.network.grid.buses)
    member, quantity, sign = (
        assessed.member[row],
        limits.quantity[assessed.check[row]],
        limits.sign[assessed.check[row]],
    )
    in_tail = _mean_gradients(solved, member, [assessed.tails[k] for k in row])
    adjoint = solved.adjoint(member, quantity)
    lacking = sign[:, None] * in_tail.by_column - _present_gradient(rows, solved, row)
    at_forecast = solved.by_set_points(member, adjoint, step.layout.reactive_bus(quantity))
    lacking[:, step.vector.set_points] -= sign[:, None] * at_forecast
    by_p = sign[:, None] * (in_tail.by_p - adjoint[:, :, 0])

    columns, heads = step.vector.set_points, rows.heads.take(row)
    size = np.maximum(assessed.margin[row], [assessed.tails[k].deviation.std[0] for k in row])
    bend = margin_slopes.diagonal(heads.price, size, heads.scale, lacking[:, columns])
    rows = replace(rows, curvature=rows.curvature + Terms(columns, columns, bend))
    by_share = sign[:, None] * in_tail.by_share - _dense(rows.shares, rows, row, in_tail.by_share.shape[1])
    return _with_gradients(rows, solved, row, _Gradients(lacking, by_p, by_share))


def collapse_rows(solved: SolvedBatch, folds: Folds, pairs: Pairs, prices: Floats) -> tuple[Rows, Floats]:
    """For the folds among the pairs; and what they add to the price of load."""
    folds = folds.take(pairs.contains(folds.pairs(solved)))
    own, overshoot = folds.pairs(solved), folds.margin - folds.distance
    price = pairs.look_up(prices, own)
    rows = Rows(
        Heads.of(RowKind.LIMIT, own.state, own.check, overshoot, folds.scale, price, noise=folds.noise)
    )
    if len(folds) == 0:
        return rows, np.zeros(solved.step.network.grid.buses)
    at_edge = solved.under(folds.member, folds.errors, PROBING, folds.voltage)
    # Curtailment and ratios act through the errors at the margin, which may lie beyond the edge.
    at_margin = (
        folds.errors * (folds.margin / np.maximum(folds.distance, 0.1 * folds.margin + 1e-12))[:, None]
    )
    gradients = _gradients(at_edge, folds.adjoint, np.full(len(folds), -1), at_margin)
    return _with_gradients(rows, solved, np.arange(len(folds)), gradients)


def _with_gradients(rows: Rows, solved: SolvedBatch, row: Ints, added: _Gradients) -> tuple[Rows, Floats]:
    step, heads, columns = solved.step, rows.heads.take(row), solved.step.vector.restrained
    linear, tail = split_terms(step, added.by_column[:, columns], columns, heads.scale)
    rows = replace(
        rows,
        linear=rows.linear + linear.in_rows(row),
        tail=rows.tail + tail.in_rows(row),
        actions=rows.actions + action_terms(step, heads.state, added.by_p).in_rows(row),
    )
    if step.response.shares:
        rows = replace(rows, shares=rows.shares + share_terms(added.by_share, heads.scale).in_rows(row))
    return rows, -heads.price @ added.by_p


def _mean_gradients(solved: SolvedBatch, member: Ints, tails: list[Tail]) -> _Gradients:
    step, owner = solved.step, np.repeat(np.arange(len(member)), [len(tail.errors) for tail in tails])
    errors, count = np.vstack([tail.errors for tail in tails]), np.zeros((len(member), 1))
    quantity = np.concatenate([tail.quantity for tail in tails])
    widths = step.vector.size, step.network.grid.buses, len(step.network.balancer_bus)
    by_column, by_p, by_share = (np.zeros((len(member), width)) for width in widths)
    for rows, moved in solved.probe(member[owner], errors):
        own = quantity[rows]
        adjoint = moved.adjoint(np.arange(len(own)), own)
        gradients = _gradients(moved, adjoint, step.layout.reactive_bus(own), errors[rows])
        good = moved.points.converged & np.isfinite(gradients.by_column).all(axis=1)
        for total, each in (
            (by_column, gradients.by_column),
            (by_p, gradients.by_p),
            (by_share, gradients.by_share),
            (count, np.ones((len(own), 1))),
        ):
            np.add.at(total, owner[rows][good], each[good])
    return _Gradients(*(total / np.maximum(count, 1) for total in (by_column, by_p, by_share)))


def _gradients(moved: SolvedBatch, adjoint: Floats, reactive_bus: Ints, values: Floats) -> _Gradients:
    """Of one function for each member, which is under the errors `values`."""
    step, dispatch, batch = moved.step, moved.dispatch, moved.batch
    errors, vector, network = step.errors, step.vector, step.network
    slopes = moved.input_slopes(np.arange(len(batch)), adjoint, reactive_bus)
    by_column = np.zeros((len(batch), vector.size))
    by_column[:, vector.set_points] = vector.gradient(step, dispatch, slopes)

    by_p, by_q = slopes.by_p(errors.bus), slopes.by_q(errors.bus)
    by_exposure = (by_p + dispatch.power_ratio * by_q) * values
    by_column[:, vector.columns(UTILISATION)[errors.source[step.curtailable]]] += by_exposure[
        :, step.curtailable
    ]
    if POWER_RATIO.decided(step):
        by_column[:, vector.columns(POWER_RATIO)] = by_q * errors.exposure(dispatch) * values
    imbalance = moved.points.imbalance[:, network.grid.island[network.balancer_bus]]
    return _Gradients(
        by_column, adjoint[:, :, 0], slopes.by_p(network.balancer_bus) * batch.present * imbalance
    )


def _dense(terms: Terms, rows: Rows, row: Ints, width: int) -> Floats:
    """[row, index], of some of the rows."""
    place, matrix = np.full(len(rows), -1), np.zeros((len(row), width))
    place[row] = np.arange(len(row))
    terms = terms.take(place[terms.row] >= 0)
    np.add.at(matrix, (place[terms.row], terms.index), terms.weight)
    return matrix


def _present_gradient(rows: Rows, solved: SolvedBatch, row: Ints) -> Floats:
    """[row, column]: what the rows have so far, which is how their linear margins follow the errors' size."""
    step, place = solved.step, np.full(len(rows), -1)
    place[row] = np.arange(len(row))
    gradient = _dense(rows.linear + rows.tail, rows, row, step.vector.size)
    if rows.norms is not None:
        norms, source = rows.norms.take(place[rows.norms.row] >= 0), step.errors.source[step.curtailable]
        _, of_norms = norms.evaluate(step.curtailable_moments, solved.dispatch.utilisation[source])
        gradient[np.ix_(place[norms.row], step.vector.columns(UTILISATION)[source])] += (
            norms.weight[:, None] * of_norms
        )
    return gradient
