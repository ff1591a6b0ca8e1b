"""Lists of outages: PSS/E's .con files and MATPOWER's contingency tables."""

import re
from dataclasses import dataclass, field
from os import PathLike

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.formats.arithmetic import CONSTANTS, Scope
from acgrid.formats.mfile import fields
from acgrid.formats.records import identity, need_identities, read_lines
from acgrid.network.case import Case
from acgrid.text import read_text

_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|(\S+)""")
_COMMENT = re.compile(r"""((?:'[^']*'|"[^"]*"|(?<=\S)/(?![*/])|[^/])*+)""")
_OUT = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_BRANCH = re.compile(
    rf"{_OUT} (?:BRANCH|LINE) FROM BUS (\d+) TO BUS (\d+)(?: TO BUS (\d+))?(?: (?:CIRCUIT|CKT) (\S+))?"
)
_UNIT = re.compile(rf"{_OUT} (?:UNIT|MACHINE) (\S+) (?:FROM|AT) BUS (\d+)")


@dataclass(frozen=True)
class Listed:
    """A named outage, and where it is written."""

    name: str
    file: str
    place: str
    branch_rows: list[int | str] = field(default_factory=list)  # or names
    unit_rows: list[int | str] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        return InputError(self.file, self.place, cause)


def read_con(path: str | PathLike[str], case: Case) -> list[Listed]:
    need_identities(path, case)
    file, faults, listed = str(path), Faults(), list[Listed]()
    current, spoiled = None, False
    for number, line in enumerate(read_lines(path), 1):
        code = match[1] if (match := _COMMENT.match(line)) else line
        words = ["".join(parts).strip() for parts in _WORD.findall(code)]
        keyword, place = words[0].upper() if words else "COM", f"line {number}"
        if keyword == "CONTINGENCY":
            if current:
                faults.add(current.error("this contingency has no END"))
            current, spoiled = Listed(" ".join(words[1:]), file, place), False
        elif keyword == "END":
            if current and not spoiled:
                listed.append(current)
            current = None
        elif keyword != "COM" and (fault := _take_out(" ".join(words).upper(), current, case)):
            faults.add(InputError(file, place, fault))
            spoiled = True
        if faults.full:
            break
    if current:
        faults.add(current.error("this contingency has no END; is the file cut short?"))
    faults.raise_any()
    return listed


def _take_out(statement: str, outage: Listed | None, case: Case) -> str | None:
    """Adds the statement's element to the outage, or says why it cannot."""
    if outage and (match := _BRANCH.fullmatch(statement)):
        buses = [int(bus) for bus in match.groups()[:3] if bus]
        name, rows = match[4] or "1", outage.branch_rows
        what = f"circuit {name!r} between buses {' and '.join(map(str, buses))}"
    elif outage and (match := _UNIT.fullmatch(statement)):
        buses, name, rows = [int(match[2])], match[1], outage.unit_rows
        what = f"unit {name!r} at bus {buses[0]}"
    else:
        return (
            f"`{statement[:80]}` is not supported: between CONTINGENCY and END, write "
            "OPEN BRANCH FROM BUS i TO BUS j CIRCUIT c, or REMOVE UNIT u FROM BUS i"
        )
    if not (found := case.identified.get(identity(buses, name))):
        return f"the case has no {what}"
    rows.extend(found)
    return None


def read_contab(path: str | PathLike[str]) -> list[Listed]:
    """The rows of one label are one outage, ``contingency:LABEL``."""
    scope = Scope()
    found = list(fields(str(path), read_text(path), scope))
    if len(found) != 1 or found[0].struct:
        raise InputError(path, "", "not a MATPOWER contingency table: it needs one matrix, `chgtab = [...]`")
    table, listed = found[0], dict[float, Listed]()
    rows, lines = table.rows(scope)
    branch, unit = (
        (CONSTANTS[a], CONSTANTS[b]) for a, b in (("CT_TBRCH", "BR_STATUS"), ("CT_TGEN", "GEN_STATUS"))
    )

    def read(k: int) -> None:
        if len(rows[k]) != 7:
            raise table.error(f"this row has {len(rows[k])} columns, but 7 are needed", lines[k])
        label, _, target, row, column, change, value = rows[k]
        zeroed = value == 0 and change in (CONSTANTS["CT_REP"], CONSTANTS["CT_REL"])
        if (target, column) not in (branch, unit) or not zeroed:
            cause = "only outages are supported: a change that sets BR_STATUS or GEN_STATUS to 0"
            raise table.error(cause, lines[k])
        if not (label.is_integer() and row.is_integer()):
            raise table.error("the label and the row must be whole numbers", lines[k])
        outage = listed.setdefault(label, Listed(f"contingency:{label:.16g}", table.file, f"line {lines[k]}"))
        (outage.branch_rows if (target, column) == branch else outage.unit_rows).append(int(row))

    apply_all(read, range(len(rows)))
    return list(listed.values())
