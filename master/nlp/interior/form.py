"""A program in the form that the interior-point method works on.

    minimise f(x)   subject to   c(x) = target for the equalities,   room(x) ≥ 0 for the bounds

A bound is one side of a variable or of an inequality. Fixed variables are left out. The objective and each
constraint are scaled as Ipopt scales them, so that the two solvers' tolerances mean the same.
"""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from master.nlp.functions import Callbacks
from master.nlp.point import Point

LARGEST_SLOPE = 100.0  # at the start, after scaling
RELAXED = 1e-9  # bounds are this much wider, so that limits which leave just one value still have an interior


@dataclass(frozen=True)
class Values:
    """The functions at one x."""

    x: Floats
    cost: float
    residual: Floats  # by constraint; 0 for an inequality
    room: Floats  # by bound


class Form:
    """Items are the free variables, then all constraints. Bound k is on the item `bounded[k]`, and its room
    grows with `sign[k]` times that item.
    """

    def __init__(self, callbacks: Callbacks, start: Floats) -> None:
        variables, constraints = callbacks.program.variables, callbacks.program.constraints
        is_free = variables.lower < variables.upper
        self._callbacks, self._z = callbacks, np.where(is_free, start, variables.lower)
        self.free, self.is_equality = np.flatnonzero(is_free), constraints.lower >= constraints.upper
        self.variables, self.constraints = len(self.free), len(constraints)
        self.step = variables.step[self.free]  # by variable
        self._held_at, self.hold = start[self.free], 0.0
        self._find_entries()
        self._find_scales()
        self._find_bounds()

    def _find_entries(self) -> None:
        """Of the derivatives by the free variables."""
        number = np.full(len(self._z), -1)
        number[self.free] = np.arange(self.variables)
        row, column = self._callbacks.jacobianstructure()
        self._in_jacobian = np.flatnonzero(number[column] >= 0)
        self.jacobian_entries = row[self._in_jacobian], number[column[self._in_jacobian]]
        row, column = self._callbacks.hessianstructure()
        self._in_hessian = np.flatnonzero((number[row] >= 0) & (number[column] >= 0))
        self.hessian_entries = number[row[self._in_hessian]], number[column[self._in_hessian]]

    def _find_scales(self) -> None:
        row, slope = self.jacobian_entries[0], np.full(self.constraints, LARGEST_SLOPE)
        np.maximum.at(slope, row, np.abs(self._callbacks.jacobian(self._z)[self._in_jacobian]))
        self._scale = LARGEST_SLOPE / slope
        self._entry_scale = self._scale[row]
        steepest = np.abs(self._callbacks.gradient(self._z)[self.free]).max(initial=LARGEST_SLOPE)
        self.cost_scale = float(LARGEST_SLOPE / steepest)

    def _find_bounds(self) -> None:
        variables, constraints = self._callbacks.program.variables, self._callbacks.program.constraints
        self._target = self._scale * np.where(self.is_equality, constraints.lower, 0.0)
        self.lower = np.append(
            variables.lower[self.free], np.where(self.is_equality, -np.inf, constraints.lower)
        )
        self.upper = np.append(
            variables.upper[self.free], np.where(self.is_equality, np.inf, constraints.upper)
        )
        below, above = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        self.bounded = np.append(below, above)
        self.sign = np.append(np.ones(len(below)), -np.ones(len(above)))
        self._bound_scale = np.append(np.ones(self.variables), self._scale)[self.bounded]
        self._bound = self._bound_scale * (
            np.append(self.lower[below], self.upper[above]) - self.sign * RELAXED
        )
        self.width = self._bound_scale * (self.upper - self.lower)[self.bounded]

    def hold_at(self, x: Floats, weight: float) -> None:
        """Adds ½ hold · |change from x|² to the cost. `hold` rises by `weight`."""
        self._held_at, self.hold = x.copy(), self.hold + weight

    def holding_cost(self, x: Floats) -> float:
        return 0.5 * self.hold * float(np.sum((x - self._held_at) ** 2)) if self.hold else 0.0

    def by_item(self, by_bound: Floats) -> Floats:
        return np.bincount(self.bounded, by_bound, len(self.lower)).astype(float, copy=False)

    def at(self, x: Floats) -> Values:
        z = self._whole(x)
        constraints = self._scale * self._callbacks.constraints(z)
        room = self.sign * (np.concatenate([x, constraints])[self.bounded] - self._bound)
        residual = (constraints - self._target) * self.is_equality
        return Values(
            x, self.cost_scale * self._callbacks.objective(z) + self.holding_cost(x), residual, room
        )

    def violation(self, values: Values) -> float:
        """The largest, in the program's own units."""
        of_equalities = np.abs(values.residual / self._scale).max(initial=0.0)
        return float(max(of_equalities, -(values.room / self._bound_scale).min(initial=0.0)))

    def gradient(self, x: Floats) -> Floats:
        of_cost = self.cost_scale * self._callbacks.gradient(self._whole(x))[self.free]
        return of_cost + self.hold * (x - self._held_at)

    def jacobian(self, x: Floats) -> Floats:
        """At `jacobian_entries`."""
        return self._entry_scale * self._callbacks.jacobian(self._whole(x))[self._in_jacobian]

    def hessian(self, x: Floats, multipliers: Floats) -> Floats:
        """Of the Lagrangian, at `hessian_entries`. The diagonal lacks `hold`."""
        entries = self._callbacks.hessian(self._whole(x), self._scale * multipliers, self.cost_scale)
        return entries[self._in_hessian]

    def duals_of(self, point: Point) -> tuple[Floats, Floats]:
        """The multipliers of the constraints, and the prices of the bounds."""
        multipliers = self.cost_scale * point.multipliers / self._scale
        lower = np.append(self.cost_scale * point.lower[self.free], -multipliers)
        upper = np.append(self.cost_scale * point.upper[self.free], multipliers)
        return multipliers, np.where(self.sign > 0, lower[self.bounded], upper[self.bounded]).clip(min=0.0)

    def point(self, x: Floats, multipliers: Floats, price: Floats) -> Point:
        """Undoes `duals_of`. A fixed variable gets the price that makes the point stationary in it too."""
        z, callbacks = self._whole(x).copy(), self._callbacks
        multipliers = self._scale * multipliers / self.cost_scale
        row, column = callbacks.jacobianstructure()
        slope = callbacks.gradient(z) + np.bincount(column, callbacks.jacobian(z) * multipliers[row], len(z))
        lower, upper = np.maximum(slope, 0.0), np.maximum(-slope, 0.0)
        for side, on_side in ((lower, self.sign > 0), (upper, self.sign < 0)):
            side[self.free] = self.by_item(price * on_side)[: self.variables] / self.cost_scale
        return Point(z, lower, upper, multipliers)

    def _whole(self, x: Floats) -> Floats:
        self._z[self.free] = x
        return self._z
