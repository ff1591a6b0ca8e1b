"""Subsystems: named sets of buses, from a .sub file."""

from collections.abc import Iterator
from functools import cached_property
from os import PathLike

import numpy as np

from acgrid.arrays import Bools
from acgrid.formats.acc.statements import Elements, NotModelled, Statement, number, read_statements, until_end
from acgrid.network.case import Bus, Case, Identity

_SINGLE = {"BUS": Bus.NUMBER, "AREA": Bus.AREA, "ZONE": Bus.ZONE, "KV": Bus.BASE_KV}
_RANGES = {"BUSES": Bus.NUMBER, "AREAS": Bus.AREA, "ZONES": Bus.ZONE, "KVRANGE": Bus.BASE_KV}
_NAMED = ("SUBSYSTEM", "SYSTEM")


class Subsystems:
    """A subsystem has the buses of any of its lines, and a JOIN those that every sort of its lines selects.

    One that cannot be read spoils only the statements that use it.
    """

    def __init__(self, case: Case, path: str | PathLike[str] | None) -> None:
        self.elements, self._case, self._path = Elements(case), case, path
        self.is_read = False  # a file that only lies beside the others is not read until one of them needs it

    @cached_property
    def _known(self) -> dict[str, Bools | NotModelled]:
        known, statements, self.is_read = {}, read_statements(self._path) if self._path else iter(()), True
        for statement in statements:
            if statement.words[0] in _NAMED and len(statement.words) > 1:
                known[statement.words[1]] = self._read(statement, statements)
            elif statement.words[0] not in ("END", "BUSNAMES", "BUSNUMBERS"):
                raise statement.error(f"`{statement.text}` should stand between SUBSYSTEM name and END")
        return known

    def buses(self, words: list[str]) -> set[int]:
        """Of `SUBSYSTEM name`, `AREA n`, `ZONE n` or `KV x`."""
        if len(words) == 2 and words[0] in _NAMED:
            if words[1] not in self._known:
                lacking = "the .sub file does not define" if self._path else "no .sub file defines"
                raise NotModelled(f"{lacking} the subsystem {words[1][:40]!r}")
            if isinstance(chosen := self._known[words[1]], NotModelled):
                raise chosen
        else:
            chosen = np.logical_and.reduce([mask for _, mask in self._selections(words)])
        return set(self._case.bus[chosen, Bus.NUMBER].astype(np.int64).tolist())

    def within(self, buses: set[int]) -> list[Identity]:
        """The branches and transformers that have all their ends there."""
        return [key for key in self.elements.identified if len(key[0]) > 1 and buses.issuperset(key[0])]

    def ties(self, buses: set[int], others: set[int] | None = None) -> list[Identity]:
        """Those that lead out of them: to the `others`, or anywhere."""
        leaving = (
            key for key in self.elements.identified if not buses.isdisjoint(key[0]) and set(key[0]) - buses
        )
        return [key for key in leaving if others is None or others & (set(key[0]) - buses)]

    def tied(self, words: list[str]) -> list[Identity]:
        """Of `subsystem [TO subsystem]`."""
        at = words.index("TO") if "TO" in words else len(words)
        return self.ties(self.buses(words[:at]), self.buses(words[at + 1 :]) if at < len(words) else None)

    def _read(self, opening: Statement, statements: Iterator[Statement]) -> Bools | NotModelled:
        groups = [[opening.words[2:]]] if opening.words[2:] else []
        ends_at_once = opening.words[-1] == "END" and len(opening.words) > 2
        for statement in () if ends_at_once else until_end(opening, statements):
            first = statement.words[0]
            if first == "JOIN" and statement.words[-1] == "END":  # all on one line
                groups.append([_without_label(statement.words[1:])])
            elif first == "JOIN":
                groups.append([inner.words for inner in until_end(statement, statements)])
            elif first in ("PARTICIPATE", "PARTICIPATION"):  # of transfers, which are not studied here
                list(until_end(statement, statements))
            elif first != "SCALE":
                groups.append([statement.words])
        try:
            return np.logical_or.reduce([np.zeros(len(self._case.bus), bool), *map(self._joined, groups)])
        except NotModelled as cause:
            return NotModelled(f"in the subsystem {opening.words[1][:40]!r}, {cause}")

    def _joined(self, lines: list[list[str]]) -> Bools:
        by_column: dict[Bus, Bools] = {}
        for words in lines:
            for column, mask in self._selections([word for word in words if word != "END"]):
                by_column[column] = by_column.get(column, mask) | mask
        return np.logical_and.reduce([np.full(len(self._case.bus), bool(by_column)), *by_column.values()])

    def _selections(self, words: list[str]) -> list[tuple[Bus, Bools]]:
        found, left = list[tuple[Bus, Bools]](), list(words)
        while left or not found:
            keyword = left[0] if left else ""
            count = 1 if keyword in _SINGLE else 2
            if (keyword not in _SINGLE and keyword not in _RANGES) or len(left) <= count:
                raise NotModelled(f"`{' '.join(words)[:60]}` does not select by bus, area, zone or kV")
            column, values, left = (_SINGLE | _RANGES)[keyword], left[1 : 1 + count], left[1 + count :]
            is_name = keyword == "BUS" and not values[0].isdigit()
            bounds = [self.elements.bus(values[0])] if is_name else [number(word) for word in values]
            own = self._case.bus[:, column]
            found.append((column, (own >= min(bounds) - 1e-6) & (own <= max(bounds) + 1e-6)))
        return found


def _without_label(words: list[str]) -> list[str]:
    return words if words[0] in _SINGLE or words[0] in _RANGES else words[1:]
