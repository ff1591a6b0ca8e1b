"""`report`."""

import base64
import hashlib
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from acgrid.errors import InputError
from acgrid.formats.matpower import read_matpower
from ccscopf.reporting import charts, picture, profile, sections
from ccscopf.results.files import records, write_files
from ccscopf.results.result import load_result
from ccscopf.results.summary import details, verdict
from ccscopf.results.validation import load_validation
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import SEVERITY, load_roll

MOST_ROWS = 5000
_HERE = Path(__file__).parent


def report(folder: str | PathLike[str]) -> Path:
    """Write `report.html` for the result or the roll in a folder, and return its path."""
    folder = Path(folder)
    content = _roll(folder) if (folder / "roll.json").exists() else _result(folder)
    script = (_HERE / "sort.js").read_text("utf-8")
    environment = Environment(
        loader=FileSystemLoader(_HERE),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _cell, "rows": lambda table: records(table[:MOST_ROWS])}
    page = environment.get_template("page.html").render(
        content,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        plot=charts,
        canvas=picture,
        most_rows=MOST_ROWS,
    )
    write_files(folder, {"report.html": page.encode()})
    return folder / "report.html"


def _result(folder: Path) -> dict[str, Any]:
    result, solved = load_result(folder), folder / "solved.m"
    validation = load_validation(folder) if (folder / "validation.json").exists() else None
    tables = sections.tables(result)
    if validation:
        measured = validation.limits.assign(outage=validation.limits["outage"].fillna("intact"))
        tables["Measured risks"] = measured.sort_values(["risk_ratio", "probability"], ascending=False)
    return {
        "status": result.status,
        "verdict": verdict(result),
        "remarks": details(result),
        "validation": validation.summary() if validation else None,
        "costs": sections.costs(result),
        "over_time": [],
        "step": None,
        "network": picture.draw(read_matpower(solved), result)
        if solved.exists() and not result.is_of_feeder
        else None,
        "profiles": profile.profiles(result),
        "tables": {title: table for title, table in tables.items() if len(table)},
        "convergence": list(filter(None, sections.convergence(result))),
    }


def _roll(folder: Path) -> dict[str, Any]:
    roll = load_roll(folder)
    if roll.steps.empty:
        raise InputError(folder, "", "the roll has committed no step yet")
    steps = roll.steps.assign(time=roll.steps["time"].dt.strftime("%Y-%m-%d %H:%M"))
    worst = int(
        steps.assign(rank=steps["status"].map(SEVERITY.index)).sort_values(["rank", "objective"]).index[-1]
    )
    content, lines = _result(Journal(folder).step_folder(worst)), roll.summary().splitlines()
    return content | {
        "status": roll.status,
        "verdict": lines[0],
        "remarks": list(filter(None, lines[1:])),
        "over_time": list(filter(None, sections.over_time(roll))),
        "step": f"{steps['time'][worst]} UTC, {steps['status'][worst]}",
        "tables": content["tables"] | {"All steps": steps},
    }


def _cell(value: Any) -> str:
    if value is None or pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}" if abs(value) > 1e-7 else "0"
    return str(value)
