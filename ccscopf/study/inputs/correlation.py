"""A covariance file, and the zones within which errors are correlated."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.network.assets import Sources
from acgrid.network.case import Bus, Case
from acgrid.network.grid import Grid
from ccscopf.study.inputs.assets import refuse
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.tables import read_table
from ccscopf.study.inputs.toml_file import nearest


@dataclass(frozen=True)
class StatedCovariance:
    source: Ints  # −1 for a load
    bus: Ints
    matrix: Floats

    def take(self, kept: Bools) -> "StatedCovariance":
        return StatedCovariance(self.source[kept], self.bus[kept], self.matrix[np.ix_(kept, kept)])


@dataclass(frozen=True)
class LoadNames:
    """How a covariance names the loads of a network."""

    site_of: Callable[[str], int]  # from a name in lower case; −1 if there is none
    noun: str  # for what such a name stands for
    hints: Sequence[str]

    @classmethod
    def by_bus(cls, grid: Grid) -> "LoadNames":
        def site_of(name: str) -> int:
            number = re.fullmatch(r"load:bus:(\d{1,15})", name)
            return int(grid.position(np.array([int(number[1]) if number else -1]))[0])

        return cls(site_of, "bus", ["load:bus:N"])

    @classmethod
    def listed(cls, sites: Mapping[str, int]) -> "LoadNames":
        return cls(lambda name: sites.get(name, -1), "load", list(sites))


def read_covariance(
    path: Path | None, base_mva: float, sources: Sources, learned: Ints, loads: LoadNames
) -> StatedCovariance:
    """`learned` are the sources that have a history."""
    if path is None:
        return StatedCovariance(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0)))
    table, known = read_table(path, ["name"], None), [name_key(name) for name in sources.name]
    names, source, bus = table.text("name"), [], []
    rows = sorted(map(name_key, names))
    columns = [name for name in table.columns if name != "name"]
    columns = [name for name in columns if name_key(name) in rows or not table.passes_over(name)]
    if rows != sorted(map(name_key, columns)) or not names:
        raise InputError(path, "", "a covariance needs one row and one column for each name")
    for k, name in enumerate(names):
        source.append(known.index(name_key(name)) if name_key(name) in known else -1)
        bus.append(sources.bus[source[-1]] if source[-1] >= 0 else loads.site_of(name.lower()))
        if bus[-1] < 0:
            hint = nearest(name, [*sources.name, *loads.hints])
            raise table.error(k, "name", f"{name!r} is no source or {loads.noun}; {hint}")
        if source[-1] in learned:
            raise table.error(k, "name", f"{name!r} has a history in uncertainty.errors too")
    matrix = np.column_stack([table.numbers(name) for name in names]) / base_mva**2
    size = np.abs(matrix).max()
    refuse(
        table,
        "name",
        (np.abs(matrix - matrix.T) > 1e-6 * size).any(axis=1),
        "this row differs from its column",
    )
    if np.linalg.eigvalsh(matrix).min() < -1e-6 * size:
        raise InputError(
            path, "", "this is no covariance: it gives some sum of the errors a negative variance"
        )
    return StatedCovariance(np.array(source), np.array(bus), (matrix + matrix.T) / 2)


def read_zones(choice: str | None, path: Path | None, case: Case, grid: Grid) -> Ints:
    """By bus. A bus that a table leaves out is a zone of its own."""
    if path is None:
        column = {"area": Bus.AREA, "zone": Bus.ZONE}.get(choice or "")
        return (
            np.zeros(grid.buses, np.int64)
            if column is None
            else case.bus[grid.bus_row, column].astype(np.int64)
        )
    table = read_table(path, ["bus", "zone"], [])
    numbers, zones = table.integers("bus"), -1 - np.arange(grid.buses)
    refuse(table, "bus", ~np.isin(numbers, case.bus[:, Bus.NUMBER]), "this bus is not in the case")
    refuse(
        table,
        "bus",
        np.arange(len(numbers))
        != np.unique(numbers, return_index=True)[1][np.unique(numbers, return_inverse=True)[1]],
        "this bus is listed twice",
    )
    bus = grid.position(numbers)
    zones[bus[bus >= 0]] = np.unique(table.text("zone"), return_inverse=True)[1][bus >= 0]
    return zones
