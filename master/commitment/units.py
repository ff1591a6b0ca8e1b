"""The units in the commitment model: their starts, minimum times, outputs, costs and ramps.

It has the tight forms: minimum times as sums of starts and stops (Rajan and Takriti), and each piece of a
cost curve in proportion to the unit's status.
"""

from collections.abc import Iterator
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, NonNegativeReals, VarList, quicksum

from acgrid.arrays import Floats
from acgrid.network.costs import Curve
from problem.commitment.freedom import Freedom, fleets_of, in_steps, stops_afterwards
from problem.step import Step
from problem.window import Window

CHORDS = 12  # of a polynomial; a quadratic one is overstated by at most 1/576 of its bend
WIDEST = 3.0  # times a step's load, in place of a limit that a unit lacks
BROKEN_TIME = 1e3  # MW of excess that it is worth to keep a minimum time against a series or a plan
BROKEN_RAMP = 50.0  # times the excess price; in the AC problem a ramp is hard


class _Output(NamedTuple):
    p: Any
    low: float
    high: float


class Units:
    """Lists are by step, and then by available unit, in MW. What is not decided is a number."""

    def __init__(self, model: ConcreteModel, window: Window[Step], freedom: Freedom) -> None:
        self._model, self._window, self._fleets = model, window, fleets_of(window)
        self._price = window.excess_price / window.base_mva
        model.on, model.amount = VarList(domain=Binary), VarList(domain=NonNegativeReals)
        model.rules = ConstraintList()
        self.other_costs: list[Any] = []  # $: starts and stops, and what is broken
        self.status = np.array(freedom.low, object) * 1  # [step, committable unit]
        for t, k in np.argwhere(freedom.is_open):
            self.status[t, k] = model.on.add()
        self._starts, self._stops = self._changes(freedom)
        self.running: list[list[Any]] = [[] for _ in window.steps]
        self.output: list[list[Any]] = [[] for _ in window.steps]
        self.least: list[list[Any]] = [[] for _ in window.steps]
        self.most: list[list[Any]] = [[] for _ in window.steps]
        self.costs = [quicksum(list(self._add_outputs(t))) for t in range(len(window.steps))]  # $/h
        self._add_ramps()

    def amount(self, most: float = inf) -> Any:
        """A new variable from 0."""
        variable = self._model.amount.add()
        variable.setub(None if most == inf else most)
        return variable

    def require(self, relation: Any) -> None:
        """One of numbers alone is not the model's to keep."""
        if not isinstance(relation, bool | np.bool_):
            self._model.rules.add(relation)

    def _changes(self, freedom: Freedom) -> tuple[np.ndarray, np.ndarray]:
        """[step, unit]; the stops have one more step."""
        units, hours = self._fleets[0].committable, self._window.hours
        status = np.vstack([np.array(freedom.was_on, object) * 1, self.status])
        starts, stops = np.zeros((2, *self.status.shape), object)
        for t, k in np.ndindex(starts.shape):
            change = status[t + 1, k] - status[t, k]
            if isinstance(change, int):
                starts[t, k], stops[t, k] = max(change, 0), max(-change, 0)
            else:
                starts[t, k], stops[t, k] = self.amount(float(freedom.may_start[t, k])), self.amount(1.0)
                self.require(starts[t, k] - stops[t, k] == change)
            self.other_costs.append(
                float(units.start_cost[k]) * starts[t, k] + float(units.stop_cost[k]) * stops[t, k]
            )

        up, down = in_steps(units.min_up, hours), in_steps(units.min_down, hours)
        for t, k in np.ndindex(starts.shape):
            for changes, steps, room in (
                (starts, up, self.status[t, k]),
                (stops, down, 1 - self.status[t, k]),
            ):
                surplus = sum(changes[max(t + 1 - steps[k], 0) : t + 1, k]) - room
                if not isinstance(surplus, int) and freedom.is_imposed[:, k].any():
                    surplus -= (broken := self.amount())
                    self.other_costs.append(BROKEN_TIME * self._price * broken)
                self.require(surplus <= 0)
        return starts, np.vstack([stops, np.array(stops_afterwards(self._window), object) * 1])

    def _ranges(self, t: int) -> tuple[Floats, Floats]:
        """Of the units while they run."""
        units, load = self._fleets[t].available, self._window.steps[t].network.load.real
        widest = WIDEST * max(np.abs(load).sum(), 1.0)
        low = np.where(np.isfinite(units.p_min), units.p_min, np.minimum(units.p_max, 0) - widest)
        high = np.where(np.isfinite(units.p_max), units.p_max, np.maximum(units.p_min, 0) + widest)
        return self._window.base_mva * low, self._window.base_mva * high

    def _add_outputs(self, t: int) -> Iterator[Any]:
        """Yields their costs."""
        fleet, base = self._fleets[t], self._window.base_mva
        units, (low, high) = fleet.available, self._ranges(t)
        stays = in_steps(fleet.committable.min_up, self._window.hours) > 1
        lowered = high - np.minimum(base * fleet.start_limits, high)
        for unit, k in enumerate(fleet.committable_place.tolist()):
            on = self.status[t, k] if k >= 0 else 1
            p, cost = self._on_curve(units.p_cost[unit], float(low[unit]), float(high[unit]), on)
            most = float(high[unit]) * on
            if lowered[unit] > 0:
                most = self._lowered(
                    most, float(lowered[unit]), self._starts[t, k], self._stops[t + 1, k], stays[k]
                )
                self.require(p <= most)
            self.running[t].append(on)
            self.output[t].append(p)
            self.least[t].append(float(low[unit]) * on)
            self.most[t].append(most)
            yield cost
        at = dict(zip(units.row.tolist(), self.output[t], strict=True))
        for link in units.links:
            self.require(at[link.receiving] + (1 - link.loss_share) * at[link.sending] == -link.loss_mw)

    def _lowered(self, most: Any, by: float, starts: Any, stops_next: Any, stays: bool) -> Any:
        """Unless the unit `stays` for two steps, its first may be its last."""
        if isinstance(starts, int) and isinstance(stops_next, int):
            return most - by * max(starts, stops_next)
        lowered = self.amount()
        for change in [starts + stops_next] if stays else [starts, stops_next]:
            self.require(lowered >= change)
        return most - by * lowered

    def _on_curve(self, curve: Curve, low: float, high: float, on: Any) -> tuple[Any, Any]:
        """The output, and its cost."""
        if isinstance(on, int) and not on:
            return 0.0, 0.0
        pieces = [(self.amount(width), width, slope) for width, slope in _pieces(curve, low, high)]
        for piece, width, _ in pieces if not isinstance(on, int) else ():
            self.require(piece <= width * on)
        p = low * on + sum(piece for piece, _, _ in pieces)
        if len(pieces) > 1:  # so that the dense rows have one term for it
            p, whole = low * on + (above := self.amount()), sum(piece for piece, _, _ in pieces)
            self.require(above == whole)
        return p, curve(low) * on + sum(slope * piece for piece, _, slope in pieces)

    def _add_ramps(self) -> None:
        """As in `master.dispatch.units`: a start or a stop is not held to them."""
        window, base = self._window, self._window.base_mva
        before = {row: _Output(base * p, base * p, base * p) for row, p in window.previous_p.items()}
        for t, fleet in enumerate(self._fleets):
            (low, high), rows = self._ranges(t), fleet.available.row.tolist()
            now = dict(zip(rows, map(_Output, self.output[t], low.tolist(), high.tolist()), strict=True))
            at_start = np.minimum(base * fleet.start_limits, high).tolist()
            for unit, (row, k) in enumerate(zip(rows, fleet.committable_place.tolist(), strict=True)):
                steps = 1.0 if t else window.steps_ago.get(row, 1.0)
                ramp = float(60 * window.hours * steps * base * fleet.available.ramp[unit])
                if row in before and ramp < max(
                    now[row].high - before[row].low, before[row].high - now[row].low
                ):
                    changes = (self._starts[t, k], self._stops[t, k]) if k >= 0 else (0, 0)
                    self._add_ramp(
                        before[row], now[row], ramp, at_start[unit], self.running[t][unit], *changes
                    )
            before = now

    def _add_ramp(
        self, before: _Output, now: _Output, ramp: float, at_start: float, on: Any, starts: Any, stops: Any
    ) -> None:
        up, down = max(ramp, now.low - before.high), max(ramp, before.low - now.high)
        stays_on, beyond = on - starts, self.amount()
        self.require(now.p - before.p <= up * stays_on + at_start * starts - before.low * stops + beyond)
        self.require(before.p - now.p <= down * stays_on + before.high * stops - now.low * starts + beyond)
        self.other_costs.append(self._window.hours * BROKEN_RAMP * self._price * beyond)


def _pieces(curve: Curve, low: float, high: float) -> list[tuple[float, float]]:
    """The width and the slope of each piece of the curve's lower hull."""
    if high <= low:
        return []
    points: Floats = np.linspace(low, high, CHORDS + 1 if len(curve.coefficients) > 2 else 2)
    points = np.union1d(points, [at for at, _ in curve.kinks if low + 1e-6 < at < high - 1e-6])
    pieces: list[tuple[float, float]] = []
    for left, right in pairwise(points.tolist()):
        width, rise = right - left, curve(right) - curve(left)
        while pieces and pieces[-1][1] * width >= rise:
            last_width, last_slope = pieces.pop()
            width, rise = width + last_width, rise + last_width * last_slope
        pieces.append((width, rise / width))
    return pieces
