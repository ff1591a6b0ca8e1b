"""Which of the checks that are surely within their budgets are worth reporting.

A large grid has hundreds of voltages near their bounds in every state, and a screen reports only the worst
few outages of each. With many errors, each exact margin takes a long solve. So an estimate picks those
outages. It has no say in any verdict.
"""

import numpy as np

from acgrid.arrays import Floats, no_ints, rank
from contingency.grid.survey import GridSurvey
from contingency.margins.survey import ceiling_of
from problem.findings import WORST_PER_SIDE
from problem.pairs import Pairs
from problem.tuning import TUNING

TIE = 1e-7  # of the scale; an outage that is worse by less is no worse


class SlackChecks:
    """For the batches of one screen, in turn. It remembers the worst estimates of each check so far."""

    def __init__(self) -> None:
        self._rivals, self._worst = no_ints(), np.zeros(0)

    def worth_reporting(self, survey: GridSurvey, pairs: Pairs) -> Pairs:
        estimate = _relative_overshoot(survey, pairs)
        pairs, estimate = pairs.take(estimate > -TUNING.near), estimate[estimate > -TUNING.near]
        known = len(self._rivals)
        rivals = np.append(self._rivals, survey.solved.step.limits.rivals(pairs))
        estimate = np.append(self._worst, estimate)
        is_worst = rank(rivals, estimate + TIE * (np.arange(len(rivals)) < known)) < WORST_PER_SIDE
        self._rivals, self._worst = rivals[is_worst], estimate[is_worst]
        return pairs.take(is_worst[known:])


def _relative_overshoot(survey: GridSurvey, pairs: Pairs) -> Floats:
    solved, limits = survey.solved, survey.solved.step.limits
    member, check = solved.members(pairs), pairs.check
    (value, slope), (bound, scale) = solved.values(member, check), solved.bounds(member, check)
    rms = np.abs(slope) * survey.likely_rms(member, limits.quantity[check])
    margin = ceiling_of(solved.step, rms, limits.budgets(limits.rule(pairs), check, scale))
    return (margin - limits.sign[check] * (bound - value)) / scale
