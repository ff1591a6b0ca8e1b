"""A roll in plain words."""

from types import SimpleNamespace

import pandas as pd

from acgrid.printable import printable
from ccscopf.results.commitment import OF_ANOTHER_STEP, search_line
from ccscopf.results.instructions import UNMOVED
from ccscopf.results.ranking import SIDE
from ccscopf.results.summary import advice, in_doubt, input_notes, left_out
from ccscopf.results.words import (
    LINEAR,
    SHOWN,
    count,
    limit_name,
    listed,
    on_its_history,
    price_unit,
    state_name,
)
from ccscopf.rolling.fields import RollFields
from ccscopf.rolling.journal import Journal
from ccscopf.rolling.scope import RollScope
from ccscopf.rolling.violations import violation_in_words
from problem.commitment.schedule import START, STOP

STEPS_SHOWN = 3 * SHOWN


def summarise_roll(roll: RollFields) -> str:
    scope = RollScope.of(roll)
    of_input = [note for note in roll.input_notes if note not in scope.left_out]
    head = [line for line in headline(roll, scope) if line not in scope.left_out or line in scope.doubts]
    parts = [
        [line for line in head if line not in of_input],
        _noted_steps(roll.steps),
        left_out(scope.left_out, scope.doubts),
        _advice(roll),
        _needed_units(roll),
        _what_bound(roll),
        _reserves_and_losses(roll),
        replayed(roll),
        _violated(roll),
        input_notes(of_input),
    ]
    return printable("\n\n".join("\n".join(part) for part in parts if part))


def headline(roll: RollFields, scope: RollScope) -> list[str]:
    steps, secure = roll.steps, (roll.steps["status"] == "secure").sum()
    omitted = ", without the infeasible steps" if steps["cost"].isna().any() else ""
    cost = f"Planned cost {roll.step_minutes / 60 * steps['cost'].sum():,.2f} ${omitted}."
    lines = [
        f"{in_doubt(roll.status, scope.doubts)}: {secure} of {count(len(steps), 'step')} secure.",
        *on_its_history(roll.history_risk_ratio),
        *(doubt for doubt in scope.doubts if doubt not in roll.notes),
        cost if steps["cost"].notna().any() else "No step has a dispatch, so there is no cost.",
        *_of_prices(steps),
        *roll.notes,
    ]
    if steps["note"].str.contains(LINEAR, regex=False).any():
        lines.append(LINEAR)
    if (departure := roll.plan_departure_mwh) is not None:
        lines.append(f"Stored energy departs from the plan by at most {departure:,.3f} MWh.")
    lines += _commitment(roll)
    if len(roll.controls):
        by_control = roll.controls.groupby(["kind", "label"])["value"]
        moves = int((by_control.diff().abs() > UNMOVED).sum())
        lines.append(f"From step to step, the controls make {count(moves, 'move')}; see controls.csv.")
    return lines


def _of_prices(steps: pd.DataFrame) -> list[str]:
    if not (with_penalty := int(steps.get("prices_hold_penalty", pd.Series()).sum())):
        return []
    return [f"In {count(with_penalty, 'step')}, the prices may hold the penalty for an excess."]


def _what_bound(roll: RollFields) -> list[str]:
    """By their prices added up over the steps."""
    sides = [of_side for _, of_side in roll.binding.groupby(SIDE, sort=False)]
    lines = []
    for of_side in sorted(sides, key=lambda rows: -rows["shadow_price"].sum())[:SHOWN]:
        dearest = _as_limit(of_side.loc[of_side["shadow_price"].idxmax()])
        price = f"{dearest.shadow_price:,.2f} $/h per {price_unit(dearest)}"
        most = price if len(of_side) == 1 else f"up to {price}, at {_time(dearest.time)}"
        lines.append(f"{limit_name(dearest)}, {state_name(dearest)}: {_when(of_side['time'])}; {most}")
    return listed("What bound, dearest first:", lines, len(sides), "binding.csv")


def _violated(roll: RollFields) -> list[str]:
    """The intact grid's first. Each has its worst step."""
    rows = roll.violations.assign(is_of_outage=roll.violations["outage"] != "")
    rows["share"] = (rows["excess"] / rows["bound"].abs().clip(lower=1.0)).astype(float).fillna(float("inf"))
    rows = rows.sort_values(["is_of_outage", "share"], ascending=[True, False], kind="stable")
    sides = [of_side for _, of_side in rows.groupby([*SIDE, "is_of_outage"], sort=False, dropna=False)]
    lines = [f"{violation_in_words(_as_limit(own.iloc[0]))}; {_when(own['time'])}" for own in sides[:SHOWN]]
    return listed("What the replay found violated, each at its worst:", lines, len(sides), "violations.csv")


def _as_limit(row: pd.Series) -> SimpleNamespace:
    """As a result has it. A table that is read back has text for a row among names, and "" for no outage."""
    element = int(row["element"]) if str(row["element"]).isdecimal() else row["element"]
    return SimpleNamespace(**(row.to_dict() | {"element": element, "outage": row["outage"] or None}))


def _when(times: pd.Series) -> str:
    if (steps := times.nunique()) == 1:
        return f"at {_time(times.iloc[0])}"
    return f"in {steps:,} steps from {_time(times.min())} to {_time(times.max())}"


def _time(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}Z"


def _reserves_and_losses(roll: RollFields) -> list[str]:
    steps, lines = roll.steps.reindex(columns=["time", "reserve_up_mw", "losses_mw"]), []
    if steps["reserve_up_mw"].notna().any():
        least = steps.loc[steps["reserve_up_mw"].idxmin()]
        lines.append(
            f"The least upward reserve is {least['reserve_up_mw']:z,.1f} MW, at {_time(least['time'])}."
        )
    if (losses := steps["losses_mw"]).notna().any():
        energy = roll.step_minutes / 60 * losses.sum()
        lines.append(f"The branches lose {energy:,.1f} MWh, and at most {losses.max():,.1f} MW.")
    return lines


def _commitment(roll: RollFields) -> list[str]:
    if roll.commitment.empty:
        return []
    changes, for_starts = roll.commitment["change"].value_counts(), roll.steps["start_cost"].sum()
    starts, stops = (count(changes.get(own, 0), own) for own in (START, STOP))
    total = roll.step_minutes / 60 * roll.steps["cost"].sum() + for_starts
    lines = [f"{starts} and {stops} add {for_starts:,.2f} $, for {total:,.2f} $ in all; see commitment.csv."]
    journal = Journal(roll.folder)
    searches = [own for k in range(len(journal)) if (own := journal.record(k).get("commitment_search"))]
    if searches:
        widest = max(searches, key=lambda own: own["gap"])
        lines.append(
            "In the window with the widest gap: " * any(own != widest for own in searches)
            + search_line(widest)
        )
    return lines


def _needed_units(roll: RollFields) -> list[str]:
    needed = roll.commitment[roll.commitment["needed_for"] != ""].groupby("label", sort=False)["needed_for"]
    reasons = [
        f"{label}, in {count(len(of_unit), 'step')}: {of_unit.mode()[0].removesuffix(OF_ANOTHER_STEP)}"
        for label, of_unit in sorted(needed, key=lambda own: -len(own[1]))
    ]
    return listed("Units that cost alone would stop:", reasons[:SHOWN], len(reasons), "commitment.csv")


def _noted_steps(steps: pd.DataFrame) -> list[str]:
    steps = steps.assign(note=steps["note"].str.replace(LINEAR, "", regex=False).str.strip())
    is_secure = steps["status"] == "secure"
    repeats = steps["note"].map(steps["note"][is_secure].value_counts())
    noted = pd.concat([steps[~is_secure], steps[is_secure & (steps["note"] != "")].drop_duplicates("note")])
    lines = []
    for k, row in noted.head(STEPS_SHOWN).iterrows():
        others = f" and {count(int(repeats[k]) - 1, 'later step')}" if is_secure[k] and repeats[k] > 1 else ""
        lines.append(f"{row['time']:%Y-%m-%d %H:%M}Z{others} {row['status']}: {row['note']}")
    if len(noted) > STEPS_SHOWN:
        lines.append(f"and {len(noted) - STEPS_SHOWN} more, in steps.csv")
    return lines


def _advice(roll: RollFields) -> list[str]:
    """None if the tables were copied without the steps' folders."""
    if roll.steps.empty or not Journal(roll.folder).step_folder(roll.worst_step).is_dir():
        return []
    return advice(roll.step(roll.worst_step), f", at {roll.steps['time'][roll.worst_step]:%Y-%m-%d %H:%M}Z")


def replayed(roll: RollFields) -> list[str]:
    real, hours = roll.replay, roll.step_minutes / 60
    if real.empty:
        return []
    total = real[["cost", "curtailed_mw", "violations", "violation_size"]].sum()
    broken, exposed = ((real[name] > 0).sum() for name in ("violations", "insecure_outages"))
    lines = [
        f"Replayed against the actual values of {count(len(real), 'step')}:",
        f"  realised cost {hours * total['cost']:,.2f} $",
        f"  {hours * total['curtailed_mw']:,.1f} MWh curtailed",
        f"  {count(int(total['violations']), 'violation')} in {count(broken, 'step')}",
    ]
    if real["violations"].any():
        lines[-1] += f", {total['violation_size']:,.2f} MW, MVAr or MVA in all"
        lines[-1] += f"; the worst was {100 * real['worst_violation'].max():.2f} % of its scale"
    lines.append(f"  an outage would have broken a limit in {count(exposed, 'step')}")
    if roll.risk_ratio is not None:
        interval = f"{roll.risk_ratio_low:.2f} to {roll.risk_ratio_high:.2f}"
        lines.append(f"  the risk that came true was {roll.risk_ratio:.2f} times the promise ({interval})")
    if not real["converged"].all():
        lines.append(f"  the power flow had no solution in {count(int((~real['converged']).sum()), 'step')}")
    return lines
