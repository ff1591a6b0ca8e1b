"""The table of controls."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import floor, isfinite, isnan
from pathlib import Path

import numpy as np

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.network.levers import DC_LINE, LEVER_KINDS, MAX_POSITIONS, SHIFT, TAP, Lever
from ccscopf.study.inputs.assets import LARGEST
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.inputs.tables import Table, read_table

MAX_CONTROLS = 20_000
_WIDEST = {TAP: (0.1, 10.0), SHIFT: (-360.0, 360.0)}
_ROUNDING = 1e-6  # of a step

# From a kind and an element's cell: its lever with the range that its case gives, or NaN. None if it is gone.
Finder = Callable[[str, str, Error], Lever | None]


def read_controls(path: Path, find: Finder, is_corrective: bool) -> tuple[Lever, ...]:
    """`is_corrective` if the study has corrected states."""
    table = read_table(path, ["kind", "element"], ["min", "max", "step", "price", "corrective"])
    if len(table) > MAX_CONTROLS:
        raise InputError(path, "", f"the table has more rows than the limit of {MAX_CONTROLS:,}")
    faults, levers, lines = Faults(), dict[str, Lever](), dict[str, str]()
    kinds, elements = (faults.attempt(table.text, name) for name in ("kind", "element"))
    low, high = (faults.attempt(table.numbers, name, np.nan, -LARGEST, LARGEST) for name in ("min", "max"))
    step, price, corrective = (
        faults.attempt(table.numbers, name, 0.0, 0.0, LARGEST) for name in ("step", "price", "corrective")
    )
    faults.raise_any()
    stated = np.array([low, high, step, price, corrective], float).T.tolist()

    def read(k: int) -> None:
        assert kinds and elements
        kind = known_word(table, k, "kind", kinds[k], LEVER_KINDS)
        if lever := find(kind, elements[k], partial(table.error, k, "element")):
            if lines.setdefault(lever.name, table.place(k)) != table.place(k):
                raise table.error(k, "element", f"{lines[lever.name]} has this control already")
            levers[lever.name] = _as_stated(lever, stated[k], is_corrective, partial(table.error, k))

    apply_all(read, range(len(table)))
    return tuple(levers.values())


def known_word(table: Table, k: int, column: str, cell: str, known: tuple[str, ...]) -> str:
    word = cell.strip().lower().replace(" ", "").replace("_", "")
    if word not in known:
        raise table.error(k, column, f"{cell[:40]!r} is not one of {', '.join(known)}")
    return word


def _as_stated(
    lever: Lever,
    numbers: list[float],
    is_corrective: bool,
    error: Callable[[str, str], InputError],
) -> Lever:
    low, high, step, price, corrective = numbers
    if lever.kind == DC_LINE:
        low, high = (own if isnan(given) else given for given, own in ((low, lever.low), (high, lever.high)))
    least, most = _WIDEST.get(lever.kind, (-np.inf, np.inf))
    for column, value in (("min", low), ("max", high)):
        if not isfinite(value):
            raise error(
                column, "a number is needed here" + ", as the case has no limit" * (lever.kind == DC_LINE)
            )
        if not least <= value <= most:
            raise error(column, f"a {lever.kind} must be from {least:g} to {most:g}, but this is {value:g}")
    if low > high:
        raise error("min", f"the range is empty: {low:g} is above the max of {high:g}")
    if low == high == lever.stored:
        raise error("max", "the range has only the stored value, so the control could never act")
    if corrective and not is_corrective:
        raise error("corrective", "with no limits.corrective_minutes, no control can move after an outage")
    lever = replace(
        lever, low=low, high=high, price=price, corrective=corrective, positions=None, numbers=None
    )
    return _stepped(lever, step, error) if step and high > low else lever


def _stepped(lever: Lever, step: float, error: Callable[[str, str], InputError]) -> Lever:
    span = lever.high - lever.low
    if span / step >= MAX_POSITIONS:
        raise error("step", f"this gives more positions than the limit of {MAX_POSITIONS:,}; leave it empty")
    if (steps := floor(span / step + _ROUNDING)) == 0:
        raise error("step", f"it is larger than the range of {span:g}, so the control could never act")
    if (reach := floor(lever.corrective / step + _ROUNDING)) == 0 and lever.corrective:
        raise error("corrective", f"it is less than the step of {step:g}, so the control could never move")
    numbers = np.arange(steps + 1)
    positions = lever.low + step * numbers
    return replace(
        lever, high=float(positions[-1]), positions=positions, numbers=numbers, corrective=reach * step
    )
