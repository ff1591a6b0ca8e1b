"""From the row or the name that a file gives to the row in the case that is solved."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from acgrid.errors import InputError
from acgrid.faults import apply_all
from acgrid.network.case import Case
from acgrid.network.identity import Element, Match, case_names, formal_names, list_branches, list_units, match
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.toml_file import nearest

Error = Callable[[str], InputError]


@dataclass(frozen=True)
class Listing:
    """The units and branches of a case, by which they are known again in another."""

    units: list[Element]
    branches: list[Element]

    @classmethod
    def of(cls, case: Case, unit_names: Sequence[str]) -> "Listing":
        return cls(list_units(case, unit_names), list_branches(case))


@dataclass(frozen=True)
class Rows:
    """Of the units, or of the branches."""

    noun: str
    names: Sequence[str]  # by row of the case that is solved
    written_for: Sequence[Element] | None = None  # if the file counts the rows of another case
    matched: Match | None = None  # from those
    formal: Sequence[str] = ()  # the names that PSS/E's buses and identifiers make, which serve too

    def find(self, word: int | str, error: Error) -> int | None:
        """None if the file's case has the element, and this one no longer does. Digits are a row."""
        if isinstance(word, str) and not _is_row(word):
            return self.named(word, error)
        count = len(self.names if self.written_for is None else self.written_for)
        if (
            (row := int(word)) > count
            and self.matched
            and any(new.row == row for new in self.matched.unpaired)
        ):
            return row  # it was added at the end
        if not 1 <= row <= count:
            case = "the case" if self.written_for is None else "the case that this file is for"
            raise error(f"there is no {self.noun} row {row}; {case} has the {self.noun} rows 1 to {count}")
        if self.matched is None:
            return row
        if row in self._unclear:
            cause = f"it is unclear which {self.noun} of today's case is {self._unclear[row].label}"
            raise error(f"{cause}; name them in the case, or keep their rows and add new ones at the end")
        return self.matched.rows.get(row)

    def find_all(self, words: Sequence[int | str], error: Error) -> list[int]:
        """Sorted, and without those that are gone."""
        rows: set[int | None] = set()
        apply_all(lambda word: rows.add(self.find(word, error)), words)
        return sorted(filter(None, rows))

    def named(self, name: str, error: Error) -> int | None:
        rows = self._by_name.get(name_key(name), [])
        if len(rows) > 1:
            raise error(f"{name.strip()!r} is the name of the {self.noun} rows {rows[0]} and {rows[1]}")
        if rows:
            return rows[0]
        if name_key(name) in self._written_names:
            return self.find(self._written_names[name_key(name)], error)
        known = [each for each in self.names if each][:2000]
        hint = nearest(name[:200], known) if known else "none has a name, so give its row"
        raise error(f"no {self.noun} is named {name.strip()[:200]!r}; {hint}")

    def has(self, name: str) -> bool:
        """Whether either case has this name."""
        return name_key(name) in self._by_name or name_key(name) in self._written_names

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for row, name in enumerate(self.names, 1):
            if name:
                rows[name_key(name)].append(row)
        return {name_key(name): [row] for row, name in enumerate(self.formal, 1) if name} | dict(rows)

    @cached_property
    def _written_names(self) -> dict[str, int]:
        return {name_key(element.name): element.row for element in self.written_for or () if element.name}

    @cached_property
    def _unclear(self) -> dict[int, Element]:
        return {element.row: element for element in self.matched.unclear} if self.matched else {}


@dataclass(frozen=True)
class Numbering:
    units: Rows
    branches: Rows

    @classmethod
    def of(cls, case: Case, written_for: Listing | None = None, names: Sequence[str] = ()) -> "Numbering":
        """`names` are the units', if a table has added to the case's."""
        units = Rows("unit", names or case_names(case, "gen"), formal=formal_names(case, "gen"))
        branches = Rows("branch", case_names(case, "branch"), formal=formal_names(case, "branch"))
        if written_for is None:
            return cls(units, branches)
        old, new = written_for, Listing.of(case, units.names)
        return cls(
            replace(units, written_for=old.units, matched=match(old.units, new.units)),
            replace(branches, written_for=old.branches, matched=match(old.branches, new.branches)),
        )

    @property
    def has_moved(self) -> bool:
        """Whether some row of today's case is another element's in the study's files."""
        matches = [own.matched for own in (self.units, self.branches) if own.matched]
        return any(own.unpaired or any(old != new for old, new in own.rows.items()) for own in matches)

    def with_unit_names(self, names: Sequence[str]) -> "Numbering":
        return replace(self, units=replace(self.units, names=names))


NO_NUMBERING = Numbering(Rows("unit", ()), Rows("branch", ()))


def _is_row(word: str) -> bool:
    return word.strip().isascii() and word.strip().isdigit() and len(word.strip()) <= 12
