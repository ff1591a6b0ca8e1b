"""Histories of load errors, and sources that are the case's own units."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import ccscopf
from ccscopf.rolling.timeline import Timeline
from tests.support import grids, oracle
from tests.support.corridor import corridor

pytestmark = pytest.mark.slow
SETTINGS = {
    "risk": {"budget": 5e-4},  # which a hundred rows can show
    "limits": {"emergency_voltage_band": 0.05, "emergency_factor": 1.5},
    "contingencies": {"branches": [2], "generators": "none"},
}


def in_two_areas():
    case = corridor()
    case["bus"][3:, 6], case["branch"][4, 5] = 2, 80
    return case


def load_study(folder, errors, distribution="empirical", **more):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(errors).to_csv(folder / "errors.csv", index=False)
    uncertainty = {"errors": "errors.csv", "distribution": distribution} | more.pop("uncertainty", {})
    return grids.write_study(folder, in_two_areas(), SETTINGS | {"uncertainty": uncertainty} | more)


def risks_by_the_oracle(study, result, change_case, samples):
    """Over their budgets, of the limits with a price. `change_case` puts a sample into the solved case."""
    settings = tomllib.loads(study.read_text()) | {"risk": {"model": "none"}, "uncertainty": {}}
    stored = json.loads((result / "result.json").read_text())
    priced = [own for own in stored["limits"] if own["shadow_price"] > 0.01 and own["margin"] > 1e-4]
    ratios = np.zeros(len(priced))
    for sample in samples:
        for k, limit in enumerate(priced):
            case = oracle.with_dispatch(oracle.read_case(result / "solved.m"), stored)
            change_case(case, sample, limit["outage"])
            for found in oracle.Oracle(case, settings).state(limit["outage"]).limits:
                if all(found[name] == limit[name] for name in ("kind", "element", "side")):
                    ratios[k] += found["excess"] / found["scale"] / limit["budget"] / len(samples)
    return dict(zip((own["outage"] for own in priced), ratios, strict=True))


def test_load_errors_go_to_the_buses_as_a_series_would_put_them(tmp_path):
    """The narrower column wins, and all are skewed, so a wrong sign shows."""
    errors = np.random.default_rng(0).exponential([10, 8, 3], (120, 3)) - [10, 8, 3]
    columns = dict(zip(("load", "load:area:2", "load:bus:5"), errors.T, strict=True))
    study = load_study(tmp_path, columns, uncertainty={"load_std": 0.3})
    assert ccscopf.solve(study, tmp_path / "out", workers=0).status == "secure"

    def change_case(case, sample, _):
        case["bus"][:, 2:4] *= 1 + (sample / [330, 210, 60])[[0, 0, 0, 1, 2], None]

    ratios = risks_by_the_oracle(study, tmp_path / "out", change_case, errors)
    assert ratios and list(ratios.values()) == approx([1] * len(ratios), abs=0.05)


@pytest.mark.parametrize("margins", ["linear", "ac"])
def test_a_gaussian_history_of_the_whole_load_is_a_load_std_with_full_correlation(tmp_path, margins):
    keys = {"risk": {"margins": margins}, "response": {"saturation": True}}
    of_history = load_study(tmp_path / "a", {"load": [-13.2, 0, 13.2]}, "gaussian", **keys)
    stated = SETTINGS | keys | {"uncertainty": {"load_std": 0.04, "correlation": 1}}
    costs = [
        ccscopf.solve(own).cost for own in (of_history, grids.write_study(tmp_path, in_two_areas(), stated))
    ]
    assert costs[0] == approx(costs[1], rel=2e-4)


def test_held_out_load_errors_replace_the_studys_own(tmp_path):
    errors = np.random.default_rng(0).normal(0, 12, 400)
    study = load_study(tmp_path, {"load:area:2": errors})
    result = ccscopf.solve(study, workers=0)
    own = ccscopf.validate(study, result, errors=tmp_path / "errors.csv", workers=0)
    assert own.limits["risk_ratio"].max() == approx(1, abs=0.03)
    pd.DataFrame({"load": 0 * errors}).to_csv(tmp_path / "none.csv", index=False)
    assert ccscopf.validate(study, result, errors=tmp_path / "none.csv", workers=0).limits.empty


@pytest.mark.parametrize("distribution", ["gaussian", "adaptive"])
def test_the_latest_error_of_the_whole_load_corrects_a_forecast_by_areas(tmp_path, distribution):
    rng, errors = np.random.default_rng(0), [0.0]
    for _ in range(900):
        errors.append(0.9 * errors[-1] + rng.normal(0, 2))
    series = {"forecast": "forecast.csv", "actual": "actual.csv"}
    study = load_study(tmp_path, {"load": errors}, distribution, series=series)
    areas = pd.DataFrame(
        {"time": ["2021-03-01T00:00Z", "2021-03-01T01:00Z"], "load:area:1": 100, "load:area:2": 200}
    )
    areas.to_csv(tmp_path / "forecast.csv", index=False)
    areas.assign(**{"load:area:2": 210}).to_csv(tmp_path / "actual.csv", index=False)
    (moment,) = Timeline(ccscopf.load_study(study)).window(1)
    assert moment.case.bus[:, 2].sum() == approx(309, abs=1) == 100 * moment.step.network.load.real.sum()
    assert ccscopf.roll(study, tmp_path / "out", workers=0).status == "secure"


def test_a_feeders_load_may_have_a_history(tmp_path):
    study = ccscopf.example("feeder", tmp_path)
    total = ccscopf.load_study(study).case.load_mva.real.sum()
    errors = total * np.random.default_rng(0).normal(0, 0.05, 500)
    pd.DataFrame({"load": errors}).to_csv(tmp_path / "loads.csv", index=False)
    study.write_text(study.read_text().replace("[uncertainty]\n", '[uncertainty]\nerrors = "loads.csv"\n'))
    result = ccscopf.solve(study, workers=0)
    assert result.status == "secure"
    assert ccscopf.validate(study, result, samples=20_000, workers=0).limits["risk_ratio_low"].max() < 1.1


def unit_study(folder, source=None, **more):
    """The unit at bus 2 is a wind farm, whose loss and whose errors both load the weak line."""
    case = corridor()
    case["gen"][1, 8:10], case["gencost"][1, 4:6], case["branch"][4, 5] = (90, 20), (0, 3), 70
    case["gen"][1, 0], case["bus"][[1, 4], 1] = 5, (1, 2)
    settings = {"limits": {"emergency_voltage_band": 0.1, "emergency_factor": 1.6}}
    settings["risk"], settings["contingencies"] = SETTINGS["risk"], {"branches": [2], "generators": [2]}
    return grids.write_study(
        folder, case, settings | more, [{"name": "farm", "unit": 2, "std_mw": 12} | (source or {})]
    )


def test_a_unit_that_is_a_source_keeps_its_voltage_cost_and_outage_and_its_error_goes_with_it(tmp_path):
    errors = np.random.default_rng(0).normal(0, 12, (2, 120))
    pd.DataFrame({"farm": errors[0], "load": errors[1]}).to_csv(tmp_path / "errors.csv", index=False)
    seen = set()
    for factor in (1.6, 1.05):
        study = unit_study(tmp_path, uncertainty={"errors": "errors.csv", "distribution": "empirical"})
        study.write_text(
            study.read_text().replace("1.6", str(factor)).replace("branches = [2]", 'branches = "none"')
        )
        result = ccscopf.solve(study, tmp_path / "out", workers=0)
        farm = result.generators.set_index("row").loc[2]
        assert result.status == "secure" and (farm["p_mw"], farm["participation"]) == (approx(90), 0)
        assert result.cost == approx(oracle.Oracle(oracle.read_case(tmp_path / "out/solved.m"), {}).cost())

        def change_case(case, sample, _):
            case["gen"][1, [1, 8, 9]] += sample[0]
            case["bus"][:, 2:4] *= 1 + sample[1] / 330

        ratios = risks_by_the_oracle(study, tmp_path / "out", change_case, errors.T)
        assert list(ratios.values()) == approx([1] * len(ratios), abs=0.05)
        seen |= set(ratios)
    assert seen == {None, "generator:2"}


@pytest.mark.parametrize("commits", [False, True])
def test_a_curtailable_unit_follows_its_pmax_in_a_series_and_is_silent_while_off(tmp_path, commits):
    times = pd.date_range("2021-03-01", periods=3, freq="h", tz="UTC")
    forecast = pd.DataFrame(
        {"time": times, "load": [330, 60, 330], "pmax:2": [50, 90, 70], "on:2": [1, 1, 0]}
    )
    forecast.to_csv(tmp_path / "forecast.csv", index=False)
    forecast.assign(**{"pmax:2": [30, 90, 70]}).to_csv(tmp_path / "actual.csv", index=False)
    keys = {"series": {"forecast": "forecast.csv", "actual": "actual.csv"}, "horizon": {"lookahead": 3}}
    if commits:
        keys["units"] = grids.write_rows(tmp_path / "units.csv", [{"row": 3, "committable": "true"}])
    roll = ccscopf.roll(unit_study(tmp_path, {"curtailable": "true"}, **keys), tmp_path / "out", workers=0)
    used = (roll.sources["forecast_mw"] * roll.sources["utilisation"]).to_numpy()
    assert roll.status == "secure" and used[0] == approx(50, abs=0.01) and used[1] < 62 and used[2] == 0
    assert roll.dispatch.query("row == 2")["p_mw"].to_numpy() == approx(used[:2], abs=1e-3)
    assert not (roll.step(2).limits["std"] > 0).any()
    assert roll.replay["cost"][0] > roll.steps["cost"][0] + 20 * 10


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"unit": 9}, "there is no unit row 9"),
        ({"unit": "Gale"}, "no unit is named 'Gale'"),
        ({"bus": 3}, "its unit is at another bus"),
        ({"power_ratio": 0.2}, "has that unit's Q"),
        ({"unit": ""}, "'bus'"),
    ],
)
def test_a_bad_unit_is_named(tmp_path, source, cause):
    with pytest.raises(ccscopf.InputError, match=f"wind.csv.*{cause}"):
        ccscopf.load_study(unit_study(tmp_path, source))
