"""The margins of chosen checks, by the study's method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from contingency.margins.ac import with_ac_margins
from contingency.margins.flexible import Warming
from contingency.margins.linear import Assessment, assess_linear
from contingency.margins.sampled import sampled_deviations
from contingency.margins.survey import Survey
from problem.pairs import Pairs
from problem.tuning import TUNING
from risk.budget import CHANCE


def assess(survey: Survey, pairs: Pairs) -> Assessment:
    solved, step = survey.solved, survey.solved.step
    linear = assess_linear(solved, pairs, survey.spent)
    if not step.follows_ac:
        return _with_temperatures(survey, linear, lambda _, unchanged: unchanged)
    if step.errors.samples is None:
        return _clear_of_tolerance(_with_temperatures(survey, linear, with_ac_margins))
    deviations = sampled_deviations(
        solved, step.errors.samples, linear.member, linear.check, linear.value, linear.scale
    )
    sampled = linear.with_deviations(deviations)
    return replace(sampled, linear_margin=sampled.margin)


def _with_temperatures(
    survey: Survey, linear: Assessment, method: Callable[[Survey, Assessment], Assessment]
) -> Assessment:
    warming = Warming.of(survey.solved, linear)
    if warming is None:
        return method(survey, linear)
    return warming.added_to(survey.solved.step, method(survey, warming.with_less_room(linear)), linear)


def _clear_of_tolerance(assessed: Assessment) -> Assessment:
    """A probability counts the smallest violation. Where errors hardly move a check, the excess that the
    rounds let pass would be much of its deviation, so its cut keeps that much more room.
    """
    is_moved = (assessed.margin > 0) | (assessed.linear_margin > 0)
    lacking = TUNING.unforeseen_excess * assessed.scale - TUNING.unforeseen_share * assessed.margin
    lacking *= is_moved & (assessed.budgets.order == CHANCE)
    return replace(assessed, noise=np.maximum(assessed.noise, lacking))
