"""Which limits of flexible loads need an exact margin in a batch of outages."""

import numpy as np

from contingency.margins.rms import ceiling_of
from contingency.margins.survey import Survey
from contingency.margins.temperature import capacity_fall, drift
from problem.pairs import NO_PAIRS, Pairs
from problem.tuning import TUNING
from risk.curved import CELLS, REACH


def flexible_candidates(survey: Survey) -> Pairs:
    """Those that a bound on their linear deviation, with the worst fall of their capacity, does not clear."""
    solved, step, limits = survey.solved, survey.solved.step, survey.solved.step.limits
    own = np.flatnonzero(limits.of_temperature)
    if len(own) == 0:
        return NO_PAIRS
    pairs = Pairs.product(solved.batch.numbers, own)
    member, quantity = solved.members(pairs), limits.quantity[pairs.check]
    (value, slope), (bound, scale) = solved.values(member, pairs.check), solved.bounds(member, pairs.check)
    room = limits.sign[pairs.check] * (bound - value) - TUNING.near * scale
    if step.uncertain:
        std = step.network.flexible.temperature_std[limits.position[own]]
        fall = capacity_fall(step, own, np.outer(std, np.linspace(-REACH, REACH, CELLS + 1))).max(axis=1)
        of_baseline = np.tile(np.abs(drift(step, own)) * std, len(solved.batch))
        bend = np.abs(slope) * survey.bend[member, quantity] if survey.bend is not None else 0.0
        rms = np.abs(slope) * survey.rms(member, quantity) + of_baseline + bend / 4
        budgets = limits.budgets(limits.rule(pairs), pairs.check, scale)
        room -= ceiling_of(step, rms, budgets) + bend + np.tile(fall, len(solved.batch))
    return pairs.take(np.isfinite(value) & ~(room > 0))
