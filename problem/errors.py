"""The forecast errors ω of a step."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from acgrid.arrays import Complexes, Floats, Ints, no_ints
from acgrid.table import Table
from problem.dispatch import Dispatch
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.gaussian import Gaussian

LOAD = -1  # in place of a source's position
CERTAIN_TEMPERATURE = -1


@dataclass(frozen=True)
class Spread(Table):
    """Where errors act that many loads share, such as that of an area."""

    error: Ints
    site: Ints
    share: Complexes  # of the error; its reactive part follows the load's power factor


NO_SPREAD = Spread(no_ints(), no_ints(), np.zeros(0, complex))


@dataclass(frozen=True)
class Errors:
    """Error j adds ω_j (1 + i power_ratio_j) at its bus, times the utilisation of its source. One that is in
    `spread` acts there instead.
    """

    bus: Ints
    power_ratio: Floats  # as the study gives it
    source: Ints  # or LOAD
    distribution: Distribution  # that the margins follow from
    spread: Spread = NO_SPREAD
    samples: Floats | None = None  # if given, margins come from AC power flows of these instead
    # By flexible load: the error that stands for its temperature's, or CERTAIN_TEMPERATURE; and ω for a
    # degree.
    of_temperature: Ints = field(default_factory=no_ints)
    per_degree: Floats = field(default_factory=lambda: np.zeros(0))
    # For a joint constraint:
    fitted: Distribution | None = None  # the errors' own, where `distribution` is a set of scenarios or a box
    tuning: Floats | None = None
    verification: Floats | None = None
    dependence: float = 1.0  # how many of those samples are worth one independent one

    def __len__(self) -> int:
        return len(self.bus)

    def exposure(self, dispatch: Dispatch) -> Floats:
        """By error, the share of it that reaches the grid."""
        return np.append(dispatch.utilisation, 1.0)[self.source]

    @cached_property
    def sites(self) -> Ints:
        """Where they act: each error's own bus, and then those of `spread`."""
        return np.append(self.bus, self.spread.site)

    def per_site(self, values: Floats) -> Floats:
        """[sample, one of `sites`] from values of ω."""
        return np.hstack([values, values[:, self.spread.error]]) if len(self.spread) else values

    def effect(self, dispatch: Dispatch) -> Complexes:
        """At each of `sites`, what one unit of its error injects."""
        return np.append(self.exposure(dispatch) * self._at_own_bus(dispatch.power_ratio), self.spread.share)

    def by_error(self, by_p: Floats, by_q: Floats, power_ratio: Floats) -> Floats:
        """[..., error], before curtailment, from the derivatives by the P and the Q at each of `sites`."""
        own, spread = len(self), self.spread
        slopes = by_p[..., :own] + power_ratio * by_q[..., :own]
        if len(spread):
            slopes[..., spread.error] = 0.0
            of_sites = by_p[..., own:] * spread.share.real + by_q[..., own:] * spread.share.imag
            slopes += of_sites @ (spread.error[:, None] == np.arange(own))
        return slopes

    def placing(self, power_ratio: Floats, sites: int) -> csc_array:
        """[site, error]: what one unit of each injects, before curtailment."""
        shares = np.append(self._at_own_bus(power_ratio), self.spread.share)
        error = np.append(np.arange(len(self)), self.spread.error)
        return csc_array((shares, (self.sites, error)), (sites, len(self)))

    def injections(self, dispatch: Dispatch, values: Floats, buses: int) -> Complexes:
        """[sample, bus] from values of ω, [sample, error]."""
        count = len(self.sites)
        placing = csc_array((self.effect(dispatch), self.sites, np.arange(count + 1)), (buses, count))
        return np.ascontiguousarray((placing @ self.per_site(values).T).T)

    def _at_own_bus(self, power_ratio: Floats) -> Complexes:
        shares = 1 + 1j * power_ratio
        shares[self.spread.error] = 0
        return shares

    def degrees(self, values: Floats) -> Floats:
        """[sample, flexible load]: the temperatures' errors, from values of ω."""
        is_uncertain = self.of_temperature != CERTAIN_TEMPERATURE
        return np.where(is_uncertain, values[:, self.of_temperature] / self.per_degree, 0.0)


CERTAIN = Gaussian(np.zeros(0), Covariance(np.zeros(0)))
NO_ERRORS = Errors(np.zeros(0, int), np.zeros(0), np.zeros(0, int), CERTAIN)
