"""What the released commits wrote to disk still opens, and work goes on from it."""

import contextlib
import json
import shutil
import sqlite3
from unittest.mock import ANY

import pandas as pd
import pytest
from pytest import approx

import ccscopf
from ccscopf.service.store import Store
from tests.ccscopf.service.live import as_text, put, served, with_units
from tests.released import surface
from tests.released.surface import FIXTURES, RELEASES, copy_of, lost
from tests.support import oracle
from tests.support.server import Server

ROLLS = [(release, name) for release, names in RELEASES.items() for name in names]
ROLL_TABLES = ("steps", "dispatch", "sources", "storage", "replay")


def tolerance(release, name):
    """Of an objective. AC margins are estimates, and in 3bc7e1a the default margins were linear."""
    if name == "linear":
        return 2e-3
    return 2e-2 if release == "3bc7e1a" else 5e-3


@pytest.fixture
def inputs(tmp_path):
    return copy_of("inputs", tmp_path)


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def result(release, tmp_path):
    return copy_of(f"{release}/result", tmp_path)


def read_json(file):
    return json.loads(file.read_text())


def contents(folder):
    """Without the warm start, which only a roll's newest step keeps."""
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != "warmstart.npz")
    return {file.relative_to(folder): file.read_bytes() for file in files}


def within(new, old):
    """`new` without the fields that `old` lacks."""
    if isinstance(new, dict) and isinstance(old, dict):
        return {key: within(value, old[key]) for key, value in new.items() if key in old}
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return [within(*pair) for pair in zip(new, old, strict=True)]
    return new


def assert_loaded_whole(loaded, folder):
    stored = read_json(folder / "result.json")
    del stored["format"]
    for name, value in stored.items():
        field = getattr(loaded, name)
        if isinstance(field, pd.DataFrame):
            field = field.astype(object).where(field.notna(), None).to_dict("records")
        assert within(field, value) == value, name


def assert_follows(before, after, inputs):
    """An hour later, the ramp limits hold and the lossless battery has gone on from its energy."""
    ramp_mw = 60 * pd.read_csv(inputs / "units.csv")["ramp_mw_per_min"]
    for old, new, limit in zip(before["generators"], after["generators"], ramp_mw, strict=True):
        assert abs(new["p_mw"] - old["p_mw"]) <= limit + 1e-3
    (old,), (new,) = before["storage"], after["storage"]
    assert new["energy_mwh"] == approx(old["energy_mwh"] - new["p_mw"], abs=1e-3)


def test_a_result_loads_whole(result):
    loaded = ccscopf.load_result(result)
    assert_loaded_whole(loaded, result)
    assert loaded.exit_code == 0
    assert f"{loaded.cost:,.2f}" in loaded.summary()


def test_a_result_from_before_the_fast_solver_names_ipopt():
    rounds = ccscopf.load_result(FIXTURES / "3bc7e1a/result").rounds
    assert set(rounds["solver"]) == {"ipopt"} and not rounds["handovers"].any()


def test_a_result_is_reported_with_its_validation(result):
    page = ccscopf.report(result).read_text(encoding="utf-8")
    assert f"{read_json(result / 'result.json')['cost']:,.0f}" in page
    assert "500 samples" in page


def test_a_result_validates_as_it_did(inputs, result):
    old = read_json(result / "validation.json")
    new = ccscopf.validate(inputs / "linear.toml", result, samples=5000, workers=0)
    assert new.diverged == 0
    measured = new.outages.set_index("id")["joint_probability"]
    assert set(measured.index) == {outage["id"] for outage in old["outages"]}
    for outage in old["outages"]:
        assert measured[outage["id"]] == approx(outage["joint_probability"], abs=0.02)
    assert measured.max() > 0
    assert read_json(result / "validation.json")["samples"] == 5000


@pytest.mark.parametrize(("name", "departure"), [("linear", 2e-3), ("default", 2e-2)])
def test_a_solve_starts_warm_from_a_result(inputs, result, name, departure):
    """The stored result has linear margins."""
    study = inputs / f"{name}.toml"
    warm, fresh = ccscopf.solve(study, warm_start=result, workers=0), ccscopf.solve(study, workers=0)
    assert warm.status == "secure"
    assert warm.objective == approx(read_json(result / "result.json")["objective"], rel=departure)
    assert warm.deterministic_cost is None
    assert warm.rounds["rows"][0] > fresh.rounds["rows"][0]
    assert warm.rounds["solver_iterations"].sum() < fresh.rounds["solver_iterations"].sum()


@pytest.mark.parametrize(("release", "name"), ROLLS)
def test_half_a_roll_loads_whole(tmp_path, release, name):
    folder = copy_of(f"{release}/roll-{name}", tmp_path)
    roll = ccscopf.load_roll(folder)
    assert (roll.status, len(roll.steps), roll.step_minutes) == ("secure", 2, 60)
    for table in ROLL_TABLES:
        stored = pd.read_csv(folder / f"{table}.csv").drop(columns=["time", "note"], errors="ignore")
        pd.testing.assert_frame_equal(getattr(roll, table)[stored.columns], stored, check_dtype=False)
    for k in range(2):
        assert_loaded_whole(roll.step(k), folder / f"steps/{k:04d}")


def test_half_a_roll_is_reported_and_its_steps_validate(inputs, tmp_path, release):
    folder = copy_of(f"{release}/roll-linear", tmp_path)
    assert "2 of 2 steps" in ccscopf.report(folder).read_text(encoding="utf-8")
    validation = ccscopf.validate(inputs / "linear.toml", folder / "steps/0001", samples=500, workers=0)
    assert validation.diverged == 0
    assert validation.intact["joint_probability"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), ROLLS)
def test_half_a_roll_resumes(inputs, tmp_path, release, name):
    folder = copy_of(f"{release}/roll-{name}", tmp_path)
    committed, old = contents(folder / "steps"), ccscopf.load_roll(folder)

    ccscopf.roll(inputs / f"{name}.toml", folder, workers=0)

    assert committed.items() <= contents(folder / "steps").items()
    roll = ccscopf.load_roll(folder)
    assert roll.status == "secure" and roll.steps["warm"][2]
    for table in ROLL_TABLES:
        before, after = getattr(old, table), getattr(roll, table)
        assert len(after) == 2 * len(before)
        pd.testing.assert_frame_equal(after.head(len(before))[before.columns], before, check_dtype=False)
    unbroken = read_json(FIXTURES / release / "unbroken-objectives.json")[name]
    assert roll.steps["objective"].tolist() == approx(unbroken, rel=tolerance(release, name))
    assert_follows(*(read_json(folder / f"steps/{k:04d}/result.json") for k in (1, 2)), inputs)


def test_the_warm_start_of_half_a_roll_saves_iterations(inputs, tmp_path, release):
    folder = copy_of(f"{release}/roll-linear", tmp_path)
    stripped = shutil.copytree(folder, tmp_path / "stripped", ignore=shutil.ignore_patterns("warmstart.npz"))
    warm, cold = (
        ccscopf.roll(inputs / "linear.toml", start, steps=3, workers=0).steps.iloc[2]
        for start in (folder, stripped)
    )
    assert warm["warm"] and not cold["warm"]
    assert warm["solver_iterations"] < cold["solver_iterations"]


@pytest.mark.parametrize(("release", "name"), ROLLS)
def test_half_a_roll_does_not_resume_for_another_study(inputs, tmp_path, release, name):
    study = inputs / f"{name}.toml"
    study.write_text(study.read_text().replace("budget = 1e-4", "budget = 2e-4"))
    with pytest.raises(ccscopf.InputError, match="--restart"):
        ccscopf.roll(study, copy_of(f"{release}/roll-{name}", tmp_path), workers=0)


@pytest.mark.slow
def test_the_service_serves_its_old_runs_and_goes_on_from_them(inputs, tmp_path, release):
    """One server does for all, as its start takes longest. The job "intraday" has moved on by a step."""
    state, answers = (
        copy_of(f"{release}/state", tmp_path),
        read_json(FIXTURES / release / "service-answers.json"),
    )
    for upload in (state / "series").rglob("*.csv"):
        upload.touch()  # the newest series counts, and git keeps no times
    with Server(inputs, (inputs / "service.toml").read_text() + "lead_minutes = 60\n", state=state) as server:
        assert_serves_old_runs(server, answers, FIXTURES / release / "state/runs")
        run = assert_goes_on_warm(server, answers, inputs, tolerance(release, "default"))
        assert lost("routes", surface.routes(server)) == []
        assert lost("answers", surface.answers(server, run)) == []
        assert lost("metrics", surface.metrics(server)) == []
        assert_finds_its_units_in_a_changed_case(server, answers, inputs)


def assert_serves_old_runs(server, answers, runs):
    for path, old in answers.items():
        if "age_seconds" in old:  # it grows with the real time
            old = old | {"age_seconds": ANY}
        assert within(server.get(path), old) == old, path
    for run in answers["/v1/runs"]:
        folder, path = runs / run["id"], f"/v1/runs/{run['id']}"
        route, file = (
            ("result", "result.json") if run["job"] == "snapshot" else ("steps/0", "steps/0000/result.json")
        )
        old = read_json(folder / file)
        assert within(server.get(f"{path}/{route}"), old) == old
        assert server.metric("cost_rate", job=run["job"]) == approx(run["figures"]["cost"])
        report = server.http.get(f"{path}/report").raise_for_status()
        if (folder / "report.html").exists():  # only 3bc7e1a stored them
            assert report.content == (folder / "report.html").read_bytes()
        else:
            assert f"{old['cost']:,.0f}" in report.text


def assert_goes_on_warm(server, answers, inputs, departure):
    """Returns the new run of "intraday"."""
    old, new = {}, {}
    for job in ("snapshot", "intraday"):
        run, path = server.run(job), f"/v1/jobs/{job}/dispatch"
        assert (run["state"], run["status"]) == ("done", "secure"), run["error"]
        assert run["figures"]["warm"]
        dispatch = server.get(path)
        assert dispatch["run"] == run["id"]
        (old[job],), (new[job],) = answers[path]["steps"], dispatch["steps"]

    assert len(server.get("/v1/runs")) == 4
    assert new["snapshot"]["objective"] == approx(old["snapshot"]["objective"], rel=departure)
    assert_follows(old["intraday"], new["intraday"], inputs)
    uploaded_mw = pd.read_csv(inputs / "upload.csv")["Ridge wind"][1]
    assert new["intraday"]["sources"][0]["forecast_mw"] == approx(uploaded_mw)
    return run


def assert_finds_its_units_in_a_changed_case(server, answers, inputs):
    """The clock stands still, so this run starts from the stored step too."""
    case = with_units(oracle.read_case(inputs / "tiny.m"), [0, 1, 3, 2])
    put(server, "intraday", "case?format=m", as_text(case, inputs))
    (old,) = answers["/v1/jobs/intraday/dispatch"]["steps"]
    dispatch = served(server, "intraday")
    (new,) = dispatch["steps"]
    assert_follows(old, new | {"generators": [new["generators"][k] for k in (0, 1, 3, 2)]}, inputs)
    assert not dispatch["notes"]


def stored_rows(state, table):
    with contextlib.closing(sqlite3.connect(state / "state.sqlite")) as connection:
        connection.row_factory = sqlite3.Row
        rows = [dict(row) for row in connection.execute(f"SELECT * FROM {table}")]
    return [row | {name: json.loads(row[name]) for name in {"figures", "carry"} & row.keys()} for row in rows]


def test_the_state_is_migrated_with_its_runs_and_steps_whole(tmp_path, release):
    state = copy_of(f"{release}/state", tmp_path)
    old, files = (
        {table: stored_rows(state, table) for table in ("runs", "steps", "facts")},
        contents(state / "runs"),
    )
    for _ in range(2):
        Store(state).close()
        assert within({table: stored_rows(state, table) for table in old}, old) == old
    assert contents(state / "runs") == files
    (step,) = stored_rows(state, "steps")
    assert [(row, buses) for row, _, buses, _ in step["carry"]["units"]] == [
        (1, [1]),
        (2, [1]),
        (3, [2]),
        (4, [3]),
    ]


def test_a_stored_step_that_was_never_served_gives_way_to_the_one_that_was(tmp_path):
    state = copy_of("3bc7e1a/state", tmp_path)
    (step,) = stored_rows(state, "steps")
    with contextlib.closing(sqlite3.connect(state / "state.sqlite")) as connection, connection:
        connection.execute(
            "INSERT INTO runs (id, job, state, submitted, finished, status, figures)"
            " VALUES ('typo', 'intraday', 'done', 2e9, 2e9, 'infeasible', '{}')"
        )
        connection.execute(
            "UPDATE steps SET carry = ?", (json.dumps({"p_mw": [[1, 240]], "energy_mwh": {}}),)
        )
    Store(state).close()
    assert within(stored_rows(state, "steps"), [step]) == [step]
