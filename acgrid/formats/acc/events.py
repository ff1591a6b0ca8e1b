"""What one line of a contingency does to the case."""

import re

import numpy as np

from acgrid.formats.acc.statements import Elements, NotModelled, number
from acgrid.formats.outage_lists import Listed
from acgrid.formats.records import identity
from acgrid.network.case import Branch, Bus, Gen
from acgrid.network.changes import Closing, LoadChange, LoadMove, OutputChange, ShuntRemoval

_OUT = ("OPEN", "TRIP", "DISCONNECT", "REMOVE")
_BRANCHES = ("BRANCH", "LINE", "TIE", "TRANSFORMER", "XFMR", "SWITCH", "BREAKER")
_UNITS = ("UNIT", "MACHINE", "GENERATOR", "GEN")
_SIGNS = {"INCREASE": 1, "RAISE": 1, "DECREASE": -1, "REDUCE": -1}
_SETTING = ("SET", "CHANGE", "ALTER", "MODIFY")
_CHANGE = re.compile(r"(LOAD|GENERATION|GEN) (TO|BY) (\S+?) ?(MW|PERCENT|%)")
_CLOSE = ("CLOSE", "CONNECT", "RECLOSE")
_SHUNTS = {"SHUNT": "fixed", "FXSHUNT": "fixed", "SWSHUNT": "switched"}
_MOVE = re.compile(r"(\S+?) ?(MW|PERCENT|%) LOAD")


def carry_out(words: list[str], outage: Listed, elements: Elements) -> None:
    verb, noun = words[0], words[1] if len(words) > 1 else ""
    if verb in _OUT and noun in (*_BRANCHES, "FROM"):
        outage.branch_rows.extend(elements.circuit(words[2:])[1])
    elif verb in _OUT and noun in ("THREEWINDING", "WINDING"):
        buses, rows = elements.circuit(words[2:])
        outage.branch_rows.extend(
            row for row in rows if elements.case.branch[row - 1, Branch.FROM] == buses[0]
        )
    elif verb in _OUT and noun in (*_UNITS, "LOAD"):
        name, bus = _one_at_bus(words[2:], elements)
        if noun == "LOAD":
            outage.changes.append(_without_load(name, bus, elements))
            outage.changes.extend(_removals("load", name, bus, elements))
        else:
            outage.unit_rows.extend(elements.unit(name or "1", bus))
    elif verb in _OUT and noun in _SHUNTS:
        name, bus = _one_at_bus(words[2:], elements)
        if not (removals := _removals(_SHUNTS[noun], name, bus, elements)):
            which = f" {name!r}" if name else ""
            raise NotModelled(f"the case has no {_SHUNTS[noun]} shunt{which} in service at bus {bus}")
        outage.changes.extend(removals)
    elif verb in _CLOSE and noun in (*_BRANCHES, "FROM"):
        rows = elements.circuit(words[2:])[1]
        outage.branch_rows[:] = [row for row in outage.branch_rows if row not in rows]
        outage.changes.extend(map(Closing, rows))
    elif verb == "MOVE" and "FROM" in words and "TO" in words:
        outage.changes.append(_move(words[1:], elements))
    elif verb in _OUT and noun == "BUS" and len(words) == 3:
        bus = elements.bus(words[2])
        outage.branch_rows.extend(elements.branches_at(bus))
        outage.unit_rows.extend(elements.units_at(bus))
    elif (
        (verb in _SIGNS or verb in _SETTING)
        and noun == "BUS"
        and (found := _CHANGE.fullmatch(" ".join(words[3:])))
    ):
        outage.changes.extend(_changes(verb, elements.bus(words[2]), found, elements))
    else:
        raise NotModelled(f"`{' '.join(words)[:80]}` is not modelled")


def _one_at_bus(words: list[str], elements: Elements) -> tuple[str | None, int]:
    """Of `[id] FROM BUS i`."""
    name = None if not words or words[0] in ("FROM", "AT") else words[0]
    rest = [word for word in words[name is not None :] if word not in ("FROM", "AT", "BUS")]
    if len(rest) != 1:
        raise NotModelled("a unit, load or shunt is written with its id, and then FROM BUS i")
    return name, elements.bus(rest[0])


def _removals(kind: str, name: str | None, bus: int, elements: Elements) -> list[ShuntRemoval]:
    """With no name, of all of that kind at the bus."""
    at_bus = (shunt for shunt in elements.shunts_at(bus) if shunt.kind == kind)
    return [ShuntRemoval(shunt) for shunt in at_bus if name is None or shunt.name == identity([], name)[1]]


def _move(words: list[str], elements: Elements) -> LoadMove:
    """Of `x MW LOAD`, `x PERCENT LOAD` or `LOAD [id]`, and then `FROM BUS i TO BUS j`."""
    what = words[: words.index("FROM")]
    ends = [word for word in words[len(what) :] if word not in ("FROM", "TO", "BUS")]
    if len(ends) != 2:
        raise NotModelled("a move is written MOVE x PERCENT LOAD FROM BUS i TO BUS j")
    bus, to_bus = map(elements.bus, ends)
    if found := _MOVE.fullmatch(" ".join(what)):
        amount = number(found[1])
        taken = LoadChange(bus, 1.0, -amount) if found[2] == "MW" else LoadChange(bus, 1 - amount / 100, 0.0)
        return LoadMove(taken, to_bus)
    if what[:1] != ["LOAD"] or len(what) > 2:
        raise NotModelled(f"`MOVE {' '.join(what)[:60]}` is not modelled; only load can be moved")
    name = what[1] if what[1:] else None
    if _removals("load", name, bus, elements):
        raise NotModelled("a load of constant admittance cannot be moved")
    return LoadMove(_without_load(name, bus, elements), to_bus)


def _without_load(name: str | None, bus: int, elements: Elements) -> LoadChange:
    """A load keeps its share of its bus's total, whatever a series makes of that."""
    if name is None:
        return LoadChange(bus, 0.0, 0.0, kept_q=0.0)
    if (own := elements.case.loads.get(identity([bus], name))) is None:
        raise NotModelled(f"the case has no load {name!r} in service at bus {bus}")
    p, q = elements.case.bus[elements.bus_row[bus], [Bus.PD, Bus.QD]].tolist()
    if (own.real and not p) or (own.imag and not q):
        raise NotModelled(f"the loads at bus {bus} cancel each other, so none has a share")
    return LoadChange(bus, 1 - own.real / p if p else 1.0, 0.0, kept_q=1 - own.imag / q if q else 1.0)


def _changes(
    verb: str, bus: int, found: re.Match[str], elements: Elements
) -> list[LoadChange | OutputChange]:
    what, how, amount, unit = found[1], found[2], number(found[3]), found[4]
    if how == "TO":
        kept, added_mw = (0.0, amount) if unit == "MW" else (amount / 100, 0.0)
    else:
        amount *= _SIGNS.get(verb, 1)
        kept, added_mw = (1.0, amount) if unit == "MW" else (1 + amount / 100, 0.0)
    if what == "LOAD":
        return [LoadChange(bus, kept, added_mw)]
    gen = elements.case.gen
    if not (rows := [row for row in elements.units_at(bus) if gen[row - 1, Gen.STATUS] > 0]):
        raise NotModelled(f"no unit runs at bus {bus}")
    size = gen[np.array(rows) - 1, Gen.PMAX].clip(1e-6, 1e6)
    return [
        OutputChange(row, kept, added_mw * share) for row, share in zip(rows, size / size.sum(), strict=True)
    ]
