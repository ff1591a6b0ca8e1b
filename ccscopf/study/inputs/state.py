"""A state table: the measured outputs of units and their hours on, and the energy in storage and flexible
loads.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.inputs.series import Series, stamp
from ccscopf.study.inputs.tables import Table, read_table
from ccscopf.study.inputs.toml_file import nearest
from ccscopf.study.study import Study

# Meters err, and units overshoot. Beyond these shares of its rating, a value is more likely in other units.
OUTPUT_SLACK, ENERGY_SLACK = 0.2, 0.05
LEAST_OUTPUT_SLACK_MW = 1.0
_PASSED_OVER = ("bus", "q_mvar", "vm_pu")  # which an export has beside the outputs

Measured = tuple[str, int]  # "unit" or "hours" and its row, or "storage" or "flexible" and its position


@dataclass(frozen=True)
class Measurement:
    time: pd.Timestamp
    of: Measured
    value: float  # MW, MWh or hours


def read_state(path: Path, study: Study, forecast: Series | None) -> list[Measurement]:
    """In order of time. A blank value is no measurement. `forecast` may widen the units' limits."""
    table, faults = (
        read_table(path, ["time"], ["name", "row", "p_mw", "energy_mwh", "hours_on", *_PASSED_OVER]),
        Faults(),
    )
    for either in (("name", "row"), ("p_mw", "energy_mwh")):
        if not any(column in table for column in either) and ("name" in either or "hours_on" not in table):
            raise InputError(path, "", f"a state table needs a column {either[0]!r} or {either[1]!r}")
    reader = faults.attempt(_Reader, table, study, forecast)
    if reader:
        faults.attempt(apply_all, reader.read, range(len(table)))
    faults.raise_any()
    if not reader or not reader.found:
        raise InputError(path, "", "the table has no measurement")
    return sorted(reader.found.values(), key=lambda measurement: measurement.time)


class _Reader:
    def __init__(self, table: Table, study: Study, forecast: Series | None) -> None:
        self._table, self._study, self._forecast = table, study, forecast
        self._units = study.numbering_of(Path(table.file)).units
        self._stores = {"storage": study.storage.name, "flexible": study.flexible.loads.name}
        self._positions = {
            sort: {name_key(name): k for k, name in enumerate(names)} for sort, names in self._stores.items()
        }
        self._sources = set(map(name_key, study.sources.name))
        self.found: dict[tuple[pd.Timestamp, Measured], Measurement] = {}

        faults, self._names = Faults(), table.text("name", "", may_lack=True)
        with faults:
            self._rows = table.numbers("row", np.nan, may_lack=True)
        with faults:
            self._p = table.numbers("p_mw", np.nan, may_lack=True)
        with faults:
            self._energy = table.numbers("energy_mwh", np.nan, may_lack=True)
        with faults:
            self._hours = table.numbers("hours_on", np.nan, may_lack=True)
        with faults:
            self._times = table.times("time")
        faults.raise_any()

    def read(self, k: int) -> None:
        """The power of storage and of sources starts nothing, so an export may have it."""
        key, error = name_key(self._names[k]), partial(self._table.error, k)
        stores = [(sort, positions[key]) for sort, positions in self._positions.items() if key in positions]
        is_unit = not np.isnan(self._rows[k]) or self._units.has(key)
        if not (stores or is_unit or key in self._sources):
            raise error("name", self._unknown(self._names[k]))
        if not np.isnan(self._energy[k]):
            if len(stores) != 1:
                cause = (
                    "storage and a flexible load both have" if stores else "no storage or flexible load has"
                )
                raise error("energy_mwh", f"{cause} the name {self._names[k]!r}")
            self._check_energy(stores[0], self._energy[k], partial(error, "energy_mwh"))
            self._add(k, stores[0], self._energy[k])
        if is_unit and not np.isnan(self._p[k]) and (row := self._unit_row(k)):
            self._check_output(row, self._p[k], partial(error, "p_mw"))
            self._add(k, ("unit", row), self._p[k])
        if is_unit and not np.isnan(self._hours[k]) and (row := self._unit_row(k)):
            if self._hours[k] == 0:
                raise error(
                    "hours_on", "0 says neither on nor off; give hours above 0 for on, or below for off"
                )
            self._add(k, ("hours", row), self._hours[k])

    def _unknown(self, name: str) -> str:
        if not name:
            return "each line needs a name, or a unit's row"
        known = [*self._stores["storage"], *self._stores["flexible"], *filter(None, self._units.names)]
        hint = nearest(name[:200], known[:2000]) if known else "give a unit's row"
        return f"no unit, storage or flexible load is named {name[:200]!r}; {hint}"

    def _unit_row(self, k: int) -> int | None:
        name, row, error = self._names[k], self._rows[k], partial(self._table.error, k)
        if np.isnan(row):
            return self._units.named(name, partial(error, "name"))
        if row % 1:
            raise error("row", f"{row:g} is not a whole number")
        found = self._units.find(int(row), partial(error, "row"))
        known_as = self._units.names[found - 1] if found else ""
        if name and name_key(name) != name_key(known_as) and (known_as or self._units.has(name)):
            raise error("name", f"unit row {row:g} is not {name!r}; give only the name or only the row")
        return found

    def _check_output(self, row: int, p_mw: float, error: Error) -> None:
        limits = [0.0, *self._study.units.p_range_mw[row - 1]]
        for column in (("pmin", row - 1), ("pmax", row - 1)):
            if self._forecast and column in self._forecast.columns:
                limits += self._forecast.values[:, self._forecast.columns.index(column)].tolist()
        low, high = np.nanmin(limits), np.nanmax(limits)
        slack = max(OUTPUT_SLACK * (high - low), LEAST_OUTPUT_SLACK_MW)
        if not low - slack <= p_mw <= high + slack:
            raise error(f"{p_mw:g} MW is far outside the unit's range of {low:g} to {high:g} MW")

    def _check_energy(self, store: Measured, energy_mwh: float, error: Error) -> None:
        study, (sort, k) = self._study, store
        capacities = study.storage.capacity if sort == "storage" else study.flexible.loads.energies.largest
        capacity = study.case.base_mva * capacities[k]
        if not -ENERGY_SLACK * capacity <= energy_mwh <= (1 + ENERGY_SLACK) * capacity:
            raise error(f"{energy_mwh:g} MWh is outside 0 and the capacity of {capacity:g} MWh")

    def _add(self, k: int, of: Measured, value: float) -> None:
        time = self._times[k]
        if (time, of) in self.found:
            raise self._table.error(k, "time", f"an earlier line has this element at {stamp(time)} too")
        self.found[time, of] = Measurement(time, of, float(value))
