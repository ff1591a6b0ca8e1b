"""The protocol that every distribution of the errors ω follows."""

from typing import Protocol

import numpy as np

from risk.arrays import Floats, Ints
from risk.budget import Budgets


class Deviations(Protocol):
    """A list of scalar random variables δ."""

    @property
    def std(self) -> Floats: ...

    def scaled(self, which: Ints, factor: Floats) -> "Deviations":
        """The variables factor · δ[which]."""

    def tail(self, threshold: Floats, order: Ints) -> Floats:
        """E[max(0, δ − threshold) ^ order], where 0⁰ is 0."""

    def margin(self, budgets: Budgets) -> Floats:
        """The least m ≥ 0 within each plain budget. `risk.margins.margins` takes any."""


class Distribution(Protocol):
    @property
    def size(self) -> int:
        """The number of errors."""

    def project(self, sensitivity: Floats) -> Deviations:
        """δ = sensitivity · ω, for each row."""

    def margin_gradient(self, sensitivity: Floats, margin: Floats, budgets: Budgets) -> Floats:
        """[row, error]: the derivative of each row's margin by its sensitivity."""

    def second_moments(self, rows: Floats) -> Floats:
        """rows · E[ω ωᵀ]"""

    def root(self, z: Floats) -> Floats:
        """z Rᵀ for a matrix R of `root_size` columns with R Rᵀ = E[ω ωᵀ]."""

    @property
    def root_size(self) -> int: ...

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """[sample, error]"""

    def ceiling(self, rms: Floats, budgets: Budgets) -> Floats:
        """A bound, rising with `rms`, on the margin of every δ = s · ω with E[δ²] ≤ rms²."""
