"""The tables of flexible loads and of their curves."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import Faults, raise_all
from acgrid.network.case import Case
from acgrid.network.flexible import NO_FLEXIBLE_LOADS, Curves, FlexibleLoads
from acgrid.network.grid import Grid
from ccscopf.study.inputs.assets import column_or_nan, distinct_names, known_buses, read_assets, refuse
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.schema import FlexibleKeys
from ccscopf.study.inputs.tables import Table
from ccscopf.study.inputs.toml_file import TomlFile, nearest

MAX_LOADS = 500
HOTTEST = 1e4  # in any unit of temperature, and either sign
_VALUES = "baseline_mw", "power_mw", "energy_mwh"


@dataclass(frozen=True)
class StatedLoads:
    """The flexible loads as the study states them: a temperature may be NaN, and no step is chosen yet."""

    loads: FlexibleLoads = NO_FLEXIBLE_LOADS
    table: Table | None = None
    correlation: float = 0.0
    hold_minutes: float | None = None

    def placed(self, grid: Grid) -> "StatedLoads":
        """From bus numbers to positions."""
        loads = replace(self.loads, bus=grid.position(self.loads.bus))
        island = grid.island[loads.bus]
        for own in (np.flatnonzero(island == k) for k in np.unique(island)):
            if (total := np.cumsum(loads.share[own]))[-1] >= 1 - 1e-9 and self.table is not None:
                cause = f"the loads' shares add up to {total[-1]:g}, and must stay below 1"
                raise self.table.error(int(own[np.argmax(total >= 1 - 1e-9)]), "participation", cause)
        return replace(self, loads=loads)

    def in_step(self, file: TomlFile, temperature: Floats, hours: float) -> FlexibleLoads:
        if self.table is None:
            return self.loads
        cause = "this load has no temperature; give one here, or a roll's forecast a column temperature:{}"
        raise_all(
            self.table.error(k, "temperature", cause.format(self.loads.name[k]))
            for k in np.flatnonzero(np.isnan(temperature)).tolist()
        )
        hold_hours = hours / 4 if self.hold_minutes is None else self.hold_minutes / 60
        if hold_hours > hours / 2 + 1e-12:
            cause = f"a load repays within its step, so this is at most half of {60 * hours:g} minutes"
            raise file.error("flexible.hold_minutes", cause)
        return replace(self.loads, temperature=temperature, hours=hours, hold_hours=hold_hours)


def read_flexible(
    file: TomlFile, keys: FlexibleKeys, loads_path: Path, curves_path: Path, case: Case
) -> StatedLoads:
    """Still at bus numbers."""
    optional = ["temperature", "temperature_std", "participation", "reserve_price"]
    table, faults = read_assets(loads_path, ["name", "bus", "initial_mwh"], optional), Faults()
    if len(table) > MAX_LOADS:
        raise InputError(loads_path, "", f"the table has more rows than the limit of {MAX_LOADS}")
    initial = column_or_nan(faults, table, "initial_mwh", None)
    temperature = column_or_nan(faults, table, "temperature", np.nan, -HOTTEST, HOTTEST)
    std = column_or_nan(faults, table, "temperature_std", 0.0, 0, HOTTEST)
    share = column_or_nan(faults, table, "participation", 0.0)
    price = column_or_nan(faults, table, "reserve_price", 0.0)
    with faults:
        buses = known_buses(table, case)
    with faults:
        names = distinct_names(table)
        baselines, powers, energies = _read_curves(curves_path, table, names, case.base_mva)
        cause = "the initial energy is above the largest energy_mwh of this load's curve"
        refuse(table, "initial_mwh", initial / case.base_mva > energies.largest, cause)
    with faults:
        _check_correlation(file, keys.temperature_correlation, int(np.count_nonzero(std)))
    faults.raise_any()
    loads = FlexibleLoads(
        name=names,
        bus=buses,
        initial=initial / case.base_mva,
        temperature=temperature,
        temperature_std=std,
        share=share,
        reserve_price=price * case.base_mva,
        baselines=baselines,
        powers=powers,
        energies=energies,
    )
    return StatedLoads(loads, table, keys.temperature_correlation, keys.hold_minutes)


def _check_correlation(file: TomlFile, correlation: float, count: int) -> None:
    if 1 + (count - 1) * correlation < -1e-12:
        cause = f"{count} temperatures cannot all have a correlation below {-1 / (count - 1):.3g}"
        raise file.error("flexible.temperature_correlation", cause)


def _read_curves(path: Path, loads: Table, names: tuple[str, ...], base_mva: float) -> list[Curves]:
    table, faults = read_assets(path, ["name", "temperature", *_VALUES], []), Faults()
    temperature = column_or_nan(faults, table, "temperature", None, -HOTTEST, HOTTEST)
    baseline, power, energy = (column_or_nan(faults, table, name, None) for name in _VALUES)
    with faults:
        refuse(table, "baseline_mw", baseline > power, "the baseline is above the capacity in power_mw")
    with faults:
        points = _points_by_load(table, loads, names)
        _check_order(table, temperature, points)
    faults.raise_any()
    temperatures = tuple(temperature[own] for own in points)
    return [
        Curves(temperatures, tuple(values[own] / base_mva for own in points))
        for values in (baseline, power, energy)
    ]


def _points_by_load(table: Table, loads: Table, names: tuple[str, ...]) -> list[Ints]:
    position, listed = {name_key(name): k for k, name in enumerate(names)}, table.text("name")
    load = np.array([position.get(name_key(name), -1) for name in listed], np.int64)
    raise_all(
        table.error(k, "name", f"{listed[k][:60]!r} is no flexible load; {nearest(listed[k], names)}")
        for k in np.flatnonzero(load < 0).tolist()
    )
    cause = f"this load has no curve in {Path(table.file).name}"
    refuse(loads, "name", ~np.isin(np.arange(len(names)), load), cause)
    return [np.flatnonzero(load == k) for k in range(len(names))]


def _check_order(table: Table, temperature: Floats, points: list[Ints]) -> None:
    before = np.full(len(table), -np.inf)
    for own in points:
        before[own[1:]] = temperature[own[:-1]]
    raise_all(
        table.error(
            k,
            "temperature",
            f"a curve's temperatures must rise, but {temperature[k]:g} follows {before[k]:g}",
        )
        for k in np.flatnonzero(temperature <= before).tolist()
    )
