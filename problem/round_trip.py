"""From a dispatch to result tables and back.

Values go by element, so a dispatch can be read back into another step: the same hour as it really was, the
next hour, or a changed case.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from problem.controls.actions import actions_from_table, actions_to_table
from problem.controls.control import Columns, Control
from problem.dispatch import Dispatch
from problem.shares import with_whole_shares
from problem.step import Step

Tables = Mapping[str, Columns]


def to_tables(step: Step, dispatch: Dispatch) -> Tables:
    tables: dict[str, dict[str, Any]] = {"actions": dict(actions_to_table(step, dispatch.actions))}
    for control in step.controls:
        tables.setdefault(control.table, {}).update(control.to_table(step, control.values(dispatch)))
    return tables


def from_tables(step: Step, tables: Tables) -> Dispatch:
    dispatch = restore(step, lambda control: control.from_table(step, tables[control.table]))
    return replace(dispatch, actions=actions_from_table(step, tables["actions"]))


def lists_same_elements(step: Step, tables: Tables) -> bool:
    """Whether the tables can have been written for this step."""
    return all(control.fits(step, tables[control.table]) for control in step.controls)


def restore(step: Step, recall: Callable[[Control], Floats]) -> Dispatch:
    """`recall` gives a control's values by element, with NaN for one that it does not know."""
    values = {control.field: control.given(step) for control in step.controls}
    for control in step.vector.controls:
        known = recall(control)
        values[control.field] = np.where(np.isnan(known), control.initial(step), known)
    return with_whole_shares(step.network, Dispatch.of(values))


def within_bounds(step: Step, dispatch: Dispatch) -> Dispatch:
    """For a dispatch that was made for another step. It will not balance."""
    clipped: dict[str, Any] = {
        control.field: control.values(dispatch).clip(*control.bounds(step))
        for control in step.vector.controls
        if control.clips
    }
    return replace(dispatch, **clipped)
