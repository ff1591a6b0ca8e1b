"""Which units run: in a solve, a day-ahead plan, and the rolls that follow one."""

from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from scheduler.commitment import candidates
from tests.support import grids, oracle
from tests.support.browsing import requested, texts
from tests.support.corridor import SHIFTER
from tests.support.small_commitments import (
    ROWS,
    assert_keeps_its_rules,
    commitment_study,
    grid_with_peaker,
    objective_of,
)

pytestmark = pytest.mark.slow
LOADS = [170, 200, 330, 340, 200, 170]
UNITS = [
    {"row": 2, "committable": "true", "min_up_hours": 2, "start_cost": 200, "initial_hours": -4},
    {
        "row": 3,
        "committable": "true",
        "min_up_hours": 3,
        "min_down_hours": 2,
        "start_cost": 500,
        "initial_hours": -4,
    },
    {"row": 4, "committable": "true", "min_up_hours": 2, "start_cost": 40, "initial_hours": -4},
]


def rolled(folder, units=UNITS, loads=LOADS, plan=None, **keys):
    roll = ccscopf.roll(commitment_study(folder, units, loads, **keys), folder / "out", workers=0, plan=plan)
    assert_keeps_its_rules(folder / "out", units)
    return roll


def running(roll, row):
    return roll.commitment.query("row == @row")["on"].tolist()


def changed(row, **columns):
    return [unit | columns if unit["row"] == row else unit for unit in UNITS]


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return rolled(tmp_path_factory.mktemp("plan"))


def test_the_oracle_confirms_each_step_with_the_units_that_run(plan):
    assert plan.status == "secure" and not any(running(plan, row)[0] for row in ROWS)
    for t in (0, 2):
        result, folder = plan.step(t), plan.folder / f"steps/{t:04d}"
        on = set(result.commitment.query("on == 1")["row"])
        assert set(result.generators["row"]) == {1} | on
        assert {f"generator:{row}" for row in on} == {own for own in result.outages["id"] if "gen" in own}
        study = commitment_study(plan.folder.parent / f"again{t}", (), LOADS, folder / "solved.m")
        report = oracle.recheck(study, folder)
        assert (report.status, report.cost) == ("secure", approx(result.cost))


def test_a_unit_that_runs_for_a_voltage_says_so(tmp_path):
    case = grid_with_peaker()
    case["bus"][4, 3] = 62
    plan = rolled(tmp_path, case=case, response={"saturation": True})
    reasons = plan.commitment.query("row == 4 and on == 1")["needed_for"]
    assert reasons.str.startswith("voltage at bus 5, after losing bus ").any()
    assert "unit 4 at bus 5, in " in plan.summary() and "no proof for the AC problem" in plan.summary()
    search = plan.step(0).commitment_search
    assert search["objective"] == approx(objective_of(plan), rel=1e-4) and 0 <= search["gap"] <= 0.005


def test_a_solve_commits_its_one_hour_and_validate_follows(tmp_path):
    case = grid_with_peaker()
    case["gen"][1:, 7] = 0
    units = [{name: own for name, own in unit.items() if name != "initial_hours"} for unit in UNITS]
    study = commitment_study(tmp_path, units, LOADS, case, risk={"budget": 1e-3})
    assert ccscopf.screen(study, workers=0).generators["row"].tolist() == [1]
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    assert result.status == "secure" and result.start_cost > 0
    assert result.objective == approx(result.cost + result.start_cost, abs=2)
    assert (1 + np.flatnonzero(oracle.read_case(tmp_path / "out/solved.m")["gen"][:, 7])).tolist() == (
        result.generators["row"].tolist()
    )
    assert ccscopf.load_result(tmp_path / "out").summary() == result.summary()
    risks = ccscopf.validate(study, tmp_path / "out", samples=20_000, workers=0)
    assert risks.limits["risk_ratio"].max() == approx(1, abs=0.3)


def test_a_first_and_a_last_step_keep_start_mw_and_the_ramps_reach_them(tmp_path):
    units = changed(3, start_mw=50, ramp_mw_per_min=0.5)
    roll = rolled(tmp_path, units, [170, 200, 340, 370, 340, 200, 170], response={"saturation": True})
    limited = roll.commitment.query("limited")
    assert roll.status == "secure" and set(limited["row"]) == {3} and len(limited) == 2
    first = (limited["time"].iloc[0] - roll.steps["time"][0]) // pd.Timedelta(hours=1)
    assert roll.step(first).generators.query("row == 3")["p_max_mw"].tolist() == [50]
    checked = ccscopf.validate(
        tmp_path / "study.toml", tmp_path / f"out/steps/{first:04d}", samples=100, workers=0
    )
    assert checked.samples == 100


def test_a_series_fixes_a_unit_and_the_others_make_up_for_it(tmp_path, plan):
    roll = rolled(tmp_path, series={"on:2": [1, 1, 0, 0, 1, 1]})
    assert running(roll, 2) == [1, 1, 0, 0, 1, 1] and objective_of(roll) > objective_of(plan)


def test_minimum_times_hold_across_windows_and_a_resumed_roll(tmp_path):
    units, loads = changed(3, min_up_hours=4), [170, 340, 170, 170, 170, 170, 170]
    whole = rolled(tmp_path, units, loads, lookahead=2, series={"on:2": 0})
    assert running(whole, 3) == [0, 1, 1, 1, 1, 0, 0]

    def interrupt(progress):
        if progress.done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccscopf.roll(tmp_path / "study.toml", tmp_path / "parts", workers=0, on_progress=interrupt)
    parts = ccscopf.roll(tmp_path / "study.toml", tmp_path / "parts", workers=0)
    pd.testing.assert_frame_equal(parts.commitment, whole.commitment)


def test_a_roll_follows_its_plan_even_where_another_commitment_is_cheaper(tmp_path, plan):
    roll = rolled(tmp_path, loads=[170] * 6, lookahead=2, plan=plan)
    assert roll.commitment["on"].tolist() == plan.commitment["on"].tolist()


@pytest.mark.parametrize(("minutes", "lookahead", "starts"), [(0, 1, True), (30, 1, False), (90, 3, True)])
def test_a_fast_unit_starts_beyond_the_plan_if_it_has_had_notice(tmp_path, minutes, lookahead, starts):
    calm = rolled(tmp_path / "plan", loads=[170] * 6)
    units = [unit | {"start_minutes": minutes} for unit in UNITS]
    roll = rolled(tmp_path / "day", units, [170, 170, 170, 300, 170, 170], calm, lookahead=lookahead)
    assert not calm.commitment["on"].any() and not roll.commitment["on"][:6].any()
    assert (roll.status == "secure") == roll.commitment["on"].any() == starts


def test_a_roll_that_joins_a_plan_takes_its_units_as_the_plan_has_them(tmp_path, plan):
    study = commitment_study(tmp_path, UNITS, LOADS, lookahead=2)
    roll = ccscopf.roll(study, tmp_path / "out", workers=0, plan=plan, start=plan.steps["time"][3], steps=2)
    pd.testing.assert_frame_equal(
        *(
            own[["time", "row", "on", "start_cost", "hours_on"]].reset_index(drop=True)
            for own in (roll.commitment, plan.commitment[9:15])
        )
    )


@pytest.mark.parametrize("measured", [{"hours_on": 0.5}, {"hours_on": 1, "p_mw": 60}])
def test_a_state_table_replaces_the_initial_hours(tmp_path, measured):
    tmp_path.mkdir(exist_ok=True)
    state = grids.write_rows(tmp_path / "state.csv", [{"time": "2021-03-01T00:00Z", "row": 3} | measured])
    study = commitment_study(tmp_path, UNITS, [170] * 4, horizon={"lookahead": 4, "initial": state})
    roll = ccscopf.roll(study, tmp_path / "out", workers=0)
    assert (
        running(roll, 3) == [1, 1, int(measured["hours_on"] < 1), 0] and roll.steps["start_cost"].sum() == 0
    )


def test_a_trip_ends_a_minimum_time_with_a_note(tmp_path):
    study = commitment_study(tmp_path, changed(3, initial_hours=1), [170] * 3, series={"on:3": 0})
    roll = ccscopf.roll(study, tmp_path / "out", workers=0)
    assert (
        roll.status == "secure"
        and "stops unit 3 at bus 4 after 1 h, before its min_up_hours" in roll.summary()
    )


def test_data_that_admit_no_commitment_are_named(tmp_path):
    with pytest.raises(
        ccscopf.InputError, match=r"forecast.csv.*unit 3 at bus 4 is off for only 1 h.*min_down"
    ):
        rolled(tmp_path / "a", series={"on:3": [1, 1, 1, 0, 1, 1]})
    units = [unit | {"min_down_hours": 8} for unit in UNITS]
    roll = ccscopf.roll(commitment_study(tmp_path / "b", units, [600, 600]), tmp_path / "out", workers=0)
    assert (
        roll.status == "infeasible" and "min_down_hours keep off: unit 2 at bus 2, unit 3" in roll.summary()
    )


def test_a_time_limit_returns_a_screened_commitment_and_rounds_show_the_gap(tmp_path, plan):
    study, rounds = commitment_study(tmp_path, UNITS, LOADS), []
    hasty = ccscopf.roll(study, tmp_path / "hasty", workers=0, time_limit=1e-3)
    assert_keeps_its_rules(tmp_path / "hasty", UNITS)
    assert len(hasty.step(2).outages) >= 7 and "time limit ended the search" in hasty.summary()
    ccscopf.roll(study, tmp_path / "whole", workers=0, on_round=rounds.append)
    assert rounds[0].gap is None and rounds[-1].best_commitment >= objective_of(plan) * (1 - 1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"response": {"saturation": True, "participation": "optimize"}},
        {"risk": {"model": "joint", "epsilon": 0.05, "method": "box"}},
        {"limits": {"emergency_voltage_band": 0.02, "corrective_minutes": 10, "find_switching": True}},
    ],
    ids=["shares", "joint", "switching"],
)
def test_it_works_with_the_other_options_a_control_storage_and_the_replay(tmp_path, keys):
    tmp_path.mkdir(exist_ok=True)
    battery = {"name": "cell", "bus": 4, "power_mw": 15, "energy_mwh": 20, "initial_mwh": 5}
    keys |= {"storage": grids.write_rows(tmp_path / "cells.csv", [battery])}
    keys |= {"controls": grids.write_rows(tmp_path / "controls.csv", [SHIFTER | {"step": ""}])}
    study = commitment_study(tmp_path, UNITS, [170, 320], **keys)
    study.write_text(study.read_text().replace("[series]", '[series]\nactual = "forecast.csv"'))
    roll = ccscopf.roll(study, tmp_path / "out", workers=0)
    assert_keeps_its_rules(tmp_path / "out", UNITS)
    assert roll.status == "secure" and not roll.commitment["on"].all()
    assert roll.replay["cost"].to_numpy() == approx(roll.steps["cost"].to_numpy(), rel=1e-5)


def test_a_large_window_solved_step_by_step_keeps_ramps_and_storage_at_the_joint_cost(tmp_path, monkeypatch):
    units = [{"row": 1, "ramp_mw_per_min": 0.4}, *UNITS]
    battery = {"name": "cell", "bus": 4, "power_mw": 15, "energy_mwh": 40, "initial_mwh": 20}
    grids.write_rows(tmp_path / "cells.csv", [battery])
    keys = {"risk": {"margins": "ac"}, "storage": "../cells.csv"}
    joint = rolled(tmp_path / "joint", units, **keys)
    monkeypatch.setattr(candidates, "SMALL_WORK", 0)
    given = {f"on:{row}": running(joint, row) for row in ROWS}
    monkeypatch.setattr(candidates, "solve_step_by_step", spy := Mock(wraps=candidates.solve_step_by_step))
    for split in (
        rolled(tmp_path / "given", units, series=given, **keys),
        rolled(tmp_path / "free", units, **keys),
    ):
        cells = pd.concat(split.step(t).storage for t in range(len(LOADS)))
        assert split.status == "secure" and cells["energy_mwh"].min() < 15
        assert cells["energy_mwh"].to_numpy() == approx(20 - cells["p_mw"].cumsum().to_numpy(), abs=1e-3)
        assert cells["energy_mwh"].iloc[-1] > 20 - 1e-3
        assert split.dispatch.query("row == 1")["p_mw"].diff().abs().max() == approx(24, abs=0.5)
        assert objective_of(split) == approx(objective_of(joint), rel=0.005)
    assert spy.call_count >= 2


def test_the_report_shows_who_runs_when(browser, plan):
    browser.get(ccscopf.report(plan.folder).as_uri())
    assert "Who runs when" in texts(browser, "figcaption")
    drawn = browser.execute_script(
        "return [...document.querySelectorAll('figure')].flatMap(figure => dataOf(figure).traces)"
    )
    bars = {label for trace in drawn if trace.get("name", "").startswith("runs") for label in trace["y"]}
    assert bars - {None} == set(plan.commitment.query("on == 1")["label"])
    assert browser.get_log("browser") == [] and all(
        url.startswith(("file:", "data:")) for url in requested(browser)
    )


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("committable", "perhaps", "perhaps"),
        ("min_up_hours", -1, "-1"),
        ("start_mw", 5, "could never start"),
        ("initial_hours", 0, "neither on nor off"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, column, cell, cause):
    with pytest.raises(ccscopf.InputError, match=f"units.csv, line 3, column '{column}': .*{cause}"):
        ccscopf.load_study(commitment_study(tmp_path, changed(3, **{column: cell}), LOADS))


def test_a_case_with_every_unit_out_of_service_can_be_solved_but_not_screened(tmp_path):
    case = grid_with_peaker()
    case["gen"][:, 7] = 0
    study = commitment_study(
        tmp_path, [{"row": row, "committable": "true"} for row in (1, *ROWS)], LOADS, case
    )
    assert ccscopf.solve(study, workers=0).status == "secure" and not ccscopf.check(study).problems
    with pytest.raises(ccscopf.InputError, match="none that is in service there can balance"):
        ccscopf.screen(study, workers=0)


def test_times_of_a_unit_that_is_not_committable_get_a_note(tmp_path):
    study = ccscopf.load_study(commitment_study(tmp_path, changed(3, committable="false"), LOADS))
    assert "do not count: unit row 3" in " ".join(study.case.notes)
