"""An outage as a file lists it, and MATPOWER's contingency tables."""

import re
from dataclasses import dataclass, field
from os import PathLike

from acgrid.errors import InputError
from acgrid.faults import apply_all
from acgrid.formats.arithmetic import CONSTANTS, Scope
from acgrid.formats.mfile import fields
from acgrid.network.changes import Change
from acgrid.text import read_text

MAX_OUTAGES = 600_000

_LABEL = re.compile(r"\n[ \t]*+(\d++)[ \t,]")


@dataclass(frozen=True)
class Listed:
    """A named outage, and where it is written."""

    name: str
    file: str
    place: str
    branch_rows: list[int | str] = field(default_factory=list)  # or names
    unit_rows: list[int | str] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    unmodelled: str = ""  # why, if it cannot be screened

    @property
    def is_empty(self) -> bool:
        return not (self.branch_rows or self.unit_rows or self.changes or self.unmodelled)

    def error(self, cause: str) -> InputError:
        return InputError(self.file, self.place, cause)


def too_many_outages(path: str | PathLike[str]) -> InputError:
    return InputError(path, "", f"there are more outages than the limit of {MAX_OUTAGES:,}")


def read_contab(path: str | PathLike[str]) -> list[Listed]:
    """The rows of one label are one outage, ``contingency:LABEL``."""
    scope, text = Scope(), read_text(path)
    if len(set(_LABEL.findall(text))) > MAX_OUTAGES:
        raise too_many_outages(path)
    found = list(fields(str(path), text, scope))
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
