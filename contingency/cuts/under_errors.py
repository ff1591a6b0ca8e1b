"""Cuts whose gradients are taken under errors, where those at the forecast would mislead.

Value plus margin is the value that the check takes somewhere in its tail. So its gradient is the mean of the
exact gradients at some points of that tail, each with the buses that have switched there. A distance to
collapse has one such point, on the edge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from acgrid.arrays import Floats, Ints, positions
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.cuts import margin_slopes
from contingency.cuts.models import action_terms, by_amounts, split_terms
from contingency.cuts.response import share_terms
from contingency.grid.solved import SolvedBatch
from contingency.margins.collapse import Folds
from contingency.margins.linear import Assessment, Tail
from contingency.margins.states import PROBING, SolvedStates
from problem.controls.response import POWER_RATIO
from problem.cuts import CutKind, Cuts, Heads
from problem.pairs import Pairs


class _Gradients(NamedTuple):
    by_column: Floats  # [cut, column]
    by_p: Floats  # [cut, bus]
    by_amount: Floats  # [cut, amount]
    by_share: Floats  # [cut, balancer]


def with_tail_gradients(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> tuple[Cuts, Floats]:
    """Adds to each sampled check what its gradient lacks, before the models of the quantities join the cuts.

    Also returns what that adds to the price of load.
    """
    step, limits = solved.step, solved.step.limits
    cut = assessed.sampled[~limits.of_imbalance[assessed.check[assessed.sampled]]]
    if len(cut) == 0:
        return cuts, np.zeros(step.network.grid.buses)
    member, check = assessed.member[cut], assessed.check[cut]
    quantity, sign = limits.quantity[check], limits.sign[check]
    in_tail = _mean_gradients(solved, member, sign, [assessed.tails[k] for k in cut])
    adjoint = solved.adjoint(member, quantity)
    lacking = sign[:, None] * in_tail.by_column - present_gradient(cuts, solved, cut)
    at_forecast = solved.by_set_points(member, adjoint, step.layout.reactive_bus(quantity))
    lacking[:, step.vector.set_points] -= sign[:, None] * at_forecast
    by_p = sign[:, None] * (in_tail.by_p - solved.by_injected_p(adjoint))

    slopes = solved.input_slopes(member, adjoint, step.layout.reactive_bus(quantity))
    by_amount = sign[:, None] * (in_tail.by_amount - by_amounts(step, slopes))
    columns, heads = step.vector.set_points, cuts.heads.take(cut)
    size = np.maximum(assessed.margin[cut], [assessed.tails[k].deviation.std[0] for k in cut])
    bend = margin_slopes.stiffness(heads.price, size, heads.scale) @ lacking[:, columns] ** 2
    cuts = replace(cuts, curvature=cuts.curvature + Terms(columns, columns, bend))
    by_share = sign[:, None] * in_tail.by_share - _dense(cuts.shares, cut, in_tail.by_share.shape[1])
    return _with_gradients(cuts, solved, cut, _Gradients(lacking, by_p, by_amount, by_share))


def collapse_cuts(solved: SolvedBatch, folds: Folds, pairs: Pairs, prices: Floats) -> tuple[Cuts, Floats]:
    """For the folds among the pairs; and what they add to the price of load."""
    folds = folds.take(pairs.contains(folds.pairs(solved)))
    state, price = solved.numbers[folds.member], pairs.look_up(prices, folds.pairs(solved))
    columns = state, folds.check, folds.margin - folds.distance, folds.scale, price
    cuts = Cuts(Heads.of(CutKind.LIMIT, *columns, noise=folds.noise))
    if len(folds) == 0:
        return cuts, np.zeros(solved.step.network.grid.buses)
    at_edge = solved.under(folds.member, folds.errors, PROBING, folds.voltage)
    # Curtailment and ratios act through the errors at the margin, which may lie beyond the edge.
    stretch = folds.margin / np.maximum(folds.distance, 0.1 * folds.margin + 1e-12)
    normals = at_edge.outwards(folds.errors)
    at_margin = stretch[:, None] * folds.errors
    of_quantities = _gradients(at_edge, normals.adjoint, normals.reactive_bus, at_margin, 0.0)
    gradients = _Gradients(*(np.nan_to_num(normals.factor[:, None] * part) for part in of_quantities))
    return _with_gradients(cuts, solved, np.arange(len(folds)), gradients)


def _with_gradients(cuts: Cuts, solved: SolvedBatch, cut: Ints, added: _Gradients) -> tuple[Cuts, Floats]:
    step, heads, columns = solved.step, cuts.heads.take(cut), solved.step.vector.restrained
    linear, minor = split_terms(step, added.by_column[:, columns], columns, heads.scale, heads.overshoot)
    actions = action_terms(step, heads.state, added.by_amount)
    shares = share_terms(added.by_share, heads.scale) if step.response.shares else NO_TERMS
    return cuts.plus(
        Cuts(heads, linear, minor, actions=actions, shares=shares), cut
    ), -heads.price @ added.by_p


def _mean_gradients(solved: SolvedBatch, member: Ints, sign: Floats, tails: list[Tail]) -> _Gradients:
    owner = np.repeat(np.arange(len(member)), [len(tail.errors) for tail in tails])
    errors = np.vstack([tail.errors for tail in tails])
    quantity = np.hstack([tail.quantity for tail in tails])
    network = solved.step.network
    widths = solved.step.vector.size, network.grid.buses, solved.step.amounts.size, len(network.balancer_bus)
    totals, count = [np.zeros((len(member), width)) for width in widths], np.zeros((len(member), 1))
    for rows in solved.batches(len(owner)):
        moved = solved.under(member[owner[rows]], errors[rows], PROBING)
        adjoint = moved.adjoint(np.arange(len(moved.batch)), quantity[rows])
        gradients = _gradients(
            moved, adjoint, solved.step.layout.reactive_bus(quantity[rows]), errors[rows], sign[owner[rows]]
        )
        good = moved.points.converged & np.isfinite(gradients.by_column).all(axis=1)
        np.add.at(count, owner[rows][good], 1)
        for total, gradient in zip(totals, gradients, strict=True):
            np.add.at(total, owner[rows][good], gradient[good])
    return _Gradients(*(total / np.maximum(count, 1) for total in totals))


def _gradients(
    moved: SolvedBatch, adjoint: Floats, reactive_bus: Ints, values: Floats, sign: Floats | float
) -> _Gradients:
    """Of one function for each member, which is under the errors `values`."""
    step, dispatch, batch = moved.step, moved.dispatch, moved.batch
    errors, vector, network = step.errors, step.vector, step.network
    slopes = moved.input_slopes(np.arange(len(batch)), adjoint, reactive_bus, sign)
    by_column = np.zeros((len(batch), vector.size))
    by_column[:, vector.set_points] = vector.gradient(step, dispatch, slopes)

    by_exposure = moved.by_error(slopes.state, slopes.by_p(errors.sites), slopes.by_q(errors.sites)) * values
    by_column[:, step.curtailing_columns] += by_exposure[:, step.curtailable]
    if POWER_RATIO.decided(step):
        by_column[:, vector.columns(POWER_RATIO)] = (
            slopes.by_q(errors.bus) * errors.exposure(dispatch) * values
        )
    by_share = moved.by_shares(slopes.state, slopes.by_p(network.balancer_bus), moved.points.imbalance)
    return _Gradients(by_column, moved.by_injected_p(adjoint), by_amounts(step, slopes), by_share)


def _dense(terms: Terms, cut: Ints, width: int) -> Floats:
    """[cut, index], of some of the cuts."""
    terms, matrix = terms.take(np.isin(terms.row, cut)), np.zeros((len(cut), width))
    np.add.at(matrix, (positions(cut, terms.row), terms.index), terms.weight)
    return matrix


def present_gradient(cuts: Cuts, solved: SolvedStates, cut: Ints) -> Floats:
    """[cut, column]: what the cuts have so far, which is how their linear margins follow the errors' size."""
    step, gradient = solved.step, _dense(cuts.linear + cuts.minor, cut, solved.step.vector.size)
    if cuts.norms is not None:
        norms, exposure = cuts.norms.take(np.isin(cuts.norms.row, cut)), step.errors.exposure(solved.dispatch)
        _, of_norms = norms.evaluate(step.curtailable_moments, exposure[step.curtailable])
        entries = np.ix_(positions(cut, norms.row), step.curtailing_columns)
        gradient[entries] += norms.weight[:, None] * of_norms
    return gradient
