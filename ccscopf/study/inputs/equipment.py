"""Finds the equipment of a grid that a control or an action names."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from math import nan

from acgrid.network.case import ISOLATED, Branch, Bus, Case, Gen
from acgrid.network.levers import DC_LINE, SHIFT, SHUNT, Lever
from ccscopf.study.inputs.layout import name_key
from ccscopf.study.inputs.numbering import Error, Numbering
from ccscopf.study.labels import Labels


@dataclass(frozen=True)
class Equipment:
    case: Case
    numbering: Numbering
    labels: Labels
    may_change: bool  # a series, or another day's case, may put in service what is out

    def branch(self, cell: str, error: Error, in_service: bool = True) -> int | None:
        """Its row; None if today's case no longer has it."""
        row = self.numbering.branches.find(_plain(cell), error)
        if row and not self.may_change and (self.case.branch[row - 1, Branch.STATUS] > 0) != in_service:
            raise error(
                f"branch row {row} is {'out of' if in_service else 'in'} service, so this could never act"
            )
        return row

    def unit(self, cell: str, error: Error) -> int | None:
        row = self.numbering.units.find(_plain(cell), error)
        if row and not self.may_change and self.case.gen[row - 1, Gen.STATUS] <= 0:
            raise error(f"unit row {row} is out of service, so this could never act")
        return row

    def bus(self, cell: str, error: Error) -> int:
        """Its place in the case. It goes by its number, or by a name that it alone has."""
        places = self._buses.get(name_key(_plain(cell)), [])
        if len(places) != 1:
            raise error(
                f"{len(places)} buses are named {cell[:40]!r}" if places else f"there is no bus {cell[:40]}"
            )
        if not self.may_change and self.case.bus[places[0], Bus.TYPE] == ISOLATED:
            raise error(f"bus {cell[:40]} is isolated, so this could never act")
        return places[0]

    @cached_property
    def _buses(self) -> dict[str, list[int]]:
        named: dict[str, list[int]] = {}
        for k, name in enumerate(self.case.names.get("bus", ())):
            named.setdefault(name_key(name), []).append(k)
        return named | {f"{number:.0f}": [k] for k, number in enumerate(self.case.bus[:, Bus.NUMBER])}

    def lever(self, kind: str, cell: str, error: Error) -> Lever | None:
        """See `Finder`."""
        if kind == DC_LINE:
            return self._dc_line(cell, error)
        if kind == SHUNT:
            bus = self.case.bus[self.bus(cell, error)]
            return self.labelled(Lever(kind, int(bus[Bus.NUMBER]), float(bus[Bus.BS]), nan, nan))
        if (row := self.branch(cell, error)) is None:
            return None
        branch = self.case.branch[row - 1]
        stored = branch[Branch.SHIFT] if kind == SHIFT else branch[Branch.TAP] or 1.0
        return self.labelled(Lever(kind, row, float(stored), nan, nan))

    def _dc_line(self, cell: str, error: Error) -> Lever | None:
        for link in self.case.links:
            if str(link.number) == _plain(cell):
                stored, low, high = (
                    0.0 - self.case.gen[link.sending - 1, [Gen.PG, Gen.PMAX, Gen.PMIN]]
                ).tolist()
                return self.labelled(Lever(DC_LINE, link.number, stored, low, high))
        if self.numbering.units.written_for is not None:
            return None
        raise error(f"the case has no DC line {cell[:40]} in service")

    def labelled(self, lever: Lever) -> Lever:
        return replace(lever, label=self.labels.element(lever.kind, lever.element))


def _plain(cell: str) -> str:
    """A spreadsheet may show a number as 12.0 or 12,00."""
    return re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", cell.strip())


def with_dc_ranges(case: Case, levers: tuple[Lever, ...]) -> Case:
    """A control's range takes the place of its DC line's."""
    ranges = {lever.element: (lever.low, lever.high) for lever in levers if lever.kind == DC_LINE}
    if not ranges:
        return case
    gen = case.gen.copy()
    for link in (own for own in case.links if own.number in ranges):
        low, high = ranges[link.number]
        gen[link.sending - 1, [Gen.PMIN, Gen.PMAX]] = -high, -low
        gen[link.receiving - 1, [Gen.PMIN, Gen.PMAX]] = [
            (1 - link.loss_share) * p - link.loss_mw for p in (low, high)
        ]
    return replace(case, gen=gen)
