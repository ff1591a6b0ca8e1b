"""Buses, and the loads, shunts and units at them."""

import math

import numpy as np

from acgrid.formats.psse.adjustable import bank
from acgrid.formats.psse.draft import Draft, Row, add_load, magnitude_at, number_of
from acgrid.formats.psse.tables import NO_USER_MODELS, Entry
from acgrid.formats.records import identity
from acgrid.network.case import PQ, REFERENCE, Bus, Gen

_BOTH_WAYS, _FIXED_FACTOR, _FIXED_Q = 2, 3, 4  # values of WMOD


def add_buses(draft: Draft) -> None:
    draft.each("bus", _add_bus)
    draft.last_bus = max(draft.buses, default=0)


def add_loads_and_units(draft: Draft) -> None:
    draft.each("load", _add_load)
    draft.each("fixshunt", _add_fixed_shunt)
    draft.each("generator", _add_unit)
    if not draft.faults.errors:  # or the rows would not be those of the entries
        _let_swing_buses_hold(draft)


def _let_swing_buses_hold(draft: Draft) -> None:
    """PSS/E's swing bus holds its voltage even if the Q of all its units is fixed."""
    swing = {number for number, bus in draft.buses.items() if bus[Bus.TYPE] == REFERENCE}
    running = [
        (k, unit) for k, unit in enumerate(draft.rows["gen"]) if unit[Gen.STATUS] and unit[Gen.BUS] in swing
    ]
    holding = {unit[Gen.BUS] for _, unit in running if unit[Gen.QMAX] != unit[Gen.QMIN]}
    for k, unit in running:
        if unit[Gen.BUS] not in holding:
            holding.add(unit[Gen.BUS])
            draft.q_curves[k + 1] = np.array([[unit[Gen.PG], unit[Gen.QMIN], unit[Gen.QMAX]]])
            unit[Gen.QMIN], unit[Gen.QMAX] = -math.inf, math.inf
            note = "A swing bus holds its voltage, so the fixed Q of its unit is no limit"
            draft.leave_out(draft.tables["generator"][k], True, note)


def add_switched_shunts(draft: Draft) -> None:
    draft.each("swshunt", _add_switched_shunt)


def note_controls(draft: Draft) -> None:
    draft.each("area", _note_area)
    draft.each("gne", _refuse_user_model)
    for entry in draft.tables["interface"]:
        draft.leave_out(entry, True, "The file's interfaces are not limited, unless the study lists them")
    for entry in draft.tables["msline"]:
        draft.leave_out(entry, True, "The sections of a multi-section line trip one by one, and not together")


def reactive_power(entry: Entry, field: str, p: float) -> float:
    """At the power factor in a field. A negative one gives Q the other sign than P."""
    if not 1e-6 < abs(factor := entry.number(field, 1)) <= 1:
        raise entry.error(f"the power factor {field.upper()} cannot be {factor:g}", field)
    return p * math.sqrt(1 - factor**2) / factor


def converter_set_point(draft: Draft, entry: Entry, bus: Row, own: str, regulated: str, wanted: str) -> float:
    """The last three are the fields of its bus, the bus that it regulates, and its set point."""
    if entry.integer(regulated, 0) in (0, abs(entry.integer(own))):
        return entry.positive(wanted, 1)
    draft.leave_out(entry, True, "Converters that regulate a remote bus hold their own bus as stored")
    return magnitude_at(bus)


def _add_bus(draft: Draft, entry: Entry) -> None:
    n, number = entry.number, entry.integer("ibus")
    band = [n("nvhi", 1.1), n("nvlo", 0.9)]
    row = [number, n("ide", 1), 0, 0, n("gl", 0), n("bl", 0), n("area", 1), n("vm", 1), n("va", 0)]
    row += [n("baskv", 0), n("zone", 1), *band]
    draft.add("bus", entry, row, entry.written("name"))
    draft.buses[number] = row
    emergency = draft.emergency_voltage[number] = [n("evlo", math.nan), n("evhi", math.nan)]
    if emergency[0] > emergency[1]:
        draft.emergency_voltage[number] = [math.nan, math.nan]
        draft.leave_out(entry, True, "An EVLO that is above its EVHI is not used")
    note = 'EVHI and EVLO hold after an outage only with limits.emergency_voltage = "case"'
    draft.assume(entry, [n("evhi", band[0]), n("evlo", band[1])] != band, note)


def _add_load(draft: Draft, entry: Entry) -> None:
    name = entry.text("loadid", "1")
    bus = draft.at(entry, "ibus", "L", name)
    if not entry.choice("stat", 1, range(2)):
        return
    current = entry.pair("ip", "iq")
    generation = entry.pair("dgenp", "dgenq") if entry.integer("dgenm", 0) else 0
    power = entry.pair("pl", "ql") + current * magnitude_at(bus) - generation
    add_load(bus, power)
    if admittance := entry.pair("yp", "yq"):
        draft.add_named_shunt(bus, "load", name, admittance)
    draft.loads[identity([number_of(bus)], name)] += power
    draft.leave_out(
        entry, current, "Constant-current loads draw the power that they draw at the stored voltage"
    )
    draft.assume(entry, generation, "Distributed generation is taken off its load")


def _add_fixed_shunt(draft: Draft, entry: Entry) -> None:
    if entry.choice("stat", 1, range(2)):
        name = entry.text("shntid", "1")
        draft.add_named_shunt(draft.at(entry, "ibus", "F", name), "fixed", name, entry.pair("gl", "bl"))


def _add_switched_shunt(draft: Draft, entry: Entry) -> None:
    if entry.choice("stat", 1, range(2)):
        name = entry.text("shntid", "1")
        bus = draft.at(entry, "ibus", "S", name)
        draft.add_named_shunt(bus, "switched", name, 1j * entry.number("binit", 0))
        if draft.with_levers:
            draft.banks += filter(None, [bank(entry, number_of(bus))])
        else:
            draft.leave_out(entry, entry.integer("modsw", 1), "Switched shunts stay at BINIT")


def _add_unit(draft: Draft, entry: Entry) -> None:
    name, n = entry.text("machid", "1"), entry.number
    stated_bus, bus = number_of(draft.bus(entry, "ibus")), draft.at(entry, "ibus", "M", name)
    on = entry.choice("stat", 1, range(2))
    q_max, q_min = _reactive_limits(draft, entry, on)
    is_remote, droops = entry.integer("ireg", 0) not in (0, stated_bus), bool(entry.text("droopname"))
    held = bus[Bus.VM] if is_remote or droops else n("vs", 1)
    row = [number_of(bus), n("pg", 0), n("qg", 0), q_max, q_min, held, n("mbase", draft.base), on]
    row += [n("pt", 9999), n("pb", -9999)]
    draft.identify(entry, [stated_bus], name, [draft.add("gen", entry, row, entry.written("name"))])
    if on:
        draft.set_points[number_of(bus)] = held
        draft.leave_out(entry, is_remote, "Units that regulate a remote bus hold their own bus as stored")
        draft.leave_out(entry, droops, "Units with a voltage droop hold their bus as stored")
        draft.assume(entry, bus[Bus.TYPE] == PQ, "Units at buses of type 1 run, and hold no voltage")


def _reactive_limits(draft: Draft, entry: Entry, on: int) -> tuple[float, float]:
    mode = entry.choice("wmod", 0, range(5))
    if mode == _FIXED_Q:
        return entry.number("qg", 0), entry.number("qg", 0)
    if mode in (_BOTH_WAYS, _FIXED_FACTOR):
        q = reactive_power(entry, "wpf", entry.number("pg", 0))
        draft.leave_out(entry, on, "Wind units keep the Q limits that WPF gives at their stored output")
        return (abs(q), -abs(q)) if mode == _BOTH_WAYS else (q, q)
    return entry.number("qt", 9999), entry.number("qb", -9999)


def _note_area(draft: Draft, entry: Entry) -> None:
    draft.leave_out(entry, entry.integer("isw", 0), "Area interchange is not controlled")


def _refuse_user_model(_: Draft, entry: Entry) -> None:
    if entry.integer("stat", 1):
        raise entry.error(NO_USER_MODELS)
