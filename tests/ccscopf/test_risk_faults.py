"""Inputs that once gave a false verdict, each held to the right one."""

import shutil

import numpy as np
import pandas as pd
import pytest

import ccscopf
from tests.support import cases, wind
from tests.support.small_studies import ALLOWED, true_risk


@pytest.fixture
def fault(data, tmp_path):
    def copied(name):
        return shutil.copytree(data / "faults/risk" / name, tmp_path / name) / "study.toml"

    return copied


def with_keys(study, section, keys):
    text, changed = study.read_text(), study.with_name("changed.toml")
    head = f"[{section}]\n"
    changed.write_text(text.replace(head, f"{head}{keys}\n") if head in text else f"{text}\n{head}{keys}\n")
    return changed


def exceeded(result):
    return result.limits[result.limits["excess"] > 1e-4 * result.limits["scale"]]


@pytest.mark.parametrize(
    ("name", "command", "kind", "element"),
    [("zero-flow", ccscopf.solve, "thermal", 8), ("switch-screen", ccscopf.screen, "voltage", 2)],
)
def test_what_no_tangent_sees_is_insecure_at_its_true_probability(fault, name, command, kind, element):
    study = fault(name)
    linear = command(with_keys(study, "risk", "margins = 'linear'"))
    assert linear.status == "secure"
    assert "linearised grid only" in linear.summary()

    result = command(study)
    assert result.status == "insecure"
    sampled = ccscopf.validate(study, result, outages="all").limits
    ours, true = (
        limits[(limits["kind"] == kind) & (limits["element"] == element)]["probability"].max()
        for limits in (exceeded(result), sampled)
    )
    assert true > 0.1
    assert ours == pytest.approx(true, rel=0.1)


def test_a_distance_to_collapse_is_bought(fault):
    study = fault("nose")
    linear = ccscopf.solve(with_keys(study, "risk", "margins = 'linear'"))
    result = ccscopf.solve(study, study.parent / "out")
    assert (result.status, list(result.collapse["outage"])) == ("secure", ["branch:1"])
    assert result.cost > linear.cost
    assert result.collapse["shadow_price"].min() > 0
    risk = true_risk(study, result, study.parent / "out", (400_000,))
    assert risk.low < ALLOWED and risk.high > 0.8


def test_a_released_bus_cannot_pass_its_set_point(fault):
    voltages = exceeded(ccscopf.solve(fault("switch-solve"))).query("kind == 'voltage'")
    assert set(voltages["side"]) == {"lower"}


def test_two_heavy_tails_are_not_secure_between_them(fault):
    assert ccscopf.solve(fault("two-sided")).status == "insecure"


def test_too_few_samples_are_refused_with_the_number_needed(fault):
    with pytest.raises(ccscopf.InputError, match=r"risk\.samples.*at least 500 samples"):
        ccscopf.solve(fault("few-samples"))


def test_a_screen_checks_the_hard_limits(fault):
    result = ccscopf.screen(fault("screen-hard"))
    assert result.status == "insecure"
    found = set(zip(*(exceeded(result)[name].round() for name in ("value", "bound")), strict=True))
    assert {(40, 0), (30, 5)} <= found
    assert set(exceeded(result)["kind"]) == {"active", "reactive", "angle"}


def test_validate_lists_an_outage_that_always_diverges_as_the_worst(fault):
    study = fault("validate-diverged")
    found = ccscopf.validate(study, ccscopf.solve(study), samples=200)
    worst = found.outages.loc[found.outages["max_risk_ratio"].idxmax()]
    assert (worst["max_risk_ratio"], worst["diverged"]) == (pytest.approx(100), 200)
    assert f"Worst outage, {worst['label']} [{worst['id']}]:" in found.summary()


def test_a_dc_line_stops_with_either_converter(fault):
    study = fault("dc-off")
    roll = ccscopf.roll(study, study.parent / "out")
    assert [roll.step(k).cost for k in (1, 2)] == pytest.approx([8925] * 2, abs=1)


def test_a_solved_case_keeps_its_dc_line_and_its_verdict(fault):
    study = fault("dc-solved")
    solved = ccscopf.solve(study, study.parent / "result")
    screened = ccscopf.screen(study.with_name("again.toml"))
    assert solved.status == screened.status == "secure"
    assert list(screened.outages["id"]) == list(solved.outages["id"])


def test_loads_keep_their_power_ratios(fault):
    study = fault("load-ratio")
    optimised = ccscopf.solve(study)
    study.write_text(study.read_text().replace("optimize", "fixed"))
    assert optimised.cost == pytest.approx(ccscopf.solve(study).cost, rel=1e-4)


def test_the_replay_keeps_the_optimised_ratios(fault):
    study = fault("replay-ratio")
    ccscopf.roll(study, study.parent / "out")
    replay = pd.read_csv(study.parent / "out/replay.csv")
    assert replay.filter(like="violations").to_numpy().tolist() == [[0] * 10]


def test_a_series_that_leaves_no_balancing_unit_is_refused_before_any_step(fault):
    study = fault("roll-no-balancer")
    with pytest.raises(ccscopf.InputError, match=r"forecast\.csv, line 3.*nothing can balance"):
        ccscopf.roll(study, study.parent / "out")
    assert not list(study.parent.glob("out/steps/*"))


@pytest.mark.parametrize("margins", ["linear", "ac"])
@pytest.mark.slow
def test_the_rounds_do_not_flip(fault, margins):
    result = ccscopf.solve(with_keys(fault("slow-rounds"), "risk", f"margins = '{margins}'"))
    assert result.status == "secure"
    assert 13_650 < result.objective < 13_760.5  # the better end of the flip


@pytest.mark.slow
def test_a_dearer_intact_excess_keeps_the_intact_grids_margins(tmp_path):
    wind.write_history(tmp_path)
    study = wind.study(tmp_path, "gaussian", "", cases.BRANCHES)
    traded = ccscopf.solve(study)
    kept = ccscopf.solve(with_keys(study, "limits", "intact_excess_price = 1e7"))
    in_intact = [np.count_nonzero(exceeded(result)["outage"].isna()) for result in (traded, kept)]
    assert in_intact[0] > 0 and in_intact[1] == 0
    assert "limits.intact_excess_price" in traded.summary()
    assert "intact_excess_price" not in kept.summary()
