"""Runs and committed steps. Only the service's own process writes here, so no run is committed twice."""

import json
import shutil
import sqlite3
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ccscopf.results.files import sync_folder
from ccscopf.service.database import Database

Run = dict[str, Any]  # a row of the table of runs
_GOOD = "state = 'done' AND status != 'infeasible'"
# Runs are ordered by this counter, and never by a time, as clocks get corrected.
_ENDS_NOW = "ended = (SELECT coalesce(max(ended), 0) + 1 FROM runs)"
SCORED_DAYS, LEARNT_DAYS = 28, 400  # for which served steps and readings are kept


class QueueFullError(Exception):
    pass


@dataclass(frozen=True)
class Committed:
    """What a step leaves for the next."""

    time: float
    carry: dict[str, Any]


@dataclass(frozen=True)
class Served:
    """A step that was served. Times are in seconds."""

    time: float
    folder: Path  # of its run
    basis: dict[str, Any]  # what it was decided on: its place in that run, its forecast and its units
    risk: dict[str, float] | None  # once it is scored


@dataclass(frozen=True)
class Hindsight:
    """What a run adds to its job's, by time."""

    readings: dict[float, Any] = field(default_factory=dict)
    bases: dict[float, dict[str, Any]] = field(default_factory=dict)
    risks: dict[float, dict[str, float]] = field(default_factory=dict)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self._database = folder, Database(folder)
        self._runs, self._scratch = folder / "runs", folder / "scratch"
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._runs.mkdir(exist_ok=True)
        # What was running when the service stopped runs again, and that costs it no attempt.
        self._change("UPDATE runs SET state = 'queued', attempts = attempts - 1 WHERE state = 'running'")
        done = {row["id"] for row in self._database.read("SELECT id FROM runs WHERE state = 'done'")}
        for orphan in (path for path in self._runs.iterdir() if path.name not in done):
            shutil.rmtree(orphan, ignore_errors=True)

    def close(self) -> None:
        self._database.close()

    def run_folder(self, run: Run) -> Path:
        return self._runs / run["id"]

    def get(self, run_id: str) -> Run | None:
        return self._one("id = ?", run_id)

    def page(self, job: str | None, state: str | None, before: int | None, limit: int) -> list[Run]:
        """Newest first."""
        where = "(?1 IS NULL OR job = ?1) AND (?2 IS NULL OR state = ?2) AND (?3 IS NULL OR number < ?3)"
        return self._many(f"{where} ORDER BY number DESC LIMIT ?4", job, state, before, limit)

    def queued(self, job: str | None = None) -> list[Run]:
        """Scheduled runs first, then in order of arrival."""
        return self._many(
            "state = 'queued' AND (?1 IS NULL OR job = ?1) ORDER BY scheduled_for IS NULL, number", job
        )

    def last_good(self, job: str) -> Run | None:
        return self._one(f"job = ? AND {_GOOD} ORDER BY ended DESC LIMIT 1", job)

    def last_done(self, job: str) -> Run | None:
        return self._one("job = ? AND state = 'done' ORDER BY ended DESC LIMIT 1", job)

    def last_ended(self, job: str) -> Run | None:
        """With a result or a failure; a cancelled run says nothing of the job."""
        return self._one("job = ? AND state IN ('done', 'failed') ORDER BY ended DESC LIMIT 1", job)

    def done_lately(self, job: str, limit: int) -> list[Run]:
        """Newest first."""
        return self._many("job = ? AND state = 'done' ORDER BY ended DESC LIMIT ?", job, limit)

    def is_of_another_clock(self, run: Run) -> bool:
        return run["ended"] <= (self.fact("last run of another clock") or 0)

    def good_before(self, good: Run) -> Run | None:
        where = f"job = ? AND {_GOOD} AND ended < ? ORDER BY ended DESC LIMIT 1"
        return self._one(where, good["job"], good["ended"])

    def failed_after(self, good: Run) -> bool:
        where = "job = ? AND ended > ? AND (state = 'failed' OR status = 'infeasible') LIMIT 1"
        return self._one(where, good["job"], good["ended"]) is not None

    def plans(self, job: str, now: float) -> list[Run]:
        """Its last good run, and earlier ones that still cover some time that no later one does."""
        ahead = f"job = ? AND {_GOOD} AND json_extract(figures, '$.covers[1]') > ? ORDER BY ended DESC"
        plans = [run for run in [self.last_good(job)] if run]
        for run in self._many(ahead, job, now):
            covered_from = plans[-1]["figures"].get("covers", [now])[0]
            if max(run["figures"]["covers"][0], now) < covered_from:
                plans.append(run)
        return plans

    def room(self) -> int:
        """For results, in bytes."""
        return self._database.room()

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the state's disk. One that a kill leaves goes at the next start."""
        (folder := self._scratch / uuid.uuid4().hex).mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def steps(self, job: str) -> list[Committed]:
        rows = self._database.read("SELECT time, carry FROM steps WHERE job = ? ORDER BY time", job)
        return [Committed(row["time"], json.loads(row["carry"])) for row in rows]

    def readings(self, job: str) -> dict[float, Any]:
        rows = self._database.read("SELECT time, mw FROM readings WHERE job = ?", job)
        return {row["time"]: json.loads(row["mw"]) for row in rows}

    def served(self, job: str) -> list[Served]:
        return [
            Served(
                row["time"],
                self._runs / row["run"],
                json.loads(row["basis"]),
                json.loads(row["risk"] or "null"),
            )
            for row in self._database.read("SELECT * FROM served WHERE job = ? ORDER BY time", job)
        ]

    def fact(self, name: str) -> Any:
        rows = self._database.read("SELECT value FROM facts WHERE name = ?", name)
        return json.loads(rows[0]["value"]) if rows else None

    def set_fact(self, name: str, value: Any) -> None:
        self._database.write(lambda connection: _set_fact(connection, name, value))

    def change_clock(self, clock: list[float], now: float) -> None:
        """What was learnt before the new clock's `now` still holds."""

        def change(connection: sqlite3.Connection) -> None:
            connection.execute("DELETE FROM facts WHERE name LIKE 'fired:%' OR name LIKE 'measured:%'")
            connection.execute("DELETE FROM steps")
            for table in ("readings", "served"):
                connection.execute(f"DELETE FROM {table} WHERE time >= ?", (now,))
            if connection.execute("SELECT 1 FROM facts WHERE name = 'clock'").fetchone():
                last = connection.execute("SELECT max(ended) FROM runs WHERE state = 'done'").fetchone()[0]
                _set_fact(connection, "last run of another clock", last)
            _set_fact(connection, "clock", clock)

        self._database.write(change)

    def submit(self, job: str, key: str | None, max_queue: int) -> Run:
        """A known key gives the run that it was first used for."""

        def change(connection: sqlite3.Connection) -> str:
            if known := connection.execute(
                "SELECT id FROM runs WHERE idempotency_key = ?", (key,)
            ).fetchone():
                return known["id"]
            waiting = "SELECT count(*) FROM runs WHERE state = 'queued' AND job = ?"
            if connection.execute(waiting, (job,)).fetchone()[0] >= max_queue:
                raise QueueFullError
            return _insert(connection, job, None, key)

        return self._many("id = ?", self._database.write(change))[0]

    def fire(self, job: str, firing: float) -> tuple[str, int]:
        """The new run, and how many that still waited from earlier firings it replaces."""

        def change(connection: sqlite3.Connection) -> tuple[str, int]:
            replaced = connection.execute(
                f"UPDATE runs SET state = 'cancelled', finished = ?, {_ENDS_NOW},"
                " error = 'a later firing replaced it'"
                " WHERE job = ? AND state = 'queued' AND scheduled_for IS NOT NULL",
                (time.time(), job),
            ).rowcount
            _set_fact(connection, f"fired:{job}", firing)
            return _insert(connection, job, firing, None), replaced

        return self._database.write(change)

    def add_failure(self, job: str, error: str) -> None:
        """A run that could not even start."""
        run_id = self._database.write(lambda connection: _insert(connection, job, None, None))
        self.end({"id": run_id}, "failed", error)

    def begin(self, run: Run) -> bool:
        return self._move(
            run, "queued", "state = 'running', attempts = attempts + 1, started = ?", time.time()
        )

    def requeue(self, run: Run, error: str | None) -> bool:
        """With no error, the attempt does not count."""
        return self._move(
            run, "running", "state = 'queued', error = ?, attempts = attempts - ?", error, error is None
        )

    def end(self, run: Run, state: str, error: str | None) -> bool:
        """As failed or cancelled, unless it has ended already."""
        query = f"UPDATE runs SET state = ?, error = ?, finished = ?, {_ENDS_NOW}"
        query += " WHERE id = ? AND finished IS NULL"
        return self._change(query, state, error, time.time(), run["id"])

    def commit(
        self,
        run: Run,
        written: Path,
        status: str,
        figures: dict[str, Any],
        steps: list[Committed],
        learnt: Hindsight | None = None,
    ) -> bool:
        """The files move into place first; they count only once the run is marked done."""

        def change(connection: sqlite3.Connection) -> bool:
            query = (
                "UPDATE runs SET state = 'done', error = NULL, status = ?, figures = ?, finished = ?,"
                f" {_ENDS_NOW} WHERE id = ? AND state = 'running'"
            )
            if not connection.execute(query, (status, json.dumps(figures), time.time(), run["id"])).rowcount:
                return False
            if steps:  # of the earlier ones, only the last is still needed
                last = "SELECT max(time) FROM steps WHERE job = ?1 AND time < ?2"
                query = f"DELETE FROM steps WHERE job = ?1 AND (time >= ?2 OR time < ({last}))"
                connection.execute(query, (run["job"], steps[0].time))
                rows = [(run["job"], step.time, json.dumps(step.carry)) for step in steps]
                connection.executemany("INSERT INTO steps VALUES (?, ?, ?)", rows)
            if learnt:
                _add_hindsight(connection, run, learnt)
            return True

        folder, committed = self.run_folder(run), False
        written.rename(folder)
        try:
            sync_folder(self._runs)
            committed = self._database.write(change)
        finally:
            if not committed:
                shutil.rmtree(folder, ignore_errors=True)
        return committed

    def prune(self, job: str, keep_runs: int, keep_days: float, now: float) -> None:
        """A job's last result, a failure after it, and its plans always stay. `now` is the clock's."""
        kept = {
            run["id"] for run in (*self.plans(job, now), self.last_done(job), self.last_ended(job)) if run
        }
        ended = "job = ?1 AND finished IS NOT NULL"
        newest = f"SELECT number FROM runs WHERE {ended} ORDER BY number DESC LIMIT 1 OFFSET ?3"
        for run in self._many(
            f"{ended} AND (finished < ?2 OR number <= ({newest}))",
            job,
            time.time() - 86400 * keep_days,
            keep_runs,
        ):
            if run["id"] not in kept:
                self._change("DELETE FROM runs WHERE id = ?", run["id"])
                shutil.rmtree(self.run_folder(run), ignore_errors=True)
        self._database.keep_reserve()

    def _move(self, run: Run, state: str, assignments: str, *values: Any) -> bool:
        return self._change(
            f"UPDATE runs SET {assignments} WHERE id = ? AND state = ?", *values, run["id"], state
        )

    def _change(self, query: str, *values: Any) -> bool:
        return self._database.write(lambda connection: connection.execute(query, values).rowcount > 0)

    def _many(self, where: str, *values: Any) -> list[Run]:
        rows = self._database.read(f"SELECT * FROM runs WHERE {where}", *values)
        return [dict(row) | {"figures": json.loads(row["figures"] or "{}")} for row in rows]

    def _one(self, where: str, *values: Any) -> Run | None:
        return next(iter(self._many(where, *values)), None)


def _insert(connection: sqlite3.Connection, job: str, firing: float | None, key: str | None) -> str:
    run_id = uuid.uuid4().hex
    query = "INSERT INTO runs (id, job, state, scheduled_for, idempotency_key, submitted)"
    query += " VALUES (?, ?, 'queued', ?, ?, ?)"
    connection.execute(query, (run_id, job, firing, key, time.time()))
    return run_id


def _add_hindsight(connection: sqlite3.Connection, run: Run, learnt: Hindsight) -> None:
    def rows(by_time: dict[float, Any], *more: str) -> list[tuple]:
        return [(run["job"], time, json.dumps(own), *more) for time, own in by_time.items()]

    connection.executemany("INSERT OR REPLACE INTO readings VALUES (?, ?, ?)", rows(learnt.readings))
    connection.executemany(
        "INSERT OR REPLACE INTO served VALUES (?1, ?2, ?4, ?3, NULL)", rows(learnt.bases, run["id"])
    )
    connection.executemany(
        "UPDATE served SET risk = ?3, basis = '{}' WHERE job = ?1 AND time = ?2", rows(learnt.risks)
    )
    for table, days in (("readings", LEARNT_DAYS), ("served", SCORED_DAYS)):
        newest = f"SELECT max(time) FROM {table} WHERE job = ?1"
        connection.execute(
            f"DELETE FROM {table} WHERE job = ?1 AND time <= ({newest}) - ?2", (run["job"], 86400 * days)
        )


def _set_fact(connection: sqlite3.Connection, name: str, value: Any) -> None:
    connection.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (name, json.dumps(value)))
