"""The tables of a comparison, for one pair of results. Each has the columns `before` and `after`."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ccscopf.comparing.matching import Keys
from ccscopf.results import ranking
from ccscopf.results.result import Result
from ccscopf.results.words import limit_name, price_unit, state_name, unit_of

COLUMNS = {
    "steps": "time status_before status_after cost_before cost_after cost_change prices_hold_penalty",
    "set_points": "time kind label unit before after change",
    "prices": "time bus label before after change",
    "limits": "time kind side label before after state unit excess_before excess_after price_before"
    " price_after price_unit",
    "outages": "time id label before after",
}
FAILS, BINDS, SLACK, ABSENT = "fails", "binds", "slack", "absent"

Rows = dict[Hashable, dict[str, Any]]  # by what they are of


def differences(before: Result, after: Result) -> dict[str, list[dict[str, Any]]]:
    """The rows of each table."""
    keys = Keys.of_earlier(before, after), Keys()

    def paired(rows_of: Callable[[Result, Keys], Rows]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        earlier, later = rows_of(before, keys[0]), rows_of(after, keys[1])
        return ((earlier.get(key, {}), later.get(key, {})) for key in later | earlier)

    step = {"status_before": before.status, "status_after": after.status}
    step_costs = {"cost_before": before.cost, "cost_after": after.cost}
    penalty = {"prices_hold_penalty": before.prices_hold_penalty or after.prices_hold_penalty}
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in COLUMNS}
    tables["steps"] = [step | step_costs | penalty | {"cost_change": _change(before.cost, after.cost)}]
    if "infeasible" not in (before.status, after.status):  # such a result has no dispatch
        tables["set_points"] = [_of_values(*pair) for pair in paired(_set_points)]
        tables["prices"] = [_of_values(*pair) for pair in paired(_prices)]
        tables["limits"] = [_of_limit(*pair) for pair in paired(_limits)]
        outages = (_of_outage(*pair) for pair in paired(_outages))
        tables["outages"] = [row for row in outages if row["before"] != row["after"]]
    return tables


def _change(before: float | None, after: float | None) -> float:
    return np.nan if before is None or after is None else after - before


def _of_values(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    """What does not run has no value, and gives no power."""
    both = before | after
    if_absent = 0.0 if both.get("unit") == "MW" else np.nan
    change = after.get("value", if_absent) - before.get("value", if_absent)
    return both | {
        "before": before.get("value", np.nan),
        "after": after.get("value", np.nan),
        "change": change,
    }


def _set_points(result: Result, keys: Keys) -> Rows:
    rows: Rows = {}

    def add(kind: str, key: Hashable, label: str, unit: str, value: float) -> None:
        rows[kind, key] = {"kind": kind, "label": label, "unit": unit, "value": value}

    for unit in result.generators.itertuples():
        add("unit", keys.unit(unit.row), unit.label, "MW", unit.p_mw)
    for source in result.sources.itertuples():
        add("source", source.name, source.name, "MW", source.forecast_mw * source.utilisation)
    for kind, table in (("storage", result.storage), ("flexible load", result.flexible)):
        for own in table.itertuples():
            add(kind, own.name, own.name, "MW", own.p_mw)
    for control in result.controls.itertuples():
        unit = {"shift": "degrees", "shunt": "MVAr", "dcline": "MW"}.get(control.kind, "p.u.")
        add(control.kind, keys.element(control.kind, control.element), control.label, unit, control.value)
    if result.import_mw is not None:
        add("import", None, "the feeder's source", "MW", result.import_mw)
    for bus in result.buses[result.buses["bus"].isin(result.generators["bus"])].itertuples():
        add("voltage", bus.bus, bus.label, "p.u.", bus.vm_pu)
    return rows


def _prices(result: Result, _: Keys) -> Rows:
    priced = result.buses.dropna(subset="price") if "price" in result.buses else result.buses[:0]
    return {bus.bus: {"bus": bus.bus, "label": bus.label, "value": bus.price} for bus in priced.itertuples()}


def _limits(result: Result, keys: Keys) -> Rows:
    """Each side that fails, in its worst state, or that binds and is no mere set point, in its dearest."""
    rows: Rows = {}
    if result.limits.empty:
        return rows
    binding = ranking.binding(result.limits)
    failing = ranking.each_once(ranking.excesses(result.limits))
    for status, table in ((FAILS, failing), (BINDS, binding[~ranking.is_routine(binding)])):
        for limit in table.itertuples():
            named = {
                "kind": limit.kind,
                "side": limit.side,
                "label": limit_name(limit),
                "state": state_name(limit),
            }
            figures = {"excess": limit.excess, "price": limit.shadow_price, "status": status}
            units = {"unit": unit_of(limit), "price_unit": price_unit(limit)}
            rows[limit.kind, keys.element(limit.kind, limit.element), limit.side] = named | figures | units
    return rows


def _of_limit(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    row = before | after
    for when, own in (("before", before), ("after", after)):
        row |= {when: own.get("status", SLACK), f"excess_{when}": own.get("excess", 0.0)}
        row[f"price_{when}"] = own.get("price", 0.0)
    return row


def _outages(result: Result, keys: Keys) -> Rows:
    rows: Rows = {None: {"id": "", "label": "the intact grid", "status": result.intact}}
    seen = Counter[Hashable]()
    for outage in result.outages.itertuples():
        seen[key := keys.outage(outage.id, outage.branches, outage.generators)] += 1
        rows[key, seen[key]] = {"id": outage.id, "label": outage.label, "status": outage.status}
    return rows


def _of_outage(before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
    return before | after | {"before": before.get("status", ABSENT), "after": after.get("status", ABSENT)}


def as_table(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS[name].split())
