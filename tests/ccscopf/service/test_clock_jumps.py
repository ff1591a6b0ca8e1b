"""The machine's clock jumps under a running service."""

import json
import logging
import sqlite3
import time

import pytest

from ccscopf.service.config import load_config
from ccscopf.service.console import overview
from ccscopf.service.core import Service
from ccscopf.service.migrations import MIGRATIONS
from ccscopf.service.store import Store
from tests.support.server import job, until

DAY = 86400.0


@pytest.fixture
def set_clock(monkeypatch):
    """To so many seconds from one in the afternoon, from where it runs on."""
    real, offset = time.time, [0.0]

    def set_to(seconds):
        offset[0] = 20_000 * DAY + 13 * 3600 + seconds - real()

    set_to(0)
    monkeypatch.setattr(time, "time", lambda: real() + offset[0])
    return set_to


def service_on(folder, config):
    (folder / "service.toml").write_text(config)
    return Service(load_config(folder / "service.toml", is_restart=True), folder / "state", None)


def finish(store, job, folder, run=None, **figures):
    store.begin(run := run or store.submit(job, None, 9))
    (folder / "result").mkdir()
    store.commit(run, folder / "result", "secure", figures, [])
    return run["id"]


@pytest.mark.slow
def test_a_job_fires_after_jumps_both_ways_and_serves_its_newest_run(tiny, tmp_path, set_clock, caplog):
    service = service_on(tmp_path, job("noon", tiny, "screen", cron="0 12 * * *"))
    noon, store = service.config.jobs["noon"], service.store
    caplog.set_level(logging.INFO, "ccscopf")

    def served_after(seconds, runs):
        set_clock(seconds)
        newest = until(lambda: (done := store.page("noon", "done", None, 9))[runs - 1 :] and done)[0]
        fresh = service.freshness(noon)
        assert (fresh.good["id"], fresh.stale_because) == (newest["id"], None) and 0 <= fresh.age_seconds < 60
        return newest["scheduled_for"]

    service.start()
    try:
        today = until(lambda: store.fact("fired:noon"))
        assert served_after(DAY, 1) == today + DAY
        assert served_after(0, 2) == today and "schedule armed again" in caplog.text
        assert served_after(DAY, 3) == today + DAY
        set_clock(DAY - 3600 - 10)  # only just before the firing, which is not repeated
        assert service.freshness(noon).stale_because and len(store.page("noon", None, None, 9)) == 3
    finally:
        service.stop()


def test_a_dispatch_from_the_clocks_future_is_stale_and_overdue(tiny, tmp_path, set_clock):
    service = service_on(tmp_path, job("hourly", tiny, cron="0 * * * *", deadline_seconds=60))
    set_clock(DAY)
    finish(service.store, "hourly", tmp_path, clock=time.time(), covers=[time.time(), time.time() + 3600])
    assert overview(service)["jobs"][0]["dispatch"]["stale"] is False
    set_clock(600)
    dispatch = overview(service)["jobs"][0]["dispatch"]
    assert "future of the clock" in dispatch["stale_because"] and dispatch["age_seconds"] == 0
    newer = finish(service.store, "hourly", tmp_path, clock=time.time())
    assert overview(service)["jobs"][0]["dispatch"].items() >= {"run": newer, "stale": False}.items()
    service.stop()


def test_a_replays_dispatch_is_stale_on_the_real_clock(tiny, tmp_path):
    replay = service_on(tmp_path, "[clock]\nstart = 2020-01-01T00:00:00Z\n" + job("tiny", tiny))
    finish(replay.store, "tiny", tmp_path, clock=replay.clock.now().timestamp())
    assert replay.freshness(replay.config.jobs["tiny"]).stale_because is None
    replay.stop()
    real = service_on(tmp_path, job("tiny", tiny))
    assert real.freshness(real.config.jobs["tiny"]).stale_because == "it was made under another clock"
    finish(real.store, "tiny", tmp_path, clock=time.time())
    assert real.freshness(real.config.jobs["tiny"]).stale_because is None
    real.stop()


def test_cancelled_runs_do_not_push_a_failure_out(tiny, tmp_path):
    service = service_on(tmp_path, job("tiny", tiny))
    finish(service.store, "tiny", tmp_path)
    for state in ("failed", *["cancelled"] * 4):
        service.store.end(service.store.submit("tiny", None, 9), state, "a cause")
        service.store.prune("tiny", 3, 30, time.time())
    shown = overview(service)
    assert [alarm["kind"] for alarm in shown["alarms"]] == ["run failed"] and shown["jobs"][0]["dispatch"][
        "stale"
    ]
    service.stop()


def test_the_runs_of_schema_2_keep_their_order(tmp_path):
    with sqlite3.connect(tmp_path / "state.sqlite") as database:
        for migration in MIGRATIONS[:2]:
            migration(database, tmp_path)
        database.execute("PRAGMA user_version = 2")
        query = "INSERT INTO runs (id, job, state, status, submitted, finished, figures)"
        query += " VALUES (?, 'a', ?, ?, 0, ?, ?)"
        runs = [
            ("late", "done", "secure", 9),
            ("early", "done", "secure", 5),
            ("waits", "queued", None, None),
        ]
        database.executemany(query, [(*run, json.dumps({})) for run in runs])
    store = Store(tmp_path)
    assert store.good_before(store.last_good("a"))["id"] == "early"
    finish(store, "a", tmp_path, store.get("waits"))
    assert [run["id"] for run in store.done_lately("a", 9)] == ["waits", "late", "early"]
    store.close()
