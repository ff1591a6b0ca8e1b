"""A .mon file: the branches whose ratings count, and the bands of voltages."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike

import numpy as np

from acgrid.errors import InputError
from acgrid.faults import some
from acgrid.formats.acc.statements import NotModelled, Statement, number, read_statements, until_end
from acgrid.formats.acc.subsystems import Subsystems
from acgrid.formats.records import need_identities
from acgrid.network.case import Branch, Bus, Case, Identity
from acgrid.notes import LeftOut, note

_BRANCHES = ("BRANCH", "BRANCHES", "LINE", "LINES", "BREAKERS")
_NO_EFFECT = ("END", "BUSNAMES", "BUSNUMBERS")


def with_monitored(case: Case, path: str | PathLike[str], subsystems: Subsystems) -> Case:
    """A branch that is not monitored loses its ratings. In doubt, every branch stays monitored."""
    need_identities(path, case)
    reader, statements = _Reader(case, subsystems), read_statements(path)
    for statement in statements:
        reader.read(statement, statements)
    branch = case.branch.copy()
    if doubts := some(reader.doubts, 3):
        note(LeftOut(f"Every branch stays monitored, as the .mon file is not wholly understood: {doubts}."))
    elif not reader.rows:
        note("The .mon file monitors no branch, so all of them stay monitored.")
    else:
        others = np.setdiff1d(np.arange(len(branch)), np.array(list(reader.rows)) - 1)
        branch[others, Branch.RATE_A : Branch.RATE_C + 1] = 0
        if len(others):
            note(f"Not in the .mon file, so with no limit: {len(others):,} of {len(branch):,} branches.")
    if reader.unused:
        note(LeftOut(f"Not checked, though the .mon file asks for it: {some(reader.unused, 3)}."))
    bus, columns = case.bus.copy(), [Bus.VMIN, Bus.VMAX]
    bus[:, columns] = np.where(np.isnan(reader.band), bus[:, columns], reader.band)
    if len(crossed := bus[(bus[:, Bus.VMIN] >= bus[:, Bus.VMAX]) & ~np.isnan(reader.band[:, 0]), Bus.NUMBER]):
        raise InputError(path, "", f"its voltage ranges leave no voltage for bus {some(crossed.astype(int))}")
    return replace(case, bus=bus, branch=branch)


class _Reader:
    def __init__(self, case: Case, subsystems: Subsystems) -> None:
        self._case, self._subsystems = case, subsystems
        self.band = np.full((len(case.bus), 2), np.nan)  # by bus row, what all of its ranges allow
        self.rows: set[int] = set()
        self.doubts: list[str] = []
        self.unused: list[str] = []

    def read(self, statement: Statement, statements: Iterator[Statement]) -> None:
        words = [word for word in statement.words if word != "3WLINES"]
        words = words[1:] if words[:1] == ["MONITOR"] else words
        if not words or words[0] in _NO_EFFECT:
            return
        if words[0] == "INTERFACE" or words[:2] == ["VOLTAGE", "DEVIATION"]:
            if words[0] == "INTERFACE":
                list(until_end(statement, statements))
            self.unused.append(f"`{statement.text}`")
        elif words[0] == "VOLTAGE":
            try:
                self._band(words[1:])
            except NotModelled as cause:
                self.unused.append(f"`{statement.text}`, as {cause}")
        else:
            is_block = len(words) == 1 and words[0] in _BRANCHES
            for line in until_end(statement, statements) if is_block else [statement]:
                try:
                    self.rows.update(self._branches(["BRANCH", *line.words] if is_block else words))
                except NotModelled as cause:
                    self.doubts.append(f"{line.place}, {cause}")

    def _branches(self, words: list[str]) -> list[int]:
        subsystems = self._subsystems
        if words[0] == "ALL" and words[1:] and words[1] in _BRANCHES and len(words) == 2:
            return list(range(1, len(self._case.branch) + 1))
        words = words[1:] if words[0] == "ALL" and len(words) > 1 else words
        if words[0] in _BRANCHES and words[1:2] == ["IN"]:
            return self._rows(subsystems.within(subsystems.buses(words[2:])))
        if words[0] in ("TIE", "TIES") and words[1:2] == ["FROM"]:
            return self._rows(subsystems.tied(words[2:]))
        if words[0] in _BRANCHES:
            return list(subsystems.elements.circuit(words[1:])[1])
        raise NotModelled(f"`{' '.join(words)[:60]}` is not known")

    def _rows(self, keys: list[Identity]) -> list[int]:
        return [row for key in keys for row in self._subsystems.elements.identified[key]]

    def _band(self, words: list[str]) -> None:
        """Of `RANGE` or `LIMIT`, the buses, the least voltage and perhaps the most."""
        if len(words) not in (4, 5) or words[0] not in ("RANGE", "LIMIT", "LIMITS"):
            raise NotModelled("it should read like VOLTAGE RANGE SUBSYSTEM name 0.95 1.05")
        bus = self._case.bus
        chosen = np.isin(bus[:, Bus.NUMBER], [own for buses, _ in self._case.identified for own in buses])
        if words[1:3] != ["ALL", "BUSES"]:
            chosen &= np.isin(bus[:, Bus.NUMBER], list(self._subsystems.buses(words[1:3])))
        low, high = number(words[3]), number(words[4]) if words[4:] else np.nan
        if not (low >= 0 and np.all(low < (high if words[4:] else bus[chosen, Bus.VMAX]))):
            raise NotModelled("its least voltage is not below the most")
        self.band[chosen, 0] = np.fmax(self.band[chosen, 0], low)
        self.band[chosen, 1] = np.fmin(self.band[chosen, 1], high)
