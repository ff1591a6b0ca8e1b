"""The tables of what limits a dispatch, and of its outages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ccscopf.reporting.sheets import Column, Sheet, figures, sheet, statuses, words
from ccscopf.results import ranking
from ccscopf.results.balancing import pickups_in_words, tightest_outages
from ccscopf.results.instructions import instructions
from ccscopf.results.result import Result
from ccscopf.results.words import (
    amount,
    beyond,
    decimals_of,
    in_phase,
    limit_name,
    price_unit,
    state_name,
    unit_of,
)
from problem.actions.action import REDISPATCH

MOST_CONCERNS = 7
_STATUSES = ("diverged", "unmodelled", "insecure", "secure")  # from worst to best


@dataclass(frozen=True)
class Concern:
    """One of the few limits that stand beside the map."""

    level: str  # exceeded, binding or next
    name: str
    figure: str
    state: str
    outage: str | None


def concerns(result: Result) -> list[Concern]:
    """What is exceeded, then the congestion that is paid for, then the branches that come next."""
    over = ranking.twins_as_one(ranking.each_once(ranking.excesses(result.limits)))
    # Each outage gets its turn, or the neighbourhood of one would take all the room.
    over = over.iloc[np.argsort(over.groupby(["outage", "kind"], dropna=False).cumcount(), kind="stable")]
    over = ranking.worst_of_each_kind_first(over)
    listed = [
        Concern(
            "exceeded",
            limit_name(row),
            f"{amount(row.excess, row)} {unit_of(row)} {beyond(row)}",
            *_where(row),
        )
        for row in over.head(MOST_CONCERNS).itertuples()
    ]
    listed += [
        Concern(
            "binding", limit_name(row), f"{row.shadow_price:,.2f} $/h per {price_unit(row)}", *_where(row)
        )
        for row in ranking.congestion(result.limits).head(MOST_CONCERNS).itertuples()
    ]
    listed += [
        Concern("next", f"loading of {row.label}", f"{row.highest:.0f} %", state_name(row), row.outage)
        for row in ranking.next_in_line(result).head(MOST_CONCERNS).itertuples()
    ]
    return listed[:MOST_CONCERNS]


def _where(row: Any) -> tuple[str, str | None]:
    return state_name(row), row.outage


def limit_sheets(result: Result) -> list[Sheet | None]:
    return [_obstacles(result), _exceeded(result), _binding(result), _collapse(result)]


def named(limits: pd.DataFrame) -> list[Column]:
    """The columns that say which limit it is, and in which state."""
    rows = list(limits.itertuples())
    return [
        words("Limit", map(limit_name, rows)),
        words("Side", limits["side"]),
        words("Outage", [_state(row) for row in rows]),
    ]


def _state(row: Any) -> str:
    return (row.outage_label if isinstance(row.outage, str) else "none") + in_phase(row)


def _amounts(limits: pd.DataFrame, **titles: str) -> list[Column]:
    rows = list(limits.itertuples())
    decimals = [decimals_of(row) for row in rows]
    columns = [figures(title, limits[name], decimals) for name, title in titles.items()]
    return [*columns, words("Unit", map(unit_of, rows))]


def _exceeded(result: Result) -> Sheet | None:
    excesses = ranking.excesses(result.limits)
    over = ranking.each_once(excesses)
    states = "States" if ranking.lists_every_excess(result, excesses) else "States, at least"
    amounts = _amounts(over, value="At the forecast", margin="Margin", bound="Bound", excess="Excess")
    columns = [*named(over), *amounts, figures(states, over["states"], 0)]
    return sheet("Exceeded limits", columns, "Each in its worst state, the worst first.", over["outage"])


def _binding(result: Result) -> Sheet | None:
    binding = ranking.twins_as_one(ranking.binding(result.limits))
    binding = binding.iloc[np.argsort(ranking.is_routine(binding), kind="stable")]
    columns = [
        *named(binding),
        *_amounts(binding, value="At the forecast", margin="Margin", bound="Bound"),
        figures("Probability, %", 100 * binding["probability"], 2),
        figures("Price, $/h", binding["shadow_price"], 2),
    ]
    remark = (
        "Congestion first, each in its dearest state. The price is what one more of its unit would save, "
        "over all states; for a voltage, that unit is p.u. × baseMVA."
    )
    return sheet("Binding limits", columns, remark, binding["outage"])


def _collapse(result: Result) -> Sheet | None:
    collapse = result.collapse.sort_values("probability", ascending=False)
    columns = [
        words("Outage", map(_state, collapse.itertuples())),
        figures("No solution, % of errors", 100 * collapse["probability"], 4),
        figures("Allowed, %", 100 * collapse["allowed"], 4),
        figures("Distance, MW", collapse["distance_mw"], 2),
        figures("Margin, MW", collapse["margin_mw"], 2),
        figures("Excess, MW", collapse["excess_mw"], 2),
        figures("Price, $/h per MW", collapse["shadow_price"], 2),
    ]
    return sheet("Distance to collapse", columns, outages=collapse["outage"])


def _obstacles(result: Result) -> Sheet | None:
    obstacles = result.obstacles
    columns = [
        words("Limit", map(limit_name, obstacles.itertuples())),
        words("Side", obstacles["side"]),
        *_amounts(obstacles, violation="Missed by"),
        figures("Relief", obstacles["relief"], 3),
        figures("Steps into the window", obstacles["step"].where(obstacles["step"] > 0), 0),
    ]
    remark = "At the nearest point to a feasible one. Relief is what one more p.u. of a limit would mend."
    return sheet("Limits in the way", columns, remark)


def outage_sheets(result: Result) -> list[Sheet | None]:
    return [_instructions(result), _outages(result), _pickups(result), _actions(result)]


def _outages(result: Result) -> Sheet | None:
    over = ranking.excesses(result.limits)
    # Where it can, an outage shows what it adds, and not an excess that the intact grid has anyway.
    own = ranking.blamed_on_outages(over)
    worst = {row.outage: row for part in (over, own) for row in part[::-1].itertuples()}
    share = result.outages["id"].map({outage: row.share for outage, row in worst.items()}).astype(float)
    outages = result.outages.assign(share=share, rank=result.outages["status"].map(_STATUSES.index))
    outages = outages.sort_values(["rank", "share", "lost_load_mw"], ascending=[True, False, False])
    columns = [
        words("Outage", outages["label"]),
        words("Id", outages["id"].where(outages["id"] != outages["label"])),
        statuses(outages["status"]),
        figures("Load cut off, MW", outages["lost_load_mw"], 3 if result.is_of_feeder else 1),
        figures("Limits exceeded", outages["excesses"], 0),
        words("Worst limit", [limit_name(worst[name]) if name in worst else "" for name in outages["id"]]),
        figures("Its excess, % of scale", 100 * outages["share"], 1),
    ]
    return sheet("Outages", columns, outages=outages["id"])


def _pickups(result: Result) -> Sheet | None:
    phrases, outages = pickups_in_words(result), tightest_outages(result)
    outages = outages[outages["id"].isin([*phrases, *outages["id"].head(1)])]
    columns = [
        words("Outage", outages["label"]),
        figures("Units move, MW", outages["moved_mw"]),
        figures("Reserve left up, MW", outages["reserve_up_mw"]),
        figures("Left down", outages["reserve_down_mw"]),
        words("Picked up most by", outages["id"].map(phrases)),
    ]
    remark = "At the forecast, the least reserve first. Outages that hardly move the units are left out."
    return sheet("Pickup and reserve", columns, remark, outages["id"])


def _instructions(result: Result) -> Sheet | None:
    by_outage = instructions(result.actions)
    return sheet("What to do", [words("Instruction", by_outage.values())], outages=by_outage)


def _actions(result: Result) -> Sheet | None:
    actions = result.actions[result.actions["kind"] == REDISPATCH]
    columns = [
        words("Outage", actions["outage_label"]),
        words("Unit", actions["label"]),
        figures("Change, MW", actions["change_mw"]),
    ]
    return sheet("Corrective redispatch", columns, outages=actions["outage"])
