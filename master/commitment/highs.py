"""Hands a linear Pyomo model to HiGHS."""

from math import inf
from typing import Any

import highspy
import numpy as np
from pyomo.core import ConcreteModel, Constraint, Var
from pyomo.repn.standard_repn import generate_standard_repn

MOST_NODES = 50  # the root and its heuristics find nearly all; a count, unlike a time, repeats itself
# Restarts and strong branching take most of the time on a day of 73 units, and hardly move its bound.
OPTIONS = {"output_flag": False, "threads": 1, "mip_allow_restart": False, "mip_pscost_minreliable": 0}


def solve_milp(model: ConcreteModel, gap: float, seconds: float) -> float | None:
    """Sets the variables' values, and returns the bound; None if there is no solution.

    Binary variables that have a value are the start.
    """
    variables, highs = list(model.component_data_objects(Var)), highspy.Highs()
    for option, setting in (OPTIONS | {"mip_rel_gap": gap}).items():
        highs.setOptionValue(option, setting)
    is_binary = np.array([variable.is_binary() for variable in variables])
    highs.passModel(_as_matrices(model, variables, is_binary))
    started = [k for k in np.flatnonzero(is_binary) if variables[k].value is not None]
    if started:
        highs.setSolution(
            len(started), np.array(started, np.int32), np.array([variables[k].value for k in started], float)
        )

    first_found = {"time_limit": inf, "mip_max_nodes": highspy.kHighsIInf, "mip_max_improving_sols": 1}
    for limits in ({"time_limit": max(seconds, 1e-3), "mip_max_nodes": MOST_NODES}, first_found):
        for option, setting in limits.items():
            highs.setOptionValue(option, setting)
        highs.run()
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            for variable, found in zip(variables, highs.getSolution().col_value, strict=True):
                variable.set_value(found, skip_validation=True)
            info = highs.getInfo()
            return info.mip_dual_bound if is_binary.any() else info.objective_function_value
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            break
    return None


def _as_matrices(model: ConcreteModel, variables: list[Any], is_binary: np.ndarray) -> highspy.HighsLp:
    column, problem = {id(variable): k for k, variable in enumerate(variables)}, highspy.HighsLp()
    starts, columns, weights, bounds = [0], list[int](), list[float](), []
    for constraint in model.component_data_objects(Constraint):
        form = generate_standard_repn(constraint.body, quadratic=False)
        columns += [column[id(variable)] for variable in form.linear_vars]
        weights += form.linear_coefs
        starts.append(len(columns))
        bounds.append(_range(constraint.lb, constraint.ub) - form.constant)
    form, cost = generate_standard_repn(model.cost.expr, quadratic=False), np.zeros(len(variables))
    cost[[column[id(variable)] for variable in form.linear_vars]] = form.linear_coefs

    problem.num_col_, problem.num_row_ = len(variables), len(bounds)
    problem.col_cost_, problem.offset_ = cost, form.constant
    problem.col_lower_, problem.col_upper_ = np.array([_range(*own.bounds) for own in variables]).T.copy()
    problem.row_lower_, problem.row_upper_ = np.array(bounds).T.copy()
    matrix = problem.a_matrix_
    matrix.format_, matrix.start_, matrix.index_, matrix.value_ = (
        highspy.MatrixFormat.kRowwise,
        starts,
        columns,
        weights,
    )
    sorts = highspy.HighsVarType
    problem.integrality_ = [sorts.kInteger if own else sorts.kContinuous for own in is_binary]
    return problem


def _range(low: float | None, high: float | None) -> np.ndarray:
    return np.array([-inf if low is None else low, inf if high is None else high], float)
