"""The result of `roll`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from acgrid.errors import InputError
from ccscopf.results.files import read_csv, read_json
from ccscopf.results.notebook import as_html, tables_of
from ccscopf.rolling import realised
from ccscopf.rolling.fields import ADDED_LATER, RollFields
from ccscopf.rolling.journal import FORMAT, TABLES
from ccscopf.rolling.summary import summarise_roll

_TEXTS = (
    "name",
    "note",
    "label",
    "needed_for",
    "change",
    "outage",
    "outage_label",
    "worst_limit",
    "worst_outage",
)


@dataclass(frozen=True, eq=False, repr=False)
class RollResult(RollFields):
    """The CSV files of a roll as pandas tables, with `time` in UTC."""

    def summary(self) -> str:
        """The verdict and its reasons, in plain words."""
        return summarise_roll(self)

    def _repr_html_(self) -> str:
        return as_html(self.summary(), tables_of(self))

    def __repr__(self) -> str:
        return f"RollResult(status={self.status!r}, steps={len(self.steps)})"


def load_roll(folder: str | PathLike[str]) -> RollResult:
    """Read what `roll` has committed so far."""
    folder = Path(folder)
    header = read_json(folder / "roll.json", "a roll of ccscopf", FORMAT)
    try:
        stored = [name for name in TABLES if name not in ADDED_LATER or (folder / f"{name}.csv").exists()]
        tables = {name: read_csv(folder / f"{name}.csv", _TEXTS) for name in stored}
        for table in tables.values():
            table["time"] = pd.to_datetime(table["time"], utc=True)
        stated: dict[str, Any] = {name: header.get(name) for name in ("history_risk_ratio", *realised.FIELDS)}
        stated["input_notes"] = header.get("input_notes", [])
        return RollResult(folder, header["step_minutes"], header["notes"], **tables, **stated)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            folder, "", f"the roll's tables are damaged ({error}); run it again to renew them"
        ) from None
