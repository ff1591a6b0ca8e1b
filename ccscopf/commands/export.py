"""`export`: a result as a case that other programs read."""

from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from acgrid.errors import InputError
from acgrid.formats.matpower import format_matpower
from acgrid.formats.pandapower.writing import rewritten_net
from acgrid.formats.psse.writing import rewritten_raw
from acgrid.network.case import Case
from ccscopf.commands.stored import Stored, moment_of, with_dispatch
from ccscopf.results.files import check_folder, write_files
from ccscopf.results.outage_case import outage_case
from ccscopf.results.result import Result
from ccscopf.results.solved_case import dispatched_case
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.outages import outage_id
from ccscopf.study.loading import Source
from problem.grid_step import GridStep

_REWRITERS = {".raw": rewritten_raw, ".json": rewritten_net}
_NET_LOADS = "Pd and Qd are net of any sources, storage and flexible loads of the study."


def export(
    study: Source,
    result: Result | str | PathLike[str],
    file: str | PathLike[str],
    outage: str | None = None,
    *,
    corrected: bool = False,
) -> Path:
    """Write a result's dispatch as a case, or its solved state after one outage, and return the file's path.

    The suffix chooses `.m`, or the study's own `.raw` or pandapower `.json`. The state is that straight after
    the outage, or with `corrected` that after the operator's actions too.
    """
    stored, path = Stored.of(study, result, "export"), Path(file)
    study, suffix = stored.study, path.suffix.lower()
    if not isinstance(study, GridStudy):
        raise InputError(path, "", "a feeder has no such case; its result holds the script solved.dss")
    own_case = study.inputs["case"]
    if suffix not in (offered := [".m", *(own for own in _REWRITERS if own == own_case.suffix.lower())]):
        raise InputError(path, "", f"a result of {own_case.name} can be written as {' or '.join(offered)}")
    check_folder(path.parent, [path.name], [study.path, *study.inputs.values()])

    moment = moment_of(study, stored.folder)
    step, dispatch = with_dispatch(study, moment.step, stored.result, stored.folder)
    assert isinstance(step, GridStep) and isinstance(moment.case, Case)
    if outage is None and corrected:
        raise InputError("corrected", "", "this is for the state after an outage; name one")
    if outage is None:
        case, title = (
            dispatched_case(moment.case, step, dispatch),
            "The case at the dispatch that ccscopf reports.",
        )
    else:
        state = _state_of(study, step, outage, corrected)
        if (after := outage_case(moment.case, step, dispatch, state)) is None:
            raise InputError("outage", "", f"the power flow has no solution after {outage!r}")
        case, title = after, f"The state after losing {study.labels.outage(step.outages.ids[state])}."
    if suffix == ".m":
        content = format_matpower(case, path.stem, [title, _NET_LOADS]).encode()
    else:
        content = _REWRITERS[suffix](own_case, study.as_read, case)
    write_files(path.parent, {path.name: content})
    return path


def _state_of(study: GridStudy, step: GridStep, outage: str, corrected: bool) -> int:
    ids = np.array(step.outages.ids, object)
    known = dict.fromkeys(own.id for own in (*study.outages, *study.excluded))
    wanted = outage_id(outage, study.numbering, known, partial(InputError, "outage", ""))
    if not len(states := np.flatnonzero((ids == wanted) & ~step.outages.intact)):
        cause = "the study does not list it, excludes it, cannot model it, or has it out of service"
        raise InputError("outage", "", f"the result has no state for {outage!r}: {cause}")
    if corrected and len(states) == 1:
        raise InputError("corrected", "", "the study has no limits.corrective_minutes, and so no such state")
    return int(states[step.outages.corrected[states] == corrected][0])
