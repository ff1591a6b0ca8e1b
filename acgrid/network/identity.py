"""Which unit or branch of one case is which of another. Rows change from one export to the next."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple

from acgrid.arrays import Floats
from acgrid.network.case import Branch, Case, Gen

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
    """By row of "gen" or "branch"; "" where the case gives none."""
    count, given = len(getattr(case, table)), case.names.get(table, ())
    names = [*given, *[""] * (count - len(given))]
    for link in case.links if table == "gen" else ():
        names[link.sending - 1] = f"DC line {link.number}, sending"
        names[link.receiving - 1] = f"DC line {link.number}, receiving"
    for (buses, identifier), rows in case.identified.items():
        if len(buses) == 1 and table == "gen":
            names[rows[0] - 1] = f"bus {buses[0]} unit {identifier}"
        elif len(buses) > 1 and table == "branch":
            circuit = f"{'-'.join(map(str, buses))} circuit {identifier}"
            for winding, row in enumerate(rows, 1):
                names[row - 1] = f"{circuit} winding {winding}" if len(rows) > 1 else circuit
    return names


def list_units(case: Case, names: Sequence[str]) -> list[Element]:
    costs = case.gencost[: len(case.gen)].tolist() or [[]] * len(case.gen)
    ratings = case.gen[:, _RATINGS_OF_UNITS].tolist()
    data = [own + cost for own, cost in zip(ratings, costs, strict=True)]
    return _listed(names, case.gen[:, [Gen.BUS]], data)


def list_branches(case: Case) -> list[Element]:
    ends, data = case.branch[:, [Branch.FROM, Branch.TO]], case.branch[:, _RATINGS_OF_BRANCHES].tolist()
    return _listed(case_names(case, "branch"), ends, data)


def _listed(names: Sequence[str], buses: Floats, data: list[list[float]]) -> list[Element]:
    def digest(numbers: list[float]) -> str:
        """Without the zeros that pad a table to its widest row, and the digits that exports round away."""
        text = re.sub("( 0)+$", "", " ".join(f"{number + 0.0:.5g}" for number in numbers))
        return blake2b(text.encode(), digest_size=6).hexdigest()

    described = zip(names, buses.astype(int).tolist(), data, strict=True)
    return [Element(k, name, tuple(at), digest(own)) for k, (name, at, own) in enumerate(described, 1)]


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
        shorter, head, tail = min(len(old), len(new)), _alike(old, new), _alike(old[::-1], new[::-1])
        if head == len(old):  # new rows were only added at the end
            tail = 0
        overlap = max(head + tail - shorter, 0)
        for k in (*range(head - overlap), *range(-(tail - overlap), 0)):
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
