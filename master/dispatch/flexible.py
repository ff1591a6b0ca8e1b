"""Flexible loads in the dispatch model."""

import math
from typing import Any

from pyomo.core import ConcreteModel

from master.dispatch.components import constraint, declare, variable
from problem.controls.flexible import CONSUMPTION, FLEXIBLE_ENERGY
from problem.step import Step
from problem.window import Window


def add_flexible_loads(model: ConcreteModel, window: Window[Step]) -> Any:
    """What a load consumes above its baseline is stored. Returns the price of ending the window short."""
    flexible, base, last = window.steps[-1].network.flexible, window.base_mva, len(window.steps) - 1
    if len(flexible) == 0:
        return 0.0
    declare(model, window, CONSUMPTION)
    declare(model, window, FLEXIBLE_ENERGY)
    model.flexible_shortfall_mwh = variable({(last, name): (0.0, math.inf) for name in flexible.name})
    start = base * (flexible.initial if window.flexible_energy is None else window.flexible_energy)
    balances, endings = {}, {}
    for k, name in enumerate(flexible.name):
        before = float(start[k])
        for t, step in enumerate(window.steps):
            above_baseline = model.flexible_mw[t, name] - base * float(step.network.flexible.baseline[k])
            balances[t, name] = model.flexible_mwh[t, name] == before + window.hours * above_baseline
            before = model.flexible_mwh[t, name]
        endings[last, name] = before + model.flexible_shortfall_mwh[last, name] >= base * float(
            flexible.final[k]
        )
    model.flexible_balance = constraint(balances)
    model.flexible_final_energy = constraint(endings)
    return window.excess_price / base / window.hours * sum(model.flexible_shortfall_mwh.values())
