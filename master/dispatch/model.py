"""The Pyomo dispatch model: costs, ramps, curtailment and storage, in MW and $/h.

It is linear with a quadratic objective, and knows no network; `master.ac.intact` adds costs of a higher
degree. The objective is the sum of the steps' $/h.
"""

from typing import Any

from pyomo.core import ConcreteModel, Objective, Set

from master.dispatch.components import TIE_BREAK, constraint, declare
from master.dispatch.storage import add_storage
from master.dispatch.units import add_costs, add_ramps, add_units
from problem.controls.response import POWER_RATIO, SHARES
from problem.controls.utilisation import UTILISATION
from problem.keys import as_list
from problem.window import Window


def build_dispatch_model(window: Window) -> ConcreteModel:
    model = ConcreteModel("dispatch")
    model.steps = Set(initialize=range(len(window.steps)))
    add_units(model, window)
    add_ramps(model, window)
    cost = add_costs(model, window)
    cost += _add_sources(model, window)
    cost += add_storage(model, window)
    cost += _add_response(model, window)
    for control in window.steps[0].controls:  # those that need nothing but their bounds
        if control.variable and model.component(control.variable) is None:
            declare(model, window, control)
    model.cost = Objective(expr=cost)
    return model


def _add_sources(model: ConcreteModel, window: Window) -> Any:
    declare(model, window, UTILISATION)
    terms = []
    for t, step in enumerate(window.steps):
        sources = step.network.sources
        for name, forecast in zip(sources.name, sources.forecast.tolist(), strict=True):
            worth = TIE_BREAK * max(1.0, window.base_mva * forecast)
            terms.append(-worth * model.utilisation[t, name])
    return sum(terms)


def _add_response(model: ConcreteModel, window: Window) -> Any:
    """Where nothing else decides, shares and power ratios stay as they were given."""
    declare(model, window, SHARES)
    declare(model, window, POWER_RATIO)
    by_island: dict[tuple[int, int], list[Any]] = {}
    distances = []
    for t, step in enumerate(window.steps):
        if SHARES.decided(step):
            grid, units = step.network.grid, step.network.units
            for row, island in zip(units.row.tolist(), grid.island[units.bus].tolist(), strict=True):
                by_island.setdefault((t, island), []).append(model.participation[t, row])
        for control in (SHARES, POWER_RATIO):
            if control.decided(step):
                given = zip(as_list(control.elements(step)), control.initial(step).tolist(), strict=True)
                distances += [
                    model.component(control.variable)[t, element] - value for element, value in given
                ]
    model.shares = constraint({key: sum(shares) == 1 for key, shares in by_island.items()})
    return sum(100 * TIE_BREAK * distance**2 for distance in distances)
