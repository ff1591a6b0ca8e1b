"""Why a window has no AC-feasible point.

Every constraint is made elastic and the total violation is minimised. What is still violated is in the way,
and so are the limits that bind there with a large multiplier.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from acgrid.arrays import Floats
from acgrid.kernels.functionals import NO_TERMS
from master.ac.intact import Block
from master.ac.posing import IntactProgram
from master.dispatch.compile import Compiled
from master.nlp.builder import Builder
from master.nlp.ipopt import run_ipopt
from master.nlp.point import Point
from master.nlp.run import FEASIBILITY, rechecked
from problem.grid_step import GridStep
from problem.keys import Elements, as_list, keys
from problem.plan import Obstacle, Outcome

FIRMNESS = 100.0  # a limit or a constraint of the dispatch model gives way this much later than a balance
BINDING = 0.05  # a limit is named if 1 p.u. more of it would remove this much of the violation


def relax(intact: IntactProgram, steps: Sequence[GridStep]) -> tuple[Point, tuple[Obstacle, ...]]:
    """The point of least violation, and its obstacles. With none, the window is feasible after all."""
    point, violation = _least_violation(intact)
    if not violation.any():
        return point, ()
    obstacles: list[Obstacle] = []
    for t, (step, block) in enumerate(zip(steps, intact.blocks, strict=True)):
        obstacles += _of_network(t, step, block, violation, point)
    obstacles += _of_dispatch_model(intact.compiled, intact.window.base_mva * violation, point)
    return point, tuple(sorted(obstacles, key=lambda obstacle: (-obstacle.violation, -obstacle.multiplier)))


def _least_violation(intact: IntactProgram) -> tuple[Point, Floats]:
    """And by constraint, how far it is above its upper bound, or if negative, below its lower one."""
    program = intact.program
    size, constraints = len(program.variables), program.constraints
    weight = np.full(len(constraints), FIRMNESS)
    for block in intact.blocks:
        weight[block.p_balance] = weight[block.q_balance] = 1.0
    free_of_cost = replace(program.variables, gradient=np.zeros(size))
    builder = Builder(replace(program, hessian=NO_TERMS, powers=NO_TERMS, variables=free_of_cost))
    slacks = []
    for sign, bound in ((1, constraints.upper), (-1, constraints.lower)):
        bounded = np.flatnonzero(np.isfinite(bound))
        key = keys(f"elastic{sign}", constraints.key[bounded])
        slack = builder.variables(constraints.step[bounded], key, 0.0, np.inf, 0.1, weight[bounded])
        builder.linear(bounded, slack, -sign)
        slacks.append((sign, bounded, slack))

    elastic = builder.build()
    run = rechecked(elastic, run_ipopt(elastic, None, np.inf))
    if run.outcome is not Outcome.OPTIMAL:
        run = run_ipopt(elastic, None, np.inf, cautious=True)
    point, violation = run.point, np.zeros(len(constraints))
    for sign, bounded, slack in slacks:
        violation[bounded] += sign * point.z[slack]
    violation[np.abs(violation) < FEASIBILITY] = 0
    return Point(point.z[:size], point.lower[:size], point.upper[:size], point.multipliers), violation


def _of_network(t: int, step: GridStep, block: Block, violation: Floats, point: Point) -> Iterator[Obstacle]:
    grid, in_mw = step.network.grid, step.base_mva * violation
    for name, balance in (("active_balance", block.p_balance), ("reactive_balance", block.q_balance)):
        yield from _named(
            t, name, grid.bus_number, in_mw[balance], np.zeros(grid.buses), ("shortage", "surplus")
        )
    for kind, hard in zip(step.kinds, block.hard, strict=True):
        first, second = hard.prices(point)
        price = first + second if kind.by_end else first - second
        yield from _named(t, kind.name, kind.elements(step), hard.missed(in_mw), price)
    degrees, price = np.degrees(violation[block.angle]), point.multipliers[block.angle]
    yield from _named(t, "angle", grid.branch_row[block.limited], degrees, price)


def _of_dispatch_model(compiled: Compiled, in_mw: Floats, point: Point) -> Iterator[Obstacle]:
    constraints = compiled.constraints
    price = point.multipliers[: len(constraints)] * (constraints.lower < constraints.upper)
    for k, (name, index) in enumerate(compiled.constraint_names):
        t, entry = int(constraints.step[k]), slice(k, k + 1)
        yield from _named(t, "constraint", [_label(name, index)], in_mw[entry], price[entry])


def _label(name: str, index: Any) -> str:
    if index is None:
        return name
    parts = index if isinstance(index, tuple) else [index]
    return f"{name}[{','.join(map(str, parts))}]"


def _named(
    t: int,
    kind: str,
    elements: Elements,
    missed: Floats,
    price: Floats,
    sides: tuple[str, str] = ("upper", "lower"),
) -> Iterator[Obstacle]:
    """Those that are missed or dear. A negative value stands for the second side."""
    names = as_list(elements)
    for k in np.flatnonzero((missed != 0) | (np.abs(price) > BINDING)):
        side = sides[int((missed[k] or price[k]) < 0)]
        yield Obstacle(t, kind, names[k], side, abs(float(missed[k])), abs(float(price[k])))
