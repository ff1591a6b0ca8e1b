"""What a replay found violated, by name."""

from types import SimpleNamespace
from typing import Any

from ccscopf.results.words import amount, beyond, limit_name, state_name, unit_of
from ccscopf.study.labels import Labels
from scheduler.horizon.replay import NO_SOLUTION, Replay

COLUMNS = "outage kind element side value bound excess label outage_label"
WORST = "worst_limit worst_outage"  # more columns of the replay


def with_names(replay: Replay, labels: Labels) -> Replay:
    rows = [
        row
        | {
            "label": labels.element(row["kind"], row.get("element", "")),
            "outage_label": labels.outage(row["outage"]),
        }
        for row in replay.get("violated", ())
    ]
    intact, after = (
        [row for row in rows if (row["outage"] is None) == is_intact] for is_intact in (True, False)
    )
    worst = {
        name: violation_in_words(SimpleNamespace(**of_sort[0])) if of_sort else ""
        for name, of_sort in zip(WORST.split(), (intact, after), strict=True)
    }
    return replay | {"violated": rows} | worst


def violation_in_words(row: Any) -> str:
    if row.kind == NO_SOLUTION:
        return f"no solution {state_name(row)}"
    where = f", {state_name(row)}" if isinstance(row.outage, str) and row.outage else ""
    return f"{limit_name(row)}{where}: {amount(row.excess, row)} {unit_of(row)} {beyond(row)}"
