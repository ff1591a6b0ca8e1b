"""The phrases that summaries, advice and reports share. A `row` is one of a result's table."""

from typing import Any

from problem.limits.feeder import INVERTER, PhaseCurrent
from problem.limits.kinds import KINDS

TRUSTED_UP_TO = 1.5  # times the promised risk
SHOWN = 8  # lines in a list
NO_BUDGET = '{} limits are checked at the forecast alone (model = "none").'
LINEAR = (
    'With margins = "linear", the budgets hold for the linearised grid only. The true AC risk can be many '
    "times as high, and some errors may leave no power-flow solution; validate measures both."
)

_TITLES_AND_UNITS = {
    **{name: (kind.title, kind.unit) for name, kind in KINDS.items()},
    "angle": ("angle across {}", "degrees"),
    "constraint": ("constraint {}", "MW"),
    "power_flow": ("power flow from {}", "MW"),
    "active_balance": ("active power at {}", "MW"),
    "reactive_balance": ("reactive power at {}", "MVAr"),
}


def count(number: int, noun: str) -> str:
    plural = "es" if noun.endswith(("ch", "bus")) else "s"
    return f"{number:,} {noun}{'' if number == 1 else plural}"


def limit_name(row: Any) -> str:
    return _TITLES_AND_UNITS[row.kind][0].format(row.label)


def unit_of(row: Any) -> str:
    """A feeder's branches go by name, and are rated in amperes."""
    is_current = row.kind == PhaseCurrent.name and isinstance(row.element, str)
    return PhaseCurrent.unit if is_current else _TITLES_AND_UNITS[row.kind][1]


def price_unit(row: Any) -> str:
    return unit_of(row).replace("p.u.", "p.u. x baseMVA")


def decimals_of(row: Any) -> int:
    return 4 if unit_of(row) == "p.u." or row.kind == INVERTER.name else 2


def amount(value: float, row: Any) -> str:
    """In the unit of a limit."""
    return f"{value:,.{decimals_of(row)}f}"


def beyond(row: Any) -> str:
    return "over" if row.side == "upper" else "under"


def in_phase(row: Any) -> str:
    if row.corrected:
        return ", once corrected"
    return f", in {row.phase}" if isinstance(row.phase, str) else ""


def state_name(row: Any) -> str:
    return f"after losing {row.outage_label}" if isinstance(row.outage, str) else "intact"


def outage_name(outage_id: str, label: str) -> str:
    """With the id, by which a study's keys know it."""
    return label if label == outage_id else f"{label} [{outage_id}]"


def listed(title: str, lines: list[str], total: int, where: str) -> list[str]:
    more = [f"  and {total - len(lines):,} more, in {where}"] if total > len(lines) else []
    return [title, *(f"  {line}" for line in lines), *more] if total else []


def unbudgeted(result: Any) -> str | None:
    """Whether "All" or "Some" limits of a result have no risk budget, although its study has errors."""
    return next((which for which in ("All", "Some") if NO_BUDGET.format(which) in result.left_out), None)


def on_its_history(ratio: float | None) -> list[str]:
    """How far a budget can be trusted, if that is known."""
    if ratio is None:
        return []
    line = f"On the study's own history, its distribution would have run {ratio:.2f} times the promised risk"
    return [f"{line}, so the budgets are not to be trusted." if ratio > TRUSTED_UP_TO else f"{line}."]
