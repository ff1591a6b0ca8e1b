import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.ccscopf.test_roll import RAMPS, STORAGE, roll, rolling
from tests.support import grids, oracle
from tests.support.oracle_feeder import OpenDss
from tests.support.samples import edit


def out_in(*steps):
    return [int(k not in steps) for k in range(8)]


def solved(result, k):
    """In the oracle, which must find it balanced and within the plain limits."""
    model = oracle.Oracle(oracle.read_case(result.folder / f"steps/{k:04d}/solved.m"), {})
    assert model.mismatch_mva() < 1e-4 and model.hard_violation() < 1e-5
    return model


@pytest.mark.slow
def test_a_step_with_a_planned_outage_is_the_solve_of_the_case_without_that_branch(tiny):
    study = rolling(tiny, steps=3, lookahead=3, coupled=False, **{"branch:2": out_in(1)})
    result = roll(study)
    assert [solved(result, k).closed[1] for k in range(3)] == [True, False, True]
    assert ["branch:2" in set(result.step(k).outages["id"]) for k in range(3)] == [True, False, True]

    case = oracle.read_case(tiny.parent / "tiny.m")
    case["branch"][1, 10] = 0
    (tiny.parent / "tiny.m").rename(tiny.parent / "whole.m")
    grids.write_case(tiny.parent / "tiny.m", case)
    alone = roll(rolling(tiny, "alone", steps=1, lookahead=1, coupled=False, load=[325] * 8, wind=[40] * 8))
    assert result.steps["objective"][1] == approx(alone.steps["objective"][0], rel=2e-3)
    assert result.steps["objective"][1] > 1.02 * result.steps["objective"][2]

    # A branch that the case has out can be planned in.
    back = roll(rolling(tiny, "back", steps=3, lookahead=3, coupled=False, **{"branch:2": out_in(1)}))
    assert back.steps["objective"].tolist() == approx(result.steps["objective"].tolist(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("lookahead", [2, 5])
def test_a_part_with_no_unit_is_cut_off_with_its_source_and_storage(tiny, lookahead):
    study = rolling(tiny, steps=5, lookahead=lookahead, actual=[55] * 8, **{"branch:8": out_in(1, 2)})
    grids.write_rows(study.parent / "cells.csv", [STORAGE | {"bus": 6}])
    edit(study.parent / "wind.csv", "wind,2", "wind,6")
    result = roll(study)
    assert "infeasible" not in set(result.steps["status"])
    for k in (1, 2):
        step, load = result.step(k), [270, 325, 340][k]
        assert not solved(result, k).present[5] and 6 not in set(step.buses["bus"])
        assert f"cut off bus 6: {15 * load / 325:.1f} MW of load is not served" in result.steps["note"][k]
        assert step.sources[["bus", "forecast_mw"]].to_numpy().tolist() == [[6, 0]]
        assert step.storage["bus"][0] == 6 and step.storage["p_mw"][0] == approx(0, abs=1e-6)
        assert step.storage["energy_mwh"][0] == approx(result.storage["energy_mwh"][0], abs=1e-6)
        assert 0 < step.generators["p_mw"].sum() - load * 310 / 325 < 8  # the losses
        assert abs(result.replay["imbalance_mw"][k]) < 1e-3  # the wind's error is cut off too
    assert solved(result, 3).present.all() and result.sources["forecast_mw"][3] > 0
    moves = result.dispatch.pivot(index="time", columns="row", values="p_mw").diff().abs().max()
    assert (moves <= 60 * pd.Series(RAMPS) + 1e-4).all()
    assert ccscopf.validate(study, result.folder / "steps/0001", samples=200, workers=0).diverged == 0
    most = "In 2 of 5 steps, most at 2021-03-01 02:00Z: Planned outages cut off bus 6: 15.7 MW"
    assert most in result.summary() and most in ccscopf.report(result.folder).read_text()


@pytest.mark.slow
def test_an_island_with_a_unit_and_load_balances_itself_and_one_with_no_load_stops(tiny):
    apart = {f"branch:{row}": out_in(1) for row in (5, 6)} | {f"branch:{row}": out_in(2) for row in (1, 2)}
    result = roll(rolling(tiny, steps=4, lookahead=4, coupled=False, load=[200] * 8, **apart))
    outputs = result.dispatch.pivot(index="time", columns="row", values="p_mw").to_numpy()
    assert outputs[1, 3] == approx(30 * 200 / 325, abs=1e-4) and "2 islands" in result.steps["note"][1]
    assert np.isnan(outputs[2, :2]).all() and "cut off bus 1: 0.0 MW" in result.steps["note"][2]
    assert all(solved(result, k) for k in range(4))
    assert result.step(1).outages.set_index("id")["status"]["generator:4"] != "secure"


@pytest.mark.slow
def test_a_warm_start_survives_a_change_of_topology(tiny):
    switched = {"branch:7": out_in(1, 2), "branch:8": out_in(2, 3)}
    study = rolling(tiny, steps=5, lookahead=2, **switched)
    warm, cold = roll(study), ccscopf.roll(study, study.parent / "cold", cold=True)
    assert warm.steps["warm"][1:].all() and "cold" not in "".join(warm.steps["note"])
    assert warm.steps["objective"].tolist() == approx(cold.steps["objective"].tolist(), rel=5e-3)
    assert warm.steps["solver_iterations"][1:].sum() < cold.steps["solver_iterations"][1:].sum()


@pytest.mark.slow
def test_an_outage_that_was_not_planned_shows_in_the_replay(tiny):
    study = rolling(tiny, steps=2, lookahead=1, actual=[60, 40] * 4)
    actual = pd.read_csv(study.parent / "actual.csv")
    actual.assign(**{"branch:8": out_in(1)}).to_csv(study.parent / "actual.csv", index=False)
    assert roll(study).replay["imbalance_mw"].tolist() == approx([0, -15], abs=1)


def test_a_branch_is_out_for_a_step_if_it_is_out_for_any_part_of_it(tiny):
    study = rolling(tiny, steps=2, lookahead=1, minutes=15, **{"branch:2": out_in(6)})
    edit(study, "step_minutes = 15", "step_minutes = 60")
    timeline = ccscopf.rolling.timeline.Timeline(ccscopf.load_study(study))
    assert [timeline.window(k)[0].step.network.grid.branches for k in (0, 1)] == [8, 7]


@pytest.mark.slow
def test_flexible_loads_go_on_through_a_planned_outage_but_cannot_be_cut_off(tmp_path):
    study = ccscopf.example("flexible", tmp_path)
    edit(study, "lookahead = 24", "lookahead = 2\n[contingencies]\nbranches = [2]\ngenerators = 'none'\n#")
    forecast = pd.read_csv(tmp_path / "forecast.csv")
    forecast.assign(**{"branch:8": forecast.index != 1}).to_csv(tmp_path / "forecast.csv", index=False)
    result = roll(study, steps=3)
    assert result.status == "secure" and not solved(result, 1).present[5]

    out = {f"branch:{row}": forecast.index != 1 for row in (4, 6, 7)}
    forecast.assign(**out).to_csv(tmp_path / "forecast.csv", index=False)
    assert "cut off the flexible load" in ccscopf.check(study).summary()


@pytest.mark.slow
def test_a_feeders_planned_outage_is_what_opendss_finds(tmp_path):
    study = ccscopf.example("feeder", tmp_path)
    edit(study, "[series]", '[contingencies]\nbranches = ["line.farm_wood", "line.mill_lake"]\n[series]')
    edit(tmp_path / "storage.csv", "battery,church", "battery,wood.3")
    forecast = pd.read_csv(tmp_path / "forecast.csv")
    planned = forecast.assign(**{"branch:Line.farm_wood": forecast.index != 3})
    planned.to_csv(tmp_path / "forecast.csv", index=False)
    result = roll(study, workers=0)
    step = result.step(3)
    engine = OpenDss(tmp_path / "feeder.dss", result.folder / "steps/0003/solved.dss")
    assert engine.import_mw() == approx(step.import_mw, abs=1e-6)
    assert step.nodes.set_index("node")["vm_pu"]["wood.3"] == 0
    assert f"cut off {0.24 * 2.7 / 2.782:.3f} MW" in result.steps["note"][3]
    assert step.storage["p_mw"][0] == approx(0, abs=1e-7) and step.sources["forecast_mw"][3] == 0
    assert [len(result.step(k).outages) for k in (2, 3)] == [2, 1]
