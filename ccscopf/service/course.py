"""How a job's day has gone: each step as its latest run had it."""

import json
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from ccscopf.service.store import Store

SPAN = timedelta(days=1)
MOST_RUNS, MOST_STEPS = 300, 600

Point = dict[str, Any]


def course(store: Store, job: str, now: datetime) -> list[Point]:
    """In order of time. A run with no times stands at the time at which it began."""
    points: dict[datetime, Point] = {}
    for run in store.done_lately(job, MOST_RUNS):
        began = datetime.fromtimestamp(run["figures"].get("clock", run["finished"]), UTC)
        steps = [point | {"time": point["time"] or began} for point in _points(store.run_folder(run))]
        if not steps:
            continue
        if not points:
            since, until = min(now, steps[0]["time"]) - SPAN, max(now, steps[-1]["time"])
        elif steps[-1]["time"] < since:
            break
        for step in steps:
            if since <= step["time"] <= until:
                points.setdefault(step["time"], step | {"run": run["id"]})
    return [points[time] for time in sorted(points)][-MOST_STEPS:]


@lru_cache(maxsize=10 * MOST_RUNS)
def _points(folder: Path) -> tuple[Point, ...]:
    try:
        return tuple(map(_point, json.loads((folder / "dispatch.json").read_bytes())["steps"][-MOST_STEPS:]))
    except FileNotFoundError:  # it has just been pruned
        return ()


def _point(step: dict[str, Any]) -> Point:
    point = {
        "time": step["time"] and datetime.fromisoformat(step["time"]),
        "status": step["status"],
        "cost": step["cost"],
        "reserve_up_mw": None,
        "headroom_mw": None,
        "running": {unit["label"]: unit["needed_for"] for unit in step.get("commitment", ()) if unit["on"]},
    }
    if step["status"] == "infeasible" or not (units := step["generators"]):
        return point
    balancers = [*units, *step.get("flexible", ())]
    point["reserve_up_mw"] = sum(balancer.get("reserve_up_mw") or 0.0 for balancer in balancers)
    if all(unit.get("p_max_mw") is not None for unit in units):
        point["headroom_mw"] = sum(unit["p_max_mw"] - unit["p_mw"] for unit in units)
    return point
