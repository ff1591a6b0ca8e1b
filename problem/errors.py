"""The forecast errors ω of a step."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csc_array

from acgrid.arrays import Complexes, Floats, Ints, no_ints
from problem.dispatch import Dispatch
from risk.covariance import Covariance
from risk.distribution import Distribution
from risk.gaussian import Gaussian

LOAD = -1  # in place of a source's position
CERTAIN_TEMPERATURE = -1


@dataclass(frozen=True)
class Errors:
    """Error j adds ω_j (1 + i power_ratio_j) at its bus, times the utilisation of its source."""

    bus: Ints
    power_ratio: Floats  # as the study gives it
    source: Ints  # or LOAD
    distribution: Distribution  # that the margins follow from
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

    def effect(self, dispatch: Dispatch) -> Complexes:
        """By error, what one unit of it injects."""
        return self.exposure(dispatch) * (1 + 1j * dispatch.power_ratio)

    def injections(self, dispatch: Dispatch, values: Floats, buses: int) -> Complexes:
        """[sample, bus] from values of ω, [sample, error]."""
        placing = csc_array((self.effect(dispatch), self.bus, np.arange(len(self) + 1)), (buses, len(self)))
        return np.ascontiguousarray((placing @ values.T).T)

    def degrees(self, values: Floats) -> Floats:
        """[sample, flexible load]: the temperatures' errors, from values of ω."""
        is_uncertain = self.of_temperature != CERTAIN_TEMPERATURE
        return np.where(is_uncertain, values[:, self.of_temperature] / self.per_degree, 0.0)


CERTAIN = Gaussian(np.zeros(0), Covariance(np.zeros(0)))
NO_ERRORS = Errors(np.zeros(0, int), np.zeros(0), np.zeros(0, int), CERTAIN)
