"""Turns the Pyomo dispatch model into sparse matrices, in per unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var
from pyomo.repn.standard_repn import generate_standard_repn

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.kernels.functionals import Terms
from master.dispatch.extension import Listed, apply_extension, list_variables, total_cost
from master.dispatch.model import build_dispatch_model
from master.nlp.program import Constraints, Variables
from problem.keys import named
from problem.step import Step
from problem.window import Window


@dataclass(frozen=True)
class Quadratic:
    constant: float
    gradient: Floats
    hessian: Terms

    def at(self, z: Floats) -> float:
        quadratic = self.hessian.weight @ (z[self.hessian.row] * z[self.hessian.index])
        return float(self.constant + self.gradient @ z[: len(self.gradient)] + 0.5 * quadratic)


@dataclass(frozen=True)
class Compiled:
    variables: Variables
    constraints: Constraints
    linear: Terms
    hessian: Terms
    constraint_names: list[tuple[str, Any]]  # component and index
    column: dict[str, dict[Any, int]]  # by component and index
    added: list[Quadratic]  # by step, the cost that an extension added to the objective
    added_variables: dict[int, str]  # their names

    def columns(self, component: str, step: int, elements: Any) -> Ints:
        return np.array([self.column[component][step, element] for element in elements], np.int64)


def compile_window(window: Window[Step]) -> Compiled:
    model = build_dispatch_model(window)
    built_in = {component.name for component in model.component_objects((Var, Constraint))}
    listed = list_variables(model)  # before an extension can give them other names
    added_costs = apply_extension(model, window.extend) if window.extend else [0] * len(window.steps)
    built_in_count = len(listed)
    listed = list_variables(model, known=listed)

    place = {id(entry.variable): k for k, entry in enumerate(listed)}
    column: dict[str, dict[Any, int]] = {}
    for k, entry in enumerate(listed[:built_in_count]):
        column.setdefault(entry.component, {})[entry.key] = k
    in_mw = built_in - {control.variable for control in window.steps[0].controls if not control.in_mw}
    unit = np.array([window.base_mva if entry.component in in_mw else 1.0 for entry in listed])

    total = _quadratic(total_cost(model), place, unit)
    added = [_quadratic(cost, place, unit) for cost in added_costs]
    constraints, linear, names = _constraints(model, place, unit, built_in)
    identity = _identify([(entry.component, entry.key) for entry in listed], built_in)
    variables = Variables(*_bounds_and_start(listed, unit), total.gradient, *identity)
    added_variables = {k: listed[k].variable.name for k in range(built_in_count, len(listed))}
    return Compiled(variables, constraints, linear, total.hessian, names, column, added, added_variables)


def _bounds_and_start(listed: list[Listed], unit: Floats) -> tuple[Floats, Floats, Floats]:
    """A variable starts in the middle of its bounds, or else as near 0 as it may."""
    stated = [(v.value, v.value) if v.fixed else v.bounds for _, _, v in listed]
    low, high = np.array(stated, float).reshape(-1, 2).T  # None becomes NaN
    lower = np.where(np.isnan(low), -np.inf, low) / unit
    upper = np.where(np.isnan(high), np.inf, high) / unit
    boxed = np.isfinite(lower) & np.isfinite(upper)
    middle = 0.5 * (np.where(boxed, lower, 0) + np.where(boxed, upper, 0))
    return lower, upper, np.clip(middle, lower, upper)


def _identify(names: list[tuple[str, Any]], built_in: set[str]) -> tuple[Ints, Ints]:
    """Keys and steps. The model's own components have the step as their first index."""
    key = named(f"{name}{index[1:] if name in built_in else index}" for name, index in names)
    return key, np.array([index[0] if name in built_in else 0 for name, index in names], np.int64)


def as_terms(entries: list[tuple[Any, ...]]) -> Terms:
    row, index, weight = np.array(entries, float).reshape(-1, 3).T
    return Terms(row.astype(np.int64), index.astype(np.int64), weight)


def _places(variables: Any, place: dict[int, int]) -> list[int]:
    for variable in variables:
        if id(variable) not in place:
            raise InputError("extend", f"variable {variable.name}", "this is not a variable of the model")
    return [place[id(variable)] for variable in variables]


def _quadratic(expression: Any, place: dict[int, int], unit: Floats) -> Quadratic:
    form = generate_standard_repn(expression, quadratic=True)
    if form.nonlinear_expr is not None:
        raise InputError("extend", "objective", "only linear and quadratic costs are supported")
    gradient = np.zeros(len(unit))
    gradient[_places(form.linear_vars, place)] = form.linear_coefs
    pairs = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
    half = as_terms([(*_places(pair, place), weight) for pair, weight in pairs])
    weight = half.weight * unit[half.row] * unit[half.index]
    hessian = Terms(half.row, half.index, weight) + Terms(half.index, half.row, weight)
    return Quadratic(float(form.constant), gradient * unit, hessian)


def _constraints(
    model: Any, place: dict[int, int], unit: Floats, built_in: set[str]
) -> tuple[Constraints, Terms, list[tuple[str, Any]]]:
    entries, bounds, names = [], [], list[tuple[str, Any]]()
    for constraint in model.component_data_objects(Constraint, active=True):
        form = generate_standard_repn(constraint.body, quadratic=False)
        if form.nonlinear_expr is not None:
            raise InputError(
                "extend", f"constraint {constraint.name}", "only linear constraints are supported"
            )
        columns = _places(form.linear_vars, place)
        entries += [
            (len(names), column, weight) for column, weight in zip(columns, form.linear_coefs, strict=True)
        ]
        low, high = constraint.lb, constraint.ub
        bounds.append((-np.inf if low is None else low, np.inf if high is None else high, form.constant))
        names.append((constraint.parent_component().name, constraint.index()))
    terms, (lower, upper, constant) = as_terms(entries), np.array(bounds, float).reshape(-1, 3).T
    weight, size = terms.weight * unit[terms.index], np.zeros(len(names))
    np.maximum.at(size, terms.row, np.abs(weight))
    size[size == 0] = 1.0
    constraints = Constraints(
        (lower - constant) / size, (upper - constant) / size, *_identify(names, built_in)
    )
    return constraints, Terms(terms.row, terms.index, weight / size[terms.row]), names
