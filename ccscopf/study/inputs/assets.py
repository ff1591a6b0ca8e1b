"""The tables of units and of storage, and what all tables of assets share."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from pathlib import Path

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, positions
from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all, raise_all
from acgrid.formats.rop import read_participation
from acgrid.network.assets import Storage, Units, build_units
from acgrid.network.case import ISOLATED, Bus, Case, Gen
from acgrid.network.grid import Grid
from acgrid.network.identity import case_names
from ccscopf.study.inputs import commitment
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Rows
from ccscopf.study.inputs.tables import Table, has_more_values, read_table
from problem.commitment.fleet import Committable

MAX_ASSETS = 20_000  # sources, storage units, flexible loads, or points of their curves
LARGEST = 1e12  # of any number in these tables
_PRICES = "reserve_price", "redispatch_price"


@dataclass(frozen=True)
class Placing:
    """How a network takes the rows of a table of sources or storage."""

    base_mva: float
    place: Callable[[Table], Ints]  # each row's bus number on a grid, and its site on a feeder
    at_ports: bool  # rows say how they connect to the phases, and sources have inverters

    @classmethod
    def at_buses(cls, case: Case) -> "Placing":
        return cls(case.base_mva, partial(known_buses, case=case), at_ports=False)


@dataclass(frozen=True)
class UnitTable:
    """By row of the case."""

    name: list[str]
    bus_number: Floats
    is_running: Bools
    p_range_mw: Floats  # [row, least or most]
    ramp_mw_per_min: Floats
    participation: Floats | None
    reserve_price: Floats
    redispatch_price: Floats
    committable: Committable | None = None

    def with_available(self, case: Case, given: Collection[int] = ()) -> Case:
        """With the committable units in service, but for the rows whose status a series has `given`."""
        if self.committable is None:
            return case
        gen = case.gen.copy()
        gen[np.setdiff1d(self.committable.row, list(given)).astype(np.int64) - 1, Gen.STATUS] = 1
        return replace(case, gen=gen)

    def of(self, case: Case, grid: Grid) -> Units:
        """Those in service, with the limits that `case` gives them."""
        prices = self.reserve_price, self.redispatch_price
        return build_units(case, grid, self.participation, self.ramp_mw_per_min, *prices)


NO_UNIT_ROWS = UnitTable(
    name=[],
    bus_number=np.zeros(0),
    is_running=np.zeros(0, bool),
    p_range_mw=np.zeros((0, 2)),
    ramp_mw_per_min=np.zeros(0),
    participation=None,
    reserve_price=np.zeros(0),
    redispatch_price=np.zeros(0),
)


def read_units(path: Path | None, case: Case, units: Rows | None = None) -> UnitTable:
    """`units` finds the table's rows in the case."""
    count, names = len(case.gen), case_names(case, "gen")
    ramp, gen = np.full(count, np.inf), case.gen
    in_case = gen[:, Gen.BUS], gen[:, Gen.STATUS] > 0, gen[:, [Gen.PMIN, Gen.PMAX]]
    if path is None or path.suffix.lower() == ".inl":
        participation = read_participation(path, case) if path else None
        return UnitTable(names, *in_case, ramp, participation, np.zeros(count), np.zeros(count))
    table = read_table(
        path, ["row"], ["name", "ramp_mw_per_min", "participation", *_PRICES, *commitment.COLUMNS]
    )
    faults = Faults()
    with faults:
        rows = _unit_rows(table, units or Rows("unit", names))
    ramps = column_or_nan(faults, table, "ramp_mw_per_min", np.inf)
    given = column_or_nan(faults, table, "participation", np.nan)
    listed = [column_or_nan(faults, table, name, 0.0) for name in _PRICES]
    faults.raise_any()
    is_there, committable = rows > 0, commitment.read_committable(table, rows, case)
    position = rows[is_there] - 1
    for k, name in zip(position, compress(table.text("name", "", may_lack=True), is_there), strict=True):
        names[k] = name or names[k]
    ramp[position], prices = ramps[is_there], [np.bincount(position, own[is_there], count) for own in listed]
    if np.isnan(given).all():
        return UnitTable(names, *in_case, ramp, None, prices[0], prices[1], committable)
    if not np.nansum(given) > 0:
        raise InputError(path, "column 'participation'", "at least one unit needs a positive value")
    participation = np.bincount(position, np.nan_to_num(given[is_there]), count)
    return UnitTable(names, *in_case, ramp, participation, prices[0], prices[1], committable)


def _unit_rows(table: Table, units: Rows) -> Ints:
    """0 for a unit that is gone."""
    written, rows = table.integers("row").tolist(), list[int]()

    def find(k: int) -> None:
        rows.append(units.find(written[k], partial(table.error, k, "row")) or 0)

    apply_all(find, range(len(table)))
    _distinct(table, "row", written)
    return np.array(rows, np.int64)


def read_storage(path: Path | None, placing: Placing) -> Storage:
    efficiencies = ["charge_efficiency", "discharge_efficiency"]
    optional = ["initial_mwh", *efficiencies, *(["connection"] if placing.at_ports else [])]
    table = read_assets(path, ["name", "bus", "power_mw", "energy_mwh"], optional)
    faults = Faults()
    power, capacity = (column_or_nan(faults, table, name, None) for name in ("power_mw", "energy_mwh"))
    initial = column_or_nan(faults, table, "initial_mwh", 0.0)
    kept = [column_or_nan(faults, table, name, 1.0, 0.01, 1) for name in efficiencies]
    with faults:
        refuse(table, "initial_mwh", initial > capacity, "the initial energy is above energy_mwh")
    with faults:
        names = distinct_names(table)
    with faults:
        buses = placing.place(table)
    faults.raise_any()
    return Storage(names, buses, *(values / placing.base_mva for values in (power, capacity, initial)), *kept)


def refuse(table: Table, column: str, faulty: Bools, cause: str) -> None:
    raise_all(table.error(k, column, cause) for k in np.flatnonzero(faulty).tolist())


def column_or_nan(
    faults: Faults, table: Table, column: str, default: float | None, low: float = 0, high: float = LARGEST
) -> Floats:
    """A faulty column is all NaN, which passes every later comparison."""
    values = faults.attempt(table.numbers, column, default, low, high)
    return np.full(len(table), np.nan) if values is None else values


def read_assets(path: Path | None, required: list[str], optional: list[str]) -> Table:
    if path is None:
        return Table("", dict.fromkeys(required, ()), [], ",")
    too_long = InputError(path, "", f"the table has more rows than the limit of {MAX_ASSETS:,}")
    if has_more_values(path, "name", MAX_ASSETS):
        raise too_long
    if len(table := read_table(path, required, optional)) > MAX_ASSETS:
        raise too_long
    return table


def distinct_names(table: Table) -> tuple[str, ...]:
    names = table.text("name")
    _distinct(table, "name", [name_key(name) for name in names])
    return tuple(names)


def _distinct(table: Table, column: str, values: list) -> None:
    first, cells = {value: k for k, value in reversed(list(enumerate(values)))}, table.text(column)
    again = (k for k, value in enumerate(values) if first[value] != k)
    raise_all(table.error(k, column, f"{cells[k]!r} is listed twice") for k in again)


def known_buses(table: Table, case: Case) -> Ints:
    numbers = table.integers("bus")
    found = positions(case.bus[:, Bus.NUMBER], numbers)
    raise_all(
        table.error(
            k, "bus", f"bus {numbers[k]} is {'not in the case' if found[k] < 0 else 'isolated (type 4)'}"
        )
        for k in np.flatnonzero((found < 0) | (case.bus[found, Bus.TYPE] == ISOLATED)).tolist()
    )
    return numbers
