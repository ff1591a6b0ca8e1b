"""Corrective actions, and outages with no solution."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import ccscopf
from problem.tuning import TUNING
from scheduler.rounds import pursuit
from tests.support import grids, oracle


def corrective(tiny, minutes, **limits):
    units = grids.write_rows(
        tiny.parent / "ramps.csv", [{"row": row, "ramp_mw_per_min": 1.5} for row in (1, 3, 4)]
    )
    limits = (
        {"emergency_voltage_band": 0.03}
        | limits
        | ({} if minutes is None else {"corrective_minutes": minutes})
    )
    settings = {"units": units, "limits": limits, "uncertainty": {"load_std": 0.04}}
    return grids.write_study(tiny.parent, tiny.parent / "tiny.m", settings), settings


def test_corrective_is_never_dearer_than_the_same_limits_held_preventively(tiny):
    preventive, emergency = (
        ccscopf.solve(corrective(tiny, None, emergency_rating=rating)[0]).objective for rating in "AC"
    )
    objectives = [ccscopf.solve(corrective(tiny, minutes)[0]).objective for minutes in (0, 3, 60)]
    assert objectives[0] == pytest.approx(preventive, rel=2e-4)
    assert objectives[0] - 50 > objectives[1] > objectives[2] + 50
    assert emergency * (1 - 1e-4) < objectives[2] < emergency * 1.001


@pytest.mark.slow
def test_corrective_actions_hold_in_an_independent_power_flow(tiny, actors):
    study, settings = corrective(tiny, 5)
    result = ccscopf.solve(study, tiny.parent / "out", workers=actors)
    case, actions = oracle.read_case(tiny.parent / "out/solved.m"), result.actions
    assert (
        result.status == "secure"
        and len(result.outages) == 12
        and "What to do after an outage" in result.summary()
    )
    assert set(actions["row"]) <= {1, 3, 4} and actions["change_mw"].abs().max() == pytest.approx(
        7.5, abs=1e-3
    )
    assert actions.groupby("outage")["change_mw"].sum().abs().max() < 5e-3
    continuous, needed = settings | {"limits": settings["limits"] | {"emergency_rating": "A"}}, []
    for outage in result.outages["id"]:
        moved, own = copy.deepcopy(case), actions[actions["outage"] == outage]
        moved["gen"][own["row"].to_numpy(int) - 1, 1] += own["change_mw"].to_numpy(float)
        assert oracle.Oracle(case, settings).state(outage).status == "secure"
        assert oracle.Oracle(moved, continuous).state(outage).status == "secure"
        needed.append(oracle.Oracle(case, continuous).state(outage).status != "secure")
    assert any(needed)
    assert ccscopf.validate(study, result, samples=20_000).outages["max_risk_ratio"].max() == pytest.approx(
        1, abs=0.4
    )


@pytest.mark.parametrize(("local_mw", "status"), [(120, "secure"), (20, "diverged")])
def test_a_diverging_outage_is_pursued(tmp_path, monkeypatch, local_mw, status):
    """Without the strong line, the weak one cannot carry the town's load; only its dear unit can help."""
    bus = np.tile([0, 2, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.05, 0.95], (2, 1)).astype(float)
    bus[:, :3] = (1, 3, 0), (2, 2, 200)
    case = {
        "baseMVA": 100,
        "bus": bus,
        "gen": [[1, 0, 0, 500, -500, 1, 100, 1, 900, 0], [2, 0, 0, 500, -500, 1, 100, 1, local_mw, 0]],
        "branch": [[1, 2, 0.001, x, 0, 0, 0, 0, 0, 0, 1, 0, 0] for x in (0.05, 0.8)],
        "gencost": [[2, 0, 0, 2, price, 0] for price in (10, 60)],
    }
    study = grids.write_study(tmp_path, case, {"contingencies": {"generators": "none"}})
    result = ccscopf.solve(study, tmp_path / "out")
    assert (
        result.outages["status"][0] == oracle.recheck(study, tmp_path / "out").outages["branch:1"] == status
    )
    assert result.generators["p_mw"][1] == pytest.approx(67 if status == "secure" else 0, abs=5)
    assert result.stopped_by is None
    monkeypatch.setattr(pursuit, "TUNING", replace(TUNING, pursuit_rounds=0))
    assert ccscopf.solve(study).outages["status"][0] == "diverged"
