"""The result of `solve` or `screen`, in memory and on disk."""

import io
import zipfile
from copy import deepcopy
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from acgrid.errors import InputError
from ccscopf.results.fields import (
    ABOUT,
    ADDED_LATER,
    BEFORE_THE_FAST_SOLVER,
    OUTAGE_FLOWS,
    ResultFields,
    layout,
    table,
)
from ccscopf.results.files import as_csv, as_json, read_csv, read_json, write_files
from ccscopf.results.labelling import labelled_tables
from ccscopf.results.notebook import as_html, tables_of
from ccscopf.results.scope import lost_load
from ccscopf.results.summary import summarise
from ccscopf.study.labels import Labels
from problem.actions.action import MANUAL, REDISPATCH
from warmstart.memory import Memory

FORMAT = 1
EXIT_CODES = {"secure": 0, "insecure": 3, "infeasible": 4, "stopped": 5}
# These describe the result that was there before.
DERIVED = ("validation.json", "validation.csv", "report.html", "advice.json")


def solved_name(of_feeder: bool) -> str:
    return "solved.dss" if of_feeder else "solved.m"


def result_files(of_feeder: bool) -> tuple[str, ...]:
    tables = (f"{name}.csv" for name in layout(of_feeder)[1])
    return *tables, "outage_flows.csv", solved_name(of_feeder), "warmstart.npz", "about.json", "result.json"


@dataclass(frozen=True, eq=False)
class Result(ResultFields):
    """The fields of `result.json`; its lists are pandas tables."""

    _solved_case: str | None = field(default=None, kw_only=True)
    _memory: Memory | None = field(default=None, kw_only=True)

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    def summary(self) -> str:
        """The verdict and its reasons, in plain words."""
        return summarise(self)

    def write(self, folder: str | PathLike[str]) -> None:
        """An earlier result in the folder is replaced only once this one is whole on disk."""
        scalars, columns = layout(self.is_of_feeder)
        tables = {name: getattr(self, name) for name in columns}
        files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
        if len(self.outage_flows):
            files["outage_flows.csv"] = as_csv(self.outage_flows)
        if self._solved_case is not None:
            files[solved_name(self.is_of_feeder)] = self._solved_case.encode()
        if self._memory is not None:
            self._memory.save(buffer := io.BytesIO())
            files["warmstart.npz"] = buffer.getvalue()
        files["about.json"] = as_json({"format": FORMAT} | {name: getattr(self, name) for name in ABOUT})
        files["result.json"] = as_json(
            {"format": FORMAT} | {name: getattr(self, name) for name in scalars} | tables
        )
        write_files(Path(folder), files, outdated=(*result_files(self.is_of_feeder), *DERIVED))

    def _repr_html_(self) -> str:
        return as_html(self.summary(), tables_of(self))

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, cost={self.cost}, objective={self.objective})"


def load_result(folder: str | PathLike[str]) -> Result:
    """Read the result that `solve` or `screen` wrote, or one step of a `roll`."""
    folder = Path(folder)
    fields = read_json(folder / "result.json", "a result of ccscopf", FORMAT)
    if fields.get("status") not in EXIT_CODES:
        raise InputError(folder / "result.json", "", "this is not a result of ccscopf: it has no status")
    has_labels, of_feeder = "left_out" in fields, "nodes" in fields
    fields = deepcopy(ADDED_LATER) | fields
    scalars, columns = layout(of_feeder)
    if missing := [name for name in (*scalars, *columns) if name not in fields]:
        raise InputError(folder / "result.json", "", f"this result is damaged: it has no {missing[0]!r}")
    fields["rounds"] = [BEFORE_THE_FAST_SOLVER | each for each in fields["rounds"]]
    fields["actions"] = [_as_redispatch(each) | each for each in fields["actions"]]
    case = folder / solved_name(of_feeder)
    result = Result(
        **{name: fields[name] for name in scalars},
        **{name: table(name, fields[name], of_feeder) for name in columns},
        **_beside(folder),
        _solved_case=case.read_text("utf-8") if case.is_file() else None,
        _memory=load_memory(folder / "warmstart.npz"),
    )
    return result if has_labels else _with_plain_labels(result)


def _as_redispatch(action: dict[str, Any]) -> dict[str, Any]:
    """What a stored action may lack, from when there was no other kind."""
    return {"kind": REDISPATCH, "element": action.get("row"), "timing": MANUAL}


def _beside(folder: Path) -> dict[str, Any]:
    """The fields that have files of their own."""
    about, flows, fields = folder / "about.json", folder / "outage_flows.csv", dict[str, Any]()
    if about.is_file():
        stored = read_json(about, "a result of ccscopf", FORMAT)
        fields |= {name: stored.get(name) for name in ABOUT}
    if flows.is_file():
        try:
            fields["outage_flows"] = read_csv(flows, ["outage"])[OUTAGE_FLOWS]
        except (ValueError, KeyError) as error:
            raise InputError(
                flows, "", f"this table is damaged ({error}); the result opens without it"
            ) from None
    return fields


def _with_plain_labels(result: Result) -> Result:
    """For one that was stored with none."""
    result = replace(result, **labelled_tables(result, Labels()))
    unrecorded = "This result has no record of what else its study leaves out, such as excluded outages."
    return replace(result, left_out=[*lost_load(result.outages), unrecorded])


def load_memory(path: Path) -> Memory | None:
    """None if it is absent or damaged: a warm start only saves time."""
    try:
        with path.open("rb") as file:
            return Memory.load(file)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
