"""What `templates/scenes.js` is given. Buses, branches and outages go by their places in its lists."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from acgrid.arrays import Complexes, Ints, positions
from acgrid.formats.matpower import read_matpower
from acgrid.network.case import Bus
from acgrid.network.grid import build_grid
from ccscopf.reporting import layout
from ccscopf.reporting.charts import numbers
from ccscopf.results import ranking
from ccscopf.results.branches import intact_flows
from ccscopf.results.fields import table
from ccscopf.results.result import Result
from ccscopf.results.summary import all_is_well
from ccscopf.results.words import count
from ccscopf.study.labels import Labels

SIZE = 1000.0  # of the map's longer side
ON_BRANCHES, AT_BUSES = ("thermal", "angle"), ("voltage", "reactive")


class Mapmaker:
    """The steps of a roll keep one layout while they have the same buses."""

    def __init__(self) -> None:
        self._known: dict[bytes, tuple[Complexes, bool]] = {}

    def draw(self, result: Result) -> dict[str, Any] | None:
        buses, branches = result.buses, result.branches
        if branches.empty:
            return None
        bus_numbers = buses["bus"].to_numpy()
        a, b = (positions(bus_numbers, branches[end].to_numpy()) for end in ("from_bus", "to_bus"))
        if bus_numbers.tobytes() not in self._known:
            self._known[bus_numbers.tobytes()] = _places(buses, a, b)
        place, is_geographic = self._known[bus_numbers.tobytes()]
        places = _Places(result)
        generation = result.generators.groupby("bus")["p_mw"].sum().reindex(bus_numbers)
        return {
            "isGeographic": is_geographic,
            "isSecure": result.status == "secure",
            "buses": {
                "x": numbers(place.real, 2),
                "y": numbers(place.imag, 2),
                "label": buses["label"].tolist(),
                "voltage": numbers(buses["vm_pu"], 4),
                "price": numbers(buses["price"], 2),
                "generation": numbers(generation, 1),
            },
            "branches": {
                "from": a.tolist(),
                "to": b.tolist(),
                "label": branches["label"].tolist(),
                "flow": numbers(branches["p_from_mw"], 1),
                "loading": numbers(branches["loading_percent"], 1),
                "worstLoading": numbers(branches["worst_loading_percent"], 1),
                "worstOutage": [places.outage.get(own) for own in branches["worst_outage"]],
            },
            "outages": _outages(result, places),
            "marks": _marks(result, places),
        }


def stored_branches(folder: Path, result: Result) -> pd.DataFrame:
    """The intact flows of a result that was stored with no table of them."""
    case = read_matpower(folder / "solved.m")
    grid = build_grid(case, np.isin(case.bus[:, Bus.NUMBER], result.buses["bus"]))
    columns = intact_flows(grid, grid.stored_voltage, grid.end_rating[0], grid.is_current)
    labels = list(map(Labels().branch, grid.branch_row.tolist()))
    return table("branches", columns | {"name": labels, "label": labels} if labels else ())


def _places(buses: pd.DataFrame, a: Ints, b: Ints) -> tuple[Complexes, bool]:
    """And whether they are the case's own."""
    stated = layout.by_coordinates((buses["x"] + 1j * buses["y"]).to_numpy(complex), a, b)
    place = layout.by_topology(len(buses), a, b) if stated is None else stated
    place = place - complex(place.real.min(), place.imag.min())
    return SIZE * place / max(place.real.max(), place.imag.max(), 1e-9), stated is not None


class _Places:
    """From a result's names for things to their places in the map's lists."""

    def __init__(self, result: Result) -> None:
        self.bus, self.branch, self.outage = (
            {name: k for k, name in enumerate(names.tolist())}
            for names in (result.buses["bus"], result.branches["row"], result.outages["id"])
        )
        units = result.generators
        self.host = {row: self.bus[bus] for row, bus in zip(units["row"], units["bus"], strict=True)}


def _outages(result: Result, places: _Places) -> list[dict[str, Any]]:
    flows, shifts = result.outage_flows, defaultdict(list)
    columns = (
        flows["row"].map(places.branch),
        numbers(flows["p_from_mw"], 1),
        numbers(flows["loading_percent"], 1),
    )
    for outage, *shift in zip(flows["outage"], *columns, strict=True):
        shifts[outage].append(shift)
    return [
        {
            "id": outage.id,
            "label": outage.label,
            "status": outage.status,
            "story": _story(outage, all_is_well(result)),
            "opened": [places.branch[row] for row in _rows(outage.branches)],
            "lostAt": sorted({places.host[row] for row in _rows(outage.generators)}),
            "shifts": shifts[outage.id],
        }
        for outage in result.outages.itertuples()
    ]


def _rows(cell: object) -> list[int]:
    return list(map(int, cell.split())) if isinstance(cell, str) else []


def _story(outage: Any, if_secure: str) -> str:
    found = {
        "secure": if_secure,
        "insecure": f"the grid exceeds {count(outage.excesses, 'limit') if outage.excesses else 'its risk'}",
        "diverged": "the power flow has no solution",
        "unmodelled": "it could not be modelled",
    }[outage.status]
    if outage.lost_load_mw > 0:
        return f"{found}, and {outage.lost_load_mw:,.1f} MW of load is cut off"
    return found


def _marks(result: Result, places: _Places) -> list[tuple[int | None, str, int, str, str]]:
    """Outage, list, place, kind and level of each limit that is exceeded, or that congests."""
    limits = result.limits
    priced = ranking.priced(limits)
    binding = priced[ranking.among(priced, ranking.congestion(limits))]
    where = dict.fromkeys(ON_BRANCHES, ("branches", places.branch))
    where |= dict.fromkeys(AT_BUSES, ("buses", places.bus)) | {"active": ("buses", places.host)}
    marks = {}
    for level, own in (("binding", binding), ("exceeded", ranking.excesses(limits))):
        for outage, kind, element in zip(own["outage"], own["kind"], own["element"], strict=True):
            if kind in where:
                sort, place = where[kind]
                marks[places.outage.get(outage), sort, place[element], kind] = level
    return [(*key, level) for key, level in marks.items()]
