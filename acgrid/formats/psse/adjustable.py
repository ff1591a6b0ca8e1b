"""The transformers and switched shunts that a PSS/E case marks as adjustable."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats
from acgrid.formats.adjustable import MAX_TAPS, Bank, TapChanger
from acgrid.formats.psse.tables import Entry
from acgrid.formats.psse.transformers import SHIFTS_PHASE, Corrections, windings
from acgrid.network.adjusting import Model
from acgrid.network.levers import MAX_POSITIONS, SHIFT, TAP

_MOVES_RATIO = (1, 2)  # values of COD
_LOCKED, _CONTINUOUS = 0, 2  # values of MODSW
_BLOCKS, _MOST_STEPS = range(1, 9), 1000


@dataclass(frozen=True, slots=True)
class _Moved(Entry):
    """With one field at another value."""

    field: str
    value: float

    def number(self, name: str, default: float | None = None) -> float:
        return self.value if name == self.field else Entry.number(self, name, default)


def tap_changer(
    entry: Entry,
    side: int,
    row: int,
    base_kv: list[float],
    base_mva: float,
    corrections: Corrections,
    shunt: complex,
) -> TapChanger | None:
    """Of one winding, from 1. `shunt` is at the from end of its branch. A phase shifter has no steps."""
    code, table = entry.integer(f"cod{side}", 0), entry.integer(f"tab{side}", 0)
    moves_other_windings = table and len(base_kv) == 3 and entry.integer("zcod", 0)
    if code not in (*_MOVES_RATIO, *SHIFTS_PHASE) or moves_other_windings:
        return None
    nominal = base_kv[side - 1] if entry.integer("cw", 1) == 2 else 1.0
    low, high = entry.number(f"rmi{side}", 0.9 * nominal), entry.number(f"rma{side}", 1.1 * nominal)
    if not low < high:
        return None
    if code in SHIFTS_PHASE:
        corners = np.clip([tap for tap, _ in corrections.get(table, ())], low, high)
        kind, field, values, numbers = SHIFT, f"ang{side}", np.union1d([low, high], corners), None
    else:
        if not 0 <= (count := entry.integer(f"ntp{side}", 33)) <= MAX_TAPS:
            raise entry.error(f"NTP{side} must be from 0 to {MAX_TAPS:,}, but is {count}", f"ntp{side}")
        numbers = np.arange(1, count + 1) if count > 1 else None
        kind, field, values = TAP, f"windv{side}", np.linspace(low, high, count if count > 1 else 65)
    models = np.zeros((len(values), len(Model)))
    for model, value in zip(models, values.tolist(), strict=True):
        leg = windings(_Moved(entry.records, entry.places, field, value), base_kv, base_mva, corrections)[
            side - 1
        ]
        model[[Model.R, Model.X, Model.TAP, Model.SHIFT]] = (
            leg.impedance.real,
            leg.impedance.imag,
            leg.ratio,
            leg.shift,
        )
    models[:, [Model.G_FROM, Model.B_FROM]] = shunt.real, shunt.imag
    return TapChanger(row, models, numbers, kind)


def bank(entry: Entry, bus: int) -> Bank | None:
    """Its reactors come on in the order of their blocks, and so do its capacitors; with ADJM, in any."""
    mode, blocks = entry.integer("modsw", 1), list[Floats]()
    if mode == _LOCKED:
        return None
    for k in _BLOCKS:
        steps, size = entry.integer(f"n{k}", 0), entry.number(f"b{k}", 0)
        if not 0 <= steps <= _MOST_STEPS:
            raise entry.error(f"N{k} must be from 0 to {_MOST_STEPS:,}, but is {steps}", f"n{k}")
        if not (steps and size):
            break
        if entry.integer(f"s{k}", 1):
            blocks.append(np.full(steps, size))
    sizes, stored = np.concatenate([np.zeros(0), *blocks]), entry.number("binit", 0)
    values = np.unique(np.concatenate([[0], sizes[sizes < 0].cumsum(), sizes[sizes > 0].cumsum()]))
    if mode == _CONTINUOUS:
        return Bank(bus, stored, values[[0, -1]], is_continuous=True)
    if entry.integer("adjm", 0) and np.prod([len(block) + 1.0 for block in blocks]) <= MAX_POSITIONS:
        values = np.zeros(1)
        for block in blocks:
            values = np.unique(np.add.outer(values, np.append(0, block.cumsum())))
    return Bank(bus, stored, values)
