"""All the problems in a study at once, and what is assumed about it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from acgrid.errors import InputError
from acgrid.faults import MAX_FAULTS, Faults
from ccscopf.adapters import adapter_for
from ccscopf.results.words import count, on_its_history
from ccscopf.rolling.start import find_start
from ccscopf.rolling.timeline import Timeline, read_study_series
from ccscopf.study.loading import Source, gather_study
from ccscopf.study.study import Study


@dataclass(frozen=True)
class Check:
    problems: list[InputError]
    assumptions: list[str]
    contents: str = ""  # the study's size, if it could be read
    balance: str = ""  # how well a grid's stored state balances
    history_risk_ratio: float | None = None

    def summary(self) -> str:
        count = len(self.problems)
        lines = [f"{count} problem{'s' * (count > 1)}:" if count else "No problems."]
        lines += [f"  {problem}" for problem in self.problems]
        for file, listed in Counter(problem.file for problem in self.problems).items():
            if listed >= MAX_FAULTS:
                lines.append(f"  Only the first {MAX_FAULTS} problems in {file} are listed.")
        lines.append(self.contents or "The rest is checked once the case and the sources can be read.")
        lines += filter(None, [self.balance, *on_its_history(self.history_risk_ratio)])
        if self.assumptions:
            lines += ["Assumed:", *(f"  {assumption}" for assumption in self.assumptions)]
        return "\n".join(lines)


def check(study_path: Source, changes: Mapping[str, Any] | None = None) -> Check:
    """Read a study as `solve` and `roll` would, but go on past its problems. Nothing is solved."""
    faults = Faults()
    study = faults.attempt(gather_study, study_path, faults, changes)
    if study is None:
        return Check(faults.errors, [])
    adapter, is_sound = adapter_for(study), not faults.errors
    assumptions = [*study.case.notes, *study.switching_notes, *adapter.assumptions(is_sound)]
    if is_sound:  # what stands in for a faulty part would make these untrue
        assumptions += _risk(study)
    if study.keys.series is None or not len(study.flexible.loads):  # the series may have their temperatures
        faults.attempt(study.step)
    if "series.forecast" in study.inputs:
        if timeline := faults.attempt(Timeline, study):
            faults.attempt(timeline.window, 0)
            faults.attempt(find_start, timeline)
            assumptions += [*timeline.notes, *_horizon(study, timeline)]
        elif "series.actual" in study.inputs:
            faults.attempt(read_study_series, study, study.inputs["series.actual"], True)
    listed = f"Listed: {count(len(study.outages), 'outage')}, {count(len(study.sources), 'source')}."
    contents = f"In service: {adapter.contents()}. {listed}"
    balance = faults.attempt(adapter.stored_balance) or ""
    return Check(
        faults.errors,
        list(dict.fromkeys(assumptions)),
        contents,
        balance,
        study.uncertainty.history_risk_ratio if is_sound else None,
    )


def _risk(study: Study) -> Iterator[str]:
    if not study.uncertainty.is_stated:
        yield "Nothing is uncertain, so every margin is 0."
    elif study.keys.risk.model is None:
        yield 'risk.model is "weighted".'


def _horizon(study: Study, timeline: Timeline) -> Iterator[str]:
    keys = study.keys.horizon
    if None in (keys.start, keys.steps, keys.step_minutes):
        yield (
            f"The horizon follows the forecast: {timeline.steps:,} steps of {60 * timeline.hours:g} minutes "
            f"from {timeline.start:%Y-%m-%d %H:%M} UTC."
        )
