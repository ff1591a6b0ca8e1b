"""From the lines of a RAW file to its tables."""

import re
from dataclasses import replace
from os import PathLike

from acgrid.formats.psse.layouts import REVISIONS, layout, section_order, terminal_layout
from acgrid.formats.psse.tables import NO_USER_MODELS, SECTIONS, Entry, Tables
from acgrid.formats.records import Record, Records

MAX_DC_PARTS = 100  # converters, buses or links of one DC grid

_MAY_END_IN = ("gne", "indmach", "loadtype", "interface", "itfelmt", "sub")
# Other programs leave out sections that they do not know. The comment then announces this one instead.
_LEFT_OUT_BEFORE = {
    "voltagedroop": "GENERATOR",
    "swdratset": "BRANCH",
    "sysswd": "TRANSFORMER",
    "loadtype": "SUBSTATION",
    "interface": "SUBSTATION",
    "itfelmt": "SUBSTATION",
}
_REVISION_IN_COMMENT = re.compile(r"(?:PSS\S{0,4}E[-\s]*+|RAWD?|\bREV(?:ISION)?\s*+)(\d\d)(?!\d)")
_SHUNT_OF_29 = re.compile(r"\s*+(?:[-\d.]++[\s,]++){5}'")  # no other record has a name as its sixth field
_THRESHOLD = re.compile(r"THRSHZ\s*+=\s*+([^\s,/]*+)", re.IGNORECASE)


def read_text_tables(path: str | PathLike[str]) -> Tables:
    return _Reader(Records(path)).read()


class _Reader:
    def __init__(self, records: Records) -> None:
        self.records, self.tables = records, Tables(records.file)
        self.revision = self._head()

    def read(self) -> Tables:
        if self.revision >= 34:
            self._system_wide()
        for table in section_order(self.revision):
            if table in _LEFT_OUT_BEFORE and f"BEGIN {_LEFT_OUT_BEFORE[table]}" in self.records.comment:
                continue
            for record in self.records.section(SECTIONS[table], optional=table in _MAY_END_IN):
                self._element(table, record)
        return self.tables

    def _head(self) -> int:
        head = Entry([self.records.take(SECTIONS["caseid"])], layout("caseid", REVISIONS[0]))
        self.tables.add("caseid", head)
        in_comment = _REVISION_IN_COMMENT.search(self.records.comment)
        self.records.skip(2)  # the title
        stated = int(head.number("rev", 0)) or (int(in_comment[1]) if in_comment else 0)
        revision = stated or self._likely_revision()
        if revision not in REVISIONS:
            raise head.error(f"RAW revision {revision} is not one of {REVISIONS[0]} to {REVISIONS[-1]}")
        return revision

    def _likely_revision(self) -> int:
        """Until revision 30 a bus has 11 fields, and from then on 9 or 13."""
        first = self.records.peek(SECTIONS["bus"])
        if first and (first.text(0) == "0" or first.text(0).isalpha()):
            revision = 35
        elif first and len(first.fields) in (10, 11):
            revision = 29 if any(map(_SHUNT_OF_29.match, self.records.lines[first.line :])) else 30
        else:
            revision = 33
        self.tables.notes.append(f"The RAW file states no revision. By its records it is read as {revision}.")
        return revision

    def _system_wide(self) -> None:
        """Its records start with a word. Early files of revision 34 do not have the section."""
        first = self.records.peek(SECTIONS["general"])
        if not first or (first.text(0).isdigit() and first.text(0) != "0"):
            return
        for record in self.records.section(SECTIONS["general"]):
            if stated := _THRESHOLD.search(self.records.lines[record.line - 1]):
                self.tables.add("general", Entry([replace(record, fields=[stated[1]])], {"thrshz": (0, 0)}))

    def _element(self, table: str, first: Record) -> None:
        if table == "transformer":
            self._add(table, first, *self._take(table, 4 if first.integer(2, 0, "kbus") else 3))
        elif table in ("twotermdc", "vscdc"):
            self._add(table, first, *self._take(table, 2))
        elif table == "impcor":
            self._correction_table(first)
        elif table == "ntermdc":
            self._dc_grid(first)
        elif table == "sub":
            self._substation(first)
        elif table == "gne":
            raise first.error(NO_USER_MODELS)
        elif layout(table, self.revision):
            self._add(table, first)

    def _take(self, table: str, count: int) -> list[Record]:
        return [self.records.take(SECTIONS[table]) for _ in range(count)]

    def _add(self, table: str, *records: Record) -> Entry:
        revision = 35 if self.revision == 36 and _is_as_in_35(table, records[0]) else self.revision
        self.tables.add(table, entry := Entry(records, layout(table, revision)))
        return entry

    def _correction_table(self, first: Record) -> None:
        """An entry for each point. Since revision 34 factors are complex, and may take several lines."""
        width = len(layout("impcor", self.revision)) - 1
        record, values = first, first.fields[1:]
        while True:
            for k in range(0, len(values), width):
                self._add("impcor", replace(record, fields=[first.written(0), *values[k : k + width]]))
            following = self.records.peek(first.section)
            if self.revision < 34 or not following or len(following.fields) % width:
                return
            record = self.records.take(first.section)
            values = record.fields

    def _dc_grid(self, first: Record) -> None:
        grid = self._add("ntermdc", first)
        for table, count in (("ntermdcconv", "nconv"), ("ntermdcbus", "ndcbs"), ("ntermdclink", "ndcln")):
            for record in self._take(table, grid.choice(count, 0, range(MAX_DC_PARTS + 1))):
                self._add(table, record, first)

    def _substation(self, first: Record) -> None:
        self._add("sub", first)
        for table in ("subnode", "subswd"):
            for record in self.records.section(SECTIONS[table]):
                self._add(table, record, first)
        for record in self.records.section(SECTIONS["subterm"]):
            self.tables.add("subterm", Entry([record, first], terminal_layout(record.text(2))))


def _is_as_in_35(table: str, record: Record) -> bool:
    """Revision 36 put new fields within three records, and not every program that writes it has them."""
    fields = Entry([record], layout(table, 36))
    if table == "acline":  # BP leaves an odd number of fields, since owners come in pairs
        return not (len(record.fields) % 2 and fields.text("met") in ("1", "2") and fields.text("len"))
    if table == "sysswd":
        return len(record.fields) > len(fields.places)
    return table == "indmach" and fields.text("name") in ("1", "2")
