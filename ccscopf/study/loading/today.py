"""A study on today's case, in place of the one that its files were written for."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults, some
from acgrid.network.case import Bus, Case
from ccscopf.study.inputs.named_files import SCRIPT
from ccscopf.study.inputs.numbering import Listing, Rows
from ccscopf.study.inputs.schema import FeederStudyKeys
from ccscopf.study.loading import gather_from
from ccscopf.study.study import Study

_BY_BUS_NUMBER = {
    "storage",
    "flexible.loads",
    "uncertainty.sources",
    "uncertainty.covariance",
    "uncertainty.zones",
    "risk.overrides",
    "series.forecast",
}


def on_case(own: Study, case: Path) -> Study:
    """The rows in the study's files still count in its own case, and find their elements in this one."""
    faults, keys = Faults(), own.keys
    inputs = {key: path for key, path in own.inputs.items() if not key.startswith("case.")} | {"case": case}
    if isinstance(keys, FeederStudyKeys) != (case.suffix == SCRIPT):
        raise InputError(case, "", "a feeder's study needs a dss script, and a grid's study any other format")
    study = faults.attempt(gather_from, own.file, keys, inputs, faults, Listing.of(own.case, own.units.name))
    faults.raise_any()
    assert study is not None
    if study.inputs.keys() & _BY_BUS_NUMBER:
        _check_bus_numbers(own.case, study.case)
    return study.noting([*_changes(study.numbering.units), *_changes(study.numbering.branches)])


def _check_bus_numbers(own: Case, today: Case) -> None:
    """The study's files place things by bus number, and some formats number their buses afresh each time."""
    before, now = _numbers_by_name(own), _numbers_by_name(today)
    numbers_before = set(before.values())
    for name, number in now.items():
        if name in before and before[name] != number and number in numbers_before:
            cause = f"bus {name!r} has the number {number}, but {before[name]} in the study's own case"
            raise InputError(today.file, "", f"{cause}, by whose numbers the study's files go")


def _numbers_by_name(case: Case) -> dict[str, int]:
    """Of the names that one bus alone has."""
    names = case.names.get("bus", ())
    uses, numbers = Counter(names), case.bus[:, Bus.NUMBER].astype(int).tolist()
    return {name: number for name, number in zip(names, numbers, strict=False) if name and uses[name] == 1}


def _changes(rows: Rows) -> Iterator[str]:
    if rows.matched is None or rows.written_for is None:
        return
    noun, matched = rows.noun, rows.matched
    if matched.unpaired:
        new = some(element.label for element in matched.unpaired)
        yield f"New in today's case, so the study's tables say nothing of it: {noun} {new}."
    if gone := [element.label for element in rows.written_for if element.row not in matched.rows]:
        yield f"Not found in today's case: {noun} {some(gone)} of the study's own."
