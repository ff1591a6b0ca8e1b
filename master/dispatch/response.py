"""The shares and the power ratios in the dispatch model."""

from typing import Any

from pyomo.core import ConcreteModel

from master.dispatch.components import TIE_BREAK, constraint, declare
from problem.controls.control import Control
from problem.controls.response import LOAD_SHARES, POWER_RATIO, RELIEF_SHARES, SHARES
from problem.keys import as_list
from problem.step import Step
from problem.window import Window


def add_response(model: ConcreteModel, window: Window[Step]) -> Any:
    """Returns a slight cost, so that where nothing else decides, they stay as they were given."""
    has_phases = LOAD_SHARES.decided(window.steps[0])
    controls = (SHARES, POWER_RATIO, *((RELIEF_SHARES, LOAD_SHARES) if has_phases else ()))
    distances = []
    for control in controls:
        declare(model, window, control)
        for t, step in enumerate(window.steps):
            if control.decided(step):
                given = zip(as_list(control.elements(step)), control.initial(step).tolist(), strict=True)
                distances += [
                    model.component(control.variable)[t, element] - value for element, value in given
                ]
    model.shares = _sums(model, window, SHARES, of_loads=1.0)
    if has_phases:
        payback = window.steps[0].network.flexible.payback
        model.relief_shares = _sums(model, window, RELIEF_SHARES, of_loads=-payback)
    return sum(100 * TIE_BREAK * distance**2 for distance in distances)


def _sums(model: ConcreteModel, window: Window[Step], of_units: Control, of_loads: float) -> Any:
    """In each island, the units' shares and `of_loads` times the loads' add up to one."""
    by_island: dict[tuple[int, int], list[Any]] = {}
    for t, step in enumerate(window.steps):
        if of_units.decided(step):
            network = step.network
            shares = [model.component(of_units.variable)[t, row] for row in network.units.row.tolist()]
            shares += [of_loads * model.flexible_participation[t, name] for name in network.flexible.name]
            for share, island in zip(shares, network.island[network.balancer_bus].tolist(), strict=True):
                by_island.setdefault((t, island), []).append(share)
    return constraint({key: sum(shares) == 1 for key, shares in by_island.items()})
