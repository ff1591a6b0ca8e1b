"""How sure a joint chance constraint is, by samples that nothing has touched."""

from dataclasses import dataclass

import numpy as np

from problem.dispatch import Dispatch
from risk.guarantees import confidence_within, interval, upper_bound
from scheduler.pool.sharding import PooledSecurity


@dataclass(frozen=True)
class Verification:
    """Of the state with the highest rate."""

    outage: str | None
    samples: int
    effective_samples: float  # the number of independent ones that they are worth
    epsilon: float
    joint_probability: float
    upper_bound: float
    confidence: float  # that the probability is within epsilon
    verified: bool
    each_limit: bool  # the probability is that of the worst single limit


def verify(security: PooledSecurity, t: int, dispatch: Dispatch) -> tuple[Verification | None, list[int]]:
    """By full AC power flows of every state; also the states whose probability is shown to be above epsilon.

    There is none without a joint constraint, or if no samples are left.
    """
    step = security.steps[t]
    if (errors := step.errors.verification) is None:
        return None, []
    samples, epsilon, confidence = len(errors), step.risk.joint_epsilon, step.risk.confidence
    counted = security.sample(t, dispatch, np.arange(len(step.outages)), errors)
    counts = np.array([violations.against_epsilon(step.risk.each_limit) for violations in counted])
    independent, events = samples / step.errors.dependence, counts / step.errors.dependence
    worst = int(counts.argmax())
    bound = float(upper_bound(events[worst], independent, confidence))
    verification = Verification(
        outage=step.outages.ids[worst],
        samples=samples,
        effective_samples=independent,
        epsilon=epsilon,
        joint_probability=int(counts[worst]) / samples,
        upper_bound=bound,
        confidence=confidence_within(events[worst], independent, epsilon),
        verified=bound <= epsilon,
        each_limit=step.risk.each_limit,
    )
    least, _ = interval(events, independent, confidence)
    return verification, np.flatnonzero(least > epsilon).tolist()
