"""pandapower's cost tables as MATPOWER's."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.errors import InputError
from acgrid.formats.pandapower.units import CONSUMERS, Element, runs_backwards
from acgrid.network.case import PIECEWISE, POLYNOMIAL, Cost

Row = list[float]
Costs = dict[tuple[Element, str], Row]  # by element, and "p" or "q"


def read_costs(file: str, net: Any) -> Costs:
    """Each against the element's own P or Q, as the file has it."""
    costs: Costs = {}
    for stated, power, row in (*_polynomials(net), *_piecewise(file, net)):
        key = (stated.et, stated.element), power
        if any(row[Cost.DATA :]) and costs.setdefault(key, row) is not row:
            raise InputError(file, f"net.{stated.et} index {stated.element}", "it has two costs")
    return costs


def unit_costs(costs: Costs, units: list[Element]) -> Floats:
    """The active costs, then the reactive ones."""
    rows = []
    for power in "pq":
        for unit in units:
            row, (kind, _) = costs.get((unit, power)), unit
            rows.append(_substituted(row, -1.0, 0.0) if row and kind in CONSUMERS else row)
    return _table(rows)


def dc_line_costs(costs: Costs, net: Any) -> Floats:
    """Against the power sent. pandapower's are against what the line draws at its from bus."""
    rows = []
    for line, backwards in zip(net.dcline.itertuples(), runs_backwards(net), strict=True):
        row = costs.get((("dcline", line.Index), "p"))
        if row and backwards:
            row = _substituted(row, line.loss_percent / 100 - 1, line.loss_mw)
        rows.append(row)
    return _table(rows)


def _polynomials(net: Any) -> Iterator[tuple[Any, str, Row]]:
    for c in net.poly_cost.itertuples():
        yield c, "p", [POLYNOMIAL, 0, 0, 3, c.cp2_eur_per_mw2, c.cp1_eur_per_mw, c.cp0_eur]
        yield c, "q", [POLYNOMIAL, 0, 0, 3, c.cq2_eur_per_mvar2, c.cq1_eur_per_mvar, c.cq0_eur]


def _piecewise(file: str, net: Any) -> Iterator[tuple[Any, str, Row]]:
    for c in net.pwl_cost.itertuples():
        if any(a[1] != b[0] for a, b in pairwise(c.points)):
            raise InputError(file, f"net.pwl_cost index {c.Index}", "its pieces do not join")
        points = [c.points[0][0], c.points[0][0] * c.points[0][2]]
        for low, high, slope in c.points:
            points += [high, points[-1] + (high - low) * slope]
        yield c, "q" if c.power_type == "q" else "p", [PIECEWISE, 0, 0, len(points) // 2, *points]


def _substituted(row: Row, slope: float, offset: float) -> Row:
    """The cost of y, given that of x = slope · y + offset."""
    head, data = row[: Cost.DATA], row[Cost.DATA :]
    if row[Cost.MODEL] == POLYNOMIAL:
        c2, c1, c0 = data
        return [*head, c2 * slope**2, (2 * c2 * offset + c1) * slope, (c2 * offset + c1) * offset + c0]
    points = sorted(((x - offset) / slope, cost) for x, cost in zip(data[::2], data[1::2], strict=True))
    return [*head, *(number for point in points for number in point)]


def _table(rows: list[Row | None]) -> Floats:
    """With no rows if nothing has a cost."""
    if not any(rows):
        return np.zeros((0, len(Cost)))
    table = np.zeros((len(rows), max(len(row) for row in rows if row)))
    table[:, Cost.MODEL] = POLYNOMIAL
    for k, row in enumerate(rows):
        if row:
            table[k, : len(row)] = row
    return table
