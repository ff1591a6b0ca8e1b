"""The one reader for CSV tables, as spreadsheets save them. Every error names its line and column."""

import difflib
from collections.abc import Sequence
from functools import cached_property
from itertools import zip_longest
from math import inf
from os import PathLike
from pathlib import PurePath

import numpy as np
import pandas as pd

from acgrid.arrays import Bools, Floats, Ints
from acgrid.errors import InputError
from acgrid.faults import Faults, raise_all
from acgrid.notes import note
from acgrid.text import read_text
from ccscopf.study.inputs.layout import MAX_CELLS, MAX_LINES, Layout, find_layout, name_key
from ccscopf.study.inputs.numbers import (
    CellError,
    decimal_marks,
    is_blank,
    is_missing,
    is_number,
    parse_numbers,
    without_currency,
)
from ccscopf.study.inputs.stamps import parse_stamps

MAX_INTEGER = 2**53 - 1  # above this, floats no longer tell whole numbers apart
_HEAD_LINES = 200  # enough to find the header in
_REREAD_ROWS = 200_000  # a longer column is not read again to find its next fault

_WENT_MISSING = "{} is not a value; give one, or leave the cell empty for the default"
_TRUE = "true t yes y on x wahr ja vrai oui verdadero verdadeiro vero sí si sì sim waar sant sand tosi prawda"
_FALSE = "false f no n off falsch nein faux non falso não onwaar nee falskt falsk usann nej epätosi fałsz"
_FLAGS = {
    **dict.fromkeys([*_TRUE.split(), "pravda", "истина", "1", "1.0", "1,0", "1.00", "1,00"], True),
    **dict.fromkeys([*_FALSE.split(), "nepravda", "ложь", "0", "0.0", "0,0", "0.00", "0,00"], False),
}


class Table:
    """Columns of cells, converted on request.

    A blank cell, a dash or an absent column gives `default`, or an error if that is None. A mark such as NaN
    is a value that went missing, so no default stands in for it.
    """

    def __init__(self, file: str, cells: dict[str, Sequence[str]], lines: list[int], separator: str) -> None:
        self.file = file
        self.columns = list(cells)
        self._cells = {name_key(name): column for name, column in cells.items()}
        self._cells |= {
            key: without_currency(own) for key, own in self._cells.items() if key.endswith(("price", "_cost"))
        }
        self._lines = lines
        self._separator = separator

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, name: str) -> bool:
        return name_key(name) in self._cells

    def place(self, position: int) -> str:
        return f"line {self._lines[position]}"

    def error(self, position: int, column: str, cause: str) -> InputError:
        """The error for the cell in the row at `position` (from 0)."""
        return InputError(self.file, f"{self.place(position)}, column {column!r}", cause)

    def with_blanks(self, column: str, blank: Sequence[bool]) -> "Table":
        """Without the marked cells of a column, so that the others can be read as another type."""
        cells = [
            "" if gone else cell for cell, gone in zip(self._column(column, needed=False), blank, strict=True)
        ]
        return self.with_cells(column, cells)

    def with_cells(self, column: str, cells: Sequence[str]) -> "Table":
        return Table(self.file, self._cells | {name_key(column): cells}, self._lines, self._separator)

    def text(self, column: str, default: str | None = None, may_lack: bool = False) -> list[str]:
        cells = self._column(column, needed=default is None)
        blank = [is_blank(cell) for cell in cells]
        if default is not None:
            if not may_lack:
                self._refuse(column, np.array([is_missing(cell) for cell in cells]), _WENT_MISSING)
            return [default if missing else cell for cell, missing in zip(cells, blank, strict=True)]
        self._refuse(column, np.array(blank), "a value is needed here, but the cell is {}")
        return list(cells)

    def numbers(
        self,
        column: str,
        default: float | None = None,
        low: float = -inf,
        high: float = inf,
        may_lack: bool = False,
    ) -> Floats:
        """Finite numbers from `low` to `high`, both included. The default is exempt from both rules.

        With `may_lack`, a mark such as NaN gives the default too.
        """
        cells, faults = list(self._column(column, needed=default is None)), Faults()
        mark, unread = self._decimal_mark(cells), np.zeros(len(cells), bool)
        while True:
            try:
                values = parse_numbers(cells, mark)
                break
            except CellError as error:
                faults.add(self.error(error.position, column, error.cause))
                cells[error.position], unread[error.position] = "", True
            if faults.full or len(cells) > _REREAD_ROWS:
                faults.raise_any()
        finite, went_missing = np.isfinite(values), np.zeros(len(cells), bool)
        if default is not None and not may_lack:
            went_missing[np.isnan(values)] = [is_missing(cells[k]) for k in np.flatnonzero(np.isnan(values))]
        for faulty, cause in (
            (np.isinf(values), "{} is not a finite number"),
            (finite & (values < low), f"must be at least {low:g}, but is {{}}"),
            (finite & (values > high), f"must be at most {high:g}, but is {{}}"),
            (np.isnan(values) & ~unread & (default is None), "a number is needed here, but the cell is {}"),
            (went_missing, _WENT_MISSING),
        ):
            faults.attempt(self._refuse, column, faulty, cause)
        faults.raise_any()
        return values if default is None else np.where(np.isnan(values), default, values)

    def integers(self, column: str) -> Ints:
        values = self.numbers(column, low=-MAX_INTEGER, high=MAX_INTEGER)
        self._refuse(column, values % 1 != 0, "{} is not a whole number")
        return values.astype(np.int64)

    def flags(self, column: str, default: bool, may_lack: bool = False) -> Bools:
        cells = self._column(column, needed=False)
        values = [default if is_blank(cell) else _FLAGS.get(cell.lower()) for cell in cells]
        if not may_lack:
            self._refuse(column, np.array([is_missing(cell) for cell in cells]), _WENT_MISSING)
        self._refuse(column, np.array([value is None for value in values]), "{} is not true or false")
        return np.array(values, dtype=bool)

    def times(self, column: str) -> pd.DatetimeIndex:
        """Times in UTC. A stamp with no offset is in UTC already, unless others have an offset from that."""
        try:
            return pd.DatetimeIndex(parse_stamps(self._column(column, needed=True)), tz="UTC").as_unit("us")
        except CellError as error:
            raise self.error(error.position, column, error.cause) from None

    def passes_over(self, column: str) -> bool:
        """Whether a column that the reader does not know is only remarks. If so, that is noted."""
        cells = [cell for cell in self._column(column, needed=False) if not is_blank(cell)]
        if any(cell.lower() in _FLAGS for cell in cells) and all(cell.lower() in _FLAGS for cell in cells):
            return False
        if 2 * sum(map(is_number, cells)) > len(cells):
            return False
        note(f"The column {column[:60]!r} of {PurePath(self.file).name} holds no numbers, and is not used.")
        return True

    def _column(self, column: str, needed: bool) -> Sequence[str]:
        if needed and column not in self:
            raise InputError(self.file, "", f"the column {column!r} is missing")
        return self._cells.get(name_key(column), [""] * len(self))

    def _refuse(self, column: str, faulty: Bools, cause: str) -> None:
        if faulty.any():
            cells = self._column(column, needed=True)
            raise_all(
                self.error(k, column, cause.format(repr(cells[k][:40]) if cells[k] else "empty"))
                for k in np.flatnonzero(faulty).tolist()
            )

    @cached_property
    def _proven_marks(self) -> set[str]:
        return decimal_marks(self._cells.values())

    def _decimal_mark(self, cells: Sequence[str]) -> str | None:
        if len(self._proven_marks) == 1:
            return next(iter(self._proven_marks))
        # Locales that group thousands with a point do not separate columns with a comma.
        if not self._proven_marks and self._separator in (",", "") and "," not in "".join(cells):
            return "."
        return None


def read_table(path: str | PathLike[str], required: Sequence[str], optional: Sequence[str] | None) -> Table:
    """The table in a CSV file. With `optional` None, any column beyond the required ones is allowed."""
    file = str(path)
    known = {name_key(name): name for name in (*required, *(optional or ()))}
    layout = find_layout(file, read_text(path), known)
    place = f"line {layout.header[0]}"
    cells: dict[str, Sequence[str]] = {}
    seen: set[str] = set()
    faults = Faults()
    for written, column in _named_columns(file, layout):
        key = name_key(written)
        if key in seen:
            faults.add(InputError(file, place, f"the column {written!r} appears twice; remove or rename one"))
        if faults.full:
            break
        seen.add(key)
        cells[known.get(key, written)] = column
    table = Table(file, cells, [line for line, _ in layout.rows], layout.separator)
    absent = [key for key in known if key not in seen]
    for name in (name for name in cells if optional is not None and name_key(name) not in known):
        is_misspelt = difflib.get_close_matches(name_key(name), absent, n=1, cutoff=0.7)
        if not faults.full and (is_misspelt or not table.passes_over(name)):
            cause = f"unknown column {name[:60]!r}; {_suggestion(name_key(name), known)}"
            faults.add(InputError(file, place, cause))
    faults.raise_any()
    for name in required:
        if name not in cells:
            found = ", ".join(repr(column[:40]) for column in list(cells)[:8])
            cause = f"the column {name!r} is missing; the header has {found}{', ...' * (len(cells) > 8)}"
            raise InputError(file, place, cause)
    return table


def has_more_values(path: str | PathLike[str], column: str, most: int) -> bool:
    """Whether a column surely has more distinct cells than that, by a look far quicker than reading."""
    text = read_text(path)
    if text.count("\n") < most:
        return False
    lines = text.split("\n", MAX_LINES)
    layout = Faults().attempt(find_layout, str(path), "\n".join(lines[:_HEAD_LINES]), [column])
    if layout is None or column not in (keys := [name_key(cell) for cell in layout.header[1]]):
        return False
    k, separator = keys.index(column), layout.separator or "\n"
    rows = (line.split(separator, k + 1) for line in lines[layout.header[0] :])
    return len({cells[k].strip(' "') for cells in rows if len(cells) > k} - {""}) > most


def _suggestion(key: str, known: dict[str, str]) -> str:
    if nearest := difflib.get_close_matches(key, known, n=1, cutoff=0.5):
        return f"did you mean {known[nearest[0]]!r}?"
    return f"the known columns are {', '.join(known.values())}"


def _named_columns(file: str, layout: Layout) -> list[tuple[str, Sequence[str]]]:
    """Each column that has a name. One with no name must be empty, or number the rows as pandas and R do."""
    rows = [layout.header[1], *(cells for _, cells in layout.rows)]
    if len(rows) * max(map(len, rows)) > MAX_CELLS:  # short rows count as padded
        raise InputError(file, "", f"the table is larger than the limit of {MAX_CELLS:,} cells")
    columns: list[tuple[str, Sequence[str]]] = []
    for number, column in enumerate(zip_longest(*rows, fillvalue=""), 1):
        name, cells = column[0], column[1:]
        if name:
            columns.append((name, cells))
        elif any(cells) and not (number == 1 and _counts_rows(cells)):
            position = next(i for i, cell in enumerate(cells) if cell)
            cause = f"{cells[position][:40]!r} is in a column with no name in the header"
            if layout.separator == "," and number > 1:
                cause += "; if a comma in this row belongs to a number or a name, put that cell in quotes"
            raise InputError(file, f"line {layout.rows[position][0]}, column {number}", cause)
    return columns


def _counts_rows(cells: Sequence[str]) -> bool:
    return any(all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))
