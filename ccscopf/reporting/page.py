"""`report`."""

import base64
import gzip
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from acgrid.errors import InputError
from ccscopf.reporting.grid_map import Mapmaker
from ccscopf.reporting.over_time import OverTime, StepFigures
from ccscopf.reporting.step import step_content
from ccscopf.reporting.web import content_policy, report_scripts, templates
from ccscopf.results.files import write_files
from ccscopf.results.result import Result, load_result
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import RollResult, load_roll
from ccscopf.rolling.summary import headline, replayed

# A roll's page holds its steps, the worst first, until they take this much room or are this many.
MOST_PACKED_BYTES, MOST_STEPS = 6_000_000, 200


@dataclass(frozen=True)
class Choice:
    """A step that the page offers."""

    label: str
    folder: str  # within the roll's
    packed: str | None  # its part of the page, gzipped and in base64; None if there was no room


def report(folder: str | PathLike[str]) -> Path:
    """Write `report.html` for the result or the roll in a folder, and return its path."""
    folder = Path(folder)
    write_files(folder, {"report.html": render(folder).encode()})
    return folder / "report.html"


def render(folder: Path) -> str:
    content = _of_roll(load_roll(folder)) if (folder / "roll.json").exists() else _of_result(folder)
    scripts, page = report_scripts(), templates().get_template("report.html")
    return page.render(content, scripts=scripts, policy=content_policy(scripts))


def _of_result(folder: Path) -> dict[str, Any]:
    result = load_result(folder)
    return {"about": result, "status": result.status, "roll": None, "step": _step(folder, result, Mapmaker())}


def _step(folder: Path, result: Result, mapmaker: Mapmaker) -> str:
    content = step_content(folder, result, mapmaker)
    return templates().get_template("step.html").render(content)


def _of_roll(roll: RollResult) -> dict[str, Any]:
    if roll.steps.empty:
        raise InputError(roll.folder, "", "the roll has committed no step yet")
    steps, journal, mapmaker = roll.steps, Journal(roll.folder), Mapmaker()
    worst, times = roll.worst_step, steps["time"].dt.strftime("%Y-%m-%d %H:%M")
    order = sorted(range(len(steps)), key=lambda k: (k != worst, steps["status"][k] == "secure"))
    choices, figures, room = dict[int, Choice](), dict[int, StepFigures](), MOST_PACKED_BYTES
    content: dict[str, Any] = {"status": roll.status}
    for k in order:
        folder, result, packed = journal.step_folder(k), roll.step(k), None
        if room > 0 and len(choices) < MOST_STEPS:
            part = _step(folder, result, mapmaker)
            packed = base64.b64encode(gzip.compress(part.encode(), 6, mtime=0)).decode()
            room -= len(packed)
            content = {"about": result, "step": part} | content
        choices[k] = Choice(f"{times[k]}, {result.status}", f"steps/{folder.name}", packed)
        figures[k] = StepFigures.of(result)

    over_time = OverTime(roll, [figures[k] for k in sorted(figures)])
    return content | {
        "roll": {
            "headline": headline(roll),
            "replayed": replayed(roll),
            "span": times.iloc[0] if len(steps) == 1 else f"{times.iloc[0]} to {times.iloc[-1]}",
            "charts": over_time.charts(),
            "steps": over_time.steps(),
            "choices": [choices[k] for k in sorted(choices)],
            "worst": worst,
        }
    }
