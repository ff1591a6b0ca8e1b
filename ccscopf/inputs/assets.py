"""The tables of units, sources and storage."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.case import ISOLATED, Bus, Case
from acgrid.errors import InputError
from acgrid.grid import positions
from acgrid.network import Sources, Storage
from ccscopf.inputs.layout import name_key
from ccscopf.inputs.tables import Table, read_table


@dataclass(frozen=True)
class UnitTable:
    """By row of the case."""

    name: list[str]
    ramp_mw_per_min: Floats
    participation: Floats | None
    reserve_price: Floats


def read_units(path: Path | None, case: Case) -> UnitTable:
    count = len(case.gen)
    names, ramp = [""] * count, np.full(count, np.inf)
    if path is None:
        return UnitTable(names, ramp, None, np.zeros(count))
    table = read_table(path, ["row"], ["name", "ramp_mw_per_min", "participation", "reserve_price"])
    rows = table.integers("row")
    refuse(table, "row", (rows < 1) | (rows > count), f"the case has the unit rows 1 to {count}")
    _distinct(table, "row", rows.tolist())
    for row, name in zip(rows, table.text("name", ""), strict=True):
        names[row - 1] = name
    ramp[rows - 1] = table.numbers("ramp_mw_per_min", np.inf, low=0)
    given = table.numbers("participation", np.nan, low=0)
    price = np.bincount(rows - 1, table.numbers("reserve_price", 0.0, low=0), count)
    if np.isnan(given).all():
        return UnitTable(names, ramp, None, price)
    if not np.nansum(given) > 0:
        raise InputError(path, "column 'participation'", "at least one unit needs a positive value")
    return UnitTable(names, ramp, np.bincount(rows - 1, np.nan_to_num(given), count), price)


def read_sources(path: Path | None, case: Case) -> tuple[Sources, Floats]:
    """The sources, still at bus numbers, and their standard deviations."""
    optional = ["forecast_mw", "std_mw", "power_ratio", "capacity_mw", "curtailable"]
    table = _read(path, ["name", "bus"], optional)
    forecast, capacity = table.numbers("forecast_mw", 0.0), table.numbers("capacity_mw", np.inf, low=0)
    refuse(table, "forecast_mw", forecast > capacity, "the forecast is above capacity_mw")
    sources = Sources(
        name=_names(table),
        bus=_buses(table, case),
        forecast=forecast / case.base_mva,
        power_ratio=table.numbers("power_ratio", 0.0),
        capacity=capacity / case.base_mva,
        curtailable=table.flags("curtailable", False),
    )
    return sources, table.numbers("std_mw", 0.0, low=0) / case.base_mva


def read_storage(path: Path | None, case: Case) -> Storage:
    """The storage, still at bus numbers."""
    efficiencies = ["charge_efficiency", "discharge_efficiency"]
    table = _read(path, ["name", "bus", "power_mw", "energy_mwh"], ["initial_mwh", *efficiencies])
    capacity, initial = table.numbers("energy_mwh", low=0), table.numbers("initial_mwh", 0.0, low=0)
    refuse(table, "initial_mwh", initial > capacity, "the initial energy is above energy_mwh")
    return Storage(
        _names(table),
        _buses(table, case),
        *(values / case.base_mva for values in (table.numbers("power_mw", low=0), capacity, initial)),
        *(table.numbers(name, 1.0, low=0.01, high=1) for name in efficiencies),
    )


def refuse(table: Table, column: str, faulty: Bools, cause: str) -> None:
    if faulty.any():
        raise table.error(int(faulty.argmax()), column, cause)


def _read(path: Path | None, required: list[str], optional: list[str]) -> Table:
    return read_table(path, required, optional) if path else Table("", dict.fromkeys(required, ()), [], ",")


def _names(table: Table) -> tuple[str, ...]:
    names = table.text("name")
    _distinct(table, "name", [name_key(name) for name in names])
    return tuple(names)


def _distinct(table: Table, column: str, values: list) -> None:
    seen = set()
    for position, value in enumerate(values):
        if value in seen:
            raise table.error(position, column, f"{table.text(column)[position]!r} is listed twice")
        seen.add(value)


def _buses(table: Table, case: Case) -> Ints:
    numbers = table.integers("bus")
    found = positions(case.bus[:, Bus.NUMBER], numbers)
    for faulty, cause in (
        (found < 0, "is not in the case"),
        (case.bus[found, Bus.TYPE] == ISOLATED, "is isolated (type 4)"),
    ):
        if faulty.any():
            refuse(table, "bus", faulty, f"bus {numbers[faulty.argmax()]} {cause}")
    return numbers
