"""A result in plain words."""

from typing import Any

import pandas as pd

from ccscopf.results.fields import ResultFields
from problem.limits.feeder import INVERTER, PhaseCurrent
from problem.limits.kinds import KINDS
from problem.limits.table import TOLERANCE
from problem.verdict import UNMODELLED

SHOWN = 8  # lines in a list

_NAMES = {
    **{name: (kind.title, kind.unit) for name, kind in KINDS.items()},
    "angle": ("angle across branch {}", "degrees"),
    "constraint": ("constraint {}", "MW"),
    "power_flow": ("power flow from bus {}", "MW"),
    "active_balance": ("active power at bus {}", "MW"),
    "reactive_balance": ("reactive power at bus {}", "MVAr"),
}


def summarise(result: ResultFields) -> str:
    parts = [[verdict(result), *_costs(result), *details(result)]]
    if result.status == "infeasible":
        parts += _obstacles(result.obstacles)
    else:
        parts += [
            *_excesses(result),
            _binding(result.limits),
            _kept_from_collapse(result.collapse),
            _islanding(result.outages),
            _actions(result.actions),
            _flexible(result),
        ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def details(result: ResultFields) -> list[str]:
    return [*_exchange(result), *_verification(result.verification), *result.notes]


def _exchange(result: ResultFields) -> list[str]:
    if result.import_mw is None:
        return []
    line = f"The feeder {'imports' if result.import_mw >= 0 else 'exports'} {abs(result.import_mw):,.4f} MW."
    if len(result.buses):
        worst = result.buses.loc[result.buses["vuf_percent"].idxmax()]
        line += f" Its unbalance is largest at bus {worst['bus']}, with {worst['vuf_percent']:.2f} %."
    return [line]


def verdict(result: ResultFields) -> str:
    if result.status == "infeasible":
        if result.command == "screen":
            return "INFEASIBLE: the power flow has no solution at the stored dispatch."
        if result.is_of_feeder:
            return "INFEASIBLE: no dispatch was found at which the power flow has a solution."
        return "INFEASIBLE: no dispatch was found that meets the power balance and the plain limits."
    counts, total = result.outages["status"].value_counts(), len(result.outages)
    faults = []
    if result.intact != "secure":
        faults.append("limits are exceeded in the intact grid")
    if "insecure" in counts:
        faults.append(f"limits are exceeded after {counts['insecure']:,} of {count(total, 'outage')}")
    if "diverged" in counts:
        faults.append(f"{count(counts['diverged'], 'outage')} without a power-flow solution")
    if UNMODELLED in counts:
        others = "" if faults else ", though every limit keeps its budget without them"
        faults.append(
            f"{count(counts[UNMODELLED], 'outage')} could not be modelled, and so not screened{others}"
        )
    after = {0: "; the study lists no outages", 1: " and after 1 outage"}.get(
        total, f" and after all {total:,} outages"
    )
    found = "; ".join(faults) or f"every limit keeps its risk budget in the intact grid{after}"
    if result.status == "stopped":
        return (
            f"STOPPED ({result.stopped_by}) before the rounds converged. In the best dispatch found, {found}."
        )
    return f"{result.status.upper()}: {found}."


def reason(result: ResultFields) -> str:
    """In one line, why a result is not secure."""
    if result.status == "secure":
        return ""
    lists = _obstacles(result.obstacles) if result.status == "infeasible" else _excesses(result)
    first = next((f" {lines[0]} {lines[1].strip()}." for lines in lists if len(lines) > 1), "")
    return verdict(result).removeprefix(f"{result.status.upper()}: ") + first


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _costs(result: ResultFields) -> list[str]:
    if result.cost is None or result.objective is None:
        return []
    line = f"Cost {result.cost:,.2f} $/h"
    if (plain := result.deterministic_cost) is not None:
        share = f" ({100 * (result.cost - plain) / abs(plain):.2f} %)" if plain else ""
        line += (
            f", a premium of {result.cost - plain:,.2f}{share} over the deterministic optimum of {plain:,.2f}"
        )
    lines = [f"{line}."]
    if result.expected_cost is not None:
        lines.append(f"Under the errors, the expected cost is {result.expected_cost:,.2f} $/h.")
    if result.status != "secure":
        lines.append(f"With the excess priced, the objective is {result.objective:,.2f} $/h.")
    return lines


def _verification(checked: dict[str, Any] | None) -> list[str]:
    if checked is None:
        return []
    where = f"after {checked['outage']}, the worst state" if checked["outage"] else "in the intact state"
    passed, bounded = ("the worst limit", "Its") if checked.get("each_limit") else ("some limit", "The joint")
    return [
        f"{'Verified' if checked['verified'] else 'NOT verified'}: "
        f"{100 * checked['joint_probability']:.2f} % of "
        f"{checked['samples']:,} untouched samples pass {passed} {where}. {bounded} probability is within "
        f"{100 * checked['epsilon']:g} % with {min(100 * checked['confidence'], 99.9):.1f} % confidence."
    ]


def limit_name(row: Any) -> str:
    return _NAMES[row.kind][0].format(row.element)


def in_phase(row: Any) -> str:
    return f", in {row.phase}" if isinstance(row.phase, str) else ""


def _listed(title: str, lines: list[str], total: int, where: str) -> list[str]:
    more = [f"  and {total - SHOWN:,} more, in {where}"] if total > SHOWN else []
    return [title, *(f"  {line}" for line in lines[:SHOWN]), *more] if total else []


def _unit(row: Any) -> str:
    """A feeder's branches go by name, and are rated in amperes."""
    return (
        PhaseCurrent.unit
        if row.kind == PhaseCurrent.name and isinstance(row.element, str)
        else _NAMES[row.kind][1]
    )


def _amount(value: float, kind: str) -> str:
    return f"{value:.4f}" if _NAMES[kind][1] == "p.u." or kind == INVERTER.name else f"{value:,.2f}"


def _limit(row: Any) -> str:
    name, unit = _NAMES[row.kind][0], _unit(row)
    margin = (
        f" {'+' if row.side == 'upper' else '-'} margin {_amount(row.margin, row.kind)}" if row.margin else ""
    )
    value, bound = _amount(row.value, row.kind), _amount(row.bound, row.kind)
    name = name.format(row.element) + (", once corrected" if row.corrected else in_phase(row))
    return f"{name}: {value}{margin} against {bound} {unit}"


def _excesses(result: ResultFields) -> list[list[str]]:
    limits, outages = result.limits, result.outages
    exceeded = limits[limits["excess"] > TOLERANCE * limits["scale"]]
    exceeded = exceeded.assign(share=exceeded["excess"] / exceeded["scale"]).sort_values(
        "share", ascending=False
    )
    intact, after = exceeded[exceeded["outage"].isna()], exceeded[exceeded["outage"].notna()]
    blamed = _blamed_on_outages(after, intact)
    sizes, worst = blamed["outage"].value_counts(), blamed.drop_duplicates("outage")

    lines = [_limit(row) for row in intact.head(SHOWN).itertuples()]
    in_intact = _listed("Exceeded in the intact grid:", lines, len(intact), "limits.csv")
    collapsing = result.collapse[result.collapse["excess_mw"] > 0].sort_values("probability", ascending=False)
    explained = {*worst["outage"], *collapsing["outage"].dropna()}
    inherited = int((outages["status"] == "insecure").sum()) - len(explained)
    if in_intact and inherited > 0:
        in_intact.append(f"  These alone make {count(inherited, 'outage')} insecure.")

    lines = []
    for row in worst.head(SHOWN).itertuples():
        others = sizes[row.outage] - 1
        lines.append(f"{row.outage}: {_limit(row)}" + (f" (and {others} more)" if others else ""))
    diverged, unmodelled = (
        outages["id"][outages["status"] == own].tolist() for own in ("diverged", UNMODELLED)
    )
    return [
        in_intact,
        _listed("Insecure outages, each with its worst limit:", lines, len(worst), "outages.csv"),
        _listed(
            "Too near a collapse:",
            [_collapse(row) for row in collapsing.head(SHOWN).itertuples()],
            len(collapsing),
            "collapse.csv",
        ),
        _listed("Outages without a power-flow solution:", diverged, len(diverged), "outages.csv"),
        _listed("Outages that could not be modelled:", unmodelled, len(unmodelled), "outages.csv"),
    ]


def _collapse(row: Any) -> str:
    state = f"after {row.outage}" if row.outage else "intact"
    share, allowed = (f"{100 * probability:.3g} %" for probability in (row.probability, row.allowed))
    return f"{state}: {share} of the errors leave no solution, against {allowed}"


def _kept_from_collapse(collapse: pd.DataFrame) -> list[str]:
    binding = collapse[(collapse["excess_mw"] == 0) & (collapse["shadow_price"].astype(float) > 0.01)]
    lines = [
        f"{_collapse(row)}; {row.shadow_price:,.2f} $/h per MW" for row in binding.head(SHOWN).itertuples()
    ]
    return _listed("Kept from a collapse, at a cost:", lines, len(binding), "collapse.csv")


def _blamed_on_outages(after: pd.DataFrame, intact: pd.DataFrame) -> pd.DataFrame:
    """The excesses that the intact state lacks, or that an outage makes clearly worse."""
    key = ["kind", "element", "side"]
    after = after.merge(
        intact[[*key, "share"]].drop_duplicates(key), on=key, how="left", suffixes=("", "_intact")
    )
    return after[after["share_intact"].isna() | (after["share"] > 2 * after["share_intact"] + 0.05)]


def _binding(limits: pd.DataFrame) -> list[str]:
    binding = limits[
        (limits["excess"] <= TOLERANCE * limits["scale"]) & (limits["shadow_price"].astype(float) > 0.01)
    ]
    lines = [
        f"{_limit(row)}, {f'after {row.outage}' if row.outage else 'intact'}; "
        f"{row.shadow_price:,.2f} $/h per {_unit(row).replace('p.u.', 'p.u. x baseMVA')}"
        for row in binding.sort_values("shadow_price", ascending=False).head(SHOWN).itertuples()
    ]
    return _listed("What binds, dearest first:", lines, len(binding), "limits.csv")


def _islanding(outages: pd.DataFrame) -> list[str]:
    shedding = outages[outages["lost_load_mw"] > 0]
    if shedding.empty:
        return []
    worst = shedding.loc[shedding["lost_load_mw"].idxmax()]
    return [
        f"Load is cut off by {count(len(shedding), 'outage')}; "
        f"at most {worst['lost_load_mw']:,.{1 if worst['lost_load_mw'] >= 10 else 3}f} MW, by {worst['id']}."
    ]


def _actions(actions: pd.DataFrame) -> list[str]:
    if actions.empty:
        return []
    moved = actions["change_mw"].clip(lower=0).groupby(actions["outage"]).sum().sort_values(ascending=False)
    lines = [f"{outage}: {size:,.1f} MW" for outage, size in moved.head(SHOWN).items()]
    return _listed("Outages that need corrective redispatch:", lines, len(moved), "actions.csv")


def _flexible(result: ResultFields) -> list[str]:
    loads, units = result.flexible, result.generators
    if loads.empty:
        return []
    up, down = loads["reserve_up_mw"].sum(), loads["reserve_down_mw"].sum()
    return [
        f"Flexible loads consume {loads['p_mw'].sum():,.1f} MW, "
        f"against a baseline of {loads['baseline_mw'].sum():,.1f}. "
        f"They keep reserves of {up:,.1f} MW up and {down:,.1f} down; the units keep "
        f"{units['reserve_up_mw'].sum():,.1f} and {units['reserve_down_mw'].sum():,.1f}."
    ]


def _obstacles(obstacles: pd.DataFrame) -> list[list[str]]:
    def name(row: Any) -> str:
        later = f", {count(row.step, 'step')} into the window" if row.step else ""
        return limit_name(row) + later

    missed, binding = obstacles[obstacles["violation"] > 0], obstacles[obstacles["violation"] == 0]
    verbs = {"shortage": "short", "surplus": "over"}
    misses = [
        f"{name(row)}: {verbs.get(row.side, 'missed')} by {row.violation:,.2f} {_NAMES[row.kind][1]}"
        if row.kind != "power_flow"
        else f"{name(row)}: no solution"
        for row in missed.head(SHOWN).itertuples()
    ]
    totals = [
        f"In all, a {side} of {total:,.1f} {_NAMES[kind][1]}."
        for (kind, side), total in missed.groupby(["kind", "side"])["violation"].sum().items()
        if side in verbs
    ]
    limits = [f"{row.side} limit on the {name(row)}" for row in binding.head(SHOWN).itertuples()]
    return [
        _listed("At the nearest point:", misses, len(missed), "obstacles.csv") + totals,
        _listed("Limits in the way:", limits, len(binding), "obstacles.csv"),
    ]
