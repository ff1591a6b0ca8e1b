"""Studies that are changed for one run, or held in memory."""

import json
import pickle
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import ccscopf
from ccscopf import InputError, load_study
from ccscopf.study.inputs.changes import as_flags, parse_settings
from tests.ccscopf.test_roll import LOADS, rolling
from tests.support import grids, oracle
from tests.support.corridor import SPARE, corridor, corridor_study


def solved(study, changes=None):
    return ccscopf.solve(load_study(study, changes), workers=0)


def in_memory(tiny):
    keys = tomllib.loads(tiny.read_text())
    keys["case"] = {"version": "2"} | oracle.read_case(tiny.with_name("tiny.m"))
    keys["uncertainty"]["sources"] = pd.read_csv(tiny.with_name("wind.csv"))
    return keys


def test_a_study_from_a_dict_equals_the_one_from_its_files(tiny):
    of_files, study = solved(tiny), load_study(source=in_memory(tiny))
    for result in (solved(study), ccscopf.solve(pickle.loads(pickle.dumps(study)), workers=0)):
        assert (result.status, result.cost) == ("secure", of_files.cost)
        columns = ["outage", "kind", "element", "margin", "shadow_price"]
        pd.testing.assert_frame_equal(result.limits[columns], of_files.limits[columns])


def test_a_roll_takes_its_series_and_its_history_as_tables(tiny, tmp_path):
    study = rolling(tiny, steps=2)
    forecast, history = (pd.read_csv(study.with_name(name)) for name in ("forecast.csv", "history.csv"))
    by_time = forecast.set_index(pd.DatetimeIndex(forecast.pop("time"), name=None))
    changed = load_study(study, {"series.forecast": by_time, "uncertainty": {"errors": history}})
    ours, theirs = (ccscopf.roll(own, tmp_path / str(k), workers=0) for k, own in enumerate((changed, study)))
    assert ours.steps["cost"].tolist() == approx(theirs.steps["cost"].tolist(), rel=1e-9)
    assert ours.step(0).changes["series.forecast"] == "(in memory)"
    assert ccscopf.validate(changed, tmp_path / "0/steps/0001", samples=50, workers=0).samples == 50


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [("bus", 1, 0, 1), ("gen", 0, 0, 99), ("branch", 2, 3, np.nan), ("gen", 1, 9, 1e4), ("gencost", 0, 3, 9)],
)
def test_a_bad_case_in_memory_gets_the_message_of_its_file(tmp_path, table, row, column, value):
    case = corridor()
    case[table][row, column] = value
    errors = []
    for source in (grids.write_study(tmp_path, case), {"case": case}):
        with pytest.raises(InputError) as refusal:
            load_study(source)
        errors.append(refusal.value)
    assert errors[0].cause == errors[1].cause and errors[1].file == "<case>.m"


@pytest.mark.parametrize("spoil", [{"bus": 77}, {"std_mw": -1}, {"forecast_mw": "much"}, {"sdt_mw": 3}])
def test_a_bad_table_in_memory_gets_the_message_of_its_file(tiny, spoil):
    table = pd.read_csv(tiny.with_name("wind.csv")).assign(**spoil)
    with pytest.raises(InputError) as held:
        load_study(tiny, {"uncertainty.sources": table})
    table.to_csv(tiny.with_name("wind.csv"), index=False)
    with pytest.raises(InputError) as stored:
        load_study(tiny)
    assert (held.value.place, held.value.cause) == (stored.value.place, stored.value.cause)
    assert held.value.file == "<uncertainty.sources>.csv"


@pytest.mark.parametrize(
    "case",
    [
        {"bus": [[1, 3], [2]]},
        {"bus": "none"},
        {"gen": [["a"] * 10]},
        {"bad name": 1},
        {"reserves": {"req": 1}},
    ],
)
def test_a_dict_that_is_no_case_is_refused(case):
    with pytest.raises(InputError, match="<case>"):
        load_study({"case": corridor() | case})


def test_a_study_is_read_only_and_its_tables_are_edited_apart(tiny, tmp_path):
    study = load_study(tiny)
    with pytest.raises(ValueError, match="read-only"):
        study.case.branch[:, 5] *= 0.9
    tables = study.case_tables()
    tables["branch"][:, 5:8] *= 1.1
    assert study.case_tables()["branch"][0, 5] == approx(tables["branch"][0, 5] / 1.1)
    result = ccscopf.solve(load_study(study, {"case": tables}), tmp_path / "out", workers=0)
    assert result.status == "secure" and result.cost < solved(study).cost - 10
    assert oracle.read_case(tmp_path / "out/solved.m")["branch"][:, 5] == approx(tables["branch"][:, 5])
    assert solved(study, {"rating_factors": dict.fromkeys(range(1, 9), 1.1)}).cost == approx(
        result.cost, rel=1e-9
    )


def test_the_edited_tables_of_a_raw_case_keep_its_outages_its_controls_and_their_own_costs(data):
    study = load_study(data / "data/psse/go-c1/network_01/case.raw", {"controls": "case"})
    tables = study.case_tables()
    tables["gencost"][:, 5::2] *= 2
    edited = load_study(study, {"case": tables})
    assert edited.outages == study.outages and len(edited.levers) == len(study.levers) > 0
    assert np.array_equal(edited.case.gencost, tables["gencost"])


def test_set_replaces_keys_and_the_result_records_it(tiny, tmp_path, run):
    flags = [
        "--set",
        "risk.budget=1e-2",
        "--set",
        "out_of_service=[branch:6]",
        "--set",
        "uncertainty.sources=",
        "--workers",
        "0",
    ]
    code, printed, _ = run("solve", tiny, "--out", tmp_path / "out", *flags)
    changes = {"risk.budget": 0.01, "out_of_service": ["branch:6"], "uncertainty.sources": None}
    assert json.loads((tmp_path / "out/result.json").read_text())["changes"] == changes
    result = solved(tiny, changes)
    assert code == result.exit_code and f"Cost {result.cost:,.2f}" in printed and result.sources.empty
    assert "Set for this run: risk.budget = 0.01;" in printed
    assert run("validate", tiny, tmp_path / "out", "--samples", 20, "--workers", 0)[0] == 0


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("risk.budget", "should be KEY=VALUE"),
        ("risk.budgte=1", "key risk.budgte, as set for this run: unknown key; did you mean 'budget'?"),
        ("risk.budget=0,1", "key risk.budget, as set for this run: should be a valid number"),
        ('out_of_service=["branch:1"', "is not a TOML value"),
        ("out_of_service=branch:99", "there is no branch row 99"),
        ("out_of_service=3", "should be a valid list"),
        ("out_of_service=Nowhere", "'Nowhere' is no branch, unit or outage"),
        ("out_of_service=[generator:1,generator:2,generator:3,generator:4]", "nothing can balance"),
        ("units=absent.csv", "there is no file 'absent.csv'"),
    ],
)
def test_a_bad_setting_is_named(tiny, tmp_path, run, setting, message):
    code, _, error = run("solve", tiny, "--out", tmp_path / "out", "--set", setting)
    assert code == 2 and message in error and not (tmp_path / "out").exists()


TEXTS = st.text(st.characters(exclude_categories=["Cs"]), max_size=8)
VALUES = st.booleans() | st.integers(-9, 9) | st.floats(allow_nan=False) | TEXTS


@given(st.none() | VALUES | st.lists(VALUES, max_size=3) | st.dictionaries(TEXTS, VALUES, max_size=2))
def test_printed_flags_read_back_as_they_were(value):
    assert parse_settings(shlex.split(as_flags({"a.b": value}))[1::2]) == {"a.b": value}


def test_statuses_give_the_result_of_a_case_that_has_them(tmp_path):
    case = corridor()
    case["branch"][[4, SPARE - 1], 10], case["gen"][1, 7] = [0, 1], 0
    edited = solved(corridor_study(tmp_path / "edited", case=case))
    changes = {"out_of_service": ["branch:5", "generator:2"], "in_service": f"branch:{SPARE}"}
    ours = solved(corridor_study(tmp_path / "own"), changes)
    assert (ours.status, ours.cost) == (edited.status, approx(edited.cost, rel=1e-7)) and ours.cost > 0
    assert ours.outages["id"].tolist() == edited.outages["id"].tolist()


def test_an_outage_request_in_a_roll_is_a_column_of_its_series(tiny, tmp_path):
    """Branch 8 is the only line to the village."""
    by_column = ccscopf.roll(
        rolling(tiny, "column", steps=2, **{"branch:8": [0] * len(LOADS)}), tmp_path / "a"
    )
    against_the_series = rolling(tiny, "key", steps=2, **{"branch:8": [1] * len(LOADS)})
    by_key = ccscopf.roll(load_study(against_the_series, {"out_of_service": ["branch:8"]}), tmp_path / "b")
    assert by_key.steps["cost"].tolist() == approx(by_column.steps["cost"].tolist(), rel=1e-9)
    assert "MW of load is not served" in by_key.summary()
    for command in (ccscopf.solve, ccscopf.screen):
        result = command(load_study(tiny, {"out_of_service": ["branch:8"]}), workers=0)
        assert any("15.0 MW of load is not served" in line for line in result.left_out)


def test_names_and_named_outages_can_be_out_of_service(tiny):
    named = {"contingencies.outage": [{"name": "Tower", "branches": [6], "generators": [3]}]}
    units = pd.DataFrame({"row": [2], "name": ["North 2"], "committable": [True]})
    result = solved(tiny, named | {"units": units, "out_of_service": ["Tower", "north 2"]})
    assert result.generators["row"].tolist() == [1, 4] and 6 not in result.branches["row"].tolist()


def test_a_feeders_line_can_be_out_of_service(tmp_path):
    study = load_study(ccscopf.example("feeder", tmp_path))
    line = [own.name for own in study.case.feeder.elements if own.name.lower().startswith("line.")][-1]
    whole, cut = (
        ccscopf.screen(own, workers=0) for own in (study, load_study(study, {"out_of_service": [line]}))
    )
    assert cut.import_mw != approx(whole.import_mw) and any("not served" in note for note in cut.left_out)
