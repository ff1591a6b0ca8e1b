"""A result in plain words."""

from typing import Any

import pandas as pd

from acgrid.printable import printable
from ccscopf.results import ranking
from ccscopf.results.balancing import reserve_lines
from ccscopf.results.commitment import commitment_lines
from ccscopf.results.fields import ResultFields
from ccscopf.results.instructions import action_lines, control_lines
from ccscopf.results.words import (
    SHOWN,
    TRUSTED_UP_TO,
    amount,
    beyond,
    count,
    in_phase,
    limit_name,
    listed,
    on_its_history,
    outage_name,
    price_unit,
    state_name,
    unbudgeted,
    unit_of,
)
from ccscopf.study.inputs.changes import as_toml
from problem.limits.table import ROUNDING
from problem.verdict import UNMODELLED

FEW = 3  # lines in a list of lesser things
_IN_EFFECT = {
    ("active_balance", "shortage"): " That much load cannot be supplied within the limits.",
    ("active_balance", "surplus"): " That much output cannot be taken away within the limits.",
    ("reactive_balance", "shortage"): " A unit or a capacitor there would have to add that much.",
    ("reactive_balance", "surplus"): " A unit or a reactor there would have to absorb that much.",
}


def summarise(result: ResultFields) -> str:
    parts = [
        [verdict(result), *_costs(result), *details(result, with_input=False)],
        left_out(result.left_out, result.doubts),
    ]
    if result.status == "infeasible":
        parts += [*obstacles_in_words(result.obstacles), advice(result)]
    else:
        parts += [
            *_faults(result),
            advice(result),
            commitment_lines(result),
            control_lines(result.controls),
            action_lines(result.actions),
            *_binding(result.limits),
            _kept_from_collapse(result.collapse),
            _next_in_line(result),
            reserve_lines(result),
            _flexible(result),
        ]
    parts.append(input_notes([note for note in result.input_notes if note not in result.left_out]))
    return printable("\n\n".join("\n".join(part) for part in parts if part))


def left_out(sentences: list[str], doubts: list[str]) -> list[str]:
    lines = [line for line in sentences if line not in doubts]
    return listed("What the verdict leaves out:", lines, len(lines), "")


def in_doubt(status: str, doubts: list[str]) -> str:
    """The verdict's first words."""
    return status.upper() + (", BUT IN DOUBT" if doubts and status == "secure" else "")


def advice(result: ResultFields, when: str = "") -> list[str]:
    return listed(f"What would help{when}:", result.advice, len(result.advice), "")


def input_notes(notes: list[str]) -> list[str]:
    """The readers' come first in that list, and matter least."""
    return listed("Notes on the input:", notes[-FEW:], len(notes), "the output of the command check")


def details(result: ResultFields, with_input: bool = True) -> list[str]:
    elsewhere = result.left_out if with_input else [*result.left_out, *result.input_notes]
    notes = [note for note in result.notes if note not in elsewhere]
    of_history = [] if _breaks_its_promise(result) else on_its_history(result.history_risk_ratio)
    changes = [f"Set for this run: {_changes(result)}"] if result.changes else []
    return [*changes, *_exchange(result), *_verification(result), *of_history, *_penalty(result), *notes]


def _changes(result: ResultFields) -> str:
    return "; ".join(f"{key} = {as_toml(value) or 'nothing'}" for key, value in result.changes.items())


def _penalty(result: ResultFields) -> list[str]:
    if not result.prices_hold_penalty:
        return []
    median = f"with a median of {result.buses['price'].median():z,.0f} $/MWh"
    return [f"The prices, {median}, hold the penalty for an excess. They are no market prices."]


def _exchange(result: ResultFields) -> list[str]:
    if result.import_mw is None:
        return []
    line = f"The feeder {'imports' if result.import_mw >= 0 else 'exports'} {abs(result.import_mw):,.4f} MW."
    if len(result.buses):
        worst = result.buses.loc[result.buses["vuf_percent"].idxmax()]
        line += f" Its unbalance is largest at bus {worst['bus']}, with {worst['vuf_percent']:.2f} %."
    return [line]


def verdict(result: ResultFields) -> str:
    of_history = on_its_history(result.history_risk_ratio) if _breaks_its_promise(result) else []
    return " ".join([_finding(result), *result.doubts, *of_history])


def _breaks_its_promise(result: ResultFields) -> bool:
    return (result.history_risk_ratio or 0.0) > TRUSTED_UP_TO


def all_is_well(result: ResultFields) -> str:
    """What it means that a state is secure."""
    return {
        "All": "every limit holds at the forecast",
        "Some": "every limit keeps its risk budget, or holds at the forecast if it has none",
        None: "every limit keeps its budget",
    }[unbudgeted(result)]


def _finding(result: ResultFields) -> str:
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
        others = "" if faults else f", though {all_is_well(result)} without them"
        faults.append(
            f"{count(counts[UNMODELLED], 'outage')} could not be modelled, and so not screened{others}"
        )
    after = {0: "; the study lists no outages", 1: " and after 1 outage"}.get(
        total, f" and after all {total:,} outages"
    )
    found = "; ".join(faults) or f"every limit keeps its risk budget in the intact grid{after}"
    if not faults and unbudgeted(result):
        found = f"{all_is_well(result)}, in the intact grid{after}"
    if unbudgeted(result) == "All":
        found += ". There is no risk budget, so the errors may often break a limit"
    if result.status == "stopped":
        return (
            f"STOPPED ({result.stopped_by}) before the rounds converged. In the best dispatch found, {found}."
        )
    return f"{in_doubt(result.status, result.doubts)}: {found}."


def reason(result: ResultFields) -> str:
    """In one line, why a result is not secure, or what puts its own dispatch in doubt."""
    if result.status == "secure":
        return " ".join(doubt for doubt in result.doubts if doubt not in result.left_out)
    worst = _worst_fault(result)
    return _finding(result).removeprefix(f"{result.status.upper()}: ") + (worst and f" Worst: {worst}.")


def _worst_fault(result: ResultFields) -> str:
    diverged = result.outages[result.outages["status"] == "diverged"]
    for row in diverged.itertuples():
        return f"no solution after losing {outage_name(row.id, row.label)}"
    for row in ranking.worst_of_each_kind_first(ranking.excesses(result.limits)).itertuples():
        state = outage_name(row.outage, row.outage_label) if isinstance(row.outage, str) else None
        return f"{state}: {excess_in_words(row)}" if state else excess_in_words(row)
    lists = obstacles_in_words(result.obstacles) if result.status == "infeasible" else _faults(result)
    return next((lines[1].strip().removesuffix(".") for lines in lists if len(lines) > 1), "")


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
    elif result.objective > result.cost + 0.005 and (
        len(result.controls) or result.actions["name"].notna().any()
    ):
        lines.append(
            f"With the prices of controls and actions, the objective is {result.objective:,.2f} $/h."
        )
    return lines


def _verification(result: ResultFields) -> list[str]:
    if (checked := result.verification) is None:
        return []
    lost = result.outages["label"][result.outages["id"] == checked["outage"]]
    where = f"after losing {lost.iloc[0]}, the worst state" if len(lost) else "in the intact state"
    passed, bounded = ("the worst limit", "Its") if checked.get("each_limit") else ("some limit", "The joint")
    return [
        f"{'Verified' if checked['verified'] else 'NOT verified'}: "
        f"{100 * checked['joint_probability']:.2f} % of "
        f"{checked['samples']:,} untouched samples pass {passed} {where}. {bounded} probability is within "
        f"{100 * checked['epsilon']:g} % with {min(100 * checked['confidence'], 99.9):.1f} % confidence."
    ]


def _limit(row: Any) -> str:
    sign = "+" if row.side == "upper" else "-"
    margin = f" {sign} margin {amount(row.margin, row)}" if row.margin > ROUNDING else ""
    against = f"{amount(row.value, row)}{margin} against {amount(row.bound, row)} {unit_of(row)}"
    return f"{limit_name(row)}{in_phase(row)}: {against}"


def excess_in_words(row: Any) -> str:
    return f"{_limit(row)}, {amount(row.excess, row)} {beyond(row)}"


def _faults(result: ResultFields) -> list[list[str]]:
    over = ranking.excesses(result.limits)
    blamed = ranking.blamed_on_outages(over)
    collapsing = result.collapse[result.collapse["excess_mw"] > 0].sort_values("probability", ascending=False)
    explained = {*blamed["outage"], *collapsing["outage"].dropna()}
    inherited = int((result.outages["status"] == "insecure").sum()) - len(explained)
    near_collapse = [collapse_in_words(row) for row in collapsing.head(SHOWN).itertuples()]
    return [
        _exceeded_when_intact(over[over["outage"].isna()], inherited),
        _insecure_outages(blamed),
        listed("Too near a collapse:", near_collapse, len(collapsing), "collapse.csv"),
        _outages_that_are("diverged", "Outages without a power-flow solution:", result.outages),
        _outages_that_are(UNMODELLED, "Outages that could not be modelled:", result.outages),
    ]


def _exceeded_when_intact(over: pd.DataFrame, inherited: int) -> list[str]:
    over = ranking.twins_as_one(over.drop_duplicates(ranking.SIDE))
    lines = [excess_in_words(row) for row in over.head(SHOWN).itertuples()]
    lines = listed("Exceeded in the intact grid:", lines, len(over), "limits.csv")
    if lines and inherited > 0:
        lines.append(f"  These alone make {count(inherited, 'outage')} insecure.")
    return lines


def _insecure_outages(blamed: pd.DataFrame) -> list[str]:
    sizes, worst, lines = blamed["outage"].value_counts(), blamed.drop_duplicates("outage"), []
    for row in worst.head(SHOWN).itertuples():
        others = f" (and {sizes[row.outage] - 1} more)" if sizes[row.outage] > 1 else ""
        lines.append(f"{outage_name(row.outage, row.outage_label)}: {excess_in_words(row)}{others}")
    return listed("Insecure outages, each with its worst limit:", lines, len(worst), "outages.csv")


def _outages_that_are(status: str, title: str, outages: pd.DataFrame) -> list[str]:
    own = outages[outages["status"] == status]
    lines = [outage_name(row.id, row.label) for row in own.head(SHOWN).itertuples()]
    return listed(title, lines, len(own), "outages.csv")


def collapse_in_words(row: Any) -> str:
    share, allowed = (f"{100 * probability:.3g} %" for probability in (row.probability, row.allowed))
    return f"{state_name(row)}: {share} of the errors leave no solution, against {allowed}"


def _kept_from_collapse(collapse: pd.DataFrame) -> list[str]:
    binding = ranking.priced(collapse[collapse["excess_mw"] == 0])
    lines = [
        f"{collapse_in_words(row)}; {row.shadow_price:,.2f} $/h per MW"
        for row in binding.head(SHOWN).itertuples()
    ]
    return listed("Kept from a collapse, at a cost:", lines, len(binding), "collapse.csv")


def _binding(limits: pd.DataFrame) -> list[list[str]]:
    def lines(rows: pd.DataFrame) -> list[str]:
        return [
            f"{_limit(row)}, {state_name(row)}; {row.shadow_price:,.2f} $/h per {price_unit(row)}"
            for row in rows.itertuples()
        ]

    binding = ranking.twins_as_one(ranking.binding(limits))
    routine, others = binding[ranking.is_routine(binding)], binding[~ranking.is_routine(binding)]
    return [
        listed("What binds, dearest first:", lines(others.head(SHOWN)), len(others), "limits.csv"),
        listed("Units and set points at their limits:", lines(routine.head(FEW)), len(routine), "limits.csv"),
    ]


def _next_in_line(result: ResultFields) -> list[str]:
    lines = [
        f"{row.label}: {row.highest:.1f} % of its rating, {state_name(row)}"
        for row in ranking.next_in_line(result).head(FEW).itertuples()
    ]
    return listed("The branches that come next, at the forecast:", lines, len(lines), "")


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


def obstacles_in_words(obstacles: pd.DataFrame) -> list[list[str]]:
    def name(row: Any) -> str:
        later = f", {count(row.step, 'step')} into the window" if row.step else ""
        return limit_name(row) + later

    missed, binding = obstacles[obstacles["violation"] > 0], obstacles[obstacles["violation"] == 0]
    verbs = {"shortage": "short", "surplus": "over"}
    misses = [
        f"{name(row)}: {verbs.get(row.side, 'missed')} by {row.violation:,.2f} {unit_of(row)}"
        if row.kind != "power_flow"
        else f"{name(row)}: no solution"
        for row in missed.head(SHOWN).itertuples()
    ]
    totals = [
        f"In all, a {side} of {own['violation'].sum():,.1f} {unit_of(own.iloc[0])}."
        + _IN_EFFECT.get((kind, side), "")
        for (kind, side), own in missed.groupby(["kind", "side"])
        if side in verbs
    ]
    limits = [f"{row.side} limit on the {name(row)}" for row in binding.head(SHOWN).itertuples()]
    return [
        listed("The nearest dispatch that was found still misses:", misses, len(missed), "obstacles.csv")
        + totals,
        listed("Limits in the way:", limits, len(binding), "obstacles.csv"),
    ]
