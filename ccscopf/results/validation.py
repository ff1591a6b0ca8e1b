"""The result of `validate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from acgrid.arrays import Floats, Ints
from ccscopf.results.files import as_csv, as_json, read_json, records, write_files
from ccscopf.results.summary import SHOWN, count, limit_name
from problem.step import Step
from problem.violations import Violations
from risk.budget import CHANCE
from risk.guarantees import interval

FORMAT = 1
CONFIDENCE = 0.95
_STATE = (
    "id corrected diverged max_probability joint_probability joint_probability_low"
    " joint_probability_high max_risk_ratio"
)
_LIMIT = "outage corrected kind element side" + "".join(
    f" {name} {name}_low {name}_high" for name in ("probability", "expected_size", "risk_ratio")
)


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """The fields of `validation.json`; its lists are pandas tables."""

    samples: int
    diverged: int
    seed: int
    errors: str | None
    confidence: float
    intact: dict[str, Any]
    outages: pd.DataFrame
    limits: pd.DataFrame

    def write(self, folder: str | PathLike[str]) -> None:
        files = {
            "validation.csv": as_csv(self.limits),
            "validation.json": as_json({"format": FORMAT} | vars(self)),
        }
        write_files(Path(folder), files, ["report.html"])

    def summary(self) -> str:
        """What was measured, in plain words."""
        origin = f"of {self.errors}" if self.errors else "from the study's distribution"
        lines = [
            f"{count(self.samples, 'sample')} {origin}, in the intact state and "
            f"after {count(self.outages['id'].nunique(), 'outage')}."
        ]
        lines.append(f"Intact: {_state(self.intact)}")
        if len(self.outages):
            worst = self.outages.loc[self.outages["joint_probability"].idxmax()]
            lines.append(f"Worst outage, {worst['id']}: {_state(worst)}")
        if self.diverged:
            lines.append(f"{count(self.diverged, 'power flow')} had no solution; each counts as a violation.")
        over = self.limits[self.limits["risk_ratio_low"] > 1].sort_values("risk_ratio", ascending=False)
        lines.append(
            f"Limits over budget, with {100 * self.confidence:g} % confidence: {len(over) or 'none'}"
        )
        for row in over.head(SHOWN).itertuples():
            where = f"after {row.outage}" if isinstance(row.outage, str) else "intact"
            lines.append(
                f"  {row.side} limit on the {limit_name(row)}, {where}: {row.risk_ratio:.2f} x budget"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"Validation(samples={self.samples}, intact={self.intact})"


def _state(state: Any) -> str:
    low, rate, high = (100 * state[f"joint_probability{end}"] for end in ("_low", "", "_high"))
    text = f"some limit is passed in {rate:.2f} % of them ({low:.2f} to {high:.2f}), "
    text += f"one limit in at most {100 * state['max_probability']:.2f} %"
    return text + (
        "."
        if pd.isna(state["max_risk_ratio"])
        else f"; risk is at most {state['max_risk_ratio']:.2f} times its budget."
    )


def load_validation(folder: Path) -> Validation:
    fields = read_json(folder / "validation.json", "a validation", FORMAT)
    tables = {
        name: pd.DataFrame(fields[name], columns=columns.split())
        for name, columns in (("outages", _STATE), ("limits", _LIMIT))
    }
    return Validation(**{name: tables.get(name, fields[name]) for name in Validation.__dataclass_fields__})


def describe(
    step: Step, states: Ints, counted: Sequence[Violations], seed: int, errors: str | None
) -> Validation:
    limits = [_limits(step, state, violations) for state, violations in zip(states, counted, strict=True)]
    rows = [_state_row(step, *each) for each in zip(states, counted, limits, strict=True)]
    table = pd.DataFrame(rows, columns=_STATE.split())
    return Validation(
        samples=counted[0].samples,
        diverged=int(table["diverged"].sum()),
        seed=seed,
        errors=errors,
        confidence=CONFIDENCE,
        intact=records(table[:1].drop(columns=["id", "corrected"]))[0],
        outages=table[1:].reset_index(drop=True),
        limits=pd.concat([own for own in limits if len(own)] or limits[:1], ignore_index=True),
    )


def _state_row(step: Step, state: int, counted: Violations, limits: pd.DataFrame) -> dict[str, Any]:
    ratios = limits["risk_ratio"].dropna().tolist()
    if step.uncertain:
        ratios.append(0.0)
    if step.risk.joint:
        ratios.append(counted.jointly / counted.samples / step.risk.joint_epsilon)
    low, high = interval(counted.anywhere, counted.samples, CONFIDENCE)
    return {
        "id": step.outages.ids[state],
        "corrected": bool(step.outages.corrected[state]),
        "diverged": counted.diverged,
        "max_probability": max(limits["probability"], default=counted.diverged / counted.samples),
        "joint_probability": counted.anywhere / counted.samples,
        "joint_probability_low": float(low),
        "joint_probability_high": float(high),
        "max_risk_ratio": max(ratios, default=np.nan),
    }


def _limits(step: Step, state: int, counted: Violations) -> pd.DataFrame:
    """A sample with no solution counts as passing every limit, and is left out of the sizes."""
    limits, sums, samples = step.limits, counted.tallies, counted.samples
    solved = max(samples - counted.diverged, 1)

    def share(events: Ints) -> Floats:
        return np.array([events / samples, *interval(events, samples, CONFIDENCE)])

    def mean(total: Floats, squares: Floats) -> Floats:
        error = ndtri((1 + CONFIDENCE) / 2) * np.sqrt(np.maximum(squares - total**2 / solved, 0))
        return np.array([total, np.maximum(total - error, 0), total + error]) / solved

    size = mean(sums.size, sums.size_squared) * limits.to_user[sums.check]
    events = np.where(sums.order == CHANCE, np.round(sums.weight), 0).astype(np.int64) + counted.diverged
    risk = np.where(sums.order == CHANCE, share(events), mean(sums.weight, sums.weight_squared))
    outage = pd.Series([step.outages.ids[state]] * len(sums), dtype=object)
    names = outage, np.full(len(sums), step.outages.corrected[state]), *limits.describe(sums.check).values()
    columns = *names, *share(sums.count + counted.diverged), *size, *(risk / sums.budget)
    return pd.DataFrame(dict(zip(_LIMIT.split(), columns, strict=True)))
