"""The operator's page, and the overview that it polls. The page itself holds no data."""

from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any, get_args

from ccscopf.reporting.web import FOLDER, comparison_script, content_policy, joined, report_scripts, templates
from ccscopf.service.alarms import Condition, alarms
from ccscopf.service.config import Job
from ccscopf.service.core import Service
from ccscopf.service.uploads import STUDY_KEYS, Kind
from ccscopf.study.loading import named_inputs
from ccscopf.version import __version__

_FOLDER = Path(__file__).parent / "templates"
_OF_REPORTS = ("charts.js", "scenes.js", "map.js")
_SCRIPTS = (
    "elements",
    "times",
    "client",
    "jobs",
    "situation",
    "day",
    "trust",
    "dispatch",
    "comparisons",
    "history",
    "uploads",
    "console",
)


@cache
def console_page(needs_token: bool) -> tuple[str, dict[str, str]]:
    """And its headers. A report that it fetches with the token inherits its policy, which so allows those
    scripts too.
    """
    script = joined(*(FOLDER / name for name in _OF_REPORTS), *(_FOLDER / f"{name}.js" for name in _SCRIPTS))
    plotly, of_report = report_scripts()
    policy = content_policy([script, plotly, of_report, comparison_script()])
    policy += "; connect-src 'self'; form-action 'none'; frame-ancestors 'none'"
    page = templates(_FOLDER).get_template("console.html")
    text = page.render(scripts=[plotly, script], needs_token=needs_token, version=__version__)
    return text, {"Content-Security-Policy": policy, "Cache-Control": "no-cache"}


def job_view(job: Job, now: datetime) -> dict[str, Any]:
    stated = job.keys.model_dump(include={"name", "command", "cron", "timezone", "follows"})
    next_run = job.schedule.after(now) if job.schedule else None
    return stated | {"window": job.window, "clock": now, "next_run": next_run}


def overview(service: Service) -> dict[str, Any]:
    now, conditions = service.clock.now(), list(map(service.condition, service.config.jobs.values()))
    return {
        "clock": now,
        "clock_speed": service.clock.speed,
        "is_replay": service.config.clock is not None,
        "alarms": list(map(asdict, alarms(service.trouble(), conditions))),
        "jobs": [job_view(own.job, now) | _condition_view(service, own) for own in conditions],
    }


def _condition_view(service: Service, condition: Condition) -> dict[str, Any]:
    job = condition.job
    kinds = get_args(Kind) if job.keys.command == "roll" else ("case",)
    own_files, uploads = named_inputs(job.study), service.uploads[job.name]
    files = {kind: uploads.describe(kind, own_files.get(STUDY_KEYS[kind])) for kind in kinds}
    running = next((run["id"] for run in service.store.page(job.name, "running", None, 1)), None)
    return {
        "dispatch": _dispatch_view(service, condition),
        "latest": _latest_view(service, condition),
        "risk": _risk_view(condition),
        "running": running,
        "progress": service.progress(job) if running else None,
        "queued": condition.queued,
        "uploads": {kind: file and file["uploaded"] for kind, file in files.items()},
        "uploaded_files": {kind: file for kind, file in files.items() if file},
    }


def _risk_view(condition: Condition) -> dict[str, Any] | None:
    figures = condition.fresh.good["figures"] if condition.fresh.good else {}
    if figures.get("realised_risk_ratio") is None:
        return None
    names = {"ratio": "ratio", "low": "ratio_low", "high": "ratio_high", "days": "by_day"}
    return {name: figures[f"realised_risk_{own}"] for name, own in names.items()}


def _latest_view(service: Service, condition: Condition) -> dict[str, Any] | None:
    """The last run with a result, which may be infeasible, and the cause of any failure since."""
    if condition.last is None:
        return None
    done = service.store.last_done(condition.job.name)
    return {"run": done and done["id"], "status": done and done["status"], "failure": condition.last["error"]}


def _dispatch_view(service: Service, condition: Condition) -> dict[str, Any] | None:
    if (good := condition.fresh.good) is None:
        return None
    previous, covers = service.store.good_before(good), good["figures"].get("covers")
    return condition.fresh.view() | {
        "run": good["id"],
        "status": good["status"],
        "previous_run": previous["id"] if previous else None,
        "covers": covers and [datetime.fromtimestamp(time, UTC) for time in covers],
    }
