"""Draws from a Gaussian mixture, at given levels of one deviation.

Within each component the deviation is normal. Fixed points of that normal, in all components, are sorted into
one weighted list. A level picks an entry of the list, and so a component and a value of the deviation.
"""

import numpy as np

from risk.arrays import Floats
from risk.gaussian import TINY, Gaussian

ENTRIES = 16_384  # in the list; more if there are many components
LEAST_POINTS = 12  # of each component
REACH = 6.0  # standard deviations
_GOLDEN = (np.sqrt(5) - 1) / 2


class MixtureSlices:
    def __init__(
        self, given: Gaussian, weights: Floats, means: Floats, covariances: Floats | None, sensitivity: Floats
    ) -> None:
        self._given, self._means, self._covariances, self._sensitivity = (
            given,
            means,
            covariances,
            sensitivity,
        )
        of_given, of_mixed = np.split(sensitivity, [given.size])
        # [component, error]: the covariance of each error with the deviation
        with_given = np.tile(given.covariance.times(of_given[None]), (len(means), 1))
        with_mixed = np.zeros_like(means) if covariances is None else covariances @ of_mixed
        self._pull = np.hstack([with_given, with_mixed])
        self._variance = np.maximum(self._pull @ sensitivity, TINY**2)

        points, mass = _normal_points(len(means))
        values = ((means @ of_mixed)[:, None] + np.sqrt(self._variance)[:, None] * points).ravel()
        order = np.argsort(-values)
        self._values, self._component = values[order], order // points.shape[1]
        self._mass = (weights[:, None] * mass).ravel()[order]
        self._level = np.cumsum(self._mass)

    def samples(self, levels: Floats, z: Floats) -> Floats:
        entry = np.searchsorted(self._level, levels).clip(max=len(self._level) - 1)
        component = self._component[entry]
        z_given, z_mixed = np.hsplit(z, [self._given.size])
        mixed = self._means[component]
        if self._covariances is not None:
            mixed = mixed + np.einsum("nij,nj->ni", np.linalg.cholesky(self._covariances)[component], z_mixed)
        free = np.hstack([self._given.covariance.root(z_given), mixed])
        lacking = (self._values[entry] - free @ self._sensitivity) / self._variance[component]
        return (
            free + np.where(self._variance[component] > 1e-24, lacking, 0.0)[:, None] * self._pull[component]
        )

    def levels(self, errors: Floats) -> Floats:
        return np.interp(-errors @ self._sensitivity, -self._values, self._level - self._mass / 2)


def _normal_points(components: int) -> tuple[Floats, Floats]:
    """[component, point]: evenly spaced values with their probabilities. Each component has an offset."""
    count = max(ENTRIES // components, LEAST_POINTS)
    spacing = 2 * REACH / count
    offset = np.arange(components) * _GOLDEN % 1
    points = -REACH + spacing * (np.arange(count) + offset[:, None])
    density = np.exp(-0.5 * points**2)
    return points, density / density.sum(axis=1, keepdims=True)
