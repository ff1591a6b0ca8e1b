"""The table of remedial actions."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from math import inf, isnan
from pathlib import Path
from typing import TypeVar

import numpy as np

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.network.case import Bus
from acgrid.network.grid import Grid
from ccscopf.study.inputs.assets import LARGEST
from ccscopf.study.inputs.controls import known_word
from ccscopf.study.inputs.equipment import Equipment
from ccscopf.study.inputs.outages import MAX_NAME, outage_id
from ccscopf.study.inputs.tables import read_table
from problem.actions.action import (
    AUTOMATIC,
    CLOSE,
    MANUAL,
    MEASURE_KINDS,
    OPEN,
    SET_SHUNT,
    SHED,
    SWITCHING,
    TRIP,
    Action,
    Measure,
)
from problem.outages import Outage

MAX_LINES = 2000

T = TypeVar("T")


class ActionTable:
    """Lines with one name are one action. Its outages, timing and price need to be on only one of them."""

    def __init__(self, path: Path, equipment: Equipment) -> None:
        table = self._table = read_table(
            path, ["name", "kind", "element"], ["value", "outages", "timing", "price"]
        )
        if len(table) > MAX_LINES:
            raise InputError(path, "", f"the table has more rows than the limit of {MAX_LINES:,}")
        faults, self._equipment = Faults(), equipment
        with faults:
            self._names, self._kinds, self._elements = map(table.text, ("name", "kind", "element"))
        with faults:
            self._outages, self._timings = table.text("outages", ""), table.text("timing", "")
        with faults:
            self._values = table.numbers("value", np.nan, -LARGEST, LARGEST).tolist()
        with faults:
            self._prices = table.numbers("price", np.nan, 0.0, LARGEST).tolist()
        faults.raise_any()
        self._measures: dict[int, Measure] = {}  # by line
        apply_all(self._read_measure, range(len(table)))

    def elements(self, kind: str) -> list[int]:
        return [measure.element for measure in self._measures.values() if measure.kind == kind]

    def _read_measure(self, k: int) -> None:
        equipment, cell, value = self._equipment, self._elements[k], self._values[k]
        kind, error = (
            known_word(self._table, k, "kind", self._kinds[k], MEASURE_KINDS),
            partial(self._table.error, k),
        )
        if kind in (OPEN, CLOSE, TRIP):
            if not isnan(value):
                raise error("value", f"{kind!r} takes no value")
            of_element = partial(error, "element")
            if (
                row := equipment.unit(cell, of_element)
                if kind == TRIP
                else equipment.branch(cell, of_element, kind == OPEN)
            ):
                self._measures[k] = Measure(kind, row)
            return
        bus = equipment.case.bus[equipment.bus(cell, partial(error, "element"))]
        if kind == SET_SHUNT and isnan(value):
            raise error("value", "the bus's Bs afterwards is needed here, in MVAr")
        if kind == SHED and value <= 0:
            raise error("value", f"the most to shed must be above 0, but is {value:g}")
        if kind == SHED and bus[Bus.PD] <= 0 and not equipment.may_change:
            raise error("element", f"bus {cell} has no load, so this could never act")
        price = self._prices[k] if kind == SHED and not isnan(self._prices[k]) else 0.0
        self._measures[k] = Measure(kind, int(bus[Bus.NUMBER]), inf if isnan(value) else value, price)

    def actions(
        self,
        grid: Grid,
        kept: Sequence[Outage],
        excluded: Sequence[Outage],
        is_corrective: bool,
        controlled: Collection[int | str],
    ) -> tuple[Action, ...]:
        """`controlled` are the buses whose shunt is a control."""
        lines, actions = dict[str, list[int]](), list[Action]()
        for k in sorted(self._measures):
            lines.setdefault(self._names[k], []).append(k)
        known = {outage.id: outage for outage in (*kept, *excluded)}

        def read(name: str) -> None:
            action, error = self._action(name, lines[name], known), partial(self._table.error, lines[name][0])
            if not (action.is_automatic or is_corrective):
                cause = (
                    "a manual action belongs to the corrected state, and so needs limits.corrective_minutes"
                )
                raise error("timing", f"{cause}; a protection scheme is {AUTOMATIC!r}")
            if not self._equipment.may_change:
                apply_all(partial(self._check_in_grid, grid, controlled), lines[name])
                if not any(action.serves(own.id) and _adds_to(own, action) for own in kept):
                    raise error(
                        "outages", "none of the study's outages can use this action, so it could never act"
                    )
            actions.append(action)

        apply_all(read, lines)
        return tuple(actions)

    def _action(self, name: str, lines: list[int], known: dict[str, Outage]) -> Action:
        table, measures = self._table, [self._measures[k] for k in lines]
        if name == SWITCHING or len(name) > MAX_NAME or not name.isprintable():
            cause = f"an action needs a name of one line and up to {MAX_NAME} characters, not {SWITCHING!r}"
            raise table.error(lines[0], "name", cause)
        named: dict[tuple[str, int], int] = {}
        for k, measure in zip(lines, measures, strict=True):
            if (first := named.setdefault(measure.equipment, k)) != k:
                raise table.error(
                    k, "element", f"{table.place(first)} of the same action has this element already"
                )
        timings = {
            k: known_word(table, k, "timing", self._timings[k], (AUTOMATIC, MANUAL))
            for k in lines
            if self._timings[k]
        }
        outages = {k: self._outage_ids(k, known) for k in lines if self._outages[k].strip("; ")}
        prices = {
            k: self._prices[k] for k in lines if self._measures[k].kind != SHED and not isnan(self._prices[k])
        }
        action = Action(name, tuple(measures), self._agreed("timing", timings) == AUTOMATIC)
        return replace(
            action, outages=self._agreed("outages", outages), price=self._agreed("price", prices) or 0.0
        )

    def _agreed(self, column: str, by_line: dict[int, T]) -> T | None:
        first = next(iter(by_line), 0)
        for k, stated in by_line.items():
            if stated != by_line[first]:
                cause = (
                    f"{self._table.place(first)} of the same action says otherwise; state it once, or alike"
                )
                raise self._table.error(k, column, cause)
        return by_line.get(first)

    def _outage_ids(self, k: int, known: dict[str, Outage]) -> frozenset[str]:
        error, cell, ids = partial(self._table.error, k, "outages"), self._outages[k], set()
        for text in [cell] if cell in known else filter(None, map(str.strip, cell.split(";"))):
            if (found := outage_id(text, self._equipment.numbering, known, error)) is None:
                continue
            for windings in self._equipment.case.three_windings:  # it goes by any of its rows
                names = [f"branch:{row}" for row in windings]
                found = next((name for name in names if name in known), found) if found in names else found
            if found not in known:
                raise error(f"{text[:MAX_NAME]!r} is not among the study's outages")
            ids.add(found)
        return frozenset(ids)

    def _check_in_grid(self, grid: Grid, controlled: Collection[int | str], k: int) -> None:
        measure, error = self._measures[k], partial(self._table.error, k)
        if measure.kind == CLOSE and measure.element not in grid.branch_row:
            raise error(
                "element",
                f"closing branch row {measure.element} would join two islands, or supply a dead bus",
            )
        if measure.kind != SET_SHUNT or measure.element in controlled:
            return
        (bus,) = grid.position(np.array([measure.element]))
        if bus < 0 or np.isclose(grid.base_mva * grid.bs[bus], measure.value, rtol=0):
            cause = "has no supply" if bus < 0 else "has this Bs already"
            raise error("value", f"bus {measure.element} {cause}, so this could never act")


def _adds_to(outage: Outage, action: Action) -> bool:
    """Whether it does more than the outage itself."""
    done = {*((OPEN, row) for row in outage.branch_rows), *((TRIP, row) for row in outage.unit_rows)}
    return any(measure.equipment not in done for measure in action.measures)
