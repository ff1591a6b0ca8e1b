"""Forecasts, actual values, cases and states, as they reach a real service."""

import os
import time

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.ccscopf.service.live import (
    CLOCK,
    as_text,
    case_of,
    forecast_of,
    live_study,
    notes,
    outputs,
    put,
    served,
    with_units,
)
from tests.ccscopf.test_roll import LOADS, WIND
from tests.support import oracle, samples
from tests.support.server import Server, job

pytestmark = pytest.mark.slow

LIVE = ["partial", "areas", "limits", "refused", "blank", "written", "outage", "rows", "broken"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("service")


@pytest.fixture(scope="module")
def studies(folder):
    studies = {name: live_study(folder / name) for name in LIVE}
    areas = (
        forecast_of(studies["areas"]).drop(columns="load").assign(**{"load:area:1": 40, "load:area:2": 230})
    )
    areas.to_csv(studies["areas"].parent / "forecast.csv", index=False)
    two_days = {"load": (LOADS * 7)[:50], "wind": (WIND * 7)[:50], "start": "2021-02-28T00:00:00Z"}
    for name in ("plan", "follower"):
        studies[name] = live_study(folder / name, **two_days)
        samples.edit(studies[name], "[uncertainty]", '[risk]\nmodel = "none"\n[uncertainty]')
    return studies | {name: ccscopf.example(name, folder / name) for name in ("tiny", "feeder")}


@pytest.fixture(scope="module")
def server(folder, studies):
    config = CLOCK + "".join(job(name, studies[name], "roll", window="step") for name in LIVE)
    config += job("plan", studies["plan"], "roll") + job(
        "follower", studies["follower"], "roll", window="step", follows="plan"
    )
    config += job("hourly", studies["refused"], "roll", cron="0 * * * *", deadline_seconds=600)
    config += job("snapshot", studies["tiny"], "screen") + job("solve", studies["tiny"])
    (raw := folder / "raw").mkdir()
    config += job("raw", samples.write(raw) / "ring.raw", "screen") + job(
        "feeder", studies["feeder"], "screen"
    )
    with Server(folder, config) as server:
        yield server


def test_an_upload_takes_what_it_lacks_from_the_studys_own_series(server, studies):
    answer = put(
        server, "partial", "forecast", forecast_of(studies["partial"]).drop(columns="load").assign(wind=10)
    )
    dispatch = served(server, "partial")
    step = dispatch["steps"][0]
    assert step["sources"][0]["forecast_mw"] == 10
    assert outputs(dispatch).sum() + 10 + step["storage"][0]["p_mw"] == approx(
        LOADS[0] + 3, abs=3
    )  # the case has 325
    assert "lacks 'load', which the study's own forecast.csv gives" in notes(answer) == notes(dispatch)


def test_an_upload_must_fit_the_columns_that_it_takes(server, studies):
    own = forecast_of(studies["limits"])
    own.assign(**{"pmax:1": 50}).to_csv(studies["limits"].parent / "forecast.csv", index=False)
    assert "a Pmin above its Pmax" in put(server, "limits", "forecast", own.assign(**{"pmin:1": 60}), 422)


def test_the_studys_own_areas_do_not_overrule_an_uploaded_total(server, studies):
    put(server, "areas", "forecast", forecast_of(studies["areas"])[["time", "wind"]].assign(load=200))
    dispatch = served(server, "areas")
    supplied = outputs(dispatch).sum() + WIND[0] + dispatch["steps"][0]["storage"][0]["p_mw"]
    assert supplied == approx(202, abs=2) and not dispatch["notes"]


def last_year(table):
    return table.assign(time=table["time"].str.replace("2021", "2020"))


STATE = "time,name,p_mw\n2021-03-01T00:{}Z,City,50\n"


@pytest.mark.parametrize(
    ("kind", "spoil", "cause"),
    [
        (
            "forecast",
            lambda good: good.assign(wind=good["wind"] + 11),
            "line 6, column 'wind': 91 MW is outside 0 and",
        ),
        (
            "forecast",
            lambda good: good.assign(wind=-good["wind"]),
            "line 2, column 'wind': -60 MW is outside 0 and",
        ),
        ("forecast", last_year, "the horizon needs a row for 2021-03-01T00:00:00Z"),
        ("forecast", lambda good: last_year(good).drop(columns="load"), "has none of its times"),
        (
            "forecast",
            lambda good: good.assign(wind=good["wind"].mask(good.index == 1)),
            "line 3, column 'wind'",
        ),
        ("forecast", lambda good: good.assign(**{f"on:{k}": 0 for k in range(1, 5)}), "nothing can balance"),
        ("actual", last_year, "over a day before the clock"),
        ("actual", lambda good: good.assign(wind=1000), "1000 MW is outside 0 and the capacity of 90 MW"),
        ("state", lambda _: STATE.format(10), "is before the state in force"),
        ("state", lambda _: STATE.format(20).replace("2021", "2020"), "over a day before the clock"),
        ("state", lambda _: STATE.format(20).replace("T00", "T02"), "is in the future"),
        (
            "state",
            lambda _: STATE.format(25).replace("City", "Town"),
            "no unit, storage or flexible load is named",
        ),
    ],
)
def test_an_upload_that_a_run_could_not_use_leaves_the_one_before_it(server, studies, kind, spoil, cause):
    table = forecast_of(studies["refused"])
    good = STATE.format(20) if kind == "state" else table.to_csv(index=False)
    put(server, "refused", kind, good)
    detail = put(server, "refused", kind, spoil(table), 422)
    assert detail.startswith(f"{kind}.csv") and cause in detail
    assert server.http.get(f"/v1/jobs/refused/{kind}").text == good


def test_a_case_that_a_run_could_not_use_is_refused(server, studies, tmp_path):
    case = case_of(studies["refused"])
    good = as_text(case, tmp_path)
    put(server, "refused", "case?format=m", good)
    no_bus_6 = case | {"bus": case["bus"][:5]}
    for path, content, cause in [
        ("case?format=m", good[:500], "cut short"),
        ("case?format=raw", good, "case.raw"),
        ("case?format=../m", good, "format should be one of m, mat, raw,"),
        ("case?format=dss", "New Circuit.a", "a feeder's study needs a dss script"),
        ("case", as_text(no_bus_6, tmp_path), "bus 6"),
        ("case", good.partition("mpc.gencost")[0], "it has no costs"),
        (
            "case",
            as_text(with_units(case, [0, 1, 1, 2, 3]), tmp_path),
            "unclear which unit of today's case is 'North 2'",
        ),
    ]:
        assert cause in put(server, "refused", path, content, 422)
    assert server.http.get("/v1/jobs/refused/case").text == good


def test_a_scheduled_job_takes_a_forecast_for_its_next_firing_or_for_a_run_now(server, studies):
    table = forecast_of(studies["refused"])
    assert put(server, "hourly", "forecast", table)["notes"] == []
    assert "not a run now" in notes(put(server, "hourly", "forecast", table[1:]))
    assert "not the next firing" in notes(put(server, "hourly", "forecast", table[:1]))
    assert "needs a row for 2021-03-01T00:00" in put(server, "hourly", "forecast", table[2:], 422)


def test_uploads_are_read_and_withdrawn(server, studies):
    assert [server.http.request(how, "/v1/jobs/blank/state").status_code for how in ("GET", "DELETE")] == [
        404
    ] * 2
    assert [server.http.get(f"/v1/jobs/solve/{kind}").status_code for kind in ("state", "case")] == [409, 404]
    table = forecast_of(studies["blank"])
    put(
        server, "blank", "forecast", table.assign(wind=np.where(table.index == 7, "NaN", "12"))
    )  # past the window
    assert served(server, "blank")["steps"][0]["sources"][0]["forecast_mw"] == 12
    assert server.http.delete("/v1/jobs/blank/forecast").status_code == 204
    assert served(server, "blank")["steps"][0]["sources"][0]["forecast_mw"] == WIND[0]


def test_a_fault_that_runs_have_anyway_keeps_no_other_upload_out(server, studies):
    table, own = forecast_of(studies["broken"]), studies["broken"].parent / "forecast.csv"
    own.write_text("time,load\nsoon,1\n")
    assert "Runs still fail" in notes(put(server, "broken", "state", STATE.format(20)))
    assert "cannot be read from forecast.csv" in put(
        server, "broken", "forecast", table.drop(columns="load"), 422
    )
    put(server, "broken", "forecast", table)
    assert "cannot be read, so only the upload's columns count" in notes(served(server, "broken"))


def test_a_forecast_is_not_read_while_it_is_being_written(server, studies):
    path = studies["written"].parent / "forecast.csv"
    text = path.read_text().replace(",270,60", ",270,77")
    with path.open("w") as file:
        file.write(text[: text.index(",77") + 2])
        file.flush()
        os.utime(path, (time.time() - 60,) * 2)  # the writer has paused, so only its open file tells
        server.solver(run := server.submit("written"))
        served(server, "snapshot")  # time enough for a run that does not wait
        served(server, "solve")
        assert server.get(f"/v1/runs/{run}")["state"] == "running"
        file.write(text[text.index(",77") + 2 :])
    assert server.finish(run)["state"] == "done"
    assert server.get("/v1/jobs/written/dispatch")["steps"][0]["sources"][0]["forecast_mw"] == 77


def test_a_planned_outage_by_upload_starts_warm_and_the_dispatch_has_set_points(server, studies):
    served(server, "outage")
    put(server, "outage", "forecast", forecast_of(studies["outage"])[["time"]].assign(**{"branch:7": 0}))
    dispatch = served(server, "outage")
    run = f"/v1/runs/{dispatch['run']}"
    result = server.get(f"{run}/steps/0")
    assert server.get(run)["figures"]["warm"] and "branch:7" not in [own["id"] for own in result["outages"]]
    solved = oracle.read_case(server.state / "runs" / dispatch["run"] / "steps/0000/solved.m")
    assert solved["branch"][6, 10] == 0 and oracle.Oracle(solved, {}).mismatch_mva() < 1e-4
    assert [unit["vm_pu"] for unit in dispatch["steps"][0]["generators"]] == approx(solved["gen"][:, 5])


def test_rows_keep_their_meaning_when_another_case_follows(server, studies, tmp_path):
    """A series counts the study's own rows, and a state those of the case in force when it came."""
    case = case_of(studies["rows"])
    put(server, "rows", "case", as_text(with_units(case, [3, 2, 1, 0]), tmp_path))
    put(server, "rows", "forecast", forecast_of(studies["rows"]).assign(**{"pmax:1": 33}))
    put(server, "rows", "state", "time,row,p_mw\n2021-03-01T00:20Z,1,150\n")
    put(server, "rows", "case", as_text(with_units(case, [1, 3, 0, 2]), tmp_path))
    units = {unit["name"]: unit["p_mw"] for unit in served(server, "rows")["steps"][0]["generators"]}
    assert units["North 1"] <= 33 and units["City"] == approx(150 - 36, abs=1e-3)


def test_intraday_follows_the_plan_of_another_job(server, studies):
    assert "plan has no dispatch yet" in notes(served(server, "follower"))
    samples.edit(
        studies["plan"],
        '"2021-02-28T00:00:00Z"\nstep_minutes = 60\nsteps = 6',
        '"2021-03-01T00:00:00Z"\nsteps = 2',
    )
    plan = served(server, "plan")
    samples.edit(studies["plan"], "2021-03-01T00", "2021-03-01T20")
    assert (
        served(server, "plan")["steps"][0]["time"] == "2021-03-01T20:00:00Z"
    )  # the next plan is out already

    dispatch = served(server, "follower")
    (cell,), (planned,) = dispatch["steps"][0]["storage"], plan["steps"][0]["storage"]
    assert cell["planned_mwh"] == approx(planned["energy_mwh"]) and not dispatch["notes"]
    departure = abs(cell["energy_mwh"] - cell["planned_mwh"])
    assert "ccscopf_plan_departure_mwh{" in server.http.get("/metrics").text
    assert server.metric("plan_departure_mwh", job="follower") == approx(departure, abs=1e-9)

    against = server.get(f"/v1/runs/{dispatch['run']}/comparison?against=plan")
    costs = (f"{own['steps'][0]['cost']:,.2f}" for own in (plan, dispatch))
    assert against["run"] == plan["run"] and "from {} to {} $".format(*costs) in against["headline"][1]
    page = server.http.get(f"/v1/runs/{dispatch['run']}/comparison/report?against=plan").text
    assert "Set points" in page and str(server.state) not in page
    assert server.http.get(f"/v1/runs/{plan['run']}/comparison?against=plan").status_code == 404


def test_a_screen_job_assesses_the_latest_snapshot(server, studies, tmp_path):
    case = oracle.read_case(studies["tiny"].parent / "tiny.m")
    case["gen"][:, 1], case["branch"][1, 10] = [200, 60, 10, 0], 0
    put(server, "snapshot", "case?format=m", as_text(case, tmp_path))
    dispatch = served(server, "snapshot")
    (tmp_path / "tiny.m").write_text(as_text(case, tmp_path))
    for name in ("study.toml", "wind.csv"):
        (tmp_path / name).write_bytes((studies["tiny"].parent / name).read_bytes())
    expected = ccscopf.screen(tmp_path / "study.toml")
    result = server.get(f"/v1/runs/{dispatch['run']}/result")
    assert (result["command"], result["status"]) == ("screen", "insecure")
    assert pd.DataFrame(result["outages"])["status"].tolist() == expected.outages["status"].tolist()
    assert outputs(dispatch) == approx(expected.generators["p_mw"].to_numpy())


def test_snapshots_come_as_raw_files_and_as_scripts(server, folder, studies):
    before = served(server, "raw")
    put(server, "raw", "case?format=raw", (folder / "raw/ring.raw").read_bytes())
    assert outputs(served(server, "raw")) == approx(outputs(before))

    before, script = served(server, "feeder"), (studies["feeder"].parent / "feeder.dss").read_text()
    put(server, "feeder", "case?format=dss", script.replace("kW=420", "kW=520"))
    imports = [own["steps"][0]["import_mw"] for own in (before, served(server, "feeder"))]
    assert imports[1] - imports[0] == approx(0.1, abs=0.01)
    elsewhere = f'Redirect "{studies["feeder"].parent / "feeder.dss"}"'
    assert "whole in one file" in put(server, "feeder", "case?format=dss", elsewhere, 422)
