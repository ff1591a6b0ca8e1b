"""The controls' settings, and what to do after each outage, in sentences that an operator can follow."""

from typing import Any

import pandas as pd

from acgrid.network.levers import DC_LINE, SHIFT, SHUNT, TAP
from ccscopf.results.words import SHOWN, count, listed
from problem.actions.action import AUTOMATIC, CLOSE, OPEN, REDISPATCH, SHED, TRIP

NAMED_UNITS = 4  # in a redispatch; a larger one is given by its size
UNMOVED = 1e-4  # in a control's own unit
UNITS = {SHIFT: "°", TAP: "", SHUNT: " MVAr", DC_LINE: " MW"}
_NOUNS = {SHIFT: "the shifter of {}", TAP: "the tap changer of {}", SHUNT: "the shunt at {}", DC_LINE: "{}"}


def instructions(actions: pd.DataFrame) -> dict[str, str]:
    """By outage. Those that need more than a redispatch come first, and then the larger redispatches."""
    by_outage: dict[str, list[Any]] = {}
    for line in actions.itertuples():
        by_outage.setdefault(line.outage, []).append(line)

    def urgency(lines: list[Any]) -> tuple[bool, float]:
        moves = [line.change_mw for line in lines if line.kind == REDISPATCH]
        return len(moves) < len(lines), sum(map(abs, moves))

    ranked = sorted(by_outage.values(), key=urgency, reverse=True)
    return {lines[0].outage: _instruction(lines) for lines in ranked}


def _instruction(lines: list[Any]) -> str:
    schemes: dict[str, list[str]] = {}
    for line in lines:
        if line.timing == AUTOMATIC:
            schemes.setdefault(line.name, []).append(_step(line))
    parts = [f'the scheme "{name}" will {_joined(steps)}' for name, steps in schemes.items()]
    manual = [_step(line) for line in lines if line.timing != AUTOMATIC and line.kind != REDISPATCH]
    if manual := manual + _redispatch([line for line in lines if line.kind == REDISPATCH]):
        parts.append("then " * bool(parts) + _joined(manual))
    return f"If {lines[0].outage_label} trips: {'; '.join(parts)}."


def _joined(steps: list[str]) -> str:
    return steps[0] if len(steps) == 1 else f"{', '.join(steps[:-1])}, and {steps[-1]}"


def _step(line: Any) -> str:
    if line.kind in (OPEN, CLOSE, TRIP):
        return f"{line.kind} {line.label}"
    if line.kind == SHED:
        return f"shed {line.value:,.1f} MW at {line.label}"
    return f"{'move' if line.kind in (SHIFT, TAP) else 'set'} {_noun(line)} to {_setting(line)}"


def _redispatch(moves: list[Any]) -> list[str]:
    if len(moves) > NAMED_UNITS:
        raised = sum(max(line.change_mw, 0.0) for line in moves)
        return [f"redispatch {raised:,.1f} MW among {count(len(moves), 'unit')}"]
    return [
        f"{'raise' if line.change_mw > 0 else 'lower'} {line.label} by {abs(line.change_mw):,.1f} MW"
        for line in sorted(moves, key=lambda own: -own.change_mw)
    ]


def _noun(line: Any) -> str:
    return line.label if isinstance(line.element, str) else _NOUNS[line.kind].format(line.label)


def _value(kind: str, value: float) -> str:
    return f"{round(value, 4 if kind == TAP else 2) + 0.0:,g}{UNITS[kind]}"


def _setting(line: Any) -> str:
    value = _value(line.kind, line.value)
    return (
        value
        if pd.isna(line.position) or line.kind not in (SHIFT, TAP)
        else f"tap {line.position:.0f} ({value})"
    )


def moved(controls: pd.DataFrame) -> pd.DataFrame:
    return controls[(controls["value"] - controls["stored"]).abs() > UNMOVED]


def control_lines(controls: pd.DataFrame) -> list[str]:
    if controls.empty:
        return []
    away = moved(controls)
    lines = [
        f"{_noun(line)}: {_setting(line)}, from {_value(line.kind, line.stored)}"
        for line in away.head(SHOWN).itertuples()
    ]
    title = f"Controls to set, {len(away):,} of {len(controls):,}:"
    return listed(title, lines, len(away), "controls.csv") or ["Every control stays at its stored value."]


def action_lines(actions: pd.DataFrame) -> list[str]:
    sentences = list(instructions(actions).values())
    return listed("What to do after an outage:", sentences[:SHOWN], len(sentences), "actions.csv")
