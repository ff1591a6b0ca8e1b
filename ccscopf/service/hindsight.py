"""What a run learns from the actual values: readings for the errors, and how its job's promises held."""

import hashlib
from typing import Any

import pandas as pd

from acgrid.faults import Faults
from ccscopf.results.result import load_result
from ccscopf.rolling import realised
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.timeline import Timeline
from ccscopf.service.store import Hindsight, Served
from scheduler.pool.worker import Pool

MOST_SCORED = 100  # steps in one run


def look_back(timeline: Timeline, served: list[Served], pool: Pool) -> Hindsight:
    """For a live window."""
    study, seen, steps = timeline.study, timeline.seen, range(timeline.steps)
    ahead = pd.DatetimeIndex([timeline.time(k) for k in steps])
    is_learning = seen is not None and study.keys.uncertainty.distribution == "adaptive"
    readings = (
        {time.timestamp(): own for time, own in seen.news(ahead).items()} if seen and is_learning else {}
    )
    if not study.uncertainty.is_stated:
        return Hindsight(readings)

    units, risks = hashlib.sha256(repr(study.list_units()).encode()).hexdigest(), {}
    bases = {
        time.timestamp(): {
            "step": k,
            "units": units,
            "forecast": list((timeline.forecast.at(time) or {}).items()),
        }
        for k, time in enumerate(ahead)
    }
    known = set(timeline.actual.times) if timeline.actual else set()
    unscored = [own for own in served if own.risk is None and _time(own.time) in known]
    for step in [own for own in unscored if own.basis["units"] == units][-MOST_SCORED:]:
        forecast = {(sort, k): value for (sort, k), value in step.basis["forecast"]}
        with Faults():  # its run may have been pruned, and no run fails for an earlier one
            result = load_result(Journal(step.folder).step_folder(step.basis["step"]))
            if real := timeline.as_it_was(_time(step.time), forecast):
                risks[step.time] = realised.realised_risk(study, result, real.step, pool)
    return Hindsight(readings, bases, risks)


def scored_steps(served: list[Served], new: Hindsight) -> pd.DataFrame:
    risks = {own.time: own.risk for own in served if own.risk} | new.risks
    return pd.DataFrame(list(risks.values())).assign(time=list(map(_time, risks)))


def risk_figures(steps: pd.DataFrame) -> dict[str, Any]:
    """Of a run, from the scored steps."""
    days = realised.by_day(steps)[["risk_came_true", "risk_promised"]]
    by_day = [
        [f"{day:%Y-%m-%d}", round(came_true, 3), round(promised, 3)]
        for day, came_true, promised in days.itertuples()
    ]
    return {f"realised_{name}": own for name, own in realised.risk_ratio(steps).items()} | {
        "realised_risk_by_day": by_day
    }


def _time(seconds: float) -> pd.Timestamp:
    return pd.Timestamp(seconds, unit="s", tz="UTC")
