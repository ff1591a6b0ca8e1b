import contextlib
import os
import shutil
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ccscopf
from scheduler.pool.ray_session import private_folder
from tests.ccscopf.test_roll import RAMPS, rolling
from tests.support.server import Server, descendants, job, running, until

pytestmark = pytest.mark.slow


def test_every_accepted_run_completes_once_after_a_restart(tiny, tmp_path):
    slow = ccscopf.example("ieee118", tmp_path / "slow")
    config = job("tiny", tiny) + job("killed", slow) + job("stopped", slow)  # so that each starts cold
    with Server(tmp_path, config, "--workers", "1") as server:
        runs = []
        for slow_job, how in [("killed", signal.SIGKILL), ("stopped", signal.SIGTERM)]:
            server.workers(1)
            earlier = len(server.events("run done"))
            runs += [server.submit(name) for name in [slow_job] * 2 + ["tiny"] * 8]
            until(lambda earlier=earlier: server.events("run done")[earlier:])
            assert server.stop(how) == (0 if how == signal.SIGTERM else -how)
            assert len(server.events("run done")) < len(runs)
            server.start()
            assert [server.finish(run)["state"] for run in runs] == ["done"] * len(runs)
            assert {run["attempts"] for run in server.get("/v1/runs")} == {1}
            assert max(Counter(event["run"] for event in server.events("run done")).values()) == 1
            assert {path.name for path in (server.state / "runs").iterdir()} == set(runs)
    assert all(line.startswith("{") for line in server.log.read_text().splitlines())


def test_dead_and_frozen_actors_and_a_lost_ray_change_no_result(tmp_path):
    study = ccscopf.example("ieee118", tmp_path)
    config = "[service]\nworker_patience_seconds = 4\n" + "".join(job(name, study) for name in "abcd")
    with Server(tmp_path, config, "--workers", "2") as server:

        def result(run):
            fields = server.get(f"/v1/runs/{server.finish(run)['id']}/result")
            return pytest.approx(fields["objective"], rel=1e-6), fields["outages"]

        server.workers(2)
        expected = result(server.submit("a"))
        for restarts, (name, how) in enumerate([("b", signal.SIGKILL), ("c", signal.SIGSTOP)], 1):
            # Frozen first, so that the blow lands while it holds a shard of a screen.
            os.kill(pid := server.workers(2)[0]["pid"], signal.SIGSTOP)
            server.solver(run := server.submit(name))
            calls = sum(server.get("/v1/workers")["calls_by_node"].values())
            until(lambda calls=calls: sum(server.get("/v1/workers")["calls_by_node"].values()) > calls)
            if how == signal.SIGKILL:
                os.kill(pid, how)
            assert result(run) == expected
            assert server.finish(run)["figures"]["calls"]["local"] == 0
            until(lambda restarts=restarts: server.metric("worker_restarts_total") == restarts)

        for pid in descendants(server.process.pid):
            if "gcs_server" in Path(f"/proc/{pid}/comm").read_text():
                os.kill(pid, signal.SIGKILL)
        until(lambda: server.http.get("/readyz").status_code == 503)
        assert "Ray" in server.http.get("/readyz").json()["reason"]
        assert result(server.submit("d")) == expected
        until(
            lambda: (
                server.metric("ray_reconnects_total") == 1 and server.http.get("/readyz").status_code == 200
            )
        )
        assert server.run("a")["figures"]["calls"]["ray"] > 0


def test_scheduled_runs_follow_the_clock_and_continue_across_a_restart(tiny, tmp_path):
    hours = np.arange(24 * 20)
    series = {"load": 300 + 35 * np.sin(hours), "wind": 50 + 25 * np.cos(hours / 2)}
    study = rolling(tiny, start="2021-03-27T00:00:00Z", actual=series["wind"] + 3, **series)
    clock = "[clock]\nstart = 2021-03-27T09:00:00Z\nspeed = 1800\n"
    daily = job(
        "daily",
        study,
        "roll",
        cron="0 12 27 3 *",
        timezone="Europe/Berlin",
        window="day",
        deadline_seconds=60,
    )
    with Server(
        tmp_path, clock + job("hourly", study, "roll", cron="0 * * * *", deadline_seconds=30) + daily
    ) as server:

        def done(name):
            return server.get(f"/v1/runs?job={name}&state=done")[::-1]

        until(lambda: len(done("hourly")) >= 4 and done("daily"))
        server.stop(signal.SIGKILL)
        before = len(server.events("run done"))
        server.start()
        until(lambda: len(server.events("run done")) >= before + 3)
        runs = done("hourly")
        steps = [server.get(f"/v1/runs/{run['id']}/result")["steps"][0] for run in runs]
        plan = [step["time"] for step in server.get("/v1/jobs/daily/dispatch")["steps"]]
    assert (plan[0], plan[-1], len(plan)) == ("2021-03-27T23:00:00Z", "2021-03-28T21:00:00Z", 23)
    assert all(run["figures"]["warm"] for run in runs[1:])
    assert all(step["time"] >= run["scheduled_for"] for run, step in zip(runs, steps, strict=True))
    by_time = list({step["time"]: step for step in steps}.values())  # a step decided again replaces the first
    energy, ramps = 15, 60 * np.array(list(RAMPS.values()))
    for earlier, step in zip([None, *by_time], by_time, strict=False):
        p = step["storage"][0]["p_mw"]
        assert step["storage"][0]["energy_mwh"] == pytest.approx(
            energy - (p / 0.9 if p > 0 else p * 0.95), abs=0.01
        )
        energy = step["storage"][0]["energy_mwh"]
        if earlier:
            moved = np.subtract(*([unit["p_mw"] for unit in each["generators"]] for each in (step, earlier)))
            gap = (pd.Timestamp(step["time"]) - pd.Timestamp(earlier["time"])) / pd.Timedelta(hours=1)
            assert (np.abs(moved) <= gap * ramps + 1e-4).all()


def test_a_flexible_loads_energy_carries_on_from_run_to_run(tmp_path):
    study = ccscopf.example("flexible", tmp_path / "winter")
    outages = "\n[contingencies]\nbranches = [2]\ngenerators = 'none'\n"
    study.write_text(study.read_text().replace("lookahead = 24", "lookahead = 3") + outages)
    clock = "[clock]\nstart = 2026-01-15T00:30:00Z\nspeed = 600\n"
    with Server(
        tmp_path, clock + job("hourly", study, "roll", cron="0 * * * *", deadline_seconds=60)
    ) as server:
        until(lambda: len(server.get("/v1/runs?job=hourly&state=done")) >= 3)
        runs = server.get("/v1/runs?job=hourly&state=done")[::-1]
        steps = [server.get(f"/v1/runs/{run['id']}/result")["steps"][0] for run in runs]
    assert {step["status"] for step in steps} == {"secure"}
    loads = pd.DataFrame([step["flexible"][0] for step in steps])
    stored = (loads["p_mw"] - loads["baseline_mw"]).cumsum()
    assert loads["energy_mwh"].tolist() == pytest.approx((12 + stored).tolist(), abs=1e-4)
    assert stored.abs().max() > 0.1


@pytest.mark.parametrize("workers", ["0", "1"])
def test_runs_outlive_a_cleaning_of_temporary_files_and_a_kill_leaves_none(tiny, tmp_path, workers):
    temporary = private_folder()  # with a path short enough for the service to put its sockets there
    environment = {"TMPDIR": str(temporary)}
    with Server(tmp_path, job("tiny", tiny), "--workers", workers, environment=environment) as server:
        until(lambda: server.http.get("/readyz").status_code == 200)
        assert server.run("tiny")["state"] == "done"
        shutil.rmtree(temporary)
        assert server.run("tiny")["state"] == "done"
        until(lambda: server.metric("ray_reconnects_total") == int(workers))
        until(lambda: server.http.get("/readyz").status_code == 200)
        assert (server.run("tiny")["figures"]["calls"]["ray"] > 0) == (workers == "1")

        temporary.mkdir(exist_ok=True)
        for pid in (server.process.pid, *descendants(server.process.pid)):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        server.process.wait()
        assert bool(list(temporary.iterdir())) == (workers == "1")
        server.start()
    assert list(temporary.iterdir()) == []
    temporary.rmdir()


def test_the_process_that_attempts_come_from_is_replaced(tiny, tmp_path):
    with Server(tmp_path, job("tiny", tiny)) as server:
        server.run("tiny")
        for pid in descendants(server.process.pid):
            if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text():
                os.kill(pid, signal.SIGKILL)
                until(lambda pid=pid: not running(pid))
        assert (server.run("tiny")["state"], len(server.events("attempt lost"))) == ("done", 0)
