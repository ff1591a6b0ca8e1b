"""A result's account of the units' reserves, and of how they pick up each outage."""

from typing import Any

import numpy as np
import pandas as pd

from acgrid.arrays import Floats
from ccscopf.results.fields import ResultFields, table
from ccscopf.results.words import outage_name
from problem.dispatch import Dispatch
from problem.findings import Screen
from problem.limits.active import ACTIVE
from problem.limits.reserve import RESERVE
from problem.saturation import intact_moves
from problem.step import Step


def unit_reserves(step: Step, dispatch: Dispatch, screen: Screen, relief: bool = False) -> Floats:
    """[up, down][unit], in MW."""
    if not step.saturates:
        return step.base_mva * screen.reserves(step.limits, ACTIVE, relief)
    totals = screen.reserves(step.limits, RESERVE, relief) * [[1.0], [-1.0]]
    moves = intact_moves(step.network, dispatch, totals, relief)
    return step.base_mva * np.abs(moves) * totals.any(axis=1, keepdims=True)


def reserves_left(step: Step, screen: Screen, outage_ids: list[str | None]) -> dict[str, Any]:
    """Columns of `outages`."""
    if screen.flows is None:
        return {}
    left, columns = screen.flows.reserves, {}
    ids = [step.outages.ids[state] for state in left.state.tolist()]
    for name, values in (
        ("moved_mw", left.moved),
        ("reserve_up_mw", left.up),
        ("reserve_down_mw", left.down),
    ):
        by_id = dict(zip(ids, (step.base_mva * values).round(3).tolist(), strict=True))
        columns[name] = [by_id.get(outage_id, np.nan) for outage_id in outage_ids]
    return columns


def pickups_table(step: Step, screen: Screen) -> pd.DataFrame:
    """For each outage, the largest move first."""
    if screen.flows is None:
        return table("pickups")
    pickups = screen.flows.pickups
    change_mw = (step.base_mva * pickups.move).round(3)
    order = np.lexsort((pickups.unit, -np.abs(change_mw), pickups.state))
    columns = {
        "outage": [step.outages.ids[state] for state in pickups.state[order].tolist()],
        "row": step.network.units.row[pickups.unit[order]],
        "change_mw": change_mw[order],
        "at_limit": pickups.at_limit[order],
    }
    return table("pickups", columns)


def tightest_outages(result: ResultFields) -> pd.DataFrame:
    """Those that leave the least upward reserve first. Empty unless the units saturate."""
    return result.outages.dropna(subset="reserve_up_mw").sort_values("reserve_up_mw", kind="stable")


def least_reserve(result: ResultFields) -> float | None:
    """In MW upwards: what the worst outage leaves if units saturate, and else the room below their Pmax."""
    if len(outages := tightest_outages(result)):
        return float(outages["reserve_up_mw"].iloc[0])
    room = (
        (result.generators["p_max_mw"] - result.generators["p_mw"])
        .astype(float)
        .sum(min_count=1, skipna=False)
    )
    return float(room) if np.isfinite(room) and result.status != "infeasible" else None


def pickups_in_words(result: ResultFields) -> dict[str, str]:
    """By outage."""
    phrases: dict[str, list[str]] = {}
    for row in result.pickups.itertuples():
        limit = " (at its limit)" if row.at_limit else ""
        phrases.setdefault(row.outage, []).append(f"{row.label} {row.change_mw:+,.1f} MW{limit}")
    return {outage: "; ".join(of_outage) for outage, of_outage in phrases.items()}


def reserve_lines(result: ResultFields) -> list[str]:
    """For the summary: the outage that leaves the least reserve, and the one that moves the units most."""
    outages = tightest_outages(result)
    if outages.empty:
        return []
    lines, phrases = ["Reserve after an outage, at the forecast:"], pickups_in_words(result)
    tightest, largest = outages.index[0], outages["moved_mw"].abs().idxmax()
    titles = {largest: "The largest pickup", tightest: "The least is left"}
    for index in dict.fromkeys((tightest, largest)):
        row = outages.loc[index]
        up = row["reserve_up_mw"]
        left = f"{up:z,.1f} MW is left up" if up > -0.05 else f"{-up:,.1f} MW is lacking"
        lines.append(
            f"  {titles[index]} after losing {outage_name(row['id'], row['label'])}: the units move by "
            f"{row['moved_mw']:+z,.1f} MW, and {left}."
        )
        if row["id"] in phrases:
            lines.append(f"    Picked up by {phrases[row['id']]}{_others(result, row)}.")
    return lines


def _others(result: ResultFields, outage: Any) -> str:
    rest = outage["moved_mw"] - result.pickups["change_mw"][result.pickups["outage"] == outage["id"]].sum()
    return f"; other units {rest:+,.1f} MW" if abs(rest) >= 0.05 else ""
