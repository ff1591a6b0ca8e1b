"""The plain limits of the intact state, in the hard form that each kind states."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Bools, Floats, Ints, no_ints
from master.nlp.builder import Builder
from master.nlp.point import Point
from problem.limits.kind import HardBounds, HardConstraints, LimitKind
from problem.step import Step
from problem.tuning import TUNING


@dataclass(frozen=True)
class BoundedVariables:
    count: int  # of the kind's limits
    limit: Ints
    variable: Ints

    def prices(self, point: Point) -> Floats:
        """[upper, lower][limit]. The variables of one limit have the same price, but for rounding."""
        sharing = np.maximum(np.bincount(self.limit, minlength=self.count), 1)
        totals = [
            np.bincount(self.limit, side[self.variable], self.count) for side in (point.upper, point.lower)
        ]
        return np.array(totals) / sharing

    def missed(self, violation: Floats) -> Floats:
        return np.zeros(self.count)

    def far(self, values: Floats) -> Ints:
        return no_ints()


@dataclass(frozen=True)
class Constrained:
    count: int  # of the kind's limits
    form: HardConstraints
    constraint: Ints

    def prices(self, point: Point) -> Floats:
        """[upper, lower][limit], or for a kind that goes by end, [from, to][limit]."""
        price, multiplier = np.zeros(2 * self.count), point.multipliers[self.constraint]
        price[self.form.check] = np.maximum(multiplier, 0.0)
        has_lower: Bools = np.isfinite(self.form.lower)
        price[self.count + self.form.check[has_lower]] = np.maximum(-multiplier[has_lower], 0.0)
        return price.reshape(2, self.count)

    def missed(self, violation: Floats) -> Floats:
        """By limit, from the violations of all constraints; negative below a lower bound."""
        limit, missed_by = self.form.check % max(self.count, 1), violation[self.constraint]
        above, below = np.zeros((2, self.count))
        np.maximum.at(above, limit, missed_by)
        np.minimum.at(below, limit, missed_by)
        return above + below

    def far(self, values: Floats) -> Ints:
        """The constraints on loadings that are far from binding, given the values of all constraints."""
        squared = self.form.squares.row
        is_far = values[self.constraint[squared]] < TUNING.awake_from**2 * self.form.upper[squared]
        return self.constraint[squared[is_far]]


HardLimits = BoundedVariables | Constrained


def add_hard_limits(
    builder: Builder, t: int, step: Step, kind: LimitKind, variable: Ints, first_end: int
) -> HardLimits:
    """`variable` is by column."""
    form, count = kind.hard_form(step), len(kind.elements(step))
    if isinstance(form, HardBounds):
        return BoundedVariables(count, form.limit, variable[step.vector.columns(form.control)[form.entry]])
    constraint = builder.constraints(t, form.key, form.lower, form.upper)
    builder.flows(constraint[form.flows.row], first_end + form.flows.index, form.flows.weight)
    builder.squares(constraint[form.squares.row], first_end + form.squares.index, form.squares.weight)
    return Constrained(count, form, constraint)
