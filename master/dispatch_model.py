"""The Pyomo dispatch model: costs, ramps, curtailment and storage, in MW and $/h.

It is linear with a quadratic objective, and knows no network; `master.ac_block` adds costs of a higher
degree. The objective is the sum of the steps' $/h.
"""

import math
from collections.abc import Callable
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Objective, Set, Var

from acgrid.network.assets import Dispatch
from acgrid.network.costs import Curve
from master.window import Window

# $/MWh. It breaks ties when energy is free, so that storage does not cycle and sources are not curtailed for
# nothing. It is not part of the reported cost.
TIE_BREAK = 0.01
LEAST_SHARE = 1e-4  # of its given one, so that some unit is left to balance after any outage


def build_dispatch_model(window: Window) -> ConcreteModel:
    model = ConcreteModel("dispatch")
    model.steps = Set(initialize=range(len(window.steps)))
    _add_units(model, window)
    _add_ramps(model, window)
    cost = _add_costs(model, window) + _add_sources(model, window) + _add_storage(model, window)
    model.cost = Objective(expr=cost + _add_response(model, window))
    return model


def _variable(bounds: dict[Any, tuple[float, float]]) -> Var:
    finite = {k: tuple(float(b) if math.isfinite(b) else None for b in pair) for k, pair in bounds.items()}
    return Var(list(bounds), bounds=lambda _, *k: finite[k if len(k) > 1 else k[0]])


def _constraint(expressions: dict[Any, Any]) -> Constraint:
    return Constraint(list(expressions), rule=lambda _, *k: expressions[k if len(k) > 1 else k[0]])


def _add_units(model: ConcreteModel, window: Window) -> None:
    base, p, q, ratio = window.base_mva, {}, {}, {}
    for t, step in enumerate(window.steps):
        units = step.network.units
        converters = {row for link in units.links for row in (link.sending, link.receiving)}
        limits = (base * a for a in (units.p_min, units.p_max, units.q_min, units.q_max))
        for row, p_min, p_max, q_min, q_max in zip(units.row.tolist(), *limits, strict=True):
            p[t, row], q[t, row] = (p_min, p_max), (q_min, q_max)
            # MATPOWER's dispatchable load keeps the power factor of its limits.
            if (
                row not in converters
                and -math.inf < p_min < 0 == p_max
                and (q_min == 0) != (q_max == 0)
                and math.isfinite(q_min + q_max)
            ):
                ratio[t, row] = float((q_min + q_max) / p_min)
    model.p_mw, model.q_mvar = _variable(p), _variable(q)
    model.dc_line = _constraint(
        {
            (t, link.sending): model.p_mw[t, link.receiving]
            + (1 - link.loss_share) * model.p_mw[t, link.sending]
            == -link.loss_mw
            for t, step in enumerate(window.steps)
            for link in step.network.units.links
        }
    )
    model.power_factor = _constraint({k: model.q_mvar[k] == r * model.p_mw[k] for k, r in ratio.items()})


def _add_ramps(model: ConcreteModel, window: Window) -> None:
    """A unit that starts or stops is not held to its ramp in that step.

    Where a series moves a unit's limits faster than it can ramp, the limits win.
    """
    base, ramps = window.base_mva, {}
    before: dict[int, Any] = {row: base * p for row, p in window.previous_p.items()}
    reachable = {row: (p, p) for row, p in before.items()}
    for t, step in enumerate(window.steps):
        units, now = step.network.units, {}
        minutes = 60 * window.hours * (1 if t else window.steps_ago)
        for row, ramp in zip(units.row.tolist(), (minutes * base * units.ramp).tolist(), strict=True):
            p = model.p_mw[t, row]
            low, high = -math.inf if p.lb is None else p.lb, math.inf if p.ub is None else p.ub
            if row in before and math.isfinite(ramp):
                least, most = reachable[row]
                up, down = max(ramp, low - most), max(ramp, least - high)
                if low < high and (high - least > up or most - low > down):
                    ramps[t, row] = (-down, p - before[row], up)
                low, high = min(high, max(low, least - down)), max(low, min(high, most + up))
            now[row] = low, high
        before, reachable = {row: model.p_mw[t, row] for row in now}, now
    model.ramp = _constraint(ramps)


def _add_costs(model: ConcreteModel, window: Window) -> Any:
    """A kink is a variable ≥ 0 and ≥ x − at, at the price of the rise in slope."""
    terms: list[Any] = []
    kinks: dict[tuple[int, int, str, int], tuple[Any, float, float]] = {}

    def add(curve: Curve, x: Any, name: tuple[int, int, str]) -> None:
        terms.extend(
            c * x**k if k > 1 else c * x for k, c in enumerate(curve.coefficients) if c and 0 < k < 3
        )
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
    model.beyond_kink_mw = _variable(dict.fromkeys(kinks, (0.0, math.inf)))
    model.kink = _constraint({k: x - model.beyond_kink_mw[k] <= at for k, (x, at, _) in kinks.items()})
    return sum(terms) + sum(rise * model.beyond_kink_mw[k] for k, (_, _, rise) in kinks.items())


def _add_sources(model: ConcreteModel, window: Window) -> Any:
    bounds, worth = {}, {}
    for t, step in enumerate(window.steps):
        sources, uncertain = step.network.sources, set(step.errors.source.tolist())
        for k, name in enumerate(sources.name):
            free = sources.curtailable[k] and (sources.forecast[k] != 0 or k in uncertain)
            bounds[t, name] = (0.0 if free else 1.0, 1.0)
            worth[t, name] = TIE_BREAK * max(1.0, window.base_mva * float(sources.forecast[k]))
    model.utilisation = _variable(bounds)
    return sum(-price * model.utilisation[k] for k, price in worth.items())


def _add_response(model: ConcreteModel, window: Window) -> Any:
    """Where nothing else decides, shares and power ratios stay as they were given."""
    shares, ratios, groups, given = {}, {}, dict[tuple[int, int], list[int]](), []
    for t, step in enumerate(window.steps):
        units, nothing = step.network.units, step.network.load[:0]
        default, limit = (
            step.default_response(Dispatch(nothing, nothing, nothing, nothing, nothing)),
            step.response.max_power_ratio or 0.0,
        )
        for row, island, share in zip(
            units.row.tolist(),
            step.network.grid.island[units.bus].tolist(),
            default.weight.tolist(),
            strict=False,
        ):
            shares[t, row] = (LEAST_SHARE * share, float(share > 0))
            groups.setdefault((t, island), []).append(row)
            given.append(("participation", (t, row), share))
        for j, ratio in enumerate(default.power_ratio.tolist()):
            ratios[t, j] = (-limit, limit)
            given.append(("power_ratio", (t, j), ratio))
    model.participation, model.power_ratio = _variable(shares), _variable(ratios)
    model.shares = _constraint(
        {key: sum(model.participation[key[0], row] for row in rows) == 1 for key, rows in groups.items()}
    )
    return sum(100 * TIE_BREAK * (model.component(name)[key] - value) ** 2 for name, key, value in given)


def _add_storage(model: ConcreteModel, window: Window) -> Any:
    """Charging and discharging at once is not convex to forbid; the master does so where it occurs."""
    storage, base, last = window.steps[0].network.storage, window.base_mva, len(window.steps) - 1
    start = base * (storage.initial if window.energy is None else window.energy)

    def each(value: Callable[[int, int, tuple[int, str]], Any]) -> dict[tuple[int, str], Any]:
        return {(t, name): value(t, k, (t, name)) for t in model.steps for k, name in enumerate(storage.name)}

    def stored(t: int, k: int, at: tuple[int, str]) -> Any:
        gain = float(storage.charge_efficiency[k]) * model.charge_mw[at]
        loss = model.discharge_mw[at] / float(storage.discharge_efficiency[k])
        before = model.energy_mwh[t - 1, at[1]] if t else float(start[k])
        return model.energy_mwh[at] == before + window.hours * (gain - loss)

    model.charge_mw = _variable(each(lambda t, k, at: (0.0, base * storage.power[k])))
    model.discharge_mw = _variable(each(lambda t, k, at: (0.0, base * storage.power[k])))
    model.storage_mw = _variable(each(lambda t, k, at: (-math.inf, math.inf)))
    model.energy_mwh = _variable(each(lambda t, k, at: (0.0, base * storage.capacity[k])))
    model.shortfall_mwh = _variable({(last, name): (0.0, math.inf) for name in storage.name})
    model.net_output = _constraint(
        each(lambda t, k, at: model.storage_mw[at] == model.discharge_mw[at] - model.charge_mw[at])
    )
    model.energy_balance = _constraint(each(stored))
    model.final_energy = _constraint(
        {
            (last, name): model.energy_mwh[last, name] + model.shortfall_mwh[last, name]
            >= base * float(initial)
            for name, initial in zip(storage.name, storage.initial, strict=True)
        }
    )
    throughput = sum(model.charge_mw.values()) + sum(model.discharge_mw.values())
    return TIE_BREAK * throughput + window.price / base / window.hours * sum(model.shortfall_mwh.values())
