"""A roll's measured start, the plan that it follows, and names in place of rows."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from acgrid.network.identity import list_units
from ccscopf.rolling.start import LastStep, find_start
from ccscopf.rolling.timeline import Timeline
from tests.ccscopf.test_roll import LOADS, RAMPS, WIND, roll, rolling
from tests.released.surface import run_command
from tests.support import grids
from tests.support.samples import edit

NAMES = {1: "North 1", 2: "North 2", 3: "River", 4: "City"}
START = "2021-03-01T00:00Z"


def with_names(study):
    rows = [{"row": row, "name": NAMES[row], "ramp_mw_per_min": ramp} for row, ramp in RAMPS.items()]
    grids.write_rows(study.parent / "ramps.csv", rows)
    return study


def measured(study, text):
    (study.parent / "state.csv").write_text(text, encoding="utf-8")
    return edit(study, "[horizon]", '[horizon]\ninitial = "state.csv"')


def first_outputs(result):
    return result.step(0).generators["p_mw"].to_numpy()


@pytest.mark.slow
def test_ramps_and_energy_start_from_the_measurements_that_there_are(tiny):
    free = first_outputs(roll(rolling(tiny, "free", steps=1)))
    table = f"time,name,row,p_mw,energy_mwh\n{START},north 1,,40,\n{START},,4,120,\n{START},cell,,3,31\n"
    table += f"{START},wind,,58,\n2021-03-01T01:00Z,,4,10,\n2021-02-28T23:00Z,,4,11,\n{START},River,,NaN,\n"
    study = measured(with_names(rolling(tiny, steps=2)), table)
    result = roll(study)
    outputs, (p, energy) = first_outputs(result), result.storage.loc[0, ["p_mw", "energy_mwh"]]
    assert free[0] > 70 and free[3] < 60  # so both ramps bind
    assert outputs[[0, 3]] == approx([40 + 60 * RAMPS[1], 120 - 60 * RAMPS[4]], abs=1e-3)
    assert energy == approx(31 - (p / 0.9 if p > 0 else p * 0.95), abs=1e-3)
    assert "starts from 3 measurements of 2021-03-01T00:00:00Z" in result.summary()
    assert "Not measured, so no ramp limit holds for its first step: unit 'North 2', 'River'." in result.notes

    resumed = ccscopf.roll(study, study.parent / "parts", steps=1)
    resumed = ccscopf.roll(study, resumed.folder)
    assert resumed.dispatch["p_mw"].tolist() == approx(result.dispatch["p_mw"].tolist(), abs=1e-6)


def test_an_older_measurement_leaves_longer_to_ramp(tiny):
    study = measured(rolling(tiny, steps=1, lookahead=1), "time;row;p_mw\n28.02.2021 22:00;1;40,5\n")
    assert first_outputs(roll(study))[0] == approx(40.5 + 120 * RAMPS[1], abs=1e-3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"{START},North 3,,50,", "line 2, column 'name': no unit, .* did you mean 'North"),
        (f"{START},,5,50,", "column 'row': there is no unit row 5"),
        (f"{START},River,1,50,", "unit row 1 is not 'River'"),
        (f"{START},,,50,", "each line needs a name"),
        (f"{START},,1,50000,", "50000 MW is far outside the unit's range of 0 to 240 MW"),
        (f"{START},cell,,,80", "80 MWh is outside 0 and the capacity of 40 MWh"),
        (f"{START},River,,,8", "no storage or flexible load has the name 'River'"),
        (f"{START},,3,50,\n{START},River,,51,", "line 3, column 'time': an earlier line has this element"),
        (f"{START},River,,,", "has no measurement"),
        ("2021-03-01T01:00Z,River,,50,", "is after the horizon's first step"),
    ],
)
def test_a_bad_state_is_named_before_anything_is_written(tiny, lines, message):
    study = measured(with_names(rolling(tiny)), f"time,name,row,p_mw,energy_mwh\n{lines}\n")
    with pytest.raises(ccscopf.InputError, match=f"state.csv.*{message}"):
        roll(study)
    assert len(ccscopf.check(study).problems) == 1 and not (study.parent / "out").exists()


@pytest.mark.slow
def test_a_window_ends_with_the_energy_that_the_plan_has_then(tiny):
    plan = roll(rolling(tiny, "plan", steps=6, lookahead=6))
    planned = plan.storage["energy_mwh"].to_numpy()
    halves = {"load": np.repeat(LOADS[:4], 2), "wind": np.repeat(WIND[:4], 2)}
    study = rolling(tiny, steps=6, lookahead=1, minutes=30, **halves)
    edit(study, 'units = "ramps.csv"', "")  # ramps that foresee nothing would need the storage
    done = run_command("roll", study, "--out", study.parent / "out", "--plan", plan.folder, "--workers", "0")
    follower, alone = ccscopf.load_roll(study.parent / "out"), ccscopf.roll(study, study.parent / "alone")

    course = np.interp(np.arange(1, 7) / 2, np.arange(7), [15, *planned])
    energy = follower.storage["energy_mwh"].to_numpy()
    assert follower.storage["planned_mwh"].to_numpy() == approx(course, abs=1e-3)
    assert (energy >= course - 1e-3).all() and (alone.storage["energy_mwh"] < course - 1).any()
    assert follower.plan_departure_mwh == approx(np.abs(energy - course).max(), abs=1e-3)
    assert "departs from the plan by at most" in done.stdout and alone.plan_departure_mwh is None


@pytest.mark.slow
def test_a_plan_out_of_reach_is_priced_and_its_end_is_noted(tiny):
    plan = roll(rolling(tiny, "plan", steps=1, lookahead=1))
    edit(plan.folder / "storage.csv", repr(float(plan.storage["energy_mwh"][0]))[:8], "40.000000")
    study = measured(rolling(tiny, steps=2, lookahead=1), f"time,name,energy_mwh\n{START},cell,0\n")
    result, short = roll(study, plan=plan), 40 - 25 * 0.95
    assert result.plan_departure_mwh == approx(short, abs=1e-3)
    assert result.steps["objective"][0] - result.steps["cost"][0] == approx(5000 * short, rel=1e-3)
    assert "The plan has no energy for 'cell' at 2021-03-01T02:00:00Z" in result.summary()
    with pytest.raises(ccscopf.InputError, match="would replace the plan"):
        roll(study, plan=result)


@pytest.mark.slow
def test_flexible_loads_start_from_a_measurement_and_follow_a_plan(tmp_path):
    study = ccscopf.example("flexible", tmp_path)
    study.write_text(study.read_text() + "\n[contingencies]\nbranches = [2]\ngenerators = 'none'\n")
    edit(study, "lookahead = 24", "lookahead = 4")
    plan = ccscopf.roll(study, tmp_path / "plan", steps=2, workers=0)
    name, planned = plan.flexible["name"][0], plan.flexible["energy_mwh"][:4].to_numpy()
    measured(
        edit(study, "lookahead = 4", "lookahead = 1"), f"time,name,energy_mwh\n2026-01-15T00:00Z,{name},11"
    )
    loads = roll(study, steps=2, plan=plan, workers=0).flexible
    assert loads["energy_mwh"][0] == approx(11 + loads["p_mw"][0] - loads["baseline_mw"][0], abs=1e-4)
    assert loads["planned_mwh"].to_numpy() == approx(planned, abs=1e-6)
    assert (loads["energy_mwh"] >= planned - 1e-4).all()


def test_a_name_stands_for_a_row_in_series_overrides_and_outages(tiny):
    case = tiny.parent / "tiny.m"
    lines = ["North tie", "West", "East", "Long", "Ring 1", "Ring 2", "Centre", "Village"]
    case.write_text(case.read_text() + "mpc.branch_name = {'" + "'; '".join(lines) + "'};\n")

    def study_with(folder, unit, line, other):
        study = with_names(rolling(tiny, folder, **{f"pmax:{unit}": [99] * 8, f"branch:{other}": [0] * 8}))
        rows = [{"kind": "active", "element": unit, "outage": f"branch:{line}", "budget": 0.1}]
        rows += [{"kind": "thermal", "element": line, "budget": 0.2}]
        overrides = grids.write_rows(study.parent / "overrides.csv", rows)
        listed = grids.write_rows(
            study.parent / "outages.csv", [{"name": "two", "branches": f"{line};{other}"}]
        )
        keys = f"""[risk]\noverrides = "{overrides}"\n[contingencies]\nfile = "{listed}"
            branches = [{line!r}, 3]\ngenerators = "all"\nexclude = ["generator:{unit}"]
            [[contingencies.outage]]\nname = "both"\nbranches = [{other!r}]\ngenerators = [{unit!r}]"""
        study.write_text(study.read_text() + keys)
        loaded = ccscopf.load_study(study)
        return loaded.outages, loaded.risk.overrides, Timeline(loaded).forecast.columns

    assert study_with("names", "north 2", "North tie", "Ring 1") == study_with("rows", 2, 1, 5)
    with pytest.raises(ccscopf.InputError, match="'1;Ring1' is not a list of rows or of known names"):
        study_with("wrong", 2, 1, "Ring1")


@pytest.mark.parametrize(("blank", "is_needed"), [(0, False), (1, True), (4, True), (5, False)])
def test_a_blank_cell_fails_only_a_run_that_needs_it(tiny, blank, is_needed):
    study = rolling(tiny, steps=2, lookahead=3, wind=pd.Series(WIND).mask(np.arange(8) == blank))
    edit(study, "2021-03-01T00:00:00Z", "2021-03-01T01:00:00Z")
    problems = [(problem.place, problem.cause) for problem in ccscopf.check(study).problems]
    fault = f"line {blank + 2}, column 'wind'", "a number is needed here, but the cell is empty"
    assert problems == [fault] * is_needed


def test_a_corrected_measurement_counts_though_another_unit_had_its_value(tiny):
    def start(first, second, last=None):
        study = measured(rolling(tiny, steps=1), f"time,row,p_mw\n{START},1,{first}\n{START},2,{second}\n")
        timeline = Timeline(ccscopf.load_study(study))
        return timeline, find_start(timeline, last)

    timeline, earlier = start(40, 60)
    units = list_units(timeline.study.case, timeline.study.units.name)
    last = LastStep(timeline.start, {"p_mw": [(1, 45), (2, 65)]}, units, earlier.knew)
    assert start(40, 60, last)[1].carry.previous_p == approx({1: 0.45, 2: 0.65})
    assert start(60, 60, last)[1].carry.previous_p == approx({1: 0.60, 2: 0.65})
