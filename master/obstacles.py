"""Why a window has no AC-feasible point.

Every constraint is made elastic and the total violation is minimised. What is still violated is in the way,
and so are the limits that bind there with a large multiplier.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.arrays import Floats, Ints
from acgrid.kernels.functionals import NO_TERMS
from master.ac_block import Block
from master.builder import Builder
from master.compile import Compiled
from master.ipopt import FEASIBILITY, Answer, Outcome, run_ipopt
from master.keys import keys
from master.nlp import Problem
from master.point import Point
from master.window import Window

FIRMNESS = 100.0  # a limit or a constraint of the dispatch model gives way this much later than a balance
BINDING = 0.05  # a limit is named if 1 p.u. more of it would remove this much of the violation


@dataclass(frozen=True)
class Obstacle:
    step: int
    kind: str  # active_balance, reactive_balance, thermal, voltage, reactive, active, angle or constraint
    element: int | str
    side: str  # of a balance: shortage or surplus; of a limit: upper or lower
    violation: float  # MW, MVAr, MVA or degrees; 0 for a limit that binds
    relief: float  # the violation that one more unit of the limit would remove


def relax(
    window: Window, compiled: Compiled, intact: Problem, blocks: list[Block]
) -> tuple[Answer, list[Obstacle]]:
    """The point of least violation, in the variables of `intact`. No obstacles: it is feasible after all."""
    size, constraints = len(intact.variables), intact.constraints
    weight = np.full(len(constraints), FIRMNESS)
    for block in blocks:
        weight[block.p_balance] = weight[block.q_balance] = 1.0
    builder = Builder(
        replace(
            intact,
            hessian=NO_TERMS,
            powers=NO_TERMS,
            variables=replace(intact.variables, gradient=np.zeros(size)),
        )
    )
    slacks = []
    for sign, bound in ((1, constraints.upper), (-1, constraints.lower)):
        bounded = np.flatnonzero(np.isfinite(bound))
        key = keys(f"elastic{sign}", constraints.key[bounded])
        slack = builder.variables(constraints.step[bounded], key, 0.0, np.inf, 0.1, weight[bounded])
        builder.linear(bounded, slack, -sign)
        slacks.append((sign, bounded, slack))
    problem = builder.build()
    answer = run_ipopt(problem, None, np.inf)
    if answer.outcome is not Outcome.OPTIMAL:
        answer = run_ipopt(problem, None, np.inf, cautious=True)
    point, violation = answer.point, np.zeros(len(constraints))
    for sign, bounded, slack in slacks:
        violation[bounded] += sign * point.z[slack]
    violation[np.abs(violation) < FEASIBILITY] = 0
    point = Point(point.z[:size], point.lower[:size], point.upper[:size], point.multipliers)
    found = _name(window, compiled, blocks, violation, point) if violation.any() else []
    return replace(answer, point=point), sorted(found, key=lambda o: (-o.violation, -o.relief))


def _name(
    window: Window, compiled: Compiled, blocks: list[Block], violation: Floats, point: Point
) -> list[Obstacle]:
    found: list[Obstacle] = []
    base = window.base_mva

    def add(
        t: int, kind: str, element: Ints, missed: Floats | float, price: Floats, sides: tuple[str, str]
    ) -> None:
        missed = np.broadcast_to(missed, len(price))
        for k in np.flatnonzero((missed != 0) | (np.abs(price) > BINDING)):
            side = sides[int((missed[k] or price[k]) < 0)]
            found.append(
                Obstacle(t, kind, element[k].item(), side, abs(float(missed[k])), abs(float(price[k])))
            )

    limit, balance = ("upper", "lower"), ("shortage", "surplus")
    for t, (step, block) in enumerate(zip(window.steps, blocks, strict=True)):
        grid, units, at = step.network.grid, step.network.units, step.columns
        for kind, rows in (("active_balance", block.p_balance), ("reactive_balance", block.q_balance)):
            add(t, kind, grid.bus_number, base * violation[rows], np.zeros(grid.buses), balance)
        missed, price = np.zeros((2, grid.branches))
        np.maximum.at(missed, block.rated % max(grid.branches, 1), base * violation[block.thermal])
        np.add.at(price, block.rated % max(grid.branches, 1), point.multipliers[block.thermal])
        add(t, "thermal", grid.branch_row, missed, price, limit)
        angle = np.degrees(violation[block.angle]), point.multipliers[block.angle]
        add(t, "angle", grid.branch_row[block.limited], *angle, limit)
        price = (point.upper - point.lower)[block.variable]
        add(t, "voltage", grid.bus_number, 0.0, price[at.v : at.p], limit)
        add(t, "active", units.row, 0.0, price[at.p : at.q] * (units.p_max > units.p_min), limit)
        by_bus = np.zeros(grid.buses)
        flexible = np.flatnonzero(units.q_max > units.q_min)
        by_bus[units.bus[flexible]] = price[at.q + flexible]
        add(t, "reactive", grid.bus_number, 0.0, by_bus, limit)
    for k, (name, index) in enumerate(compiled.constraint_names):
        inequality = compiled.constraints.lower[k] < compiled.constraints.upper[k]
        label = (
            name
            if index is None
            else f"{name}[{','.join(map(str, index if isinstance(index, tuple) else [index]))}]"
        )
        t, price = int(compiled.constraints.step[k]), point.multipliers[k : k + 1] * inequality
        add(t, "constraint", np.array([label]), base * violation[k], price, limit)
    return found
