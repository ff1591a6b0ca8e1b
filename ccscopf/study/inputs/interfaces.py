"""The table of interfaces."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.kernels.functionals import Terms
from acgrid.network.case import Branch, Case
from ccscopf.study.inputs.assets import LARGEST, distinct_names, refuse
from ccscopf.study.inputs.numbering import Error, Rows
from ccscopf.study.inputs.tables import Table, read_table
from problem.limits.interface import Interfaces

MAX_INTERFACES = 1000
MAX_BRANCHES = 1000  # in one interface
_BOUNDS = ("min_mw", "max_mw", "emergency_min_mw", "emergency_max_mw")
_MINUSES = str.maketrans("−–", "--")  # as word processors write it


def read_interfaces(path: Path, case: Case, branches: Rows) -> Interfaces:
    table = read_table(path, ["name", "branches"], _BOUNDS)
    if len(table) > MAX_INTERFACES:
        raise InputError(path, "", f"the table has more rows than the limit of {MAX_INTERFACES:,}")
    faults, signed_rows = Faults(), list[list[int]]()

    def read(k: int) -> None:
        error = partial(table.error, k, "branches")
        signed_rows.append(_in_case(_signed_rows(cells[k], error), case, branches, error))

    with faults:
        names = distinct_names(table)
    with faults:
        cells = table.text("branches")
        apply_all(read, range(len(table)))
    with faults:
        low, high, emergency_low, emergency_high = (bound / case.base_mva for bound in _bounds(table))
    faults.raise_any()
    interface = np.repeat(np.arange(len(table)), np.array([len(rows) for rows in signed_rows], np.int64))
    signed = np.array([row for rows in signed_rows for row in rows], np.int64)
    terms = Terms(interface, np.abs(signed), np.sign(signed).astype(float))
    return Interfaces(names, terms, (low, high), (emergency_low, emergency_high))


def _signed_rows(cell: str, error: Error) -> list[int]:
    """A spreadsheet may guard a leading sign with an apostrophe, and show a lone row as 12.0 or 12,00."""
    text = re.sub(r"^([+-]?\d+)[.,]00?$", r"\1", cell.translate(_MINUSES).removeprefix("'"))
    words = [word for word in re.split(r"[\s;+]+|,\s|,(?=[+-])", text) if word]
    if not all(re.fullmatch(r"-?\d{1,12}", word) for word in words):  # 4-7 and 4 - 7 may be ranges
        raise error(f"{cell[:40]!r} is not a list of signed rows; write it like 12 -15")
    if not 1 <= len(words) <= MAX_BRANCHES:
        raise error(f"an interface needs from 1 to {MAX_BRANCHES:,} branches")
    rows, seen = [int(word) for word in words], set()
    for row in map(abs, rows):
        if row in seen:
            raise error(f"row {row} is listed twice")
        seen.add(row)
    return rows


def _in_case(signed_rows: list[int], case: Case, branches: Rows, error: Error) -> list[int]:
    """Today's case may have a branch in another row, and with its ends the other way round."""
    found = []
    for signed in signed_rows:
        if row := branches.find(abs(signed), error):
            ends = tuple(case.branch[row - 1, [Branch.TO, Branch.FROM]])
            as_written = (branches.written_for or ())[abs(signed) - 1 : abs(signed)]
            is_turned = any(branch.buses == ends for branch in as_written)
            found.append(row if (signed > 0) != is_turned else -row)
    return found


def _bounds(table: Table) -> tuple[Floats, ...]:
    """A blank bound is none, and a blank emergency bound is the normal one."""
    given = np.array([table.numbers(name, np.nan, -LARGEST, LARGEST) for name in _BOUNDS])
    refuse(table, "max_mw", np.isnan(given).all(axis=0), "an interface needs at least one bound")
    low, high = np.where(np.isnan(given[:2]), [[-np.inf], [np.inf]], given[:2])
    emergency_low, emergency_high = np.where(np.isnan(given[2:]), [low, high], given[2:])
    refuse(table, "min_mw", low > high, "this is above max_mw")
    refuse(
        table,
        "emergency_min_mw",
        emergency_low > emergency_high,
        "the emergency minimum is above the maximum",
    )
    return low, high, emergency_low, emergency_high
