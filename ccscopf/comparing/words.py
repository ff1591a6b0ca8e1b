"""A comparison in plain words."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ccscopf.comparing.differences import ABSENT, BINDS, FAILS, SLACK
from ccscopf.results.words import SHOWN, count, outage_name
from ccscopf.study.inputs.changes import as_toml

Section = tuple[str, list[str]]  # a title, and its lines
LEAST_MOVE = {"MW": 0.05, "MVAr": 0.05, "degrees": 0.005, "p.u.": 5e-4}


def headline(steps: pd.DataFrame, hours: float | None) -> list[str]:
    """`hours` is the length of a step, where the two are rolls."""
    priced = steps.dropna(subset="cost_change")
    before, after = (priced[f"cost_{when}"].sum() * (hours or 1) for when in ("before", "after"))
    if hours is None:
        was, now = steps["status_before"].iloc[0], steps["status_after"].iloc[0]
        lines = [f"Both are {now}." if was == now else f"It was {was}, and is now {now}."]
    else:
        was, now = ((steps[f"status_{when}"] == "secure").sum() for when in ("before", "after"))
        lines = [f"Of {count(len(steps), 'step')} in common, {was:,} were secure, and {now:,} are now."]
    if len(priced):
        share = f" ({100 * (after - before) / abs(before):+z.2f} %)" if before else ""
        which = (
            f", in the {count(len(priced), 'step')} with two dispatches" if len(priced) < len(steps) else ""
        )
        unit = "$/h" if hours is None else "$"
        change = f"{after - before:+z,.2f}{share}"
        lines.append(f"The cost goes from {before:,.2f} to {after:,.2f} {unit}, by {change}{which}.")
    return lines


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Of those that were set for the two runs."""

    def value(changes: Mapping[str, Any], key: str) -> str:
        return as_toml(changes[key]) or "nothing" if key in changes else "the study's own"

    differing = [key for key in {**before, **after} if value(before, key) != value(after, key)]
    return [f"The key {key} was {value(before, key)}, and is {value(after, key)}." for key in differing]


def sections(tables: Mapping[str, pd.DataFrame]) -> list[Section]:
    """Those that have something to say."""
    steps, limits, outages = tables["steps"], tables["limits"], tables["outages"]
    fails, failed = (~outages[when].isin(["secure", ABSENT]) for when in ("after", "before"))
    limits = limits[limits["before"] != limits["after"]]
    limits = limits.assign(price=limits[["price_before", "price_after"]].max(axis=1))
    dearest = limits.sort_values("price", ascending=False, kind="stable")
    other_status = steps[steps["status_before"] != steps["status_after"]] if len(steps) > 1 else steps[:0]

    def each_once(rows: pd.DataFrame, words: Callable[[Any], str]) -> list[str]:
        same = [name for name in ("kind", "side", "label") if name in rows]
        first = rows.assign(steps=rows.groupby(same, sort=False)["label"].transform("size")).drop_duplicates(
            same
        )
        return _few([words(row) + _when(row, len(steps)) for row in first.itertuples()])

    found: list[Section] = [
        ("Steps with another verdict", _few([_of_step(row) for row in other_status.itertuples()])),
        ("States that newly fail", each_once(outages[fails & ~failed], _of_outage)),
        ("States that no longer fail", each_once(outages[failed & ~fails], _of_outage)),
        ("Limits that newly fail", each_once(limits[limits["after"] == FAILS], _of_failing)),
        ("Limits that no longer fail", each_once(limits[limits["before"] == FAILS], _of_mended)),
        ("What newly binds", each_once(_going(dearest, SLACK, BINDS), _of_binding)),
        ("What no longer binds", each_once(_going(dearest, BINDS, SLACK), _of_binding)),
        *_moves(tables["set_points"], len(steps)),
        ("Prices", _prices(tables["prices"], steps)),
    ]
    return [section for section in found if section[1]]


def _going(limits: pd.DataFrame, before: str, after: str) -> pd.DataFrame:
    return limits[(limits["before"] == before) & (limits["after"] == after)]


def _few(lines: list[str], shown: int = SHOWN) -> list[str]:
    return lines[:shown] + [f"and {len(lines) - shown:,} more"] * (len(lines) > shown)


def _when(row: Any, steps: int) -> str:
    if steps == 1:
        return ""
    others = getattr(row, "steps", 1) - 1
    return f"; at {_time(row)}" + (f" and in {count(others, 'more step')}" if others else "")


def _time(row: Any) -> str:
    return f"{row.time:%Y-%m-%d %H:%M}Z"


def _of_step(row: Any) -> str:
    return f"{_time(row)}: {row.status_before}, and now {row.status_after}"


def _of_outage(row: Any) -> str:
    name = f"after losing {outage_name(row.id, row.label)}" if row.id else row.label
    remarks = {"diverged": ", with no solution", ABSENT: ", which is no longer screened"}
    return name + remarks.get(row.after, "")


def _size(value: float, unit: str) -> str:
    return f"{value:z,.{4 if unit == 'p.u.' or 0 < abs(value) < 0.1 else 2}f}"


def _of_failing(row: Any) -> str:
    return f"{row.label}, {row.state}: by {_size(row.excess_after, row.unit)} {row.unit}"


def _of_mended(row: Any) -> str:
    return f"{row.label}: it was {_size(row.excess_before, row.unit)} {row.unit} past its limit"


def _of_binding(row: Any) -> str:
    return f"{row.label}, {row.state}: {row.price:,.2f} $/h per {row.price_unit}"


def _moves(set_points: pd.DataFrame, steps: int) -> list[Section]:
    least = set_points["unit"].map(LEAST_MOVE) * (0.01 if (set_points["kind"] == "import").any() else 1.0)
    moved = set_points[set_points["change"].abs() > least]
    moved = moved.iloc[(-moved["change"].abs() / least[moved.index]).argsort(kind="stable")]
    moved = moved.drop_duplicates(["kind", "label"])

    def line(row: Any) -> str:
        before, after = (
            "off" if pd.isna(value) else _size(value, row.unit) for value in (row.before, row.after)
        )
        name = (
            row.label
            if row.kind == "unit"
            else f"{row.kind} of {row.label}"
            if row.unit != "MW"
            else row.label
        )
        return f"{name}: from {before} to {after}{f' {row.unit}' * (after != 'off')}{_when(row, steps)}"

    of_power = moved["unit"] == "MW"
    return [
        ("The largest moves of power", _few([line(row) for row in moved[of_power].itertuples()])),
        (
            "The largest moves of other set points",
            _few([line(row) for row in moved[~of_power].itertuples()], 3),
        ),
    ]


def _prices(prices: pd.DataFrame, steps: pd.DataFrame) -> list[str]:
    if (both := prices.dropna(subset="change")).empty:
        return []
    (most,) = both.loc[[both["change"].abs().idxmax()]].itertuples()
    lines = [f"The median goes from {both['before'].median():z,.2f} to {both['after'].median():z,.2f} $/MWh."]
    if abs(most.change) >= 0.005:
        lines.append(
            f"Most at {most.label}, from {most.before:z,.2f} to {most.after:z,.2f}{_when(most, len(steps))}."
        )
    if steps["prices_hold_penalty"].any():
        lines.append("Some of these hold the penalty for an excess, and are no market prices.")
    return lines
