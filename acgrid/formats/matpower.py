"""Read and write MATPOWER case files, format version 2."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.formats.arithmetic import MAX_WORK, Scope
from acgrid.formats.mfile import VERSION_1, Field, fields
from acgrid.network.case import PIECEWISE, Branch, Bus, Case, Cost, Gen
from acgrid.network.checks import MAX_ROWS, check_case
from acgrid.network.dclines import Dc, with_dc_lines, without_converters
from acgrid.text import read_text

_COLUMNS = {"bus": Bus, "gen": Gen, "branch": Branch, "gencost": Cost}
_LEAST_COLUMNS = {
    "baseMVA": 1,
    "bus": len(Bus),
    "gen": len(Gen),
    "branch": int(Branch.ANGMIN),
    "gencost": int(Cost.DATA),
    "dcline": 3,
    "dclinecost": int(Cost.DATA),
}
READ_FIELDS = tuple(_LEAST_COLUMNS)
MAX_COLUMNS = 1000
_NO_ANGLE_LIMITS = (-360.0, 360.0)
_COORDINATES = ("bus_coords", "bus_geo")
NAMES = {"bus_name": "bus", "gen_name": "gen", "branch_name": "branch"}

# Numeric fields that cannot change a result.
_DESCRIPTIVE = {"areas", "bus_coords", "bus_geo", "genid", "branchid", "time_elapsed"}
_SOLVER_OUTPUT = {"et", "f", "iterations", "lin", "mu", "nle", "nli", "order", "raw", "success", "var", "x"}
_UNSUPPORTED = {
    "if": "interface flow limits",
    "reserves": "reserve requirements",
    "softlims": "soft limits",
    "storage": "storage units in the case file (list them in the study's storage table)",
    "switch": "switches",
    "userfcn": "callback functions",
    **dict.fromkeys(("svc", "tcsc", "ssc"), "FACTS devices"),
    **dict.fromkeys(("vsc", "bus_dc", "branch_dc", "source_dc"), "DC grids"),
    **dict.fromkeys(("branch_r_asym", "branch_x_asym"), "impedances that differ by direction"),
    **dict.fromkeys(("A", "l", "u"), "user constraints"),
    **dict.fromkeys(("N", "Cw", "H", "fparm"), "user costs"),
    **dict.fromkeys(("z0", "zl", "zu"), "user variables"),
}


def read_matpower(path: str | PathLike[str]) -> Case:
    """The checked case in a ``.m`` file. Whatever would change the result and is not modelled is refused."""
    file, scope, faults, struct = str(path), Scope(), Faults(), "mpc"
    assigned: dict[str, int] = {}
    lines: dict[str, list[int]] = {}
    names: dict[str, tuple[str, ...]] = {}
    places: tuple[list[list[float]], list[int]] | None = None
    for field in _until_fault(fields(file, read_text(path), scope), faults):
        struct = field.struct or struct
        with faults:
            if field.name in assigned:
                raise field.error(f"already assigned on line {assigned[field.name]}; keep one of the two")
            if field.name in READ_FIELDS and field.struct:
                assigned[field.name] = field.line
                scope.values[f"{struct}.{field.name}"], lines[field.name] = _table(field, scope)
            elif field.name in _COORDINATES and not field.is_text:
                places = Faults().attempt(field.rows, scope)  # a drawing is not worth a refusal
            elif field.name in NAMES and field.is_text:
                names[NAMES[field.name]] = _names(field)
            elif not field.is_empty and (fault := field_fault(field.name, _text(field), field.is_text)):
                raise field.error(fault)
    faults.raise_any()
    tables = {name: scope.values[key] for name in READ_FIELDS if (key := f"{struct}.{name}") in scope.values}
    case = _with_names(assemble(file, tables, lines), names)
    if places and len(places[0]) == len(case.bus) and all(len(row) == 2 for row in places[0]):
        return replace(case, coordinates=np.array(places[0]))
    return case


def _text(field: Field) -> str:
    return "".join(text for row in field.texts() for text in row) or field.literal


def _names(field: Field) -> tuple[str, ...]:
    """One row of names, or the first column of several."""
    rows = field.texts()
    return tuple(rows[0]) if len(rows) == 1 else tuple(row[0] for row in rows)


def _with_names(case: Case, names: dict[str, tuple[str, ...]]) -> Case:
    """A list of another length was left behind when rows came or went, so it cannot be trusted."""
    rows = {"bus": len(case.bus), "gen": len(case.gen) - 2 * len(case.links), "branch": len(case.branch)}
    fitting = {table: listed for table, listed in names.items() if len(listed) == rows[table]}
    notes = [
        f"mpc.{table}_name has {len(listed):,} names for {rows[table]:,} rows, so it is not used."
        for table, listed in names.items()
        if listed and table not in fitting
    ]
    return replace(case, names=fitting, notes=(*case.notes, *notes))


def assemble(file: str, tables: dict[str, Floats], lines: dict[str, list[int]]) -> Case:
    """The checked case that the fields of a MATPOWER struct describe."""
    if missing := [f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch") if name not in tables]:
        raise InputError(file, "", f"not a complete MATPOWER case: it has no {', '.join(missing)}")
    if tables["baseMVA"].size != 1:
        raise InputError(file, "mpc.baseMVA", "must be one number")

    def table(name: str, width: int) -> Floats:
        found = tables.get(name, np.zeros((0, 0)))
        return found if len(found) else np.zeros((0, width))

    bus, gen, branch, gencost = (table(name, len(columns)) for name, columns in _COLUMNS.items())
    if absent := _NO_ANGLE_LIMITS[branch.shape[1] - Branch.ANGMIN :]:
        branch = np.hstack([branch, np.tile(absent, (len(branch), 1))])
    case = Case(file, tables["baseMVA"].item(), bus, gen, branch, gencost, lines)
    check_case(case)
    case = with_dc_lines(case, table("dcline", 0), table("dclinecost", 0))
    if case.links:
        check_case(case)
    return case


def field_fault(name: str, text: str, is_text: bool) -> str | None:
    """Why a field that is not read cannot be passed over."""
    root = name.partition(".")[0]
    if root == "version":
        return {"2": None, "1": VERSION_1}.get(text, "only case format version '2' is supported")
    if root in _UNSUPPORTED:
        return f"{_UNSUPPORTED[root]} are not supported; remove the field to solve without them"
    if is_text or root in _DESCRIPTIVE or root in _SOLVER_OUTPUT:
        return None
    return "this field is not supported and might change the result; remove it to go on"


def row_fault(name: str, columns: int) -> str | None:
    if columns > MAX_COLUMNS:
        return f"this row has {columns:,} columns, more than the limit of {MAX_COLUMNS:,}"
    least = _LEAST_COLUMNS[name]
    return f"this row has {columns} columns, but at least {least} are needed" if columns < least else None


def _until_fault(found: Iterator[Field], faults: Faults) -> Iterator[Field]:
    """What follows a statement that was not understood cannot be trusted."""
    with faults:
        yield from found


def _table(field: Field, scope: Scope) -> tuple[Floats, list[int]]:
    if field.name in MAX_ROWS and field.count_rows() > (most := MAX_ROWS[field.name]):
        raise field.error(f"the case has more {field.name} rows than the limit of {most:,}")
    rows, lines = field.rows(scope)
    if not rows:
        return np.zeros((0, 0)), lines
    usual, width = Counter(map(len, rows)).most_common(1)[0][0], max(map(len, rows))

    def check(k: int) -> None:
        row, line = rows[k], lines[k]
        if fault := row_fault(field.name, len(row)):
            raise field.error(fault, line)
        if field.name.endswith("cost"):
            # Checked here because the padding below would pass for the missing numbers.
            stated = row[Cost.COUNT] * (2 if row[Cost.MODEL] == PIECEWISE else 1)
            if stated > (given := len(row) - Cost.DATA):
                cause = f"the count in column 4 calls for {stated:g} numbers, but {given} follow"
                raise field.error(cause, line)
        elif len(row) != usual:
            raise field.error(f"this row has {len(row)} columns, but other rows have {usual}", line)

    apply_all(check, range(len(rows)))
    if field.name.endswith("cost"):
        if width * len(rows) > MAX_WORK:
            raise field.error(f"the table is larger than the limit of {MAX_WORK:,} numbers")
        rows = [row + [0.0] * (max(len(Cost), width) - len(row)) for row in rows]
    return np.array(rows), lines


def format_matpower(case: Case, name: str, comments: Sequence[str] = ()) -> str:
    """The text of a case file that reads back to exactly the same numbers."""
    function = re.sub(r"\W", "_", name, flags=re.ASCII)
    text = [f"function mpc = {function if function[:1].isalpha() else 'case_' + function}"]
    # The doubled % keeps a comment that is a lone brace from opening a block.
    text += [f"%% {line}".rstrip() for comment in comments for line in comment.splitlines() or [""]]
    text += ["", "mpc.version = '2';", f"mpc.baseMVA = {format_row([float(case.base_mva)])}"]
    plain, dcline, dclinecost = without_converters(case)
    tables = [(table, columns, getattr(plain, table)) for table, columns in _COLUMNS.items()]
    for table, columns, values in (*tables, ("dcline", Dc, dcline), ("dclinecost", Cost, dclinecost)):
        rows = values.tolist()
        if rows or table in ("bus", "gen", "branch"):
            text += ["", "%\t" + "\t".join(column.name.lower() for column in columns), f"mpc.{table} = ["]
            text += ["\t" + format_row(row) for row in rows]
            text.append("];")
    if case.coordinates is not None:
        text += [
            "",
            "mpc.bus_coords = [",
            *("\t" + format_row(row) for row in case.coordinates.tolist()),
            "];",
        ]
    for field, table in NAMES.items():
        count = len(getattr(plain, table))
        if any(names := [*case.names.get(table, ()), *[""] * count][:count]):
            text += ["", f"mpc.{field} = {{", *(f"\t{quoted(name)};" for name in names), "};"]
    return "\n".join(text) + "\n"


def quoted(name: str) -> str:
    return "'" + " ".join(re.sub(r"[\x00-\x1f]", " ", name).split()).replace("'", "''") + "'"


def format_row(values: list[float]) -> str:
    text = "\t".join(map(repr, values)) + ";"
    return text.replace(".0\t", "\t").replace(".0;", ";").replace("inf", "Inf").replace("nan", "NaN")
