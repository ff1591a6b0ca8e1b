"""The adaptive distribution in a solve and a roll, and the two figures of trust."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from ccscopf.rolling.realised import risk_ratio
from ccscopf.rolling.timeline import Timeline
from tests.support import oracle
from tests.support.weather import FARMS, edit, windy_study

pytestmark = pytest.mark.slow


def rolled(study, name="out", **flags):
    return ccscopf.roll(study, study.parent / name, workers=0, **flags)


def samples(study, k=0, lead=0):
    """In MW, of what the farms give."""
    step = Timeline(ccscopf.load_study(study)).window(k)[lead].step
    return 100 * (
        step.network.sources.forecast + step.errors.distribution.sample(20_000, np.random.default_rng(0))
    )


def set_cells(rows, value):
    def change(table):
        table.iloc[rows, 0] = value

    return change


@pytest.mark.parametrize(
    "horizon", [{"lookahead": 3}, {"lookahead": 4, "steps": 4}], ids=["intraday", "plans"]
)
def test_a_later_actual_value_changes_no_earlier_step_and_a_resumed_roll_repeats_itself(tmp_path, horizon):
    study = windy_study(tmp_path, past=1003, horizon=horizon)
    whole = rolled(study, steps=12)
    rolled(study, "resumed", steps=8)
    resumed = rolled(study, "resumed", steps=12)
    assert resumed.sources["forecast_mw"].tolist() == whole.sources["forecast_mw"].tolist()
    assert resumed.dispatch["p_mw"].to_numpy() == approx(whole.dispatch["p_mw"].to_numpy(), abs=1e-6)
    assert (resumed.risk_ratio, resumed.risk_ratio_high) == approx((whole.risk_ratio, whole.risk_ratio_high))

    edit(tmp_path / "actual.csv", set_cells(7, 5.0))
    costs = rolled(study, "changed", steps=12).steps["cost"]
    assert costs[:8].tolist() == whole.steps["cost"][:8].tolist() and costs[8] != whole.steps["cost"][8]


def test_rows_of_the_history_from_the_start_on_are_never_learnt_from(tmp_path):
    study = windy_study(tmp_path)
    before = samples(study, 3)
    for name, later in (("errors", 30.0), ("past", 40.0)):
        rows = pd.read_csv(tmp_path / "forecast.csv", index_col="time") * 0 + later
        edit(tmp_path / f"{name}.csv", lambda table, rows=rows: pd.concat([table, rows]))
    assert np.array_equal(samples(study, 3), before)


def test_each_lead_of_a_window_has_errors_of_its_own_within_the_capacity(tmp_path):
    study = windy_study(tmp_path, horizon={"lookahead": 8})
    edit(tmp_path / "forecast.csv", lambda table: 0 * table + 40)
    near, far = samples(study), samples(study, lead=7)
    assert far.std(axis=0).sum() > 1.3 * near.std(axis=0).sum() and 0 <= far.min() < far.max() <= 80 + 1e-9


def test_a_solve_goes_on_from_the_historys_end_and_validate_confirms_it(tmp_path):
    study = windy_study(tmp_path, risk={"margins": "ac"}, response={"saturation": True})
    costs = []
    for swing in (0.2, 10.0):
        edit(tmp_path / "errors.csv", set_cells(slice(-6, None), swing * np.array([1, -1, 1, -1, 1, 0])))
        result = ccscopf.solve(study, workers=0)
        assert result.status == "secure" and result.sources["forecast_mw"].tolist() == [40, 40]
        costs.append(result.cost)
    assert costs[1] > 1.005 * costs[0]
    assert ccscopf.validate(study, result, workers=0).limits["risk_ratio"].max() == approx(1, abs=0.1)


FAULTS = {
    "gap": (lambda table: table.drop(table.index[500:530]), "gap"),
    "blank": (set_cells(slice(500, 530), np.nan), "lack a value"),
    "kw": (set_cells(500, 31_000.0), "impossibly large"),
    "stuck": (set_cells(slice(500, 560), 35.0), "stuck meter"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_history_gets_a_note_and_poisons_nothing(tmp_path, fault):
    study, (change, words) = windy_study(tmp_path), FAULTS[fault]
    clean = samples(study)
    assert not any(words in line for line in ccscopf.check(study).assumptions)
    edit(tmp_path / "errors.csv", change)
    assert any(words in line and "errors.csv" in line for line in ccscopf.check(study).assumptions)
    assert samples(study).std(axis=0) == approx(clean.std(axis=0), rel=0.1)


@pytest.mark.parametrize(("value", "words"), [(31_000.0, "impossibly large"), (33.0, "stuck meter")])
def test_a_fault_in_the_actual_values_gets_a_note_and_poisons_nothing(tmp_path, value, words):
    study = windy_study(tmp_path)
    clean = samples(study, 10)
    rows = slice(9, 10) if value > 100 else slice(2, 10)
    edit(tmp_path / "actual.csv", set_cells(rows, value))
    assert any(words in note and "'north'" in note for note in Timeline(ccscopf.load_study(study)).notes)
    faulty = samples(study, 10)
    assert faulty.mean(axis=0) == approx(clean.mean(axis=0), abs=8)
    # With no recent value it knows little more than the plain history, and is about as wide at most.
    assert faulty[:, 0].std() < 1.5 * pd.read_csv(tmp_path / "errors.csv")["north"].std()
    edit(tmp_path / "actual.csv", set_cells(rows, 2 * value))
    assert np.allclose(samples(study, 10), faulty)


def test_a_short_history_gets_a_note_and_a_tiny_one_or_one_in_kw_an_error(tmp_path):
    assert "errors.csv is short" in ccscopf.check(windy_study(tmp_path, past=200)).summary()
    with pytest.raises(ccscopf.InputError, match=r"errors.csv.* needs 48 rows"):
        rolled(windy_study(tmp_path, past=30))
    study = windy_study(tmp_path)
    edit(tmp_path / "errors.csv", lambda table: 1000 * table)
    with pytest.raises(ccscopf.InputError, match=r"column 'north'.* must be in MW"):
        ccscopf.load_study(study)


@pytest.mark.parametrize("minutes", [15, 120])
def test_steps_may_be_finer_or_coarser_than_the_history(tmp_path, minutes):
    study = windy_study(tmp_path, horizon={"step_minutes": minutes, "steps": 5})
    if minutes < 60:
        finer = pd.date_range("2021-03-01", periods=12, freq="15min", tz="UTC", name="time")
        edit(tmp_path / "actual.csv", lambda table: table.set_axis(finer))
    assert rolled(study).status == "secure"


def test_a_distribution_that_broke_its_promise_on_the_history_is_named_beside_the_verdict(tmp_path):
    study = windy_study(tmp_path, past=4000)
    trusted = ccscopf.solve(study, workers=0)
    assert trusted.history_risk_ratio < 1.5 and "own history" in trusted.summary().split("\n", 1)[1]
    study.write_text(
        study.read_text().replace("adaptive", "gaussian").replace('past_forecasts = "past.csv"', "")
    )
    ccscopf.solve(study, tmp_path / "solved", workers=0)
    result = ccscopf.load_result(tmp_path / "solved")
    assert result.history_risk_ratio > 1.5 and "not to be trusted" in result.summary().splitlines()[0]
    assert f"{result.history_risk_ratio:.2f} times the promised risk" in ccscopf.check(study).summary()
    assert "not to be trusted" in rolled(study, steps=1).summary().splitlines()[1]


def test_the_risk_that_came_true_is_what_the_oracle_finds_at_the_limits_with_a_price(tmp_path):
    study = windy_study(tmp_path, hours=6)
    edit(tmp_path / "actual.csv", set_cells([2, 4], 0.0))
    roll, actual = rolled(study), pd.read_csv(tmp_path / "actual.csv")
    settings, came_true, promised = tomllib.loads(study.read_text()) | {"risk": {"model": "none"}}, 0.0, 0
    for k in range(6):
        stored = json.loads((roll.folder / f"steps/{k:04d}/result.json").read_text())
        farms = [farm | {"forecast_mw": actual[farm["name"]][k]} for farm in FARMS]
        grid = oracle.Oracle(
            oracle.with_dispatch(oracle.read_case(tmp_path / "grid.m"), stored), settings, farms
        )
        for limit in (own for own in stored["limits"] if own["shadow_price"] > 0.01 and own["std"] > 0):
            promised += limit["risk"] / limit["budget"]
            for found in grid.state(limit["outage"]).limits:
                if all(found[name] == limit[name] for name in ("kind", "element", "side")):
                    came_true += found["excess"] / found["scale"] / limit["budget"]
    header = json.loads((roll.folder / "roll.json").read_text())
    assert min(came_true, promised) > 6 and header["risk_ratio"] == approx(came_true / promised, rel=0.01)
    assert header["risk_ratio_low"] < header["risk_ratio"] < header["risk_ratio_high"]
    assert f"{roll.risk_ratio:.2f} times the promise" in roll.summary()
    assert "added up in budgets" in ccscopf.report(roll.folder).read_text()


@pytest.mark.parametrize("days", [3, 28])
def test_the_interval_covers_the_true_ratio_of_rare_violations_in_clusters(days):
    rng, covered = np.random.default_rng(days), []
    times = pd.date_range("2021-03-01", periods=24 * days, freq="h", tz="UTC")
    for _ in range(200):
        is_stormy = np.repeat(rng.random(days) < 0.25, 24)
        sizes = 100 * rng.exponential(size=len(times)) * (rng.random(len(times)) < 0.04 * is_stormy)
        steps = {"time": times, "risk_came_true": sizes, "risk_promised": 1.0, "probability_promised": 0.01}
        _, low, high = risk_ratio(pd.DataFrame(steps)).values()
        covered.append(low <= 1 <= high)
    assert np.mean(covered) >= 0.93
