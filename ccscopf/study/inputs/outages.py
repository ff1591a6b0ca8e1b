"""The study's outages: of single elements, and named ones from a file or the study itself."""

import re
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all
from acgrid.formats.acc.contingencies import read_con
from acgrid.formats.acc.subsystems import Subsystems
from acgrid.formats.outage_lists import MAX_OUTAGES, Listed, read_contab, too_many_outages
from acgrid.network.case import Case
from ccscopf.study.inputs.numbering import Error, Numbering, Rows
from ccscopf.study.inputs.schema import ContingencyKeys, FeederContingencyKeys
from ccscopf.study.inputs.tables import has_more_values, read_table
from ccscopf.study.inputs.toml_file import TomlFile, nearest
from problem.outages import Outage
from problem.rules import INTACT_ONLY

MAX_ELEMENTS = 1000  # in one outage
MAX_NAME = 200

_ID = re.compile(r"\s*(branch|generator)\s*:\s*(\d{1,12})\s*", re.IGNORECASE)
_OF_ELEMENT = re.compile(r"\s*(branch|generator)\s*:(.+)", re.IGNORECASE)  # by its row or its name


def list_outages(
    file: TomlFile,
    keys: ContingencyKeys,
    path: Path | None,
    case: Case,
    numbering: Numbering,
    subsystems: Subsystems,
) -> tuple[Outage, ...]:
    """All, before `exclude`. Elements out of service stay listed: a step leaves them out while they are."""
    faults, default = Faults(), "none" if keys.file or keys.outage else "all"
    converters = {row for link in case.links for row in (link.sending, link.receiving)}

    def rows(key: str, elements: Rows, skipped: Collection[int]) -> list[int]:
        chosen = default if getattr(keys, key) is None else getattr(keys, key)
        if isinstance(chosen, str):
            return [k for k in range(1, len(elements.names) + 1) if chosen == "all" and k not in skipped]
        return faults.attempt(elements.find_all, chosen, partial(file.error, f"contingencies.{key}")) or []

    whole = {row: windings for windings in case.three_windings for row in windings}
    later_windings = {row for row, windings in whole.items() if row != windings[0]}
    singles = [
        Outage(f"branch:{k}", branch_rows=whole.get(k, (k,)))
        for k in rows("branches", numbering.branches, later_windings)
    ]
    singles += [
        Outage(f"generator:{k}", unit_rows=(k,)) for k in rows("generators", numbering.units, converters)
    ]
    outages = {outage.id: outage for outage in singles}
    listed = (faults.attempt(_read_list, path, case, numbering, subsystems) or []) if path else []
    of_file = Numbering.of(case) if path and path.suffix.lower() == ".con" else numbering  # it has no rows
    stated = [
        Listed(each.name, str(file.path), f"key contingencies.outage.{k}", each.branches, each.generators)
        for k, each in enumerate(keys.outage, 1)
    ]
    if len(outages) + len(listed) + len(stated) > MAX_OUTAGES:
        raise file.error("contingencies", f"there are more outages than the limit of {MAX_OUTAGES:,}")

    def add(rows_by: Numbering, each: Listed) -> None:
        outage = _named(each, rows_by)
        if outages.setdefault(outage.id, outage) is not outage:
            raise each.error(f"the name {outage.id!r} is used twice")

    faults.attempt(apply_all, partial(add, of_file), listed)
    faults.attempt(apply_all, partial(add, numbering), stated)
    faults.raise_any()
    return tuple(outages.values())


def split_excluded(
    file: TomlFile,
    keys: ContingencyKeys | FeederContingencyKeys,
    outages: tuple[Outage, ...],
    numbering: Numbering | None,
) -> tuple[tuple[Outage, ...], tuple[Outage, ...]]:
    """Those that count, and those that are excluded."""
    known, excluded = dict.fromkeys(outage.id for outage in outages), set()
    error = partial(file.error, "contingencies.exclude")
    apply_all(lambda name: excluded.add(outage_id(name, numbering, known, error)), keys.exclude)
    for outage in outages if excluded else ():  # a three-winding transformer goes by any of its rows
        if _ID.fullmatch(outage.id) and any(f"branch:{row}" in excluded for row in outage.branch_rows):
            excluded.add(outage.id)
    kept = tuple(outage for outage in outages if outage.id not in excluded)
    return kept, tuple(outage for outage in outages if outage.id in excluded)


def outage_id(text: str, numbering: Numbering | None, known: Collection[str], error: Error) -> str | None:
    """A name as it is written, or an element's id in any spelling. None if that element is gone.

    A feeder has no numbering.
    """
    if text in known and not (numbering and _ID.fullmatch(text)):
        return text
    if numbering is None:
        if same := [name for name in known if name.casefold() == text.strip().casefold()]:
            return same[0]
        hint = f"; {nearest(text[:MAX_NAME], list(known)[:2000])}" if known else ""
        raise error(f"{text[:MAX_NAME]!r} is not among the study's outages{hint}")
    if not (found := _OF_ELEMENT.fullmatch(text)):
        names = [name for name in known if not _ID.fullmatch(name)]
        alike = [name for name in names if name.casefold() == text.casefold()]
        hint = f"did you mean {alike[0]!r}?" if alike else nearest(text[:MAX_NAME], names[:2000])
        advice = "write branch:ROW or generator:ROW" + (f", or a name; {hint}" if names else "")
        raise error(f"{text[:MAX_NAME]!r} is not an outage; {advice}")
    kind = found[1].lower()
    row = (numbering.branches if kind == "branch" else numbering.units).find(found[2], error)
    return None if row is None else f"{kind}:{row}"


def check_name(name: str, error: Callable[[str], InputError]) -> None:
    if name.strip().lower() in ("", INTACT_ONLY) or len(name) > MAX_NAME or re.search(r"[\x00-\x1f]", name):
        raise error(f"an outage needs a name of one line and up to {MAX_NAME} characters, not 'intact'")


def _named(each: Listed, numbering: Numbering) -> Outage:
    name = each.name
    check_name(name, each.error)
    if (
        each.is_empty
        or len(set(each.branch_rows)) + len(set(each.unit_rows)) + len(each.changes) > MAX_ELEMENTS
    ):
        raise each.error(f"the outage {name!r} needs from 1 to {MAX_ELEMENTS:,} branches and units")
    branches = numbering.branches.find_all(each.branch_rows, each.error)
    units = numbering.units.find_all(each.unit_rows, each.error)
    if _ID.fullmatch(name):
        written = {*(f"branch:{k}" for k in each.branch_rows), *(f"generator:{k}" for k in each.unit_rows)}
        if written != {name}:
            raise each.error(f"{name!r} is the id of another outage; choose another name")
        name = outage_id(name, numbering, (), each.error) or f"{name} (gone)"
    return Outage(name, tuple(branches), tuple(units), tuple(each.changes), each.unmodelled)


def _read_list(path: Path, case: Case, numbering: Numbering, subsystems: Subsystems) -> list[Listed]:
    if path.suffix.lower() == ".con":
        listed = read_con(path, case, subsystems)
    else:
        listed = read_contab(path) if path.suffix.lower() == ".m" else _table(path, numbering)
    if not listed:
        raise InputError(path, "", "the file lists no outage")
    return listed


def _table(path: Path, numbering: Numbering) -> list[Listed]:
    """Rows of the same name are one outage."""
    if has_more_values(path, "name", MAX_OUTAGES):
        raise too_many_outages(path)
    table, listed = read_table(path, ["name"], ["branches", "generators"]), dict[str, Listed]()
    names, branches, units = table.text("name"), table.text("branches", ""), table.text("generators", "")

    def read(k: int) -> None:
        outage = listed.setdefault(names[k], Listed(names[k], table.file, table.place(k)))
        outage.branch_rows.extend(
            _words(branches[k], numbering.branches, partial(table.error, k, "branches"))
        )
        outage.unit_rows.extend(_words(units[k], numbering.units, partial(table.error, k, "generators")))

    apply_all(read, range(len(table)))
    return list(listed.values())


def _words(cell: str, elements: Rows, error: Error) -> list[int | str]:
    """A spreadsheet may show a lone row as 12.0 or 12,00. But 1,234 may be one row or two."""
    words: list[int | str] = []
    for part in re.sub(r"^(\d+)[.,]00?$", r"\1", cell).split(";"):
        if elements.has(part) and not part.strip().isdigit():  # a name with spaces in it
            words.append(part)
            continue
        for word in filter(None, re.split(r"[\s+]+|,\s", part)):
            if re.fullmatch(r"\d{1,12}", word):
                words.append(int(word))
            elif elements.has(word):
                words.append(word)
            else:
                advice = "write it like 12 15, or put ; between names"
                raise error(f"{cell[:40]!r} is not a list of rows or of known names; {advice}")
    return words
