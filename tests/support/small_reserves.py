"""Flexible loads and the rest of the response, for the small studies."""

from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.network.case import Bus
from tests.support.small_grids import SmallGrid, pick


def add_reserves(
    rng: np.random.Generator, grid: SmallGrid, folder: Path, settings: dict, command: str
) -> None:
    risk = settings["risk"]
    if command != "screen" and rng.random() < 0.6:
        settings["response"]["participation"] = "optimize"
    if rng.random() < 0.25:
        risk["cost"] = "expected"
    if risk.get("two_sided") and settings["uncertainty"].get("distribution") in (None, "gaussian", "mixture"):
        risk["two_sided_form"] = pick(rng, ("chords", "conic"))
    elif risk.get("epsilon") == 0.05 and rng.random() < 0.5:
        risk |= {"tune": True, "samples": 1500}
    if command == "screen":  # its stored dispatch would lack these decisions
        return
    if rng.random() < 0.3:
        wind = pd.read_csv(folder / "wind.csv")
        q_range = pick(rng, ({"min_power_factor": 0.95}, {"rating_mva": 1.15 * wind["forecast_mw"]}))
        wind.assign(**q_range).to_csv(folder / "wind.csv", index=False)
    if rng.random() < 0.8:
        settings["flexible"] = _flexible_loads(rng, grid, folder)


def _flexible_loads(rng: np.random.Generator, grid: SmallGrid, folder: Path) -> dict:
    """Their temperatures are near a corner of their curves, so that capacities may fall."""
    count = int(rng.integers(1, 3))
    names, size = [f"pool {k}" for k in range(count)], rng.uniform(8, 20, count)
    loads = {
        "name": names,
        "bus": rng.choice(grid.case.bus[:, Bus.NUMBER], count).astype(int),
        "initial_mwh": size * rng.uniform(0.1, 0.4, count),
        "temperature": rng.uniform(2, 9, count),
        "temperature_std": rng.uniform(0.5, 1.5, count) * (rng.random(count) < 0.85),
        "participation": rng.uniform(0.01, 0.06, count),
        "reserve_price": rng.uniform(0, 1, count),
    }
    pd.DataFrame(loads).to_csv(folder / "flexible.csv", index=False)
    shape = {"baseline_mw": [0.8, 0.35, 0], "power_mw": [1, 1, 0], "energy_mwh": [0.6, 0.7, 0]}
    curves = (
        pd.DataFrame(shape).mul(own).assign(name=name, temperature=[-10, 8, 22])
        for name, own in zip(names, size, strict=True)
    )
    pd.concat(curves).to_csv(folder / "curves.csv", index=False)
    units = pd.read_csv(folder / "units.csv")
    units.assign(redispatch_price=rng.uniform(0, 1, len(units))).to_csv(folder / "units.csv", index=False)
    keys = {
        "loads": "flexible.csv",
        "curves": "curves.csv",
        "temperature_correlation": pick(rng, (0.0, 0.7)),
    }
    return keys | {"hold_minutes": pick(rng, (10, 15, 30))}
