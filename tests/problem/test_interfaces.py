import numpy as np
import pandas as pd
import pytest

import ccscopf
from contingency.margins import settings
from tests.support import grids
from tests.support.rechecking import assert_rechecks

# All that joins the tiny grid's north to its south. The cheap units would send 230 MW.
NORTH_SOUTH = {"name": "North-South", "branches": "2 3 4", "max_mw": 170, "emergency_max_mw": 195}
# It takes in a branch that is out of service, and the spur that an outage leaves dead.
AWKWARD = [
    {"name": "ring", "branches": "1 -12 5", "min_mw": -12, "max_mw": 15, "emergency_min_mw": -20},
    {"name": "spur", "branches": "-14 15 21", "min_mw": 3},
]


def study_with(tiny, interfaces, **settings):
    table = grids.write_rows(tiny.parent / "interfaces.csv", interfaces)
    usual = {"limits": {"emergency_voltage_band": 0.03}, "uncertainty": {"load_std": 0.04}}
    usual |= {"risk": {"margins": "linear"}, "contingencies": {"generators": "none"}}
    return grids.write_study(tiny.parent, tiny.parent / "tiny.m", usual | settings | {"interfaces": table})


def awkward(folder, seed):
    case = grids.awkward(seed)
    settings = {
        "interfaces": grids.write_rows(folder / "cuts.csv", AWKWARD),
        "uncertainty": {"load_std": 0.08},
    }
    return grids.Stored(folder, case, settings | {"risk": {"margins": "linear"}}, grids.sources_for(case))


def interface_rows(result):
    return result.limits[result.limits["kind"] == "interface"]


@pytest.mark.parametrize("seed", range(2))
def test_flows_and_margins_equal_the_oracles_in_every_state(tmp_path, seed):
    stored = awkward(tmp_path, seed)
    assessed = stored.assessed()
    names = stored.step.limits.describe(assessed.check)
    ours = {
        (stored.step.outages.ids[assessed.pairs.state[k]], names["element"][k], names["side"][k]): [
            100 * column[k] for column in (assessed.value, assessed.bound, assessed.scale, assessed.margin)
        ]
        for k in np.flatnonzero(names["kind"] == "interface")
    }
    theirs = {
        (outage, x["element"], x["side"]): [x[name] for name in ("value", "bound", "scale", "margin")]
        for outage in stored.step.outages.ids
        for x in stored.oracle.state(outage).limits
        if x["kind"] == "interface" and np.isfinite(x["bound"])
    }
    assert ours.keys() == theirs.keys() and len(ours) == 3 * len(stored.numbers)
    for key, expected in theirs.items():
        assert ours[key] == pytest.approx(expected, abs=1e-5), key


@pytest.mark.parametrize("exact_up_to", [0, 1000])
def test_pruning_hides_no_interface(tmp_path, monkeypatch, exact_up_to):
    monkeypatch.setattr(settings, "EXACT_UP_TO", exact_up_to)
    stored = awkward(tmp_path, 1)
    exact, findings = stored.assessed(), stored.screened().findings
    is_interface = stored.step.limits.describe(exact.check)["kind"] == "interface"
    exceeded = exact.pairs.take(is_interface & (exact.overshoot > 1e-4 * exact.scale))
    assert len(exceeded) > 5 and findings.pairs.contains(exceeded).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_solve_keeps_the_interface_and_prices_it(tiny, sign):
    def solved(more_mw):
        side = "max" if sign > 0 else "min"
        bounds = {f"{side}_mw": sign * (130 + more_mw), f"emergency_{side}_mw": sign * (150 + more_mw)}
        study = study_with(tiny, [{"name": "cut", "branches": f"{2 * sign} {3 * sign}"} | bounds])
        ccscopf.solve(study, tiny.parent / "out")
        return assert_rechecks(study, tiny.parent / "out")

    result = solved(0)
    binding = interface_rows(result)
    assert (
        result.status == "secure" and (binding["margin"] > 1).all() and "branch:4" in set(binding["outage"])
    )
    assert set(binding["side"]) == {"upper" if sign > 0 else "lower"}
    assert binding["shadow_price"].sum() == pytest.approx(solved(-0.5).cost - solved(0.5).cost, rel=0.03)
    assert "flow across interface cut" in result.summary()


def test_with_no_errors_the_plain_limit_is_hard(tiny):
    certain = {"uncertainty": {}, "contingencies": {"branches": "none", "generators": "none"}}
    (row,) = interface_rows(ccscopf.solve(study_with(tiny, [NORTH_SOUTH], **certain))).itertuples()
    assert row.value == pytest.approx(170, abs=1e-4) and row.shadow_price > 1

    impossible = ccscopf.solve(study_with(tiny, [NORTH_SOUTH | {"max_mw": 10}], **certain))
    assert impossible.status == "infeasible"
    assert "upper limit on the flow across interface North-South" in impossible.summary()


def test_monte_carlo_finds_the_budget_and_overrides_go_by_name(tiny):
    override = {"kind": "interface", "element": "north-south", "epsilon": 0.1}
    risk = {"model": "chance", "overrides": grids.write_rows(tiny.parent / "risks.csv", [override])}
    study = study_with(tiny, [NORTH_SOUTH], risk=risk)
    ccscopf.solve(study, tiny.parent / "out")
    measured = interface_rows(ccscopf.validate(study, tiny.parent / "out", samples=4000))
    assert measured["probability"].max() == pytest.approx(0.1, abs=0.015)
    assert "North-South" in ccscopf.report(tiny.parent / "out").read_text()


def test_corrective_actions_bring_it_back_within_its_normal_bounds(tiny):
    ramps = grids.write_rows(
        tiny.parent / "ramps.csv", [{"row": k, "ramp_mw_per_min": 5} for k in range(1, 5)]
    )
    limits = {"emergency_voltage_band": 0.03, "corrective_minutes": 10}
    cut = {"name": "one line", "branches": "2", "max_mw": 60, "emergency_max_mw": 130}
    corrected = ccscopf.solve(study_with(tiny, [cut], units=ramps, limits=limits))
    preventive = ccscopf.solve(study_with(tiny, [cut | {"emergency_max_mw": 60}]))
    assert corrected.status == "secure" and len(corrected.actions) and corrected.cost < preventive.cost - 10
    assert interface_rows(corrected).query("corrected")["bound"].eq(60).all()


def test_a_roll_holds_it_warm_and_the_replay_counts_it(tiny):
    series = pd.DataFrame({"time": pd.date_range("2021-03-01", periods=2, freq="h"), "load": [320, 325]})
    series.to_csv(tiny.parent / "forecast.csv", index=False)
    series.assign(load=[320, 400]).to_csv(tiny.parent / "actual.csv", index=False)
    study = study_with(tiny, [NORTH_SOUTH], series={"forecast": "forecast.csv", "actual": "actual.csv"})
    rolled = ccscopf.roll(study, tiny.parent / "out")
    assert rolled.status == "secure" and rolled.steps["warm"][1] and len(interface_rows(rolled.step(1)))
    assert rolled.replay["interface_violations"].tolist() == [0, 1]


@pytest.mark.parametrize("cell", ["+2 -3", "2; −3", '"2, -3"', '"2,-3"', "'+2 -3", "2 + -3"])
def test_spellings_of_a_list(tiny, cell):
    (interfaces,) = ccscopf.load_study(study_with(tiny, [NORTH_SOUTH | {"branches": cell}])).added_limits
    assert (interfaces.branches.index * interfaces.branches.weight).tolist() == [2, -3]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"branches": "2-4"}, "line 2, column 'branches': '2-4' is not a list of signed rows"),
        ({"branches": "2 - 4"}, "not a list of signed rows"),
        ({"branches": "2 9"}, "there is no branch row 9"),
        ({"branches": "0"}, "there is no branch row 0"),
        ({"branches": "2 -2"}, "row 2 is listed twice"),
        ({"min_mw": 171}, "column 'min_mw': this is above max_mw"),
        ({"min_mw": 100, "emergency_max_mw": 90}, "emergency minimum is above"),
        ({"max_mw": "", "emergency_max_mw": ""}, "at least one bound"),
    ],
)
def test_a_bad_table_is_named(tiny, edit, message):
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.load_study(study_with(tiny, [NORTH_SOUTH | edit]))
