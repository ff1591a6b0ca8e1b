"""A study: the case and all that the study file adds to it, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from acgrid.arrays import Floats
from acgrid.network.assets import GridNetwork, Network, Sources, Storage, case_load
from acgrid.network.case import Bus, Case
from acgrid.network.flexible import FlexibleLoads
from acgrid.network.grid import Grid
from acgrid.network.sites import FeederCase, FeederNetwork
from acgrid.network.wiring import Wiring
from ccscopf.study.engines import FEEDER, TRANSMISSION
from ccscopf.study.inputs.assets import UnitTable
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.history import History
from ccscopf.study.inputs.numbering import Listing, Numbering
from ccscopf.study.inputs.schema import StudyKeys
from ccscopf.study.inputs.security import limit_settings, response_settings
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.labels import Labels
from ccscopf.study.uncertainty import Uncertainty, with_errors
from problem.engine import Engine
from problem.errors import NO_ERRORS
from problem.feeder_step import FeederStep
from problem.grid_step import GridStep
from problem.limits.collapse import COLLAPSE
from problem.limits.feeder import INVERTER
from problem.limits.kind import LimitKind
from problem.limits.kinds import GRID_KINDS
from problem.outages import Outage
from problem.rules import RiskSettings
from problem.step import Step


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Made by `load_study`. Only `path` is public."""

    file: TomlFile
    keys: StudyKeys
    inputs: dict[str, Path]  # the files that it names, by key
    case: Case
    grid: Grid
    units: UnitTable
    numbering: Numbering  # of the rows in its files
    sources: Sources
    storage: Storage
    flexible: StatedLoads
    uncertainty: Uncertainty
    outages: tuple[Outage, ...]
    excluded: tuple[Outage, ...]
    risk: RiskSettings
    added_limits: tuple[LimitKind, ...]  # besides those that every grid has
    # For an upload, the case that was in force when it came; its rows count in that.
    written_for: Mapping[Path, Listing] = field(default_factory=dict, kw_only=True)

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def name(self) -> str:
        """Its file's, with the folder's where that alone would say nothing."""
        path = self.path.absolute()
        return f"{path.parent.name}/{path.name}" if path.stem == "study" else path.name

    @cached_property
    def labels(self) -> Labels:
        return Labels.of(self.case, self.units.name, (*self.outages, *self.excluded))

    @property
    def engine(self) -> Engine:
        return TRANSMISSION

    @property
    def size(self) -> int:
        """Its buses, as a measure of the work in a state."""
        return self.grid.buses

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    def noting(self, notes: Sequence[str]) -> Self:
        """Every result repeats these."""
        return replace(self, case=replace(self.case, notes=(*self.case.notes, *notes)))

    def numbering_of(self, path: Path) -> Numbering:
        if path not in self.written_for:
            return self.numbering
        return Numbering.of(self.case, self.written_for[path], self.units.name)

    def flexible_loads(self, temperature: Floats | None = None, hours: float = 1.0) -> FlexibleLoads:
        """In a step; by default, at the temperatures of their table."""
        stated = self.flexible.loads.temperature
        return self.flexible.in_step(self.file, stated if temperature is None else temperature, hours)

    def network(self, case: Case, forecast: Floats, flexible: FlexibleLoads | None = None) -> Network:
        """With the loads and units of `case`, a version of the study's own."""
        return GridNetwork(
            grid=self.grid,
            load=case_load(case, self.grid),
            units=self.units.of(case, self.grid),
            sources=replace(self.sources, forecast=forecast),
            storage=self.storage,
            flexible=self.flexible_loads() if flexible is None else flexible,
        )

    def step(self, network: Network | None = None, history: History | None = None) -> Step:
        """The problem for a network and a history of errors; by default, the study's own."""
        plain = self.certain_step(network or self.network(self.case, self.sources.forecast))
        plain = replace(plain, response=response_settings(self.keys.response))
        return with_errors(self.uncertainty, plain, history or self.uncertainty.history)

    def certain_step(self, network: Network) -> Step:
        assert isinstance(network, GridNetwork)
        settings, kinds = limit_settings(self.keys.limits), (*GRID_KINDS, *self.added_limits)
        return GridStep(network, NO_ERRORS, self.outages, settings, self.risk, kinds=kinds)


@dataclass(frozen=True, eq=False, repr=False)
class FeederStudy(Study):
    """Its grid is that of its sites; see `acgrid.network.sites`."""

    wiring: Wiring
    replaced: tuple[str, ...]  # the script's infeeds that sources or storage stand for

    @cached_property
    def labels(self) -> Labels:
        """A feeder's elements have names of their own."""
        return Labels()

    @property
    def engine(self) -> Engine:
        return FEEDER

    @property
    def size(self) -> int:
        return len(self.wiring.feeder.nodes)

    def network(self, case: Case, forecast: Floats, flexible: FlexibleLoads | None = None) -> FeederNetwork:
        assert isinstance(case, FeederCase)
        load = np.zeros(self.grid.buses, complex)
        load[: len(case.bus)] = (case.bus[:, Bus.PD] + 1j * case.bus[:, Bus.QD]) / case.base_mva
        sources = replace(self.sources, forecast=forecast)
        return FeederNetwork(
            load=load, sources=sources, storage=self.storage, wiring=self.wiring, prices=case.prices
        )

    def certain_step(self, network: Network) -> FeederStep:
        assert isinstance(network, FeederNetwork)
        settings, kinds = limit_settings(self.keys.limits), (*self.added_limits, INVERTER, COLLAPSE)
        return FeederStep(network, NO_ERRORS, self.outages, settings, self.risk, kinds=kinds)


def cannot_balance(study: Study, network: Network) -> dict[int, str]:
    """By the reference bus of each island that has no unit to take an imbalance: the cause, in words."""
    if not isinstance(network, GridNetwork):  # a feeder's source takes any
        return {}
    grid, units = network.grid, network.units
    weight = np.bincount(grid.island[units.bus], units.weight, len(grid.reference))
    needs = "Pmax > Pmin" if study.units.participation is None else "Pmax > Pmin and a participation"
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
