"""The columns of a feeder's series: loads, branches and prices. The loads of one bus are an area."""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Complexes, Ints
from acgrid.network.feeder import Feeder
from acgrid.network.sites import FeederCase, Prices
from ccscopf.study.inputs.assets import refuse
from ccscopf.study.inputs.columns import (
    LOADS,
    PRICES,
    Column,
    Given,
    Nameable,
    Values,
    in_order,
)
from ccscopf.study.inputs.feeder import feeder_element
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.inputs.tables import Table
from ccscopf.study.inputs.toml_file import nearest


def feeder_case_at(values: Values, case: FeederCase) -> FeederCase:
    """With a row's loads and prices."""
    load_mva = case.load_mva.copy()
    for column, value in in_order(values):
        if column[0] in LOADS:
            loads = _loads(case.feeder, column)
            load_mva[loads] = case.load_mva[loads] * (value / case.load_mva.real[loads].sum())
    buy, sell = values.get(("buy_price", 0), case.prices.buy), values.get(("sell_price", 0), case.prices.sell)
    return replace(case, load_mva=load_mva, prices=replace(case.prices, buy=buy, sell=sell))


def _loads(feeder: Feeder, column: Column) -> Ints:
    sort, bus = column
    return np.arange(len(feeder.loads)) if sort == "load" else np.flatnonzero(feeder.load_bus == bus)


@dataclass(frozen=True)
class FeederNameable(Nameable):
    case: FeederCase

    def loads(self, column: Column) -> Ints:
        return _loads(self.case.feeder, column)

    @property
    def stated_loads(self) -> Complexes:
        return self.case.load_mva

    def check(self, table: Table, given: Given, is_actual: bool) -> None:
        if not is_actual:  # actual prices are only charged
            _check_prices(table, self.case.prices, given)

    def _of_network(self, name: str, error: Error) -> Column:
        sort, _, element = name.partition(":")
        if sort.strip().lower() == "branch":
            return "branch", feeder_element(element, self.case.feeder, error)
        compact = name.lower().replace(" ", "")
        for price in PRICES:
            if compact.replace("_", "") == price.replace("_", ""):
                return price, 0
        column = self._load(compact, error)
        if not self.case.load_mva.real[self.loads(column)].sum():
            raise error("the case has no load there that could be scaled")
        return column

    def _load(self, name: str, error: Error) -> Column:
        if name == "load":
            return "load", 0
        if not name.startswith("load:bus:"):
            forms = [*self.sources.name, "load", "load:bus:NAME", "branch:NAME", *PRICES]
            raise error(f"unknown column; {nearest(name, forms)}")
        buses, bus = list(self.case.feeder.buses), name.removeprefix("load:bus:")
        if bus not in buses:
            raise error(f"the case has no bus {bus!r}; {nearest(bus, buses)}")
        return "area", buses.index(bus)


def _check_prices(table: Table, stated: Prices, given: Given) -> None:
    buy_name, buy = given.get(("buy_price", 0), ("", stated.buy))
    sell_name, sell = given.get(("sell_price", 0), ("", buy if stated.sell is None else stated.sell))
    if buy_name or sell_name:
        refuse(
            table, sell_name or buy_name, np.greater(sell, buy), "the price to sell is above the price to buy"
        )
