"""Makes the cuts of chosen checks at a dispatch."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.kernels.functionals import NO_TERMS, Terms
from contingency.cuts.anchors import intact_anchors
from contingency.cuts.curtailment import curtailment_terms
from contingency.cuts.envelopes import has_envelope, with_envelopes
from contingency.cuts.models import exact_model, linearised_model, margin_by_set_points
from contingency.cuts.response import imbalance_by_shares, share_terms, with_response
from contingency.cuts.response_cost import with_response_cost
from contingency.cuts.spreads import with_expectation
from contingency.cuts.switching import with_switching
from contingency.cuts.under_errors import collapse_cuts, with_tail_gradients
from contingency.grid.solved import SolvedBatch, StateSolver
from contingency.grid.survey import GridSurvey, Surveyor
from contingency.margins.assess import assess
from contingency.margins.collapse import Folds
from contingency.margins.linear import Assessment
from contingency.margins.recall import recall, wholly_known
from problem.controls.units import ACTIVE_POWER
from problem.cuts import CutKind, Cuts, Heads, join_cuts
from problem.findings import Screen
from problem.pairs import Pairs
from problem.step import Step
from problem.tuning import TUNING


def linearise(solver: StateSolver, pairs: Pairs, price: Floats, known: Screen | None) -> Cuts:
    """The cuts for sorted pairs, less those that this dispatch lacks."""
    return join_cuts([cuts for cuts, _ in _by_batch(solver, pairs, price, known)])


def missed_load_price(solver: StateSolver, pairs: Pairs, price: Floats, known: Screen) -> Floats:
    """By bus, what a load costs through the remainders of the cuts, which hold the loads fixed."""
    parts = (missed for _, missed in _by_batch(solver, pairs, price, known))
    return sum(parts, np.zeros(solver.step.network.grid.buses))


def _by_batch(
    solver: StateSolver, pairs: Pairs, price: Floats, known: Screen | None
) -> Iterator[tuple[Cuts, Floats]]:
    intact = solver.intact()
    for solved, assessed, folds in _assessments(intact, pairs, known if _may_recall(solver.step) else None):
        yield _batch_cuts(solved, intact, assessed, pairs.look_up(price, assessed.pairs))
        if folds:
            yield collapse_cuts(solved, folds, pairs, price)


def _may_recall(step: Step) -> bool:
    """Only AC margins are dear. A screen keeps no deviations, and two-sided envelopes need both tails."""
    has_polygons = step.response.shares or len(step.curtailable) > 0
    is_two_sided = any(rule.is_two_sided for rule in step.limits.profiles.rules)
    return step.follows_ac and not (has_polygons and is_two_sided)


def _assessments(
    intact: SolvedBatch, pairs: Pairs, known: Screen | None
) -> Iterator[tuple[SolvedBatch, Assessment, Folds | None]]:
    unknown, surveyor = np.unique(pairs.state), Surveyor(intact)
    if known is not None:
        recalled = wholly_known(known, pairs)
        unknown = np.setdiff1d(unknown, recalled)
        for solved in intact.solver.in_batches(intact, np.setdiff1d(recalled, known.states.diverged)):
            yield solved, *recall(solved, solved.among(pairs), known)
    for solved in intact.solver.in_batches(intact, unknown):
        survey = surveyor.survey(solved, pairs)
        yield solved, _assess_regular(survey, solved.among(pairs)), survey.folds


def _batch_cuts(
    solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment, price: Floats
) -> tuple[Cuts, Floats]:
    """The cuts of a batch, and what their remainders add to the price of load.

    Cut k is that of the assessed check k. The cuts of the imbalances come after those, and then the spreads.
    """
    step, columns = solved.step, (assessed.check, assessed.overshoot, assessed.scale, price)
    heads = Heads.of(CutKind.LIMIT, assessed.pairs.state, *columns, noise=assessed.noise)

    cuts = _with_headroom(_with_schedules(Cuts(heads), solved, assessed), solved, assessed)
    cuts, imbalance_origin = _with_imbalances(cuts, solved, assessed)
    enveloped = has_envelope(step, assessed)
    linear, norms = curtailment_terms(solved, assessed, ~enveloped)
    if step.uncertain and len(binding := np.flatnonzero(_binds_flexible_load(solved, assessed, price))):
        linear += margin_by_set_points(solved, assessed, binding)
    cuts = replace(cuts, linear=cuts.linear + linear, norms=norms)
    if len(step.vector.responses):
        cuts = with_response(cuts, solved, assessed, ~enveloped)
    cuts, missed_in_tails = with_tail_gradients(cuts, solved, assessed)
    cuts, missed = _with_models(cuts, solved, intact, assessed, imbalance_origin)
    cuts = with_switching(cuts, solved, intact, assessed)
    cuts = with_envelopes(cuts, solved, assessed, np.flatnonzero(enveloped))
    cuts = with_response_cost(with_expectation(cuts, solved, assessed), solved, assessed)
    return cuts, missed + missed_in_tails


def _binds_flexible_load(solved: SolvedBatch, assessed: Assessment, price: Floats) -> Bools:
    is_priced = price > 1e-6 * price.max(initial=0)
    return solved.step.limits.of_temperature[assessed.check] & is_priced & (assessed.factor != 0)


def _assess_regular(survey: GridSurvey, pairs: Pairs) -> Assessment:
    """Without the states whose Jacobian is singular."""
    assessed = assess(survey, pairs)
    singular = assessed.member[np.isnan(assessed.margin)]
    if len(singular) == 0:
        return assessed
    return assess(survey, assessed.pairs.take(~np.isin(assessed.member, singular)))


def _with_schedules(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> Cuts:
    """The limit of a balancer moves with its schedule, and that of a unit with its corrective action too."""
    step, limits, state, check = solved.step, solved.step.limits, assessed.pairs.state, assessed.check
    element, sign, scheduled = limits.position[check], limits.sign[check], [NO_TERMS]
    for kind in limits.sharing_kinds:
        cut = np.flatnonzero(np.isin(check, limits.checks(kind)))
        for weight, control in kind.schedule(step).weights:
            kept = step.outages.kept(state[cut], element[cut]) if control is ACTIVE_POWER else 1.0
            column = step.vector.columns(control)[element[cut]]
            scheduled.append(Terms(cut, column, weight * kept * sign[cut]))
    cut = np.flatnonzero(limits.balancing[check] & step.outages.corrected[state])
    return replace(cuts, linear=Terms.join(scheduled), actions=Terms(cut, element[cut], sign[cut]))


def _with_headroom(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> Cuts:
    """Both bounds of a reserve fall by what its units' schedules and actions rise."""
    step, limits = solved.step, solved.step.limits
    pooled = np.flatnonzero(limits.pooled[assessed.check])
    if len(pooled) == 0:
        return cuts
    balancers = solved.batch.states.balancers
    has_share = balancers.share[balancers.row[assessed.member[pooled]]] > 0
    place, unit = np.nonzero(has_share & (balancers.island == limits.position[assessed.check[pooled], None]))
    cut = pooled[place]
    state, sign = assessed.pairs.state[cut], limits.sign[assessed.check[cut]]
    scheduled = Terms(cut, step.vector.columns(ACTIVE_POWER)[unit], sign * step.outages.kept(state, unit))
    actions = Terms(cut, unit, sign).take(step.outages.corrected[state])
    return replace(cuts, linear=cuts.linear + scheduled, actions=cuts.actions + actions)


def _with_imbalances(cuts: Cuts, solved: SolvedBatch, assessed: Assessment) -> tuple[Cuts, Ints]:
    """After an outage, the limit of a balancer also moves with its share of the imbalance, which gets a cut
    of its own. For each of those, one of the assessed checks that use it.
    """
    step, limits = solved.step, solved.step.limits
    sharing = np.flatnonzero(limits.sharing[assessed.check] & (assessed.factor != 0) & (not solved.is_intact))
    _, first, imbalance = np.unique(assessed.source[sharing], return_index=True, return_inverse=True)
    origin, share = sharing[first], assessed.factor[sharing]
    island = limits.quantity[assessed.check[origin]] - step.layout.imbalance
    price = np.bincount(imbalance, cuts.heads.price[sharing] * share, len(origin))
    heads = Heads.of(CutKind.IMBALANCE, assessed.pairs.state[origin], island, 0.0, 1.0, price)
    terms = Terms(sharing, len(cuts) + imbalance, share)
    if step.response.shares and len(origin):
        slopes = imbalance_by_shares(solved, assessed.member[origin], step.layout.imbalance + island)
        shares = share_terms(slopes, heads.scale).in_rows(len(cuts) + np.arange(len(origin)))
        cuts = replace(cuts, shares=shares)
    return replace(cuts, heads=Heads.join([cuts.heads, heads]), imbalances=terms), origin


def _with_models(
    cuts: Cuts, solved: SolvedBatch, intact: SolvedBatch, assessed: Assessment, imbalance_origin: Ints
) -> tuple[Cuts, Floats]:
    """A model of the quantity for each cut that is not the limit of a balancer."""
    limits, heads = solved.step.limits, cuts.heads
    others = np.flatnonzero(~limits.sharing[assessed.check])
    cut = np.concatenate([others, np.arange(len(assessed), len(cuts))])
    origin = np.concatenate([others, imbalance_origin])
    weight = np.where(limits.pooled[assessed.check], assessed.factor, limits.sign[assessed.check])
    weight = np.concatenate([weight[others], np.ones(len(imbalance_origin))])
    sloped = _margin_gets_slope(solved, assessed, heads.price[: len(assessed)])[origin]
    sloped &= ~np.isin(origin, assessed.sampled)  # those have their whole gradient already
    is_exact = ~sloped & _anchor_is_exact(solved, assessed)[origin]
    order = np.argsort(assessed.member[origin], kind="stable")  # the adjoint solves go by state
    exact, inexact = order[is_exact[order]], order[~is_exact[order]]

    if len(exact):
        model = exact_model(intact, assessed, origin[exact], heads.take(cut[exact]))
        cuts = cuts.plus(model, cut[exact], weight[exact])
    if len(inexact) == 0:
        return cuts, np.zeros(solved.step.network.grid.buses)
    modelled, weight = heads.take(cut[inexact]), weight[inexact]
    model, by_load = linearised_model(solved, intact, assessed, origin[inexact], modelled, sloped[inexact])
    return cuts.plus(model, cut[inexact], weight), -(weight * modelled.price) @ by_load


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
    exact = ~intact_anchors(solved, solved, assessed.member, quantity, assessed.scale).floored
    for control in step.infeeds:
        injection = control.injection(step)
        if injection.q_size is not None:
            exact &= ~np.isin(step.layout.reactive_bus(quantity), injection.bus[injection.q_size != 0])
    return exact
