"""What the columns of a series name, and what their values set."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Sources
from acgrid.network.case import ISOLATED, Bus, Case, Gen
from acgrid.network.sites import FeederCase
from ccscopf.study.inputs.feeder import feeder_element
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error, Numbering
from ccscopf.study.inputs.toml_file import nearest

UNIT_COLUMNS = {"pmax": Gen.PMAX, "pmin": Gen.PMIN, "on": Gen.STATUS}
LOADS = ("load", "area", "bus")  # in this order, the more specific one wins
SWITCHES = ("on", "branch")  # 0 or 1
_PRICES = ("buy_price", "sell_price")  # of a feeder
_ORDER = (*LOADS, "source", "temperature", *_PRICES, *UNIT_COLUMNS, "branch")

Column = tuple[str, int]  # one of _ORDER, and the area, the bus number, or the position of the element


def apply(values: dict[Column, float], case: Case, sources: Sources) -> tuple[Case, Floats]:
    """The case with a row's loads and units, and the sources' available power in per unit."""
    bus, gen, available = case.bus.copy(), case.gen.copy(), sources.forecast.copy()
    for (sort, number), value in sorted(values.items(), key=lambda item: _ORDER.index(item[0][0])):
        if sort == "source":
            available[number] = value / case.base_mva
        elif sort in UNIT_COLUMNS:
            gen[number, UNIT_COLUMNS[sort]] = value
        elif sort in LOADS:
            buses = load_buses(case, sort, number)
            total = case.bus[buses, Bus.PD].sum()
            if total:
                bus[buses, Bus.PD : Bus.QD + 1] = case.bus[buses, Bus.PD : Bus.QD + 1] * (value / total)
            else:
                bus[buses, Bus.PD] = value
    if isinstance(case, FeederCase):
        buy, sell = (
            values.get(("buy_price", 0), case.prices.buy),
            values.get(("sell_price", 0), case.prices.sell),
        )
        case = replace(case, prices=replace(case.prices, buy=buy, sell=sell))
    return replace(case, bus=bus, gen=gen), available


def temperatures(values: dict[Column, float], stated: Floats) -> Floats:
    """Of the flexible loads: a row's, or else the stated ones."""
    return np.array([values.get(("temperature", k), own) for k, own in enumerate(stated.tolist())])


def load_buses(case: Case, sort: str, number: int) -> Ints:
    chosen = case.bus[:, Bus.TYPE] != ISOLATED
    if sort != "load":
        chosen &= case.bus[:, Bus.AREA if sort == "area" else Bus.NUMBER] == number
    return np.flatnonzero(chosen)


@dataclass(frozen=True)
class Nameable:
    """All that a column may name."""

    case: Case
    sources: Sources
    flexible: Sequence[str]
    numbering: Numbering

    def column(self, name: str, error: Error) -> Column | None:
        """None for a unit or branch that is gone from today's case."""
        if name_key(name) in self._sources:
            return "source", self._sources[name_key(name)]
        sort, _, element = (part.strip() for part in name.partition(":"))
        sort, compact = sort.lower(), name.lower().replace(" ", "")
        if isinstance(self.case, FeederCase):
            if sort == "branch":
                return sort, feeder_element(element, self.case.feeder, error)
            return self._of_feeder(compact, self.case, error)
        if sort == "temperature" and element:
            return sort, self._flexible_load(element, error)
        if sort in (*UNIT_COLUMNS, "branch") and element:
            row = (self.numbering.branches if sort == "branch" else self.numbering.units).find(element, error)
            return (sort, row - 1) if row else None
        if found := re.fullmatch(r"load(?::(area|bus):(\d{1,15}))?", compact):
            return self._load(found[1] or "load", int(found[2] or 0), error)
        forms = [*self.sources.name, "load", "load:area:N", "load:bus:N", "pmax:ROW", "pmin:ROW", "on:ROW"]
        forms += ["branch:ROW", *(f"temperature:{each}" for each in self.flexible)]
        raise error(f"unknown column; {nearest(name, forms)}")

    @cached_property
    def _sources(self) -> dict[str, int]:
        return {name_key(name): k for k, name in enumerate(self.sources.name)}

    def _flexible_load(self, name: str, error: Error) -> int:
        loads = [name_key(each) for each in self.flexible]
        if name_key(name) not in loads:
            hint = f"; {nearest(name, self.flexible)}" if self.flexible else ""
            raise error(f"the study has no flexible load {name!r}{hint}")
        return loads.index(name_key(name))

    def _load(self, sort: str, number: int, error: Error) -> Column:
        buses = load_buses(self.case, sort, number)
        if len(buses) == 0:
            raise error(f"the case has no {sort} {number} in service")
        if len(buses) > 1 and not self.case.bus[buses, Bus.PD].sum():
            raise error("these buses have no load in the case that could be scaled")
        return sort, number

    def _of_feeder(self, name: str, case: FeederCase, error: Error) -> Column:
        """The loads of one bus are an area of the case."""
        buses, bus = list(case.feeder.buses), name.removeprefix("load:bus:")
        for price in _PRICES:
            if name_key(name) == name_key(price):
                return price, 0
        if bus == name and name != "load":
            forms = [*self.sources.name, "load", "load:bus:NAME", "branch:NAME", *_PRICES]
            raise error(f"unknown column; {nearest(name, forms)}")
        if bus != name and bus not in buses:
            raise error(f"the case has no bus {bus!r}; {nearest(bus, buses)}")
        column = ("load", 0) if bus == name else ("area", buses.index(bus))
        if not case.bus[load_buses(case, *column), Bus.PD].sum():
            raise error("the case has no load there that could be scaled")
        return column
