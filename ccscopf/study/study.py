"""A study: the case and all that the study file adds to it, read and checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.assets import Sources, Storage
from acgrid.network.case import NetworkCase
from acgrid.network.flexible import FlexibleLoads
from acgrid.network.identity import Element
from acgrid.network.levers import Lever
from ccscopf.study.inputs.assets import NO_UNIT_ROWS, UnitTable
from ccscopf.study.inputs.columns import Nameable, Values
from ccscopf.study.inputs.flexible import StatedLoads
from ccscopf.study.inputs.history import History
from ccscopf.study.inputs.numbering import NO_NUMBERING, Listing, Numbering
from ccscopf.study.inputs.schema import StudyKeys
from ccscopf.study.inputs.security import response_settings
from ccscopf.study.inputs.toml_file import TomlFile
from ccscopf.study.labels import Labels
from ccscopf.study.uncertainty import Uncertainty, with_errors
from problem.actions.action import Remedies
from problem.engine import Engine
from problem.limits.kind import LimitKind
from problem.outages import Outage
from problem.rules import RiskSettings
from problem.step import AnyStep, Step


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(ABC):
    """Made by `load_study`. Only `path` and `case_tables` are public, and what it holds is read-only."""

    file: TomlFile
    keys: StudyKeys
    inputs: dict[str, Path]  # the files that it names, by key
    case: NetworkCase
    sources: Sources
    storage: Storage
    uncertainty: Uncertainty
    outages: tuple[Outage, ...]
    excluded: tuple[Outage, ...]
    risk: RiskSettings
    added_limits: tuple[LimitKind, ...]  # besides those that its network model always has
    levers: tuple[Lever, ...] = ()
    remedies: Remedies = field(default_factory=Remedies)
    units: UnitTable = NO_UNIT_ROWS
    flexible: StatedLoads = field(default_factory=StatedLoads)
    numbering: Numbering = NO_NUMBERING  # of the rows in its files
    # For an upload, the case that was in force when it came; its rows count in that.
    written_for: Mapping[Path, Listing] = field(default_factory=dict)
    # What `out_of_service` and `in_service` set; the study of a solve under those, and notes on that.
    statuses: Values = field(default_factory=dict)
    switched: "Study | None" = None
    switching_notes: tuple[str, ...] = ()

    def case_tables(self) -> dict[str, Any]:
        """The case as a PYPOWER dict of its own, to edit and hand to `load_study` as `case`."""
        raise self.file.error("case", "a feeder has no such tables; edit its script")

    @property
    def path(self) -> Path:
        return self.file.path

    @property
    def name(self) -> str:
        """Its file's, with the folder's where that alone would say nothing."""
        path = self.path.absolute()
        return f"{path.parent.name}/{path.name}" if path.stem == "study" else path.name

    def __repr__(self) -> str:
        return f"Study({str(self.path)!r})"

    @property
    @abstractmethod
    def engine(self) -> Engine: ...

    @property
    @abstractmethod
    def size(self) -> int:
        """Its buses or nodes, as a measure of the work in a state."""

    @property
    @abstractmethod
    def site_names(self) -> np.ndarray: ...

    @abstractmethod
    def nameable(self, path: Path) -> Nameable:
        """What the columns of this series may name."""

    @abstractmethod
    def sites_of_loads(self, step: Step) -> Ints:
        """In one of its steps, by the positions of `Nameable.loads`; −1 for one that is cut off."""

    @abstractmethod
    def certain_step(self, forecast: Floats, flexible: FlexibleLoads) -> Step:
        """The problem with this forecast of the sources, and no errors."""

    def uncertain_step(self, certain: AnyStep, history: History | None = None) -> AnyStep:
        """With the errors, and the response to them. By default, the history is the study's own."""
        responding = replace(certain, response=response_settings(self.keys.response))
        return with_errors(self.uncertainty, responding, history)

    def step(self) -> Step:
        """The problem that the study states."""
        if self.switched:
            return self.switched.step()
        return self.uncertain_step(self.certain_step(self.sources.forecast, self.flexible_loads()))

    @property
    def case_of_step(self) -> NetworkCase:
        """With the statuses that `step` has."""
        return (self.switched or self).case

    def flexible_loads(self, temperature: Floats | None = None, hours: float = 1.0) -> FlexibleLoads:
        """In a step; by default, at the temperatures of their table."""
        stated = self.flexible.loads.temperature
        return self.flexible.in_step(self.file, stated if temperature is None else temperature, hours)

    def noting(self, notes: Sequence[str]) -> Self:
        """Every result repeats these."""
        return replace(self, case=replace(self.case, notes=(*self.case.notes, *notes)))

    def read_only(self) -> Self:
        """An edit of these would reach some parts of a solve and not others."""
        for part in (self.case, self.units, self.sources, self.storage):
            for held in vars(part).values():
                if isinstance(held, np.ndarray):
                    held.flags.writeable = False
        return self

    def cannot_balance(self) -> dict[int, str]:
        """By a site of each island in which nothing takes an imbalance: the cause, in words."""
        return {}

    # Where elements go by name alone, as on a feeder, no rows or numbers need to be told or matched.

    @cached_property
    def labels(self) -> Labels:
        return Labels()

    def list_units(self) -> list[Element]:
        return []

    def listing(self) -> Listing:
        return Listing([], [])

    def numbering_of(self, path: Path) -> Numbering:
        """Of the rows in this file."""
        return self.numbering

    def bus_numbers(self) -> dict[str, int]:
        """By the names that one bus alone has."""
        return {}
