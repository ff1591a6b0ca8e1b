"""What its regulators and capacitor banks do to a feeder's admittances.

A tap t stands before all of its winding, so each entry has a factor 1 / t for each of its two sides that is a
node of that winding. A bank's entries are in proportion to its MVAr.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.lazy import alike
from acgrid.network.feeder import Entries, Feeder
from acgrid.network.levers import SHUNT, TAP, Lever, Levers

LEAST_MVAR = 1e-12  # so that the neutral of a bank that is off does not float


def lever_of(feeder: Feeder, element: int) -> Lever | None:
    """With the range and the steps that the script gives it. None if it cannot be one."""
    name = feeder.elements[element].name
    if changer := feeder.tap_changers.get(element):
        positions = np.linspace(changer.low, changer.high, changer.steps + 1)
        numbers = np.round((positions - 1) * changer.steps / (changer.high - changer.low)).astype(np.int64)
        stored = feeder.elements[element].taps[changer.winding - 1]
        return Lever(TAP, name, stored, changer.low, changer.high, positions, numbers, label=name)
    if bank := feeder.banks.get(element):
        positions = np.append(0, np.cumsum(bank.steps))
        return Lever(
            SHUNT, name, bank.stored, 0.0, positions[-1], positions, np.arange(len(positions)), label=name
        )
    return None


def controlled_levers(feeder: Feeder) -> Iterator[Lever]:
    """Those that a control of the script moves."""
    regulated = [k for k, changer in feeder.tap_changers.items() if changer.control]
    switched = [k for k in feeder.banks if feeder.elements[k].is_switched]
    return filter(None, (lever_of(feeder, k) for k in (*regulated, *switched)))


def elements_of(feeder: Feeder, levers: Levers) -> Ints:
    return np.array([feeder.element_at[str(lever.element)] for lever in levers.listed], np.int64)


def adjusted(feeder: Feeder, levers: Levers, setting: Floats) -> Feeder:
    """From `levers.setting`."""
    elements, moved = list(feeder.elements), np.flatnonzero(setting != levers.setting)
    at = elements_of(feeder, levers)[moved]
    admittances, currents = (
        [own.take(~np.isin(own.element, at))] for own in (feeder.admittances, feeder.currents)
    )
    for k, before, value in zip(
        at.tolist(), levers.setting[moved].tolist(), setting[moved].tolist(), strict=True
    ):
        if changer := feeder.tap_changers.get(k):
            taps = list(elements[k].taps)
            taps[changer.winding - 1] = value
            elements[k] = replace(elements[k], taps=tuple(taps))
            parts = [_times(own, (before / value) ** sides) for own, sides in _of_winding(feeder, k)]
        else:
            elements[k] = replace(elements[k], mvar=value, is_switched=True, opened=(), states=())
            parts = [_times(own, max(value, LEAST_MVAR)) for own in feeder.banks[k].per_mvar]
        admittances.append(parts[0])
        currents.append(parts[1])
    return alike(
        feeder,
        elements=tuple(elements),
        admittances=Entries.join(admittances),
        currents=Entries.join(currents),
    )


def slopes(feeder: Feeder, element: int) -> tuple[Entries, ...]:
    """The derivatives of its admittances, and of its currents, by its setting."""
    if changer := feeder.tap_changers.get(element):
        tap = feeder.elements[element].taps[changer.winding - 1]
        return tuple(_times(own, -sides / tap) for own, sides in _of_winding(feeder, element))
    return feeder.banks[element].per_mvar


def _of_winding(feeder: Feeder, element: int) -> list[tuple[Entries, Ints]]:
    """Its admittances and its currents, each with how many sides of each entry are on the tap's winding."""
    changer = feeder.tap_changers[element]
    admittances, currents = (
        own.take(own.element == element) for own in (feeder.admittances, feeder.currents)
    )
    return [
        (admittances, 1 * np.isin(admittances.row, changer.nodes) + np.isin(admittances.node, changer.nodes)),
        (currents, 1 * np.isin(currents.node, changer.nodes) + (changer.winding == 1)),
    ]


def _times(entries: Entries, factor: Floats | float) -> Entries:
    return replace(entries, value=entries.value * factor)
