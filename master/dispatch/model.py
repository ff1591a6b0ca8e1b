"""The Pyomo dispatch model: costs, ramps, curtailment, storage and flexible loads, in MW and $/h.

It is linear with a quadratic objective, and knows no network; `master.ac.intact` adds costs of a higher
degree. The objective is the sum of the steps' $/h.
"""

from pyomo.core import ConcreteModel, Objective, Set

from master.dispatch.components import declare
from master.dispatch.flexible import add_flexible_loads
from master.dispatch.levers import add_levers
from master.dispatch.response import add_response
from master.dispatch.sources import add_sources
from master.dispatch.storage import add_storage
from master.dispatch.units import add_costs, add_ramps, add_units
from problem.step import Step
from problem.window import Window


def build_dispatch_model(window: Window[Step]) -> ConcreteModel:
    model = ConcreteModel("dispatch")
    model.steps = Set(initialize=range(len(window.steps)))
    add_units(model, window)
    add_ramps(model, window)
    cost = add_costs(model, window)
    cost += add_sources(model, window)
    cost += add_storage(model, window)
    cost += add_flexible_loads(model, window)
    cost += add_levers(model, window)
    cost += add_response(model, window)
    for control in window.steps[0].vector.controls:  # those that need nothing but their bounds
        if control.variable and model.component(control.variable) is None:
            declare(model, window, control)
    model.cost = Objective(expr=cost)
    return model
