"""The result of `solve` or `screen`, in memory and on disk."""

import io
import zipfile
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from acgrid.errors import InputError
from ccscopf.results.fields import ADDED_LATER, BEFORE_THE_FAST_SOLVER, ResultFields, layout, table
from ccscopf.results.files import as_csv, as_json, read_json, write_files
from ccscopf.results.summary import summarise
from warmstart.memory import Memory

FORMAT = 1
EXIT_CODES = {"secure": 0, "insecure": 3, "infeasible": 4, "stopped": 5}
# These describe the result that was there before.
DERIVED = ("validation.json", "validation.csv", "report.html")


def solved_name(of_feeder: bool) -> str:
    return "solved.dss" if of_feeder else "solved.m"


def result_files(of_feeder: bool) -> tuple[str, ...]:
    tables = (f"{name}.csv" for name in layout(of_feeder)[1])
    return *tables, solved_name(of_feeder), "warmstart.npz", "result.json"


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
        if self._solved_case is not None:
            files[solved_name(self.is_of_feeder)] = self._solved_case.encode()
        if self._memory is not None:
            self._memory.save(buffer := io.BytesIO())
            files["warmstart.npz"] = buffer.getvalue()
        files["result.json"] = as_json(
            {"format": FORMAT} | {name: getattr(self, name) for name in scalars} | tables
        )
        write_files(Path(folder), files, outdated=(*result_files(self.is_of_feeder), *DERIVED))

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, cost={self.cost}, objective={self.objective})"


def load_result(folder: str | PathLike[str]) -> Result:
    """Read the result that `solve` or `screen` wrote, or one step of a `roll`."""
    folder = Path(folder)
    fields = read_json(folder / "result.json", "a result of ccscopf", FORMAT)
    if fields.get("status") not in EXIT_CODES:
        raise InputError(folder / "result.json", "", "this is not a result of ccscopf: it has no status")
    fields = {name: [] for name in ADDED_LATER} | {"expected_cost": None} | fields
    of_feeder = "nodes" in fields
    scalars, columns = layout(of_feeder)
    if missing := [name for name in (*scalars, *columns) if name not in fields]:
        raise InputError(folder / "result.json", "", f"this result is damaged: it has no {missing[0]!r}")
    fields["rounds"] = [BEFORE_THE_FAST_SOLVER | each for each in fields["rounds"]]
    case = folder / solved_name(of_feeder)
    return Result(
        **{name: fields[name] for name in scalars},
        **{name: table(name, fields[name], of_feeder) for name in columns},
        _solved_case=case.read_text("utf-8") if case.is_file() else None,
        _memory=load_memory(folder / "warmstart.npz"),
    )


def load_memory(path: Path) -> Memory | None:
    """None if it is absent or damaged: a warm start only saves time."""
    try:
        with path.open("rb") as file:
            return Memory.load(file)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
