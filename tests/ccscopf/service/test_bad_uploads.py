"""Uploads and requests that are wrong in earnest leave the service as it was."""

import json
import os
import signal
import socket
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import ccscopf
from acgrid.formats.powsybl.files import vetted_copy
from ccscopf.service.upload_routes import MOST_WAITING
from ccscopf.service.uploads import Uploads
from tests.ccscopf.service.live import CLOCK, as_text, case_of, forecast_of, live_study, notes, put, served
from tests.support.server import TOKEN, Server, descendants, job, until

pytestmark = pytest.mark.slow
STATE = "time,name,p_mw\n2021-03-01T00:20Z,City,{}\n"


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    live = {name: live_study(folder / name) for name in ("units", "early", "windless")}
    return live | {"feeder": ccscopf.example("feeder", folder / "feeder")}


@pytest.fixture(scope="module")
def server(studies, tmp_path_factory):
    config = "[service]\nupload_memory_mb = 300\n" + CLOCK + job("feeder", studies["feeder"], "screen")
    config += "".join(
        job(name, studies[name], "roll", cron="0 * * * *") for name in ("units", "early", "windless")
    )
    with Server(tmp_path_factory.mktemp("service"), config) as running:
        yield running


def peak_megabytes(server):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


@pytest.mark.parametrize(("factor", "unit"), [(1000, "kW"), (0.001, "GW")])
def test_loads_in_another_unit_are_refused(server, studies, tmp_path, factor, unit):
    table, case = forecast_of(studies["units"]), case_of(studies["units"])
    case["bus"][:, 2:4] *= factor
    by_area = table.drop(columns="load").assign(**{"load:area:2": 230 * factor})
    table = table.assign(load=factor * table["load"])
    for kind, content in (
        ("forecast", table),
        ("forecast", by_area),
        ("actual", table),
        ("case", as_text(case, tmp_path)),
    ):
        assert f"is it in {unit}?" in put(server, "units", kind, content, 422)
    put(server, "units", "forecast", forecast_of(studies["units"]).assign(**{"load:bus:4": 0.5}))


def test_dates_that_do_not_fit_are_refused_or_noted_under_the_uploads_name(server, studies):
    table = forecast_of(studies["early"])
    next_year = table.assign(time=table["time"].str.replace("2021", "2022"))
    assert put(server, "early", "actual?name=meters.csv", next_year, 422).startswith(
        "meters.csv, column 'time'"
    )
    assert "not a run now: the uploaded next.csv" in notes(
        put(server, "early", "forecast?name=next.csv", table[1:])
    )
    assert server.run("early")["error"].startswith("the uploaded next.csv: the horizon needs a row")


def test_uploads_and_other_jobs_go_on_while_a_studys_file_is_missing(server, studies):
    wind = studies["windless"].parent / "wind.csv"
    wind.rename(aside := wind.with_name("aside"))
    assert "far outside" in put(server, "windless", "state", STATE.format(50_000), 422)
    for kind, content in ("state", STATE.format(50)), ("forecast", forecast_of(studies["windless"])):
        assert (
            "Runs still fail" in (said := notes(put(server, "windless", kind, content)))
            and "wind.csv" in said
        )
    put(server, "windless", "forecast", "no table", 422)

    (server.state / "series/windless/.writing-x").mkdir()
    server.stop()
    server.start()
    assert not list(server.state.glob("series/*/.writing-*"))
    (alarm,) = (own for own in server.get("/v1/overview")["alarms"] if own["job"] == "windless")
    assert "wind.csv" in alarm["text"] and server.run("feeder")["state"] == "done"
    aside.rename(wind)
    assert served(server, "windless")["status"] == "secure"


def test_an_upload_past_the_limit_of_memory_costs_the_service_none(server):
    put(server, "units", "state", STATE.format(50))
    before, wide = peak_megabytes(server), "time,load\n" + "ab,cd\n" * 1_900_000
    for _ in range(3):
        assert "limit of 300 MB of memory" in put(server, "units", "forecast", wide, 422)
    assert peak_megabytes(server) < before + 20 and not list((server.state / "scratch").iterdir())


def test_uploads_that_pile_up_are_turned_away_and_delay_no_read(server):
    put(server, "units", "state", STATE.format(50))
    (forker,) = (
        pid
        for pid in descendants(server.process.pid)
        if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()
    )
    os.kill(forker, signal.SIGSTOP)
    with ThreadPoolExecutor(45) as pool:
        try:
            sent = [
                pool.submit(server.http.put, "/v1/jobs/units/state", content=STATE.format(50))
                for _ in range(45)
            ]
            until(lambda: sum(each.done() for each in sent) == 45 - MOST_WAITING)
            for path in ("/metrics", "/v1/overview", "/v1/jobs/units/state"):
                assert server.http.get(path).status_code == 200
        finally:
            os.kill(forker, signal.SIGCONT)
    assert sorted(each.result().status_code for each in sent) == [200] * MOST_WAITING + [429] * (
        45 - MOST_WAITING
    )


def test_an_uploaded_script_opens_no_other_file(server, studies):
    (secret := studies["feeder"].parent / "secret.dss").write_text("swordfish")
    for line in (f'Redirect "{secret}"', f'New Loadshape.s mult=(file="{secret}")', "Redirect nowhere.dss"):
        detail = put(server, "feeder", "case", f"Clear\n{line}", 422)
        assert (
            detail.startswith("case.dss, line 2: an uploaded script must be whole")
            and "swordfish" not in detail
        )


@pytest.mark.parametrize("body", [b'{"job": NaN}', b'{"job": "\\ud800"}', b'{"job": "\xff"}', b"[" * 60_000])
@pytest.mark.parametrize("kind", ["application/json", "text/plain"])
def test_a_body_that_is_no_json_gets_422(server, body, kind):
    answer = server.http.post("/v1/runs", content=body, headers={"Content-Type": kind})
    assert answer.status_code == 422 and answer.json()["detail"]


@pytest.mark.parametrize("request_line", ["PUT /v1/jobs/units/state", "POST /v1/runs"])
def test_a_client_that_hangs_up_gets_one_log_line(server, request_line):
    known = len(server.events("client hung up"))
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        headers = f"Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 99"
        client.sendall(f"{request_line} HTTP/1.1\r\n{headers}\r\n\r\nti".encode())
    until(lambda: len(server.events("client hung up")) == known + 1)
    assert not any("traceback" in json.loads(line) for line in server.log.read_text().splitlines())


def test_a_kill_as_a_case_changes_its_format_leaves_one_in_force(tmp_path, monkeypatch):
    uploads = Uploads(tmp_path)
    os.utime(uploads.put("case", ".m", b"old", None, {}), (1, 1))
    with monkeypatch.context() as killed:
        killed.setattr(Path, "unlink", lambda *_, **__: None)
        uploads.put("case", ".raw", b"new", None, {})
    uploads.tidy()
    assert uploads.read("case") == ("case.raw", b"new") and not (tmp_path / "case.m").exists()


def test_xml_that_never_closes_is_refused_at_a_stated_depth(tmp_path):
    with zipfile.ZipFile(tmp_path / "case.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("grid.xml", "<a>" * 5_000_000)
    with pytest.raises(ccscopf.InputError, match="nested past the limit of 100"):
        vetted_copy(str(tmp_path / "case.zip"), tmp_path)
