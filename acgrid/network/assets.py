"""A network with the loads, units, sources and storage of one time step."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints, positions
from acgrid.lazy import alike
from acgrid.network.adjusting import NO_ADJUSTER, Adjuster, Model
from acgrid.network.case import Bus, Case, Gen, Link
from acgrid.network.costs import Curve, read_curve
from acgrid.network.flexible import NO_FLEXIBLE_LOADS, FlexibleLoads, final_energy
from acgrid.network.grid import Grid
from acgrid.network.levers import NO_LEVERS, TAP, Levers

UNLIMITED_WEIGHT = 1e4  # times the ranges of all other units together


@dataclass(frozen=True)
class Units:
    """The units in service."""

    row: Ints  # from 1
    bus: Ints
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    weight: Floats  # shares are proportional to it
    ramp: Floats  # p.u. per minute
    reserve_price: Floats  # $/h per p.u.
    redispatch_price: Floats  # likewise
    p_cost: tuple[Curve, ...]
    q_cost: tuple[Curve, ...]
    links: tuple[Link, ...]  # those in service

    def __len__(self) -> int:
        return len(self.row)

    def take(self, kept: Bools) -> "Units":
        """All converters must be kept."""
        arrays = {name: own[kept] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        p_cost, q_cost = (tuple(compress(curves, kept)) for curves in (self.p_cost, self.q_cost))
        return Units(**arrays, p_cost=p_cost, q_cost=q_cost, links=self.links)

    @property
    def converter(self) -> Bools:
        """Which units are the ends of DC lines."""
        return np.isin(self.row, [row for link in self.links for row in (link.sending, link.receiving)])


NO_UNITS = Units(
    row=no_ints(),
    bus=no_ints(),
    p_min=np.zeros(0),
    p_max=np.zeros(0),
    q_min=np.zeros(0),
    q_max=np.zeros(0),
    weight=np.zeros(0),
    ramp=np.zeros(0),
    reserve_price=np.zeros(0),
    redispatch_price=np.zeros(0),
    p_cost=(),
    q_cost=(),
    links=(),
)


@dataclass(frozen=True)
class Sources:
    """Each injects utilisation · (forecast + error) · (1 + i power_ratio).

    One that has a range of Q decides its Q at the forecast, and only its error follows the ratio. One that
    is a unit injects only its error, as that unit gives the rest.
    """

    name: tuple[str, ...]
    bus: Ints
    forecast: Floats
    power_ratio: Floats
    capacity: Floats
    curtailable: Bools
    max_q_ratio: Floats  # of |Q| to P, from the least power factor; infinite if there is none
    rating: Floats  # of the inverter; likewise
    unit: Ints  # the row of the unit whose P it is, or 0; −1 if the case no longer has that

    def __len__(self) -> int:
        return len(self.name)

    @property
    def decides_q(self) -> Bools:
        return np.isfinite(self.max_q_ratio) | np.isfinite(self.rating)

    @property
    def infeed(self) -> Floats:
        """What each injects at its forecast."""
        return self.forecast * (self.unit == 0)

    def are_running(self, units: Units) -> Bools:
        return (self.unit == 0) | np.isin(self.unit, units.row)

    def bounding(self, units: Units) -> Units:
        """Those units. Each that is a source has its forecast for a Pmax, and neither a share nor a ramp."""
        source = positions(self.unit, units.row)
        if not (is_source := source >= 0).any():
            return units
        forecast = self.forecast[source]
        curtailed = forecast * ~self.curtailable[source]
        return replace(
            units,
            p_min=np.where(is_source, np.minimum(forecast, curtailed), units.p_min),
            p_max=np.where(is_source, np.maximum(forecast, curtailed), units.p_max),
            weight=units.weight * ~is_source,
            ramp=np.where(is_source, np.inf, units.ramp),
        )


@dataclass(frozen=True)
class Storage:
    """Energy is in p.u. · hours."""

    name: tuple[str, ...]
    bus: Ints
    power: Floats
    capacity: Floats
    initial: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    planned: Floats | None = None  # at the step's end, by a plan that is followed; NaN where it has none

    def __len__(self) -> int:
        return len(self.name)

    @property
    def final(self) -> Floats:
        return final_energy(self.initial, self.planned)


@dataclass(frozen=True, eq=False, kw_only=True)
class Network(ABC):
    """What grids and feeders share: sites, and all that draws or injects power there.

    A grid's sites are its buses. A feeder has one for each load, source and storage. The `bus` of an element
    is the position of its site.
    """

    load: Complexes  # by site
    sources: Sources
    storage: Storage
    units: Units = NO_UNITS
    flexible: FlexibleLoads = NO_FLEXIBLE_LOADS
    levers: Levers = NO_LEVERS

    @abstractmethod
    def at(self, setting: Floats, exactly: bool) -> Self:
        """With its levers there. Unless `exactly`, it may have the master's simpler model of them."""

    @property
    def levers_are_ideal(self) -> bool:
        """Whether that model is exact for all that are free."""
        return True

    @property
    @abstractmethod
    def base_mva(self) -> float: ...

    @property
    @abstractmethod
    def site_names(self) -> np.ndarray:
        """What results call each site."""

    @property
    @abstractmethod
    def island(self) -> Ints:
        """By site. Each island balances itself."""

    @property
    @abstractmethod
    def holds(self) -> Bools:
        """Which sites have units that hold their voltage in the intact state."""

    @property
    def dearest_cost(self) -> float:
        """No dispatch costs more, in $/h. Infinite where no bound is known."""
        return np.inf

    @property
    def sites(self) -> int:
        return len(self.load)

    @cached_property
    def islands(self) -> int:
        return int(self.island.max(initial=0)) + 1

    @cached_property
    def unit_of_source(self) -> Ints:
        """By source, the position of the unit whose P it is, or −1."""
        return positions(self.units.row, self.sources.unit)

    def with_sources_output(self, p: Floats, utilisation: Floats) -> Floats:
        """The units' P, with that of their sources where they have one."""
        p, source = p.copy(), np.flatnonzero(self.unit_of_source >= 0)
        p[self.unit_of_source[source]] = (utilisation * self.sources.forecast)[source]
        return p

    @cached_property
    def balancer_bus(self) -> Ints:
        """Balancers are all that may take a share of an imbalance: the units, and then the flexible loads."""
        return np.concatenate([self.units.bus, self.flexible.bus])

    @property
    def may_share(self) -> Bools:
        """By balancer. One that was given no share never gets one."""
        return np.append(self.units.weight, self.flexible.share) > 0


@dataclass(frozen=True, eq=False, kw_only=True)
class GridNetwork(Network):
    grid: Grid
    adjuster: Adjuster = NO_ADJUSTER

    def at(self, setting: Floats, exactly: bool) -> Self:
        if exactly:
            grid = self.adjuster.exactly(self.grid, self.levers, setting, np.arange(len(setting)))
        else:
            grid = self.adjuster.ideally(self.grid, self.levers, setting)
        return alike(self, grid=grid, levers=self.levers.at(setting))

    @property
    def levers_are_ideal(self) -> bool:
        follows = [lever.models is not None for lever in self.levers.listed]
        magnetises = (self.levers.kind == TAP) & self.adjuster.stored[:, [Model.G_FROM, Model.B_FROM]].any(
            axis=1
        )
        return not (self.levers.is_free & (magnetises | follows)).any()

    def adjusted(self, moves: Floats, shunts: Mapping[int, float]) -> Self:
        """After an outage: with the levers moved, and with the Bs of some buses set."""
        setting = self.levers.setting + moves
        grid = self.adjuster.exactly(self.grid, self.levers, setting, np.flatnonzero(moves))
        grid = grid.with_shunts(np.array(list(shunts), np.int64), np.array(list(shunts.values()), float))
        return alike(self, grid=grid, levers=self.levers.at(setting))

    @property
    def base_mva(self) -> float:
        return self.grid.base_mva

    @property
    def site_names(self) -> Ints:
        return self.grid.bus_number

    @property
    def island(self) -> Ints:
        return self.grid.island

    @cached_property
    def holds(self) -> Bools:
        flexible = self.units.bus[self.units.q_max > self.units.q_min]
        return self.grid.regulates & (np.bincount(flexible, minlength=self.grid.buses) > 0)

    def cost(self, p: Floats, q: Floats) -> float:
        """Of the units' outputs, in $/h."""
        curves = (*self.units.p_cost, *self.units.q_cost)
        outputs = self.grid.base_mva * np.concatenate([p, q])
        return float(sum(curve(x) for curve, x in zip(curves, outputs.tolist(), strict=True)))

    @cached_property
    def dearest_cost(self) -> float:
        """A convex curve is highest at one end of its range."""
        units, total = self.units, 0.0
        lows, highs = np.append(units.p_min, units.q_min), np.append(units.p_max, units.q_max)
        ranges = (self.grid.base_mva * np.column_stack([lows, highs])).tolist()
        for curve, ends in zip((*units.p_cost, *units.q_cost), ranges, strict=True):
            is_flat = len(curve.coefficients) <= 1 and not curve.kinks
            total += max(map(curve, ends)) if is_flat or np.isfinite(ends).all() else np.inf
        return total


def case_load(case: Case, grid: Grid) -> Complexes:
    return (case.bus[grid.bus_row, Bus.PD] + 1j * case.bus[grid.bus_row, Bus.QD]) / case.base_mva


def running_units(case: Case, grid: Grid) -> Bools:
    """By row of the case. A DC line runs only while both of its converters do."""
    running = (case.gen[:, Gen.STATUS] > 0) & (grid.position(case.gen[:, Gen.BUS]) >= 0)
    for link in case.links:
        converters = [link.sending - 1, link.receiving - 1]
        running[converters] = running[converters].all()
    return running


def _weights_by_range(span: Floats) -> Floats:
    """A unit with no limit, such as an external grid, takes all but a trace, whatever the per-unit base."""
    is_limited = np.isfinite(span)
    return np.where(is_limited, span, UNLIMITED_WEIGHT * span[is_limited].sum() or 1.0)


def build_units(
    case: Case,
    grid: Grid,
    weight: Floats | None = None,
    ramp: Floats | None = None,
    reserve_price: Floats | None = None,
    redispatch_price: Floats | None = None,
) -> Units:
    """The arrays are by row of the case, in MW. By default, weight is Pmax − Pmin."""
    bus, kept = grid.position(case.gen[:, Gen.BUS]), np.flatnonzero(running_units(case, grid))
    gen = case.gen[kept] / case.base_mva
    span = gen[:, Gen.PMAX] - gen[:, Gen.PMIN]
    links = tuple(link for link in case.links if link.sending - 1 in kept)
    converter = np.isin(kept + 1, [row for link in case.links for row in (link.sending, link.receiving)])
    given = _weights_by_range(np.where(converter, 0.0, span)) if weight is None else weight[kept] * (span > 0)
    balancing = np.isin(kept + 1, [link.balancing for link in links])

    def per_unit(price: Floats | None) -> Floats:
        return np.zeros(len(kept)) if price is None else price[kept] * case.base_mva

    return Units(
        links=links,
        row=kept + 1,
        bus=bus[kept],
        p_min=gen[:, Gen.PMIN],
        p_max=gen[:, Gen.PMAX],
        q_min=gen[:, Gen.QMIN],
        q_max=gen[:, Gen.QMAX],
        weight=np.where(converter, balancing, given),
        ramp=np.full(len(kept), np.inf) if ramp is None else ramp[kept] / case.base_mva,
        reserve_price=per_unit(reserve_price),
        redispatch_price=per_unit(redispatch_price),
        p_cost=tuple(read_curve(case, k) for k in kept.tolist()),
        q_cost=tuple(read_curve(case, len(case.gen) + k) for k in kept.tolist()),
    )
