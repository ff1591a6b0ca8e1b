"""From the JSON of a RAWX file to its tables.

It is decoded a row at a time, so that each row has its line, and a table past its limit ends the reading.
"""

import json
import re
from collections.abc import Iterator
from os import PathLike

from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.psse.tables import SECTIONS, Entry, Tables
from acgrid.formats.records import Record
from acgrid.notes import LeftOut
from acgrid.text import read_text

MAX_ROW = 20_000  # characters
MAX_DEPTH = 20
MAX_SKIPPED = 1_000_000  # values

# These say how PSS/E solves a case, and what it calls its ratings. They cannot bear on a verdict.
SOLVER_SETTINGS = ("gauss", "newton", "adjust", "tysl", "solver", "rating")

_SPACE = re.compile(r"\s*+")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


def read_json_tables(path: str | PathLike[str]) -> Tables:
    cursor, tables = _Cursor(str(path), read_text(path)), Tables(str(path))
    for key in cursor.members():
        if key == "network":
            _read_network(cursor, tables)
            break
        cursor.skip()
    if not tables["caseid"]:
        raise cursor.error("not a RAWX case: it needs the table network.caseid")
    return tables


def _read_network(cursor: "_Cursor", tables: Tables) -> None:
    unknown = []
    for table in cursor.members():
        if table in SECTIONS:
            _read_table(cursor, tables, table)
            continue
        cursor.skip()
        if table not in SOLVER_SETTINGS:
            unknown.append(table[:60])
    if unknown:
        tables.notes.append(
            LeftOut(f"These tables of the file are unknown, and are not read: {some(unknown)}.")
        )


def _read_table(cursor: "_Cursor", tables: Tables, table: str) -> None:
    places: dict[str, tuple[int, int]] = {}  # the entries share it, so the fields may follow the data
    for key in cursor.members():
        if key == "fields":
            places.update({name.lower(): (0, k) for k, name in enumerate(cursor.row())})
        elif key == "data":
            for line, fields in cursor.rows():
                tables.add(table, Entry([Record(cursor.file, line, SECTIONS[table], fields)], places))
        else:
            cursor.skip()
    if tables[table] and not places:
        raise tables[table][0].error(f'the table "{table}" has no "fields"')


class _Cursor:
    def __init__(self, file: str, text: str) -> None:
        self.file, self._text = file, text
        self._position, self._line, self._skipped = 0, 1, 0

    def error(self, cause: str) -> InputError:
        return InputError(self.file, f"line {self._line}", cause)

    def members(self) -> Iterator[str]:
        """The keys of an object. The caller reads each one's value."""
        for _ in self._items("{", "}"):
            if self._peek() != '"':
                raise self._unexpected("a name in double quotes")
            key = str(self._value())
            self._expect(":")
            yield key.lower()

    def row(self) -> list[str]:
        if self._peek() != "[":
            raise self._unexpected("[")
        cells = self._value()
        if not isinstance(cells, list) or not all(cell is None or isinstance(cell, str) for cell in cells):
            raise self.error("a row may hold only numbers, text and null")
        return [(cell or "").strip() for cell in cells]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """With their lines. A table of one row may be that row alone."""
        if self._peek() == "[" and self._peek(self._position + 1) not in "[]":
            yield self._line, self.row()
            return
        for _ in self._items("[", "]"):
            self._peek()
            yield self._line, self.row()

    def skip(self, depth: int = 0) -> None:
        self._skipped += 1
        if depth > MAX_DEPTH or self._skipped > MAX_SKIPPED:
            raise self.error("the data outside the network's tables is too deep or too long; remove it")
        if self._peek() == "{":
            for _ in self.members():
                self.skip(depth + 1)
        elif self._peek() == "[":
            for _ in self._items("[", "]"):
                self.skip(depth + 1)
        else:
            self._value()

    def _items(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while self._peek() != closing:
            yield
            if self._peek() != closing:
                self._expect(",")
        self._expect(closing)

    def _value(self) -> object:
        try:
            value, length = _DECODER.raw_decode(self._text[self._position : self._position + MAX_ROW])
        except RecursionError:
            raise self.error("not valid JSON: it is nested too deeply") from None
        except json.JSONDecodeError as error:
            if error.pos >= MAX_ROW - 10:
                raise self.error(f"a row is longer than the limit of {MAX_ROW:,} characters") from None
            self._move(self._position + error.pos)
            raise self.error(f"not valid JSON: {error.msg.lower().removesuffix(' at')}") from None
        self._move(self._position + length)
        return value

    def _peek(self, position: int | None = None) -> str:
        """The next character that is not blank; moving up to it, unless a position is given."""
        blanks = _SPACE.match(self._text, self._position if position is None else position)
        end = blanks.end() if blanks else self._position
        if position is None:
            self._move(end)
        return self._text[end : end + 1]

    def _expect(self, character: str) -> None:
        if self._peek() != character:
            raise self._unexpected(character)
        self._position += 1

    def _unexpected(self, wanted: str) -> InputError:
        if found := self._peek():
            return self.error(f"not valid RAWX: expected {wanted} but found {found!r}")
        return self.error("the file ends too early; is it cut short?")

    def _move(self, position: int) -> None:
        self._line += self._text.count("\n", self._position, position)
        self._position = position
