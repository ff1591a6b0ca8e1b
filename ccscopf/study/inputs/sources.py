"""The table of sources."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints, no_ints
from acgrid.faults import Faults, apply_all
from acgrid.network.assets import Sources
from acgrid.network.case import ISOLATED, Bus, Case, Gen
from ccscopf.study.inputs.assets import (
    LARGEST,
    Placing,
    UnitTable,
    column_or_nan,
    distinct_names,
    read_assets,
    refuse,
)
from ccscopf.study.inputs.numbering import Rows
from ccscopf.study.inputs.tables import Table

LEAST_INVERTER = 1e-4  # MVA
_OF_OWN_Q = ("power_ratio", "min_power_factor", "rating_mva")


@dataclass(frozen=True)
class UnitsOfSources:
    """The units that the column `unit` may name."""

    case: Case
    finder: Rows
    table: UnitTable

    def rows(self, table: Table) -> Ints:
        """As in `Sources.unit`."""
        cells, rows = table.text("unit", ""), np.zeros(len(table), np.int64)

        def find(k: int) -> None:
            error = partial(table.error, k, "unit")
            row = rows[k] = self.finder.find(cells[k].removesuffix(".0"), error) or -1
            if row > 0 and row in rows[:k]:
                raise error("an earlier source is the same unit")
            if self.table.committable and row in self.table.committable.row:
                raise error("a unit that is a source cannot be committable; make the source curtailable")
            if any(row in (link.sending, link.receiving) for link in self.case.links):
                raise error("this is an end of a DC line")

        apply_all(find, [k for k, cell in enumerate(cells) if cell])
        for column in _OF_OWN_Q:
            has_own = (rows != 0) & (table.numbers(column, 0.0) != 0)
            refuse(table, column, has_own, "a source that is a unit has that unit's Q")
        return rows

    def with_buses(self, table: Table, rows: Ints) -> Table:
        """One whose unit is gone stands idle at any bus."""
        any_bus = self.case.bus[self.case.bus[:, Bus.TYPE] != ISOLATED, Bus.NUMBER][0]
        of_unit, stated = (
            np.where(rows > 0, self.case.gen[rows - 1, Gen.BUS], any_bus),
            table.numbers("bus", np.nan),
        )
        refuse(
            table, "bus", (rows > 0) & np.isfinite(stated) & (stated != of_unit), "its unit is at another bus"
        )
        cells = table.text("bus", "")
        return table.with_cells(
            "bus", [f"{of_unit[k]:.0f}" if rows[k] else cells[k] for k in range(len(table))]
        )


def read_sources(
    path: Path | None, placing: Placing, units: UnitsOfSources | None = None
) -> tuple[Sources, Floats]:
    """The sources, and their standard deviations."""
    optional = ["forecast_mw", "std_mw", "power_ratio", "capacity_mw", "curtailable"]
    optional += ["connection", "inverter_mva"] if placing.at_ports else ["min_power_factor", "rating_mva"]
    table = read_assets(path, ["name"], ["bus", *optional, *["unit"] * bool(units)])
    faults, unit = Faults(), units.rows(table) if units else np.zeros(len(table), np.int64)
    forecast = column_or_nan(faults, table, "forecast_mw", 0.0, -LARGEST)
    if units and unit.any():
        table = units.with_buses(table, unit)
        is_blank = np.array([not cell for cell in table.text("forecast_mw", "", may_lack=True)])
        forecast = np.where(is_blank & (unit > 0), units.case.gen[unit - 1, Gen.PMAX], forecast)
        with faults:
            refuse(table, "unit", np.isinf(forecast), "this unit has no Pmax, so give a forecast_mw")
    capacity = column_or_nan(faults, table, "capacity_mw", np.inf)
    ratio = column_or_nan(faults, table, "power_ratio", 0.0, -LARGEST)
    std = column_or_nan(faults, table, "std_mw", 0.0)
    power_factor = column_or_nan(faults, table, "min_power_factor", np.nan, 0.01, 1)
    rating = column_or_nan(faults, table, "rating_mva", np.inf)
    with faults:
        refuse(table, "forecast_mw", np.abs(forecast) > rating, "the forecast is above rating_mva")
    if placing.at_ports:
        rating = column_or_nan(faults, table, "inverter_mva", np.inf, LEAST_INVERTER)
        with faults:
            has_both = np.isfinite(rating) & (np.abs(ratio) > 0)
            refuse(
                table, "power_ratio", has_both, "a source with inverter_mva decides its Q, so it has no ratio"
            )
    with faults:
        refuse(table, "forecast_mw", forecast > capacity, "the forecast is above capacity_mw")
    with faults:
        names = distinct_names(table)
    with faults:
        buses = placing.place(table) if path else no_ints()
    with faults:
        curtailable = table.flags("curtailable", False)
    faults.raise_any()
    base = placing.base_mva
    sources = Sources(
        name=names,
        bus=buses,
        forecast=forecast / base,
        power_ratio=ratio,
        capacity=capacity / base,
        curtailable=curtailable,
        max_q_ratio=np.nan_to_num(np.tan(np.arccos(power_factor)), nan=np.inf),
        rating=rating / base,
        unit=unit,
    )
    return sources, std / base
