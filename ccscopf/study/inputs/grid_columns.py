"""The columns of a grid's series: loads, units, branches and temperatures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Complexes, Ints
from acgrid.network.case import ISOLATED, Bus, Case, Gen
from ccscopf.study.inputs.assets import refuse
from ccscopf.study.inputs.columns import (
    LOADS,
    UNIT_COLUMNS,
    Column,
    Given,
    Nameable,
    Values,
    in_order,
)
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error, Numbering
from ccscopf.study.inputs.tables import Table
from ccscopf.study.inputs.toml_file import nearest


def case_at(values: Values, case: Case) -> Case:
    """With a row's loads and units."""
    bus, gen = case.bus.copy(), case.gen.copy()
    for (sort, number), value in in_order(values):
        if sort in UNIT_COLUMNS:
            gen[number, UNIT_COLUMNS[sort]] = value
        elif sort in LOADS:
            buses = _load_buses(case, sort, number)
            total = case.bus[buses, Bus.PD].sum()
            if total:
                bus[buses, Bus.PD : Bus.QD + 1] = case.bus[buses, Bus.PD : Bus.QD + 1] * (value / total)
            else:
                bus[buses, Bus.PD] = value
    return replace(case, bus=bus, gen=gen)


def _load_buses(case: Case, sort: str, number: int) -> Ints:
    chosen = case.bus[:, Bus.TYPE] != ISOLATED
    if sort != "load":
        chosen &= case.bus[:, Bus.AREA if sort == "area" else Bus.NUMBER] == number
    return np.flatnonzero(chosen)


@dataclass(frozen=True)
class GridNameable(Nameable):
    case: Case
    flexible: Sequence[str]
    numbering: Numbering

    def loads(self, column: Column) -> Ints:
        return _load_buses(self.case, *column)

    @property
    def stated_loads(self) -> Complexes:
        return self.case.bus[:, Bus.PD] + 1j * self.case.bus[:, Bus.QD]

    def check(self, table: Table, given: Given, is_actual: bool) -> None:
        _check_units(table, self.case, given)

    def _of_network(self, name: str, error: Error) -> Column | None:
        sort, _, element = (part.strip() for part in name.partition(":"))
        sort, compact = sort.lower(), name.lower().replace(" ", "")
        if sort == "temperature" and element:
            return sort, self._flexible_load(element, error)
        if sort in (*UNIT_COLUMNS, "branch") and element:
            row = (self.numbering.branches if sort == "branch" else self.numbering.units).find(element, error)
            return (sort, row - 1) if row else None
        if load := re.fullmatch(r"load(?::(area|bus):(\d{1,15}))?", compact):
            return self._load(load[1] or "load", int(load[2] or 0), error)
        forms = [*self.sources.name, "load", "load:area:N", "load:bus:N", "pmax:ROW", "pmin:ROW", "on:ROW"]
        forms += ["branch:ROW", *(f"temperature:{load}" for load in self.flexible)]
        raise error(f"unknown column; {nearest(name, forms)}")

    def _flexible_load(self, name: str, error: Error) -> int:
        loads = [name_key(load) for load in self.flexible]
        if name_key(name) not in loads:
            hint = f"; {nearest(name, self.flexible)}" if self.flexible else ""
            raise error(f"the study has no flexible load {name!r}{hint}")
        return loads.index(name_key(name))

    def _load(self, sort: str, number: int, error: Error) -> Column:
        buses = _load_buses(self.case, sort, number)
        if len(buses) == 0:
            raise error(f"the case has no {sort} {number} in service")
        if len(buses) > 1 and not self.case.bus[buses, Bus.PD].sum():
            raise error("these buses have no load in the case that could be scaled")
        return sort, number


def _check_units(table: Table, case: Case, given: Given) -> None:
    for unit in sorted({number for sort, number in given if sort in UNIT_COLUMNS}):
        name = next(given[sort, unit][0] for sort in UNIT_COLUMNS if (sort, unit) in given)
        high, low, on = (
            given[sort, unit][1] if (sort, unit) in given else np.full(len(table), case.gen[unit, column])
            for sort, column in UNIT_COLUMNS.items()
        )
        refuse(table, name, (on > 0) & (low > high), f"unit {unit + 1} is on with a Pmin above its Pmax")
        crossed = not case.gen[unit, Gen.QMIN] <= case.gen[unit, Gen.QMAX]
        refuse(
            table,
            name,
            (on > 0) & crossed,
            f"unit {unit + 1} is on, but the case gives it a Qmin above its Qmax",
        )
