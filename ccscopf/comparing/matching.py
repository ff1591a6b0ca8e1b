"""Which row of one result is which of another. The two may come from cases with other rows."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from acgrid.faults import Faults
from acgrid.formats.matpower import read_matpower
from acgrid.memory import InMemory
from acgrid.network.identity import Element, list_branches, list_units, match
from ccscopf.results.result import Result
from ccscopf.study.labels import OF_BRANCHES, OF_UNITS


@dataclass(frozen=True)
class Keys:
    """Elements go by their rows in the later result. One that it lacks has a key of its own."""

    units: dict[int, int] | None = None  # None in the later result itself
    branches: dict[int, int] | None = None

    @classmethod
    def of_earlier(cls, earlier: Result, later: Result) -> "Keys":
        if earlier.is_of_feeder:
            return cls()
        whole = [_of_case(result._solved_case) for result in (earlier, later)]
        units, branches = [], []
        for result, listed in zip((earlier, later), whole, strict=True):
            of_units, of_branches = listed if listed and all(whole) else _in_service(result)
            units.append(
                _named(of_units, dict(zip(result.generators["row"], result.generators["name"], strict=True)))
            )
            branches.append(of_branches)
        return cls(match(*units).rows, match(*branches).rows)

    def unit(self, row: int) -> int:
        return row if self.units is None else self.units.get(row, -row)

    def branch(self, row: int) -> int:
        return row if self.branches is None else self.branches.get(row, -row)

    def element(self, kind: str, element: Any) -> Hashable:
        """Of a limit or a control."""
        if isinstance(element, str) or kind not in (*OF_BRANCHES, *OF_UNITS):
            return element
        return self.branch(int(element)) if kind in OF_BRANCHES else self.unit(int(element))

    def outage(self, outage_id: Any, branches: Any, units: Any) -> Hashable:
        """A name that a user gave counts. MATPOWER's lists only number their outages."""
        if single := re.fullmatch(r"(branch|generator):(\d+)", outage_id):
            return single[1], (self.branch if single[1] == "branch" else self.unit)(int(single[2]))
        rows = [cell.split() if isinstance(cell, str) else [] for cell in (branches, units)]
        if not re.fullmatch(r"contingency:\d+", outage_id) or not any(rows):
            return str(outage_id)
        if rows[0]:  # the units that it cuts off depend on which run
            return frozenset(self.branch(int(row)) for row in rows[0]), None
        return None, frozenset(self.unit(int(row)) for row in rows[1])


@lru_cache(maxsize=2)
def _of_case(text: str | None) -> tuple[list[Element], list[Element]] | None:
    """With the elements that are out of service, which tell parallel circuits apart."""
    case = Faults().attempt(read_matpower, InMemory.of("solved.m", text.encode())) if text else None
    if case is None:
        return None
    names = [*case.names.get("gen", ()), *[""] * len(case.gen)][: len(case.gen)]
    return list_units(case, names), list_branches(case)


def _in_service(result: Result) -> tuple[list[Element], list[Element]]:
    """As far as its tables tell."""
    units = [Element(unit.row, "", (unit.bus,), str(unit.row)) for unit in result.generators.itertuples()]
    ends = result.branches[["row", "from_bus", "to_bus"]].itertuples(index=False)
    return units, [Element(row, "", (start, end), str(row)) for row, start, end in ends]


def _named(elements: Sequence[Element], names: dict[int, Any]) -> list[Element]:
    return [own._replace(name=names[own.row]) if names.get(own.row) else own for own in elements]
