"""Seeded studies with few enough commitments to try them all, and a check of any commitment by its rules."""

from dataclasses import dataclass
from itertools import groupby, product
from pathlib import Path

import numpy as np
import pandas as pd

import ccscopf
from tests.support import grids
from tests.support.corridor import corridor

ROWS = (2, 3, 4)  # the committable units


def grid_with_peaker(rng=None):
    """The corridor, with minimum outputs, and a small dear unit that can hold up the voltage of bus 5."""
    case, vary = (
        corridor(),
        (lambda low, high: rng.uniform(low, high)) if rng else (lambda *ends: np.mean(ends)),
    )
    case["gen"] = np.vstack([case["gen"], [5, 0, 0, 50, -50, 1, 100, 1, 15, 0]])
    case["gencost"] = np.vstack([case["gencost"], [2, 0, 0, 3, 0.01, vary(70, 110), 0]])
    case["gen"][:, 9], case["gen"][0, 8] = (40, vary(20, 50), vary(20, 70), 4), 520
    case["gencost"][1:, 6] = vary(100, 500), vary(200, 700), vary(50, 300)
    case["gencost"][1:3, 5] *= vary(0.7, 1.2), vary(0.6, 1.1)
    case["bus"][4, [1, 3]], case["branch"][4, 5] = (2, vary(30, 70)), vary(130, 190)
    return case


def commitment_study(folder, units, loads, case=None, lookahead=None, series=None, **more):
    """`units` are the lines of that table, and `series` are more columns. Steps are hours from midnight."""
    folder.mkdir(exist_ok=True, parents=True)
    times = pd.date_range("2021-03-01", periods=len(loads), freq="h", tz="UTC")
    pd.DataFrame({"time": times, "load": loads} | (series or {})).to_csv(folder / "forecast.csv", index=False)
    settings = {
        "limits": {"emergency_voltage_band": 0.02},
        "uncertainty": {"load_std": 0.04},
        "risk": {"margins": "linear"},
        "contingencies": {"generators": list(ROWS)},
        "series": {"forecast": "forecast.csv"},
        "horizon": {"lookahead": lookahead or len(loads)},
    }
    if units:
        settings["units"] = grids.write_rows(folder / "units.csv", units)
    return grids.write_study(folder, case or grid_with_peaker(), settings | more)


def cost_of_changes(unit, on, step_hours=1.0):
    """Of one unit's starts and stops; infinite if they break a minimum time."""
    initial = unit.get("initial_hours", np.inf)
    runs = [[is_on, step_hours * len(list(steps))] for is_on, steps in groupby([initial > 0, *map(bool, on)])]
    runs[0][1] += abs(initial) - step_hours
    least = {True: unit.get("min_up_hours", 0), False: unit.get("min_down_hours", 0)}
    if any(hours < least[is_on] - 1e-9 for is_on, hours in runs[:-1]):
        return np.inf
    return sum(unit.get("start_cost" if is_on else "stop_cost", 0) for is_on, _ in runs[1:])


def assert_keeps_its_rules(folder, units):
    """From the files of a roll alone: minimum times, outputs, ramps and the costs of starts and stops."""
    steps, on, output = (pd.read_csv(folder / f"{name}.csv") for name in ("steps", "commitment", "dispatch"))
    on = on.pivot(index="time", columns="row", values="on")
    output = output.pivot(index="time", columns="row", values="p_mw").reindex(
        columns=[own["row"] for own in units]
    )
    hours, total = ccscopf.load_roll(folder).step_minutes / 60, 0.0
    for unit in units:
        p = output[unit["row"]]
        assert p.diff().abs().fillna(0).max() <= 60 * hours * unit.get("ramp_mw_per_min", np.inf) + 1e-3, unit
        if str(unit.get("committable")).lower() == "true":
            runs = on[unit["row"]].astype(bool)
            is_edge = runs & ~(
                runs.shift(1, fill_value=unit.get("initial_hours", 1) > 0) & runs.shift(-1, fill_value=True)
            )
            assert (p.notna() == runs).all() and (p[is_edge] <= unit.get("start_mw", np.inf) + 1e-3).all(), (
                unit
            )
            total += cost_of_changes(unit, runs, hours)
    assert abs(steps["start_cost"].sum() - total) < 1e-6


def objective_of(roll):
    return (roll.step_minutes / 60 * roll.steps["objective"] + roll.steps["start_cost"]).sum()


@dataclass(frozen=True)
class Compared:
    roll: ccscopf.RollResult
    units: list[dict]
    best: float  # of all commitments


def compare(seed: int, folder: Path) -> Compared:
    """Nothing joins the steps but the commitment, so each set of units is priced once in each step."""
    rng = np.random.default_rng(seed)
    case, loads = grid_with_peaker(rng), rng.uniform(150, 370, 5).round(1)
    keys = {
        "response": {"saturation": bool(seed % 2)},
        "risk": {"margins": "ac" if seed % 3 == 0 else "linear"},
    }
    units = [
        {"row": row, "committable": "true", "start_cost": round(rng.uniform(0, dearest)), "stop_cost": stop}
        | dict(zip(("min_up_hours", "min_down_hours"), rng.integers(0, 4, 2).tolist(), strict=True))
        | {"initial_hours": int(rng.choice([-5, -3, 1, 4]))}
        for row, dearest, stop in zip(ROWS, (600, 1500, 200), (0, 50, 0), strict=True)
    ]
    priced = {}
    for on in product((0, 1), repeat=len(ROWS)):
        series = {f"on:{row}": is_on for row, is_on in zip(ROWS, on, strict=True)}
        study = commitment_study(folder / "given", (), loads, case, 1, series, **keys)
        roll = ccscopf.roll(study, folder / "given/out", workers=0, restart=True)
        diverges = [(roll.step(t).outages["status"] == "diverged").any() for t in range(len(loads))]
        priced[on] = roll.steps["objective"].fillna(np.inf).mask(diverges, np.inf).tolist()

    every = list(product((0, 1), repeat=len(loads)))
    allowed = [{on: cost for on in every if np.isfinite(cost := cost_of_changes(unit, on))} for unit in units]
    best = min(
        sum(costs[on] for costs, on in zip(allowed, runs, strict=True))
        + sum(priced[on][t] for t, on in enumerate(zip(*runs, strict=True)))
        for runs in product(*allowed)
    )
    roll = ccscopf.roll(commitment_study(folder, units, loads, case, **keys), folder / "out", workers=0)
    return Compared(roll, units, best)
