"""The margins of chosen checks, by the study's method."""

from dataclasses import replace

from contingency.margins.ac import with_ac_margins
from contingency.margins.linear import Assessment, assess_linear
from contingency.margins.sampled import sampled_deviations
from contingency.margins.survey import Survey
from problem.pairs import Pairs


def assess(survey: Survey, pairs: Pairs) -> Assessment:
    solved, step = survey.solved, survey.solved.step
    linear = assess_linear(solved, pairs, survey.spent)
    if not step.follows_ac:
        return linear
    if step.errors.samples is None:
        return with_ac_margins(survey, linear)
    deviations = sampled_deviations(
        solved, step.errors.samples, linear.member, linear.check, linear.value, linear.scale
    )
    sampled = linear.with_deviations(deviations)
    return replace(sampled, linear_margin=sampled.margin)
