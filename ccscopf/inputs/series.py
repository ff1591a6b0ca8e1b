"""Time series of loads, sources, temperatures, unit limits and commitment."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.network.assets import Sources
from acgrid.network.case import ISOLATED, Bus, Case, Gen
from acgrid.network.sites import FeederCase, Prices
from ccscopf.inputs.assets import refuse
from ccscopf.inputs.layout import name_key
from ccscopf.inputs.tables import Table, read_table
from ccscopf.inputs.toml_file import nearest

_UNIT_COLUMNS = {"pmax": Gen.PMAX, "pmin": Gen.PMIN, "on": Gen.STATUS}
_PRICES = ("buy_price", "sell_price")  # of a feeder
# In this order, the more specific load wins.
_ORDER = ("load", "area", "bus", "source", "temperature", *_PRICES, *_UNIT_COLUMNS)

Column = tuple[str, int]  # one of _ORDER, and the area, the bus number, or the position of the element


@dataclass(frozen=True)
class Series:
    """Rows one step apart, in MW. A row holds for the step that begins at its time."""

    file: str
    times: pd.DatetimeIndex
    columns: tuple[Column, ...]
    values: Floats
    spacing: pd.Timedelta
    places: dict[pd.Timestamp, str]  # where in the file the row for a time is

    def error(self, time: pd.Timestamp, cause: str) -> InputError:
        return InputError(self.file, f"{self.places[time]} ({stamp(time)})", cause)

    def new_commitments(self, first: pd.Timestamp, count: int) -> pd.DatetimeIndex:
        """Among `count` steps from `first`, the first time of each set of unit limits and commitments."""
        start = self.times.get_loc(first)
        of_units = [sort in _UNIT_COLUMNS for sort, _ in self.columns]
        if not any(of_units):
            return self.times[:0]
        rows = np.unique(self.values[start : start + count, of_units], axis=0, return_index=True)[1]
        return self.times[start + np.sort(rows)]

    def at(self, time: pd.Timestamp) -> dict[Column, float] | None:
        if time not in self.times:
            return None
        return dict(zip(self.columns, self.values[self.times.get_loc(time)].tolist(), strict=True))


def stamp(time: pd.Timestamp) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def apply(values: dict[Column, float], case: Case, sources: Sources) -> tuple[Case, Floats]:
    """The case with a row's loads and units, and the sources' available power in per unit."""
    bus, gen, available = case.bus.copy(), case.gen.copy(), sources.forecast.copy()
    for (sort, number), value in sorted(values.items(), key=lambda item: _ORDER.index(item[0][0])):
        if sort == "source":
            available[number] = value / case.base_mva
        elif sort in _UNIT_COLUMNS:
            gen[number, _UNIT_COLUMNS[sort]] = value
        elif sort in ("load", "area", "bus"):
            buses = _buses(case, sort, number)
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


def read_series(
    path: Path,
    case: Case,
    sources: Sources,
    start: pd.Timestamp | None,
    step: pd.Timedelta | None,
    open_ended: bool = False,
    flexible: tuple[str, ...] = (),
) -> Series:
    """Finer rows are averaged over each step. With `open_ended`, the last rows may still be blank."""
    table = read_table(path, ["time"], None)
    names = [name for name in table.columns if name != "time"]
    faults, named, cells = Faults(), dict[str, Column](), list[Floats]()
    faults.attempt(
        apply_all, lambda name: named.update({name: _column(path, name, case, sources, flexible)}), names
    )
    with faults:
        times = table.times("time")
        order = sorted_times(table, times)
    faults.attempt(apply_all, lambda name: cells.append(_values(table, name, named[name][0])), named)
    faults.raise_any()
    columns = list(named.values())
    if len(set(columns)) < len(columns):
        twice = next(name for k, name in enumerate(names) if columns[k] in columns[:k])
        raise InputError(path, f"column {twice!r}", "an earlier column sets the same thing")
    values = np.array(cells).reshape(len(names), len(table)).T
    while open_ended and len(order) and names and np.isnan(values[order[-1]]).all():
        order = order[:-1]
    used = np.isin(np.arange(len(table)), order)
    for name, column in zip(names, values.T, strict=True):
        with faults:
            refuse(table, name, used & np.isnan(column), "a number is needed here, but the cell is empty")
    faults.raise_any()
    given = dict(zip(columns, zip(names, values.T, strict=True), strict=True))
    _check_units(table, case, given)
    if isinstance(case, FeederCase) and not open_ended:  # actual prices are only charged
        _check_prices(table, case.prices, given)
    if not len(order) and not open_ended:
        raise InputError(path, "", "the series has no rows")
    spacing = _spacing(table, times, order, step)
    length = step or spacing or pd.Timedelta(hours=1)
    places = {time: table.place(k) for k, time in enumerate(times)}
    series = Series(str(path), times[order], tuple(columns), values[order], length, places)
    return (
        series
        if step is None or spacing == step or not len(order)
        else _averaged(series, start or series.times[0], step, spacing)
    )


def sorted_times(table: Table, times: pd.DatetimeIndex) -> Ints:
    """The rows in order of time."""
    if times.has_duplicates:
        k = int(times.duplicated().argmax())
        cause = f"{stamp(times[k])} appears twice; write local times with their offset, such as +02:00"
        raise table.error(k, "time", cause)
    return times.argsort()


def _spacing(
    table: Table, times: pd.DatetimeIndex, order: Ints, step: pd.Timedelta | None
) -> pd.Timedelta | None:
    gaps = pd.Series(times[order]).diff().iloc[1:]
    if gaps.empty:
        return step
    spacing = gaps.mode().iloc[0]
    if step is not None and (spacing > step or step % spacing):
        spacing = step
    if (gaps != spacing).any():
        k = int((gaps != spacing).to_numpy().argmax())
        before, found, minutes = times[order[k]], times[order[k + 1]], spacing.total_seconds() / 60
        fault = (
            f"{stamp(before + spacing)} is missing"
            if found > before + spacing
            else f"{stamp(found)} is out of step"
        )
        raise table.error(int(order[k + 1]), "time", f"{fault}; rows should be {minutes:g} minutes apart")
    return spacing


def _averaged(series: Series, origin: pd.Timestamp, step: pd.Timedelta, spacing: pd.Timedelta) -> Series:
    """Whole steps only. A unit is on if it is on throughout the step."""
    aligned = np.flatnonzero((series.times - origin) % step == pd.Timedelta(0))
    first, size = aligned[0] if len(aligned) else len(series.times), step // spacing
    count = (len(series.times) - first) // size
    values = series.values[first : first + count * size].reshape(count, size, len(series.columns))
    switch = np.array([sort == "on" for sort, _ in series.columns], bool)
    return replace(
        series,
        times=series.times[first::size][:count],
        values=np.where(switch, values.min(axis=1), values.mean(axis=1)),
    )


def _values(table: Table, name: str, sort: str) -> Floats:
    if sort == "on":
        return np.where(table.flags(name, False) == table.flags(name, True), table.flags(name, False), np.nan)
    return table.numbers(name, np.nan, low=-1e9, high=1e9)


def _buses(case: Case, sort: str, number: int) -> Ints:
    chosen = case.bus[:, Bus.TYPE] != ISOLATED
    if sort != "load":
        chosen &= case.bus[:, Bus.AREA if sort == "area" else Bus.NUMBER] == number
    return np.flatnonzero(chosen)


def _column(path: Path, name: str, case: Case, sources: Sources, flexible: tuple[str, ...]) -> Column:
    def error(cause: str) -> InputError:
        return InputError(path, f"column {name!r}", cause)

    known, compact = [name_key(each) for each in sources.name], name.lower().replace(" ", "")
    if name_key(name) in known:
        return "source", known.index(name_key(name))
    if isinstance(case, FeederCase):
        return _feeder_column(compact, case, sources, error)
    if found := re.fullmatch(r"temperature\s*:(.*)", name, re.IGNORECASE):
        loads = [name_key(each) for each in flexible]
        if name_key(found[1]) not in loads:
            hint = f"; {nearest(found[1], flexible)}" if flexible else ""
            raise error(f"the study has no flexible load {found[1].strip()!r}{hint}")
        return "temperature", loads.index(name_key(found[1]))
    if found := re.fullmatch(r"(pmax|pmin|on):(\d{1,12})", compact):
        if not 1 <= int(found[2]) <= len(case.gen):
            raise error(f"the case has the unit rows 1 to {len(case.gen)}")
        return found[1], int(found[2]) - 1
    if found := re.fullmatch(r"load(?::(area|bus):(\d{1,15}))?", compact):
        sort, number = found[1] or "load", int(found[2] or 0)
        buses = _buses(case, sort, number)
        if len(buses) == 0:
            raise error(f"the case has no {sort} {number} in service")
        if len(buses) > 1 and not case.bus[buses, Bus.PD].sum():
            raise error("these buses have no load in the case that could be scaled")
        return sort, number
    forms = [*sources.name, "load", "load:area:N", "load:bus:N", "pmax:ROW", "pmin:ROW", "on:ROW"]
    forms += [f"temperature:{each}" for each in flexible]
    raise error(f"unknown column; {nearest(name, forms)}")


def _feeder_column(
    name: str, case: FeederCase, sources: Sources, error: Callable[[str], InputError]
) -> Column:
    """The loads of one bus are an area of the case."""
    buses, bus = list(case.feeder.buses), name.removeprefix("load:bus:")
    for price in _PRICES:
        if name_key(name) == name_key(price):
            return price, 0
    if bus == name and name != "load":
        raise error(f"unknown column; {nearest(name, [*sources.name, 'load', 'load:bus:NAME', *_PRICES])}")
    if bus != name and bus not in buses:
        raise error(f"the case has no bus {bus!r}; {nearest(bus, buses)}")
    column = ("load", 0) if bus == name else ("area", buses.index(bus))
    if not case.bus[_buses(case, *column), Bus.PD].sum():
        raise error("the case has no load there that could be scaled")
    return column


def _check_prices(table: Table, stated: Prices, given: dict[Column, tuple[str, Floats]]) -> None:
    buy_name, buy = given.get(("buy_price", 0), ("", stated.buy))
    sell_name, sell = given.get(("sell_price", 0), ("", buy if stated.sell is None else stated.sell))
    if buy_name or sell_name:
        refuse(
            table, sell_name or buy_name, np.greater(sell, buy), "the price to sell is above the price to buy"
        )


def _check_units(table: Table, case: Case, given: dict[Column, tuple[str, Floats]]) -> None:
    for unit in sorted({number for sort, number in given if sort in _UNIT_COLUMNS}):
        name = next(given[sort, unit][0] for sort in _UNIT_COLUMNS if (sort, unit) in given)
        high, low, on = (
            given[sort, unit][1] if (sort, unit) in given else np.full(len(table), case.gen[unit, column])
            for sort, column in _UNIT_COLUMNS.items()
        )
        refuse(table, name, (on > 0) & (low > high), f"unit {unit + 1} is on with a Pmin above its Pmax")
        crossed = not case.gen[unit, Gen.QMIN] <= case.gen[unit, Gen.QMAX]
        refuse(
            table,
            name,
            (on > 0) & crossed,
            f"unit {unit + 1} is on, but the case gives it a Qmin above its Qmax",
        )
