"""The statements that these files share: their words, and how they name buses, branches and units."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np

from acgrid.errors import InputError
from acgrid.formats.records import identity, read_lines
from acgrid.network.case import Branch, Bus, Case, Gen, Identity, Shunt

# A quote ends only where its word does, so O'HARA may stand within quotes. A slash starts a comment, unless
# it stands within a word.
_WORD = re.compile(r"""'(.*?)'(?![^\s,/])|"(.*?)"(?![^\s,/])|((?:[^\s/]|(?<=\S)/(?![*/]))++)|(/)""")
_COMMENTS = ("COM", "ECHO", "@!", "!", "#")
_CIRCUIT = ("CIRCUIT", "CIRCUITS", "CIRCUT", "CKT", "CK", "ID")
_FILLERS = ("FROM", "TO", "AT", "BUS")


class NotModelled(Exception):
    """The statement cannot be carried out on this case. Its message says why."""


@dataclass(frozen=True)
class Statement:
    file: str
    line: int
    written: tuple[str, ...]  # the words as they stand, without their quotes

    @cached_property
    def words(self) -> list[str]:
        return [word for each in self.written if (word := each.upper().strip(", "))]

    @property
    def place(self) -> str:
        return f"line {self.line}"

    @property
    def text(self) -> str:
        return " ".join(self.words)[:80]

    def error(self, cause: str) -> InputError:
        return InputError(self.file, self.place, cause)


def read_statements(path: str | PathLike[str]) -> Iterator[Statement]:
    for number, line in enumerate(read_lines(path), 1):
        written = []
        for single, double, bare, comment in _WORD.findall(line):
            if comment:
                break
            written.append((single or double or bare).strip())
        statement = Statement(str(path), number, tuple(written))
        if (
            statement.words
            and statement.words[0] not in _COMMENTS
            and not line.lstrip().startswith(_COMMENTS[2:])
        ):
            yield statement


def until_end(opening: Statement, statements: Iterator[Statement]) -> Iterator[Statement]:
    """Those of the block that `opening` begins."""
    for statement in statements:
        if statement.words[0] == "END":
            return
        yield statement
    raise opening.error(f"`{opening.text}` has no END; is the file cut short?")


def number(word: str) -> float:
    if not re.fullmatch(r"[-+]?(\d{1,15}\.?\d{0,15}|\.\d{1,15})", word, re.ASCII):
        raise NotModelled(f"{word[:40]!r} should be a number")
    return float(word)


class Elements:
    """Finds what a statement's words name in a case."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.bus_row = {int(bus): k for k, bus in enumerate(case.bus[:, Bus.NUMBER].tolist())}

    @cached_property
    def identified(self) -> dict[Identity, tuple[int, ...]]:
        """The case's, and by their rows those that lost their identifier to an earlier element."""
        case, found = self.case, dict(self.case.identified)
        for buses, name in sorted(case.repeated):
            at_each = [self.units_at(buses[0])] if len(buses) == 1 else map(self.branches_at, buses)
            taken = {row for (at, _), rows in case.identified.items() if at == buses for row in rows}
            for row in sorted(set.intersection(*map(set, at_each)) - taken):
                found[buses, f"{name}, row {row}"] = (row,)
        return found

    def bus(self, word: str) -> int:
        """By its number, or by its name with or without its kV."""
        if re.fullmatch(r"\d{1,15}", word, re.ASCII):
            found = [int(word)] if int(word) in self.bus_row else []
        else:
            found = self._named.get(" ".join(word.split()), []) or self._named.get(_with_plain_kv(word), [])
        if len(found) != 1:
            raise NotModelled(f"the case has {'more than one' if found else 'no'} bus {word[:40]}")
        return found[0]

    def circuit(self, words: list[str]) -> tuple[list[int], tuple[int, ...]]:
        """The buses and the rows of `[FROM BUS] i [TO BUS] j [TO BUS k] [CIRCUIT c]`."""
        at = next((k for k, word in enumerate(words) if word in _CIRCUIT), len(words))
        ends, names = [word for word in words[:at] if word not in _FILLERS], words[at + 1 :] or ["1"]
        if len(ends) not in (2, 3) or len(names) > 1:
            raise NotModelled("a branch is written FROM BUS i TO BUS j CIRCUIT c")
        buses = [self.bus(word) for word in ends]
        what = f"circuit {names[0]!r} between buses {' and '.join(map(str, buses))}"
        return buses, self._rows(buses, names[0], what)

    def unit(self, name: str, bus: int) -> tuple[int, ...]:
        return self._rows([bus], name, f"unit {name!r} at bus {bus}")

    def units_at(self, bus: int) -> list[int]:
        return self._at_bus["gen"].get(bus, [])

    def branches_at(self, bus: int) -> list[int]:
        return self._at_bus["branch"].get(bus, [])

    def shunts_at(self, bus: int) -> list[Shunt]:
        return self._shunts.get(bus, [])

    @cached_property
    def _shunts(self) -> dict[int, list[Shunt]]:
        shunts = defaultdict(list)
        for shunt in self.case.shunts:
            shunts[shunt.bus].append(shunt)
        return dict(shunts)

    def _rows(self, buses: list[int], name: str, what: str) -> tuple[int, ...]:
        key = identity(buses, name)
        if key not in self.case.identified:
            raise NotModelled(f"the case has no {what}")
        if key in self.case.repeated:
            raise NotModelled(f"the case has more than one {what}")
        return self.case.identified[key]

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        named, table = defaultdict(list), self.case.bus
        for name, bus in zip(self.case.names.get("bus", ()), table.tolist(), strict=False):
            for spelling in (name, f"{name} {bus[Bus.BASE_KV]:g}"):
                named[" ".join(spelling.upper().split())].append(int(bus[Bus.NUMBER]))
        return dict(named)

    @cached_property
    def _at_bus(self) -> dict[str, dict[int, list[int]]]:
        ends = {"gen": self.case.gen[:, [Gen.BUS]], "branch": self.case.branch[:, [Branch.FROM, Branch.TO]]}
        rows: dict[str, dict[int, list[int]]] = {table: {} for table in ends}
        for table, buses in ends.items():
            for row, own in enumerate(buses.astype(np.int64).tolist(), 1):
                for bus in own:
                    rows[table].setdefault(bus, []).append(row)
        return rows


def _with_plain_kv(word: str) -> str:
    """An extended name ends in the base voltage, as in `NORTH 230.00`."""
    found = re.fullmatch(r"(.*?) *(\d{1,6}\.\d{0,6})", " ".join(word.split()), re.ASCII)
    return f"{found[1]} {float(found[2]):g}" if found else word
