"""The versions of the state's schema. Each entry takes it from its own index to the next."""

import json
import sqlite3
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

_TABLES = """
CREATE TABLE runs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    job TEXT NOT NULL,
    state TEXT NOT NULL,
    scheduled_for REAL,
    idempotency_key TEXT UNIQUE,
    submitted REAL NOT NULL,
    started REAL,
    finished REAL,
    attempts INTEGER NOT NULL DEFAULT 0,
    status TEXT,
    error TEXT,
    figures TEXT
);
CREATE INDEX runs_by_job ON runs (job, number);
CREATE INDEX runs_by_state ON runs (state, number);
CREATE TABLE steps (job TEXT NOT NULL, time REAL NOT NULL, carry TEXT NOT NULL, PRIMARY KEY (job, time));
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL)
"""


def _create(connection: sqlite3.Connection, folder: Path) -> None:
    for statement in _TABLES.split(";"):
        connection.execute(statement)


def _identify_units(connection: sqlite3.Connection, folder: Path) -> None:
    """Version 1 knew a step's units by row alone, kept steps that were never served, and did not note which
    times a dispatch covers. The runs' own files have all of that.
    """
    connection.execute("CREATE INDEX runs_by_end ON runs (job, finished)")
    for (job,) in connection.execute("SELECT DISTINCT job FROM runs").fetchall():
        query = "SELECT * FROM runs WHERE job = ? AND state = 'done' ORDER BY finished DESC"
        runs = connection.execute(query, (job,)).fetchall()
        good = next((run for run in runs if run["status"] != "infeasible"), None)
        served = _steps_of(folder / "runs" / good["id"]) if good else {}
        if good and served:
            seconds = 60 * _read(folder / "runs" / good["id"] / "roll.json").get("step_minutes", 0)
            figures = json.loads(good["figures"]) | {"covers": [min(served), max(served) + seconds]}
            connection.execute("UPDATE runs SET figures = ? WHERE id = ?", (json.dumps(figures), good["id"]))
        _rewrite_steps(connection, job, served, is_last_good=not runs or runs[0] is good)


def _rewrite_steps(
    connection: sqlite3.Connection, job: str, served: dict[float, Any], is_last_good: bool
) -> None:
    stored = connection.execute("SELECT time, carry FROM steps WHERE job = ?", (job,))
    carries = {time: json.loads(carry) for time, carry in stored}
    if carries and not is_last_good:
        before = {time: carry for time, carry in carries.items() if served and time < min(served)}
        carries = before | {time: _carry(step) for time, step in served.items()}
    units = {unit["row"]: unit for step in served.values() for unit in step["generators"]}
    listed = [[row, unit["name"] or "", [unit["bus"]], ""] for row, unit in sorted(units.items())]
    connection.execute("DELETE FROM steps WHERE job = ?", (job,))
    rows = [(job, time, json.dumps(carry | {"units": listed})) for time, carry in carries.items()]
    connection.executemany("INSERT INTO steps VALUES (?, ?, ?)", rows)


def _carry(step: dict[str, Any]) -> dict[str, Any]:
    return {
        "p_mw": [[unit["row"], unit["p_mw"]] for unit in step["generators"]],
        "energy_mwh": {own["name"]: own["energy_mwh"] for own in step["storage"]},
        "flexible_mwh": {own["name"]: own["energy_mwh"] for own in step.get("flexible", ())},
    }


def _steps_of(run: Path) -> dict[float, Any]:
    steps = _read(run / "dispatch.json").get("steps", ())
    return {datetime.fromisoformat(step["time"]).timestamp(): step for step in steps if step["time"]}


def _read(path: Path) -> dict[str, Any]:
    """A run whose files were removed by hand must not keep the service from starting."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def _count_ends(connection: sqlite3.Connection, folder: Path) -> None:
    """Version 2 ordered runs by the time at which they ended, which a corrected clock upsets."""
    connection.execute("ALTER TABLE runs ADD COLUMN ended INTEGER")
    in_order = connection.execute("SELECT id FROM runs WHERE finished IS NOT NULL ORDER BY finished, number")
    places = [(place, run["id"]) for place, run in enumerate(in_order.fetchall(), 1)]
    connection.executemany("UPDATE runs SET ended = ? WHERE id = ?", places)
    connection.execute("DROP INDEX runs_by_end")
    connection.execute("CREATE INDEX runs_by_end ON runs (job, ended)")
    connection.execute("CREATE INDEX all_runs_by_end ON runs (ended)")


def _add_hindsight(connection: sqlite3.Connection, folder: Path) -> None:
    key = "job TEXT NOT NULL, time REAL NOT NULL"
    connection.execute(f"CREATE TABLE readings ({key}, mw TEXT NOT NULL, PRIMARY KEY (job, time))")
    columns = "run TEXT NOT NULL, basis TEXT NOT NULL, risk TEXT"
    connection.execute(f"CREATE TABLE served ({key}, {columns}, PRIMARY KEY (job, time))")


# Entries are only ever added.
MIGRATIONS: list[Callable[[sqlite3.Connection, Path], None]] = [
    _create,
    _identify_units,
    _count_ends,
    _add_hindsight,
]
