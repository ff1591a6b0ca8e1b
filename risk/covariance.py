"""A covariance that stays cheap for thousands of errors."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from risk.arrays import Floats


@dataclass(frozen=True, eq=False)
class Covariance:
    """First come errors given by `std`, with one `correlation` between every pair. Then, independent of
    those, come errors with the full covariance `block`.
    """

    std: Floats
    correlation: float = 0.0
    block: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def size(self) -> int:
        return len(self.std) + len(self.block)

    def times(self, rows: Floats) -> Floats:
        """rows · Σ"""
        scaled = rows[:, : len(self.std)] * self.std
        if self.correlation:
            scaled = (1 - self.correlation) * scaled + self.correlation * scaled.sum(axis=1, keepdims=True)
        scaled *= self.std
        return np.hstack([scaled, rows[:, len(self.std) :] @ self.block]) if len(self.block) else scaled

    def deviation(self, rows: Floats) -> Floats:
        """The standard deviation of row · ω, for each row."""
        return np.sqrt(np.maximum(np.einsum("re,re->r", self.times(rows), rows), 0.0))

    def root(self, z: Floats) -> Floats:
        """z Rᵀ, where R Rᵀ = Σ."""
        count = len(self.std)
        own = np.sqrt(1 - self.correlation)
        common = (np.sqrt(max(0.0, 1 + (count - 1) * self.correlation)) - own) / max(count, 1)
        first = (own * z[:, :count] + common * z[:, :count].sum(axis=1, keepdims=True)) * self.std
        return np.hstack([first, z[:, count:] @ self._block_root.T])

    @cached_property
    def _block_root(self) -> Floats:
        values, vectors = np.linalg.eigh(self.block)
        return vectors * np.sqrt(np.maximum(values, 0.0))
