"""Refuse case data that has no meaning, naming the row that holds it."""

from collections.abc import Callable, Collection
from enum import IntEnum

import numpy as np

from acgrid.arrays import Bools, Floats
from acgrid.errors import InputError
from acgrid.faults import MAX_FAULTS, Faults
from acgrid.network.case import (
    ISOLATED,
    PIECEWISE,
    POLYNOMIAL,
    PQ,
    PV,
    REFERENCE,
    Branch,
    Bus,
    Case,
    Cost,
    Gen,
)

MAX_BUS_NUMBER = 2**53 - 1  # above this, floats no longer tell whole numbers apart
MAX_ROWS = {"bus": 250_000, "gen": 100_000, "branch": 500_000}
MAX_MAGNITUDE = 1e30  # products of larger numbers overflow

_RATINGS = (Branch.RATE_A, Branch.RATE_B, Branch.RATE_C)
_CAPABILITY = slice(10, 16)  # Pc1, Pc2, Qc1min, Qc1max, Qc2min, Qc2max
_CAPABILITY_TOLERANCE_MVAR = 1e-6


def check_case(case: Case) -> None:
    """Raise `InputError` for the faults found. Rows out of service may hold limits that cross."""
    if not 1 / MAX_MAGNITUDE < case.base_mva < MAX_MAGNITUDE:
        place = f"line {case.lines['baseMVA'][0]} (mpc.baseMVA)" if "baseMVA" in case.lines else "mpc.baseMVA"
        raise InputError(case.file, place, f"must be a positive number, not {case.base_mva:g}")
    if not len(case.bus):
        raise InputError(case.file, "mpc.bus", "the case has no buses")
    for table, most in MAX_ROWS.items():
        if len(getattr(case, table)) > most:
            raise case.error(table, most, f"the case has more {table} rows than the limit of {most:,}")
    faults = Faults()
    _check_finite(faults, case, "bus", Bus, [Bus.VMAX], [])
    _check_finite(faults, case, "gen", Gen, [Gen.PMAX, Gen.QMAX, Gen.MBASE], [Gen.PMIN, Gen.QMIN])
    _check_finite(faults, case, "branch", Branch, [*_RATINGS, Branch.ANGMAX], [Branch.ANGMIN])
    with np.errstate(invalid="ignore", over="ignore"):
        _check_meaning(faults, case)
    faults.raise_any()


def _check_meaning(faults: Faults, case: Case) -> None:
    _check_buses(faults, case)
    live = case.bus[case.bus[:, Bus.TYPE] != ISOLATED, Bus.NUMBER]
    running = (case.gen[:, Gen.STATUS] > 0) & np.isin(case.gen[:, Gen.BUS], live)
    ends = case.branch[:, [Branch.FROM, Branch.TO]]
    _check_units(faults, case, running)
    _check_branches(faults, case, (case.branch[:, Branch.STATUS] > 0) & np.isin(ends, live).all(axis=1))
    _check_costs(faults, case, running)


def _refuse(faults: Faults, case: Case, table: str, faulty: Bools, cause: Callable[[Floats], str]) -> None:
    for position in np.flatnonzero(faulty)[:MAX_FAULTS].tolist():
        faults.add(case.error(table, position, cause(getattr(case, table)[position])))


def _check_finite(
    faults: Faults,
    case: Case,
    table: str,
    columns: type[IntEnum],
    upper: Collection[int],
    lower: Collection[int],
) -> None:
    """An upper bound may be Inf and a lower bound -Inf; all else is finite."""
    for column in columns:
        values = getattr(case, table)[:, column]
        unbounded = np.inf if column in upper else -np.inf if column in lower else np.nan
        faulty = np.flatnonzero(~(np.abs(values) <= MAX_MAGNITUDE) & (values != unbounded))
        for k in faulty[:MAX_FAULTS].tolist():
            value = str(values[k]).replace("nan", "NaN").replace("inf", "Inf")
            faults.add(case.error(table, k, f"{column.name} (column {column + 1}) cannot be {value}"))


def _check_order(
    faults: Faults, case: Case, table: str, active: Bools, lower: IntEnum, upper: IntEnum
) -> None:
    rows = getattr(case, table)
    crossed = active & (rows[:, lower] > rows[:, upper])
    _refuse(
        faults,
        case,
        table,
        crossed,
        lambda r: f"{lower.name} {r[lower]:g} is above {upper.name} {r[upper]:g}",
    )


def _check_known_bus(faults: Faults, case: Case, table: str, column: IntEnum) -> None:
    buses = "the bus data" if ("bus", 0) in case.origins else "mpc.bus"
    unknown = ~np.isin(getattr(case, table)[:, column], case.bus[:, Bus.NUMBER])
    _refuse(faults, case, table, unknown, lambda row: f"bus {row[column]:.16g} is not in {buses}")


def _check_not_negative(faults: Faults, case: Case, table: str, active: Bools, column: IntEnum) -> None:
    negative = active & (getattr(case, table)[:, column] < 0)
    _refuse(
        faults, case, table, negative, lambda row: f"{column.name} cannot be negative, but is {row[column]:g}"
    )


def _check_buses(faults: Faults, case: Case) -> None:
    numbers, types = case.bus[:, Bus.NUMBER], case.bus[:, Bus.TYPE]
    _refuse(
        faults,
        case,
        "bus",
        (numbers % 1 != 0) | (numbers < 0) | (numbers > MAX_BUS_NUMBER),
        lambda row: f"bus number {row[Bus.NUMBER]:.16g} is not a whole number from 0 to {MAX_BUS_NUMBER}",
    )
    _, first, group = np.unique(numbers, return_index=True, return_inverse=True)
    _refuse(
        faults,
        case,
        "bus",
        first[group] != np.arange(len(numbers)),
        lambda row: (
            f"bus {row[Bus.NUMBER]:.16g} is already in row {np.argmax(numbers == row[Bus.NUMBER]) + 1}"
        ),
    )
    _refuse(
        faults,
        case,
        "bus",
        ~np.isin(types, (PQ, PV, REFERENCE, ISOLATED)),
        lambda row: f"bus type {row[Bus.TYPE]:g} is not 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)",
    )
    _check_order(faults, case, "bus", types != ISOLATED, Bus.VMIN, Bus.VMAX)


def _check_units(faults: Faults, case: Case, running: Bools) -> None:
    _check_known_bus(faults, case, "gen", Gen.BUS)
    _check_order(faults, case, "gen", running, Gen.PMIN, Gen.PMAX)
    _check_order(faults, case, "gen", running, Gen.QMIN, Gen.QMAX)
    if case.gen.shape[1] >= _CAPABILITY.stop:
        cause = (
            "sloped PQ capability curves are not supported, and this one cuts into the unit's limits; "
            "narrow QMIN and QMAX instead, and set columns 11 to 16 to 0"
        )
        _refuse(faults, case, "gen", running & _capability_binds(case.gen), lambda _: cause)


def _capability_binds(gen: Floats) -> Bools:
    """Whether a sloped line of the curve enters the unit's box. As in MATPOWER, level lines do not count."""
    p1, p2, low1, high1, low2, high2 = gen[:, _CAPABILITY].T
    binds = np.zeros(len(gen), dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore"):
        for p in gen[:, Gen.PMIN], gen[:, Gen.PMAX]:  # a line cuts a box at a corner or not at all
            along = (p - p1) / (p2 - p1)
            high, low = high1 + along * (high2 - high1), low1 + along * (low2 - low1)
            binds |= (high1 != high2) & (high < gen[:, Gen.QMAX] - _CAPABILITY_TOLERANCE_MVAR)
            binds |= (low1 != low2) & (low > gen[:, Gen.QMIN] + _CAPABILITY_TOLERANCE_MVAR)
    return binds & (p1 != p2)


def _check_branches(faults: Faults, case: Case, closed: Bools) -> None:
    branch = case.branch
    _check_known_bus(faults, case, "branch", Branch.FROM)
    _check_known_bus(faults, case, "branch", Branch.TO)
    loops = closed & (branch[:, Branch.FROM] == branch[:, Branch.TO])
    _refuse(
        faults, case, "branch", loops, lambda row: f"the branch joins bus {row[Branch.FROM]:.16g} to itself"
    )
    shorts = closed & (np.hypot(branch[:, Branch.R], branch[:, Branch.X]) < 1 / MAX_MAGNITUDE)
    _refuse(
        faults, case, "branch", shorts, lambda _: "R and X are both 0; merge the two buses, or give a small X"
    )
    for column in (*_RATINGS, Branch.TAP):
        _check_not_negative(faults, case, "branch", closed, column)
    tiny = closed & (branch[:, Branch.TAP] > 0) & (branch[:, Branch.TAP] < 1e-6)
    _refuse(faults, case, "branch", tiny, lambda row: f"TAP {row[Branch.TAP]:g} is too small; 0 means none")
    _check_order(faults, case, "branch", closed, Branch.ANGMIN, Branch.ANGMAX)


def _check_costs(faults: Faults, case: Case, running: Bools) -> None:
    rows, units = len(case.gencost), len(case.gen)
    if rows not in (0, units, 2 * units):
        cause = f"{rows} cost rows for {units} units; give one per unit, or two with reactive costs"
        faults.add(case.error("gencost", rows - 1, cause))
        return
    for position, row in enumerate(case.gencost):
        if fault := cost_fault(row, bool(running[position % units])):
            faults.add(case.error("gencost", position, fault))


def cost_fault(row: Floats, running: bool) -> str | None:
    model, count = row[Cost.MODEL], row[Cost.COUNT]
    if model not in (PIECEWISE, POLYNOMIAL):
        return f"cost model {model:g} is not 1 (piecewise linear) or 2 (polynomial)"
    least, size = (2, 2 * count) if model == PIECEWISE else (0, count)
    if not float(count).is_integer() or count < least:
        return f"the count in column 4 must be a whole number of at least {least}, not {count:g}"
    data = row[Cost.DATA :][: int(size)]
    if len(data) < size:
        return f"the count in column 4 calls for {size:g} numbers, but {len(data)} follow"
    if not (np.abs(data) <= MAX_MAGNITUDE).all():
        return f"cost data cannot be NaN, Inf or beyond {MAX_MAGNITUDE:g}"
    if running and model == PIECEWISE and (np.diff(data[::2]) < 1 / MAX_MAGNITUDE).any():
        outputs = ", ".join(f"{x:g}" for x in data[::2])
        return f"the points of a piecewise-linear cost must increase in output, but are at {outputs}"
    return None
