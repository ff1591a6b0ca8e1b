"""The tables of a roll, and what follows from them."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ccscopf.results.result import EXIT_CODES, Result
from ccscopf.rolling.journal import TABLES, Journal

SEVERITY = ("secure", "insecure", "stopped", "infeasible")


ADDED_LATER = (
    "flexible",
    "controls",
    "commitment",
    "violations",
    "binding",
)  # tables that a stored roll may lack


def _empty(name: str) -> pd.DataFrame:
    return pd.DataFrame(columns=TABLES[name].split())


@dataclass(frozen=True, eq=False, repr=False)
class RollFields:
    folder: Path
    step_minutes: float
    notes: list[str]
    steps: pd.DataFrame
    dispatch: pd.DataFrame
    sources: pd.DataFrame
    storage: pd.DataFrame
    replay: pd.DataFrame
    flexible: pd.DataFrame = field(default_factory=lambda: _empty("flexible"))
    controls: pd.DataFrame = field(default_factory=lambda: _empty("controls"))
    commitment: pd.DataFrame = field(default_factory=lambda: _empty("commitment"))
    history_risk_ratio: float | None = None
    risk_ratio: float | None = None  # the risk that came true over the promise
    risk_ratio_low: float | None = None
    risk_ratio_high: float | None = None
    violations: pd.DataFrame = field(default_factory=lambda: _empty("violations"))
    binding: pd.DataFrame = field(default_factory=lambda: _empty("binding"))
    input_notes: list[str] = field(default_factory=list)  # those of `notes` that are on the study's files

    @property
    def status(self) -> str:
        """That of the worst step."""
        return max(self.steps["status"], key=SEVERITY.index, default="stopped")

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    @property
    def plan_departure_mwh(self) -> float | None:
        """The largest gap between a stored energy and its plan. None if it follows no plan."""
        tables = [table for table in (self.storage, self.flexible) if "planned_mwh" in table]
        gaps = [gap for table in tables for gap in (table["energy_mwh"] - table["planned_mwh"]).dropna()]
        return max(map(abs, gaps), default=None)

    @property
    def worst_step(self) -> int:
        """Of those with the worst status, the one with the highest objective."""
        severity = self.steps["status"].map(SEVERITY.index)
        return int(self.steps.assign(severity=severity).sort_values(["severity", "objective"]).index[-1])

    def step(self, k: int) -> Result:
        """The whole result of a committed step."""
        return Journal(self.folder).result(k)
