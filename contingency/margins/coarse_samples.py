"""One coarse set of samples for all open tails of a state, to clear the limits that are far from binding.

Near a collapse, a design point says little of any margin, so dozens of slack limits stay open. But their
tails lie in few places, and one power flow gives all their values. So each distinct place gets a few samples,
as does each edge of collapse, and every limit is judged by all of them. That only ever clears a limit. One
that may bind gets samples of its own, so its margin does not depend on which others are open.
"""

import numpy as np

from acgrid.arrays import Floats
from contingency.margins import settings
from contingency.margins.design_points import DEPTHS, DesignPoints
from contingency.margins.directions import STILL, unit_errors
from contingency.margins.sampling import deviations_under
from contingency.margins.survey import Survey
from contingency.margins.targets import Targets
from problem.step import Step
from risk.importance import tail_samples
from risk.weighted import ceilings


def coarse_ceilings(survey: Survey, targets: Targets, points: DesignPoints) -> tuple[Floats, Floats]:
    """By target, an estimate of its margin and a bound on it. Both are NaN where its state has so few open
    tails that these samples would save nothing.
    """
    step, (estimate, ceiling) = survey.solved.step, np.full((2, len(targets)), np.nan)
    if survey.solved.shares_power_flows or step.errors.distribution.drawn.atoms is not None:
        return estimate, ceiling
    for member in np.flatnonzero(np.bincount(targets.member) >= settings.COARSE_FROM).tolist():
        own = np.flatnonzero(targets.member == member)
        directions, depths = _distinct(step, *_tails(survey, member, targets.take(own), points.take(own)))
        along = 2 * max(settings.COARSE_SAMPLES[0] // 2, settings.COARSE_SAMPLES[1] // (2 * len(depths)))
        errors, weights = tail_samples(step.errors.distribution.drawn, list(directions), depths, along)
        values, _ = deviations_under(survey, targets.take(own), errors, weights)
        estimate[own], rarer = ceilings(
            values, weights, targets.budgets.take(own), (1, settings.COARSE_RARER)
        )
        ceiling[own] = (1 + settings.COARSE_ERROR) * rarer
    return estimate, ceiling


def _tails(survey: Survey, member: int, targets: Targets, points: DesignPoints) -> tuple[Floats, Floats]:
    """The directions of all that a state has, and their depths. The edges of collapse come first."""
    step = survey.solved.step
    directions = [points.gradient.reshape(-1, len(step.errors)), targets.sensitivity]
    depths = [points.depth.ravel(), points.depth[:, 0]]
    if survey.folds:
        folds = survey.folds.take(survey.folds.member == member)
        directions.insert(0, folds.normal)
        depths.insert(0, (folds.plane / np.maximum(folds.std, STILL) - 1).clip(*DEPTHS))
    return np.vstack(directions), np.concatenate(depths)


def _distinct(step: Step, directions: Floats, depths: Floats) -> tuple[Floats, list[float]]:
    """Those whose design points are apart from all earlier ones."""
    unit, rms = unit_errors(step, directions)
    is_left, kept = rms > STILL, []
    while is_left.any():
        kept.append(first := int(is_left.argmax()))
        correlation = directions @ unit[first] / np.maximum(rms, STILL)
        squared_distance = depths**2 + depths[first] ** 2 - 2 * depths * depths[first] * correlation
        is_left &= squared_distance > settings.COARSE_APART**2
    return directions[kept or [0]], depths[kept or [0]].tolist()
