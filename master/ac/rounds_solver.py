"""Solves the programs of a window's rounds, and reads their plans."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import Bools, Floats, no_ints
from acgrid.errors import InputError
from master.ac.dormant import far_limits
from master.ac.posing import IntactProgram, RoundProgram
from master.ac.reading import read_plan
from master.nlp.functions import Functions
from master.nlp.point import starting_point
from master.nlp.program import Program
from master.nlp.solving import Attempt, run_until_solved
from problem.plan import FAST, Outcome, Plan, Solver, SolverValues

BOTH_WAYS = 1e-5  # p.u.; storage that charges and discharges more than this at once is given one direction
RUNAWAY = 1e9


class RoundsSolver:
    """A limit that has woken, and a direction that storage was given, stay so for the later rounds."""

    def __init__(self, intact: IntactProgram, solver: Solver) -> None:
        self._intact, self._solver = intact, solver
        self._closed = no_ints()  # storage's variables that are held at 0
        self._dormant_limits = np.ones(len(intact.program.constraints), bool)

    def solve(self, posed: RoundProgram, known: Sequence[SolverValues] | None, deadline: float) -> Plan:
        """With no centre, every limit is awake."""
        dormant = np.zeros(len(posed.program.constraints), bool)
        if posed.centre:
            dormant = self._wake(dormant, self._intact.variables_at(posed.centre.dispatches))
        return self._solve(posed, dormant, known, deadline)

    def _solve(
        self, posed: RoundProgram, dormant: Bools, known: Sequence[SolverValues] | None, deadline: float
    ) -> Plan:
        """Again and again, until the answer breaks no dormant constraint and no storage runs both ways."""
        start = starting_point(posed.program, known) if known else None
        start = start and replace(start, z=self._intact.with_nodes(start.z))
        attempts: list[Attempt] = []
        while True:
            attempts += run_until_solved(self._one_way(posed.program), dormant, start, deadline, self._solver)
            point, outcome = attempts[-1].run.point, attempts[-1].run.outcome
            if outcome is not Outcome.OPTIMAL:
                self._refuse_unbounded(attempts)
                break
            broken, closed_more = dormant & _broken(posed.program, point.z), self._close_one_way(point.z)
            if broken.any():
                dormant = self._wake(dormant, point.z) & ~broken
            elif not closed_more:
                break
            start = point if known else None
        plan = read_plan(self._intact, posed, point, outcome)
        return replace(
            plan,
            proximal_cost=plan.proximal_cost + attempts[-1].run.holding_cost,
            iterations=sum(attempt.run.iterations for attempt in attempts),
            solver=attempts[-1].solver,
            handovers=sum(
                attempt.solver == FAST and attempt.run.outcome is Outcome.FAILED for attempt in attempts
            ),
            fell_back=bool(known) and not all(attempt.warm for attempt in attempts),
        )

    def _refuse_unbounded(self, attempts: list[Attempt]) -> None:
        """An added variable that runs away while Ipopt fails is the cost's fault, not the grid's."""
        runs = [attempt.run for attempt in attempts if attempt.solver != FAST]
        for variable, name in self._intact.compiled.added_variables.items():
            if any(run.outcome is Outcome.FAILED and abs(run.point.z[variable]) > RUNAWAY for run in runs):
                raise InputError(
                    "extend", f"variable {name}", "the added cost is unbounded; give this a bound"
                )

    def _wake(self, dormant: Bools, z: Floats) -> Bools:
        """Without the hard limits that z comes near."""
        self._dormant_limits &= far_limits(self._intact, z[: len(self._intact.program.variables)])
        return np.concatenate([self._dormant_limits, dormant[len(self._dormant_limits) :]])

    def _one_way(self, program: Program) -> Program:
        upper = program.variables.upper.copy()
        upper[self._closed] = 0
        return replace(program, variables=replace(program.variables, upper=upper))

    def _close_one_way(self, z: Floats) -> bool:
        """Where storage runs both ways, hold one way at 0 from now on: that against its change of energy.

        A negative price makes it pay to take turns. So of two such steps in a row the later one charges, and
        the earlier one waits for the next solve, in which it may make room.
        """
        columns, storage = self._intact.compiled.column, self._intact.window.steps[0].network.storage
        charge, discharge = columns.get("charge_mw", {}), columns.get("discharge_mw", {})
        both_ways = {key for key in charge if min(z[charge[key]], z[discharge[key]]) > BOTH_WAYS}
        kept = dict(zip(storage.name, storage.charge_efficiency * storage.discharge_efficiency, strict=True))
        closed: dict[tuple[int, str], int] = {}
        for t, name in sorted(both_ways, reverse=True):
            if (t + 1, name) not in closed:
                empties = z[discharge[t, name]] - kept[name] * z[charge[t, name]] > BOTH_WAYS
                is_its_turn = (t - 1, name) in both_ways
                closed[t, name] = (charge if empties and not is_its_turn else discharge)[t, name]
        self._closed = np.append(self._closed, np.array(list(closed.values()), np.int64))
        return bool(closed)


def _broken(program: Program, z: Floats) -> Bools:
    values = Functions(program).constraints(z)
    return (values < program.constraints.lower) | (values > program.constraints.upper)
