"""The study of a transmission grid."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from acgrid.arrays import Floats, Ints, positions
from acgrid.formats.pypower import as_pypower
from acgrid.network.adjusting import Adjuster
from acgrid.network.assets import GridNetwork, Sources, Units, case_load
from acgrid.network.case import Bus, Case
from acgrid.network.flexible import FlexibleLoads
from acgrid.network.grid import Grid
from acgrid.network.identity import Element, list_units
from acgrid.network.levers import Levers
from ccscopf.study.inputs.grid_columns import GridNameable
from ccscopf.study.inputs.numbering import Listing, Numbering
from ccscopf.study.inputs.security import limit_settings
from ccscopf.study.labels import Labels
from ccscopf.study.study import Study
from contingency.security import GridSecurity
from problem.commitment.fleet import UNPLANNED, Fleet
from problem.engine import Engine
from problem.errors import NO_ERRORS
from problem.grid_step import GridStep
from problem.limits.kinds import GRID_KINDS
from problem.step import Step


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GridStudy(Study):
    case: Case
    as_read: Case  # before the study changed any limit
    grid: Grid
    given_rows: tuple[int, ...] = ()  # of the units whose status a series gives

    @property
    def engine(self) -> Engine[GridStep]:
        from master.grid_master import GridMaster  # Pyomo is slow to load, and reading a study needs none

        if self.units.committable is None:
            return Engine(GridSecurity, GridMaster)
        from master.commitment.model import MilpCommitter  # and so is HiGHS

        return Engine(GridSecurity, GridMaster, MilpCommitter)

    @property
    def case_of_step(self) -> Case:
        return self.switched.case if isinstance(self.switched, GridStudy) else self.case

    def case_tables(self) -> dict[str, Any]:
        return as_pypower(self.as_read)

    @property
    def size(self) -> int:
        return self.grid.buses

    @property
    def site_names(self) -> Ints:
        return self.grid.bus_number

    def nameable(self, path: Path) -> GridNameable:
        return GridNameable(self.sources, self.case, self.flexible.loads.name, self.numbering_of(path))

    def sites_of_loads(self, step: Step) -> Ints:
        return positions(step.network.site_names, self.case.bus[:, Bus.NUMBER])

    def certain_step(self, forecast: Floats, flexible: FlexibleLoads) -> GridStep:
        levers = Levers.of(self.levers, self.case.base_mva)
        units = self.units.of(self.case, self.grid)
        sources = replace(self.sources, forecast=forecast * self.sources.are_running(units))
        network = GridNetwork(
            grid=self.grid,
            levers=levers,
            adjuster=Adjuster.of(self.case, self.grid, levers),
            load=case_load(self.case, self.grid),
            units=sources.bounding(units),
            sources=sources,
            storage=self.storage,
            flexible=flexible,
        )
        settings, kinds = limit_settings(self.keys), (*GRID_KINDS, *self.added_limits)
        return GridStep(
            network,
            NO_ERRORS,
            self.outages,
            settings,
            self.risk,
            kinds=kinds,
            remedies=self.remedies,
            fleet=self._fleet(network),
        )

    def available_units(self, sources: Sources | None = None) -> Units:
        """Those that run, and those that may be started. By default, sources are as stated."""
        units = self.units.of(self.units.with_available(self.case, self.given_rows), self.grid)
        return (sources or self.sources).bounding(units)

    def _fleet(self, stored: GridNetwork) -> Fleet | None:
        """Until a commitment is decided, the units run that the case has in service."""
        if (committable := self.units.committable) is None:
            return None
        return Fleet(
            committable=committable,
            available=self.available_units(stored.sources),
            shares_by_range=self.units.participation is None,
            gap=self.keys.commitment.gap,
            is_given=np.isin(committable.row, self.given_rows),
            on=np.isin(committable.row, stored.units.row),
            limited=np.zeros(len(committable), bool),
            planned=np.full((2, len(committable)), UNPLANNED),
        )

    def cannot_balance(self) -> dict[int, str]:
        grid, units = self.grid, self.available_units()
        weight = np.bincount(grid.island[units.bus], units.weight, len(grid.reference))
        needs = "Pmax > Pmin" if self.units.participation is None else "Pmax > Pmin and a participation"
        causes = {}
        for island in np.flatnonzero(weight == 0):
            bus, size = int(grid.reference[island]), (grid.island == island).sum()
            where = (
                "the grid"
                if len(weight) == 1
                else f"the island of {size} bus(es) around bus {grid.bus_number[bus]}"
            )
            causes[bus] = f"nothing can balance {where}: it has no unit in service with {needs}"
        return causes

    @cached_property
    def labels(self) -> Labels:
        labels = Labels.of(self.case, self.units.name, (*self.outages, *self.excluded))
        first, *others = self.grid.bus_number[self.grid.reference].tolist()
        return labels if others else replace(labels, whole_grid=first)

    def list_units(self) -> list[Element]:
        return list_units(self.case, self.units.name)

    def listing(self) -> Listing:
        return Listing.of(self.case, self.units.name)

    def numbering_of(self, path: Path) -> Numbering:
        if path not in self.written_for:
            return self.numbering
        return Numbering.of(self.case, self.written_for[path], self.units.name)

    def bus_numbers(self) -> dict[str, int]:
        names = self.case.names.get("bus", ())
        uses, numbers = Counter(names), self.case.bus[:, Bus.NUMBER].astype(int).tolist()
        named = zip(names, numbers, strict=False)
        return {name: number for name, number in named if name and uses[name] == 1}
