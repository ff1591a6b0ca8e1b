"""The study's outages: of single elements, and named ones from a file or the study itself."""

import re
from collections.abc import Callable, Collection
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults, apply_all, raise_all
from acgrid.formats.outage_lists import Listed, read_con, read_contab
from acgrid.network.case import Case
from acgrid.network.sites import FeederCase
from ccscopf.inputs.schema import ContingencyKeys, FeederContingencyKeys
from ccscopf.inputs.tables import read_table
from ccscopf.inputs.toml_file import TomlFile, nearest
from problem.outages import Outage
from problem.rules import INTACT_ONLY

MAX_OUTAGES = 600_000
MAX_ELEMENTS = 1000  # in one outage
MAX_NAME = 200

_ID = re.compile(r"\s*(branch|generator)\s*:\s*(\d{1,12})\s*", re.IGNORECASE)


def list_outages(file: TomlFile, keys: ContingencyKeys, path: Path | None, case: Case) -> tuple[Outage, ...]:
    """All, before `exclude`. Elements out of service stay listed: a step leaves them out while they are."""
    faults, default = Faults(), "none" if keys.file or keys.outage else "all"
    converters = {row for link in case.links for row in (link.sending, link.receiving)}

    def rows(key: str, count: int, skipped: Collection[int]) -> list[int]:
        chosen = default if getattr(keys, key) is None else getattr(keys, key)
        if isinstance(chosen, str):
            return [row for row in range(1, count + 1) if chosen == "all" and row not in skipped]
        with faults:
            _check_rows(chosen, count, "row", lambda cause: file.error(f"contingencies.{key}", cause))
        return sorted(set(chosen))

    singles = [Outage(f"branch:{row}", branch_rows=(row,)) for row in rows("branches", len(case.branch), ())]
    singles += [
        Outage(f"generator:{k}", unit_rows=(k,)) for k in rows("generators", len(case.gen), converters)
    ]
    outages = {outage.id: outage for outage in singles}
    listed = (faults.attempt(_read_list, path, case) or []) if path else []
    listed += [
        Listed(each.name, str(file.path), f"key contingencies.outage.{k}", each.branches, each.generators)
        for k, each in enumerate(keys.outage, 1)
    ]
    if len(outages) + len(listed) > MAX_OUTAGES:
        raise file.error("contingencies", f"there are more outages than the limit of {MAX_OUTAGES:,}")

    def add(each: Listed) -> None:
        outage = _named(each, case)
        if outages.setdefault(outage.id, outage) is not outage:
            raise each.error(f"the name {outage.id!r} is used twice")

    faults.attempt(apply_all, add, listed)
    faults.raise_any()
    return tuple(outages.values())


def without_excluded(
    file: TomlFile, keys: ContingencyKeys | FeederContingencyKeys, outages: tuple[Outage, ...], case: Case
) -> tuple[Outage, ...]:
    known, excluded = dict.fromkeys(outage.id for outage in outages), set()

    def error(cause: str) -> InputError:
        return file.error("contingencies.exclude", cause)

    apply_all(lambda name: excluded.add(outage_id(name, case, known, error)), keys.exclude)
    return tuple(outage for outage in outages if outage.id not in excluded)


def outage_id(text: str, case: Case, known: Collection[str], error: Callable[[str], InputError]) -> str:
    """A name as it is written, or an element's id in any spelling."""
    if text in known:
        return text
    if isinstance(case, FeederCase):
        if same := [name for name in known if name.casefold() == text.strip().casefold()]:
            return same[0]
        hint = f"; {nearest(text[:MAX_NAME], list(known)[:2000])}" if known else ""
        raise error(f"{text[:MAX_NAME]!r} is not among the study's outages{hint}")
    if not (found := _ID.fullmatch(text)):
        names = [name for name in known if not _ID.fullmatch(name)]
        alike = [name for name in names if name.casefold() == text.casefold()]
        hint = f"did you mean {alike[0]!r}?" if alike else nearest(text[:MAX_NAME], names[:2000])
        advice = "write branch:ROW or generator:ROW" + (f", or a name; {hint}" if names else "")
        raise error(f"{text[:MAX_NAME]!r} is not an outage; {advice}")
    kind, row = found[1].lower(), int(found[2])
    count = len(case.branch if kind == "branch" else case.gen)
    if not 1 <= row <= count:
        raise error(f"there is no {text!r}; the case has the {kind} rows 1 to {count}")
    return f"{kind}:{row}"


def _check_rows(rows: list[int], count: int, noun: str, error: Callable[[str], InputError]) -> None:
    absent = (row for row in rows if not 1 <= row <= count)
    raise_all(error(f"there is no {noun} {row}; the case has the rows 1 to {count}") for row in absent)


def check_name(name: str, error: Callable[[str], InputError]) -> None:
    if name.strip().lower() in ("", INTACT_ONLY) or len(name) > MAX_NAME or re.search(r"[\x00-\x1f]", name):
        raise error(f"an outage needs a name of one line and up to {MAX_NAME} characters, not 'intact'")


def _named(each: Listed, case: Case) -> Outage:
    name, branches, units = each.name, sorted(set(each.branch_rows)), sorted(set(each.unit_rows))
    check_name(name, each.error)
    if not 1 <= len(branches) + len(units) <= MAX_ELEMENTS:
        raise each.error(f"the outage {name!r} needs from 1 to {MAX_ELEMENTS:,} branches and units")
    _check_rows(branches, len(case.branch), "branch row", each.error)
    _check_rows(units, len(case.gen), "unit row", each.error)
    elements = [*(f"branch:{row}" for row in branches), *(f"generator:{row}" for row in units)]
    if _ID.fullmatch(name) and elements != [name]:
        raise each.error(f"{name!r} is the id of another outage; choose another name")
    return Outage(name, tuple(branches), tuple(units))


def _read_list(path: Path, case: Case) -> list[Listed]:
    suffix = path.suffix.lower()
    listed = (
        read_con(path, case) if suffix == ".con" else read_contab(path) if suffix == ".m" else _table(path)
    )
    if not listed:
        raise InputError(path, "", "the file lists no outage")
    return listed


def _table(path: Path) -> list[Listed]:
    """Rows of the same name are one outage."""
    table, listed = read_table(path, ["name"], ["branches", "generators"]), dict[str, Listed]()
    names, cells = table.text("name"), {key: table.text(key, "") for key in ("branches", "generators")}

    def read(k: int) -> None:
        outage = listed.setdefault(names[k], Listed(names[k], table.file, table.place(k)))
        for key, rows in ("branches", outage.branch_rows), ("generators", outage.unit_rows):
            # A spreadsheet may show a lone row as 12.0 or 12,00. But 1,234 may be one row or two.
            cell = re.sub(r"^(\d+)[.,]00?$", r"\1", cells[key][k])
            words = [word for word in re.split(r"[\s;+]+|,\s", cell) if word]
            if not all(re.fullmatch(r"\d{1,12}", word) for word in words):
                raise table.error(k, key, f"{cell[:40]!r} is not a list of rows; write it like 12 15")
            rows.extend(map(int, words))

    apply_all(read, range(len(table)))
    return list(listed.values())
