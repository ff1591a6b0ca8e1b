"""`out_of_service` and `in_service`: statuses before any outage, whatever the case or a series says."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from acgrid.faults import apply_all, raise_all, some
from acgrid.network.case import Gen
from acgrid.network.checks import check_case
from acgrid.notes import note
from ccscopf.study.feeder import FeederStudy
from ccscopf.study.grid import GridStudy
from ccscopf.study.inputs.columns import Column, Values
from ccscopf.study.inputs.feeder import feeder_element
from ccscopf.study.inputs.grid_columns import case_at
from ccscopf.study.inputs.numbering import Error
from ccscopf.study.study import Study
from ccscopf.study.switching import FeederSwitching, GridSwitching

_KEYS = {"out_of_service": 0.0, "in_service": 1.0}


def with_statuses(study: Study) -> Study:
    """They switch the network as the columns of a series do."""
    statuses = _stated(study)
    if not statuses:
        return study
    key = next(key for key in _KEYS if getattr(study.keys, key))
    if isinstance(study, GridStudy):
        _check_started(study, statuses)
        switched = GridSwitching(study).at(statuses)
    else:
        assert isinstance(study, FeederStudy)
        switched = FeederSwitching(study).at(statuses)
    raise_all(study.file.error(key, cause) for cause in switched.study.cannot_balance().values())
    for words, status in (("Out of service", 0.0), ("Put in service", 1.0)):
        if labels := [_label(study, column) for column, value in statuses.items() if value == status]:
            note(f"{words} by the study: {some(labels, between='; ')}.")
    sources = switched.study.sources
    supplied = replace(sources, forecast=sources.forecast * switched.supplied)
    as_switched = replace(switched.study, sources=supplied)
    return replace(study, statuses=statuses, switched=as_switched, switching_notes=switched.notes)


def _stated(study: Study) -> Values:
    statuses: Values = {}

    def add(key: str, word: str) -> None:
        error = partial(study.file.error, key)
        for column in _columns(study, word, error):
            if statuses.setdefault(column, _KEYS[key]) != _KEYS[key]:
                raise error(f"{_label(study, column)} is listed in out_of_service too")

    for key in _KEYS:
        apply_all(partial(add, key), getattr(study.keys, key))
    return statuses


def _columns(study: Study, word: str, error: Error) -> Iterator[Column]:
    """Of an element's id, a named outage, or an element's name."""
    sort, _, element = (part.strip() for part in word.partition(":"))
    is_id = sort.lower() in ("branch", "generator") and bool(element)
    named = (own for own in (*study.outages, *study.excluded) if own.id == word and not is_id)
    if outage := next(named, None):
        if outage.changes or outage.unmodelled:
            raise error(f"the outage {word!r} does more than take out branches and units; list those instead")
        yield from (("branch", row - 1) for row in outage.branch_rows)
        yield from (("on", row - 1) for row in outage.unit_rows)
    elif isinstance(study, FeederStudy):
        yield "branch", feeder_element(element if is_id else word, study.case.feeder, error)
    else:
        assert isinstance(study, GridStudy)
        yield from _of_a_grid(
            study, *((sort.lower(), element) if is_id else _by_name(study, word, error)), error
        )


def _by_name(study: Study, name: str, error: Error) -> tuple[str, str]:
    is_branch, is_unit = study.numbering.branches.has(name), study.numbering.units.has(name)
    if is_branch != is_unit and not name.strip().isdigit():
        return "branch" if is_branch else "generator", name
    cause = (
        "may be a branch or a unit" if is_branch or name.strip().isdigit() else "is no branch, unit or outage"
    )
    raise error(f"{name[:200]!r} {cause}; write branch:ROW or generator:ROW, or a name in place of the row")


def _of_a_grid(study: GridStudy, sort: str, element: str, error: Error) -> Iterator[Column]:
    """A three-winding transformer and a DC line go as a whole."""
    case, is_branch = study.case, sort == "branch"
    row = (study.numbering.branches if is_branch else study.numbering.units).find(element, error)
    groups = case.three_windings if is_branch else [(link.sending, link.receiving) for link in case.links]
    rows = next((group for group in groups if row in group), (row,))
    return (("branch" if is_branch else "on", k - 1) for k in rows if k)


def _check_started(study: GridStudy, statuses: Values) -> None:
    """The data of a unit that is out have not been checked."""
    started = [k for (sort, k), status in statuses.items() if sort == "on" and status]
    cut_off = (k for k in started if study.grid.position(study.case.gen[[k], Gen.BUS])[0] < 0)
    raise_all(
        study.file.error("in_service", f"the bus of {study.labels.unit(k + 1)} is isolated") for k in cut_off
    )
    if started:
        check_case(case_at(statuses, study.case))


def _label(study: Study, column: Column) -> str:
    sort, position = column
    if isinstance(study, FeederStudy):
        return study.case.feeder.elements[position].name
    return study.labels.branch(position + 1) if sort == "branch" else study.labels.unit(position + 1)
