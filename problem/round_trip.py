"""From a dispatch to result tables and back.

Values go by element, so a dispatch can be read back into another step: the same hour as it really was, the
next hour, or a changed case.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from problem.actions.table import actions_to_table, amounts_from_table, has_actions_of, with_actions_of
from problem.controls.control import Columns, Control
from problem.controls.levers import LEVERS
from problem.dispatch import Dispatch
from problem.shares import with_whole_shares
from problem.step import AnyStep, Step

Tables = Mapping[str, Columns]


def to_tables(step: Step, dispatch: Dispatch) -> Tables:
    tables: dict[str, dict[str, Any]] = {"actions": dict(actions_to_table(step, dispatch))}
    for control in step.controls:
        tables.setdefault(control.table, {}).update(control.to_table(step, control.values(dispatch)))
    if fleet := step.fleet:
        tables["commitment"] = {"row": fleet.committable.row, "on": fleet.on, "limited": fleet.limited}
    return tables


def from_tables(step: Step, tables: Tables) -> Dispatch:
    dispatch = restore(step, lambda control: control.from_table(step, tables[control.table]))
    return replace(dispatch, actions=amounts_from_table(step, tables["actions"], dispatch.lever))


def with_choices(step: AnyStep, tables: Tables) -> AnyStep:
    """With the units, the actions and the levers' settings that the tables have. `from_tables` needs that."""
    step = with_actions_of(_with_commitment(step, tables), tables["actions"])
    if not LEVERS.decided(step):
        return step
    setting = LEVERS.from_table(step, tables[LEVERS.table])
    setting = np.where(np.isnan(setting), LEVERS.given(step), setting)
    return step.within(setting, setting)


def _with_commitment(step: AnyStep, tables: Tables) -> AnyStep:
    """A series of what really happened comes first."""
    if step.fleet is None or len((table := tables.get("commitment", {"row": ()}))["row"]) == 0:
        return step
    rows = np.asarray(table["row"])
    on, limited = (
        np.isin(step.fleet.committable.row, rows[np.asarray(table[name], bool)]) for name in ("on", "limited")
    )
    return step.committing(on | step.fleet.is_given, limited)


def lists_same_elements(step: Step, tables: Tables) -> bool:
    """Whether the tables can have been written for this step."""
    fits = all(control.fits(step, tables[control.table]) for control in step.controls)
    return fits and has_actions_of(step, tables["actions"])


def restore(step: Step, recall: Callable[[Control], Floats]) -> Dispatch:
    """`recall` gives a control's values by element, with NaN for one that it does not know."""
    values = {control.field: control.given(step) for control in step.controls}
    for control in step.vector.controls:
        known = recall(control)
        values[control.field] = np.where(np.isnan(known), control.initial(step), known)
    return with_whole_shares(step.network, replace(Dispatch.of(values), actions=step.amounts.settled()))


def within_bounds(step: Step, dispatch: Dispatch) -> Dispatch:
    """For a dispatch that was made for another step. It will not balance."""
    clipped: dict[str, Any] = {
        control.field: control.values(dispatch).clip(*control.bounds(step))
        for control in step.vector.controls
        if control.clips
    }
    dispatch = replace(dispatch, **clipped)
    return replace(dispatch, p=step.network.with_sources_output(dispatch.p, dispatch.utilisation))
