"""A covariance that stays cheap for thousands of errors."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from risk.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Covariance:
    """First come errors given by `std`, with one `correlation` between every pair in the same `zone`. Then,
    independent of those, come errors with the full covariance `block`.
    """

    std: Floats
    correlation: float = 0.0
    block: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    zone: Ints | None = None  # from 0; None puts all in one

    @property
    def size(self) -> int:
        return len(self.std) + len(self.block)

    def times(self, rows: Floats) -> Floats:
        """rows · Σ"""
        scaled = rows[:, : len(self.std)] * self.std
        if self.correlation:
            scaled = (1 - self.correlation) * scaled + self.correlation * self._zone_sums(scaled)
        scaled *= self.std
        return np.hstack([scaled, rows[:, len(self.std) :] @ self.block]) if len(self.block) else scaled

    def deviation(self, rows: Floats) -> Floats:
        """The standard deviation of row · ω, for each row."""
        return np.sqrt(np.maximum(np.einsum("re,re->r", self.times(rows), rows), 0.0))

    def root(self, z: Floats) -> Floats:
        """z Rᵀ, where R Rᵀ = Σ."""
        first, others = np.hsplit(z, [len(self.std)])
        if self.correlation:
            count, independent = self._zone_sums(np.ones((1, len(self.std)))), np.sqrt(1 - self.correlation)
            common = (np.sqrt(np.maximum(0.0, 1 + (count - 1) * self.correlation)) - independent) / count
            first = independent * first + common * self._zone_sums(first)
        return np.hstack([first * self.std, others @ self._block_root.T])

    def _zone_sums(self, rows: Floats) -> Floats:
        """For each error, the sum over its zone."""
        zone = np.zeros(len(self.std), np.int64) if self.zone is None else self.zone
        member = csr_array(
            (np.ones(len(zone)), (zone, np.arange(len(zone)))), shape=(zone.max(initial=0) + 1, len(zone))
        )
        return (member @ rows.T)[zone].T

    @cached_property
    def _block_root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.block)
        return vectors * np.sqrt(np.maximum(values, 0.0))
