"""What the console shows of a result: what fails, where, and what would help."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from ccscopf.reporting.grid_map import Mapmaker
from ccscopf.results import ranking
from ccscopf.results.instructions import control_lines, instructions
from ccscopf.results.result import Result, load_result
from ccscopf.results.summary import collapse_in_words, excess_in_words, obstacles_in_words, verdict
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.result import load_roll

MOST_STATES, MOST_LIMITS = 200, 3  # that fail; and of each
_WITH_NO_LIMIT = {
    "diverged": "The power flow has no solution.",
    "unmodelled": "It could not be modelled.",
    "insecure": "Its risk is over the budget.",
}


def situation(folder: Path, step: int | None) -> dict[str, Any]:
    """Of a roll, the `step` is by default the worst."""
    if (folder / "roll.json").exists():
        step = load_roll(folder).worst_step if step is None else step
        folder = Journal(folder).step_folder(step)
    result = load_result(folder)
    failing = _failing_states(result)
    return {
        "step": step or 0,
        "time": result.time,
        "status": result.status,
        "verdict": verdict(result),
        "failing": failing[:MOST_STATES],
        "failing_in_all": len(failing),
        "obstacles": [
            {"title": title, "lines": [line.strip() for line in lines]}
            for title, *lines in filter(None, obstacles_in_words(result.obstacles))
        ],
        "advice": result.advice,
        "controls": [line.strip() for line in control_lines(result.controls)[1:]],
        "instructions": list(instructions(result.actions).values())[:MOST_STATES],
        "map": Mapmaker().draw(result),
    }


def _failing_states(result: Result) -> list[dict[str, Any]]:
    """Those with no solution first, and then by their worst limits. The intact grid has no `outage`."""
    over = ranking.excesses(result.limits).sort_values("excess", ascending=False, kind="stable")
    kinds = ranking.worst_of_each_kind_first(over)["kind"].unique().tolist()
    over = over.iloc[over["kind"].map(kinds.index).argsort(kind="stable")]
    faults = _by_state(over, excess_in_words)
    collapsing = _by_state(result.collapse[result.collapse["excess_mw"] > 0], collapse_in_words)
    faults |= {state: [*faults.get(state, ()), *lines] for state, lines in collapsing.items()}

    outages = result.outages[result.outages["status"] != "secure"]
    states = {row.id: (row.label, row.status, row.excesses) for row in outages.itertuples()}
    if result.intact == "insecure":
        states[None] = "The intact grid", "insecure", 0
    places = {state: place for place, state in enumerate(faults)}
    listed = []
    for state in sorted(states, key=lambda own: (states[own][1] != "diverged", places.get(own, len(places)))):
        (label, status, excesses), lines = (
            states[state],
            faults.get(state) or [_WITH_NO_LIMIT[states[state][1]]],
        )
        more = max(len(lines), excesses) - len(lines[:MOST_LIMITS])
        listed.append(
            {"outage": state, "label": label, "status": status, "limits": lines[:MOST_LIMITS], "more": more}
        )
    return listed


def _by_state(table: pd.DataFrame, in_words: Callable[[Any], str]) -> dict[str | None, list[str]]:
    lines: dict[str | None, list[str]] = {}
    for row in table.itertuples():
        lines.setdefault(row.outage if isinstance(row.outage, str) else None, []).append(in_words(row))
    return lines
