"""What samples can prove about a probability."""

import math

import numpy as np
from scipy.special import betainc, betaincinv

from risk.arrays import Floats


def scenario_size(epsilon: float, confidence: float, decisions: int) -> int:
    """Samples that a solution must all withstand to keep `epsilon` (Campi, Garatti and Prandini's bound)."""
    return math.ceil(2 / epsilon * (decisions - math.log(1 - confidence)))


def upper_bound(events: Floats | float, samples: float, confidence: float) -> Floats:
    """Clopper and Pearson's one-sided bound on a probability."""
    return np.where(
        events < samples, betaincinv(events + 1, np.maximum(samples - events, 1e-9), confidence), 1.0
    )


def interval(events: Floats | float, samples: float, confidence: float) -> tuple[Floats, Floats]:
    one_sided = (1 + confidence) / 2
    return 1 - upper_bound(samples - events, samples, one_sided), upper_bound(events, samples, one_sided)


def confidence_within(events: float, samples: float, epsilon: float) -> float:
    """With which the probability is at most `epsilon`."""
    return float(betainc(events + 1, samples - events, epsilon)) if events < samples else 0.0


def tuning_target(epsilon: float, confidence: float, samples: int) -> float:
    """The rate to tune for: the highest that passes a verification, less the standard error of the difference
    between the two sets, so that it will.
    """
    passing = (
        np.count_nonzero(upper_bound(np.arange(int(epsilon * samples) + 1), samples, confidence) <= epsilon)
        - 1
    )
    return (passing - math.sqrt(2 * max(int(passing), 0))) / samples


def tuning_size(epsilon: float, confidence: float) -> int:
    """The least samples, for tuning and again for verifying, that give a target of `epsilon` / 3."""
    samples = math.ceil(1 / epsilon)
    while tuning_target(epsilon, confidence, samples) < epsilon / 3:
        samples = math.ceil(1.05 * samples)
    return samples
