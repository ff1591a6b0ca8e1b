"""Cuts whose gradients are taken under errors, where those at the forecast would mislead.

Value plus margin is the value that the check takes somewhere in its tail. So its gradient is the mean of the
exact gradients at some points of that tail, each with the buses that have switched there. A distance to
collapse has one such point, on the edge.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import Terms
from contingency.cuts import margin_slopes
from contingency.cuts.models import action_terms, split_terms
from contingency.cuts.response import share_terms
from contingency.grid.solved import PROBING, SolvedBatch
from contingency.margins.folds import Folds
from contingency.margins.linear import Assessment, Tail
from problem.controls.response import POWER_RATIO
from problem.controls.utilisation import UTILISATION
from problem.cuts import CutKind, Cuts, Heads
from problem.pairs import Pairs


@dataclass(frozen=True)
class _Gradients:
    by_column: Floats  # [cut, column]
    by_p: Floats  # [cut, bus]
    by_share: Floats  # [cut, balancer]


def with_tail_gradients(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> tuple[Cuts, Floats]:
    """Adds to each sampled check what its gradient lacks, before the models of the quantities join the cuts.

    Also returns what that adds to the price of load.
    """
    step, limits = solved.step, solved.step.limits
    cut = np.array([k for k in sorted(assessed.tails) if not limits.sharing[assessed.check[k]]], np.int64)
    if len(cut) == 0:
        return cuts, np.zeros(step.network.grid.buses)
    member, quantity, sign = (
        assessed.member[cut],
        limits.quantity[assessed.check[cut]],
        limits.sign[assessed.check[cut]],
    )
    in_tail = _mean_gradients(solved, member, [assessed.tails[k] for k in cut])
    adjoint = solved.adjoint(member, quantity)
    lacking = sign[:, None] * in_tail.by_column - _present_gradient(cuts, solved, cut)
    at_forecast = solved.by_set_points(member, adjoint, step.layout.reactive_bus(quantity))
    lacking[:, step.vector.set_points] -= sign[:, None] * at_forecast
    by_p = sign[:, None] * (in_tail.by_p - adjoint[:, :, 0])

    columns, heads = step.vector.set_points, cuts.heads.take(cut)
    size = np.maximum(assessed.margin[cut], [assessed.tails[k].deviation.std[0] for k in cut])
    bend = margin_slopes.diagonal(heads.price, size, heads.scale, lacking[:, columns])
    cuts = replace(cuts, curvature=cuts.curvature + Terms(columns, columns, bend))
    by_share = sign[:, None] * in_tail.by_share - _dense(cuts.shares, cuts, cut, in_tail.by_share.shape[1])
    return _with_gradients(cuts, solved, cut, _Gradients(lacking, by_p, by_share))


def collapse_cuts(solved: SolvedBatch, folds: Folds, pairs: Pairs, prices: Floats) -> tuple[Cuts, Floats]:
    """For the folds among the pairs; and what they add to the price of load."""
    folds = folds.take(pairs.contains(folds.pairs(solved)))
    own, overshoot = folds.pairs(solved), folds.margin - folds.distance
    price = pairs.look_up(prices, own)
    cuts = Cuts(
        Heads.of(CutKind.LIMIT, own.state, own.check, overshoot, folds.scale, price, noise=folds.noise)
    )
    if len(folds) == 0:
        return cuts, np.zeros(solved.step.network.grid.buses)
    at_edge = solved.under(folds.member, folds.errors, PROBING, folds.voltage)
    # Curtailment and ratios act through the errors at the margin, which may lie beyond the edge.
    at_margin = (
        folds.errors * (folds.margin / np.maximum(folds.distance, 0.1 * folds.margin + 1e-12))[:, None]
    )
    gradients = _gradients(at_edge, folds.adjoint, np.full(len(folds), -1), at_margin)
    return _with_gradients(cuts, solved, np.arange(len(folds)), gradients)


def _with_gradients(cuts: Cuts, solved: SolvedBatch, cut: Ints, added: _Gradients) -> tuple[Cuts, Floats]:
    step, heads, columns = solved.step, cuts.heads.take(cut), solved.step.vector.restrained
    linear, minor = split_terms(step, added.by_column[:, columns], columns, heads.scale)
    cuts = replace(
        cuts,
        linear=cuts.linear + linear.in_rows(cut),
        minor=cuts.minor + minor.in_rows(cut),
        actions=cuts.actions + action_terms(step, heads.state, added.by_p).in_rows(cut),
    )
    if step.response.shares:
        cuts = replace(cuts, shares=cuts.shares + share_terms(added.by_share, heads.scale).in_rows(cut))
    return cuts, -heads.price @ added.by_p


def _mean_gradients(solved: SolvedBatch, member: Ints, tails: list[Tail]) -> _Gradients:
    step, owner = solved.step, np.repeat(np.arange(len(member)), [len(tail.errors) for tail in tails])
    errors, count = np.vstack([tail.errors for tail in tails]), np.zeros((len(member), 1))
    quantity = np.concatenate([tail.quantity for tail in tails])
    widths = step.vector.size, step.network.grid.buses, len(step.network.balancer_bus)
    by_column, by_p, by_share = (np.zeros((len(member), width)) for width in widths)
    for cuts, moved in solved.probe(member[owner], errors):
        own = quantity[cuts]
        adjoint = moved.adjoint(np.arange(len(own)), own)
        gradients = _gradients(moved, adjoint, step.layout.reactive_bus(own), errors[cuts])
        good = moved.points.converged & np.isfinite(gradients.by_column).all(axis=1)
        for total, each in (
            (by_column, gradients.by_column),
            (by_p, gradients.by_p),
            (by_share, gradients.by_share),
            (count, np.ones((len(own), 1))),
        ):
            np.add.at(total, owner[cuts][good], each[good])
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


def _dense(terms: Terms, cuts: Cuts, cut: Ints, width: int) -> Floats:
    """[cut, index], of some of the cuts."""
    place, matrix = np.full(len(cuts), -1), np.zeros((len(cut), width))
    place[cut] = np.arange(len(cut))
    terms = terms.take(place[terms.row] >= 0)
    np.add.at(matrix, (place[terms.row], terms.index), terms.weight)
    return matrix


def _present_gradient(cuts: Cuts, solved: SolvedBatch, cut: Ints) -> Floats:
    """[cut, column]: what the cuts have so far, which is how their linear margins follow the errors' size."""
    step, place = solved.step, np.full(len(cuts), -1)
    place[cut] = np.arange(len(cut))
    gradient = _dense(cuts.linear + cuts.minor, cuts, cut, step.vector.size)
    if cuts.norms is not None:
        norms, source = cuts.norms.take(place[cuts.norms.row] >= 0), step.errors.source[step.curtailable]
        _, of_norms = norms.evaluate(step.curtailable_moments, solved.dispatch.utilisation[source])
        gradient[np.ix_(place[norms.row], step.vector.columns(UTILISATION)[source])] += (
            norms.weight[:, None] * of_norms
        )
    return gradient
