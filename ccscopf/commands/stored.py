"""A stored result together with its study, as `validate`, `advise` and `export` take them."""

from dataclasses import dataclass, replace
from datetime import datetime
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.errors import InputError
from ccscopf.adapters import adapter_for
from ccscopf.results.fields import layout
from ccscopf.results.files import read_json
from ccscopf.results.result import Result, load_result
from ccscopf.rolling.journal import FORMAT, Journal
from ccscopf.rolling.timeline import Timeline
from ccscopf.study.inputs.changes import IN_MEMORY, Changes
from ccscopf.study.loading import Source, load_study
from ccscopf.study.study import Study
from problem.dispatch import Dispatch
from problem.round_trip import from_tables, lists_same_elements, with_choices
from problem.settings import Response
from problem.step import Step
from scheduler.horizon.rolling import Moment


@dataclass(frozen=True)
class Stored:
    study: Study
    result: Result
    folder: Path | None

    @classmethod
    def of(cls, study: Source, result: Result | str | PathLike[str], verb: str) -> "Stored":
        """A study that is named by its file gets the changes that the result was solved with."""
        folder = None if isinstance(result, Result) else Path(result)
        if folder and (folder / "roll.json").exists():
            cause = f"this is a roll; {verb} one of its steps, such as {Journal(folder).step_folder(0)}"
            raise InputError(folder, "", cause)
        solved = result if isinstance(result, Result) else load_result(result)
        return cls(
            study if isinstance(study, Study) else load_study(study, repeatable(solved.changes)),
            solved,
            folder,
        )


def repeatable(changes: Changes) -> Changes:
    """Of those that a result has recorded."""
    return {key: value for key, value in changes.items() if value != IN_MEMORY}


def is_step_of_roll(folder: Path | None) -> bool:
    return folder is not None and (folder / "step.json").exists()


def moment_of(study: Study, folder: Path | None) -> Moment:
    """The problem that the result in a folder answers, with its case."""
    if folder is None or not is_step_of_roll(folder):
        return Moment(study.case_of_step, study.step())
    root = folder.absolute().parent.parent
    header = read_json(root / "roll.json", "a roll", FORMAT)
    offset = Journal(root).record(int(folder.name))["offset"]
    timeline = Timeline(study, datetime.fromisoformat(header["start"]), header["steps"])
    return timeline.window(int(folder.name) - offset)[offset]


def _with_response_of(result: Result, step: Step) -> Step:
    """The result's own shares and power ratios count, whatever the study says of them now."""
    if len(step.network.units) == 0:  # then the study has no response to decide
        return step
    return replace(step, response=Response(True, np.inf if len(result.errors) else None))


def with_dispatch(study: Study, step: Step, result: Result, folder: Path | None) -> tuple[Step, Dispatch]:
    """The step with the result's choices, and its dispatch. The result of another study is refused."""
    name, step = folder or "result", _with_response_of(result, step)
    if result.status == "infeasible":
        raise InputError(name, "", "the result is infeasible, so it has no dispatch")
    adapter = adapter_for(study)
    if result.is_of_feeder == adapter.of_feeder:
        tables = {table: getattr(result, table) for table in layout(result.is_of_feeder)[1]}
        step = with_choices(step, tables)
        dispatch = from_tables(step, tables)
        if lists_same_elements(step, tables) and adapter.is_power_flow(step, dispatch, result):
            return step, dispatch
    raise InputError(name, "", f"this result is not one of {study.path.name} as it is now; solve it again")
