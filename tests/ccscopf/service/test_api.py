import os
import shutil
import signal
import sqlite3
import subprocess

import httpx
import pytest

import ccscopf
from ccscopf.service.store import Store
from tests.ccscopf.test_roll import rolling
from tests.support.server import Server, job, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    tiny, slow = (ccscopf.example(name, folder / name) for name in ("tiny", "ieee118"))
    config = (
        "[service]\nmax_queue = 3\nmax_upload_mb = 0.1\nkeep_runs = 6\n"
        + job("tiny", tiny)
        + job("slow", slow)
    )
    config += job("hasty", slow, timeout_seconds=8, attempts=2) + job("roll", rolling(tiny, steps=2), "roll")
    config += job("fresh", rolling(tiny, "fresh", steps=1), "roll", max_forecast_age_minutes=60)
    config += job("feeder", ccscopf.example("feeder", folder / "feeder"), "roll")
    with Server(folder, config) as server:
        yield server


def test_a_solve_runs_and_the_next_starts_warm(server):
    first, second = server.run("tiny"), server.run("tiny")
    assert (first["state"], first["status"], first["job"]) == ("done", "secure", "tiny")
    assert second["figures"]["warm"] and server.metric("starts_total", job="tiny", start="warm") >= 1
    expected = ccscopf.solve(server.state.parent / "tiny/study.toml")
    assert server.get(f"/v1/runs/{second['id']}/result")["cost"] == pytest.approx(expected.cost, rel=1e-4)
    assert server.get("/v1/jobs/tiny/dispatch")["run"] == second["id"]
    assert server.metric("worst_risk_ratio", job="tiny") == pytest.approx(1, abs=0.05)
    assert server.metric("solver_handovers_total", job="tiny") == second["figures"]["handovers"] == 0
    assert second["id"] in [event["run"] for event in server.events("run done")]


def test_a_feeder_is_served_with_its_inverters_set_points(server, tmp_path):
    run = server.run("feeder")
    assert (run["state"], run["status"]) == ("done", "secure"), run
    expected = ccscopf.roll(server.state.parent / "feeder/study.toml", tmp_path, workers=0).step(2)
    served = server.get("/v1/jobs/feeder/dispatch")["steps"][2]
    assert [own["q_mvar"] for own in served["sources"]] == pytest.approx(expected.sources["q_mvar"], abs=1e-6)
    assert served["import_mw"] == pytest.approx(expected.import_mw)


def test_a_wrong_token_and_an_oversized_body_are_refused(server):
    with httpx.Client(base_url=server.http.base_url, trust_env=False) as stranger:
        assert [stranger.get(path).status_code for path in ("/healthz", "/readyz", "/metrics")] == [200] * 3
        for headers in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": b"Bearer \xe9"}):
            for method, path in (("GET", "/v1/runs"), ("POST", "/v1/runs"), ("GET", "/openapi.json")):
                assert stranger.request(method, path, headers=headers).status_code == 401
    assert "/v1/runs/{run_id}/result" in server.get("/openapi.json")["paths"]
    assert server.http.post("/v1/runs", json={"job": "x" * 70_000}).status_code == 413
    for path, method in (("/v1/runs", "POST"), ("/v1/jobs/roll/forecast", "PUT")):
        assert server.http.request(method, path, content=iter([b" " * 20_000] * 6)).status_code == 413


@pytest.mark.parametrize(
    ("body", "code"), [({"job": "../tiny"}, 404), ({"job": "tiny", "study": "x"}, 422), ([], 422)]
)
def test_clients_name_jobs_and_nothing_else(server, body, code):
    assert server.http.post("/v1/runs", json=body).status_code == code


def test_idempotency_paging_and_retention(server):
    def post(name):
        return server.http.post("/v1/runs", json={"job": name}, headers={"Idempotency-Key": "k'1"})

    assert post("tiny").json()["id"] == post("tiny").json()["id"]
    assert post("slow").status_code == 409
    ids = [server.run("tiny")["id"] for _ in range(7)]
    until(lambda: not (server.state / "runs" / ids[0]).exists())
    first = server.http.get("/v1/runs?job=tiny&limit=4")
    second = server.http.get(first.links["next"]["url"])
    assert [run["id"] for run in first.json() + second.json()] == ids[:0:-1]
    assert "next" not in second.links
    assert server.http.get(f"/v1/runs/{ids[0]}").status_code == 404


def test_a_stuck_job_fills_the_queue_delays_no_other_and_can_be_cancelled(server):
    stuck = server.submit("slow")
    os.kill(server.solver(stuck), signal.SIGSTOP)
    waiting = [server.submit("slow") for _ in range(3)]
    assert server.http.post("/v1/runs", json={"job": "slow"}).status_code == 429
    assert server.run("tiny")["state"] == "done"
    assert server.metric("queue_length", job="slow") == 3
    assert server.http.get(f"/v1/runs/{stuck}/result").status_code == 409
    for run in (*waiting[1:], stuck):
        assert server.http.post(f"/v1/runs/{run}/cancel").json()["state"] == "cancelled"
    assert server.finish(waiting[0])["state"] == "done"
    assert server.http.post(f"/v1/runs/{waiting[0]}/cancel").status_code == 409


def test_a_crash_or_a_hang_costs_one_attempt(server):
    run = server.submit("hasty")
    os.kill(server.solver(run), signal.SIGKILL)
    os.kill(server.solver(run, 2), signal.SIGSTOP)
    failed = server.finish(run)
    assert (failed["state"], failed["attempts"], failed["error"]) == (
        "failed",
        2,
        "the solver gave no answer in 8 s",
    )
    run = server.submit("slow")
    os.kill(server.solver(run), signal.SIGSEGV)
    assert (server.finish(run)["state"], server.finish(run)["attempts"]) == ("done", 2)


def test_forecasts_are_uploaded_and_a_corrupt_one_leaves_the_last_good_dispatch(server):
    file = server.state.parent / "tiny/roll/forecast.csv"
    before = server.get(f"/v1/runs/{server.run('roll')['id']}/result")
    refused = server.http.put("/v1/jobs/roll/forecast", content=file.read_text().replace("325", "much"))
    assert refused.status_code == 422
    assert refused.json()["detail"].startswith("forecast.csv, line 3, column 'load'")
    assert (
        server.http.put("/v1/jobs/roll/forecast", content=file.read_text().replace("270", "240")).json()[
            "steps"
        ]
        == 8
    )
    good = server.run("roll")
    assert server.get(f"/v1/runs/{good['id']}/steps/0")["cost"] < before["steps"][0]["cost"] - 300
    file.write_bytes(b"time,load\n2021-03-01T00:00Z,\xff\xfe")
    failed = server.run("roll")
    assert (failed["state"], failed["attempts"]) == ("failed", 1) and "forecast.csv, line 2" in failed[
        "error"
    ]
    assert server.get("/v1/jobs/roll/dispatch")["run"] == good["id"]


def test_a_dispatch_is_stale_once_its_last_step_has_ended(server):
    assert server.run("feeder")["status"] == "secure" and server.run("tiny")["status"] == "secure"
    past, timeless = (server.get(f"/v1/jobs/{name}/dispatch") for name in ("feeder", "tiny"))
    assert (past["stale"], past["stale_because"], timeless["stale"]) == (
        True,
        "its last step has ended",
        False,
    )


def test_a_stale_forecast_fails_its_run(server):
    os.utime(server.state.parent / "tiny/fresh/forecast.csv", (0, 0))
    assert "the forecast is stale" in server.run("fresh")["error"]


def test_a_second_service_on_the_folder_is_refused(server):
    second = subprocess.run(
        server.command, env=server.environment, capture_output=True, text=True, timeout=120
    )
    assert second.returncode == 2 and "another service is running" in second.stderr


def test_without_a_token_only_loopback_is_served(tiny, tmp_path, monkeypatch):
    monkeypatch.delenv("CCSCOPF_TOKEN", raising=False)
    with pytest.raises(ccscopf.InputError, match="CCSCOPF_TOKEN"):
        ccscopf.serve(tmp_path / "service.toml", tmp_path / "state", host="0.0.0.0")
    with Server(tmp_path, job("tiny", tiny), environment={"CCSCOPF_TOKEN": ""}) as server:
        assert server.get("/v1/runs") == []
        for headers in ({"Host": "grid.example"}, {"Origin": "http://grid.example"}):
            assert server.http.get("/v1/runs", headers=headers).status_code == 403


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cron": "often"}, "line 5, key job.1.cron"),
        ({"timezone": "Mars"}, "time zone"),
        ({"corn": ""}, "did you mean 'cron'"),
        ({"follows": "tiny"}, "key job.1.follows: only a roll job can follow a plan"),
    ],
)
def test_a_bad_service_file_is_named(tiny, tmp_path, keys, message):
    (tmp_path / "service.toml").write_text(job("tiny", tiny, **keys))
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.serve(tmp_path / "service.toml", tmp_path / "state")
    assert not (tmp_path / "state").exists()


def test_state_from_a_newer_release_is_left_alone(tmp_path):
    Store(tmp_path).close()
    sqlite3.connect(tmp_path / "state.sqlite").executescript("PRAGMA user_version = 99").connection.close()
    with pytest.raises(ccscopf.InputError, match="newer release"):
        Store(tmp_path)


def test_a_full_disk_fails_the_run_and_leaves_the_last_good_dispatch(tiny, tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if (
        not shutil.which("mount")
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk]).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    try:
        with Server(
            tmp_path, job("slow", ccscopf.example("ieee118", tmp_path / "slow")), state=disk / "state"
        ) as server:
            good, run = server.run("slow"), server.submit("slow")
            os.kill(solver := server.solver(run), signal.SIGSTOP)
            with pytest.raises(OSError, match="No space"):
                (disk / "filler").write_bytes(bytes(9 << 20))
            os.kill(solver, signal.SIGCONT)
            assert server.finish(run)["error"] == "the result could not be written: No space left on device"
            assert server.get("/v1/jobs/slow/dispatch")["run"] == good["id"]
            assert "the state's disk is full" in server.http.get("/readyz").json()["reason"]
            (disk / "filler").unlink()
            assert server.http.get("/readyz").status_code == 200
            assert server.run("slow")["state"] == "done"
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_each_run_has_its_report(server):
    page = server.http.get(f"/v1/runs/{server.run('tiny')['id']}/report")
    assert page.headers["content-type"].startswith("text/html") and "SECURE: every limit" in page.text


def test_a_roll_has_a_report_of_each_step_and_keeps_its_dispatch(server):
    path = f"/v1/runs/{server.run('feeder')['id']}"
    cost = server.get(f"{path}/dispatch")["steps"][1]["cost"]
    assert f"{cost:,.2f} <small>$/h" in server.http.get(f"{path}/steps/1/report").text
    assert server.http.get(f"{path}/steps/6/report").status_code == 404
    assert not list(server.state.rglob("report.html"))  # each would hold the plotting library
