"""What optimised shares and flexible loads save."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import ccscopf
from benchmarks.measure import on_cores, table
from tests.support import cases

DAY = "2020-01-27"
OPTIMISED = '\n[response]\nparticipation = "optimize"\n'
FLEXIBLE = '\n[flexible]\nloads = "flexible.csv"\ncurves = "curves.csv"\ntemperature_correlation = 0.7\n'
RESERVE_PRICE, REDISPATCH_PRICE, LOAD_RESERVE_PRICE = 5.0, 1.0, 1.0
POOLS = {"area 1": 113, "area 2": 215, "area 3": 318}  # each at a bus with one of its area's largest loads
TEMPERATURE = np.array([-10.0, 5.0, 18.0])
BASELINE_MW, POWER_MW, ENERGY_MWH = np.array([[90.0, 50, 0], [150, 150, 0], [160, 160, 0]])
HEADER = "flexible loads|secure steps|rounds|cost, k$|objective, k$|curtailed GWh|mean Σ s|seconds"


def run(folder: Path) -> str:
    return f"## Reserves\n\n{_shares(folder / 'rts73')}\n\n{_loads(folder / 'day')}"


def _shares(folder: Path) -> str:
    study = cases.without_saturation(ccscopf.example("rts73", folder))
    fixed = ccscopf.solve(study, workers=0)
    study.write_text(study.read_text() + OPTIMISED)
    optimised = ccscopf.solve(study, workers=0)
    ends = [
        f"`{result.status}` at {result.cost:,.0f} $/h after {len(result.rounds)} rounds"
        for result in (fixed, optimised)
    ]
    return (
        f"`ccscopf example rts73` has a deterministic optimum of {fixed.deterministic_cost:,.0f} $/h. "
        f"With fixed shares it ends {ends[0]}, and with optimised ones {ends[1]}."
    )


def _loads(folder: Path) -> str:
    variants = {
        "held at their baseline": (0.0, BASELINE_MW),
        "scheduled": (0.0, POWER_MW),
        "scheduled, and selling reserves": (0.05, POWER_MW),
    }
    rows = []
    for name, (share, power_mw) in variants.items():
        began = time.perf_counter()
        roll = ccscopf.roll(day_with_flexible_loads(folder / name, share, power_mw), folder / name / "out")
        seconds, steps, sources = time.perf_counter() - began, roll.steps, roll.sources
        rows.append(
            [
                name,
                f"{(steps['status'] == 'secure').sum()} of {len(steps)}",
                steps["rounds"][0],
                *(f"{steps[column].sum() / 1e3:,.1f}" for column in ("cost", "objective")),
                f"{(sources['forecast_mw'] * (1 - sources['utilisation'])).sum() / 1e3:.2f}",
                f"{roll.flexible['participation'].sum() / len(steps):.2f}",
                f"{seconds:.0f}",
            ]
        )
    text = (
        f"The table is of the day-ahead plan of `ccscopf example rts-gmlc --day {DAY}`, the year's "
        f"windiest day, with all its outages and optimised shares, {on_cores()}; one run each. "
        f"Each area gets a pool of heaters with {POWER_MW.max():g} MW and {ENERGY_MWH.max():g} MWh. "
        f"The units' reserves cost {RESERVE_PRICE:g} $/h per MW, and their redispatch {REDISPATCH_PRICE:g}; "
        f"the loads' reserves cost {LOAD_RESERVE_PRICE:g}. The pools, their temperatures and these prices "
        "are invented, and decide what is saved. The objective adds the reserves to the cost."
    )
    return f"{text}\n\n{table(HEADER, rows)}"


def day_with_flexible_loads(folder: Path, share: float, power_mw: np.ndarray) -> Path:
    study = cases.plain_rts_gmlc(folder, DAY).with_name("day-ahead.toml")
    study.write_text(study.read_text() + OPTIMISED + FLEXIBLE)
    units = pd.read_csv(folder / "units.csv")
    units = units.assign(reserve_price=RESERVE_PRICE, redispatch_price=REDISPATCH_PRICE)
    units.to_csv(folder / "units.csv", index=False)

    loads = pd.DataFrame(
        {"name": list(POOLS), "bus": list(POOLS.values()), "initial_mwh": ENERGY_MWH.max() / 2}
    )
    loads = loads.assign(temperature_std=1.0, participation=share, reserve_price=LOAD_RESERVE_PRICE)
    loads.to_csv(folder / "flexible.csv", index=False)
    curve = {
        "temperature": TEMPERATURE,
        "baseline_mw": BASELINE_MW,
        "power_mw": power_mw,
        "energy_mwh": ENERGY_MWH,
    }
    pd.concat(pd.DataFrame({"name": name} | curve) for name in POOLS).to_csv(
        folder / "curves.csv", index=False
    )

    forecast = pd.read_csv(folder / "forecast.csv")
    temperature = -1 + 4 * np.cos(2 * np.pi * (np.arange(len(forecast)) - 14) / 24)
    forecast = forecast.assign(**{f"temperature:{name}": temperature for name in POOLS})
    forecast.to_csv(folder / "forecast.csv", index=False)
    return study
