"""A roll in plain words."""

import pandas as pd

from ccscopf.results.result import Result
from ccscopf.results.summary import advice, in_doubt, left_out
from ccscopf.results.words import SHOWN, count
from ccscopf.rolling.fields import RollFields
from ccscopf.rolling.journal import Journal

STEPS_SHOWN = 3 * SHOWN


def summarise_roll(roll: RollFields) -> str:
    of_worst_step = _of_worst_step(roll)
    said_below = {line.strip() for part in of_worst_step for line in part}
    head = [line for line in headline(roll) if line not in said_below]
    parts = [head, _noted_steps(roll.steps), *of_worst_step, replayed(roll)]
    return "\n\n".join("\n".join(part) for part in parts if part)


def headline(roll: RollFields) -> list[str]:
    steps, secure = roll.steps, (roll.steps["status"] == "secure").sum()
    omitted = ", without the infeasible steps" if steps["cost"].isna().any() else ""
    worst = _worst_step(roll)
    status = in_doubt(roll.status, worst.doubts if worst else [])
    lines = [
        f"{status}: {secure} of {count(len(steps), 'step')} secure.",
        f"Planned cost {roll.step_minutes / 60 * steps['cost'].sum():,.2f} ${omitted}.",
        *roll.notes,
    ]
    if (departure := roll.plan_departure_mwh) is not None:
        lines.append(f"Stored energy departs from the plan by at most {departure:,.3f} MWh.")
    return lines


def _noted_steps(steps: pd.DataFrame) -> list[str]:
    is_secure = steps["status"] == "secure"
    noted = pd.concat([steps[~is_secure], steps[is_secure & (steps["note"] != "")]])
    shown = noted.head(STEPS_SHOWN).itertuples()
    lines = [f"{row.time:%Y-%m-%d %H:%M}Z {row.status}: {row.note}" for row in shown]
    if len(noted) > STEPS_SHOWN:
        lines.append(f"and {len(noted) - STEPS_SHOWN} more, in steps.csv")
    return lines


def _worst_step(roll: RollFields) -> Result | None:
    """None if the tables were copied without the steps' folders."""
    if roll.steps.empty or not Journal(roll.folder).step_folder(roll.worst_step).is_dir():
        return None
    return roll.step(roll.worst_step)


def _of_worst_step(roll: RollFields) -> list[list[str]]:
    if (worst := _worst_step(roll)) is None:
        return []
    when = f", at {roll.steps['time'][roll.worst_step]:%Y-%m-%d %H:%M}Z"
    return [left_out(worst, when), advice(worst, when)]


def replayed(roll: RollFields) -> list[str]:
    real, hours = roll.replay, roll.step_minutes / 60
    if real.empty:
        return []
    total = real.drop(columns="time").sum()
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
    if not real["converged"].all():
        lines.append(f"  the power flow had no solution in {count(int((~real['converged']).sum()), 'step')}")
    return lines
