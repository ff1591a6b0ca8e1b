"""The units in the dispatch model: their outputs, ramps and costs."""

import math
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel

from acgrid.arrays import Ints
from acgrid.network.assets import Units
from acgrid.network.costs import Curve
from master.dispatch.components import constraint, declare, variable
from problem.controls.units import ACTIVE_POWER, REACTIVE_POWER
from problem.step import Step
from problem.window import Window


def add_units(model: ConcreteModel, window: Window[Step]) -> None:
    declare(model, window, ACTIVE_POWER)
    declare(model, window, REACTIVE_POWER)
    transfers, power_factors = {}, {}
    for t, step in enumerate(window.steps):
        units, base = step.network.units, window.base_mva
        for link in units.links:
            sent, received = model.p_mw[t, link.sending], model.p_mw[t, link.receiving]
            transfers[t, link.sending] = received + (1 - link.loss_share) * sent == -link.loss_mw
        for k in _dispatchable_loads(units):
            key = t, int(units.row[k])
            ratio = float(base * (units.q_min[k] + units.q_max[k]) / (base * units.p_min[k]))
            power_factors[key] = model.q_mvar[key] == ratio * model.p_mw[key]
    model.dc_line = constraint(transfers)
    model.power_factor = constraint(power_factors)


def _dispatchable_loads(units: Units) -> Ints:
    """MATPOWER's: units that only consume, with one Q limit of 0. They keep their limits' power factor."""
    consumes = np.isfinite(units.p_min) & (units.p_min < 0) & (units.p_max == 0)
    one_q_limit = (
        ((units.q_min == 0) != (units.q_max == 0)) & np.isfinite(units.q_min) & np.isfinite(units.q_max)
    )
    return np.flatnonzero(consumes & one_q_limit & ~units.converter)


def add_ramps(model: ConcreteModel, window: Window[Step]) -> None:
    """A unit that starts or stops is not held to its ramp in that step.

    Where a series moves a unit's limits faster than it can ramp, the limits win. Before a stop,
    a unit ramps down to its `start_mw`.
    """
    base, ramps = window.base_mva, {}
    before: dict[int, Any] = {row: base * p for row, p in window.previous_p.items()}
    was_within = {row: (p, p) for row, p in before.items()}
    for t, step in enumerate(window.steps):
        units, is_within = step.network.units, {}
        limited = step.fleet.committable.row[step.fleet.limited].tolist() if step.fleet else []
        steps_ago = [1.0 if t else window.steps_ago.get(row, 1.0) for row in units.row.tolist()]
        minutes = 60 * window.hours * np.array(steps_ago)
        for row, ramp in zip(units.row.tolist(), (minutes * base * units.ramp).tolist(), strict=True):
            p = model.p_mw[t, row]
            low = -math.inf if p.lb is None else p.lb
            high = math.inf if p.ub is None else p.ub
            if row in before and math.isfinite(ramp):
                least, most = was_within[row]
                up, down = max(ramp, low - most), max(ramp, least - high)
                can_bind = high - least > up or most - low > down
                if (low < high or row in limited) and can_bind:
                    ramps[t, row] = (-down, p - before[row], up)
                low, high = min(high, max(low, least - down)), max(low, min(high, most + up))
            is_within[row] = low, high
        before, was_within = {row: model.p_mw[t, row] for row in is_within}, is_within
    model.ramp = constraint(ramps | _ramps_to_next(model, window, was_within))


def _ramps_to_next(
    model: ConcreteModel, window: Window[Step], within: dict[int, tuple[float, float]]
) -> dict:
    """From the last step, whose outputs can be `within` these ranges. Here too, those win."""
    base, units, last, ramps = window.base_mva, window.steps[-1].network.units, len(window.steps) - 1, {}
    for row, ramp in zip(units.row.tolist(), (60 * window.hours * base * units.ramp).tolist(), strict=True):
        if row in window.next_p:
            (least, most), following = within[row], base * window.next_p[row]
            low, high = min(following - ramp, most), max(following + ramp, least)
            if least < most and (low > least or high < most):
                ramps[last + 1, row] = (low, model.p_mw[last, row], high)
    return ramps


def add_costs(model: ConcreteModel, window: Window[Step]) -> Any:
    """A kink is a variable ≥ 0 and ≥ x − at, at the price of the rise in slope."""
    terms: list[Any] = []
    kinks: dict[tuple[int, int, str, int], tuple[Any, float, float]] = {}

    def add(curve: Curve, x: Any, name: tuple[int, int, str]) -> None:
        for degree, coefficient in enumerate(curve.coefficients):
            if coefficient and degree in (1, 2):
                terms.append(coefficient * x if degree == 1 else coefficient * x**2)
        for number, (at, rise) in enumerate(curve.kinks):
            if x.lb is not None and at <= x.lb:
                terms.append(rise * x)
            elif rise > 0 and (x.ub is None or at < x.ub):
                kinks[*name, number] = x, at, rise

    for t, step in enumerate(window.steps):
        units = step.network.units
        for row, p_cost, q_cost in zip(units.row.tolist(), units.p_cost, units.q_cost, strict=True):
            add(p_cost, model.p_mw[t, row], (t, row, "p"))
            add(q_cost, model.q_mvar[t, row], (t, row, "q"))
    model.beyond_kink_mw = variable(dict.fromkeys(kinks, (0.0, math.inf)))
    model.kink = constraint({key: x - model.beyond_kink_mw[key] <= at for key, (x, at, _) in kinks.items()})
    return sum(terms) + sum(rise * model.beyond_kink_mw[key] for key, (_, _, rise) in kinks.items())
