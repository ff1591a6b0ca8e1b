"""Margins that hold for the AC power flow.

Four stages estimate a margin, each dearer than the last: linear, second order, design points, and sampling.
Each but the last also bounds its own error, and one gate decides from that which checks go on: could the
error change the verdict? A stage fades into the next, so that a margin is continuous in the dispatch.
Sampling begins with a coarse set for the whole state, which clears the checks that are far from binding.
"""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.margins import settings
from contingency.margins.coarse_samples import coarse_ceilings
from contingency.margins.design_points import find_design_points
from contingency.margins.directions import radius
from contingency.margins.linear import Assessment, Tail, margin_for
from contingency.margins.listed.tails import tails_of_list
from contingency.margins.sampling import sample_tails
from contingency.margins.second_order import second_order
from contingency.margins.shared_samples import is_within_reach
from contingency.margins.survey import Survey, ceiling_of
from contingency.margins.targets import targets_of
from problem.limits.table import TOLERANCE
from problem.step import Step
from risk.budget import NONE
from risk.margins import part
from risk.shifted import Shifted

NO_ERROR = 1e-10  # p.u.


def with_ac_margins(survey: Survey, linear: Assessment) -> Assessment:
    """Arrays are by check. `weight` is how far the next stage's margin replaces the present one."""
    if survey.probed is not None:
        return _of_a_list(survey, linear)
    error = linear_error(survey.solved.step, _bend(survey, linear), linear.margin)
    weight = _worth_correcting(survey, linear, error)
    if survey.shared is None or not weight.any():
        return _by_stages(survey, linear, error, weight)
    shift, is_served = _by_shared_samples(survey, linear, weight)
    others = _by_stages(survey, linear, error, weight * (1 - is_served))
    shift *= weight * is_served
    return replace(others, deviations=Shifted(others.deviations, shift, shift), margin=others.margin + shift)


def _of_a_list(survey: Survey, linear: Assessment) -> Assessment:
    """The samples' own power flows are exact, and cost less than the stages that would save them."""
    solved, step = survey.solved, survey.solved.step
    weight = _may_be_corrected(survey, linear) * _is_not_far_gone(survey, linear)
    if not len(which := np.flatnonzero(weight)):
        return linear
    targets, target = targets_of(solved, linear, which)
    room, size = np.full(len(targets), np.inf), np.abs(linear.factor)
    np.minimum.at(
        room, target[which], np.where(_is_bought(step, linear), 0.0, linear.room)[which] / size[which]
    )
    ceiling, tails = tails_of_list(survey, targets, room)
    shift = np.where(weight > 0, weight * np.nan_to_num(size * ceiling[target] - linear.margin), 0.0)
    return _with_tails(_shifted(step, linear, shift, shift), weight, target, tails)


def _by_shared_samples(survey: Survey, linear: Assessment, weight: Floats) -> tuple[Floats, Floats]:
    """What they add to each margin, and from 0 to 1 whether they serve for it."""
    assert survey.shared is not None
    which = np.flatnonzero(weight)
    targets, target = targets_of(survey.solved, linear, which)
    target, size = target[which], np.abs(linear.factor[which])

    def is_open(margin: Floats, allowance: Floats) -> Floats:
        whole, doubt = linear.margin.copy(), np.zeros(len(linear))
        whole[which], doubt[which] = size * margin[target], size * allowance[target]
        by_target = np.zeros(len(targets))
        np.fmax.at(by_target, target, _gate(survey, replace(linear, margin=whole), doubt)[which])
        return by_target

    margin = size * survey.shared.margins(survey.solved, targets, survey.first_look, is_open)[target]
    sampled = survey.first_look[targets.member, :, targets.quantity]
    largest_std = np.fmax(linear.deviations.std[which], size * sampled.std(axis=1)[target] / settings.STRETCH)
    shift, is_served = np.zeros((2, len(linear)))
    shift[which] = np.nan_to_num(margin - linear.margin[which])
    is_served[which] = is_within_reach(largest_std, linear.budgets.take(which)) * np.isfinite(margin)
    return shift, is_served


def _by_stages(survey: Survey, linear: Assessment, error: Floats, weight: Floats) -> Assessment:
    solved, step = survey.solved, survey.solved.step
    if not weight.any():
        return linear
    targets, target = targets_of(solved, linear, np.flatnonzero(weight))
    size, clipping = np.abs(linear.factor), survey.clipping(targets)
    second = second_order(survey, targets, clipping.gain)
    shift = other_side = weight * size * second.shift[target]
    if targets.budgets.width is not None:
        other_side = weight * size * second_order(survey, targets.opposite(), 0 * clipping.gain).shift[target]
    assessed = _shifted(step, linear, shift, other_side)
    of_second = np.minimum(linear_error(step, size * second.error[target], 0.0), error + np.abs(shift))
    error = np.where(weight > 0, of_second, error)
    weight *= np.interp(second.doubt, settings.DOUBTFUL, [0, 1])[target] * _gate(survey, assessed, error)
    if not weight.any():
        return assessed

    kept, target = _still_open(target, weight)
    targets, second = targets.take(kept), second.take(kept)
    points = find_design_points(survey, targets, second, clipping.take(kept))
    rise = weight * size * np.maximum(points.rise, 0.0)[target]
    assessed = _shifted(step, linear, shift + rise, other_side)
    error = np.where(weight > 0, size * points.error[target], error)
    weight *= _gate(survey, assessed, error)
    if not weight.any() or step.errors.distribution.is_worst_case:  # no samples follow a worst case
        return assessed

    kept, target = _still_open(target, weight)
    targets, points, second = targets.take(kept), points.take(kept), second.take(kept)
    estimate, ceiling = (size * margin[target] for margin in coarse_ceilings(survey, targets, points))
    cleared = weight * _is_cleared(np.maximum(ceiling, assessed.margin), assessed.room)
    if cleared.any():
        rise += cleared * np.fmax(estimate - assessed.margin, 0.0)
        assessed, weight = _shifted(step, linear, shift + rise, other_side), weight - cleared
    if not weight.any():
        return assessed

    kept, target = _still_open(target, weight)
    tails = sample_tails(survey, targets.take(kept), points.take(kept), second.take(kept))
    return _with_tails(assessed, weight, target, tails)


def could_change_verdict(overshoot: Floats, error_bound: Floats) -> Floats:
    """From 0 to 1."""
    relative = np.nan_to_num(overshoot / np.maximum(error_bound, NO_ERROR), nan=np.inf)
    return np.interp(relative, settings.GATE, [0, 1, 1, 0]) * (error_bound > NO_ERROR)


def clearly_exceeded(overshoot: Floats, margin: Floats, scale: Floats) -> Bools:
    return overshoot > settings.CLEARLY * margin + TOLERANCE * scale


def linear_error(step: Step, bend: Floats, margin: Floats | float) -> Floats:
    """A bound on the error of a margin that takes a deviation as linear."""
    growth = settings.WORST_CASE if step.errors.distribution.is_worst_case else 1.0
    return growth * bend + settings.UNEVEN * margin


def _is_cleared(ceiling: Floats, room: Floats) -> Floats:
    """From 0 to 1; 0 where no ceiling is known."""
    used = np.divide(ceiling, room, out=np.full(len(room), np.inf), where=room > 0)
    return np.interp(np.nan_to_num(used, nan=np.inf), settings.COARSE_CLEARS, [1, 0])


def _gate(survey: Survey, assessed: Assessment, error: Floats) -> Floats:
    """A state that is insecure beyond doubt has its verdict. There only the checks with cuts go on, as the
    rounds may yet mend it; and none does while it is far past a limit even at the forecast.
    """
    is_open = could_change_verdict(assessed.overshoot, error)
    is_decided = (is_open == 0) & clearly_exceeded(assessed.overshoot, assessed.margin, assessed.scale)
    may_be_secure = ~np.isin(assessed.member, assessed.member[is_decided])
    is_open *= _is_not_far_gone(survey, assessed)
    return is_open * (may_be_secure | survey.watched.contains(assessed.pairs))


def _is_not_far_gone(survey: Survey, assessed: Assessment) -> Floats:
    """From 0 to 1, by how far each check's state is past some limit at the forecast."""
    passed = np.zeros(len(survey.solved.numbers))
    np.maximum.at(passed, assessed.member, -assessed.room / assessed.scale)
    return np.interp(passed, settings.FAR_GONE, [1, 0])[assessed.member]


def _worth_correcting(survey: Survey, linear: Assessment, error: Floats) -> Floats:
    """The second order is cheap, so insecure states get it too, and so does every reserve that is bought."""
    is_bought = _is_bought(survey.solved.step, linear)
    weight = np.maximum(could_change_verdict(linear.overshoot, error), is_bought & (error > NO_ERROR))
    return weight * _may_be_corrected(survey, linear)


def _may_be_corrected(survey: Survey, linear: Assessment) -> Floats:
    """From 0 to 1: it has a margin, and its state has solutions for most errors."""
    step, numbers = survey.solved.step, survey.solved.numbers
    has_margin = (linear.budgets.order != NONE) & (linear.factor != 0) & np.isfinite(linear.margin)
    collapsing = survey.no_solution / step.limits.no_solution_level[numbers]
    has_solutions = np.interp(np.sqrt(collapsing), np.sqrt(settings.COLLAPSED), [1, 0])
    return has_margin * has_solutions[linear.member]


def _is_bought(step: Step, linear: Assessment) -> Bools:
    limits = step.limits
    is_reserve = limits.intact[linear.pairs.state] & (limits.proportional | limits.pooled)[linear.check]
    return is_reserve & step.buys_reserves


def _bend(survey: Survey, linear: Assessment) -> Floats:
    """What the stress shows, and what the tangent of a flow misses as that turns or reverses."""
    assert survey.bend is not None
    step, quantity = survey.solved.step, survey.solved.step.limits.quantity[linear.check]
    bend = np.abs(linear.factor) * survey.bend[linear.member, quantity]
    flow = np.flatnonzero(survey.solved.is_flow(quantity))
    value, rms = linear.value[flow], survey.rms(linear.member[flow], quantity[flow])
    at_right_angles = np.hypot(value, radius(step) * rms) - value
    whole_flow = ceiling_of(step, rms, linear.budgets.take(flow)) - linear.margin[flow]
    bend[flow] += np.clip(whole_flow, 0.0, at_right_angles)
    return bend


def _still_open(target: Ints, weight: Floats) -> tuple[Ints, Ints]:
    """The targets that some check has weight on, and each check's place among them."""
    kept = np.unique(target[weight > 0])
    return kept, np.searchsorted(kept, target) * (weight > 0)


def _shifted(step: Step, linear: Assessment, shift: Floats, other_side: Floats) -> Assessment:
    distribution = step.errors.distribution
    if distribution.is_worst_case:
        return linear.with_deviations(distribution.widened(linear.deviations, np.maximum(shift, 0.0)))
    deviations, margin = Shifted(linear.deviations, shift, other_side), linear.margin.copy()
    moved = np.flatnonzero((shift != 0) | (other_side != 0))
    margin[moved] = margin_for(part(deviations, moved), linear.budgets.take(moved), linear.room[moved])
    return replace(linear, deviations=deviations, margin=margin)


def _with_tails(assessed: Assessment, weight: Floats, target: Ints, tails: dict[int, Tail]) -> Assessment:
    margin, noise, by_check = assessed.margin.copy(), assessed.noise.copy(), {}
    for number, tail in tails.items():
        checks = np.flatnonzero((target == number) & (weight > 0))
        deviations = tail.deviation.scaled(np.zeros_like(checks), np.abs(assessed.factor[checks]))
        sampled = margin_for(deviations, assessed.budgets.take(checks), assessed.room[checks])
        margin[checks] += weight[checks] * (sampled - margin[checks])
        noise[checks] = settings.NOISE * deviations.std * weight[checks] * (margin[checks] > 0)
        for k, check in enumerate(checks.tolist()):
            by_check[check] = replace(tail, deviation=part(deviations, np.array([k])))
    return replace(assessed, margin=margin, noise=noise, tails=by_check)
