"""A commitment in a result: its table, what its search can say of it, and both in words."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from acgrid.faults import some
from ccscopf.results.fields import table
from ccscopf.results.words import SHOWN, count, limit_name, listed
from ccscopf.study.labels import Labels
from problem.commitment.schedule import START, STOP, Bound, Cause, Schedule
from problem.limits.collapse import COLLAPSE
from problem.step import Step

OF_ANOTHER_STEP = ", in another step"
_BOUND_OF = {
    True: "the tangents of the limits that the screens found",
    False: "the AC objectives of the commitments that were solved",
}


def commitment_fields(schedule: Schedule, step: Step, t: int, labels: Labels) -> dict[str, Any]:
    assert step.fleet
    rows = schedule.units.row.tolist()
    causes = [schedule.causes.get((t, k)) for k in range(len(rows))]
    columns = schedule.table(t) | {
        "label": list(map(labels.unit, rows)),
        "limited": step.fleet.limited & np.isfinite(schedule.units.start_p),
        "needed_for": [cause and _in_words(cause, labels) for cause in causes],
    }
    return {
        "commitment": table("commitment", columns),
        "start_cost": float(schedule.costs[t].sum()),
        "commitment_search": _search(schedule.bound) if schedule.bound else None,
    }


def _search(bound: Bound) -> dict[str, Any]:
    figures = {"objective": bound.objective, "bound": bound.bound, "gap": bound.gap}
    bound_of = f"a linear model with the losses, the reserves and {_BOUND_OF[bound.has_network]}"
    return figures | {"bound_of": bound_of, "candidates": bound.candidates}


def _in_words(cause: Cause, labels: Labels) -> str:
    if cause.kind == COLLAPSE.name:
        limit = "a power-flow solution"
    else:
        limit = limit_name(SimpleNamespace(kind=cause.kind, label=labels.element(cause.kind, cause.element)))
    state = "intact" if cause.outage is None else f"after losing {labels.outage(cause.outage)}"
    return f"{limit}, {state}" + OF_ANOTHER_STEP * cause.is_of_another_step


def commitment_notes(schedule: Schedule, t: int, labels: Labels, is_secure: bool) -> Iterator[str]:
    """Of minimum times that were not kept; and in a step that fails, of those that tie its hands."""
    units, hours = schedule.units, schedule.hours[t]
    for k in np.flatnonzero(schedule.is_early[t]):
        does, key = ("starts", "min_down_hours") if schedule.on[t, k] else ("stops", "min_up_hours")
        name = labels.unit(int(units.row[k]))
        yield f"A series or the plan {does} {name} after {hours[k]:g} h, before its {key} are over."
    is_held = ~schedule.changes[t] & (hours < np.where(schedule.on[t], units.min_up, units.min_down) - 1e-6)
    for on, words in ((False, "min_down_hours keep off"), (True, "min_up_hours keep on")):
        if not is_secure and len(rows := units.row[is_held & (schedule.on[t] == on)]):
            yield f"Their {words}: {some(map(labels.unit, rows.tolist()))}."


def changed(commitment: pd.DataFrame, change: str) -> list[str]:
    return commitment["label"][commitment["change"] == change].tolist()


def search_line(search: dict[str, Any]) -> str:
    return (
        f"Of {count(search['candidates'], 'commitment')} solved, the best is within"
        f" {100 * search['gap']:.2f} % of {search['bound']:,.2f} $."
        f" That is the bound of {search['bound_of']}; it is no proof for the AC problem."
    )


def commitment_lines(result: Any) -> list[str]:
    commitment = result.commitment
    if commitment.empty:
        return []
    lines = [f"Commitment: {commitment['on'].sum():,} of {count(len(commitment), 'committable unit')} on."]
    lines += [
        f"  {own.title()} {some(names, SHOWN)}."
        for own in (START, STOP)
        if (names := changed(commitment, own))
    ]
    if result.start_cost:
        lines.append(f"  Starts and stops cost {result.start_cost:,.2f} $.")
    if result.commitment_search:
        lines.append(f"  {search_line(result.commitment_search)}")
    needed = commitment.dropna(subset="needed_for")
    reasons = [f"{line.label}: {line.needed_for}" for line in needed.head(SHOWN).itertuples()]
    return lines + listed(
        "Units that cost alone would stop, and what for:", reasons, len(needed), "commitment.csv"
    )
