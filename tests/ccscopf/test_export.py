"""`export`, by PYPOWER's own power flow and by the lines that change."""

import difflib

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import ccscopf
from acgrid.formats.records import field_spans
from ccscopf import InputError, load_study
from tests.ccscopf.test_roll import rolling
from tests.support import oracle
from tests.support.corridor import CORRECTIVE, SHIFTER, WEAK, corridor_study, scheme


def reproduced(path):
    """The exported tables, once a flat start has led to their state."""
    stored = oracle.read_case(path)
    flat = {"version": "2"} | {name: np.copy(stored[name]) for name in ("baseMVA", "bus", "gen", "branch")}
    flat["bus"][:, 7] = 1
    flow, converged = runpf(flat, ppoption(VERBOSE=0, OUT_ALL=0))
    live = stored["bus"][:, 1] != 4
    assert converged and flow["bus"][live, 7] == approx(stored["bus"][live, 7], abs=1e-6)
    assert flow["gen"][:, 1] == approx(stored["gen"][:, 1], abs=1e-3)
    return flow


def assert_has_the_screened_flows(flow, result, outage):
    listed = result.outage_flows[result.outage_flows["outage"] == outage]
    assert flow["branch"][listed["row"] - 1, 13] == approx(listed["p_from_mw"].to_numpy(), abs=0.011)


def test_each_state_is_a_plain_power_flow(tiny, tmp_path, run):
    """They include the loss of the reference bus's unit, and an outage that cuts a bus off."""
    result = ccscopf.solve(tiny, tmp_path / "out", workers=0)
    assert run("export", tiny, tmp_path / "out", tmp_path / "a.m")[0] == 0
    assert reproduced(tmp_path / "a.m")["gen"][:, 1] == approx(result.generators["p_mw"].to_numpy(), abs=1e-3)
    for outage in result.outages["id"]:
        flow = reproduced(ccscopf.export(tiny, result, tmp_path / "state.m", outage))
        table, row = outage.split(":")
        assert (
            flow["branch"][int(row) - 1, 10] == 0 if table == "branch" else flow["gen"][int(row) - 1, 7] == 0
        )
        assert_has_the_screened_flows(flow, result, outage)
    assert len(result.outage_flows) > 20


def test_a_state_has_its_actions_and_a_corrected_one_keeps_rate_a(tmp_path):
    ramps = pd.DataFrame({"row": [1, 2, 3], "ramp_mw_per_min": 3.0})
    actions = [scheme("shunt", 5, value=20, outages="branch:6")]
    path = corridor_study(tmp_path, [SHIFTER | {"corrective": 4}], actions, CORRECTIVE)
    study = load_study(path, {"units": ramps, "uncertainty.load_std": 0})
    result = ccscopf.solve(study, workers=0)
    outage = result.actions["outage"][result.actions["kind"] == "redispatch"].iloc[0]
    first, corrected = (
        reproduced(ccscopf.export(study, result, tmp_path / "state.m", outage, corrected=own))
        for own in (False, True)
    )
    assert_has_the_screened_flows(first, result, outage)
    loading = [np.hypot(*flow["branch"][WEAK - 1, 13:15]) for flow in (first, corrected)]
    assert result.status == "secure" and loading[0] > 90 and loading[1] < 85.01


def test_a_step_of_a_roll_has_its_own_loads(tiny, tmp_path):
    study = rolling(tiny, steps=2)
    roll = ccscopf.roll(load_study(study, {"out_of_service": ["branch:6"]}), tmp_path / "out", workers=0)
    flow = reproduced(ccscopf.export(study, tmp_path / "out/steps/0001", tmp_path / "state.m", "branch:2"))
    assert_has_the_screened_flows(flow, roll.step(1), "branch:2")
    assert flow["branch"][[1, 5], 10].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("name", "outage", "message"),
    [
        ("a.raw", None, "can be written as .m"),
        ("tiny/tiny.m", None, "would replace this input"),
        ("a.m", "branch:99", "there is no branch row 99"),
        ("a.m", "Tower", "is not an outage"),
    ],
)
def test_what_cannot_be_written_is_refused(tiny, tmp_path, name, outage, message):
    with pytest.raises(InputError, match=message):
        ccscopf.export(tiny, ccscopf.screen(tiny, workers=0), tmp_path / name, outage)


def changed_fields(before, after):
    """By the number of each line that differs, the places of its fields that do."""
    changed = {}
    for number, lines in enumerate(zip(before, after, strict=True)):
        old, new = ([line[start:end] for start, end in field_spans(line)] for line in lines)
        if lines[0] != lines[1]:
            changed[number] = {k for k, pair in enumerate(zip(old, new, strict=True)) if pair[0] != pair[1]}
    return changed


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_only_set_points_statuses_and_voltages_of_a_raw_file_change(data, tmp_path, line_end):
    lines = (data / "data/psse/ieee14/case14.raw").read_text().splitlines()
    lines[1] = "Süd"
    (tmp_path / "case.raw").write_bytes(line_end.join([*lines, ""]).encode("cp1252"))
    study = load_study(
        tmp_path / "case.raw", {"contingencies.branches": [3], "contingencies.generators": "none"}
    )
    result = ccscopf.solve(study, workers=0)
    path = ccscopf.export(study, result, tmp_path / "after.raw", "branch:3")
    changed = changed_fields(lines, path.read_bytes().decode("cp1252").split(line_end)[:-1])
    ends = [k for k, line in enumerate(lines) if k > 2 and line.split("/")[0].strip() == "0"]
    allowed = {k: {7, 8} for k in range(3, ends[0])} | {k: {2, 3, 6} for k in range(ends[2] + 1, ends[3])}
    assert changed.pop(ends[3] + 3) == {13} and len(changed) > 14
    assert all(fields <= allowed[number] for number, fields in changed.items())


def test_a_source_that_the_raw_file_lacks_becomes_load(data, tmp_path):
    case = data / "data/psse/ieee14/case14.raw"
    sources = pd.DataFrame({"name": ["at a load", "alone"], "bus": [4, 7], "forecast_mw": [10, 20]})
    study = load_study(
        case, {"uncertainty.sources": sources, "contingencies": {"branches": "none", "generators": "none"}}
    )
    result = ccscopf.solve(study, workers=0)
    path = ccscopf.export(study, result, tmp_path / "after.raw")
    assert ccscopf.screen(path, workers=0).buses["vm_pu"].tolist() == approx(
        result.buses["vm_pu"].tolist(), abs=1e-6
    )
    added = [
        line
        for line in difflib.ndiff(*(own.read_text().splitlines() for own in (case, path)))
        if "'CC'" in line
    ]
    assert len(added) == 1 and added[0].startswith("+ 7,'CC',1,1,1,-20.0,0.0")
