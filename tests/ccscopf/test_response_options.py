"""The expected cost, a source's Q, tuned single limits, and optimised shares on a whole test system."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import ccscopf
from tests.ccscopf.test_roll import WIND, rolling
from tests.ccscopf.test_solve import NO_OUTAGES
from tests.support import grids, oracle, wind
from tests.support.cases import without_saturation

LOAD, STD = 300.0, 30.0
QUADRATIC = [[2, 0, 0, 3, c2, c1, 0, 0, 0, 0] for c2, c1 in ((0.05, 20), (0.1, 12), (0.4, 5))]
KINKED = [[1, 0, 0, 3, 0, 0, 140, 2100, 400, 14000], [1, 0, 0, 3, 0, 0, 90, 1620, 400, 13000], QUADRATIC[2]]


def copper_plate(gencost):
    """Three units feed one load through a line with no losses and no limit."""
    bus = [
        [number, kind, load, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9]
        for number, kind, load in ((1, 3, 0), (2, 1, LOAD))
    ]
    gen = [[1, 100, 0, 300, -300, 1, 100, 1, 400, -200]] * 3
    branch = [[1, 2, 0, 0.01, 0, 0, 0, 0, 0, 0, 1, -360, 360]]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"baseMVA": 100.0} | {name: np.array(rows, float) for name, rows in tables.items()}


def mean_cost(gencost, p, share, bias):
    """By quadrature."""
    z = np.linspace(-7, 7, 4001)
    weight, total = norm.pdf(z) / norm.pdf(z).sum(), 0.0
    for row, output in zip(gencost, p[:, None] + share[:, None] * (STD * z - bias), strict=True):
        if row[0] == 2:
            total += weight @ np.polyval(row[4:7], output)
        else:
            x, y = np.reshape(row[4:], (3, 2)).T
            slopes = np.diff(y) / np.diff(x)
            total += weight @ (y[1] + np.where(output < x[1], *slopes) * (output - x[1]))
    return total


@pytest.mark.parametrize("gencost", [QUADRATIC, KINKED])
@pytest.mark.parametrize(("participation", "bias"), [("optimize", 0.0), ("fixed", 0.0), ("optimize", 6.0)])
def test_the_expected_cost_is_the_least_that_quadrature_finds(tmp_path, gencost, participation, bias):
    z = norm.ppf((np.arange(200) + 0.5) / 200)
    pd.DataFrame({"wind": bias + STD * z / z.std(ddof=1)}).to_csv(tmp_path / "errors.csv", index=False)
    settings = NO_OUTAGES | {
        "uncertainty": {"errors": "errors.csv"},
        "risk": {"cost": "expected"},
        "response": {"participation": participation},
    }
    study = grids.write_study(tmp_path, copper_plate(gencost), settings, [{"name": "wind", "bus": 2}])
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    p, share = result.generators[["p_mw", "participation"]].to_numpy().T
    assert result.status == "secure" and result.objective == pytest.approx(result.expected_cost)
    assert result.expected_cost == pytest.approx(mean_cost(gencost, p, share, bias), rel=1e-4)
    assert ccscopf.load_result(tmp_path / "out").expected_cost == result.expected_cost

    def of_two_units(x):
        shares = np.append(x[2:], 1 - x[2:].sum()) if participation == "optimize" else share
        return mean_cost(gencost, np.append(100 * x[:2], LOAD - 100 * x[:2].sum()), shares, bias)

    least = minimize(of_two_units, [1, 1, 0.3, 0.3], bounds=[(0, 3)] * 2 + [(0, 1)] * 2)
    assert result.expected_cost == pytest.approx(least.fun, rel=2e-4)
    assert abs(result.expected_cost - result.cost) > 10


def solved_with_q(tiny, **columns):
    """The city's voltage is low, and its own unit has little Q, so a source there is asked for all that it
    has.
    """
    case = oracle.read_case(tiny.parent / "tiny.m")
    case["gen"][3, 3], case["bus"][3, 5], case["branch"][:, 5] = 20, 0, 400
    source = {"name": "park", "bus": 4, "forecast_mw": 40, "std_mw": 3, "power_ratio": 0.1} | columns
    study = grids.write_study(tiny.parent, case, grids.linear(NO_OUTAGES), [source])
    return study, ccscopf.solve(study, tiny.parent / "out", workers=0)


@pytest.mark.parametrize(
    ("columns", "most"),
    [
        ({"min_power_factor": 0.8}, 30),
        ({"rating_mva": 41}, 9),
        ({"min_power_factor": 0.8, "rating_mva": 41, "curtailable": "true"}, 9),
        ({"min_power_factor": 0.8, "curtailable": "true"}, 30),
    ],
)
def test_a_source_gives_the_q_that_its_range_allows(tiny, columns, most):
    fixed = solved_with_q(tiny)[1]
    study, result = solved_with_q(tiny, **columns)
    (source,) = result.sources.itertuples()
    assert np.isnan(fixed.sources["q_mvar"][0]) and result.status == "secure" and result.cost < fixed.cost
    assert source.utilisation > 0.999 and source.q_mvar == pytest.approx(most, abs=0.1)
    assert np.hypot(40 * source.utilisation, source.q_mvar) <= columns.get("rating_mva", 50) + 1e-5
    solved = oracle.read_case(tiny.parent / "out/solved.m")
    assert solved["bus"][3, 3] == pytest.approx(35 - source.q_mvar)
    assert oracle.Oracle(solved, {}).mismatch_mva() < 1e-4
    assert ccscopf.validate(study, tiny.parent / "out", workers=0).limits["risk_ratio_low"].max() < 1.5


@pytest.mark.slow
def test_a_sources_q_is_secure_after_outages_and_comes_back_in_a_replay(tiny):
    study = rolling(tiny, steps=2, lookahead=2, coupled=False, actual=WIND)
    sources = pd.read_csv(study.parent / "wind.csv").assign(bus=5, min_power_factor=0.9)
    sources.to_csv(study.parent / "wind.csv", index=False)
    roll = ccscopf.roll(study, study.parent / "out", workers=0)
    most = np.tan(np.arccos(0.9)) * roll.sources["forecast_mw"] * roll.sources["utilisation"]
    assert roll.status == "secure" and (roll.sources["q_mvar"].abs() <= most + 1e-5).all()
    assert roll.sources["q_mvar"].min() > 5
    assert roll.replay["imbalance_mw"].abs().max() < 1e-3 and roll.replay["violations"].sum() == 0


@pytest.mark.parametrize("distribution", ["gaussian", "moments"])
@pytest.mark.slow
def test_tuning_brings_the_worst_limit_to_its_observed_frequency(tmp_path, distribution):
    """On real wind a Gaussian promises too much, and the worst case of its moments far too little."""
    wind.write_history(tmp_path)
    rule = "model = 'chance'\nepsilon = 0.04\nmargins = 'linear'"
    rates = {}
    for tune in ("false", "true"):
        study = wind.study(tmp_path, distribution, f"{rule}\ntune = {tune}")
        result = ccscopf.solve(study, workers=0)
        history = ccscopf.load_study(study).inputs["uncertainty.errors"]
        rates[tune] = ccscopf.validate(study, result, errors=history, workers=0).intact["max_probability"]
    assert result.status == "secure" and result.verification["each_limit"]
    assert "the worst limit" in result.summary()
    assert 0.005 < rates["true"] < 0.04 and not 0.005 < rates["false"] < 0.04, rates


@pytest.mark.parametrize(
    ("risk", "message"),
    [
        ({"tune": True}, "risk.tune.*model = 'chance'"),
        (
            {"tune": True, "model": "chance", "active": {"epsilon": 0.1}},
            "risk.active.*tuning has one epsilon",
        ),
        ({"two_sided_form": "conic", "margins": "samples"}, "two_sided_form.*use 'chords'"),
    ],
)
def test_keys_that_do_not_go_together_are_refused(tmp_path, risk, message):
    with pytest.raises(ccscopf.InputError, match=message):
        ccscopf.load_study(grids.write_study(tmp_path, copper_plate(QUADRATIC), {"risk": risk}))


@pytest.mark.slow
def test_optimised_shares_secure_rts73_for_less_than_fixed_ones(tmp_path):
    study = without_saturation(ccscopf.example("rts73", tmp_path))
    fixed = ccscopf.solve(study, workers=0)
    study.write_text(study.read_text() + '[response]\nparticipation = "optimize"\n')
    optimised = ccscopf.solve(study, workers=0)
    assert optimised.status == fixed.status == "secure" and optimised.cost < 0.95 * fixed.cost
    assert ccscopf.validate(study, optimised, workers=0).limits["risk_ratio_low"].max() < 1.1
