"""Storage in the dispatch model."""

import math
from typing import Any

from pyomo.core import ConcreteModel

from master.dispatch.components import TIE_BREAK, constraint, declare, variable
from problem.controls.storage import STORAGE_POWER
from problem.step import Step
from problem.window import Window


def add_storage(model: ConcreteModel, window: Window[Step]) -> Any:
    """Charging and discharging at once is not convex to forbid; the master does so where it occurs."""
    storage, base, last = window.steps[-1].network.storage, window.base_mva, len(window.steps) - 1
    position = {(t, name): k for t in model.steps for k, name in enumerate(storage.name)}
    power = {
        (t, name): (0.0, base * window.steps[t].network.storage.power[k]) for (t, name), k in position.items()
    }
    model.charge_mw, model.discharge_mw = variable(power), variable(power)
    declare(model, window, STORAGE_POWER)
    model.energy_mwh = variable({key: (0.0, base * storage.capacity[k]) for key, k in position.items()})
    model.shortfall_mwh = variable({(last, name): (0.0, math.inf) for name in storage.name})

    start = base * (storage.initial if window.energy is None else window.energy)
    final = base * window.least_final_energy
    outputs, balances, endings = {}, {}, {}
    for (t, name), k in position.items():
        charge, discharge, energy = (
            model.charge_mw[t, name],
            model.discharge_mw[t, name],
            model.energy_mwh[t, name],
        )
        gain = float(storage.charge_efficiency[k]) * charge
        loss = discharge / float(storage.discharge_efficiency[k])
        before = model.energy_mwh[t - 1, name] if t else float(start[k])
        outputs[t, name] = model.storage_mw[t, name] == discharge - charge
        balances[t, name] = energy == before + window.hours * (gain - loss)
        if t == last:
            endings[t, name] = energy + model.shortfall_mwh[t, name] >= float(final[k])
    model.net_output = constraint(outputs)
    model.energy_balance = constraint(balances)
    model.final_energy = constraint(endings)

    throughput = sum(model.charge_mw.values()) + sum(model.discharge_mw.values())
    shortfall_price = window.excess_price / base / window.hours
    return TIE_BREAK * throughput + shortfall_price * sum(model.shortfall_mwh.values())
