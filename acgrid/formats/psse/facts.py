"""FACTS devices. The shunt part is a unit that holds its bus; the series part a branch or a fixed flow."""

import cmath
import math
from collections.abc import Callable
from functools import cache

from acgrid.formats.psse.branches import add_branch
from acgrid.formats.psse.draft import Draft, Row, are_live, magnitude_at, number_of
from acgrid.formats.psse.equipment import converter_set_point
from acgrid.formats.psse.stored_state import shortfall_by_bus
from acgrid.formats.psse.tables import Entry
from acgrid.network.case import Bus

_SCHEDULED, _BYPASSED, _FIXED_IMPEDANCE, _SCHEDULED_MASTER = 1, 2, 3, 5  # values of MODE
_INTERLINE = range(5, 9)  # these trade power with another line's device

Shortfalls = Callable[[], dict[int, complex]]


def add_facts(draft: Draft) -> None:
    draft.each("facts", _add_device, cache(lambda: shortfall_by_bus(draft.case())))


def _add_device(draft: Draft, entry: Entry, shortfalls: Shortfalls) -> None:
    if not (mode := entry.choice("mode", 1, range(9))):
        return
    fields = ("ibus", "jbus") if entry.integer("jbus", 0) else ("ibus",)
    buses = [draft.at(entry, field, "A", entry.text("name", "1")) for field in fields]
    if not are_live(buses):
        return
    name, sending, drawn = f"FACTS {entry.written('name')}", buses[0], 0j
    if len(buses) == 2 and mode in (_BYPASSED, _FIXED_IMPEDANCE):
        add_branch(draft, entry, buses, entry.pair("set1", "set2") if mode == _FIXED_IMPEDANCE else 0, name)
        draft.leave_out(entry, True, "FACTS devices that are bypassed or at a set impedance are branches")
    elif len(buses) == 2:
        delivered = _delivered(draft, entry, mode, buses[1], shortfalls)
        draft.add_injection(entry, buses[1], f"{name}, terminal", delivered)
        through = delivered * _voltage(sending) / _voltage(buses[1])  # the same current passes both ends
        drawn = through if mode in _INTERLINE else complex(delivered.real, through.imag)
    most_q = max(entry.number("shmx", 9999), 0) * magnitude_at(sending)  # SHMX is a current
    if not (drawn or most_q):
        return
    row = draft.add_injection(entry, sending, name, -drawn)
    if most_q:
        held = converter_set_point(draft, entry, sending, "ibus", "fcreg", "vset")
        draft.let_regulate(row, sending, held, -most_q, most_q)
        draft.leave_out(entry, True, "The shunt parts of FACTS devices are units that hold a voltage")


def _delivered(draft: Draft, entry: Entry, mode: int, terminal: Row, shortfalls: Shortfalls) -> complex:
    """To the terminal bus. Without a shunt part or a partner, a device cannot set both P and Q."""
    if mode == _SCHEDULED_MASTER or (mode == _SCHEDULED and entry.number("shmx", 9999) > 0):
        draft.leave_out(
            entry, True, "The series parts of FACTS devices are two units that keep PDES and QDES"
        )
        return entry.pair("pdes", "qdes")
    note = "Series FACTS devices with no schedule of both P and Q are two units that keep the stored flow"
    draft.leave_out(entry, True, note)
    return shortfalls().get(number_of(terminal), 0j)


def _voltage(bus: Row) -> complex:
    return cmath.rect(magnitude_at(bus), math.radians(bus[Bus.VA]))
