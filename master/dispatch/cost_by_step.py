"""Which step each part of a model's objective belongs to.

An objective that is indexed by `steps` says so itself. Any other is taken apart into its terms, and a term
belongs to the latest step among its variables. One with no step is shared evenly.
"""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

from pyomo import core
from pyomo.core import expr


def cost_by_step(model: Any, built_in_steps: dict[int, int]) -> list[Any]:
    """`built_in_steps` has the step of each of the model's own variables, by `id`."""
    step_of, count = _with_added_variables(model, built_in_steps), len(model.steps)
    terms: list[list[Any]] = [[] for _ in range(count)]
    for objective in model.component_data_objects(core.Objective, active=True):
        stated = _stated_step(model, objective)
        for factor, term in _terms(int(objective.sense), objective.expr):
            steps = _steps_in(term, step_of) if stated is None else [stated]
            for t in [max(steps)] if steps else range(count):
                terms[t].append(factor / (1 if steps else count) * term)
    return [core.quicksum(of_step) for of_step in terms]


def _stated_step(model: Any, data: Any) -> int | None:
    """Of a variable or objective whose component, or whose block, has `steps` among its index sets."""
    while data is not model:
        index = data.index() if isinstance(data.index(), tuple) else (data.index(),)
        position = 0
        for subset in data.parent_component().index_set().subsets():
            if subset is model.steps:
                return index[position]
            position += subset.dimen if isinstance(subset.dimen, int) else len(index)
        data = data.parent_block()
    return None


def _with_added_variables(model: Any, built_in_steps: dict[int, int]) -> dict[int, int]:
    """An added variable has the step that its index states, or else the latest that its constraints have."""
    step_of, unknown = dict(built_in_steps), set()
    for variable in model.component_data_objects(core.Var):
        if id(variable) not in step_of:
            if (stated := _stated_step(model, variable)) is None:
                unknown.add(id(variable))
            else:
                step_of[id(variable)] = stated
    neighbours = defaultdict[int, set[int]](set)
    for constraint in model.component_data_objects(core.Constraint, active=True) if unknown else ():
        together = {id(variable) for variable in expr.identify_variables(constraint.body)}
        for variable in together & unknown:
            neighbours[variable] |= together
    while inferred := {
        variable: max(step_of[other] for other in neighbours[variable] if other in step_of)
        for variable in unknown
        if not neighbours[variable].isdisjoint(step_of)
    }:
        step_of |= inferred
        unknown -= inferred.keys()
    return step_of


def _steps_in(term: Any, step_of: dict[int, int]) -> list[int]:
    return [step_of[id(variable)] for variable in expr.identify_variables(term) if id(variable) in step_of]


def _terms(factor: Any, expression: Any) -> Iterator[tuple[Any, Any]]:
    """Factors and terms whose products add up to factor · expression."""
    pending = deque([(factor, expression)])
    while pending:
        factor, node = pending.popleft()
        if not core.is_potentially_variable(node) or not node.is_expression_type():
            yield factor, node
        elif node.is_named_expression_type():
            pending.append((factor, node.expr))
        elif isinstance(node, expr.SumExpression):
            pending.extend((factor, part) for part in node.args)
        elif isinstance(node, expr.NegationExpression):
            pending.append((-factor, node.args[0]))
        elif isinstance(node, expr.ProductExpression) and not core.is_potentially_variable(node.args[0]):
            pending.append((factor * node.args[0], node.args[1]))
        elif isinstance(node, expr.ProductExpression) and not core.is_potentially_variable(node.args[1]):
            pending.append((factor * node.args[1], node.args[0]))
        elif isinstance(node, expr.DivisionExpression) and not core.is_potentially_variable(node.args[1]):
            pending.append((factor / node.args[1], node.args[0]))
        else:
            yield factor, node
