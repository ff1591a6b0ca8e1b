"""Turns the Pyomo dispatch model into sparse matrices, in per unit."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective, Var
from pyomo.repn.standard_repn import generate_standard_repn

from acgrid.arrays import Floats, Ints
from acgrid.errors import InputError
from acgrid.kernels.functionals import NO_TERMS, Terms
from master.dispatch.model import build_dispatch_model
from master.nlp.program import Constraints, Variables
from problem.keys import named
from problem.window import Window


@dataclass(frozen=True)
class Quadratic:
    constant: float
    gradient: Floats
    hessian: Terms

    @classmethod
    def zero(cls, size: int) -> "Quadratic":
        return cls(0.0, np.zeros(size), NO_TERMS)

    def less(self, other: "Quadratic") -> "Quadratic":
        negated = replace(other.hessian, weight=-other.hessian.weight)
        return Quadratic(
            self.constant - other.constant, self.gradient - other.gradient, self.hessian + negated
        )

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
    added: Quadratic  # the cost that an extension added to the objective

    def columns(self, component: str, step: int, elements: Any) -> Ints:
        return np.array([self.column[component][step, element] for element in elements], np.int64)


def compile_window(window: Window) -> Compiled:
    model = build_dispatch_model(window)
    own = {component.name for component in model.component_objects((Var, Constraint))}
    own_cost = model.cost.expr
    if window.extend is not None:
        own_cost = own_cost + 0 * sum(model.p_mw.values())  # a copy: Pyomo's += may extend a sum in place
        window.extend(model)

    listed = _list_variables(model)
    place = {id(entry.variable): k for k, entry in enumerate(listed)}
    column: dict[str, dict[Any, int]] = {}
    for k, entry in enumerate(listed):
        column.setdefault(entry.component, {})[entry.key] = k
    in_mw = own - {control.variable for control in window.steps[0].controls if not control.in_mw}
    unit = np.array([window.base_mva if entry.component in in_mw else 1.0 for entry in listed])

    objectives = model.component_data_objects(Objective, active=True)
    total = _quadratic(sum(int(objective.sense) * objective.expr for objective in objectives), place, unit)
    added = total.less(_quadratic(own_cost, place, unit)) if window.extend else Quadratic.zero(len(unit))
    constraints, linear, names = _constraints(model, place, unit, own)
    identity = _identify([(entry.component, entry.key) for entry in listed], own)
    variables = Variables(*_bounds_and_start(listed, unit), total.gradient, *identity)
    return Compiled(variables, constraints, linear, total.hessian, names, column, added)


class _Listed(NamedTuple):
    component: str
    key: Any
    variable: Any


def _list_variables(model: Any) -> list[_Listed]:
    listed = [
        _Listed(component.name, index, variable)
        for component in model.component_objects(Var)
        for index, variable in component.items()
    ]
    for _, _, variable in listed:
        if not variable.is_continuous():
            raise InputError("extend", f"variable {variable.name}", "only continuous variables are supported")
    return listed


def _bounds_and_start(listed: list[_Listed], unit: Floats) -> tuple[Floats, Floats, Floats]:
    """A variable starts in the middle of its bounds, or else as near 0 as it may."""
    stated = [(v.value, v.value) if v.fixed else v.bounds for _, _, v in listed]
    low, high = np.array(stated, float).reshape(-1, 2).T  # None becomes NaN
    lower = np.where(np.isnan(low), -np.inf, low) / unit
    upper = np.where(np.isnan(high), np.inf, high) / unit
    boxed = np.isfinite(lower) & np.isfinite(upper)
    middle = 0.5 * (np.where(boxed, lower, 0) + np.where(boxed, upper, 0))
    return lower, upper, np.clip(middle, lower, upper)


def _identify(names: list[tuple[str, Any]], own: set[str]) -> tuple[Ints, Ints]:
    """Keys and steps. The model's own components have the step as their first index."""
    key = named(f"{name}{index[1:] if name in own else index}" for name, index in names)
    return key, np.array([index[0] if name in own else 0 for name, index in names], np.int64)


def as_terms(entries: list[tuple[int, int, float]]) -> Terms:
    row, index, weight = np.array(entries, float).reshape(-1, 3).T
    return Terms(row.astype(np.int64), index.astype(np.int64), weight)


def _quadratic(expression: Any, place: dict[int, int], unit: Floats) -> Quadratic:
    form = generate_standard_repn(expression, quadratic=True)
    if form.nonlinear_expr is not None:
        raise InputError("extend", "objective", "only linear and quadratic costs are supported")
    gradient = np.zeros(len(unit))
    gradient[[place[id(v)] for v in form.linear_vars]] = form.linear_coefs
    pairs = zip(form.quadratic_vars, form.quadratic_coefs, strict=True)
    half = as_terms([(place[id(a)], place[id(b)], weight) for (a, b), weight in pairs])
    weight = half.weight * unit[half.row] * unit[half.index]
    hessian = Terms(half.row, half.index, weight) + Terms(half.index, half.row, weight)
    return Quadratic(float(form.constant), gradient * unit, hessian)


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
