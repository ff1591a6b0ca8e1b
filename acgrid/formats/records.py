"""The records and sections of PSS/E's text files."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike

from acgrid.errors import InputError
from acgrid.formats.mfile import MAX_LINES
from acgrid.network.case import Case, Identity
from acgrid.network.checks import MAX_MAGNITUDE
from acgrid.text import read_text

MAX_LINE = 2000

# A field, and the comma or blanks that end it. A slash starts a comment.
_FIELD = r"""\s*+(?:'({quoted})'|"([^"]*)"|([^\s,/'"]*+))\s*+(,?)"""
# Names hold apostrophes, doubled or not. A quote closes where another field could start; or, if the line
# cannot be read so, only before a comma or the line's end.
_READINGS = (
    re.compile(_FIELD.format(quoted=r"(?:[^']++|''(?!\s*+(?:,|$))|'(?![\s,/\d.+-]|$))*+")),
    re.compile(_FIELD.format(quoted=r"(?:[^']++|'(?!\s*+(?:[,/]|$)))*+")),
)
# Most lines have a comma after each field, and none within one. They need no more than a split.
_PLAIN = re.compile(r"""(?:\s*+(?:[^\s,/'"]++|'[^',]*+')\s*+(?:,(?!$)|$))++""")
_NEXT_QUOTED_FIELD = re.compile(r",\s*+'")
_SECTION_END = re.compile(r"([0Qq])(?:[\s,/]|$)")


@dataclass(frozen=True, slots=True)
class Record:
    file: str
    line: int
    section: str
    fields: list[str]

    @property
    def origin(self) -> tuple[str, str]:
        return self.file, f"line {self.line} ({self.section} data)"

    def error(self, cause: str) -> InputError:
        return InputError(*self.origin, cause)

    def written(self, k: int) -> str:
        return self.fields[k] if k < len(self.fields) else ""

    def text(self, k: int, default: str = "") -> str:
        return self.written(k).upper() or default

    def number(self, k: int, default: float | None = None, name: str = "") -> float:
        text = self.fields[k].upper() if k < len(self.fields) else ""
        if not text and default is not None:
            return default
        try:
            value = math.nan if "_" in text else float(text.replace("D", "E"))
        except ValueError:
            value = math.nan
        if not abs(value) <= MAX_MAGNITUDE:
            found = repr(text[:40]) if text else "missing"
            raise self.error(f"{_label(k, name)} should be a number, but is {found}")
        return value

    def integer(self, k: int, default: int | None = None, name: str = "") -> int:
        if (value := self.number(k, default, name)) % 1:
            raise self.error(f"{_label(k, name)} should be a whole number, but is {value:g}")
        return int(value)

    def choice(self, k: int, name: str, default: int, allowed: range) -> int:
        if (value := self.integer(k, default, name)) not in allowed:
            raise self.error(f"{name} should be from {allowed[0]} to {allowed[-1]}, but is {value}")
        return value

    def unit(self, case: Case) -> int:
        """The position of the unit that the first two fields name."""
        bus, name = self.integer(0), self.text(1, "1")
        if not (rows := case.identified.get(identity([bus], name))):
            raise self.error(f"the case has no unit {name!r} at bus {bus}")
        if identity([bus], name) in case.repeated:
            raise self.error(f"several units in service at bus {bus} are {name!r}; give each its own ID")
        return rows[0] - 1


def _label(k: int, name: str) -> str:
    return f"field {k + 1} ({name.upper()})" if name else f"field {k + 1}"


def identity(buses: list[int], name: str) -> Identity:
    return tuple(sorted(buses)), name.strip().upper()


def read_lines(path: str | PathLike[str]) -> list[str]:
    text = read_text(path)
    if text.count("\n") > MAX_LINES:
        raise InputError(path, "", f"the file is longer than the limit of {MAX_LINES:,} lines")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE:
            raise InputError(
                path, f"line {number}", f"it is longer than the limit of {MAX_LINE:,} characters"
            )
    return lines


def need_identities(path: str | PathLike[str], case: Case) -> None:
    if not case.identified:
        raise InputError(path, "", "this file names elements by bus and identifier, so it needs a .raw case")


class Records:
    """A file of sections, each closed by a 0. A Q closes all that remain."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.file, self.lines = str(path), read_lines(path)
        self._next, self._quit = 0, False

    @property
    def comment(self) -> str:
        """Of the line that was read last."""
        return self.lines[self._next - 1].partition("/")[2].upper() if self._next <= len(self.lines) else ""

    def skip(self, lines: int) -> None:
        self._next += lines

    def peek(self, section: str) -> Record | None:
        position, record = self._next, self._read(section)
        self._next = position
        return record

    def take(self, section: str) -> Record:
        if record := self._read(section):
            return record
        last = len(self.lines) - (not self.lines[-1])
        cause = f"the file ends within the {section} data; is it cut short?"
        raise InputError(self.file, f"line {max(last, 1)}", cause)

    def section(self, name: str, optional: bool = False) -> Iterator[Record]:
        """The file may end within an optional section."""
        while not self._quit and (record := self._read(name) if optional else self.take(name)):
            if end := _SECTION_END.match(self.lines[record.line - 1].strip()):
                self._quit = end[1] != "0"
                return
            yield record

    def _read(self, section: str) -> Record | None:
        while self._next < len(self.lines):
            line = self.lines[self._next].strip()
            self._next += 1
            if line and not line.startswith(("@!", "/")):
                return Record(self.file, self._next, section, self._fields(line))
        return None

    def _fields(self, line: str) -> list[str]:
        if _PLAIN.fullmatch(line):
            return [field.strip().strip("'").strip() for field in line.split(",")]
        for reading in _READINGS:
            if (fields := _split(line, reading)) is not None:
                return fields
        raise InputError(self.file, f"line {self._next}", "a quote opens here and is never closed")


def field_spans(line: str) -> list[tuple[int, int]]:
    """Where each field of a record begins and ends, with its quotes. A blank one is at its comma."""
    reading = next((own for own in _READINGS if _split(line, own) is not None), _READINGS[0])
    spans, position = [], 0
    while position < len(line) and line[position] != "/":
        match = reading.match(line, position)
        if not match or match.end() == position:
            break
        if match[3] is None:
            start, end = match.span(1 if match[1] is not None else 2)
            spans.append((start - 1, end + 1))
        elif match[3] or match[4]:
            spans.append(match.span(3))
        position = match.end()
    return spans


def _split(line: str, reading: re.Pattern[str]) -> list[str] | None:
    fields, position = [], 0
    while position < len(line) and line[position] != "/":
        match = reading.match(line, position)
        if not match or match.end() == position:
            return None
        single, double, bare, comma = match.groups()
        if single and "'" in single:
            if _NEXT_QUOTED_FIELD.search(single):
                return None
            single = single.replace("''", "'")
        if bare != "" or comma:
            fields.append((single or double or bare or "").strip())
        position = match.end()
    return fields
