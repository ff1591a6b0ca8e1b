"""Levers, from what a file says of its tap changers and its switched shunts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.network.adjusting import OWN_COLUMN, Model, case_models
from acgrid.network.case import ISOLATED, Branch, Bus, Case
from acgrid.network.levers import MAX_POSITIONS, SHIFT, SHUNT, TAP, Lever
from acgrid.notes import LeftOut

MAX_TAPS = 1000  # positions of one tap changer
SAME = 1e-9


@dataclass(frozen=True)
class TapChanger:
    row: int  # of its branch
    models: Floats  # [position, Model]
    numbers: Ints | None  # of the positions; None if it has no steps, and these are only points on its way
    kind: str | None = None  # by default, whichever of the ratio and the angle it moves more


@dataclass(frozen=True)
class Bank:
    """A switched shunt, in MVAr."""

    bus: int  # its number
    stored: float
    values: Floats  # that it can take; or the two ends of its range
    is_continuous: bool = False


def with_adjustable(case: Case, tap_changers: Iterable[TapChanger], banks: Iterable[Bank]) -> Case:
    """With the levers of those that are in service and can move."""
    levers, notes, stored = dict[str, Lever](), list[str](), case_models(case)
    for changer in tap_changers:
        lever = _of_tap_changer(changer, stored[changer.row - 1])
        if lever is None or case.branch[changer.row - 1, Branch.STATUS] <= 0:
            continue
        if lever.name in levers or not _rises(lever):
            cause = "another does the same" if lever.name in levers else "its positions are not in order"
            notes.append(LeftOut(f"A tap changer of branch row {changer.row} stays as stored, as {cause}."))
        else:
            levers[lever.name] = lever
    return replace(case, levers=(*levers.values(), *_of_banks(case, banks)), notes=(*case.notes, *notes))


def _of_tap_changer(changer: TapChanger, stored: Floats) -> Lever | None:
    models, numbers, span = changer.models, changer.numbers, np.ptp(changer.models, axis=0)
    kind = changer.kind or (SHIFT if np.radians(span[Model.SHIFT]) > span[Model.TAP] else TAP)
    own = OWN_COLUMN[kind]
    if not span[own] > SAME:
        return None
    if models[0, own] > models[-1, own]:
        models, numbers = models[::-1], None if numbers is None else numbers[::-1]
    values, is_ideal = models[:, own], np.allclose(np.delete(models - stored, own, axis=1), 0, atol=SAME)
    positions, low, high = None if numbers is None else values, float(values[0]), float(values[-1])
    return Lever(
        kind,
        changer.row,
        float(stored[own]),
        low,
        high,
        positions,
        numbers,
        models=None if is_ideal else models,
    )


def _rises(lever: Lever) -> bool:
    return lever.positions is None or bool((np.diff(lever.positions) > SAME).all())


def _of_banks(case: Case, banks: Iterable[Bank]) -> Iterator[Lever]:
    """A bus has one lever, for its whole Bs. Beside a bank with no steps, those with steps stay as stored."""
    by_bus: dict[int, list[Bank]] = defaultdict(list)
    for bank in banks:
        by_bus[bank.bus].append(bank)
    live = case.bus[case.bus[:, Bus.TYPE] != ISOLATED]
    for number, stored in live[np.isin(live[:, Bus.NUMBER], list(by_bus))][:, [Bus.NUMBER, Bus.BS]].tolist():
        smooth, values = [own for own in by_bus[int(number)] if own.is_continuous], np.array([stored])
        for bank in smooth or by_bus[int(number)]:
            if len(values) * len(bank.values) <= MAX_POSITIONS:
                values = np.unique(np.add.outer(values, bank.values - bank.stored).round(9))
        if len(values) > 1:
            yield Lever(
                SHUNT, int(number), stored, float(values[0]), float(values[-1]), None if smooth else values
            )
