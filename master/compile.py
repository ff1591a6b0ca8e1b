"""Turns the Pyomo dispatch model into sparse matrices, in per unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.repn.standard_repn import generate_standard_repn

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.kernels.functionals import Terms
from master.dispatch_model import build_dispatch_model
from master.keys import named
from master.nlp import Constraints, Variables
from master.window import Window

_RATIOS = ("utilisation", "participation", "power_ratio")  # the model's other variables are in MW


@dataclass(frozen=True)
class Compiled:
    variables: Variables
    constraints: Constraints
    linear: Terms
    hessian: Terms
    constraint_names: list[tuple[str, Any]]  # component and index
    column: dict[str, dict[Any, int]]  # by component and index
    added: "Added"

    def columns(self, component: str, step: int, elements: Any) -> Ints:
        return np.array([self.column[component][step, element] for element in elements], np.int64)


@dataclass(frozen=True)
class Added:
    """The cost that an extension added to the objective."""

    constant: float
    gradient: Floats
    hessian: Terms

    def at(self, z: Floats) -> float:
        quadratic = self.hessian.weight @ (z[self.hessian.row] * z[self.hessian.index])
        return float(self.constant + self.gradient @ z[: len(self.gradient)] + 0.5 * quadratic)


def compile_window(window: Window) -> Compiled:
    model = build_dispatch_model(window)
    own = {component.name for component in model.component_objects((Var, Constraint))}
    own_cost = model.cost.expr
    if window.extend is not None:
        own_cost = own_cost + 0 * sum(model.p_mw.values())  # a copy: Pyomo's += may extend a sum in place
        window.extend(model)

    data = [(c.name, index, v) for c in model.component_objects(Var) for index, v in c.items()]
    place = {id(v): k for k, (_, _, v) in enumerate(data)}
    column: dict[str, dict[Any, int]] = {}
    for k, (name, index, v) in enumerate(data):
        column.setdefault(name, {})[index] = k
        if not v.is_continuous():
            raise InputError("extend", f"variable {v.name}", "only continuous variables are supported")
    unit = np.array([window.base_mva if name in own and name not in _RATIOS else 1.0 for name, _, _ in data])
    bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for _, _, v in data], float).reshape(-1, 2)
    lower, upper = (
        np.where(np.isnan(b), far, b) / unit for b, far in zip(bounds.T, (-np.inf, np.inf), strict=True)
    )
    boxed = np.isfinite(lower) & np.isfinite(upper)
    start = np.clip(0.5 * (np.where(boxed, lower, 0) + np.where(boxed, upper, 0)), lower, upper)

    total = sum(
        int(objective.sense) * objective.expr
        for objective in model.component_data_objects(Objective, active=True)
    )
    constant, gradient, hessian = _quadratic(total, place, unit)
    added = Added(0.0, 0 * gradient, hessian.take(np.zeros(0, np.int64)))
    if window.extend is not None:
        own_constant, own_gradient, own_hessian = _quadratic(own_cost, place, unit)
        negated = Terms(own_hessian.row, own_hessian.index, -own_hessian.weight)
        added = Added(constant - own_constant, gradient - own_gradient, hessian + negated)
    constraints, linear, names = _constraints(model, place, unit, own)
    variables = Variables(lower, upper, start, gradient, *_identify([d[:2] for d in data], own))
    return Compiled(variables, constraints, linear, hessian, names, column, added)


def _identify(names: list[tuple[str, Any]], own: set[str]) -> tuple[Ints, Ints]:
    """Keys and steps. The model's own components have the step as their first index."""
    key = named(f"{name}{index[1:] if name in own else index}" for name, index in names)
    return key, np.array([index[0] if name in own else 0 for name, index in names], np.int64)


def as_terms(entries: list[tuple[int, int, float]]) -> Terms:
    row, index, weight = np.array(entries, float).reshape(-1, 3).T
    return Terms(row.astype(np.int64), index.astype(np.int64), weight)


def _quadratic(expression: Any, place: dict[int, int], unit: Floats) -> tuple[float, Floats, Terms]:
    form = generate_standard_repn(expression, quadratic=True)
    if form.nonlinear_expr is not None:
        raise InputError("extend", "objective", "only linear and quadratic costs are supported")
    gradient = np.zeros(len(unit))
    gradient[[place[id(v)] for v in form.linear_vars]] = form.linear_coefs
    pairs = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
    half = as_terms([(place[id(a)], place[id(b)], weight) for (a, b), weight in pairs])
    weight = half.weight * unit[half.row] * unit[half.index]
    hessian = Terms(half.row, half.index, weight) + Terms(half.index, half.row, weight)
    return float(form.constant), gradient * unit, hessian


def _constraints(
    model: Any, place: dict[int, int], unit: Floats, own: set[str]
) -> tuple[Constraints, Terms, list[tuple[str, Any]]]:
    entries, bounds, names = [], [], list[tuple[str, Any]]()
    for component in model.component_objects(Constraint, active=True):
        name = component.name
        for index, constraint in component.items():
            if not constraint.active:
                continue
            form = generate_standard_repn(constraint.body, quadratic=False)
            if form.nonlinear_expr is not None:
                raise InputError(
                    "extend", f"constraint {constraint.name}", "only linear constraints are supported"
                )
            entries += [
                (len(names), place[id(v)], c)
                for v, c in zip(form.linear_vars, form.linear_coefs, strict=True)
            ]
            low, high = constraint.lb, constraint.ub
            bounds.append((-np.inf if low is None else low, np.inf if high is None else high, form.constant))
            names.append((name, index))
    terms, (lower, upper, constant) = as_terms(entries), np.array(bounds, float).reshape(-1, 3).T
    weight, size = terms.weight * unit[terms.index], np.zeros(len(names))
    np.maximum.at(size, terms.row, np.abs(weight))
    size[size == 0] = 1.0
    constraints = Constraints((lower - constant) / size, (upper - constant) / size, *_identify(names, own))
    return constraints, Terms(terms.row, terms.index, weight / size[terms.row]), names
