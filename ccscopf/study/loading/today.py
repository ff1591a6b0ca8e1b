"""A study on today's case, in place of the one that its files were written for."""

from collections.abc import Iterator
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults, some
from ccscopf.study.inputs.named_files import SCRIPT
from ccscopf.study.inputs.numbering import Rows
from ccscopf.study.loading import gather_from
from ccscopf.study.study import Study

_BY_BUS_NUMBER = {
    "storage",
    "controls",
    "actions",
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
    if (Path(keys.case).suffix.lower() == SCRIPT) != (case.suffix == SCRIPT):
        raise InputError(case, "", "a feeder's study needs a dss script, and a grid's study any other format")
    study = faults.attempt(gather_from, own.file, keys, inputs, faults, own.listing())
    faults.raise_any()
    assert study is not None
    if study.inputs.keys() & _BY_BUS_NUMBER:
        _check_bus_numbers(own, study)
    return study.noting([*_changes(study.numbering.units), *_changes(study.numbering.branches)])


def _check_bus_numbers(own: Study, today: Study) -> None:
    """The study's files place things by bus number, and some formats number their buses afresh each time."""
    before, now = own.bus_numbers(), today.bus_numbers()
    numbers_before = set(before.values())
    for name, number in now.items():
        if name in before and before[name] != number and number in numbers_before:
            cause = f"bus {name!r} has the number {number}, but {before[name]} in the study's own case"
            raise InputError(today.case.file, "", f"{cause}, by whose numbers the study's files go")


def _changes(rows: Rows) -> Iterator[str]:
    if rows.matched is None or rows.written_for is None:
        return
    noun, matched = rows.noun, rows.matched
    if matched.unpaired:
        new = some(element.label for element in matched.unpaired)
        yield f"New in today's case, so the study's tables say nothing of it: {noun} {new}."
    if gone := [element.label for element in rows.written_for if element.row not in matched.rows]:
        yield f"Not found in today's case: {noun} {some(gone)} of the study's own."
