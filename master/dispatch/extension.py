"""A user's additions to the dispatch model. Whatever the master cannot take is refused by name."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyomo import core

from acgrid.errors import InputError
from master.dispatch.cost_by_step import cost_by_step
from problem.window import Extension

_MODELLED = (core.Var, core.Constraint, core.Objective, core.Block)
_HELPERS = (
    core.Param,
    core.Set,
    core.RangeSet,
    core.SetOf,
    core.Expression,
    core.BuildAction,
    core.BuildCheck,
)
_WITHOUT_EFFECT = (core.Suffix,)


class Listed(NamedTuple):
    component: str
    key: Any
    variable: Any


def list_variables(model: Any, known: Sequence[Listed] = ()) -> list[Listed]:
    """The known ones, and then the others. Each comes once, also if a `Reference` gives it a second name."""
    listed = {id(entry.variable): entry for entry in known}
    for component in model.component_objects(core.Var):
        for key, variable in component.items():
            if not variable.is_continuous():
                raise InputError(
                    "extend", f"variable {variable.name}", "only continuous variables are supported"
                )
            listed.setdefault(id(variable), Listed(component.name, key, variable))
    return list(listed.values())


def total_cost(model: Any) -> Any:
    return sum(
        int(objective.sense) * objective.expr
        for objective in model.component_data_objects(core.Objective, active=True)
    )


def apply_extension(model: Any, extend: Extension) -> list[Any]:
    """Returns the cost that it added, by step."""
    built_in = list(model.component_objects(core.Var))
    step_of = {id(variable): key[0] for _, key, variable in list_variables(model)}
    before = cost_by_step(model, step_of)
    with _no_replacing():
        extend(model)
    for component in built_in:
        if component.parent_block() is not model:
            raise InputError(
                "extend", f"variable {component.local_name}", "the network needs this; do not delete it"
            )
    _check_types(model)
    return [after - original for after, original in zip(cost_by_step(model, step_of), before, strict=True)]


def _check_types(model: Any) -> None:
    for component in model.component_objects(active=True):
        if component.ctype not in (*_MODELLED, *_HELPERS, *_WITHOUT_EFFECT):
            cause = "this is not supported; use continuous variables, linear constraints and objectives"
            raise InputError("extend", f"{component.ctype.__name__} {component.name}", cause)


@contextmanager
def _no_replacing() -> Iterator[None]:
    """Pyomo lets a component take another's name, and only logs that the first is gone."""

    def refuse(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message.startswith("Implicitly replacing the Component attribute"):
            raise _clash(message.split()[5])
        return record.levelno >= level

    logger = logging.getLogger("pyomo.core")
    stated_level, level, disabled = logger.level, logger.getEffectiveLevel(), logger.disabled
    logger.addFilter(refuse)
    logger.setLevel(min(level, logging.WARNING))
    logger.disabled = False
    try:
        yield
    except RuntimeError as error:
        if not str(error).startswith(("Cannot add component", "Attempting to add component")):
            raise
        raise _clash(str(error).split("'")[1]) from None
    finally:
        logger.removeFilter(refuse)
        logger.setLevel(stated_level)
        logger.disabled = disabled


def _clash(name: str) -> InputError:
    return InputError("extend", f"component {name}", "the model has one of this name already; choose another")
