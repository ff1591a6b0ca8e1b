import json

import numpy as np
import pandas as pd
import pytest

import ccscopf
from tests.ccscopf.test_roll import WIND, rolling
from tests.ccscopf.test_solve import NO_OUTAGES
from tests.support import grids, oracle, wind

OPTIMISED = {"participation": "optimize", "power_ratio": "optimize"}


@pytest.fixture(scope="module")
def real_wind(tmp_path_factory):
    wind.write_history(folder := tmp_path_factory.mktemp("wind"))
    return folder


def held_out(folder, distribution, risk):
    study = ccscopf.load_study(wind.study(folder, distribution, risk))
    result = ccscopf.solve(study)
    assert result.status == "secure"
    return result, ccscopf.validate(study, result, errors=folder / "test.csv")


@pytest.mark.slow
def test_validate_equals_independent_power_flows(tmp_path, actors):
    case = grids.awkward(1)
    sources, rng = grids.sources_for(case), np.random.default_rng(0)
    study = grids.write_study(
        tmp_path, case, {"contingencies": {"branches": [1, 13], "generators": [3]}}, sources
    )
    ccscopf.solve(study, tmp_path / "out")
    errors = pd.DataFrame(rng.normal(0, 15, (40, 3)), columns=["s0", "s1", "s2"])
    errors.to_csv(tmp_path / "held.csv", index=False)
    found = ccscopf.validate(
        study, tmp_path / "out", errors=tmp_path / "held.csv", outages="all", workers=actors
    )
    written = json.loads((tmp_path / "out/validation.json").read_text())
    dispatch = oracle.recheck(study, tmp_path / "out").oracle.case
    for outage, state in [(None, written["intact"]), *((each["id"], each) for each in written["outages"])]:
        passed = []
        for k, row in enumerate(errors.to_numpy()):
            real = [
                source | {"forecast_mw": source["forecast_mw"] + error}
                for source, error in zip(sources, row, strict=True)
            ]
            limits = oracle.Oracle(dispatch, {"risk": {"model": "none"}}, real).state(outage).limits
            passed += [x | {"sample": k} for x in limits if x["excess"] > 1e-6]
        passed = pd.DataFrame(passed).groupby(["kind", "element", "side"])
        ours = found.limits[found.limits["outage"].fillna("") == (outage or "")].set_index(
            ["kind", "element", "side"]
        )
        assert ours["expected_size"].to_dict() == pytest.approx(
            (passed["excess"].sum() / 40).to_dict(), abs=1e-5
        )
        assert state["max_probability"] == passed.size().max() / 40
        assert state["joint_probability"] == passed.obj["sample"].nunique() / 40
        assert state["max_risk_ratio"] == pytest.approx(
            (passed["excess"].sum() / passed["scale"].max()).max() / 40 / 1e-4, rel=1e-4
        )
    assert (written["samples"], written["diverged"], len(written["outages"])) == (40, 0, 3)


def test_validate_counts_diverged_samples_and_refuses_a_foreign_result(tiny):
    result = ccscopf.solve(tiny)
    (tiny.parent / "wild.csv").write_text("Ridge wind\n0\n1\n-9000\n2\n")
    found = ccscopf.validate(tiny, result, errors=tiny.parent / "wild.csv", outages="none")
    assert (found.diverged, found.intact["joint_probability"]) == (1, 0.25)
    assert "no solution" in found.summary()
    (tiny.parent / "wind.csv").write_text("name,bus,forecast_mw\nRidge wind,2,55\n")
    with pytest.raises(ccscopf.InputError, match="solve it again"):
        ccscopf.validate(tiny, result)


def test_table_three_and_the_optimised_response(tmp_path, data):
    fixed = data / "studies/rts24-chance.toml"
    result = ccscopf.solve(fixed)
    intact = ccscopf.validate(fixed, result).intact
    assert intact["max_probability"] == pytest.approx(0.013, abs=0.003)
    assert intact["joint_probability"] == pytest.approx(0.07, abs=0.012)
    study = grids.write_study(
        tmp_path,
        fixed.with_name("rts24.m"),
        {k: v for k, v in oracle.tomllib.loads(fixed.read_text()).items() if k != "case"}
        | {"response": OPTIMISED},
    )
    optimised = ccscopf.solve(study)
    assert optimised.status == "secure"
    assert optimised.cost - result.deterministic_cost < 0.55 * (result.cost - result.deterministic_cost)
    assert ccscopf.validate(study, optimised).intact["max_probability"] < 0.016


@pytest.mark.parametrize("distribution", ["gaussian", "mixture", "empirical"])
@pytest.mark.parametrize("model", ["weighted", "chance"])
@pytest.mark.slow
def test_on_real_wind_only_ac_margins_keep_the_budget_of_their_own_distribution(
    real_wind, distribution, model
):
    def true_risk(margins):
        study = ccscopf.load_study(wind.study(real_wind, distribution, f"model = '{model}'\n{margins}"))
        return ccscopf.validate(study, ccscopf.solve(study), samples=100_000).intact["max_risk_ratio"]

    assert 0.85 < true_risk("") < 1.15
    assert true_risk("margins = 'linear'") > 1.8


def test_held_out_weeks_show_a_gaussians_error_and_count_as_fewer_samples(real_wind):
    gaussian, empirical = (held_out(real_wind, name, "")[1] for name in ("gaussian", "empirical"))
    assert gaussian.limits["risk_ratio_low"].max() > 1 > empirical.limits["risk_ratio_low"].max()
    assert gaussian.effective_samples < gaussian.samples / 3


@pytest.mark.parametrize("method", ["bonferroni", "scenario", "box", "tuned", "allocated"])
@pytest.mark.slow
def test_joint_methods_keep_their_promise_out_of_sample(real_wind, method):
    epsilon = 0.15 if method == "box" else 0.05  # this grid cannot hold a larger box
    risk = f"model = 'joint'\nepsilon = {epsilon}\nmethod = '{method}'"
    result, found = held_out(real_wind, "mixture", risk)
    assert found.intact["joint_probability_high"] < epsilon
    assert result.verification["verified"] and result.verification["confidence"] >= 0.95
    if method in ("tuned", "allocated"):
        assert result.cost < held_out(real_wind, "mixture", risk.replace(method, "scenario"))[0].cost


@pytest.mark.parametrize(
    ("uncertainty", "risk", "response"),
    [
        ("distribution = 'mixture'", "model = 'chance'\ntwo_sided = true", ""),
        ("distribution = 'empirical'", "weight = [[0.01, 0.005], [0.1, 0.3]]\nbudget = 3e-4", ""),
        ("distribution = 'moments'", "model = 'chance'\nepsilon = 0.1", ""),
        ("past_forecasts = 'past.csv'", "margins = 'samples'\nsamples = 2000", ""),
        ("", "model = 'joint'\nepsilon = 0.2\nmethod = 'allocated'", ""),
        ("", "model = 'joint'\nepsilon = 0.2\nmethod = 'box'", ""),
        ("", "model = 'chance'", "participation = 'optimize'"),
    ],
)
@pytest.mark.slow
def test_each_method_works_with_outages_ray_and_roll(tiny, actors, uncertainty, risk, response):
    study = rolling(tiny, steps=2, lookahead=2 + 1, actual=np.array(WIND) + 2, load=[280] * 8)
    past = pd.read_csv(study.parent / "history.csv")
    past.assign(wind=np.random.default_rng(0).uniform(15, 75, len(past))).to_csv(
        study.parent / "past.csv", index=False
    )
    text = study.read_text().replace("[uncertainty]", f"[uncertainty]\n{uncertainty}")
    study.write_text(f"{text}[risk]\n{risk}\n[response]\n{response}\n")
    assert ccscopf.roll(study, study.parent / "out", workers=actors).status == "secure"
    found = ccscopf.validate(study, study.parent / "out/steps/0001", outages="all")
    assert found.outages["max_risk_ratio"].max() < 2
    assert found.outages["max_probability"].max() > 0 or "box" in risk


def test_optimised_shares_recheck_and_follow_the_reserve_price(tiny):

    def solved(price):
        units = grids.write_rows(tiny.parent / "prices.csv", [{"row": 4, "reserve_price": price}])
        settings = grids.linear(
            {"units": units, "uncertainty": {"load_std": 0.08}, "risk": {"model": "chance"}}
        )
        study = grids.write_study(
            tiny.parent, tiny.parent / "tiny.m", settings | {"response": {"participation": "optimize"}}
        )
        return ccscopf.solve(study, tiny.parent / "out")

    free, priced = solved(0), solved(25)
    units = priced.generators
    assert (
        units["participation"].sum() == pytest.approx(1)
        and units["participation"][3] < free.generators["participation"][3] - 0.05
    )
    grid = oracle.Oracle(
        oracle.read_case(tiny.parent / "out/solved.m"),
        oracle.tomllib.loads(tiny.read_text()),
        (),
        units["participation"],
    )
    assert {grid.state(outage).status for outage in (None, *grid.outages())} == {priced.status} == {"secure"}
    up = [x["margin"] for x in grid.state(None).limits if (x["kind"], x["side"]) == ("active", "upper")]
    assert units["reserve_up_mw"].tolist() == pytest.approx(up, abs=1e-4)
    assert priced.objective == pytest.approx(
        priced.cost + 25 * 2 * up[3] + 5000 * grid.priced_excess(grid.outages()), rel=1e-6
    )


def test_a_covariance_file_and_zones_say_the_same(tiny):
    def deviations(uncertainty):
        study = grids.write_study(
            tiny.parent, tiny.parent / "tiny.m", {"uncertainty": uncertainty} | NO_OUTAGES
        )
        return ccscopf.screen(study).generators["reserve_up_mw"].to_numpy()

    std, area = 0.1 * np.array([40, 30, 130, 110, 15]), np.array([1, 2, 2, 2, 2])
    names = pd.Index([f"load:bus:{k}" for k in range(2, 7)], name="name")
    matrix = np.outer(std, std) * np.where(np.eye(5), 1, 0.6 * (area == area[:, None]))
    pd.DataFrame(matrix, names, names).iloc[:, ::-1].to_csv(tiny.parent / "covariance.csv")
    (tiny.parent / "zones.csv").write_text("bus,zone\n3,south\n4,south\n5,south\n6,south\n")
    expected = deviations({"covariance": "covariance.csv"})
    for zones in ("area", "zones.csv"):
        assert deviations({"load_std": 0.1, "correlation": 0.6, "zones": zones}) == pytest.approx(expected)
    assert deviations({"load_std": 0.1, "correlation": 0.6}) != pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("distribution", "risk", "message"),
    [
        (
            "mixture",
            "model = 'joint'\nmethod = 'scenario'\nepsilon = 0.01",
            "needs a history of 4,600 rows, and 4,416 can",
        ),
        ("gaussian", "model = 'joint'\nepsilon = 0.001", "needs a history of"),
        ("empirical", "model = 'chance'\nepsilon = 1e-4", "needs a history of 10,000 rows"),
        ("moments", "weight = 'quadratic'", "no margin bounds a quadratic weight"),
        ("gaussian", "weight = [[0.1, 1], [0.2, 1.5]]", "slopes that never fall"),
        ("gaussian", "thermal = {model = 'joint'}", "goes in risk.model"),
    ],
)
def test_what_cannot_be_promised_is_refused(real_wind, distribution, risk, message):
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.solve(wind.study(real_wind, distribution, risk))
