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
from ccscopf.rolling.scope import RollScope
from ccscopf.rolling.summary import headline, replayed

# A roll's page holds its steps, the worst first, until they take this much room or are this many.
MOST_PACKED_BYTES, MOST_STEPS = 6_000_000, 200


@dataclass(frozen=True)
class Choice:
    """A step that the page offers."""

    label: str
    folder: str  # within the roll's
    packed: str  # its part of the page, gzipped and in base64; "" if there was no room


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
    worst, times = roll.worst_step, roll.steps["time"].dt.strftime("%Y-%m-%d %H:%M").tolist()
    result, mapmaker = roll.step(worst), Mapmaker()
    shown = _step(Journal(roll.folder).step_folder(worst), result, mapmaker)
    choices, figures = _every_step(roll, times, shown, mapmaker)
    over_time, scope = OverTime(roll, figures), RollScope.of(roll)
    of_roll = {
        "headline": headline(roll, scope),
        "left_out": scope.left_out,
        "replayed": replayed(roll),
        "span": times[0] if len(times) == 1 else f"{times[0]} to {times[-1]}",
        "charts": over_time.charts(),
        "steps": over_time.steps(),
        "choices": choices,
        "worst": worst,
    }
    return {"about": result, "status": roll.status, "roll": of_roll, "step": shown}


def _every_step(
    roll: RollResult, times: list[str], worst_part: str, mapmaker: Mapmaker
) -> tuple[list[Choice], list[StepFigures]]:
    """In order of time. The room in the page goes to the worst first, then to those not secure."""
    journal, worst, statuses = Journal(roll.folder), roll.worst_step, roll.steps["status"].tolist()
    choices, figures, room = dict[int, Choice](), dict[int, StepFigures](), MOST_PACKED_BYTES
    for k in sorted(range(len(times)), key=lambda k: (k != worst, statuses[k] == "secure")):
        folder, result, packed = journal.step_folder(k), roll.step(k), ""
        if room > 0 and len(choices) < MOST_STEPS:
            part = worst_part if k == worst else _step(folder, result, mapmaker)
            packed = base64.b64encode(gzip.compress(part.encode(), 6, mtime=0)).decode()
            room -= len(packed)
        choices[k] = Choice(f"{times[k]}, {statuses[k]}", f"steps/{folder.name}", packed)
        figures[k] = StepFigures.of(result)
    return [choices[k] for k in sorted(choices)], [figures[k] for k in sorted(figures)]
