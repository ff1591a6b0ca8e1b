"""Changes single fields of a RAW file, and leaves every other byte as it is."""

import re
from collections import defaultdict
from pathlib import Path

from acgrid.formats.psse.tables import Entry
from acgrid.formats.records import field_spans
from acgrid.formats.rewriting import decimal
from acgrid.memory import InMemory
from acgrid.text import read_bytes, read_text

_SECTION_END = re.compile(r"\s*0(?:[\s,/]|$)")


class RawText:
    def __init__(self, path: Path) -> None:
        data, self._name = read_bytes(path), path.name
        if b"\x00" in data:  # UTF-16, or stray NULs: the reader has made other text of it
            data = read_text(path).encode()
        parts = re.split(r"(\r\n|\r|\n)", data.decode("latin-1"))  # which keeps each byte
        self._lines, self._ends = parts[::2], [*parts[1::2], ""]
        self._added: dict[int, list[str]] = defaultdict(list)  # by the line that they go before

    def set(self, entry: Entry, name: str, value: float, default: float = 0.0, same: float = 0.0) -> None:
        """Unless it is within `same` already. A whole number is written as one."""
        if abs(entry.number(name, default) - value) <= same:
            return
        record, place = entry.places[name]
        k, text = entry.records[record].line - 1, str(value) if isinstance(value, int) else decimal(value)
        line, spans = self._lines[k], field_spans(self._lines[k])
        if place >= len(spans):
            end = spans[-1][1]
            self._lines[k] = (
                line[:end] + "," * (place + 1 - len(spans)) + text + line[end:].lstrip().removeprefix(",")
            )
            return
        start, end = spans[place]
        spare = start - len(line[:start].rstrip(" ")) - 1  # blanks before it, but for one
        start -= max(min(len(text) - (end - start), spare), 0)
        self._lines[k] = line[:start] + text.rjust(end - start) + line[end:]

    def add(self, record: str, after: Entry, sections_on: int) -> None:
        """At the end of a section that comes so many after that of an entry."""
        first = after.records[-1].line
        ends = (k for k in range(first, len(self._lines)) if _SECTION_END.match(self._lines[k]))
        for _ in range(sections_on):
            next(ends)
        self._added[next(ends)].append(record)

    def as_file(self) -> InMemory:
        lines = (
            "".join(record + self._ends[0] for record in self._added.get(k, ())) + line + end
            for k, (line, end) in enumerate(zip(self._lines, self._ends, strict=True))
        )
        return InMemory.of(self._name, "".join(lines).encode("latin-1"))
