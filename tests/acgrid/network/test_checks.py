"""Data with no meaning is refused by row; the same data out of service is left alone."""

from dataclasses import replace

import numpy as np
import pytest

from acgrid.errors import InputError
from acgrid.network.case import ISOLATED, Branch, Bus, Case, Cost, Gen
from acgrid.network.checks import check_case

CURVE = range(10, 16)


def changed(table: str, values: dict[int, float]) -> Case:
    """A sound case of two rows a table, with `values` put into one table's second row."""
    case = Case(
        file="pair.m",
        base_mva=100.0,
        bus=np.array(
            [[number, kind, 50, 10, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9] for number, kind in ((1, 3), (7, 2))]
        ),
        gen=np.array([[bus, 50.0, 0, 40, -40, 1, 100, 1, 100, 10, *[0] * 6] for bus in (1, 7)]),
        branch=np.array([[1, 7, 0, 0.1, 0, 90, 90, 90, 0, 0, 1, -30, 30]] * 2),
        gencost=np.array([[1.0, 0, 0, 2, 10, 100, 100, 900]] * 2),
        lines={name: [20, 21] for name in ("bus", "gen", "branch", "gencost")},
    )
    getattr(case, table)[1, list(values)] = list(values.values())
    return case


ALWAYS = [
    ("bus", {Bus.PD: np.nan}, "PD .* cannot be NaN"),
    ("bus", {Bus.VMIN: np.inf}, "VMIN .* cannot be Inf"),
    ("bus", {Bus.NUMBER: 7.5}, "7.5 is not a whole number"),
    ("bus", {Bus.NUMBER: 1}, "bus 1 is already in row 1"),
    ("bus", {Bus.TYPE: 5}, "bus type 5"),
    ("gen", {Gen.QMAX: -np.inf}, "QMAX .* cannot be -Inf"),
    ("gen", {Gen.BUS: 1234567, Gen.STATUS: 0}, "bus 1234567 is not in mpc.bus"),
    ("branch", {Branch.X: np.inf}, "X .* cannot be Inf"),
    ("branch", {Branch.FROM: 2}, "bus 2 is not in"),
    ("branch", {Branch.TO: 2}, "bus 2 is not in"),
    ("gencost", {Cost.MODEL: 3}, "cost model 3"),
    ("gencost", {Cost.COUNT: 1}, "at least 2, not 1"),
    ("gencost", {Cost.COUNT: 2.5}, "whole number"),
    ("gencost", {Cost.COUNT: 3}, "calls for 6 numbers, but 4 follow"),
    ("gencost", {Cost.DATA: np.nan}, "NaN"),
]
IN_SERVICE = [
    ("bus", {Bus.VMIN: 1.2}, "VMIN 1.2 is above VMAX 1.1"),
    ("gen", {Gen.PMIN: 101}, "PMIN 101 is above PMAX 100"),
    ("gen", {Gen.QMIN: 41}, "QMIN 41 is above QMAX 40"),
    ("gen", dict(zip(CURVE, (0, 100, -40, 40, -40, 30), strict=True)), "capability"),
    ("gen", dict(zip(CURVE, (0, 100, -40, 40, -30, 40), strict=True)), "capability"),
    ("branch", {Branch.TO: 1}, "joins bus 1 to itself"),
    ("branch", {Branch.X: 0}, "R and X are both 0"),
    ("branch", {Branch.RATE_C: -1}, "RATE_C cannot be negative"),
    ("branch", {Branch.TAP: -1}, "TAP cannot be negative"),
    ("branch", {Branch.ANGMIN: 31}, "ANGMIN 31 is above ANGMAX 30"),
    ("gencost", {Cost.DATA + 2: 10}, "must increase in output, but are at 10, 10"),
]


@pytest.mark.parametrize(("table", "values", "cause"), ALWAYS + IN_SERVICE)
def test_a_fault_names_its_row(table, values, cause):
    with pytest.raises(InputError, match=rf"pair.m, line 21 \(mpc.{table} row 2\): .*{cause}"):
        check_case(changed(table, values))


@pytest.mark.parametrize(("table", "values"), [fault[:2] for fault in IN_SERVICE])
def test_rows_out_of_service_may_hold_anything_finite(table, values):
    case = changed(table, values)
    case.bus[1, Bus.TYPE] = ISOLATED if table == "bus" else 2
    case.gen[1, Gen.STATUS] = case.branch[1, Branch.STATUS] = 0
    assert check_case(case) is None


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("gen", {Gen.QMAX: np.inf, Gen.QMIN: -np.inf}),
        ("gen", dict(zip(CURVE, (0, 100, -60, 60, -40, 40), strict=True))),  # sloped, but outside the box
        ("gen", dict(zip(CURVE, (0, 100, 0, 0, 0, 0), strict=True))),  # level
        ("branch", {Branch.RATE_A: np.inf, Branch.X: -0.1}),
        ("gencost", {Cost.MODEL: 2, Cost.COUNT: 0}),
    ],
)
def test_unusual_but_meaningful_data_passes(table, values):
    assert check_case(changed(table, values)) is None


def test_cost_rows_come_once_or_twice_per_unit():
    case = replace(changed("bus", {}), lines={})
    for rows in 0, 2, 4:
        check_case(replace(case, gencost=case.gencost[[0] * rows]))
    with pytest.raises(InputError, match="3 cost rows for 2 units"):
        check_case(replace(case, gencost=case.gencost[[0] * 3]))


@pytest.mark.parametrize("base_mva", [0, -100, np.nan, np.inf])
def test_the_base_is_positive(base_mva):
    with pytest.raises(InputError, match="baseMVA: must be a positive number"):
        check_case(replace(changed("bus", {}), base_mva=base_mva))
