"""The result of `roll`."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import pandas as pd

from acgrid.errors import InputError
from ccscopf.results.files import read_csv, read_json
from ccscopf.results.result import EXIT_CODES, Result
from ccscopf.results.summary import SHOWN, count
from ccscopf.rolling.journal import FORMAT, TABLES, Journal

SEVERITY = ("secure", "insecure", "stopped", "infeasible")
STEPS_SHOWN = 3 * SHOWN


def _no_flexible_loads() -> pd.DataFrame:
    """For a roll from before there were any."""
    return pd.DataFrame(columns=TABLES["flexible"].split())


@dataclass(frozen=True, eq=False, repr=False)
class RollResult:
    """The CSV files of a roll as pandas tables, with `time` in UTC."""

    folder: Path
    step_minutes: float
    notes: list[str]
    steps: pd.DataFrame
    dispatch: pd.DataFrame
    sources: pd.DataFrame
    storage: pd.DataFrame
    replay: pd.DataFrame
    flexible: pd.DataFrame = field(default_factory=_no_flexible_loads)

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

    def step(self, k: int) -> Result:
        """The whole result of a committed step."""
        return Journal(self.folder).result(k)

    def summary(self) -> str:
        """The verdict and its reasons, in plain words."""
        steps, hours = self.steps, self.step_minutes / 60
        faulty = steps[steps["status"] != "secure"]
        omitted = ", without the infeasible steps" if steps["cost"].isna().any() else ""
        lines = [
            f"{self.status.upper()}: {len(steps) - len(faulty)} of {count(len(steps), 'step')} secure.",
            f"Planned cost {hours * steps['cost'].sum():,.2f} ${omitted}.",
            *self.notes,
        ]
        if (departure := self.plan_departure_mwh) is not None:
            lines.append(f"Stored energy departs from the plan by at most {departure:,.3f} MWh.")
        noted = pd.concat([faulty, steps[(steps["status"] == "secure") & (steps["note"] != "")]])
        if len(noted):
            lines.append("")
        for row in noted.head(STEPS_SHOWN).itertuples():
            lines.append(f"{row.time:%Y-%m-%d %H:%M}Z {row.status}: {row.note}")
        if len(noted) > STEPS_SHOWN:
            lines.append(f"and {len(noted) - STEPS_SHOWN} more, in steps.csv")
        return "\n".join(lines + self._replayed(hours))

    def _replayed(self, hours: float) -> list[str]:
        real = self.replay
        if real.empty:
            return []
        total = real.drop(columns="time").sum()
        broken, exposed = ((real[name] > 0).sum() for name in ("violations", "insecure_outages"))
        lines = [
            "",
            f"Replayed against the actual values of {count(len(real), 'step')}:",
            f"  realised cost {hours * total['cost']:,.2f} $",
            f"  {hours * total['curtailed_mw']:,.1f} MWh curtailed",
            f"  {count(int(total['violations']), 'violation')} in {count(broken, 'step')}",
        ]
        if real["violations"].any():
            lines[-1] += f", {total['violation_size']:,.2f} MW, MVAr or MVA in all"
            lines[-1] += f"; the worst was {100 * real['worst_violation'].max():.2f} % of its scale"
        lines.append(f"  an outage would have broken a limit in {count(exposed, 'step')}")
        if not real["converged"].all():
            lines.append(
                f"  the power flow had no solution in {count(int((~real['converged']).sum()), 'step')}"
            )
        return lines

    def __repr__(self) -> str:
        return f"RollResult(status={self.status!r}, steps={len(self.steps)})"


def load_roll(folder: str | PathLike[str]) -> RollResult:
    """Read what `roll` has committed so far."""
    folder = Path(folder)
    header = read_json(folder / "roll.json", "a roll of ccscopf", FORMAT)
    try:
        stored = [name for name in TABLES if name != "flexible" or (folder / "flexible.csv").exists()]
        tables = {name: read_csv(folder / f"{name}.csv", ("name", "note")) for name in stored}
        for table in tables.values():
            table["time"] = pd.to_datetime(table["time"], utc=True)
        return RollResult(folder, header["step_minutes"], header["notes"], **tables)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            folder, "", f"the roll's tables are damaged ({error}); run it again to renew them"
        ) from None
