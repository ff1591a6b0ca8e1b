"""The levers in the dispatch model: the price of their moves, and the DC lines that they stand for."""

import math
from typing import Any

from pyomo.core import ConcreteModel

from acgrid.network.levers import DC_LINE
from master.dispatch.components import constraint, declare, variable
from problem import lever_prices
from problem.controls.levers import LEVERS
from problem.step import Step
from problem.window import Window


def add_levers(model: ConcreteModel, window: Window[Step]) -> Any:
    """`control` is in radians and per unit. Its moves are that times baseMVA, as all else here is in MW."""
    levers, base = window.steps[0].network.levers, window.base_mva
    if not len(levers):
        return 0
    declare(model, window, LEVERS)
    position = {(t, lever.name): k for t in model.steps for k, lever in enumerate(levers.listed)}
    model.control_up, model.control_down = (
        variable(dict.fromkeys(position, (0.0, math.inf))) for _ in range(2)
    )
    start, price = lever_prices.at_start(window), lever_prices.prices(window.steps[0], True) / base
    moves, sent, costs = {}, {}, []
    for (t, name), k in position.items():
        value, up, down = model.control[t, name], model.control_up[t, name], model.control_down[t, name]
        before = model.control[t - 1, name] if t else float(start[k])
        moves[t, name] = base * (value - before) == up - down
        costs.append(float(price[k]) * (up + down))
        if levers.kind[k] == DC_LINE:
            for link in window.steps[t].network.units.links:
                if link.number == levers.listed[k].element:
                    sent[t, name] = base * value == -model.p_mw[t, link.sending]
    model.control_move, model.dc_control = constraint(moves), constraint(sent)
    return sum(costs)
