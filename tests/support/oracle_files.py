"""The oracle's own readers, for tidy files only. They share no code with the product's."""

import csv
import re
from pathlib import Path

import numpy as np
from pypower.idx_bus import BUS_I, VA, VM
from pypower.idx_gen import PG, QG


def read_case(path: str | Path) -> dict:
    """A MATPOWER file as a PYPOWER case, bus numbers unchanged."""
    text = re.sub(r"%.*", "", Path(path).read_text(encoding="latin-1"))
    case: dict = {"version": "2", "baseMVA": float(re.findall(r"\.baseMVA\s*=\s*([^;\s]+)", text)[0])}
    for name in ("bus", "gen", "branch", "gencost"):
        body = "".join(re.findall(rf"\.{name}\s*=\s*\[(.*?)\]", text, re.DOTALL)).replace(",", " ")
        rows = [[float(word) for word in row.split()] for row in re.split(r"[;\n]", body) if row.strip()]
        width = max(map(len, rows), default=5)
        case[name] = np.array([row + [0.0] * (width - len(row)) for row in rows]).reshape(-1, width)
    return case


def read_rows(folder: Path, name: str | None) -> list[dict]:
    """A CSV file's rows without their blank cells; none if the study names no file."""
    if name is None:
        return []
    with (folder / name).open(encoding="utf-8", newline="") as stream:
        return [{k: _value(k, cell) for k, cell in row.items() if cell} for row in csv.DictReader(stream)]


def _value(column: str, cell: str) -> float | str:
    try:
        return cell if column in ("name", "branches") else float(cell)
    except ValueError:
        return cell


def with_dispatch(case: dict, result: dict) -> dict:
    """The case with a result's unit outputs and bus voltages."""
    bus, gen = case["bus"].copy(), case["gen"].copy()
    for unit in result["generators"]:
        gen[unit["row"] - 1, [PG, QG]] = unit["p_mw"], unit["q_mvar"]
    for node in result["buses"]:
        if node["vm_pu"] is not None:
            bus[bus[:, BUS_I] == node["bus"], [VM, VA]] = node["vm_pu"], node["va_deg"]
    return case | {"bus": bus, "gen": gen}


def study_inputs(folder: Path, settings: dict, result: dict) -> tuple[list[dict], dict | None, tuple | None]:
    """The oracle's `sources`, `participation` and `errors`. Of the result, only decisions are believed."""
    uncertainty = settings.get("uncertainty", {})
    decided = {source["name"]: source for source in result.get("sources", ())}
    sources = read_rows(folder, uncertainty.get("sources"))
    for source in sources:
        chosen = decided.get(source["name"], {})
        # A forecast from a series is not in the sources table, so it too comes from the result.
        source |= {key: chosen[key] for key in ("forecast_mw", "utilisation") if key in chosen}
    sources += [{"bus": unit["bus"], "forecast_mw": unit["p_mw"]} for unit in result.get("storage", ())]

    units = read_rows(folder, settings.get("units"))
    participation = {int(unit["row"]): unit["participation"] for unit in units if "participation" in unit}

    errors = None
    if history := read_rows(folder, uncertainty.get("errors")):
        if uncertainty.get("distribution", "gaussian") != "gaussian":
            raise NotImplementedError("the oracle knows Gaussian errors only")
        samples = np.array([[row.get(source.get("name"), np.nan) for source in sources] for row in history])
        errors = samples.mean(axis=0), np.atleast_2d(np.cov(samples, rowvar=False))
    return sources, participation or None, errors
