"""A .con file. A contingency that cannot be modelled is listed with the cause, and the others go on."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from os import PathLike

from acgrid.faults import some
from acgrid.formats.acc.events import carry_out
from acgrid.formats.acc.statements import NotModelled, Statement, read_statements, until_end
from acgrid.formats.acc.subsystems import Subsystems
from acgrid.formats.outage_lists import MAX_OUTAGES, Listed, too_many_outages
from acgrid.formats.records import identity, need_identities
from acgrid.network.case import Branch, Case, Gen, Identity
from acgrid.notes import LeftOut, note
from acgrid.text import read_text

_OPENING = re.compile(r"\n[ \t]*+CONTINGENCY\b")
_AUTOMATIC = ("SINGLE", "DOUBLE", "BUSDOUBLE", "PARALLEL")
_NO_EFFECT = ("END", "BUSNAMES", "BUSNUMBERS", "BRANCHNAMES", "NOBRANCHNAMES")
_OPTIONS = ("3WLINES", "EXCLUDEBREAKERS", "EXCLUDEBREAKER", "EXCLUDESWITCHES", "EXCLUDESWITCH")


def read_con(path: str | PathLike[str], case: Case, subsystems: Subsystems) -> list[Listed]:
    need_identities(path, case)
    if len(_OPENING.findall("\n" + read_text(path).upper())) > MAX_OUTAGES:
        raise too_many_outages(path)
    reader = _Reader(case, subsystems)
    reader.read(read_statements(path))
    return reader.outages(path)


class _Reader:
    def __init__(self, case: Case, subsystems: Subsystems) -> None:
        self._case, self._subsystems = case, subsystems
        self._identified = subsystems.elements.identified
        self._three_windings = set(case.three_windings)
        self._written: list[Listed] = []
        self._automatic: list[Statement] = []
        self._strays: list[Statement] = []
        self._skipped: set[Identity] = set()

    def read(self, statements: Iterator[Statement]) -> None:
        for statement in statements:
            first = statement.words[0]
            if first == "CONTINGENCY":
                self._written.append(self._contingency(statement, statements))
            elif first in _AUTOMATIC:
                self._automatic.append(statement)
            elif first == "SKIP":
                self._skip(until_end(statement, statements))
            elif statement.words[:2] == ["DEFAULT", "DISPATCH"]:
                list(until_end(statement, statements))
                note(
                    LeftOut("DEFAULT DISPATCH is not used: the study's participation shares every imbalance.")
                )
            elif first not in _NO_EFFECT:
                self._strays.append(statement)

    def outages(self, path: str | PathLike[str]) -> list[Listed]:
        if self._strays and not self._written and not self._automatic:
            stray = self._strays[0]
            raise stray.error(f"not a contingency file: `{stray.text}` stands outside CONTINGENCY and END")
        if empty := [own.name for own in self._written if own.is_empty]:
            note(f"Contingencies that change nothing are left out: {some(empty)}.")
        listed = {own.name: own for own in _renamed([own for own in self._written if not own.is_empty])}
        for statement in self._automatic:
            for outage in self._expanded(statement):
                listed.setdefault(outage.name, outage)
                if len(listed) > MAX_OUTAGES:
                    raise too_many_outages(path)
        cause = "it stands outside CONTINGENCY and END"
        return [*listed.values(), *(_unmodelled(stray, cause) for stray in self._strays)]

    def _contingency(self, opening: Statement, statements: Iterator[Statement]) -> Listed:
        outage, causes = Listed(" ".join(opening.written[1:]), opening.file, opening.place), list[str]()
        for statement in until_end(opening, statements):
            if statement.words[0] == "CONTINGENCY":
                raise opening.error("this contingency has no END")
            try:
                if statement.words[-1] == "DISPATCH":
                    list(until_end(statement, statements))
                    raise NotModelled("a DISPATCH list of its own is not modelled")
                carry_out(statement.words, outage, self._subsystems.elements)
            except NotModelled as cause:
                causes.append(f"{statement.place}: {cause}")
        return Listed(outage.name, outage.file, outage.place, unmodelled=causes[0]) if causes else outage

    def _skip(self, statements: Iterator[Statement]) -> None:
        for statement in statements:
            try:
                buses, rows = self._subsystems.elements.circuit(statement.words)
            except NotModelled as cause:
                note(f"The SKIP in {statement.place} has no effect: {cause}.")
            else:
                name = statement.words[-1]
                keys = (identity(buses, own) for own in (name, "1"))
                self._skipped.add(next(key for key in keys if self._identified.get(key) == rows))

    def _expanded(self, statement: Statement) -> Iterator[Listed]:
        words = [word for word in statement.words if word not in _OPTIONS]
        try:
            if len(words) < 4 or words[2] not in ("IN", "FROM"):
                raise NotModelled("it should read like SINGLE BRANCH IN SUBSYSTEM name")
            found = False
            for name, branches, units in self._cases(words[0], words[1], words[3:]):
                found = True
                yield Listed(name, statement.file, statement.place, list(branches), list(units))
                if (
                    words[0] == "SINGLE"
                    and "3WLINES" in statement.words
                    and tuple(branches) in self._three_windings
                ):
                    for k, row in enumerate(branches, 1):
                        yield Listed(f"{name} winding {k}", statement.file, statement.place, [row])
            if not found:
                note(f"`{statement.text}` selects nothing that is in service.")
        except NotModelled as cause:
            yield _unmodelled(statement, str(cause))

    def _cases(self, how: str, what: str, where: list[str]) -> Iterator[tuple[str, list[int], list[int]]]:
        """The name, the branch rows and the unit rows of each."""
        case, subsystems = self._case, self._subsystems
        if what in ("BRANCH", "BRANCHES", "LINE", "LINES", "TIE", "TIES"):
            keys = (
                subsystems.tied(where)
                if what.startswith("TIE")
                else subsystems.within(subsystems.buses(where))
            )
            for group in _groups(
                how, [key for key in keys if key not in self._skipped and self._is_closed(key)]
            ):
                names = " ".join(f"{'-'.join(map(str, buses))}({name})" for buses, name in group)
                rows = [row for key in group for row in self._identified[key]]
                yield f"{'SINGLE' if len(group) == 1 else 'DOUBLE'} {names}", rows, []
        elif how == "SINGLE" and what in ("UNIT", "UNITS", "MACHINE", "MACHINES"):
            buses = subsystems.buses(where)
            for (at, name), (row, *_) in self._identified.items():
                if len(at) == 1 and at[0] in buses and case.gen[row - 1, Gen.STATUS] > 0:
                    yield f"UNIT {at[0]}({name})", [], [row]
        elif how == "SINGLE" and what in ("BUS", "BUSES"):
            real = {bus for buses, _ in self._identified for bus in buses}  # no star point
            for bus in sorted(subsystems.buses(where) & real):
                yield f"BUS {bus}", subsystems.elements.branches_at(bus), subsystems.elements.units_at(bus)
        else:
            raise NotModelled(f"{how} {what[:40]} is not modelled")

    def _is_closed(self, key: Identity) -> bool:
        return any(self._case.branch[row - 1, Branch.STATUS] > 0 for row in self._identified[key])


def _groups(how: str, keys: list[Identity]) -> Iterator[tuple[Identity, ...]]:
    if how == "SINGLE":
        return ((key,) for key in keys)
    if how == "DOUBLE":
        if len(keys) * (len(keys) - 1) // 2 > MAX_OUTAGES:
            raise NotModelled(f"{len(keys):,} branches make more pairs than the limit of {MAX_OUTAGES:,}")
        return combinations(keys, 2)
    beside: dict[object, list[Identity]] = {}
    for key in keys:
        for shared in key[0] if how == "BUSDOUBLE" else [key[0]]:
            beside.setdefault(shared, []).append(key)
    return (pair for own in beside.values() for pair in combinations(own, 2))


def _unmodelled(statement: Statement, cause: str) -> Listed:
    name = f"{statement.place}: {re.sub(r'[^ -~]', '?', statement.text)}"
    return Listed(name, statement.file, statement.place, unmodelled=cause)


def _renamed(outages: list[Listed]) -> Iterator[Listed]:
    """Lists that were pasted together repeat labels, and each of those is still to be screened."""
    seen = Counter[str]()
    for outage in outages:
        seen[outage.name] += 1
        yield (
            outage if seen[outage.name] == 1 else replace(outage, name=f"{outage.name} ({seen[outage.name]})")
        )
    if repeated := [name for name, count in seen.items() if count > 1]:
        note(f"These labels are used more than once, so the later ones are numbered: {some(repeated)}.")
