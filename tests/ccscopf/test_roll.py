import signal
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import ccscopf
from ccscopf.rolling.timeline import Timeline
from master.nlp import solving
from problem.plan import Outcome
from risk.forecast import fit_correction
from tests.support import grids, oracle

LOADS = [270, 325, 340, 280, 250, 330, 300, 310]
WIND = [60, 40, 20, 70, 80, 30, 50, 50]
STORAGE = {
    "name": "cell",
    "bus": 4,
    "power_mw": 25,
    "energy_mwh": 40,
    "initial_mwh": 15,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.9,
}
RAMPS = {1: 0.25, 2: 0.2, 3: 0.3, 4: 0.6}


def history(count=600, end="2021-03-01", minutes=60):
    rng, errors = np.random.default_rng(0), [0.0]
    for _ in range(count - 1):
        errors.append(0.8 * errors[-1] + rng.normal(0, 5))
    return pd.DataFrame(
        {"time": pd.date_range(end=end, periods=count + 1, freq=f"{minutes}min")[:-1], "wind": errors}
    )


def rolling(
    tiny,
    name="roll",
    steps=6,
    lookahead=3,
    minutes=60,
    coupled=True,
    actual=None,
    start="2021-03-01T00:00:00Z",
    **columns,
):
    """The tiny grid with a curtailable wind farm and series."""
    folder = tiny.parent / name
    folder.mkdir(exist_ok=True)
    series = pd.DataFrame({"load": LOADS, "wind": WIND} | columns)
    series.insert(0, "time", pd.date_range(start, periods=len(series), freq=f"{minutes}min"))
    series.to_csv(folder / "forecast.csv", index=False)
    history(minutes=minutes).to_csv(folder / "history.csv", index=False)
    settings = {
        "limits": {"emergency_voltage_band": 0.03},
        "uncertainty": {"errors": "history.csv", "load_std": 0.02},
        "series": {"forecast": "forecast.csv"},
        "horizon": {"start": start, "step_minutes": minutes, "steps": steps, "lookahead": lookahead},
    }
    if coupled:
        settings["storage"] = grids.write_rows(folder / "cells.csv", [STORAGE])
        settings["units"] = grids.write_rows(
            folder / "ramps.csv", [{"row": r, "ramp_mw_per_min": x} for r, x in RAMPS.items()]
        )
    if actual is not None:
        series.assign(wind=actual).to_csv(folder / "actual.csv", index=False)
        settings["series"]["actual"] = "actual.csv"
    sources = [{"name": "wind", "bus": 2, "capacity_mw": 90, "curtailable": "true"}]
    return grids.write_study(folder, tiny.parent / "tiny.m", settings, sources)


def roll(study, **options):
    return ccscopf.roll(study, study.parent / "out", **options)


def tables(result):
    return [
        result.steps.drop(columns="seconds"),
        result.dispatch,
        result.sources,
        result.storage,
        result.replay,
    ]


@pytest.mark.parametrize(("lookahead", "minutes"), [(3, 60), (6, 60), (4, 15)])
@pytest.mark.slow
def test_ramps_and_stored_energy_hold_across_window_borders(tiny, lookahead, minutes):
    scale = minutes / 60
    loads, wind = (np.mean(each) + scale * (each - np.mean(each)) for each in (LOADS, WIND))
    result = roll(rolling(tiny, lookahead=lookahead, minutes=minutes, load=loads, wind=wind))
    assert set(result.steps["status"]) <= {"secure", "insecure"}
    used = (
        result.dispatch.pivot(index="time", columns="row", values="p_mw").diff().abs().max()
        / minutes
        / pd.Series(RAMPS)
    )
    assert used.max() == pytest.approx(1, abs=1e-5)
    p, energy = result.storage["p_mw"], result.storage["energy_mwh"]
    assert p.min() < -1 < 1 < p.max()
    assert energy.to_numpy() == pytest.approx(
        15 - scale * np.cumsum(np.where(p > 0, p / 0.9, p * 0.95)), abs=0.01
    )
    assert energy.between(-1e-6, 40 + 1e-6).all()
    if lookahead == 6:
        assert energy.iloc[-1] >= 15 - 1e-5
        assert (result.steps["seconds"] > 0).sum() == 1
    for k in range(6):
        assert (
            oracle.Oracle(oracle.read_case(result.folder / f"steps/{k:04d}/solved.m"), {}).mismatch_mva()
            < 1e-4
        )


def test_storage_does_not_burn_energy_when_that_would_pay(tiny):
    def reward_output(model):
        model.cost.expr += -200 * sum(model.p_mw.values())

    result = roll(rolling(tiny, lookahead=6), extend=reward_output)
    p = result.storage["p_mw"]
    assert result.storage["energy_mwh"].to_numpy() == pytest.approx(
        15 - np.cumsum(np.where(p > 0, p / 0.9, p * 0.95)), abs=0.01
    )


@pytest.mark.slow
def test_later_actual_values_change_no_earlier_decision(tiny):
    actual = np.array(WIND) + np.array([5, -8, 3, -6, 2, 9, 0, 0])
    first = roll(rolling(tiny, "first", actual=actual))
    study = rolling(tiny, "second", actual=np.r_[actual[:3], actual[3:] - 15])
    with (study.parent / "history.csv").open("a") as file:
        file.write("2021-03-01 02:00:00,500\n2021-06-01 00:00:00,-900\n")
    second = roll(study)
    known = first.dispatch["time"] <= first.steps["time"][3]
    pd.testing.assert_frame_equal(first.dispatch[known], second.dispatch[known], check_exact=True)
    assert (first.sources["forecast_mw"] - second.sources["forecast_mw"])[4] == pytest.approx(
        0.8 * 15, rel=0.1
    )


def test_forecasts_are_corrected_within_capacity_and_uncertainty_grows_with_the_lead(tiny):
    timeline = Timeline(ccscopf.load_study(rolling(tiny, actual=np.array(WIND) + 30)))
    steps = [moment.step for moment in timeline.window(2)]
    assert [100 * step.network.sources.forecast[0] for step in steps] == pytest.approx(
        [20 + 24, 70 + 19, 90], abs=2
    )
    std = [100 * np.sqrt(step.errors.distribution.covariance.block[0, 0]) for step in steps]
    assert std == pytest.approx(5 * np.sqrt(np.cumsum([1, 0.8**2, 0.8**4])), rel=0.08)


def test_a_regression_pairs_rows_by_time_not_by_position():
    errors = history(4000)[["wind"]].to_numpy()
    kept = np.flatnonzero(np.arange(4000) % 5 < 2)
    assert fit_correction(errors[kept], 60 * kept, 60).slope[0, 0] == pytest.approx(0.8, abs=0.04)
    assert fit_correction(errors, 60 * np.arange(4000), 75).slope[0, 0] == pytest.approx(0.64, abs=0.04)
    assert fit_correction(errors[kept], 60 * kept, 120) is None


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["linear", "ac"])
def test_with_no_coupling_each_step_equals_solve(tiny, margins):
    on = [1, 1, 0, 0, 1, 1, 1, 1]
    study = rolling(tiny, coupled=False, steps=5, **{"on:2": on, "pmax:3": 180})
    study.write_text(f"{study.read_text()}[risk]\nmargins = '{margins}'\n")
    result = roll(study)
    assert result.steps["warm"].tolist() == [False] + [True] * 4
    for k in range(5):
        case = oracle.read_case(tiny.parent / "tiny.m")
        case["bus"][:, 2:4] *= LOADS[k] / 325
        case["gen"][1, 7], case["gen"][2, 8] = on[k], 180
        settings = {
            "limits": {"emergency_voltage_band": 0.03},
            "uncertainty": {"errors": "history.csv", "load_std": 0.02},
            "risk": {"margins": margins},
        }
        hour = grids.write_study(
            study.parent,
            case,
            settings,
            [{"name": "wind", "bus": 2, "forecast_mw": WIND[k], "curtailable": 1}],
        )
        alone, rolled = ccscopf.solve(hour), result.step(k)
        assert rolled.objective == pytest.approx(alone.objective, rel=5e-4)
        assert rolled.cost == pytest.approx(alone.cost, rel=2e-4)
        report = oracle.recheck(hour, result.folder / f"steps/{k:04d}")
        assert (rolled.status, rolled.cost) == (alone.status, pytest.approx(report.cost, rel=1e-9))
        assert report.mismatch_mva < 1e-4
        if margins == "linear":  # the oracle's
            assert rolled.status == report.status
            assert rolled.objective == pytest.approx(report.objective, rel=1e-6)
        assert ("generator:2" in set(rolled.outages["id"])) == bool(on[k])


@pytest.mark.slow
def test_a_unit_starts_stops_and_is_derated_past_its_ramp(tiny):
    columns = {
        "load": [280] * 8,
        "on:2": [1, 1, 0, 1, 1, 1, 1, 1],
        "pmin:2": 60,
        "pmax:1": [240] * 4 + [30] * 4,
    }
    result = roll(rolling(tiny, wind=[50] * 8, **columns))
    p = result.dispatch.pivot(index="time", columns="row", values="p_mw")
    assert "infeasible" not in set(result.steps["status"])
    assert np.isnan(p[2].iloc[2]) and p[2].iloc[3] >= 60 - 1e-6 and p[1].iloc[4] <= 30 + 1e-6


@pytest.mark.parametrize("model", ["weighted", "chance"])
@pytest.mark.slow
def test_curtailment_matches_a_brute_force_search(tiny, model):
    def solved(utilisation=1.0, **more):
        source = {
            "name": "wind",
            "bus": 6,
            "forecast_mw": 60 * utilisation,
            "std_mw": 30 * utilisation,
        } | more
        return ccscopf.solve(
            grids.write_study(tiny.parent, tiny.parent / "tiny.m", {"risk": {"model": model}}, [source])
        )

    grid = np.linspace(0.3, 1, 29)
    objectives = {k: solved(grid[k]).objective for k in range(0, 29, 4)}
    roughly = min(objectives, key=objectives.get)
    nearby = (k for k in range(29) if 0 < abs(k - roughly) < 4)
    objectives |= {k: solved(grid[k]).objective for k in nearby}
    best = min(objectives, key=objectives.get)
    chosen = solved(curtailable="yes")
    assert 0.3 < grid[best] < 1
    assert chosen.sources["utilisation"][0] == pytest.approx(grid[best], abs=0.025)
    assert chosen.objective <= objectives[best] * (1 + 2e-4)


@pytest.mark.parametrize(
    ("lookahead", "where", "call"), [(3, "_append", 18), (3, "_publish", 4), (6, "_publish", 2)]
)
@pytest.mark.slow
def test_a_killed_and_resumed_run_equals_an_unbroken_one(tiny, lookahead, where, call):
    unbroken, study = (rolling(tiny, name, lookahead=lookahead, actual=np.array(WIND) + 4) for name in "ab")
    script = f"""
import itertools, os, ccscopf
from ccscopf.rolling.journal import Journal
calls, real = itertools.count(1), Journal.{where}
fatal = lambda *arguments: os.kill(os.getpid(), 9) if next(calls) == {call} else real(*arguments)
Journal.{where} = staticmethod(fatal) if {where == "_append"} else fatal
ccscopf.roll({str(study)!r}, {str(study.parent / "out")!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    seen = []
    resumed = roll(study, on_progress=seen.append)
    assert seen[0].done >= 3
    for ours, theirs in zip(tables(resumed), tables(roll(unbroken)), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_another_studys_steps_are_kept_unless_restarted(tiny):
    before = roll(rolling(tiny, steps=2)).dispatch
    assert len(roll(rolling(tiny, steps=4)).steps) == 4
    changed = rolling(tiny, steps=2, load=[300] * 8)
    with pytest.raises(ccscopf.InputError, match="--restart"):
        roll(changed)
    pd.testing.assert_frame_equal(ccscopf.load_roll(changed.parent / "out").dispatch[: len(before)], before)
    assert len(roll(changed, restart=True).steps) == 2


@pytest.mark.parametrize("lookahead", [3, 6])
@pytest.mark.slow
def test_an_infeasible_step_is_flagged_alone_and_the_run_goes_on(tiny, lookahead):
    result = roll(
        rolling(tiny, lookahead=lookahead, coupled=False, load=[280, 290, 1200, 290, 280, 280, 280, 280])
    )
    assert result.steps["status"].tolist() == ["secure", "secure", "infeasible", "secure", "secure", "secure"]
    assert (result.exit_code, len(result.dispatch)) == (4, 24)
    assert "short by" in result.summary() and "window was cut" in result.summary()


def test_a_failed_warm_start_falls_back_to_cold_and_says_so(tiny, monkeypatch):
    expected = roll(rolling(tiny, "plain", steps=2))

    def failing_when_warm(real, problem, start, *more):
        answer = real(problem, start, *more)
        return answer if start is None else replace(answer, outcome=Outcome.FAILED)

    for name in ("run_interior", "run_ipopt"):
        monkeypatch.setattr(solving, name, partial(failing_when_warm, getattr(solving, name)))
    result = roll(rolling(tiny, steps=2))
    assert "The warm start failed" in result.steps["note"][1]
    assert result.steps["cost"].to_numpy() == pytest.approx(expected.steps["cost"].to_numpy(), rel=1e-3)


def test_replay_equals_an_independent_power_flow(tiny):
    actual = np.array(WIND) + np.array([0, 50, -20, 0, 0, 0, 0, 0])
    result = roll(rolling(tiny, steps=3, coupled=False, actual=actual))
    for k, real in result.replay.iterrows():
        case, source = oracle.read_case(result.folder / f"steps/{k:04d}/solved.m"), result.sources.iloc[k]
        case["bus"][1, 2] -= source["utilisation"] * (actual[k] - source["forecast_mw"])
        grid = oracle.Oracle(case, {})
        state = grid.state(None)
        grid.gen[:, 1] += state.delta_mw * grid.weights / grid.weights.sum()
        sizes = [x["excess"] for x in state.limits if x["excess"] > 1e-4 * x["scale"]]
        assert (real["imbalance_mw"], real["cost"]) == pytest.approx((state.delta_mw, grid.cost()), abs=1e-3)
        assert (real["violations"], real["violation_size"]) == pytest.approx(
            (len(sizes), sum(sizes)), abs=1e-4
        )
    assert result.replay["violations"].sum() > 0


@pytest.mark.parametrize(("day", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
@pytest.mark.slow
def test_days_with_a_clock_change(tiny, day, hours):
    start = pd.Timestamp(day, tz="Europe/Berlin")
    study = rolling(tiny, steps=hours, lookahead=hours, start=start.isoformat())
    times = pd.date_range(start, start + pd.DateOffset(days=1), freq="h", inclusive="left")
    pd.DataFrame({"time": times, "load": 290 + np.arange(len(times))}).to_csv(
        study.parent / "forecast.csv", index=False
    )
    assert roll(study).steps["time"].tolist() == times.tolist()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: s.drop(index=3), "line 5, column 'time': 2021-03-01T03:00:00Z is missing"),
        (
            lambda s: s.iloc[[0, 1, 2, 2, 3, 4, 5]],
            "line 5, column 'time': 2021-03-01T02:00:00Z appears twice",
        ),
        (lambda s: s.iloc[:4], "needs a row for 2021-03-01T04:00:00Z"),
        (lambda s: s.rename(columns={"wind": "wnid"}), "did you mean 'wind'?"),
        (lambda s: s.assign(**{"on:9": 1}), "the case has the unit rows 1 to 4"),
        (
            lambda s: s.assign(**{"pmax:1": 5}),
            "line 2, column 'pmax:1': unit 1 is on with a Pmin above its Pmax",
        ),
        (lambda s: s.assign(load=s["load"].where(s.index != 7)), "line 9, column 'load'"),
    ],
)
def test_a_bad_series_is_named_and_nothing_is_written(tiny, edit, message):
    study = rolling(tiny)
    edit(pd.read_csv(study.parent / "forecast.csv")).to_csv(study.parent / "forecast.csv", index=False)
    with pytest.raises(ccscopf.InputError) as caught:
        roll(study)
    assert message in str(caught.value)
    assert not (study.parent / "out").exists()


def test_finer_rows_are_averaged_and_specific_loads_win(tiny):
    study = rolling(tiny, steps=2, minutes=30, **{"load:bus:6": 20, "load:area:1": 50})
    study.write_text(study.read_text().replace("step_minutes = 30", "step_minutes = 60"))
    first = Timeline(ccscopf.load_study(study)).window(0)[0]
    scale = (270 + 325) / 2 / 325
    assert first.case.bus[:, 2] == pytest.approx([0, 50, 30 * scale, 130 * scale, 110 * scale, 20])
    assert first.case.bus[5, 3] == pytest.approx(20 * 4 / 15)


@pytest.mark.slow
def test_the_rts_gmlc_example_is_the_reference_study(tmp_path, data):
    ours, theirs = (
        ccscopf.example("rts-gmlc", tmp_path, "2020-07-15"),
        data / "studies/rts-gmlc-day/study.toml",
    )
    windows = [Timeline(ccscopf.load_study(study)).window(0) for study in (ours, theirs)]
    for mine, reference in zip(*windows, strict=True):
        a, b = mine.step.network, reference.step.network
        assert a.load == pytest.approx(b.load, abs=1e-4)
        assert a.grid.ends.y_mutual == pytest.approx(b.grid.ends.y_mutual)
        assert a.units.p_max == pytest.approx(b.units.p_max)
        costs = [
            [cost(100 * p) for cost, p in zip(n.units.p_cost, n.units.p_max, strict=True)] for n in (a, b)
        ]
        assert costs[0] == pytest.approx(
            costs[1], rel=0.011
        )  # the packaged table has no slope for the nuclear unit


@pytest.mark.slow
def test_the_rts_gmlc_example_commits_its_units_at_their_true_pmin(tmp_path, actors):
    study = ccscopf.example("rts-gmlc", tmp_path, "2020-07-15")
    study.write_text(study.read_text().replace("lookahead = 4", "lookahead = 2"))
    roll = ccscopf.roll(study, tmp_path / "out", steps=1, workers=actors)
    units = roll.step(0).generators
    assert roll.status == "secure" and len(roll.step(0).outages) > 120 and not roll.commitment["on"].all()
    assert (units["p_mw"] >= units["p_min_mw"] - 1e-3).all() and units["p_min_mw"].sum() > 1000


@pytest.mark.parametrize("day", ["2020-01-01", "2020-12-31"])
def test_the_years_first_and_last_days_have_a_past(tmp_path, day):
    timeline = Timeline(ccscopf.load_study(ccscopf.example("rts-gmlc", tmp_path, day)))
    assert timeline.notes == []
    assert len(timeline.window(23)) == (1 if day == "2020-12-31" else 4)
