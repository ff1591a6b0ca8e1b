"""All that defines the problem at one time step."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from acgrid.arrays import Complexes, Floats, Ints
from acgrid.kernels.quantities import Layout, layout
from acgrid.network.assets import Dispatch, Network
from contingency.limits import Limits, build_limits
from contingency.outages import Outage, Outages, locate
from contingency.settings import LimitSettings, Response, RiskSettings
from risk.budget import NONE
from risk.distribution import Distribution


@dataclass(frozen=True)
class Errors:
    """Error j adds ω_j (1 + i power_ratio_j) at its bus, times the utilisation of its source."""

    bus: Ints
    power_ratio: Floats
    source: Ints  # −1 for a load
    distribution: Distribution  # that the margins follow from
    samples: Floats | None = None  # if given, margins come from AC power flows of these instead
    # For a joint constraint:
    fitted: Distribution | None = None  # the errors' own, where `distribution` is a set of scenarios or a box
    tuning: Floats | None = None
    verification: Floats | None = None

    def __len__(self) -> int:
        return len(self.bus)

    def ratios(self, dispatch: Dispatch) -> Floats:
        return dispatch.power_ratio if len(dispatch.power_ratio) else self.power_ratio

    def exposure(self, dispatch: Dispatch) -> Floats:
        return np.append(dispatch.utilisation, 1.0)[self.source]


@dataclass(frozen=True)
class Columns:
    """Where each sort of decision starts in a step's vector; the angles start at 0."""

    v: int
    p: int
    q: int
    utilisation: int
    storage: int
    weight: int
    power_ratio: int
    size: int


@dataclass(frozen=True, eq=False)
class Step:
    network: Network
    errors: Errors
    listed: tuple[Outage, ...]
    settings: LimitSettings
    risk: RiskSettings
    response: Response = field(default_factory=Response)
    joint_level: Floats | None = None  # by check, once it is tuned

    @property
    def screening_work(self) -> int:
        """States × buses."""
        return len(self.outages) * self.network.grid.buses

    @cached_property
    def layout(self) -> Layout:
        return layout(self.network.grid, self.settings.current)

    @cached_property
    def outages(self) -> Outages:
        return locate(self.network, self.listed, self.settings.corrective_minutes is not None)

    @cached_property
    def limits(self) -> Limits:
        return build_limits(
            self.network, self.layout, self.outages, self.settings, self.risk, self.joint_level
        )

    @cached_property
    def reach(self) -> Floats:
        """By unit, how far a corrective action may move it. A unit with no stated ramp stays."""
        units = self.network.units
        ramp = np.where(np.isfinite(units.ramp), units.ramp, 0.0) * (self.settings.corrective_minutes or 0.0)
        converter = np.isin(
            units.row, [row for link in units.links for row in (link.sending, link.receiving)]
        )
        return np.minimum(ramp, units.p_max - units.p_min) * ~converter

    @cached_property
    def uncertain(self) -> bool:
        """Whether any limit can have a margin."""
        return len(self.errors) > 0 and any(rule.order != NONE for rule in self.limits.rules)

    @cached_property
    def columns(self) -> Columns:
        network, buses, units = self.network, self.network.grid.buses, len(self.network.units)
        response = (
            units * self.response.shares,
            len(self.errors) * (self.response.max_power_ratio is not None),
        )
        return Columns(
            *np.cumsum(
                [buses, buses, units, units, len(network.sources), len(network.storage), *response]
            ).tolist()
        )

    @property
    def responses(self) -> Ints:
        """The columns of the shares and power ratios that are decisions."""
        return np.arange(self.columns.weight, self.columns.size)

    def default_response(self, dispatch: Dispatch) -> Dispatch:
        """With the given shares and power ratios as the values of those decisions."""
        units, island = self.network.units, self.network.grid.island[self.network.units.bus]
        shares = units.weight / np.maximum(np.bincount(island, units.weight), 1e-300)[island]
        at, limit = self.columns, self.response.max_power_ratio or 0.0
        ratio = self.errors.power_ratio[: at.size - at.power_ratio].clip(-limit, limit)
        return replace(dispatch, weight=shares[: at.power_ratio - at.weight], power_ratio=ratio)

    @cached_property
    def controls(self) -> Ints:
        """The decisions that a post-outage state follows from, as columns."""
        network, units, at = self.network, self.network.units, self.columns
        free = np.zeros(at.size, bool)
        free[at.v : at.p] = network.holds
        free[at.p : at.q] = units.p_max > units.p_min
        free[at.q : at.utilisation] = (units.q_max > units.q_min) & ~network.holds[units.bus]
        free[at.utilisation : at.storage] = network.sources.curtailable
        free[at.storage : at.weight] = True
        return np.flatnonzero(free)

    @cached_property
    def curtailable(self) -> Ints:
        """The errors of the curtailable sources."""
        return np.flatnonzero(np.append(self.network.sources.curtailable, False)[self.errors.source])

    @cached_property
    def curtailable_moments(self) -> Floats:
        rows = (self.curtailable[:, None] == np.arange(len(self.errors))).astype(float)
        return self.errors.distribution.second_moments(rows)[:, self.curtailable]

    def injections(self, dispatch: Dispatch, errors: Floats) -> Complexes:
        """[sample, bus] from values of ω, [sample, error]."""
        own = self.errors
        effect = own.exposure(dispatch) * (1 + 1j * own.ratios(dispatch))
        placing = csr_array(
            (effect, (own.bus, np.arange(len(own)))), shape=(self.network.grid.buses, len(own))
        )
        return np.ascontiguousarray((placing @ errors.T).T)

    def vector(self, dispatch: Dispatch) -> Floats:
        polar = [np.angle(dispatch.voltage), np.abs(dispatch.voltage)]
        response = dispatch.weight, dispatch.power_ratio
        return np.concatenate(
            [*polar, dispatch.p, dispatch.q, dispatch.utilisation, dispatch.storage, *response]
        )

    def dispatch(self, vector: Floats) -> Dispatch:
        at = self.columns
        angle, magnitude, *others = np.split(
            vector, [at.v, at.p, at.q, at.utilisation, at.storage, at.weight, at.power_ratio]
        )
        p, q, utilisation, storage, weight, power_ratio = others
        return Dispatch(magnitude * np.exp(1j * angle), p, q, utilisation, storage, weight, power_ratio)
