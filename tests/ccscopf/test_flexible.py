"""Flexible loads from end to end: against Monte Carlo, with the other features, and with bad input."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import ccscopf
from tests.support.oracle_phases import Phases

SAMPLES = 60_000
NO_OUTAGES = "\n[contingencies]\nbranches = 'none'\ngenerators = 'none'"


@pytest.fixture
def study(tmp_path):
    """In the papers' model, in which each unit has limits and reserves of its own."""
    edit(path := ccscopf.example("flexible", tmp_path / "flexible"), "saturation = true\n", "")
    return path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def extend(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


def measured(phases, outages):
    """By (outage, phase, kind, element, side): risk over budget, and its standard error."""
    risks = {
        (outage, phase, *limit): risk
        for outage in outages
        for phase in ("hold", "relief")
        for limit, risk in phases.risks(outage, phase, SAMPLES).items()
    }
    return pd.DataFrame(risks.values(), pd.Index(list(risks), tupleize_cols=False), ["ratio", "error"])


def assert_within_budgets(risks):
    assert risks[risks["ratio"] - 3 * risks["error"] > 1.1].empty


def largest(risks, kind, phase, intact):
    own = [key[1:3] == (phase, kind) and (key[0] is None) == intact for key in risks.index]
    return risks["ratio"][own].max()


@pytest.mark.parametrize(
    ("risk", "stored_mwh", "has_outages"),
    [
        ("budget = 3e-4", 17.4, True),
        ("model = 'chance'\nepsilon = 0.02", 19.3, True),
        ("budget = 3e-4", 16, False),
    ],
)
@pytest.mark.slow
def test_monte_carlo_confirms_the_budgets_in_both_phases_of_every_state(study, risk, stored_mwh, has_outages):
    """The temperature is at a corner of the heat pumps' curves, so their capacities fall only on one side."""
    extend(study, f"[risk]\n{risk}" + ("" if has_outages else NO_OUTAGES))
    edit(study.parent / "flexible.csv", "4,12,2,1.2", f"4,{stored_mwh},9.5,1.2")
    edit(study.parent / "flexible.csv", "5,9,2,", "5,17.7,2,")
    result = ccscopf.solve(study, study.parent / "out", workers=0)
    assert result.status == "secure"
    phases = Phases(study, study.parent / "out")
    risks = measured(phases, [None, *phases.outages])
    assert_within_budgets(risks)
    assert (
        largest(risks, "reserve", "hold", True) > 0.8 and largest(risks, "redispatch", "relief", True) > 0.8
    )
    assert min(largest(risks, kind, "hold", not has_outages) for kind in ("power", "energy")) > 0.8
    for limit in result.limits[result.limits["kind"].isin(["power", "energy"])].itertuples():
        own = risks.loc[[(limit.outage, limit.phase, limit.kind, limit.element, limit.side)]].iloc[0]
        assert own["ratio"] == pytest.approx(limit.risk / limit.budget, abs=0.1 + 3 * own["error"])


@pytest.mark.slow
def test_monte_carlo_confirms_the_budgets_when_units_saturate(study):
    edit(study, "[response]\n", "[response]\nsaturation = true\n")
    edit(study, "[limits]\n", "[limits]\npost_outage_reactive = 'constrain'\n")
    extend(study, "[risk]\nbudget = 3e-4")
    edit(study.parent / "flexible.csv", "4,12,2,1.2", "4,17.4,9.5,1.2")
    assert ccscopf.solve(study, study.parent / "out", workers=0).status == "secure"
    phases = Phases(study, study.parent / "out")
    assert_within_budgets(risks := measured(phases, [None, *phases.outages]))
    assert (risks["ratio"] > 0.8).sum() >= 2


@pytest.mark.slow
def test_monte_carlo_finds_the_limits_that_a_screen_reports_in_relief(study):
    """The loads hold half of the step, so they take back as much as they gave, and pass their capacity
    then.
    """
    edit(study, 'participation = "optimize"', 'participation = "fixed"')
    edit(study, "temperature_correlation", "hold_minutes = 30\ntemperature_correlation")
    edit(study.parent / "flexible.csv", "4,12,2,1.2,0.15", "4,12,-13,1.2,0.45")
    extend(study, "[risk]\nmodel = 'chance'\nepsilon = 0.02")
    result = ccscopf.screen(study, study.parent / "out", workers=0)
    reported = result.limits[result.limits["kind"].isin(["power", "energy"])]
    reported = {(x.outage, x.phase, x.kind, x.element, x.side): x.probability for x in reported.itertuples()}
    assert {key[1] for key in reported if key[0] is None} == {"hold", "relief"}
    phases = Phases(study, study.parent / "out")
    for key, ratio, error in measured(phases, [None, "branch:2", "generator:3"]).itertuples():
        if key in reported:
            assert ratio == pytest.approx(reported[key] / 0.02, rel=0.1, abs=3 * error)
        elif key[2] in ("power", "energy"):
            assert ratio < 1.1 + 3 * error


def short_roll(study, steps=3, lookahead=2):
    edit(study, "steps = 24\nlookahead = 24", f"steps = {steps}\nlookahead = {lookahead}")
    extend(study, "[contingencies]\nbranches = [2]\ngenerators = [2]")
    return pd.read_csv(study.parent / "forecast.csv")


@pytest.mark.slow
def test_a_roll_in_half_hours_carries_the_energy_and_keeps_the_budgets(study, actors):
    forecast = short_roll(study, lookahead=4)
    forecast["time"] = pd.date_range("2026-01-15", periods=24, freq="30min")
    forecast["load"] = forecast["load"].to_numpy()[np.arange(24) * 6 % 24]
    forecast.to_csv(study.parent / "forecast.csv", index=False)
    roll = ccscopf.roll(study, study.parent / "out", workers=actors)
    assert roll.status == "secure" and roll.steps["warm"][1:].all()
    for (_, own), initial in zip(roll.flexible.groupby("name"), (12, 9), strict=True):
        stored = 0.5 * (own["p_mw"] - own["baseline_mw"]).cumsum()
        assert own["energy_mwh"].tolist() == pytest.approx((initial + stored).tolist(), abs=1e-5)
        assert stored.abs().max() > 0.5
    phases = Phases(study, study.parent / "out/steps/0002", hours=0.5, load_mw=forecast["load"][2])
    assert phases.grid.mismatch_mva() < 1e-4
    assert_within_budgets(measured(phases, [None, *phases.outages]))

    ccscopf.roll(study, study.parent / "resumed", steps=1, workers=0)
    resumed = ccscopf.roll(study, study.parent / "resumed", workers=0)
    assert resumed.flexible["p_mw"].tolist() == pytest.approx(roll.flexible["p_mw"].tolist(), abs=1e-3)

    found = ccscopf.validate(study, study.parent / "out/steps/0002", samples=20_000, outages="all", workers=0)
    assert found.outages[["id", "phase"]].to_numpy().tolist() == [
        [outage, phase] for phase in ("hold", "relief") for outage in ("branch:2", "generator:2")
    ]
    assert {"power", "energy"} & set(found.limits["kind"]) and found.limits["risk_ratio_low"].max() < 1.1
    assert "Energy in flexible loads" in ccscopf.report(study.parent / "out").read_text()


@pytest.mark.slow
def test_a_replay_meets_the_real_temperature(study):
    """At 17.6 degrees the heat pumps keep a twentieth of their capacity, and their baseline is 0.35 MW."""
    forecast = short_roll(study, steps=2, lookahead=1)
    actual = forecast[["time", "temperature:Heat pumps"]][:2].copy()
    actual.iloc[1, 1] = 17.6
    actual.to_csv(study.parent / "actual.csv", index=False)
    edit(study, "[series]", '[series]\nactual = "actual.csv"')
    roll = ccscopf.roll(study, study.parent / "out", workers=0)
    planned = roll.step(1).flexible.iloc[0]
    assert roll.replay["violations"][0] == 0 and abs(roll.replay["imbalance_mw"][0]) < 1e-4
    assert roll.replay["imbalance_mw"][1] == pytest.approx(0.35 - planned["baseline_mw"], rel=0.08)
    assert roll.replay["power_violations"][1] > 0 and roll.replay["energy_violations"][1] == 1


@pytest.mark.slow
def test_with_corrective_actions_the_corrected_state_is_the_relief_phase(study):
    edit(study, "[limits]", "[limits]\ncorrective_minutes = 15")
    extend(study, "[contingencies]\nbranches = [1, 2, 4]\ngenerators = [2]")
    result = ccscopf.solve(study, study.parent / "out", workers=0)
    assert result.status == "secure" and len(result.actions), result.summary()
    found = ccscopf.validate(study, result, samples=20_000, outages="all", workers=0)
    assert (found.outages["corrected"] == (found.outages["phase"] == "relief")).all()
    assert found.limits["risk_ratio_low"].max() < 1.1


@pytest.mark.slow
def test_a_load_that_is_cut_off_drops_out(study):
    edit(study.parent / "flexible.csv", "Water heaters,5", "Water heaters,6")
    result = ccscopf.solve(study, study.parent / "out", workers=0)
    lost = result.outages.set_index("id")["lost_load_mw"]["branch:8"]
    assert result.status == "secure" and lost == pytest.approx(15 + result.flexible["p_mw"][1])
    assert_within_budgets(measured(Phases(study, study.parent / "out"), ["branch:8"]))


def test_energy_limits_hold_with_nothing_uncertain(study):
    """The night is cheap, so the loads fill up then, and no further."""
    study.write_text(re.sub(r"\[uncertainty\][^[]*", "", study.read_text()))
    edit(study.parent / "flexible.csv", ",1.2,", ",0,")
    forecast = pd.read_csv(study.parent / "forecast.csv").drop(columns="Ridge wind")
    forecast.to_csv(study.parent / "forecast.csv", index=False)
    extend(study, NO_OUTAGES)
    roll = ccscopf.roll(study, study.parent / "out", workers=0)
    heaters = roll.flexible[roll.flexible["name"] == "Water heaters"]["energy_mwh"]
    assert roll.status == "secure" and roll.steps["rounds"][0] == 1
    assert [heaters.min(), heaters.max(), heaters.iloc[-1]] == pytest.approx([0, 18, 9], abs=1e-3)


def test_a_capacity_that_no_schedule_can_keep_is_an_excess(study):
    """At 17.6 degrees the heat pumps hold 1.3 MWh, and can shed only their baseline of 0.35 MW."""
    edit(study.parent / "flexible.csv", "4,12,2,1.2,0.15", "4,12,17.6,0,0")
    extend(study, NO_OUTAGES)
    result = ccscopf.solve(study, workers=0)
    (over,) = result.limits[result.limits["excess"] > 0.01].itertuples()
    assert (result.status, over.kind, over.element, over.phase) == (
        "insecure",
        "energy",
        "Heat pumps",
        "hold",
    )
    assert (over.bound, over.scale) == pytest.approx((1.3, 26)) and 11.65 <= over.value <= 12.01
    assert "energy of flexible load Heat pumps, in hold" in result.summary()


FAULTS = [
    ("curves.csv", "Heat pumps,10,", "Heat pumps,-1,", r"curves.csv.*line 4.*'temperature'.*-1 follows 0"),
    ("curves.csv", "Heat pumps,10,", "Heat pumps,0,", r"curves.csv.*line 4.*must rise"),
    ("curves.csv", "0,18,40", "0,41,40", r"curves.csv.*line 3.*'baseline_mw'.*above the capacity"),
    ("curves.csv", "Heat pumps,18", "Heat pump,18", r"curves.csv.*line 5.*no flexible load.*Heat pumps"),
    (
        "flexible.csv",
        "Water heaters,5",
        "Boilers,5,1,2,0,0,0\nWater heaters,5",
        r"flexible.csv.*line 3.*no curve",
    ),
    ("flexible.csv", "0.1,0.5", "0.85,0.5", r"flexible.csv.*line 3.*'participation'.*add up to 1,"),
    ("flexible.csv", "5,9,2,", "5,9,,", r"flexible.csv.*line 3.*'temperature'.*no temperature"),
    ("flexible.csv", "5,9,2,", "5,19,2,", r"flexible.csv.*line 3.*'initial_mwh'.*above the largest"),
    ("flexible.csv", "5,9,2,", "77,9,2,", r"flexible.csv.*line 3.*bus 77 is not in the case"),
    (
        "study.toml",
        "[limits]",
        "hold_minutes = 31\n[limits]",
        r"study.toml.*hold_minutes.*at most half of 60",
    ),
]


@pytest.mark.parametrize(("file", "old", "new", "message"), FAULTS)
def test_bad_input_is_named_with_file_place_and_cause(study, file, old, new, message):
    edit(study.parent / file, old, new)
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.solve(study, workers=0)


def test_a_roll_needs_each_temperature_from_its_table_or_its_forecast(study):
    edit(study.parent / "flexible.csv", "5,9,2,", "5,9,,")
    assert ccscopf.check(study).problems == []
    shutil.copy(forecast := study.parent / "forecast.csv", whole := study.parent / "whole.csv")
    pd.read_csv(whole).drop(columns="temperature:Water heaters").to_csv(forecast, index=False)
    with pytest.raises(ccscopf.InputError, match=r"flexible.csv.*line 3.*temperature:Water heaters"):
        ccscopf.roll(study, study.parent / "out", workers=0)
    assert len(ccscopf.check(study).problems) == 1 and not (study.parent / "out").exists()
    forecast.write_text(whole.read_text().replace("temperature:Water heaters", "temperature:Water heater"))
    with pytest.raises(ccscopf.InputError, match=r"forecast.csv.*no flexible load 'Water heater'"):
        ccscopf.roll(study, study.parent / "out", workers=0)


def test_overrides_name_a_load_and_its_reserve_follows_them(study):
    (study.parent / "rules.csv").write_text("kind,element,model\npower,heat pumps,none\n")
    extend(study, "[risk]\noverrides = 'rules.csv'")
    reserves = ccscopf.screen(study, workers=0).flexible["reserve_up_mw"]
    assert reserves[0] == 0 and reserves[1] > 1


@pytest.mark.parametrize(
    "risk",
    [
        "margins = 'samples'\nsamples = 2000\nmodel = 'chance'\nepsilon = 0.05",
        "model = 'joint'\nepsilon = 0.1\nsamples = 1000",
        "model = 'joint'\nepsilon = 0.2\nmethod = 'scenario'\nsamples = 1000",
        "model = 'joint'\nepsilon = 0.2\nmethod = 'box'\nsamples = 1000",
        "model = 'chance'\nepsilon = 0.05\ntwo_sided = true\ncost = 'expected'",
    ],
)
@pytest.mark.slow
def test_each_risk_method_takes_flexible_loads(study, risk):
    extend(study, f"[risk]\n{risk}\n[contingencies]\nbranches = [2]\ngenerators = [2]")
    edit(study.parent / "flexible.csv", "4,12,2,1.2", "4,12,8,1.2")
    result = ccscopf.solve(study, workers=0)
    assert result.status == "secure" and "power" in set(result.limits["kind"])
    found = ccscopf.validate(study, result, outages="all", workers=0)
    worst = max(found.intact["max_risk_ratio"], *found.outages["max_risk_ratio"])
    assert worst < 1.25 and (worst > 0 or "box" in risk)
