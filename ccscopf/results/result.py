"""The result of `solve` or `screen`, in memory and on disk."""

import io
import zipfile
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from ccscopf.results.files import as_csv, as_json, read_json, write_files
from warmstart.memory import Memory

FORMAT = 1
EXIT_CODES = {"secure": 0, "insecure": 3, "infeasible": 4, "stopped": 5}
COLUMNS = {
    "generators": "row bus p_mw q_mvar participation name reserve_up_mw reserve_down_mw",
    "actions": "outage row change_mw",
    "errors": "source bus power_ratio",
    "buses": "bus vm_pu va_deg price",
    "sources": "name bus forecast_mw utilisation",
    "storage": "name bus p_mw energy_mwh",
    "outages": "id status lost_load_mw excesses",
    "limits": "outage kind element side value bound std margin excess probability risk shadow_price"
    " scale budget corrected",
    "rounds": "round cost objective rows states insecure diverged solver_iterations"
    " master_seconds screen_seconds",
    "obstacles": "step kind element side violation relief",
}
SCALARS = (
    "command",
    "status",
    "cost",
    "objective",
    "deterministic_cost",
    "intact",
    "stopped_by",
    "notes",
    "base_mva",
    "verification",
)
FILES = (*(f"{name}.csv" for name in COLUMNS), "solved.m", "warmstart.npz", "result.json")
DERIVED = (
    "validation.json",
    "validation.csv",
    "report.html",
)  # they describe the result that was there before


@dataclass(frozen=True, eq=False)
class Result:
    """The fields of `result.json`; its lists are pandas tables."""

    command: str
    status: str
    cost: float | None
    objective: float | None
    deterministic_cost: float | None
    intact: str | None
    stopped_by: str | None
    notes: list[str]
    base_mva: float
    verification: dict[str, Any] | None
    errors: pd.DataFrame
    actions: pd.DataFrame
    generators: pd.DataFrame
    buses: pd.DataFrame
    sources: pd.DataFrame
    storage: pd.DataFrame
    outages: pd.DataFrame
    limits: pd.DataFrame
    rounds: pd.DataFrame
    obstacles: pd.DataFrame
    _solved_case: str | None = field(default=None, kw_only=True)
    _memory: Memory | None = field(default=None, kw_only=True)

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    def summary(self) -> str:
        """The verdict and its reasons, in plain words."""
        from ccscopf.results.summary import summarise

        return summarise(self)

    def write(self, folder: str | PathLike[str]) -> None:
        """An earlier result in the folder is replaced only once this one is whole on disk."""
        tables = {name: getattr(self, name) for name in COLUMNS}
        files = {f"{name}.csv": as_csv(table) for name, table in tables.items()}
        if self._solved_case is not None:
            files["solved.m"] = self._solved_case.encode()
        if self._memory is not None:
            self._memory.save(buffer := io.BytesIO())
            files["warmstart.npz"] = buffer.getvalue()
        files["result.json"] = as_json(
            {"format": FORMAT} | {name: getattr(self, name) for name in SCALARS} | tables
        )
        write_files(Path(folder), files, outdated=(*FILES, *DERIVED))

    def __repr__(self) -> str:
        return f"Result(status={self.status!r}, cost={self.cost}, objective={self.objective})"


def table(name: str, rows: Any = ()) -> pd.DataFrame:
    """A result table from records or from columns."""
    frame = pd.DataFrame(rows if len(rows) else None, columns=COLUMNS[name].split())
    if name == "limits":  # the intact state stays None
        frame["outage"] = frame["outage"].astype(object).where(frame["outage"].notna(), None)
    return frame


def load_result(folder: str | PathLike[str]) -> Result:
    """Read the result that `solve` or `screen` wrote, or one step of a `roll`."""
    folder = Path(folder)
    fields = read_json(folder / "result.json", "a result of ccscopf", FORMAT)
    if fields.get("status") not in EXIT_CODES:
        raise InputError(folder / "result.json", "", "this is not a result of ccscopf: it has no status")
    if missing := [name for name in (*SCALARS, *COLUMNS) if name not in fields]:
        raise InputError(folder / "result.json", "", f"this result is damaged: it has no {missing[0]!r}")
    case = folder / "solved.m"
    return Result(
        **{name: fields[name] for name in SCALARS},
        **{name: table(name, fields[name]) for name in COLUMNS},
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
