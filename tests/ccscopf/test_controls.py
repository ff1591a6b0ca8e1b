"""Phase shifters, taps, shunts and DC lines as decisions, from end to end."""

import re

import numpy as np
import pandas as pd
import pytest
from pypower.api import ppoption, runpf
from pytest import approx

import ccscopf
from tests.support import grids, oracle
from tests.support.corridor import CORRECTIVE, SHIFTER, SPARE, WEAK, corridor, corridor_study
from tests.support.rechecking import assert_levers_recheck

pytestmark = pytest.mark.slow
TAP = {"kind": "tap", "element": 6, "min": 0.95, "max": 1.05, "step": 0.0125}
SLIGHT = 1.5  # $/h: the price of the excess that a secure result may have
BANK = {"kind": "shunt", "element": 5, "min": 0, "max": 40, "step": 10}


def solved(folder, *controls, **keys):
    study = corridor_study(folder, controls, **keys)
    ccscopf.solve(study, folder / "out", workers=0)
    return assert_levers_recheck(study, folder / "out")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("plain"))


def test_controls_lower_the_cost_and_stand_on_their_steps_in_the_solved_case(tmp_path, plain):
    result = solved(tmp_path, SHIFTER, TAP, BANK)
    shift, tap, bank = result.controls["value"]
    assert result.status == "secure" and result.cost < 0.9 * plain.cost
    assert result.controls["stored"].tolist() == [0, 1, 0]
    assert result.controls["position"].tolist() == approx([(shift + 2) / 2, (tap - 0.95) / 0.0125, bank / 10])
    assert f"the shifter of bus 1 – bus 4, circuit 1: tap {shift / 2 + 1:.0f} ({shift:g}°), from 0°" in (
        result.summary()
    )

    case = oracle.read_case(tmp_path / "out/solved.m")
    assert [case["branch"][WEAK - 1, 9], case["branch"][5, 8] or 1, case["bus"][4, 5]] == approx(
        [shift, tap, bank]
    )
    flow, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and flow["bus"][:, 7] == approx(result.buses["vm_pu"].to_numpy(), abs=1e-6)


def test_with_no_steps_a_control_is_at_least_as_good_as_any_step(tmp_path):
    smooth, stepped = solved(tmp_path / "a", SHIFTER | {"step": ""}), solved(tmp_path / "b", SHIFTER)
    assert smooth.cost <= stepped.cost * (1 + 1e-4) and pd.isna(smooth.controls["position"][0])


def test_a_price_is_paid_by_the_distance_and_a_dear_control_stays(tmp_path, plain):
    cheap, dear = (solved(tmp_path / str(price), SHIFTER | {"price": price}) for price in (3, 1e4))
    assert cheap.objective - cheap.cost == approx(3 * cheap.controls["value"][0], abs=SLIGHT)
    assert dear.controls["value"][0] == 0 and dear.cost == approx(plain.cost, rel=1e-4)


def test_among_equals_a_control_keeps_its_stored_value(tmp_path):
    case = corridor()
    case["branch"][:, 2], case["branch"][:, 5], case["branch"][WEAK - 1, 9] = 0, 0, 4
    case["bus"][:, 11:] = 1.2, 0.8
    assert solved(tmp_path, SHIFTER, case=case).controls["value"][0] == 4


@pytest.mark.parametrize("step", [2, ""])
def test_a_corrective_move_serves_the_corrected_state(tmp_path, step):
    shifter = SHIFTER | {"step": step, "price": 30}
    fixed = solved(tmp_path / "a", shifter, limits=CORRECTIVE)
    result = solved(tmp_path / "b", shifter | {"corrective": 4}, limits=CORRECTIVE)
    moves = result.actions.query("kind == 'shift'")
    assert result.status == "secure" and result.objective < fixed.objective - 20 and len(moves)
    assert (moves["value"] - result.controls["value"][0]).abs().max() <= 4 + 1e-6
    assert not step or (moves["value"] % step == 0).all()
    assert re.search(r"If .* trips: move the shifter of bus 1 – bus 4, circuit 1 to ", result.summary())


def test_a_dc_line_is_set_within_the_controls_range(tmp_path, plain):
    path = grids.write_case(tmp_path / "linked.m", corridor())
    path.write_text(path.read_text() + "mpc.dcline = [1 4 1 10 10 0 0 1 1 10 10 0 0 0 0 0 0];\n")
    control = {"kind": "dcline", "element": 1, "min": 0, "max": 50, "step": 20, "price": 1}
    study = corridor_study(tmp_path, [control], case=path)
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    assert result.controls[["stored", "value"]].to_numpy().tolist() == [[10, 40]]
    assert result.objective - result.cost == approx(30, abs=SLIGHT)

    case = corridor()
    case["bus"][[0, 3], 2] += 40, -40
    keys = {"uncertainty": {"load_std": 0.0}}
    as_loads = ccscopf.solve(corridor_study(tmp_path / "a", case=case, **keys), workers=0)
    linked = ccscopf.solve(corridor_study(tmp_path / "b", [control], case=path, **keys), workers=0)
    assert linked.cost == approx(as_loads.cost, rel=2e-4)


def test_validate_and_a_warm_start_use_the_controls_values(tmp_path):
    study = corridor_study(tmp_path, [SHIFTER, BANK], risk={"budget": 1e-3})
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    assert ccscopf.validate(study, tmp_path / "out", samples=20_000, workers=0).limits[
        "risk_ratio"
    ].max() == approx(1, abs=0.3)
    again = ccscopf.solve(study, warm_start=tmp_path / "out", workers=0)
    assert len(again.rounds) < len(result.rounds) and again.objective == approx(result.objective, rel=2e-4)


def rolling(folder, price, lookahead=1):
    folder.mkdir()
    times, loads = pd.date_range("2021-03-01", periods=6, freq="h", tz="UTC"), [330, 290] * 3
    for name in ("forecast", "actual"):
        pd.DataFrame({"time": times, "load": loads}).to_csv(folder / f"{name}.csv", index=False)
    series, horizon = {"forecast": "forecast.csv", "actual": "actual.csv"}, {"lookahead": lookahead}
    return corridor_study(folder, [SHIFTER | {"step": 1, "price": price}], series=series, horizon=horizon)


@pytest.mark.parametrize("lookahead", [1, 3])
def test_in_a_roll_a_price_on_moves_keeps_a_tap_from_hunting(tmp_path, lookahead):
    free, priced = (
        ccscopf.roll(rolling(tmp_path / name, price, lookahead), tmp_path / name / "out", workers=0)
        for name, price in (("free", 0), ("priced", 60))
    )
    values = pd.read_csv(tmp_path / "priced/out/controls.csv")["value"]
    assert set(priced.steps["status"]) == {"secure"} and values[0] > 0
    assert np.abs(np.diff(values)).sum() < np.abs(np.diff(free.controls["value"])).sum()
    paid = (priced.steps["objective"] - priced.steps["cost"]).to_numpy()
    assert paid == approx(60 * np.abs(np.diff(values, prepend=0)), abs=SLIGHT)
    assert priced.replay["violations"].sum() == priced.replay["insecure_outages"].sum() == 0


def test_a_resumed_roll_prices_moves_from_its_last_step(tmp_path):
    study = rolling(tmp_path / "study", 10)
    whole = ccscopf.roll(study, tmp_path / "whole", workers=0)

    def interrupt(progress):
        if progress.done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ccscopf.roll(study, tmp_path / "parts", workers=0, on_progress=interrupt)
    parts = ccscopf.roll(study, tmp_path / "parts", workers=0)
    assert parts.controls["value"].tolist() == whole.controls["value"].tolist()
    assert parts.steps["objective"].to_numpy() == approx(whole.steps["objective"].to_numpy(), rel=2e-4)


@pytest.mark.parametrize(
    ("change", "column", "cause"),
    [
        ({"kind": "valve"}, "kind", "'valve' is not one of"),
        ({"element": 99}, "element", "99"),
        ({"element": SPARE}, "element", "out of service, so this could never act"),
        ({"kind": "shunt", "element": 77}, "element", "there is no bus 77"),
        ({"kind": "dcline", "element": 1}, "element", "no DC line 1"),
        ({"min": 20}, "min", "the range is empty"),
        ({"min": ""}, "min", "a number is needed"),
        ({"min": 0, "max": 0}, "max", "could never act"),
        ({"step": 30}, "step", "could never act"),
        ({"step": 1e-9}, "step", "more positions than the limit"),
        ({"kind": "tap"}, "min", "a tap must be from"),
        ({"price": -1}, "price", "-1"),
        ({"corrective": 2}, "corrective", "limits.corrective_minutes"),
        (BANK, "element", "line 2 has this control already"),
    ],
)
def test_a_bad_control_is_named_with_its_line(tmp_path, change, column, cause):
    with pytest.raises(ccscopf.InputError, match=f"controls.csv, line 3, column '{column}': .*{cause}"):
        ccscopf.load_study(corridor_study(tmp_path, [BANK, SHIFTER | change]))


def test_a_matpower_case_marks_no_controls(tmp_path):
    study = corridor_study(tmp_path)
    study.write_text('controls = "case"\n' + study.read_text())
    with pytest.raises(ccscopf.InputError, match=r"study.toml.*MATPOWER"):
        ccscopf.load_study(study)
