"""What a step is given. Its controls and its limits follow from this."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.quantities import Layout, layout
from acgrid.network.assets import GridNetwork, Network
from acgrid.network.sites import FeederNetwork
from acgrid.network.wiring import Wiring
from problem.actions.action import Remedies
from problem.errors import Errors
from problem.outages import INTACT, Lists, Outage, Outages, locate
from problem.rules import RiskSettings
from problem.settings import LimitSettings, Response


@dataclass(frozen=True, eq=False)
class Conditions(ABC):
    network: Network
    errors: Errors
    listed: tuple[Outage, ...]
    settings: LimitSettings
    risk: RiskSettings
    response: Response = field(default_factory=Response)
    is_realised: bool = field(default=False, kw_only=True)  # its errors have come true, as in a replay
    remedies: Remedies = field(default_factory=Remedies, kw_only=True)

    @property
    def base_mva(self) -> float:
        return self.network.base_mva

    @property
    @abstractmethod
    def outages(self) -> Outages:
        """The states that the listed outages give."""

    @property
    def saturates(self) -> bool:
        return self.settings.saturation

    @property
    def switches_when_intact(self) -> bool:
        """Whether errors make buses give up their voltage in the intact state too."""
        return self.saturates and self.settings.post_outage_reactive == "switch"

    @property
    def excess_price(self) -> float:
        """In $/h per p.u."""
        return self.settings.excess_price * self.base_mva

    @property
    def excess_prices(self) -> Floats:
        """Likewise: in the intact state, and after outages."""
        return np.array([self.settings.intact_excess_price, self.settings.excess_price]) * self.base_mva

    def priced(self, excess: Floats) -> float:
        """$/h for [intact, worst outage][check]."""
        return float(self.excess_prices @ excess.sum(axis=1))

    @cached_property
    def reach(self) -> Floats:
        """By unit, how far a corrective action may move it. A unit with no stated ramp stays."""
        units, minutes = self.network.units, self.settings.corrective_minutes or 0.0
        ramp = np.where(np.isfinite(units.ramp), units.ramp, 0.0)
        return np.minimum(ramp * minutes, units.p_max - units.p_min) * ~units.converter


@dataclass(frozen=True, eq=False)
class GridConditions(Conditions):
    network: GridNetwork

    @cached_property
    def outages(self) -> Outages:
        return locate(self.network, self.listed, self.settings.corrective_minutes is not None)

    @cached_property
    def layout(self) -> Layout:
        grid, thermal = self.network.grid, self.settings.thermal
        current = grid.is_current if thermal == "case" else np.full(2 * grid.branches, thermal == "current")
        return layout(grid, current, self.ratings)

    @cached_property
    def ratings(self) -> Floats:
        """[A, B, C][end of a branch]; 0 means none."""
        grid = self.network.grid
        return np.tile(grid.rating, 2) if self.settings.thermal == "apparent" else grid.end_rating


@dataclass(frozen=True, eq=False)
class FeederConditions(Conditions):
    """An outage's branch rows are its elements, from 1."""

    network: FeederNetwork

    @property
    def wiring(self) -> Wiring:
        return self.network.wiring

    @cached_property
    def outages(self) -> Outages:
        count, nothing = 1 + len(self.listed), Lists.of([()] * (1 + len(self.listed)))
        return Outages(
            ids=(None, *(outage.id for outage in self.listed)),
            opened=Lists.of([(), *([row - 1 for row in outage.branch_rows] for outage in self.listed)]),
            closed=nothing,
            removed=nothing,
            lost=nothing,
            dead=nothing,
            reference=np.zeros((count, 1), np.int64),
            corrected=np.zeros(count, bool),
            intact=np.arange(count) == INTACT,
            relief=np.zeros(count, bool),
            origin=np.arange(count) - 1,
        )


# What a control or a kind of limit needs of a step: any conditions, or those of one network model.
Given = TypeVar("Given", bound=Conditions, contravariant=True)
