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

    def tail_moment(self, threshold: Floats, order: Ints) -> Floats:
        """E[max(0, δ − threshold) ^ order], where 0⁰ is 0."""

    def margin(self, budgets: Budgets) -> Floats:
        """The least m ≥ 0 within each plain budget. `risk.margins.margins` takes any."""


class Slices(Protocol):
    """The errors, sorted by one deviation δ. A level is the probability of a larger δ."""

    def samples(self, levels: Floats, z: Floats) -> Floats:
        """[sample, error]: one draw of ω at each level, made of standard normal `z[sample, error]`."""

    def levels(self, errors: Floats) -> Floats:
        """Of values of ω."""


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

    @property
    def is_worst_case(self) -> bool:
        """Whether its margins hold for a whole family of distributions."""

    @property
    def drawn(self) -> "Distribution":
        """What its samples follow: itself, unless its margins are a worst case."""

    @property
    def atoms(self) -> tuple[Floats, Floats] | None:
        """[sample, error] and their probabilities, if it consists of these alone."""

    @property
    def is_gaussian(self) -> bool: ...

    def slices(self, sensitivity: Floats) -> Slices:
        """By δ = sensitivity · ω, for one sensitivity."""

    def widened(self, deviations: Deviations, shift: Floats) -> Deviations:
        """Its own deviations, for quantities whose margins under `drawn` exceed linear ones by `shift`."""
