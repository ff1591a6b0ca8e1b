"""What the columns of a series name, and what their values set."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.network.assets import Sources
from acgrid.network.case import Gen
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.inputs.tables import Table

UNIT_COLUMNS = {"pmax": Gen.PMAX, "pmin": Gen.PMIN, "on": Gen.STATUS}
LOADS = ("load", "area", "bus")  # in this order, the more specific one wins
SWITCHES = ("on", "branch")  # 0 or 1
PRICES = ("buy_price", "sell_price")  # of a feeder
_ORDER = (*LOADS, "source", "temperature", *PRICES, *UNIT_COLUMNS, "branch")

Column = tuple[str, int]  # one of _ORDER, and the area, the bus number, or the position of the element
Values = dict[Column, float]  # of one row
Given = dict[Column, tuple[str, Floats]]  # each column's header and cells


def in_order(values: Values) -> list[tuple[Column, float]]:
    """A later one overrules an earlier one."""
    return sorted(values.items(), key=lambda item: _ORDER.index(item[0][0]))


def available_power(values: Values, sources: Sources, base_mva: float) -> Floats:
    """Of the sources, in per unit: a row's, or its Pmax of their unit, or else their stated forecast."""
    available = sources.forecast.copy()
    for k in np.flatnonzero(sources.unit > 0).tolist():
        if ("pmax", sources.unit[k] - 1) in values:
            available[k] = values["pmax", sources.unit[k] - 1] / base_mva
    for (sort, number), value in values.items():
        if sort == "source":
            available[number] = value / base_mva
    return available


def temperatures(values: Values, stated: Floats) -> Floats:
    """Of the flexible loads: a row's, or else the stated ones."""
    return np.array([values.get(("temperature", k), own) for k, own in enumerate(stated.tolist())])


@dataclass(frozen=True)
class Nameable(ABC):
    """All that a column may name: the sources, and what the network has."""

    sources: Sources

    def has_source(self, name: str) -> bool:
        return name_key(name) in self._sources

    def column(self, name: str, error: Error) -> Column | None:
        """None for a unit or branch that is gone from today's case."""
        if self.has_source(name):
            return "source", self._sources[name_key(name)]
        return self._of_network(name, error)

    @abstractmethod
    def loads(self, column: Column) -> Ints:
        """The positions of the case's loads that a column of one of `LOADS` sets."""

    @property
    @abstractmethod
    def stated_loads(self) -> Complexes:
        """In MVA, at each of those positions."""

    def stated_load(self, column: Column) -> float:
        """The MW that the case has for a column's loads."""
        return float(self.stated_loads.real[self.loads(column)].sum())

    @abstractmethod
    def check(self, table: Table, given: Given, is_actual: bool) -> None:
        """Refuses the rows whose values contradict each other or the case."""

    @abstractmethod
    def _of_network(self, name: str, error: Error) -> Column | None: ...

    @cached_property
    def _sources(self) -> dict[str, int]:
        return {name_key(name): k for k, name in enumerate(self.sources.name)}
