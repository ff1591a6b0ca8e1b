"""The screen: solve states at a dispatch and find every limit that is exceeded or near it."""

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from contingency.grid.batches import outage_batches
from contingency.grid.solved import SolvedBatch, StateSolver
from contingency.margins.assess import assess
from contingency.margins.folds import Folds
from contingency.margins.imbalances import imbalances_of
from contingency.margins.linear import Assessment
from contingency.margins.recall import workings_of
from contingency.margins.survey import Survey, Surveyor
from contingency.screen import ranking
from contingency.screen.describing import describe
from contingency.screen.flexible import flexible_candidates
from contingency.screen.flows import outage_flows
from contingency.screen.outputs import output_candidates
from contingency.screen.pruning import Pruner, nearness
from contingency.screen.recurring import Recurring, without_outage
from problem.expected_cost import added_cost
from problem.findings import UNMERGED, Findings, Screen, ScreenedStates, merge, worth_keeping
from problem.limits.table import TOLERANCE
from problem.pairs import NO_PAIRS, Pairs


def screen(solver: StateSolver, states: Ints, watched: Pairs) -> Screen:
    """The watched pairs are reported in any case."""
    limits, intact = solver.step.limits, solver.intact()
    surveyor = Surveyor(intact)
    sorter = _Sorter(surveyor, intact, states)
    parts = (
        [_examine(surveyor.survey(intact, watched), intact, sorter)] if limits.intact[states].any() else []
    )
    for numbers in outage_batches(solver.step, states):
        parts.append(_examine(surveyor.survey(solver.solve(numbers), watched), intact, sorter))
        if len(parts) > UNMERGED:
            parts = [merge(parts, limits)]
    return merge(parts, limits)


class _Sorter:
    """Decides which pairs of each batch get an assessment."""

    def __init__(self, surveyor: Surveyor, intact: SolvedBatch, states: Ints) -> None:
        self._pruner, self._recurring = Pruner(surveyor), None
        if usual := without_outage(surveyor, intact, states):
            self._recurring = Recurring.among(usual, self._pruner.candidates(usual))

    def candidates(self, survey: Survey) -> tuple[Pairs, Pairs]:
        """The pairs to assess, and some that are exceeded whether or not they are among them."""
        solved, step = survey.solved, survey.solved.step
        if step.errors.samples is not None:  # no bound on the linear deviation holds for AC samples
            return Pairs.product(solved.batch.numbers, np.arange(len(step.limits))), NO_PAIRS
        if solved.is_intact:
            return self._pruner.candidates(survey), NO_PAIRS
        outputs, exceeded = output_candidates(survey)
        settled, recurring = self._recurring.sort_out(survey) if self._recurring else (None, NO_PAIRS)
        others = self._pruner.candidates(survey, settled)
        return Pairs.join([others, outputs, flexible_candidates(survey)]), Pairs.join([exceeded, recurring])


def _examine(survey: Survey, intact: SolvedBatch, sorter: _Sorter) -> Screen:
    solved, watched = survey.solved, survey.watched
    candidates, surely_exceeded = sorter.candidates(survey)
    assessed = assess(survey, Pairs.union(watched, candidates))
    converged = solved.points.converged.copy()
    converged[assessed.member[np.isnan(assessed.margin)]] = False  # a singular Jacobian gives no margins

    findings = _worth_reporting(survey, assessed, converged, watched.contains(assessed.pairs), intact)
    exceeded = [surely_exceeded, assessed.pairs.take(assessed.overshoot > TOLERANCE * assessed.scale)]
    if survey.folds:
        of_folds = _describe_folds(solved, survey.folds.take(converged[survey.folds.member]))
        findings = Findings.join([findings, of_folds])
        exceeded.append(of_folds.pairs.take(of_folds.exceeded))
    sides = Pairs.union(*map(solved.step.limits.sides, exceeded))
    excesses = np.bincount(solved.members(sides), minlength=len(solved.batch))
    states = ScreenedStates(solved.batch.numbers, converged, excesses * converged)
    imbalances = imbalances_of(solved)
    added = added_cost(solved.step, solved.dispatch, imbalances) if imbalances else 0.0
    workings, flows = workings_of(solved, assessed, survey.folds), outage_flows(solved, intact, converged)
    return Screen(findings, states, watched, workings, added_cost=added, flows=flows)


def _worth_reporting(
    survey: Survey, assessed: Assessment, converged: Bools, is_watched: Bools, intact: SolvedBatch
) -> Findings:
    limits, overshoot, blame = intact.step.limits, assessed.overshoot, _blame(assessed, intact)
    is_near = overshoot > -nearness(survey.solved, assessed.check) * assessed.scale
    listed = np.flatnonzero(converged[assessed.member] & (is_watched | is_near))
    kept = worth_keeping(
        limits, assessed.pairs.take(listed), overshoot[listed], assessed.scale[listed], blame[listed]
    )
    return describe(
        intact.step, assessed, listed[kept | is_watched[listed]], blame, is_watched, survey.no_solution
    )


def _blame(assessed: Assessment, intact: SolvedBatch) -> Floats:
    before, _ = intact.values(np.zeros_like(assessed.member), assessed.check)
    added = intact.step.limits.sign[assessed.check] * (assessed.value - before)
    return ranking.blame(assessed.overshoot, added, assessed.scale)


def _describe_folds(solved: SolvedBatch, folds: Folds) -> Findings:
    """As limits on n · ω, which is 0 at the forecast. They are few, so all are kept."""
    overshoot = folds.margin - folds.distance
    return Findings(
        state=solved.batch.numbers[folds.member],
        check=folds.check,
        value=np.zeros(len(folds)),
        bound=folds.distance,
        scale=folds.scale,
        std=folds.std,
        margin=folds.margin,
        noise=folds.noise,
        overshoot=overshoot,
        probability=folds.probability,
        risk=folds.probability,
        budget=folds.allowed,
        blame=overshoot / folds.scale,
        watched=np.ones(len(folds), bool),
    )
