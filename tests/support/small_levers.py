"""Controls and remedial actions of every kind, for a small study."""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.support.small_grids import SmallGrid, pick


def add_levers(rng: np.random.Generator, grid: SmallGrid, folder: Path, settings: dict) -> None:
    limits = settings["limits"]
    if rng.random() < 0.4:
        limits |= {
            "corrective_minutes": 10,
            "emergency_factor": 1.4,
            "find_switching": bool(rng.random() < 0.5),
        }
    is_corrective = "corrective_minutes" in limits
    has_outages = settings["contingencies"].get("branches") != "none"
    if rng.random() < 0.8 or not has_outages:
        pd.DataFrame(_controls(rng, grid, is_corrective)).to_csv(folder / "controls.csv", index=False)
        settings["controls"] = "controls.csv"
    if has_outages and (rng.random() < 0.7 or "controls" not in settings):
        pd.DataFrame(_actions(rng, grid, is_corrective)).to_csv(folder / "actions.csv", index=False)
        settings["actions"] = "actions.csv"


def _controls(rng: np.random.Generator, grid: SmallGrid, is_corrective: bool) -> list[dict]:
    case = grid.case
    ranges = [
        ("shift", rng.integers(grid.core) + 1, -6, 6, 2, 1.0),
        ("tap", rng.integers(len(case.branch)) + 1, 0.96, 1.04, 0.02, 100.0),
        ("shunt", rng.integers(len(case.bus)) + 1, -10, 20, 10, 0.2),
        *(("dcline", link.number, 0, 15, 5, 0.1) for link in case.links),
    ]
    return [
        {"kind": kind, "element": element, "min": low, "max": high, "step": step * (rng.random() < 0.7)}
        | {
            "price": price * pick(rng, (0, 0, 1)),
            "corrective": 2 * step * (is_corrective and rng.random() < 0.6),
        }
        for kind, element, low, high, step, price in ranges
    ]


def _actions(rng: np.random.Generator, grid: SmallGrid, is_corrective: bool) -> list[dict]:
    case = grid.case
    loads, units = 1 + np.flatnonzero(case.bus[:, 2] > 0), len(case.gen) - 2 * len(case.links)
    lines = [
        ("open", rng.integers(grid.core + 1) + 1, None, pick(rng, (0, 5))),
        ("trip", rng.integers(units) + 1, None, pick(rng, (0, 20))),
        ("shunt", rng.integers(len(case.bus)) + 1, pick(rng, (-15, 15, 30)), 0),
        ("shed", loads[-1], pick(rng, (None, 20)), pick(rng, (2, 10, 40))),
    ]
    timings = ("automatic", "manual") if is_corrective else ("automatic",)
    return [
        {"name": f"{kind} {element}", "kind": kind, "element": element, "value": value, "price": price}
        | {"timing": pick(rng, timings)}
        for kind, element, value, price in lines
    ]
