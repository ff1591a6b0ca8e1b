"""The call to Ipopt."""

import time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from master.nlp.functions import Callbacks
from master.nlp.point import Point, recentre
from master.nlp.program import Program
from master.nlp.run import SolverRun
from problem.plan import Outcome

_OPTIONS: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the working directory would change the answers
    "tol": 1e-7,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-5,
    "acceptable_constr_viol_tol": 1e-7,
    "acceptable_iter": 5,
    "bound_relax_factor": 1e-9,
    "honor_original_bounds": "no",  # clipping a voltage afterwards would break the balance
    "mumps_pivot_order": 0,
    "min_refinement_steps": 0,
}
_PREDICTOR_CORRECTOR = {
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "max_iter": 200,
}
_CAUTIOUS = {"mu_strategy": "monotone", "mumps_pivtol": 1e-4, "max_iter": 1000}


class _Timed(Callbacks):
    def __init__(self, program: Program, deadline: float) -> None:
        super().__init__(program)
        self.deadline, self.iterations = deadline, 0

    def intermediate(self, _: int, iteration: int, *__: float) -> bool:
        self.iterations = iteration
        return time.monotonic() < self.deadline


def run_ipopt(program: Program, start: Point | None, deadline: float, cautious: bool = False) -> SolverRun:
    """`deadline` is on the clock of `time.monotonic`."""
    import cyipopt  # slow to load, and most solves need none

    variables, constraints, callbacks = program.variables, program.constraints, _Timed(program, deadline)
    bounds = variables.lower, variables.upper, constraints.lower, constraints.upper
    solver = cyipopt.Problem(len(variables), len(constraints), callbacks, *bounds)
    options = _OPTIONS | (_CAUTIOUS if cautious else _PREDICTOR_CORRECTOR)
    if start is not None:
        start, push = recentre(callbacks, start)
        options |= _warm_options(push)
    for name, value in options.items():
        solver.add_option(name, value)
    # Ipopt backs off from a trial point that overflows. Its BLAS may have come after the run's own limit.
    with np.errstate(all="ignore"), threadpool_limits(1):
        if start is None:
            z, info = solver.solve(variables.start)
        else:
            z, info = solver.solve(start.z, lagrange=start.multipliers, zl=start.lower, zu=start.upper)
    solver.close()
    outcome = {0: Outcome.OPTIMAL, 1: Outcome.OPTIMAL, 2: Outcome.INFEASIBLE, 5: Outcome.INTERRUPTED}.get(
        info["status"], Outcome.FAILED
    )
    return SolverRun(
        outcome, Point(z, info["mult_x_L"], info["mult_x_U"], info["mult_g"]), callbacks.iterations
    )


def _warm_options(push: float) -> dict[str, Any]:
    options = {"warm_start_init_point": "yes", "warm_start_mult_bound_push": 1e-6}
    for bound in ("warm_start_bound", "warm_start_slack_bound"):
        options |= {f"{bound}_push": push, f"{bound}_frac": max(push, 1e-3)}
    return options
