"""The result of `validate`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from acgrid.arrays import Floats, Ints, rank
from ccscopf.results.files import as_csv, as_json, read_json, records, write_files
from ccscopf.results.labelling import label_column
from ccscopf.results.ranking import SIDE, twins_as_one
from ccscopf.results.words import SHOWN, count, in_phase, limit_name, outage_name, state_name
from ccscopf.study.labels import Labels
from problem.step import Step
from problem.violations import Violations
from risk.budget import CHANCE
from risk.guarantees import interval

FORMAT = 1
CONFIDENCE = 0.95
_STATE = (
    "id corrected diverged max_probability joint_probability joint_probability_low"
    " joint_probability_high max_risk_ratio phase"
)
_LIMIT = (
    "outage corrected kind element side"
    + "".join(f" {name} {name}_low {name}_high" for name in ("probability", "expected_size", "risk_ratio"))
    + " phase"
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
    effective_samples: float | None = None  # None in a validation from before they were counted
    mean_total_vuf_percent: float | None = None  # of a feeder, intact

    def write(self, folder: str | PathLike[str]) -> None:
        fields = dict(vars(self))
        if self.mean_total_vuf_percent is None:
            del fields["mean_total_vuf_percent"]
        files = {
            "validation.csv": as_csv(self.limits),
            "validation.json": as_json({"format": FORMAT} | fields),
        }
        write_files(Path(folder), files, ["report.html"])

    @property
    def has_budgets(self) -> bool:
        ratios = [self.intact.get("max_risk_ratio"), *self.outages["max_risk_ratio"]]
        return not all(map(pd.isna, ratios))

    def breach_rate(self) -> str:
        """In words: how often some limit is passed."""
        rates = (
            [f"{100 * self.intact['joint_probability']:.1f} % of them in the intact grid"]
            if self.intact
            else []
        )
        if len(self.outages):
            rates.append(f"up to {100 * self.outages['joint_probability'].max():.1f} % after an outage")
        return f"that a limit is broken in {', and in '.join(rates)}"

    def summary(self) -> str:
        """What was measured, in plain words."""
        origin = f"of {self.errors}" if self.errors else "from the study's distribution"
        lines = [
            f"{count(self.samples, 'sample')} {origin}, in the intact state and "
            f"after {count(self.outages['id'].nunique(), 'outage')}."
        ]
        if self.effective_samples and self.effective_samples < self.samples:
            lines.append(
                f"Neighbouring samples are alike, so the intervals count only {self.effective_samples:,.0f}."
            )
        lines.append(f"Intact: {_state(self.intact)}")
        if self.mean_total_vuf_percent is not None:
            lines.append(
                f"The buses' unbalance factors add up to {self.mean_total_vuf_percent:.3f} % on average."
            )
        if len(self.outages):
            worst = self.outages.sort_values(["max_risk_ratio", "joint_probability"], ascending=False).iloc[0]
            lines.append(f"Worst outage, {outage_name(worst['id'], worst['label'])}: {_state(worst)}")
        if self.diverged:
            lines.append(
                f"{count(self.diverged, 'power flow')} had no solution; each passes every limit by one scale:"
            )
        over = self.limits[self.limits["risk_ratio_low"] > 1].sort_values("risk_ratio", ascending=False)
        lines += self._without_solution()
        if not self.has_budgets:
            return "\n".join([*lines, f"There is no risk budget. The samples show {self.breach_rate()}."])
        lines.append(
            f"Limits over budget, with {100 * self.confidence:g} % confidence: {len(over) or 'none'}"
        )
        for row in worst_of_each(over).head(SHOWN).itertuples():
            lines.append(
                f"  {row.side} limit on the {limit_name(row)}{in_phase(row)}, {state_name(row)}: "
                f"{row.risk_ratio:.2f} x budget"
            )
        return "\n".join(lines)

    def _without_solution(self) -> list[str]:
        states = [("intact", self.intact["diverged"])]
        states += [(f"after losing {row.label}", row.diverged) for row in self.outages.itertuples()]
        worst = sorted((state for state in states if state[1]), key=lambda state: -state[1])[:SHOWN]
        return [
            f"  {where}: {100 * diverged / self.samples:.3g} % of the samples" for where, diverged in worst
        ]

    def __repr__(self) -> str:
        return f"Validation(samples={self.samples}, intact={self.intact})"


def worst_of_each(limits: pd.DataFrame) -> pd.DataFrame:
    """Of sorted limits, each in its first state. Units that the same samples take past a bound go as one."""
    return twins_as_one(limits.drop_duplicates(SIDE), equal_in=("outage", "probability"))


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
        for name, columns in (("outages", f"{_STATE} label"), ("limits", f"{_LIMIT} label outage_label"))
    }
    stored = Validation(
        **{name: tables.get(name, fields[name]) for name in Validation.__dataclass_fields__ if name in fields}
    )
    lacks_labels = any(table["label"].isna().any() for table in tables.values())
    return labelled(stored, Labels()) if lacks_labels else stored


def labelled(validation: Validation, labels: Labels) -> Validation:
    outages, limits = validation.outages, validation.limits
    return replace(
        validation,
        outages=outages.assign(label=label_column(outages, labels.outage, "id")),
        limits=limits.assign(
            label=label_column(limits, labels.element, "kind", "element"),
            outage_label=label_column(limits, labels.outage, "outage"),
        ),
    )


def describe(
    step: Step,
    states: Ints,
    counted: Sequence[Violations],
    seed: int,
    errors: str | None,
    dependence: float = 1.0,
) -> Validation:
    """`dependence` is how many samples are worth one independent one. Of two intact phases, the worse is
    given.
    """
    limits = [_limits(step, state, own, dependence) for state, own in zip(states, counted, strict=True)]
    rows = [_state_row(step, *each, dependence) for each in zip(states, counted, limits, strict=True)]
    table = pd.DataFrame(rows, columns=_STATE.split())
    is_intact = step.outages.intact[states]
    intact = table[is_intact].sort_values(["max_risk_ratio", "joint_probability"], ascending=False)
    solved, total_vuf = counted[0].samples - counted[0].diverged, counted[0].total_vuf
    return Validation(
        samples=counted[0].samples,
        diverged=int(table["diverged"].sum()),
        seed=seed,
        errors=errors,
        confidence=CONFIDENCE,
        intact=records(intact.drop(columns=["id", "corrected"]))[0] if len(intact) else {},
        outages=table[~is_intact].reset_index(drop=True),
        limits=pd.concat([own for own in limits if len(own)] or limits[:1], ignore_index=True),
        effective_samples=counted[0].samples / dependence,
        mean_total_vuf_percent=total_vuf / solved if total_vuf is not None and solved else None,
    )


def _share(events: Ints | int, samples: int, dependence: float) -> Floats:
    """[estimate, low, high]"""
    return np.array([events / samples, *interval(events / dependence, samples / dependence, CONFIDENCE)])


def _state_row(
    step: Step, state: int, counted: Violations, limits: pd.DataFrame, dependence: float
) -> dict[str, Any]:
    no_solution, ratios = counted.diverged / counted.samples, limits["risk_ratio"].dropna().tolist()
    if step.risk.joint:
        ratios.append(
            counted.against_epsilon(step.risk.each_limit) / counted.samples / step.risk.joint_epsilon
        )
    elif step.uncertain:  # of the strictest limit, even if no sample with a solution passed it
        ratios.append(no_solution / step.limits.no_solution_level[state])
    joint, low, high = _share(counted.anywhere, counted.samples, dependence).tolist()
    return {
        "id": step.outages.ids[state],
        "corrected": bool(step.outages.corrected[state]),
        "diverged": counted.diverged,
        "max_probability": max(limits["probability"], default=no_solution),
        "joint_probability": joint,
        "joint_probability_low": low,
        "joint_probability_high": high,
        "max_risk_ratio": max(ratios, default=np.nan),
        "phase": step.outages.phases(np.array([state]))[0],
    }


def _limits(step: Step, state: int, counted: Violations, dependence: float) -> pd.DataFrame:
    """A sample with no solution passes every limit by one scale. It is left out of the sizes. Of an element's
    phases, the one with the most risk is given.
    """
    limits, sums, samples, diverged = step.limits, counted.tallies, counted.samples, counted.diverged
    sums = sums.take(rank(limits.side[sums.check], sums.weight) == 0)

    def mean(total: Floats, squares: Floats, count: int) -> Floats:
        error = ndtri((1 + CONFIDENCE) / 2) * np.sqrt(dependence * np.maximum(squares - total**2 / count, 0))
        return np.array([total, np.maximum(total - error, 0), total + error]) / count

    size = mean(sums.size, sums.size_squared, max(samples - diverged, 1)) * limits.to_user[sums.check]
    weight = sums.weight + diverged * sums.no_solution_weight
    weighted = mean(weight, sums.weight_squared + diverged * sums.no_solution_weight**2, samples)
    events = np.where(sums.order == CHANCE, np.round(weight), 0)
    risk = np.where(sums.order == CHANCE, _share(events, samples, dependence), weighted)
    outage = pd.Series([step.outages.ids[state]] * len(sums), dtype=object)
    names = outage, np.full(len(sums), step.outages.corrected[state]), *limits.describe(sums.check).values()
    columns = *names, *_share(sums.count + diverged, samples, dependence), *size, *(risk / sums.budget)
    phase = pd.Series(step.outages.phases(np.full(len(sums), state)), dtype=object)
    return pd.DataFrame(dict(zip(_LIMIT.split(), (*columns, phase), strict=True)))
