"""A run against the one before it, and against the plan of the job that it follows."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from acgrid.errors import InputError
from ccscopf.commands.compare import Compared, compare
from ccscopf.comparing.comparison import Comparison
from ccscopf.rolling.result import load_roll
from ccscopf.service.core import Service
from ccscopf.service.store import Run

Against = Literal["previous", "plan"]


def run_against(service: Service, run: Run, against: Against) -> Run | None:
    """The plan is the newest of the followed job that covers the run's first step."""
    if against == "previous":
        return service.store.good_before(run)
    job, covers = service.config.jobs.get(run["job"]), run["figures"].get("covers")
    if job is None or not job.keys.follows or not covers:
        return None
    plans = (plan for plan in service.store.plans(job.keys.follows, covers[0]) if "covers" in plan["figures"])
    return next(
        (plan for plan in plans if plan["figures"]["covers"][0] <= covers[0] < plan["figures"]["covers"][1]),
        None,
    )


def in_words(earlier: Path, later: Path) -> dict[str, Any]:
    comparison = _compared(earlier, later)
    sections = [{"title": title, "lines": lines} for title, lines in comparison.sections]
    return {"headline": comparison.headline, "sections": sections}


def as_page(earlier: Path, later: Path) -> str:
    return _compared(earlier, later).page()


def _compared(earlier: Path, later: Path) -> Comparison:
    """It names the runs by their ids, and not by where they lie."""
    try:
        comparison = compare(*_comparable(earlier, later))
    except InputError as error:
        raise InputError(error.file, error.place, error.cause.replace(str(earlier), earlier.name)) from None
    return replace(comparison, names=(f"run {earlier.name}", f"run {later.name}"))


def _comparable(earlier: Path, later: Path) -> tuple[Compared, Compared]:
    """Where runs have no step in common, it is the last step of one and the first of the next."""
    if not all((folder / "roll.json").exists() for folder in (earlier, later)):
        return earlier, later
    before, after = load_roll(earlier), load_roll(later)
    if after.steps["time"].isin(before.steps["time"]).any():
        return before, after
    return before.step(len(before.steps) - 1), after.step(0)
