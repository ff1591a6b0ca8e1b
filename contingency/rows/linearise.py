"""Makes the rows of chosen checks at a dispatch."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.margins.assess import assess
from contingency.margins.folds import Folds
from contingency.margins.linear import Assessment
from contingency.margins.recall import recall, wholly_known
from contingency.margins.survey import Survey, Surveyor
from contingency.rows.anchors import own_anchors
from contingency.rows.curtailment import curtailment_terms
from contingency.rows.envelopes import has_envelope, with_envelopes
from contingency.rows.models import Model, exact_model, linearised_model, margin_by_set_points
from contingency.rows.response import imbalance_by_shares, share_terms, with_response
from contingency.rows.spreads import with_expectation
from contingency.rows.under_errors import collapse_rows, with_tail_gradients
from contingency.states.batches import outage_batches
from contingency.states.solved import SolvedBatch, StateSolver
from problem.controls.units import ACTIVE_POWER
from problem.findings import Screen
from problem.pairs import Pairs
from problem.rows import Heads, RowKind, Rows, join_rows
from problem.step import Step
from problem.tuning import TUNING


def linearise(solver: StateSolver, pairs: Pairs, price: Floats, known: Screen | None) -> Rows:
    """The rows for sorted pairs, less those that this dispatch lacks."""
    return join_rows([rows for rows, _ in _by_batch(solver, pairs, price, known)])


def missed_load_price(solver: StateSolver, pairs: Pairs, price: Floats, known: Screen) -> Floats:
    """By bus, what a load costs through the remainders of the rows, which hold the loads fixed."""
    parts = (missed for _, missed in _by_batch(solver, pairs, price, known))
    return sum(parts, np.zeros(solver.step.network.grid.buses))


def _by_batch(
    solver: StateSolver, pairs: Pairs, price: Floats, known: Screen | None
) -> Iterator[tuple[Rows, Floats]]:
    intact = solver.intact()
    for solved, assessed, folds in _assessments(intact, pairs, known if _may_recall(solver.step) else None):
        yield _batch_rows(solved, intact, assessed, pairs.look_up(price, assessed.pairs))
        if folds:
            yield collapse_rows(solved, folds, pairs, price)


def _may_recall(step: Step) -> bool:
    """Only AC margins are dear. A screen keeps no deviations, and two-sided envelopes need both their
    tails.
    """
    has_polygons = step.response.shares or len(step.curtailable) > 0
    return step.follows_ac and not (
        has_polygons and any(rule.is_two_sided for rule in step.limits.profiles.rules)
    )


def _assessments(
    intact: SolvedBatch, pairs: Pairs, known: Screen | None
) -> Iterator[tuple[SolvedBatch, Assessment, Folds | None]]:
    def solved_batches(states: Ints) -> Iterator[SolvedBatch]:
        of_outages = map(intact.solver.solve, outage_batches(intact.step, states))
        return chain([intact] if intact.step.outages.intact[states].any() else [], of_outages)

    unknown, surveyor = np.unique(pairs.state), Surveyor(intact)
    if known is not None:
        recalled = wholly_known(known, pairs)
        unknown = np.setdiff1d(unknown, recalled)
        for solved in solved_batches(np.setdiff1d(recalled, known.states.diverged)):
            yield solved, *recall(solved, solved.own(pairs), known)
    for solved in solved_batches(unknown):
        survey = surveyor.survey(solved, pairs)
        yield solved, _assess_regular(survey, solved.own(pairs)), survey.folds


def _batch_rows(
    solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment, price: Floats
) -> tuple[Rows, Floats]:
    """The rows of a batch, and what their remainders add to the price of load.

    Row k is that of the assessed check k. The rows of the imbalances come after those, and then the spreads.
    """
    step, columns = solved.step, (assessed.check, assessed.overshoot, assessed.scale, price)
    heads = Heads.of(RowKind.LIMIT, assessed.pairs.state, *columns, noise=assessed.noise)

    rows = _with_schedules(Rows(heads), solved, assessed)
    rows, imbalance_origin = _with_imbalances(rows, solved, assessed)
    enveloped = has_envelope(step, assessed)
    linear, norms = curtailment_terms(solved, assessed, ~enveloped)
    if step.uncertain and len(binding := np.flatnonzero(_binds_flexible_load(solved, assessed, price))):
        linear += margin_by_set_points(solved, assessed, binding)
    rows = replace(rows, linear=rows.linear + linear, norms=norms)
    if len(step.vector.responses):
        rows = with_response(rows, solved, assessed, ~enveloped)
    rows, missed_in_tails = with_tail_gradients(rows, solved, assessed)
    rows, missed = _with_models(rows, solved, intact, assessed, imbalance_origin)
    rows = with_envelopes(rows, solved, assessed, np.flatnonzero(enveloped))
    return with_expectation(rows, solved, assessed), missed + missed_in_tails


def _binds_flexible_load(solved: SolvedBatch, assessed: Assessment, price: Floats) -> Bools:
    is_priced = price > 1e-6 * price.max(initial=0)
    return solved.step.limits.of_temperature[assessed.check] & is_priced & (assessed.factor != 0)


def _assess_regular(survey: Survey, pairs: Pairs) -> Assessment:
    """Without the states whose Jacobian is singular."""
    assessed = assess(survey, pairs)
    singular = assessed.member[np.isnan(assessed.margin)]
    if len(singular) == 0:
        return assessed
    return assess(survey, assessed.pairs.take(~np.isin(assessed.member, singular)))


def _with_schedules(rows: Rows, solved: SolvedBatch, assessed: Assessment) -> Rows:
    """The limit of a balancer moves with its schedule, and that of a unit with its corrective action too."""
    step, limits, check = solved.step, solved.step.limits, assessed.check
    element, sign, scheduled = limits.position[check], limits.sign[check], [NO_TERMS]
    for kind in limits.sharing_kinds:
        row = np.flatnonzero(np.isin(check, limits.checks(kind)))
        for weight, control in kind.schedule(step).weights:
            kept = (
                step.outages.kept(assessed.pairs.state[row], element[row]) if control is ACTIVE_POWER else 1.0
            )
            scheduled.append(
                Terms(row, step.vector.columns(control)[element[row]], weight * kept * sign[row])
            )
    row = np.flatnonzero(limits.balancing[check] & step.outages.corrected[assessed.pairs.state])
    return replace(rows, linear=Terms.join(scheduled), actions=Terms(row, element[row], sign[row]))


def _with_imbalances(rows: Rows, solved: SolvedBatch, assessed: Assessment) -> tuple[Rows, Ints]:
    """After an outage, the limit of a balancer also moves with its share of the imbalance, which gets a row
    of its own. For each of those, one of the assessed checks that use it.
    """
    step, limits = solved.step, solved.step.limits
    sharing = np.flatnonzero(limits.sharing[assessed.check] & (assessed.factor != 0) & (not solved.is_intact))
    _, first, imbalance = np.unique(assessed.source[sharing], return_index=True, return_inverse=True)
    origin, share = sharing[first], assessed.factor[sharing]
    island = limits.quantity[assessed.check[origin]] - step.layout.imbalance
    price = np.bincount(imbalance, rows.heads.price[sharing] * share, len(origin))
    heads = Heads.of(RowKind.IMBALANCE, assessed.pairs.state[origin], island, 0.0, 1.0, price)
    terms = Terms(sharing, len(rows) + imbalance, share)
    if step.response.shares and len(origin):
        slopes = imbalance_by_shares(solved, assessed.member[origin], step.layout.imbalance + island)
        rows = replace(
            rows, shares=share_terms(slopes, heads.scale).in_rows(len(rows) + np.arange(len(origin)))
        )
    return replace(rows, heads=Heads.join([rows.heads, heads]), imbalances=terms), origin


def _with_models(
    rows: Rows, solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment, imbalance_origin: Ints
) -> tuple[Rows, Floats]:
    """A model of the quantity for each row that is not the limit of a balancer."""
    limits, heads = solved.step.limits, rows.heads
    others = np.flatnonzero(~limits.sharing[assessed.check])
    row = np.concatenate([others, np.arange(len(assessed), len(rows))])
    origin = np.concatenate([others, imbalance_origin])
    weight = np.concatenate([limits.sign[assessed.check[others]], np.ones(len(imbalance_origin))])
    sloped = _margin_gets_slope(solved, assessed, heads.price[: len(assessed)])[origin]
    sloped &= ~np.isin(origin, list(assessed.tails))  # those have their whole gradient already
    is_exact = ~sloped & _anchor_is_exact(solved, assessed)[origin]
    order = np.argsort(assessed.member[origin], kind="stable")  # the adjoint solves go by state
    exact, inexact = order[is_exact[order]], order[~is_exact[order]]

    missed = np.zeros(solved.step.network.grid.buses)
    if len(exact):
        model = exact_model(intact, assessed, origin[exact], heads.scale[row[exact]])
        rows = _with_model(rows, model, row[exact], weight[exact])
    if len(inexact):
        own = heads.take(row[inexact])
        model, by_load = linearised_model(solved, intact, assessed, origin[inexact], own, sloped[inexact])
        rows = _with_model(rows, model, row[inexact], weight[inexact])
        missed = -(weight[inexact] * own.price) @ by_load
    return rows, missed


def _margin_gets_slope(solved: SolvedBatch, assessed: Assessment, price: Floats) -> Bools:
    step = solved.step
    if not solved.is_intact:
        binds = assessed.overshoot > -TUNING.binds * assessed.scale
        return binds & ~step.limits.sharing[assessed.check]
    if len(step.vector.responses):  # the best response depends on where the flows are
        return price > 1e-6 * price.max(initial=0)
    return price > TUNING.dear * step.excess_price


def _anchor_is_exact(solved: SolvedBatch, assessed: Assessment) -> Bools:
    """It is in the intact state, but for a tiny loading, and for the Q of units beside a source with Q."""
    if not solved.is_intact:
        return np.zeros(len(assessed), bool)
    step = solved.step
    quantity = step.limits.quantity[assessed.check]
    exact = ~own_anchors(solved, solved, assessed.member, quantity, assessed.scale).floored
    for control in step.infeeds:
        injection = control.injection(step)
        if injection.q_size is not None:
            exact &= ~np.isin(step.layout.reactive_bus(quantity), injection.bus[injection.q_size != 0])
    return exact


def _with_model(rows: Rows, model: Model, row: Ints, weight: Floats) -> Rows:
    def placed(terms: Terms) -> Terms:
        return Terms(row[terms.row], terms.index, weight[terms.row] * terms.weight)

    return replace(
        rows,
        linear=rows.linear + placed(model.linear),
        tail=rows.tail + placed(model.tail),
        actions=rows.actions + placed(model.actions),
        curvature=rows.curvature + model.curvature,
        flows=rows.flows + placed(model.flows),
        squares=rows.squares + placed(model.squares),
        offset=np.concatenate([rows.offset, model.offset]),
    )
