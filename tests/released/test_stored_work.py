"""What commit 3bc7e1a wrote to disk still opens, and work goes on from it."""

import contextlib
import json
import shutil
import sqlite3

import pandas as pd
import pytest
from pytest import approx

import ccscopf
from ccscopf.service.store import Store
from tests.ccscopf.service.live import as_text, put, served, with_units
from tests.released.surface import RELEASED, copy_of, run_command
from tests.support import oracle
from tests.support.server import Server

# The study "default" leaves `risk.margins` out, so its objective moves with that key's default.
TOLERANCE = {"linear": 2e-3, "default": 2e-2}
ROLL_TABLES = ("steps", "dispatch", "sources", "storage", "replay")


@pytest.fixture
def inputs(tmp_path):
    return copy_of("inputs", tmp_path)


@pytest.fixture
def result(tmp_path):
    return copy_of("result", tmp_path)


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
    assert set(loaded.rounds["solver"]) == {"ipopt"} and not loaded.rounds["handovers"].any()
    assert f"{loaded.cost:,.2f}" in loaded.summary()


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


@pytest.mark.parametrize("name", TOLERANCE)
def test_a_solve_starts_warm_from_a_result(inputs, result, name):
    study = inputs / f"{name}.toml"
    warm, fresh = ccscopf.solve(study, warm_start=result, workers=0), ccscopf.solve(study, workers=0)
    assert warm.status == "secure"
    assert warm.objective == approx(read_json(result / "result.json")["objective"], rel=TOLERANCE[name])
    assert warm.deterministic_cost is None
    assert warm.rounds["rows"][0] > fresh.rounds["rows"][0]
    assert warm.rounds["solver_iterations"].sum() < fresh.rounds["solver_iterations"].sum()


@pytest.mark.parametrize("name", TOLERANCE)
def test_half_a_roll_loads_whole(tmp_path, name):
    folder = copy_of(f"roll-{name}", tmp_path)
    roll = ccscopf.load_roll(folder)
    assert (roll.status, len(roll.steps), roll.step_minutes) == ("secure", 2, 60)
    for table in ROLL_TABLES:
        stored = pd.read_csv(folder / f"{table}.csv").drop(columns=["time", "note"], errors="ignore")
        pd.testing.assert_frame_equal(getattr(roll, table)[stored.columns], stored, check_dtype=False)
    for k in range(2):
        assert_loaded_whole(roll.step(k), folder / f"steps/{k:04d}")


def test_half_a_roll_is_reported_and_its_steps_validate(inputs, tmp_path):
    folder = copy_of("roll-linear", tmp_path)
    assert "2 of 2 steps" in ccscopf.report(folder).read_text(encoding="utf-8")
    validation = ccscopf.validate(inputs / "linear.toml", folder / "steps/0001", samples=500, workers=0)
    assert validation.diverged == 0
    assert validation.intact["joint_probability"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("name", TOLERANCE)
def test_half_a_roll_resumes(inputs, tmp_path, name):
    folder = copy_of(f"roll-{name}", tmp_path)
    committed, old = contents(folder / "steps"), ccscopf.load_roll(folder)

    done = run_command("roll", inputs / f"{name}.toml", "--out", folder, "--workers", "0")
    assert done.returncode == 0, done.stderr

    assert committed.items() <= contents(folder / "steps").items()
    roll = ccscopf.load_roll(folder)
    for table in ROLL_TABLES:
        before, after = getattr(old, table), getattr(roll, table)
        assert len(after) == 2 * len(before)
        pd.testing.assert_frame_equal(after.head(len(before))[before.columns], before, check_dtype=False)
    unbroken = read_json(RELEASED / "unbroken-objectives.json")[name]
    assert roll.steps["objective"].tolist() == approx(unbroken, rel=TOLERANCE[name])
    assert_follows(*(read_json(folder / f"steps/{k:04d}/result.json") for k in (1, 2)), inputs)


@pytest.mark.slow
@pytest.mark.parametrize("name", TOLERANCE)
def test_half_a_roll_resumes_warm(inputs, tmp_path, name):
    folder = copy_of(f"roll-{name}", tmp_path)
    stripped = shutil.copytree(folder, tmp_path / "stripped", ignore=shutil.ignore_patterns("warmstart.npz"))
    warm, cold = (
        ccscopf.roll(inputs / f"{name}.toml", each, steps=3, workers=0).steps.iloc[2]
        for each in (folder, stripped)
    )
    assert warm["warm"] and not cold["warm"]
    assert warm["solver_iterations"] < cold["solver_iterations"]


@pytest.mark.parametrize("name", TOLERANCE)
def test_half_a_roll_does_not_resume_for_another_study(inputs, tmp_path, name):
    study = inputs / f"{name}.toml"
    study.write_text(study.read_text().replace("budget = 1e-4", "budget = 2e-4"))
    with pytest.raises(ccscopf.InputError, match="--restart"):
        ccscopf.roll(study, copy_of(f"roll-{name}", tmp_path), workers=0)


@pytest.fixture
def server(inputs, tmp_path):
    """On the stored state. The last job, "intraday", has moved on to the next step."""
    state = copy_of("state", tmp_path)
    (state / "series/intraday/forecast.csv").touch()  # the newest series counts, and git keeps no times
    with Server(inputs, (inputs / "service.toml").read_text() + "lead_minutes = 60\n", state=state) as server:
        yield server


@pytest.mark.slow
def test_the_service_serves_its_old_runs(server):
    answers = read_json(RELEASED / "service-answers.json")
    for path, old in answers.items():
        assert within(server.get(path), old) == old, path
    for run in answers["/v1/runs"]:
        folder, path = RELEASED / "state/runs" / run["id"], f"/v1/runs/{run['id']}"
        route, file = (
            ("result", "result.json") if run["job"] == "snapshot" else ("steps/0", "steps/0000/result.json")
        )
        old = read_json(folder / file)
        assert within(server.get(f"{path}/{route}"), old) == old
        assert server.http.get(f"{path}/report").content == (folder / "report.html").read_bytes()
        assert server.metric("cost_rate", job=run["job"]) == approx(run["figures"]["cost"])


@pytest.mark.slow
def test_the_service_goes_on_warm_from_its_old_runs(server, inputs):
    answers = read_json(RELEASED / "service-answers.json")
    old, new = {}, {}
    for job in ("snapshot", "intraday"):
        run, path = server.run(job), f"/v1/jobs/{job}/dispatch"
        assert (run["state"], run["status"]) == ("done", "secure"), run["error"]
        assert run["figures"]["warm"]
        dispatch = server.get(path)
        assert dispatch["run"] == run["id"]
        (old[job],), (new[job],) = answers[path]["steps"], dispatch["steps"]

    assert len(server.get("/v1/runs")) == 4
    assert new["snapshot"]["objective"] == approx(old["snapshot"]["objective"], rel=TOLERANCE["default"])
    assert_follows(old["intraday"], new["intraday"], inputs)
    uploaded_mw = pd.read_csv(inputs / "upload.csv")["Ridge wind"][1]
    assert new["intraday"]["sources"][0]["forecast_mw"] == approx(uploaded_mw)


def stored_rows(state, table):
    with contextlib.closing(sqlite3.connect(state / "state.sqlite")) as connection:
        connection.row_factory = sqlite3.Row
        rows = [dict(row) for row in connection.execute(f"SELECT * FROM {table}")]
    return [row | {name: json.loads(row[name]) for name in {"figures", "carry"} & row.keys()} for row in rows]


def test_the_state_is_migrated_with_its_runs_and_steps_whole(tmp_path):
    state = copy_of("state", tmp_path)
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
    state = copy_of("state", tmp_path)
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


@pytest.mark.slow
def test_an_old_step_finds_its_units_in_a_case_that_has_changed_since(server, inputs):
    case = with_units(oracle.read_case(inputs / "tiny.m"), [0, 1, 3, 2])
    put(server, "intraday", "case?format=m", as_text(case, inputs))
    (old,) = read_json(RELEASED / "service-answers.json")["/v1/jobs/intraday/dispatch"]["steps"]
    dispatch = served(server, "intraday")
    (new,) = dispatch["steps"]
    assert_follows(old, new | {"generators": [new["generators"][k] for k in (0, 1, 3, 2)]}, inputs)
    assert not dispatch["notes"]
