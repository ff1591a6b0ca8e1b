"""What is done after each outage, to and from the lines of a result's table."""

from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.network.levers import LEVER_KINDS
from problem.actions.action import MANUAL, REDISPATCH, SET_SHUNT, SHED, Action
from problem.controls.control import Columns
from problem.dispatch import Dispatch
from problem.step import AnyStep, Step

COLUMNS = ("outage", "row", "change_mw", "kind", "element", "name", "timing", "value", "position")
Line = dict[str, Any]


def actions_to_table(step: Step, dispatch: Dispatch) -> Columns:
    """An outage's last state has all of its actions."""
    outages, states = step.outages, sorted({*step.outages.acts, *dispatch.actions})
    lines = [
        {"outage": outages.ids[state], **line}
        for state in {outages.origin[state]: state for state in states}.values()
        for line in _lines(step, dispatch, state)
    ]
    return {column: [line.get(column) for line in lines] for column in COLUMNS}


def _lines(step: Step, dispatch: Dispatch, state: int) -> Iterator[Line]:
    amounts, levers = step.amounts, step.network.levers
    decided = dispatch.actions.get(state, np.zeros(amounts.size))
    shed_mw = dict(zip(amounts.sheds, step.base_mva * decided[amounts.of_sheds], strict=True))
    for action in sorted(step.outages.acts.get(state, ()), key=lambda own: not own.is_automatic):
        for measure in action.measures:
            value = {SHED: shed_mw.get((action, measure)), SET_SHUNT: measure.value}.get(measure.kind)
            stated = {"kind": measure.kind, "element": measure.element, "value": value}
            yield stated | {"name": action.name, "timing": action.timing}
    for k in np.flatnonzero(moves := decided[amounts.of_levers]):
        lever, value = levers.listed[k], float(levers.unit[k] * (dispatch.lever[k] + moves[k]))
        position = lever.number_at(value)
        yield {
            "kind": lever.kind,
            "element": lever.element,
            "timing": MANUAL,
            "value": value,
            "position": position,
        }
    for k in np.flatnonzero(change_mw := step.base_mva * decided[amounts.of_units]):
        row = int(step.network.units.row[k])
        yield {"row": row, "change_mw": change_mw[k], "kind": REDISPATCH, "element": row, "timing": MANUAL}


def _read(table: Columns) -> Iterator[Line]:
    for cells in zip(*(table[column] for column in COLUMNS), strict=True):
        line = dict(zip(COLUMNS, cells, strict=True))
        yield line | {"name": line["name"] if isinstance(line["name"], str) else None}


def with_actions_of(step: AnyStep, table: Columns) -> AnyStep:
    """With the actions that the table names, as far as the step has them."""
    chosen: dict[str, dict[Action, None]] = {}
    for line in _read(table):
        if line["name"] and (action := step.remedies.named(line["name"], int(line["element"]))):
            chosen.setdefault(line["outage"], {})[action] = None
    if not chosen:
        return step
    return replace(step, listed=tuple(own.taking(chosen.get(own.id, ())) for own in step.listed))


def has_actions_of(step: Step, table: Columns) -> bool:
    """Whether it has just the lines that the table has, once `with_actions_of` has given it their actions."""
    own = {
        (step.outages.ids[state], action.name, action.timing, measure.kind, measure.element)
        for state, acts in step.outages.acts.items()
        for action in acts
        for measure in action.measures
    }
    identity = itemgetter("outage", "name", "timing", "kind", "element")
    return own == {identity(line) for line in _read(table) if line["name"]}


def amounts_from_table(step: Step, table: Columns, lever_values: Floats) -> dict[int, Floats]:
    """Those of the outages and elements that the step has."""
    outages, amounts, levers = step.outages, step.amounts, step.network.levers
    states: dict[str | None, list[int]] = {}
    for state in sorted({*np.flatnonzero(outages.corrected).tolist(), *outages.acts}):
        states.setdefault(outages.ids[state], []).append(state)
    places: list[tuple] = [(None, REDISPATCH, row) for row in step.network.units.row.tolist()]
    places += [(None, lever.kind, lever.element) for lever in levers.listed]
    places += [(action.name, SHED, line.element) for action, line in amounts.sheds]
    place_of, decided = {place: k for k, place in enumerate(places)}, dict[int, Floats]()
    for line in _read(table):
        if (k := place_of.get((line["name"], line["kind"], line["element"]))) is None:
            continue
        if line["kind"] in LEVER_KINDS:
            lever = k - amounts.of_levers.start
            amount = line["value"] / levers.unit[lever] - lever_values[lever]
        else:
            amount = line["value" if line["kind"] == SHED else "change_mw"] / step.base_mva
        for state in states.get(line["outage"], ()):
            is_shed = line["kind"] == SHED
            if amounts.in_force(state)[k - amounts.of_sheds.start] if is_shed else outages.corrected[state]:
                decided.setdefault(state, np.zeros(amounts.size))[k] = amount
    return decided
