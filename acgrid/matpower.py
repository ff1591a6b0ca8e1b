"""Read and write MATPOWER case files, format version 2."""

import re
from collections import Counter
from collections.abc import Sequence
from os import PathLike

import numpy as np

from acgrid.arrays import Floats
from acgrid.case import PIECEWISE, Branch, Bus, Case, Cost, Gen
from acgrid.checks import check_case
from acgrid.errors import InputError
from acgrid.mfile import VERSION_1, Field, fields
from acgrid.text import read_text

_COLUMNS = {"bus": Bus, "gen": Gen, "branch": Branch, "gencost": Cost}
_LEAST_COLUMNS = {"bus": len(Bus), "gen": len(Gen), "branch": int(Branch.ANGMIN), "gencost": int(Cost.DATA)}
_NO_ANGLE_LIMITS = (-360.0, 360.0)
_DCLINE_STATUS = 2

# Numeric fields that cannot change a result. DC line costs are idle because DC lines in service are refused.
_DESCRIPTIVE = {"areas", "bus_coords", "bus_geo", "dclinecost", "genid", "branchid", "time_elapsed"}
_SOLVER_OUTPUT = {"et", "f", "iterations", "lin", "mu", "nle", "nli", "order", "raw", "success", "var", "x"}
_UNSUPPORTED = {
    "if": "interface flow limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "storage": "storage units in the case file (list them in the study's storage table)",
    "switch": "switches",
    "userfcn": "callback functions",
    **dict.fromkeys(("A", "l", "u"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
}


def read_matpower(path: str | PathLike[str]) -> Case:
    """The checked case in a ``.m`` file. Whatever would change the result and is not modelled is refused."""
    file = str(path)
    found: dict[str, Field] = {}
    for field in fields(file, read_text(path)):
        if field.name in found:
            raise field.error(f"already assigned on line {found[field.name].line}; keep one of the two")
        if field.name == "baseMVA" or field.name in _COLUMNS:
            found[field.name] = field
        else:
            _refuse_unless_idle(field)
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in found]:
        raise InputError(file, "", f"not a complete MATPOWER case: it has no {', '.join(missing)}")

    tables, lines = {}, {}
    for name in _COLUMNS:
        tables[name], lines[name] = _table(found.get(name, Field(file, 0, name, "[]")))
    base, lines["baseMVA"] = found["baseMVA"].rows()
    if len(base) != 1 or len(base[0]) != 1:
        raise found["baseMVA"].error("must be one number")
    case = Case(file, base[0][0], tables["bus"], tables["gen"], tables["branch"], tables["gencost"], lines)
    check_case(case)
    return case


def _refuse_unless_idle(field: Field) -> None:
    root = field.name.partition(".")[0]
    if field.is_empty or root in _DESCRIPTIVE or root in _SOLVER_OUTPUT:
        return
    if root == "version":
        version = field.literal.strip("'")
        if version != "2":
            raise field.error(VERSION_1 if version == "1" else "only case format version '2' is supported")
    elif root == "dcline":
        for row, line in zip(*field.rows(), strict=True):
            if len(row) <= _DCLINE_STATUS or row[_DCLINE_STATUS] != 0:
                fix = "set its status to 0, and put any scheduled transfer into the loads at its ends"
                raise field.error(f"DC lines in service are not supported; {fix}", line)
    elif root in _UNSUPPORTED:
        raise field.error(f"{_UNSUPPORTED[root]} are not supported; remove the field to solve without them")
    elif not field.is_text:
        raise field.error("this field is not supported and might change the result; remove it to go on")


def _table(field: Field) -> tuple[Floats, list[int]]:
    rows, lines = field.rows()
    least = _LEAST_COLUMNS[field.name]
    if not rows:
        return np.zeros((0, len(_COLUMNS[field.name]))), lines
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    for row, line in zip(rows, lines, strict=True):
        if len(row) < least:
            raise field.error(f"this row has {len(row)} columns, but at least {least} are needed", line)
        if field.name == "gencost":
            # Checked here because the padding below would pass for the missing numbers.
            stated = row[Cost.COUNT] * (2 if row[Cost.MODEL] == PIECEWISE else 1)
            if stated > len(row) - least:
                cause = f"the count in column 4 calls for {stated:g} numbers, but {len(row) - least} follow"
                raise field.error(cause, line)
        elif len(row) != usual:
            raise field.error(f"this row has {len(row)} columns, but other rows have {usual}", line)
    if field.name == "gencost":
        width = max(len(Cost), *map(len, rows))
        rows = [row + [0.0] * (width - len(row)) for row in rows]
    elif field.name == "branch" and usual < len(Branch):
        rows = [[*row, *_NO_ANGLE_LIMITS[usual - least :]] for row in rows]
    return np.array(rows), lines


def format_matpower(case: Case, name: str, comments: Sequence[str] = ()) -> str:
    """The text of a case file that reads back to exactly the same numbers."""
    function = re.sub(r"\W", "_", name, flags=re.ASCII)
    text = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    # The doubled % keeps a comment that is a lone brace from opening a block.
    text += [f"%% {line}".rstrip() for comment in comments for line in comment.splitlines() or [""]]
    text += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(float(case.base_mva))};"]
    for table, columns in _COLUMNS.items():
        rows = getattr(case, table).tolist()
        if rows or table != "gencost":
            text += ["", "%\t" + "\t".join(column.name.lower() for column in columns), f"mpc.{table} = ["]
            text += ["\t" + "\t".join(map(_number, row)) + ";" for row in rows]
            text.append("];")
    return "\n".join(text) + "\n"


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
