"""Solves a program less its dormant constraints, and tries again where the solver fails."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from acgrid.arrays import Bools
from acgrid.kernels.functionals import Terms
from master.nlp.interior.method import run_interior
from master.nlp.ipopt import run_ipopt
from master.nlp.point import Point
from master.nlp.program import Products, Program
from master.nlp.run import SolverRun, rechecked
from problem.norms import CurtailmentNorms
from problem.plan import FAST, IPOPT, Outcome, Solver

Rowed = TypeVar("Rowed", Terms, CurtailmentNorms, Products)


@dataclass(frozen=True)
class Attempt:
    solver: str  # FAST or IPOPT
    warm: bool
    run: SolverRun


def run_until_solved(
    program: Program, dormant: Bools, start: Point | None, deadline: float, choice: Solver
) -> list[Attempt]:
    """The fast solver, if it is allowed. Then Ipopt: warm, cold, and cold with cautious settings. The last
    attempt is the one that counts.
    """
    if len(program.variables) == 0:  # a feeder may have nothing to decide
        nothing = Point(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(len(dormant)))
        return [
            Attempt(
                FAST if choice == "auto" else IPOPT, start is not None, SolverRun(Outcome.OPTIMAL, nothing, 0)
            )
        ]
    awake, attempts = _without(program, dormant), []
    if start is not None:
        start = replace(start, multipliers=start.multipliers[~dormant])
    tries: list[tuple[str, Point | None, bool]] = [(FAST, start, False)] if choice == "auto" else []
    tries += [(IPOPT, start, False)] if start is not None else []
    tries += [(IPOPT, None, False), (IPOPT, None, True)]
    for solver, point, cautious in tries:
        run = (
            run_interior(awake, point, deadline)
            if solver == FAST
            else run_ipopt(awake, point, deadline, cautious)
        )
        attempts.append(Attempt(solver, point is not None, _with_dormant(rechecked(awake, run), dormant)))
        outcome = attempts[-1].run.outcome
        if outcome in (Outcome.OPTIMAL, Outcome.INTERRUPTED) or (
            outcome is Outcome.INFEASIBLE and point is None
        ):
            break
    return attempts


def _with_dormant(run: SolverRun, dormant: Bools) -> SolverRun:
    multipliers = np.zeros(len(dormant))
    multipliers[~dormant] = run.point.multipliers
    return replace(run, point=replace(run.point, multipliers=multipliers))


def _without(program: Program, dormant: Bools) -> Program:
    number = np.cumsum(~dormant) - 1

    def kept(terms: Rowed) -> Rowed:
        return replace(terms, row=number[terms.row]).take(~dormant[terms.row])

    return replace(
        program,
        constraints=program.constraints.take(~dormant),
        linear=kept(program.linear),
        products=kept(program.products),
        flows=kept(program.flows),
        squares=kept(program.squares),
        offset=program.offset[~dormant[program.squares.row]],
        norms=tuple(replace(norms, terms=kept(norms.terms)) for norms in program.norms),
    )
