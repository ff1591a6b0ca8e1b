"""What the engine needs to know of a kind of limit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import numpy as np

from acgrid.arrays import Bools, Complexes, Floats, Ints, no_ints
from acgrid.kernels.functionals import NO_TERMS, Functionals, Terms
from acgrid.kernels.states import OperatingPoints, States
from problem.conditions import Conditions, Given
from problem.controls.control import Control
from problem.keys import Elements
from problem.outages import Stage

NARROWEST = 1e-3  # p.u.; the scale of a band of no width, where rounding alone would otherwise be an excess


@dataclass(frozen=True)
class Bounds:
    """By check of a kind. A limit that does not exist has an infinite bound, and NaN for a scale."""

    bound: Floats
    scale: Floats

    @classmethod
    def of_band(cls, low: Floats, high: Floats, exists: Bools | bool = True) -> "Bounds":
        scale = np.where(exists, np.where(high == low, NARROWEST, finite_scale(high - low)), np.nan)
        upper, lower = np.where(exists, high, np.inf), np.where(exists, low, -np.inf)
        return cls(np.concatenate([upper, lower]), np.tile(scale, 2))


def finite_scale(scale: Floats) -> Floats:
    """An infinite scale counts as baseMVA."""
    return np.where(np.isfinite(scale), scale, 1.0)


@dataclass(frozen=True)
class HardBounds:
    """The limits are the bounds of a control: those of its element entry[k] are part of limit[k]."""

    control: Control
    entry: Ints
    limit: Ints


@dataclass(frozen=True)
class HardConstraints:
    """Constraint k is lower ≤ Σ Re(conj(weight) S) + Σ weight |S|² ≤ upper, over the terms in its row.

    It is scaled so that its multiplier is the price of the limit.
    """

    key: Ints
    check: Ints  # within the kind, that the upper bound stands for
    lower: Floats
    upper: Floats
    flows: Terms = NO_TERMS
    squares: Terms = NO_TERMS


NOT_HARD = HardConstraints(np.zeros(0, np.uint64), no_ints(), np.zeros(0), np.zeros(0))


class LimitKind(ABC, Generic[Given]):
    """A kind of limit. List a new one in `KINDS`.

    With n elements it has 2n checks: the upper sides, then the lower sides. Both bound the same quantity.
    """

    name: str
    number: int  # in keys, so it stays as it was released
    title: str  # of a limit, given the label of its element
    unit: str  # in results
    near_intact = 0.1  # of the scale; in the intact state, a check this close to its bound gets a cut
    by_end = False  # the two checks are the upper sides at two ends, each with a quantity of its own
    balancing = False  # it bounds a unit's P
    pooled = False  # it bounds the total move of an island's units
    of_temperature = False  # a flexible load's temperature moves it, besides the grid
    is_limit = True  # if not, nothing can pass its bounds, and it is there for its margins alone
    in_relief = True  # it holds in that phase too
    second_of: "LimitKind | None" = None  # it checks the limits of that kind at another moment
    correctable = False  # corrective redispatch is planned for it
    settles_last = False  # its intact margins drift for longest, so its cuts are tightened a little
    of_quantities = True  # if not, it has no bounds, and the screen has its own way to its findings
    is_hard = True  # the master keeps its plain limits in the intact state, with no cut
    follows_units = False  # losing a unit changes its bounds; see `bounds_with`

    @abstractmethod
    def elements(self, step: Given) -> Elements: ...

    @abstractmethod
    def bounds(self, step: Given, stage: Stage) -> Bounds: ...

    def bounds_with(self, step: Given, connected: Bools, limit: Ints, sign: Floats) -> Bounds:
        """Of some checks, each in a state that has only the units `connected[check, unit]`."""
        raise NotImplementedError

    def gives_way(self, step: Given) -> bool:
        """Whether the grid itself keeps it under errors, so that it needs no margin."""
        return False

    def quantities(self, step: Given) -> Ints:
        """By check, its quantity's number within the kind."""
        return np.tile(np.arange(len(self.elements(step))), 2)

    def quantity_count(self, step: Given) -> int:
        return len(self.elements(step)) * (2 if self.by_end else 1)

    def values(self, step: Given, states: States, points: OperatingPoints) -> Floats | None:
        """[state, quantity]. None for the four kinds of `acgrid.kernels.quantities`, measured in one pass."""
        return None

    @abstractmethod
    def tangents(
        self, step: Given, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        """The functionals that have the same gradients as these quantities in these states."""

    @abstractmethod
    def hard_form(self, step: Given) -> HardBounds | HardConstraints:
        """How the master holds the plain limits of the intact state."""

    def to_user(self, step: Given) -> Floats | float:
        """From its values to `unit`; by element, or one factor for all."""
        return 1.0 if self.unit == "p.u." else step.base_mva


class CutsOnlyKind(LimitKind[Conditions]):
    """The master knows it by its cuts alone, and those are not made from a grid's tangents."""

    is_hard = False

    def tangents(
        self, step: Conditions, states: States, voltage: Complexes, state: Ints, quantity: Ints
    ) -> Functionals:
        return Functionals(state)

    def hard_form(self, step: Conditions) -> HardConstraints:
        return NOT_HARD
