"""Which unit or branch of one case is which of another. Rows change from one export to the next."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple

from acgrid.arrays import Floats
from acgrid.network.case import Branch, Case, Gen, Identity

_RATINGS_OF_UNITS = [Gen.PMAX, Gen.PMIN, Gen.QMAX, Gen.QMIN]
_RATINGS_OF_BRANCHES = [Branch.R, Branch.X, Branch.B, Branch.RATE_A, Branch.RATE_B, Branch.RATE_C]


class Element(NamedTuple):
    """The service stores these as JSON lists, so the fields and their order must stay."""

    row: int  # from 1
    name: str  # or ""
    buses: tuple[int, ...]
    data: str  # a digest of what does not change with the operating point; "" if that is not known

    @property
    def place(self) -> tuple[int, ...]:
        return tuple(sorted(self.buses))

    @property
    def label(self) -> str:
        if self.name:
            return repr(self.name)
        where = "at bus" if len(self.buses) == 1 else "between buses"
        return f"row {self.row} {where} {' and '.join(map(str, self.buses))}"

    @classmethod
    def from_json(cls, stored: Sequence[Any]) -> "Element":
        row, name, buses, data = stored
        return cls(row, name, tuple(buses), data)


@dataclass(frozen=True)
class Match:
    """An old element that is neither paired nor unclear is gone."""

    rows: dict[int, int]  # the new row of each old one that is paired
    unclear: list[Element]  # old ones that may be any of several new ones, or none
    unpaired: list[Element]  # new ones


def case_names(case: Case, table: str) -> list[str]:
    """By row of "gen" or "branch"; "" where the case gives none.

    A PSS/E unit goes by its bus and identifier. So does a branch, unless it has a name that singles it out.
    """
    formal, given = formal_names(case, table), list(case.names.get(table, ()))
    given += [""] * (len(formal) - len(given))
    for link in case.links if table == "gen" else ():
        for row, end in ((link.sending, "sending"), (link.receiving, "receiving")):
            given[row - 1] = given[row - 1] or f"DC line {link.number}, {end}"
    uses = Counter(name.casefold() for name in given)

    def is_preferred(name: str) -> bool:
        return table == "branch" and bool(name) and uses[name.casefold()] == 1 and not name.isdigit()

    return [name if is_preferred(name) else other or name for name, other in zip(given, formal, strict=True)]


def formal_names(case: Case, table: str) -> list[str]:
    """By row, the name that an element's buses and identifier make; or ""."""
    names = [""] * len(getattr(case, table))
    for key, rows in case.identified.items():
        if table == ("gen" if len(key[0]) == 1 else "branch"):
            for row, name in zip(rows, by_winding(formal_name(key), len(rows)), strict=True):
                names[row - 1] = name
    return names


def formal_name(key: Identity) -> str:
    buses, identifier = key
    if len(buses) == 1:
        return f"bus {buses[0]} unit {identifier}"
    return f"{'-'.join(map(str, buses))} circuit {identifier}"


def by_winding(name: str, rows: int) -> list[str]:
    """The names of an element's rows."""
    return [f"{name} winding {k}" if name and rows > 1 else name for k in range(1, rows + 1)]


def list_units(case: Case, names: Sequence[str]) -> list[Element]:
    costs = case.gencost[: len(case.gen)].tolist() or [[]] * len(case.gen)
    ratings = case.gen[:, _RATINGS_OF_UNITS].tolist()
    data = [rating + cost for rating, cost in zip(ratings, costs, strict=True)]
    return _listed(names, case.gen[:, [Gen.BUS]], data)


def list_branches(case: Case) -> list[Element]:
    ends, data = case.branch[:, [Branch.FROM, Branch.TO]], case.branch[:, _RATINGS_OF_BRANCHES].tolist()
    # A circuit is known again by its buses and identifier, whatever else it is called.
    names = zip(formal_names(case, "branch"), case_names(case, "branch"), strict=True)
    return _listed([formal or name for formal, name in names], ends, data)


def _listed(names: Sequence[str], buses: Floats, data: list[list[float]]) -> list[Element]:
    def digest(numbers: list[float]) -> str:
        """Without the zeros that pad a table to its widest row, and the digits that exports round away."""
        text = re.sub("( 0)+$", "", " ".join(f"{number + 0.0:.5g}" for number in numbers))
        return blake2b(text.encode(), digest_size=6).hexdigest()

    described = zip(names, buses.astype(int).tolist(), data, strict=True)
    return [
        Element(k, name, tuple(at), digest(numbers)) for k, (name, at, numbers) in enumerate(described, 1)
    ]


def match(old: Sequence[Element], new: Sequence[Element]) -> Match:
    """Pairs them by the strongest evidence first. What no evidence settles stays unclear."""
    if old == new:
        return Match({element.row: element.row for element in old}, [], [])
    pairing = _Pairing(old, new)
    pairing.by_name()
    pairing.by_unchanged_ends()
    pairing.by_equal_groups(lambda element: (element.place, element.data))
    pairing.by_elimination()
    return pairing.result()


class _Pairing:
    def __init__(self, old: Sequence[Element], new: Sequence[Element]) -> None:
        self._all_old, self._all_new, self._rows = old, new, dict[int, int]()
        self._taken: set[int] = set()

    def by_name(self) -> None:
        """A name that has both another bus and other data is more likely a table that was left behind."""
        for olds, news in self._groups(lambda element: element.name.casefold()):
            is_unique = len(olds) == len(news) == 1 and olds[0].name
            if is_unique and (olds[0].place == news[0].place or olds[0].data == news[0].data):
                self._pair(olds[0], news[0])

    def by_unchanged_ends(self) -> None:
        """The rows before the first change and after the last. This tells twins apart, unless the change is
        among them: then the two runs overlap.
        """
        old, new = self._all_old, self._all_new
        shorter, leading, trailing = min(len(old), len(new)), _alike(old, new), _alike(old[::-1], new[::-1])
        if leading == len(old):  # new rows were only added at the end
            trailing = 0
        overlap = max(leading + trailing - shorter, 0)
        for k in (*range(leading - overlap), *range(-(trailing - overlap), 0)):
            self._pair(old[k], new[k])

    def by_equal_groups(self, key: Callable[[Element], Hashable]) -> None:
        """Twins keep their order, as the case is the same in any order of them."""
        for olds, news in self._groups(key):
            if len(olds) == len(news):
                for one, other in zip(olds, news, strict=True):
                    self._pair(one, other)

    def by_elimination(self) -> None:
        """Data may change: the last one left at a place, or several there that have all kept their rows."""
        for olds, news in self._groups(lambda element: element.place):
            kept_rows = [one.row for one in olds] == [other.row for other in news]
            if kept_rows or len(olds) == len(news) == 1:
                for one, other in zip(olds, news, strict=True):
                    self._pair(one, other)

    def result(self) -> Match:
        old, new = self._left()
        places, names = {other.place for other in new}, {other.name for other in self._all_new if other.name}
        return Match(self._rows, [one for one in old if one.place in places or one.name in names], new)

    def _pair(self, old: Element, new: Element) -> None:
        """Unless either is paired, or their names say that they differ."""
        named_apart = old.name and new.name and old.name.casefold() != new.name.casefold()
        if old.row not in self._rows and new.row not in self._taken and not named_apart:
            self._rows[old.row] = new.row
            self._taken.add(new.row)

    def _left(self) -> tuple[list[Element], list[Element]]:
        old = [one for one in self._all_old if one.row not in self._rows]
        return old, [other for other in self._all_new if other.row not in self._taken]

    def _groups(self, key: Callable[[Element], Hashable]) -> list[tuple[list[Element], list[Element]]]:
        groups: dict[Hashable, tuple[list[Element], list[Element]]] = defaultdict(lambda: ([], []))
        for side, elements in enumerate(self._left()):
            for element in elements:
                groups[key(element)][side].append(element)
        return list(groups.values())


def _alike(old: Sequence[Element], new: Sequence[Element]) -> int:
    """How many at their beginnings have the same place and data."""
    differs = (
        (one.place, one.data) != (other.place, other.data) for one, other in zip(old, new, strict=False)
    )
    return next((k for k, is_other in enumerate(differs) if is_other), min(len(old), len(new)))
