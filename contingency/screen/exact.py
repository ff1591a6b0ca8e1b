"""The screen: solve states at a dispatch and find every limit that is exceeded or near it."""

from dataclasses import replace

import numpy as np

from acgrid.arrays import Ints
from contingency.grid.solved import SolvedBatch, StateSolver
from contingency.grid.survey import GridSurvey, Surveyor
from contingency.margins.assess import assess
from contingency.margins.linear import Assessment
from contingency.screen.describing import screen_of
from contingency.screen.flows import outage_flows
from contingency.screen.imbalances import imbalances_of
from contingency.screen.outputs import output_candidates
from contingency.screen.pruning import Pruner
from contingency.screen.recurring import Recurring, without_outage
from contingency.screen.reserves import reserve_cost
from problem.expected_cost import added_cost
from problem.findings import UNMERGED, Screen, merge
from problem.pairs import NO_PAIRS, Pairs


def screen(solver: StateSolver, states: Ints, watched: Pairs) -> Screen:
    """The watched pairs are reported in any case."""
    limits, intact = solver.step.limits, solver.intact()
    surveyor = Surveyor(intact)
    sorter, parts = _Sorter(surveyor, intact, states), []
    for solved in solver.in_batches(intact, states):
        parts.append(_examine(surveyor.survey(solved, watched), intact, sorter))
        if len(parts) > UNMERGED:
            parts = [merge(parts, limits)]
    return merge(parts, limits)


class _Sorter:
    """Decides which pairs of each batch get an assessment."""

    def __init__(self, surveyor: Surveyor, intact: SolvedBatch, states: Ints) -> None:
        self._pruner, self._recurring = Pruner(surveyor), None
        if usual := without_outage(surveyor, intact, states):
            self._recurring = Recurring.among(usual, self._pruner.candidates(usual))

    def candidates(self, survey: GridSurvey) -> tuple[Pairs, Pairs]:
        """The pairs to assess, and some that are exceeded whether or not they are among them."""
        solved, step = survey.solved, survey.solved.step
        if step.errors.samples is not None:  # no bound on the linear deviation holds for AC samples
            return Pairs.product(solved.numbers, np.arange(len(step.limits))), NO_PAIRS
        if solved.is_intact:
            return self._pruner.candidates(survey), NO_PAIRS
        outputs, exceeded = (NO_PAIRS, NO_PAIRS) if step.saturates else output_candidates(survey)
        settled, recurring = self._recurring.sort_out(survey) if self._recurring else (None, NO_PAIRS)
        others = self._pruner.candidates(survey, settled)
        return Pairs.join([others, outputs]), Pairs.join([exceeded, recurring])

    def note(self, survey: GridSurvey, assessed: Assessment) -> None:
        if self._recurring:
            self._recurring.note(survey, assessed)


def _examine(survey: GridSurvey, intact: SolvedBatch, sorter: _Sorter) -> Screen:
    solved, (candidates, surely_exceeded) = survey.solved, sorter.candidates(survey)
    assessed = assess(survey, Pairs.union(survey.watched, candidates))
    sorter.note(survey, assessed)
    when_intact, _ = intact.values(np.zeros_like(assessed.member), assessed.check)
    examined, imbalances = screen_of(survey, assessed, when_intact, surely_exceeded), imbalances_of(solved)
    added = added_cost(solved.step, solved.dispatch, imbalances) if imbalances else 0.0
    flows = outage_flows(solved, intact, examined.states.converged)
    return replace(examined, added_cost=added, reserve_cost=reserve_cost(solved, assessed), flows=flows)
