"""Pyomo components from dictionaries, and those that follow from a control."""

import math
from typing import Any

from pyomo.core import ConcreteModel, Constraint, Var

from problem.controls.control import Control
from problem.keys import as_list
from problem.step import Step
from problem.window import Window

# $/MWh. It breaks ties when energy is free, so that storage does not cycle and sources are not curtailed for
# nothing. It is not part of the reported cost.
TIE_BREAK = 0.01


def variable(bounds: dict[Any, tuple[float, float]]) -> Var:
    finite = {
        key: tuple(float(b) if math.isfinite(b) else None for b in pair) for key, pair in bounds.items()
    }
    return Var(list(bounds), bounds=lambda _, *index: finite[index])


def constraint(expressions: dict[Any, Any]) -> Constraint:
    return Constraint(list(expressions), rule=lambda _, *index: expressions[index])


def declare(model: ConcreteModel, window: Window[Step], control: Control) -> None:
    """The control's variable, by step and element. It is empty where the control is not decided."""
    bounds = {}
    for t, step in enumerate(window.steps):
        if control.decided(step):
            unit = step.base_mva if control.in_mw else 1.0
            for element, low, high in zip(
                as_list(control.elements(step)), *control.bounds(step), strict=True
            ):
                bounds[t, element] = unit * low, unit * high
    model.add_component(control.variable, variable(bounds))
