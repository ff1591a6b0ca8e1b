"""Find the table in a CSV file: its separator, its header below any title rows, and its rows."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

from acgrid.errors import InputError
from ccscopf.study.inputs.numbers import is_blank

MAX_LINES = 2_000_000  # a spreadsheet may save all of its 1,048,576 rows, empty or not
MAX_CELLS = 10_000_000
MAX_TITLE_ROWS = 50

# In order of preference: commas also turn up as decimal marks and in titles.
_SEPARATORS = ("\t", ";", ",")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[\s,;]*', re.IGNORECASE)
_DATA = re.compile(r"[-+−(]?[.,]?\d[-+\d\s.,:/'%)eETZ]*")
_COMMA_NUMBER = re.compile(r"[-+−]?\d+(?:\.\d{3})*(?:,\d+)?(?:[eE][-+]?\d+)?")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?|summe|gesamt|somme|totale|totaal", re.IGNORECASE)
_END = "\x00"  # `read_text` lets no file hold this

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str  # empty if there is only one column
    header: Row
    rows: list[Row]


def name_key(name: str) -> str:
    """A column's name without case, padding, space-or-underscore and how accents are coded."""
    return "_".join(unicodedata.normalize("NFC", name).casefold().replace("_", " ").split())


def find_layout(file: str, text: str, known: Collection[str]) -> Layout:
    """Split the text. `known` holds the keys of the names that mark the header; it may be empty."""
    if text.count("\n") > MAX_LINES:
        raise InputError(file, "", f"the table is longer than the limit of {MAX_LINES:,} lines")
    too_large = InputError(file, "", f"the table is larger than the limit of {MAX_CELLS:,} cells")
    if max(map(text.count, _SEPARATORS)) > MAX_CELLS:  # before any line is split
        raise too_large
    lines = text.replace("\u00a0", " ").split("\n")  # a no-break space looks like any other
    if declared := _DECLARED.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
        if separator.isalnum() or separator == '"':
            raise InputError(file, "line 1", f"{separator!r} cannot separate columns; use , or ; or a tab")
    else:
        separator = _separator(file, lines, known)
    if separator and text.count(separator) + text.count("\n") > MAX_CELLS:
        raise too_large

    rows = list(_rows(file, lines, separator))
    if not rows:
        raise InputError(file, "", "the file is empty; it needs a header row that names its columns")
    top = rows[: 2 * MAX_TITLE_ROWS + 2]
    matches = [_matches(cells, known) for _, cells in top[: MAX_TITLE_ROWS + 1]]
    if max(matches):
        # A title may hold a column's name too ("Time, UTC"), so of equal matches the widest row wins.
        start = max(range(len(matches)), key=lambda i: (matches[i], _width(top[i][1])))
    else:
        start = _header_by_shape([cells for _, cells in top])
    body = rows[start + 1 :]
    if _width(rows[start][1]) > 1:
        body = [row for row in body if not (row[1][0].startswith("# ") and _width(row[1]) == 1)]
    if len(body) > 1 and _TOTAL.fullmatch(label := body[-1][1][0]):
        cause = (
            f"the last row, {label!r}, looks like a sum of the others; delete it, or rename it if it is not"
        )
        raise InputError(file, f"line {body[-1][0]}", cause)
    return Layout(separator, rows[start], body)


def _rows(file: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The rows that hold something, with their cells trimmed."""
    source = chain((line + "\n" for line in lines), [_END])
    reader = csv.reader(source, delimiter=separator or "\x1f", skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                break
            if any(cells := list(map(str.strip, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = f"a cell is longer than {csv.field_size_limit():,} characters; is a quote left open?"
        raise InputError(file, f"line {line}", cause) from None
    raise InputError(file, f"line {line}", 'a quote (") opens here and is never closed')


def _separator(file: str, lines: list[str], known: Collection[str]) -> str:
    """The separator that brings out the most known names, or else the first that splits the rows."""
    samples = {separator: _sample(file, lines, separator) for separator in (*_SEPARATORS, "")}
    single = [cells[0] for cells in samples[""]]

    def merit(separator: str) -> tuple[int, bool]:
        sample = samples[separator]
        matches = max((_matches(cells, known) for cells in sample), default=0)
        split = [len(cells) > 1 for cells in sample]
        if separator == "," and any(split):
            # One column of decimal commas: a name with no comma, then nothing but numbers.
            first = split.index(True)
            if first > 0 and all(_COMMA_NUMBER.fullmatch(cell) for cell in single[first:]):
                return matches, False
        splits = any(split[-2:]) and sum(split) >= min(2, len(split))
        return matches, splits or not separator or (not sample and set("".join(single)) <= {separator})

    return max(samples, key=merit)


def _sample(file: str, lines: list[str], separator: str) -> list[list[str]]:
    sample = []
    try:
        for _, cells in islice(_rows(file, lines, separator), 2 * MAX_TITLE_ROWS):
            sample.append(cells)
    except InputError:
        pass  # quotes may pair up only under another separator; if not, the full read reports them
    return sample


def _matches(cells: list[str], known: Collection[str]) -> int:
    return len({name_key(cell) for cell in cells}.intersection(known)) if known else 0


def _width(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _header_by_shape(rows: list[list[str]]) -> int:
    """Of the rows as wide as the table, the last before the data starts."""
    counts = Counter(map(_width, rows[len(rows) // 2 :]))
    usual = max(counts, key=lambda width: (counts[width], width))
    # A column of row numbers has no name, so a blank first cell counts as filled.
    wide = [i for i, cells in enumerate(rows) if _width(cells) + (not cells[0]) >= usual]
    data = [[bool(is_blank(cell) or _DATA.fullmatch(cell)) for cell in rows[i] if cell] for i in wide]
    # A title may hold a date ("Exported, 2024-01-01"), but then a row of names still follows.
    starts = (k for k in range(1, len(wide)) if all(data[k]) or all(map(any, data[k : k + 2])))
    header = wide[next(starts, 1) - 1]
    # Names may be whole numbers, but not decimals or dates: then the header is above, and lacks a name.
    if header > 0 and any(_DATA.fullmatch(cell) and not cell.isdecimal() for cell in rows[header]):
        return header - 1
    return header
