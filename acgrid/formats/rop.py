"""The data on units that goes with a RAW case: costs (.rop) and participation (.inl)."""

from collections import defaultdict
from dataclasses import replace
from os import PathLike

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.faults import apply_all, some
from acgrid.formats.records import Record, Records, need_identities
from acgrid.network.case import PIECEWISE, POLYNOMIAL, Case, Cost, Gen
from acgrid.network.checks import check_case

MAX_POINTS = 200

_BEFORE = ("bus voltage constraint", "adjustable bus shunt", "bus load", "adjustable bus load")
_BETWEEN = ("generation reserve", "reactive capability", "adjustable branch reactance")
_AFTER = ("period reserve", "branch flow constraint", "interface flow", "linear constraint", "DC constraint")

Curves = dict[tuple[int, int], tuple[Record, list[float]]]  # by CTYP and number


def with_costs(case: Case, path: str | PathLike[str]) -> Case:
    need_identities(path, case)
    dispatch, tables, curves = _read_rop(Records(path))
    rows: dict[int, list[float]] = {}
    origins, used, assumed = dict(case.origins), set(), defaultdict[str, list[int]](list)

    def read(record: Record) -> None:
        unit, number = record.unit(case), record.integer(3)
        if number not in tables:
            raise record.error(f"there is no active power dispatch table {number}")
        if unit in rows or number in used:
            raise record.error("each unit needs one record, and a dispatch table of its own")
        used.add(number)
        table = tables[number]
        kind, curve, fuel = table.integer(4, 1), table.integer(6), table.number(3, 1)
        if (kind, curve) not in curves:
            raise table.error(
                f"there is no cost table {curve} of type {kind} (1 polynomial, 2 linear pieces)"
            )
        if case.gen[unit, Gen.STATUS] > 0 and not table.integer(5, 1):
            assumed["Units that run are dispatched although their dispatch table is off"].append(unit + 1)
        if record.number(2, 1) != 1:
            assumed["The dispatch fraction DISP is not used: costs are of the whole output"].append(unit + 1)
        source, data = curves[kind, curve]
        if kind == 1:
            rows[unit] = [POLYNOMIAL, 0, 0, len(data), *(fuel * c for c in data)]
        else:
            rows[unit] = [PIECEWISE, 0, 0, len(data) // 2, *(np.reshape(data, (-1, 2)) * [1, fuel]).ravel()]
        origins["gencost", unit] = source.origin
        limits = case.gen[unit, [Gen.PMAX, Gen.PMIN]]
        if not np.allclose(limits, [table.number(1, limits[0]), table.number(2, limits[1])], atol=0.01):
            assumed["The RAW file's P limits hold where the dispatch table's differ"].append(unit + 1)

    apply_all(read, dispatch)
    gencost = np.zeros((len(case.gen), max([len(Cost), *map(len, rows.values())])))
    gencost[:, Cost.MODEL] = POLYNOMIAL
    for unit, row in rows.items():
        gencost[unit, : len(row)] = row
    notes = [f"{note}: unit row {some(sorted(units))}." for note, units in assumed.items()]
    case = replace(case, gencost=gencost, origins=origins, notes=(*case.notes, *notes))
    check_case(case)
    return case


def _read_rop(records: Records) -> tuple[list[Record], dict[int, Record], Curves]:
    def refuse(*sections: str, optional: bool = False) -> None:
        for name in sections:
            for record in records.section(name, optional):
                raise record.error(f"{name} records are not modelled; remove them to solve without them")

    def add(known: dict, key: object, record: Record, value: object) -> None:
        if known.setdefault(key, value) is not value:
            raise record.error(f"table {record.integer(0)} is given twice")

    records.take("modification code")
    refuse(*_BEFORE)
    dispatch = list(records.section("generator dispatch"))
    tables: dict[int, Record] = {}
    curves: Curves = {}
    for record in records.section("active power dispatch"):
        add(tables, record.integer(0), record, record)
    refuse(*_BETWEEN)
    for record in records.section("piecewise linear cost"):
        # Counted from the end, since labels are often unquoted and hold spaces.
        count = record.choice(max(len(record.fields) - 1, 1), "NPAIRS", 0, range(2, MAX_POINTS + 1))
        points = [records.take(record.section) for _ in range(count)]
        distinct = dict.fromkeys((point.number(0), point.number(1)) for point in points)
        data = [value for point in distinct for value in point]
        if len(distinct) == 1:  # a unit with one output
            data += [data[0] + 1, data[1]]
        add(curves, (2, record.integer(0)), record, (record, data))
    refuse("piecewise quadratic cost", optional=True)
    for record in records.section("polynomial cost", optional=True):
        constant, linear, square, factor = (record.number(k, 0) for k in range(2, 6))
        if factor:
            raise record.error("exponential costs are not modelled; set COSTEXP to 0")
        add(curves, (1, record.integer(0)), record, (record, [square, linear, constant]))
    refuse(*_AFTER, optional=True)
    return dispatch, tables, curves


def read_participation(path: str | PathLike[str], case: Case) -> Floats:
    """By unit row, the field R, which the GO Competition's files use as a participation factor."""
    need_identities(path, case)
    weight, seen = np.zeros(len(case.gen)), set()

    def read(record: Record) -> None:
        if (unit := record.unit(case)) in seen:
            raise record.error("this unit is listed twice")
        seen.add(unit)
        weight[unit] = record.number(5)
        if weight[unit] < 0:
            raise record.error(f"R cannot be negative, but is {weight[unit]:g}")

    apply_all(read, Records(path).section("governor response", optional=True))
    if not weight.any():
        raise InputError(path, "", "at least one unit needs a positive R (field 6)")
    return weight
