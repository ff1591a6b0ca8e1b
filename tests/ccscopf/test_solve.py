import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pypower.api import ppoption, runpf
from scipy.optimize import minimize

import ccscopf
from ccscopf.commands.solve import screening_work
from problem.findings import Suspects
from problem.tuning import TUNING
from scheduler.pool.sharding import PooledSecurity
from scheduler.rounds import screening
from tests.support import grids, oracle
from tests.support.rechecking import assert_rechecks

NO_OUTAGES = {"contingencies": {"branches": "none", "generators": "none"}}


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 11])
def test_awkward_grids_recheck(tmp_path, seed):
    case = grids.awkward(seed)
    overrides = [
        {"kind": "thermal", "element": 1, "budget": 1e-6},
        {"kind": "active", "outage": "generator:1", "model": "chance", "epsilon": 0.2},
        {"kind": "voltage", "outage": "intact", "severity": 10},
    ]
    settings = {
        "units": grids.write_rows(
            tmp_path / "units.csv", [{"row": r, "participation": seed % 2 * r or ""} for r in (1, 2, 3, 7, 8)]
        ),
        "limits": {"thermal": ["apparent", "current"][seed % 2]},
        "uncertainty": {"load_std": 0.07, "correlation": 0.1},
        "risk": {
            "model": ["weighted", "chance", "none"][seed % 3],
            "overrides": grids.write_rows(tmp_path / "risk.csv", overrides),
        },
    }
    study = grids.write_study(tmp_path, case, grids.linear(settings), grids.sources_for(case))
    assert ccscopf.solve(study, tmp_path / "out").status in ("secure", "insecure")
    assert_rechecks(study, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("5_pjm", 1.7552e4),
        ("14_ieee__sad", 2.7768e3),
        ("30_ieee", 8.2085e3),
        ("118_ieee", 9.7214e4),
        ("300_ieee", 5.6522e5),
    ],
)
def test_the_deterministic_cost_is_the_published_one(tmp_path, name, published):
    result = ccscopf.solve(grids.write_study(tmp_path, grids.pglib(name), NO_OUTAGES))
    assert (result.status, len(result.rounds)) == ("secure", 1)
    assert result.cost == pytest.approx(published, rel=1e-4)


@pytest.mark.slow
def test_all_baselines_up_to_2869_buses(tmp_path, data):
    with (data / "data/pglib/baseline.csv").open() as file:
        baseline = {row["case"]: row for row in csv.DictReader(file)}
    cases = [case for case in (data / "data/pglib").glob("*.m") if int(baseline[case.stem]["buses"]) <= 2869]
    assert len(cases) == 13
    for case in cases:
        result = ccscopf.solve(grids.write_study(tmp_path, case, NO_OUTAGES))
        assert result.status == "secure"
        assert result.cost == pytest.approx(float(baseline[case.stem]["ac_objective"]), rel=1e-4), case.stem


@pytest.mark.parametrize(
    ("name", "first", "final"),
    [("rts24-chance", 36771, 40127), ("ieee300-chance", 16779, 17143), ("polish-chance", 787987, 802238)],
)
@pytest.mark.slow
def test_roald_and_anderssons_table_two(data, name, first, final):
    result = ccscopf.solve(data / f"studies/{name}.toml")
    assert result.status == "secure"
    assert result.deterministic_cost == pytest.approx(first, abs=0.5)
    assert result.cost == pytest.approx(final, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "objective", "insecure"),
    [
        ("rts73-secure", 204447, []),
        ("rts73-n1", 1353079, ["branch:10", "branch:51", "branch:89"]),
        ("ieee118-n1", 3272260, None),
    ],
)
@pytest.mark.slow
def test_the_n1_references_in_process_and_on_ray(tmp_path, data, actors, name, objective, insecure):
    study = data / f"studies/{name}.toml"
    on_ray, here = ccscopf.solve(study, tmp_path, workers=actors), ccscopf.solve(study, workers=0)
    assert on_ray.status == here.status == ("secure" if insecure == [] else "insecure")
    assert on_ray.objective <= 1.005 * objective
    assert len(on_ray.rounds) <= 15
    assert here.objective == pytest.approx(on_ray.objective, rel=1e-6)
    pd.testing.assert_frame_equal(here.outages, on_ray.outages)
    if insecure is None:
        assert here.intact == "insecure"
        assert here.summary().count("Exceeded in the intact grid") == 1
    else:
        assert list(here.outages.query("status != 'secure'")["id"]) == insecure
    assert_rechecks(study, tmp_path)


@pytest.mark.slow
def test_warm_starts_save_a_third_of_the_iterations(tmp_path):
    study = ccscopf.example("ieee118", tmp_path)
    study.write_text(study.read_text().replace("saturation = true", ""))
    warm, cold = (ccscopf.solve(study, cold=cold) for cold in (False, True))
    assert cold.rounds["solver_iterations"].sum() >= 1.5 * warm.rounds["solver_iterations"].sum()
    assert cold.objective == pytest.approx(warm.objective, rel=1e-4)


def test_an_earlier_result_warms_a_changed_case(tmp_path):
    case, settings = grids.awkward(3), grids.linear({"uncertainty": {"load_std": 0.05}})
    ccscopf.solve(grids.write_study(tmp_path / "before", case, settings), tmp_path / "earlier")
    case["bus"], case["gen"][1, 7] = case["bus"][::-1], 0
    case["bus"][:, 2] *= 1.01
    study = grids.write_study(tmp_path, case, settings)
    warm, fresh = ccscopf.solve(study, warm_start=tmp_path / "earlier"), ccscopf.solve(study)
    assert warm.objective == pytest.approx(fresh.objective, rel=3e-4)
    assert warm.rounds["solver_iterations"].sum() < fresh.rounds["solver_iterations"].sum()
    (tmp_path / "earlier/warmstart.npz").write_bytes(b"PK damaged")
    assert "started cold" in ccscopf.solve(study, warm_start=tmp_path / "earlier").summary()


@pytest.mark.slow
def test_constraint_generation_reaches_the_optimum_of_the_extensive_form(linear_tiny):
    """Every limit of every outage is written out, on the oracle's equations, for SLSQP."""
    tiny = linear_tiny
    case, settings = oracle.read_case(tiny.parent / "tiny.m"), oracle.tomllib.loads(tiny.read_text())
    wind, seen = [{"bus": 2, "forecast_mw": 50, "std_mw": 12}], {}

    def evaluate(x):
        if x.tobytes() not in seen:
            case["gen"][:, 1], case["bus"][:3, 7] = 100 * x[:4], x[4:]
            grid = oracle.Oracle(case, settings, wind)
            limits = [limit for outage in (None, *grid.outages()) for limit in grid.state(outage).limits]
            room = [
                ((x["bound"] - x["value"]) * (1 if x["side"] == "upper" else -1) - x["margin"]) / x["scale"]
                for x in limits
            ]
            seen[x.tobytes()] = grid.cost() / 1000, grid.state(None).delta_mw / 100, np.array(room)
        return seen[x.tobytes()]

    constraints = [
        {"type": kind, "fun": lambda x, k=k: evaluate(x)[k]} for k, kind in ((1, "eq"), (2, "ineq"))
    ]
    start, options = np.array([0.7, 0.5, 0.6, 1.0, 1.04, 1.04, 1.04]), {"ftol": 1e-6, "eps": 1e-6}
    best = minimize(lambda x: evaluate(x)[0], start, method="SLSQP", constraints=constraints, options=options)
    assert best.success
    result = ccscopf.solve(tiny)
    assert result.status == "secure"
    assert result.cost == pytest.approx(1000 * best.fun, rel=1e-4)
    assert result.rounds["rows"].max() < len(evaluate(best.x)[2]) / 5


def test_prices_and_shadow_prices_are_the_objectives_derivatives(tmp_path, tiny):
    sources = [{"name": "wind", "bus": 2, "forecast_mw": 50, "std_mw": 12}]

    def solved(table=None, at=None, change=0.0):
        case = oracle.read_case(tiny.parent / "tiny.m")
        if table:
            case[table][at] += change
        return ccscopf.solve(grids.write_study(tmp_path, case, {"risk": {"model": "chance"}}, sources))

    result = solved()
    for k in range(6):
        slope = (solved("bus", (k, 2), 1).cost - solved("bus", (k, 2), -1).cost) / 2
        assert result.buses["price"][k] == pytest.approx(slope, rel=0.01)
    dearest = result.limits.loc[result.limits["shadow_price"].idxmax()]
    at = dearest["element"] - 1, 7
    assert dearest["shadow_price"] == pytest.approx(
        (solved("branch", at, -1).cost - solved("branch", at, 1).cost) / 2, rel=0.01
    )
    assert dearest["probability"] == pytest.approx(0.01, rel=0.02)


def test_the_solved_case_holds_in_pypower_and_screens_alike(tmp_path):
    settings = {"uncertainty": {"load_std": 0.05}}
    result = ccscopf.solve(
        grids.write_study(tmp_path, grids.pglib("24_ieee_rts"), settings), tmp_path / "out"
    )
    case = oracle.read_case(tmp_path / "out/solved.m")
    flow, success = runpf({"version": "2", **case}, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert flow["bus"][:, 7] == pytest.approx(result.buses["vm_pu"].to_numpy(), abs=1e-7)
    assert flow["gen"][:, 1] == pytest.approx(result.generators["p_mw"].to_numpy(), abs=1e-4)
    again = ccscopf.screen(grids.write_study(tmp_path, tmp_path / "out/solved.m", settings))
    assert again.objective == pytest.approx(result.objective, rel=1e-6)
    pd.testing.assert_frame_equal(again.outages, result.outages)


def test_extend_adds_constraints_variables_and_costs(tiny):
    def extend(model):
        model.floor = pyo.Constraint(expr=model.p_mw[0, 2] + model.p_mw[0, 3] >= 110)
        model.above = pyo.Var(within=pyo.NonNegativeReals)
        model.counted = pyo.Constraint(expr=model.above >= model.p_mw[0, 4] - 20)
        model.levy = pyo.Objective(expr=2 * model.above + 7)
        model.cost.expr += 0.01 * model.p_mw[0, 1] ** 2

    result = ccscopf.solve(tiny, extend=extend)
    p = result.generators.set_index("row")["p_mw"]
    assert p[2] + p[3] >= 110 - 1e-6
    assert result.objective - result.cost == pytest.approx(2 * (p[4] - 20) + 7 + 0.01 * p[1] ** 2, rel=0.03)


@pytest.mark.parametrize(
    ("add", "cause"),
    [
        (lambda m: pyo.Constraint(expr=m.p_mw[0, 1] ** 2 <= 5), "only linear"),
        (lambda m: pyo.Objective(expr=pyo.exp(m.p_mw[0, 1])), "quadratic"),
        (lambda m: pyo.Var(within=pyo.Binary), "continuous"),
    ],
)
def test_extend_refuses_what_the_master_cannot_take(tiny, add, cause):
    with pytest.raises(ccscopf.InputError, match=cause):
        ccscopf.solve(tiny, extend=lambda model: model.add_component("mine", add(model)))


def test_a_contradictory_extension_is_named(tiny):
    result = ccscopf.solve(
        tiny, extend=lambda m: m.add_component("wish", pyo.Constraint(expr=m.p_mw[0, 1] >= 900))
    )
    assert result.status == "infeasible"
    assert "constraint wish" in result.summary()


def test_a_time_limit_stops_with_a_screened_dispatch(tmp_path, linear_tiny):
    tiny = linear_tiny
    result = ccscopf.solve(tiny, tmp_path / "out", time_limit=0)
    assert (result.status, result.stopped_by, result.exit_code) == ("stopped", "time limit", 5)
    assert_rechecks(tiny, tmp_path / "out")
    assert ccscopf.solve(tiny, max_rounds=2).stopped_by == "round limit"


def test_names_stay_text_in_csv_and_whole_in_json(tmp_path):
    case = grids.awkward(0)
    ccscopf.solve(
        grids.write_study(tmp_path, case, NO_OUTAGES, [grids.sources_for(case)[0] | {"name": "=1+Æ"}]),
        tmp_path / "out",
    )
    assert json.loads((tmp_path / "out/result.json").read_text())["sources"][0]["name"] == "=1+Æ"
    assert pd.read_csv(tmp_path / "out/sources.csv")["name"][0] == "'=1+Æ"


@pytest.mark.parametrize("blind", [False, True])
def test_selective_rounds_end_in_an_exact_screen(tmp_path, monkeypatch, blind):
    """Even a triage that picks nothing may cost only rounds."""
    study = ccscopf.example("rts73", tmp_path)
    whole = ccscopf.solve(study)
    monkeypatch.setattr(screening, "TUNING", replace(TUNING, selective_from=0))
    if blind:
        monkeypatch.setattr(PooledSecurity, "triage", lambda *_: [Suspects(*np.zeros((4, 0), int))])
    selective, stopped = ccscopf.solve(study), ccscopf.solve(study, max_rounds=2)
    assert selective.rounds["states"].iloc[0] < 120 and selective.rounds["states"].iloc[-1] == 217
    assert (selective.status, selective.cost) == ("secure", pytest.approx(whole.cost, rel=1e-4))
    assert (stopped.status, len(stopped.outages)) == ("stopped", 216)


def test_only_ac_margins_of_real_errors_count_as_more_work_for_ray(tmp_path):
    case, errors = grids.awkward(0), {"uncertainty": {"load_std": 0.05}}
    certain, linear, ac, saturating = (
        screening_work(ccscopf.load_study(grids.write_study(tmp_path, case, settings)))
        for settings in ({}, grids.linear(errors), errors, errors | {"response": {"saturation": True}})
    )
    assert certain == linear < ac < saturating
