"""`Master` for a transmission grid: pose a round's program, solve it, read the plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from master.ac.obstacles import relax
from master.ac.posing import IntactProgram, bare, with_cuts, without_cuts
from master.ac.reading import read_plan
from master.ac.rounds_solver import RoundsSolver
from problem.cuts import Cuts
from problem.engine import Centre
from problem.grid_step import GridStep
from problem.plan import Outcome, Plan, Solver, SolverValues
from problem.window import Window


class GridMaster:
    def __init__(self, window: Window[GridStep], solver: Solver) -> None:
        self._steps = window.steps
        self._intact = IntactProgram.of(window)
        self._solver = RoundsSolver(self._intact, solver)

    def deterministic(self) -> Plan:
        posed = without_cuts(self._intact)
        first = self._solver.solve(posed, None, np.inf)
        if first.solved:
            return first
        point, obstacles = relax(self._intact, self._steps)
        outcome = Outcome.INFEASIBLE if obstacles else Outcome.FAILED
        nearest = read_plan(self._intact, bare(self._intact), point, outcome)
        if obstacles:
            return replace(nearest, obstacles=obstacles)
        second = self._solver.solve(posed, [planned.solver for planned in nearest.steps], np.inf)
        return second.after(first) if second.solved else nearest

    def solve(
        self, cuts: Sequence[Cuts], centre: Centre, start: Sequence[SolverValues] | None, deadline: float
    ) -> Plan:
        return self._solver.solve(with_cuts(self._intact, cuts, centre), start, deadline)
