"""A case as PYPOWER's dict of arrays, and back."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from acgrid.errors import InputError
from acgrid.formats.matpower import NAMES, format_row, quoted
from acgrid.network.adjusting import OWN_COLUMN, case_models
from acgrid.network.case import Branch, Bus, Case, Gen
from acgrid.network.dclines import without_converters
from acgrid.network.levers import SHUNT, Lever

_OF_ITS_SOLVER = ("om",)


def as_pypower(case: Case) -> dict[str, Any]:
    """It shares no array with the case."""
    plain, dcline, dclinecost = without_converters(case)
    tables: dict[str, Any] = {"version": "2", "baseMVA": case.base_mva}
    tables |= {name: getattr(plain, name).copy() for name in ("bus", "gen", "branch")}
    optional = {
        "gencost": plain.gencost,
        "dcline": dcline,
        "dclinecost": dclinecost,
        "bus_coords": case.coordinates,
    }
    tables |= {name: rows.copy() for name, rows in optional.items() if rows is not None and len(rows)}
    for field, table in NAMES.items():
        count = len(tables[table])
        if any(names := [*case.names.get(table, ()), *[""] * count][:count]):
            tables[field] = names
    return tables


def matpower_text(file: str, tables: Mapping[Any, Any]) -> str:
    """Nothing is checked here that the reader of that text would check."""
    lines = ["function mpc = in_memory"]
    for name, value in tables.items():
        if not re.fullmatch(r"[A-Za-z]\w{0,60}", str(name), re.ASCII):
            raise InputError(file, "", f"{str(name)[:60]!r} is not a field of a PYPOWER case")
        if name not in _OF_ITS_SOLVER and value is not None:
            lines.append(f"mpc.{name} = {_literal(value)};")
    return "\n".join(lines) + "\n"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return quoted(value)
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return format_row([float(value)])[:-1] if isinstance(value, Real) else "1"
    rows = list(value if isinstance(value, list | tuple) else np.asarray(value).tolist())
    if rows and all(isinstance(row, str) for row in rows):
        return "\n".join(["{", *(f"{quoted(row)};" for row in rows), "}"])
    if not any(isinstance(row, list | tuple | np.ndarray) for row in rows):
        rows = [rows]
    return "\n".join(
        ["[", *(format_row([*map(_cell, np.ravel(np.array(row, object)))]) for row in rows), "]"]
    )


def _cell(value: Any) -> Any:
    """What is no number stays as it is, for the reader to refuse."""
    try:
        return value if isinstance(value, complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        return value


def with_tables_of(own: Case, edited: Case) -> Case:
    """A file knows more of its elements than those tables hold, such as their identifiers and tap changers.
    That is kept if the edit has left every element in its row.
    """
    places = {"bus": [Bus.NUMBER], "gen": [Gen.BUS], "branch": [Branch.FROM, Branch.TO]}
    if not all(
        np.array_equal(getattr(own, name)[:, at], getattr(edited, name)[:, at]) for name, at in places.items()
    ):
        return edited
    tables = {
        name: getattr(edited, name) for name in ("file", "base_mva", "gencost", "lines", "links", *places)
    }
    both = replace(own, **tables, names=edited.names, origins=edited.origins)
    return replace(both, levers=tuple(_as_stored(lever, both) for lever in own.levers))


def _as_stored(lever: Lever, case: Case) -> Lever:
    if lever.kind == SHUNT:
        return replace(lever, stored=float(case.bus[case.bus[:, Bus.NUMBER] == lever.element, Bus.BS][0]))
    if lever.kind in OWN_COLUMN:
        return replace(lever, stored=float(case_models(case)[int(lever.element) - 1, OWN_COLUMN[lever.kind]]))
    return lever
