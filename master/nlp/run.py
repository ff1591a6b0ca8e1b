"""How one call of a solver ended, and the recheck that every answer gets."""

from dataclasses import dataclass, replace

import numpy as np

from master.nlp.functions import Functions
from master.nlp.point import Point
from master.nlp.program import Program
from problem.plan import Outcome

FEASIBILITY = 1e-6  # p.u.; an answer that misses a constraint or a bound by more is not accepted


@dataclass(frozen=True)
class SolverRun:
    outcome: Outcome
    point: Point
    iterations: int
    holding_cost: float = 0.0  # $/h; of a proximal term that the solver added itself


def rechecked(program: Program, run: SolverRun) -> SolverRun:
    """Outside the solver, and with none of its scaling. An optimum that is not feasible is a failure."""
    if run.outcome is not Outcome.OPTIMAL:
        return run
    variables, constraints, z = program.variables, program.constraints, run.point.z
    values = Functions(program).constraints(z)
    missed = [
        variables.lower - z,
        z - variables.upper,
        constraints.lower - values,
        values - constraints.upper,
    ]
    return run if np.concatenate(missed).max() < FEASIBILITY else replace(run, outcome=Outcome.FAILED)
