"""The risk that came true against the risk that was promised, over the limits that had a price.

Both count in budgets, so a limit that binds promises 1 in each step. A limit that the result itself found
exceeded had no promise, and is left out.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from ccscopf.results.ranking import priced as with_a_price
from ccscopf.results.result import Result
from ccscopf.results.validation import CONFIDENCE
from ccscopf.study.inputs.security import response_settings
from ccscopf.study.study import Study
from problem.limits.table import TOLERANCE
from problem.step import Step
from problem.violations import Violations
from scheduler.horizon.replay import as_it_ran
from scheduler.pool.sharding import PooledSecurity
from scheduler.pool.worker import Pool

COLUMNS = "risk_came_true risk_promised probability_promised"
FIELDS = ("risk_ratio", "risk_ratio_low", "risk_ratio_high")


def realised_risk(study: Study, result: Result, real: Step, pool: Pool) -> dict[str, float]:
    """Of one step, by COLUMNS. `real` is that step as it really was."""
    limits = with_a_price(result.limits)
    is_kept = limits["excess"] <= TOLERANCE * limits["scale"]
    priced = limits[(limits["std"] > 0) & limits["budget"].notna() & is_kept]
    totals = np.zeros(3)
    if len(priced):
        real, running = as_it_ran(
            vars(result), replace(real, response=response_settings(study.keys.response))
        )
        every = np.arange(len(real.outages))
        known = list(
            zip(real.outages.ids, real.outages.corrected.tolist(), real.outages.phases(every), strict=True)
        )
        own = list(zip(priced["outage"], priced["corrected"], priced["phase"], strict=True))
        states = np.unique([known.index(key) for key in own if key in known]).astype(np.int64)
        security = PooledSecurity(study.engine, pool, [real])
        counted = security.sample(0, running, states, np.zeros((1, 0))) if len(states) else []
        by_state = {known[state]: found for state, found in zip(states, counted, strict=True)}
        for key, limit in zip(own, priced.itertuples(), strict=True):
            if key in by_state:
                weight = _weight(real, by_state[key], (limit.kind, limit.element, limit.side))
                totals += weight / limit.budget, limit.risk / limit.budget, limit.probability
    return dict(zip(COLUMNS.split(), totals.tolist(), strict=True))


def _weight(real: Step, found: Violations, limit: tuple) -> float:
    """A state with no solution passes every limit by one scale."""
    names = real.limits.describe(found.tallies.check)
    passed = zip(*(names[name].tolist() for name in ("kind", "element", "side")), strict=True)
    return float(found.tallies.weight[[own == limit for own in passed]].max(initial=found.diverged))


def by_day(steps: pd.DataFrame) -> pd.DataFrame:
    """From a table with `time` and COLUMNS."""
    scored = steps.reindex(columns=COLUMNS.split()).astype(float)
    return scored.groupby(pd.to_datetime(steps["time"], utc=True).dt.floor("D")).sum()


def risk_ratio(steps: pd.DataFrame) -> dict[str, float | None]:
    """By FIELDS; None while nothing has been promised.

    Violations are rare, and come together. So each day counts as one event of its size, and the interval is
    Fay and Feuer's for a sum of such. Its upper end allows for one more event: the largest so far, or else
    twice the violation that was to be expected.
    """
    days = by_day(steps)
    came_true, promised, violations = days.sum().tolist()
    if not promised > 0:
        return dict.fromkeys(FIELDS)
    variance, tail = float((days["risk_came_true"] ** 2).sum()), (1 - CONFIDENCE) / 2
    one_more = max(days["risk_came_true"].max(), 2 * promised / violations if violations else promised)
    low = _gamma_quantile(came_true, variance, tail) if came_true else 0.0
    high = _gamma_quantile(came_true + one_more, variance + one_more**2, 1 - tail)
    return dict(zip(FIELDS, (came_true / promised, low / promised, high / promised), strict=True))


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(variance / mean * gammaincinv(mean**2 / variance, level))
