"""A study on today's case, in place of the one that its files were written for."""

from collections.abc import Iterator
from pathlib import Path

from acgrid.errors import InputError
from acgrid.faults import Faults, some
from ccscopf.inputs.named_files import SCRIPT
from ccscopf.inputs.numbering import Listing, Rows
from ccscopf.inputs.schema import FeederStudyKeys
from ccscopf.loading import gather_from
from ccscopf.study import Study


def on_case(own: Study, case: Path) -> Study:
    """The rows in the study's files still count in its own case, and find their elements in this one."""
    faults, keys = Faults(), own.keys
    inputs = {key: path for key, path in own.inputs.items() if not key.startswith("case.")} | {"case": case}
    if isinstance(keys, FeederStudyKeys) != (case.suffix == SCRIPT):
        raise InputError(case, "", "a feeder's study needs a dss script, and a grid's study any other format")
    study = faults.attempt(gather_from, own.file, keys, inputs, faults, Listing.of(own.case, own.units.name))
    faults.raise_any()
    assert study is not None
    return study.noting([*_changes(study.numbering.units), *_changes(study.numbering.branches)])


def _changes(rows: Rows) -> Iterator[str]:
    if rows.matched is None or rows.written_for is None:
        return
    noun, matched = rows.noun, rows.matched
    if matched.unpaired:
        new = some(element.label for element in matched.unpaired)
        yield f"New in today's case, so the study's tables say nothing of it: {noun} {new}."
    if gone := [element.label for element in rows.written_for if element.row not in matched.rows]:
        yield f"Not found in today's case: {noun} {some(gone)} of the study's own."
