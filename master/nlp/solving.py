"""Solves a program less its dormant constraints, and tries again where the solver fails."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from acgrid.arrays import Bools
from acgrid.kernels.functionals import Terms
from master.nlp.ipopt import SolverRun, run_ipopt
from master.nlp.point import Point
from master.nlp.program import Program
from problem.norms import CurtailmentNorms
from problem.plan import Outcome

Rowed = TypeVar("Rowed", Terms, CurtailmentNorms)


def run_until_solved(
    program: Program, dormant: Bools, start: Point | None, deadline: float
) -> list[SolverRun]:
    """Warm, then cold, then cold with cautious settings. The last run is the one that counts."""
    awake, runs = _without(program, dormant), []
    tries: list[tuple[Point | None, bool]] = [(None, False), (None, True)]
    if start is not None:
        tries.insert(0, (replace(start, multipliers=start.multipliers[~dormant]), False))
    for point, cautious in tries:
        run = run_ipopt(awake, point, deadline, cautious)
        multipliers = np.zeros(len(dormant))
        multipliers[~dormant] = run.point.multipliers
        runs.append(replace(run, point=replace(run.point, multipliers=multipliers)))
        infeasible_from_cold = run.outcome is Outcome.INFEASIBLE and point is None
        if run.outcome in (Outcome.OPTIMAL, Outcome.INTERRUPTED) or infeasible_from_cold:
            break
    return runs


def _without(program: Program, dormant: Bools) -> Program:
    number = np.cumsum(~dormant) - 1

    def kept(terms: Rowed) -> Rowed:
        return replace(terms, row=number[terms.row]).take(~dormant[terms.row])

    # A slack that has lost its rows is fixed, which takes it out of Ipopt's matrices too.
    linear = kept(program.linear)
    used = np.bincount(linear.index, minlength=len(program.variables)) > 0
    used[: program.decisions] = True
    return replace(
        program,
        variables=replace(program.variables, upper=np.where(used, program.variables.upper, 0.0)),
        constraints=program.constraints.take(~dormant),
        linear=linear,
        flows=kept(program.flows),
        squares=kept(program.squares),
        offset=program.offset[~dormant[program.squares.row]],
        norms=tuple(replace(norms, terms=kept(norms.terms)) for norms in program.norms),
    )
