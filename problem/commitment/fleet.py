"""The units that may start and stop, and where they stand in one step."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, positions
from acgrid.network.assets import Units
from acgrid.network.costs import Curve
from acgrid.table import Table

UNPLANNED = -1  # in place of a plan's 0 or 1


@dataclass(frozen=True)
class Committable(Table):
    """Times are in hours."""

    row: Ints
    min_up: Floats
    min_down: Floats
    start_cost: Floats  # $
    stop_cost: Floats
    start_p: Floats  # the most that it gives in its first and in its last step
    notice: Floats  # for a start that a plan does not have
    initial: Floats  # that it has been on; negative for off, and infinite for long enough


@dataclass(frozen=True)
class UnitState:
    """At the start of a window."""

    is_on: bool
    hours: float = inf  # that it has been so
    starts_in: float = inf  # hours to a start of which it has had notice


@dataclass(frozen=True)
class Fleet:
    """Its arrays are by committable unit."""

    committable: Committable
    available: Units  # all that run or may run in the step
    shares_by_range: bool  # the study gives no participation
    gap: float  # at which the search may stop
    is_given: Bools  # a series says whether it runs
    on: Bools
    limited: Bools  # to its `start_p`
    planned: Ints  # by a plan that is followed: [this step, the next][unit]
    lead: float = 0.0  # hours from the decision to the step's start

    @cached_property
    def place(self) -> Ints:
        """Among the available units; −1 if it is none."""
        return positions(self.available.row, self.committable.row)

    @property
    def is_available(self) -> Bools:
        return self.place >= 0

    def by_unit(self, values: np.ndarray, default: float) -> np.ndarray:
        """By available unit, from values by committable one."""
        spread = np.full(len(self.available), default, values.dtype)
        spread[self.place[self.is_available]] = values[self.is_available]
        return spread

    @property
    def committable_place(self) -> Ints:
        """By available unit, its place among the committable ones, or −1."""
        return self.by_unit(np.arange(len(self.committable)), -1)

    @property
    def start_limits(self) -> Floats:
        """By available unit, its Pmax in a first or a last step."""
        return self.by_unit(self.committable.start_p, inf).clip(self.available.p_min, self.available.p_max)

    def running(self) -> Units:
        """A unit that is limited has the share of one whose Pmax is that low."""
        units, is_limited = self.available, self.by_unit(self.limited, False)
        p_max, weight = np.where(is_limited, self.start_limits, units.p_max), units.weight.copy()
        narrowed = np.flatnonzero(p_max < units.p_max)
        kept = (p_max - units.p_min)[narrowed] / (units.p_max - units.p_min)[narrowed]
        weight[narrowed] *= kept if self.shares_by_range else kept > 0
        return replace(units, p_max=p_max, weight=weight).take(self.by_unit(self.on, True))

    def relaxed(self, is_open: Bools, base_mva: float) -> Units:
        """The open ones may give any P from 0 with no ramp, at what a MWh costs them at full load."""
        units = self.running()
        costs = list(units.p_cost)
        is_relaxed = np.isin(units.row, self.committable.row[is_open]) & (units.p_max > 0)
        for k in np.flatnonzero(is_relaxed):
            costs[k] = Curve((0.0, costs[k](mw := base_mva * units.p_max[k]) / mw))
        p_min = np.where(is_relaxed, units.p_min.clip(max=0), units.p_min)
        return replace(units, p_min=p_min, ramp=np.where(is_relaxed, inf, units.ramp), p_cost=tuple(costs))
