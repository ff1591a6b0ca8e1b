"""Seeded studies with few enough choices to try them all.

Each choice is solved as a study with no controls or actions: its settings are in its case, and its actions
are part of its outages.
"""

from dataclasses import dataclass, replace
from itertools import chain, combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import ccscopf
from acgrid.formats.matpower import format_matpower
from acgrid.network.case import Branch, Bus, Case
from tests.support.small_grids import pick, small_grid
from tests.support.small_studies import write_study

_CELLS = {"shift": ("branch", Branch.SHIFT), "tap": ("branch", Branch.TAP), "shunt": ("bus", Bus.BS)}


@dataclass(frozen=True)
class Compared:
    path: Path
    result: ccscopf.Result  # it is in the folder `out`
    best: float  # of all choices
    nothing: float  # with none made
    choices: int


def compare(seed: int, folder: Path) -> Compared:
    """In turn with controls, with actions, and with both."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    case, settings, dear = _constrained_study(rng, folder)
    has_both = seed % 3 == 2
    controls = _controls(rng, case, dear)[: 1 if has_both else 3] if seed % 3 != 1 else []
    outages = list(dict.fromkeys(dear["outage"]))[: 2 if has_both else 3] if seed % 3 else []
    actions = _actions(rng, case, dear, outages) if outages else []
    tables = {name: rows for name, rows in (("controls", controls), ("actions", actions)) if rows}
    for name, rows in tables.items():
        pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    path = write_study(folder / "study.toml", settings | {name: f"{name}.csv" for name in tables})

    positions = [np.arange(own["min"], own["max"] + 1e-9, own["step"]) for own in controls]
    sets = [[own for own in _subsets(actions) if _stays_whole(case, outage, own)] for outage in outages]
    objectives = [
        _objective(
            folder,
            case,
            settings,
            list(zip(controls, values, strict=True)),
            dict(zip(outages, used, strict=True)),
        )
        for values in product(*positions)
        for used in product(*sets)
    ]
    nothing, result = (
        _objective(folder, case, settings, [], {}),
        ccscopf.solve(path, folder / "out", workers=0),
    )
    return Compared(path, result, min(objectives), nothing, len(objectives))


def _constrained_study(rng: np.random.Generator, folder: Path) -> tuple[Case, dict, pd.DataFrame]:
    """One in which a rating binds after some outage; and those limits, the dearest first."""
    while True:
        grid = small_grid(rng, dc_line=False)
        (folder / "grid.m").write_text(format_matpower(grid.case, "grid"))
        pd.DataFrame(grid.wind).to_csv(folder / "wind.csv", index=False)
        settings = {
            "case": "grid.m",
            "limits": {"emergency_voltage_band": 0.03},
            "uncertainty": {"sources": "wind.csv", "load_std": 0.03},
            "risk": {"margins": "linear"},
            "response": {"saturation": bool(rng.integers(2))},
            "contingencies": {"generators": "none"},
        }
        result = ccscopf.solve(write_study(folder / "plain.toml", settings), workers=0)
        dear = result.limits.query("kind == 'thermal' and shadow_price > 1").dropna(subset="outage")
        if result.status == "secure" and len(dear):
            return grid.case, settings, dear.sort_values("shadow_price", ascending=False)


def _controls(rng: np.random.Generator, case: Case, dear: pd.DataFrame) -> list[dict]:
    ranges = [
        ("shift", pick(rng, (dear["element"].iloc[0], 1, 2)), -4, 8, 4, pick(rng, (0, 1))),
        ("tap", rng.integers(len(case.branch)) + 1, 0.97, 1.03, 0.03, pick(rng, (0, 100))),
        ("shunt", rng.integers(len(case.bus)) + 1, 0, 30, 15, pick(rng, (0, 0.2))),
    ]
    return [dict(zip(("kind", "element", "min", "max", "step", "price"), row, strict=True)) for row in ranges]


def _actions(rng: np.random.Generator, case: Case, dear: pd.DataFrame, outages: list[str]) -> list[dict]:
    lines = ("open", dear["element"].iloc[0]), ("trip", np.argsort(case.gencost[:, 5])[rng.integers(2)] + 1)
    shared = {"outages": ";".join(outages), "timing": "automatic"}
    return [
        {"name": kind, "kind": kind, "element": int(element), "price": pick(rng, (0, 5, 40))} | shared
        for kind, element in lines
    ]


def _subsets(actions: list[dict]) -> list[tuple[dict, ...]]:
    return list(chain.from_iterable(combinations(actions, size) for size in range(3)))


def _rows(outage: str, used: tuple[dict, ...], kind: str) -> list[int]:
    own = [int(outage.partition(":")[2])] if kind == "open" else []
    return own + [action["element"] for action in used if action["kind"] == kind]


def _stays_whole(case: Case, outage: str, used: tuple[dict, ...]) -> bool:
    def parts(opened: list[int]) -> int:
        ends = np.delete(case.branch[:, :2].astype(int) - 1, np.array(opened) - 1, axis=0)
        return connected_components(coo_array((np.ones(len(ends)), ends.T), (len(case.bus),) * 2), False)[0]

    return parts(_rows(outage, used, "open")) == parts(_rows(outage, (), "open"))


def _objective(
    folder: Path, case: Case, settings: dict, values: list[tuple], used: dict[str, tuple]
) -> float:
    tables, price = {"bus": case.bus.copy(), "branch": case.branch.copy()}, 0.0
    for control, value in values:
        table, column = _CELLS[control["kind"]]
        tables[table][control["element"] - 1, column] = value
        price += control["price"] * abs(value - (control["kind"] == "tap"))
    price += sum(
        {action["name"]: action["price"] for actions in used.values() for action in actions}.values()
    )
    named = [
        {
            "name": f"with {outage}",
            "branches": _rows(outage, own, "open"),
            "generators": _rows(outage, own, "trip"),
        }
        for outage, own in used.items()
    ]
    (folder / "choice.m").write_text(format_matpower(replace(case, **tables), "choice"))
    outages = {"branches": "all", "generators": "none", "exclude": list(used), "outage": named}
    path = write_study(folder / "choice.toml", settings | {"case": "choice.m", "contingencies": outages})
    result = ccscopf.solve(path, workers=0)
    is_usable = result.objective is not None and "diverged" not in set(result.outages["status"])
    return result.objective + price if is_usable else np.inf
