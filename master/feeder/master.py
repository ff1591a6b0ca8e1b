"""`Master` for a feeder: the dispatch model, elastic cuts and a model of the cost, with no voltages.

Each plan then gets its voltages and its real cost from a power flow.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from acgrid.arrays import no_ints
from acgrid.kernels.functionals import Terms
from master.ac.intact import Block, dispatch_variables, without_network
from master.ac.posing import IntactProgram, with_costs, with_cuts
from master.ac.rounds_solver import RoundsSolver
from master.dispatch.compile import compile_window
from master.feeder.costs import CostModel
from master.nlp.builder import Builder
from problem.cuts import NO_CUTS, Cuts
from problem.dispatch import Dispatch
from problem.engine import Centre
from problem.feeder_step import FeederStep
from problem.plan import Obstacle, Outcome, Plan, Solver, SolverValues
from problem.tuning import TUNING
from problem.window import Window

SHORTENING = 10.0  # the proximal weight's rise when a step ends where there is no power flow


class FeederMaster:
    def __init__(self, window: Window[FeederStep], solver: Solver) -> None:
        self._steps = window.steps
        compiled = compile_window(window)
        blocks = [
            Block(dispatch_variables(compiled, t, step), 0, no_ints(), no_ints(), [], no_ints(), no_ints())
            for t, step in enumerate(self._steps)
        ]
        program = without_network(compiled)
        self._intact = IntactProgram(window, compiled, program, blocks)
        self._solver = RoundsSolver(self._intact, solver)

    def deterministic(self) -> Plan:
        """One step from where nothing acts, or from the first other start that has a power flow."""
        starts = [next((start for start in _starts(step) if step.flow(start)), None) for step in self._steps]
        solvable = [start for start in starts if start]
        if len(solvable) == len(starts):
            return self.solve(
                [NO_CUTS] * len(solvable), Centre(solvable, TUNING.first_proximal_intact), None, np.inf
            )
        return self._without_power_flow([t for t, start in enumerate(starts) if start is None])

    def solve(
        self, cuts: Sequence[Cuts], centre: Centre, start: Sequence[SolverValues] | None, deadline: float
    ) -> Plan:
        costs, earlier = list(map(_cost_model, self._steps, centre.dispatches)), None
        while True:
            plan = self._solve_once(cuts, centre, costs, start, deadline)
            plan = plan.after(earlier) if earlier else plan
            if not plan.solved:
                return plan
            if balanced := self._balanced(plan, costs):
                return balanced
            if centre.proximal >= TUNING.largest_proximal:
                return replace(plan, outcome=Outcome.FAILED)
            centre, earlier = replace(centre, proximal=SHORTENING * centre.proximal), plan

    def _solve_once(
        self,
        cuts: Sequence[Cuts],
        centre: Centre,
        costs: list[CostModel],
        start: Sequence[SolverValues] | None,
        deadline: float,
    ) -> Plan:
        posed = with_cuts(self._intact, cuts, centre)
        builder, linear = Builder(posed.program), []
        for t, (step, block) in enumerate(zip(self._steps, self._intact.blocks, strict=True)):
            linear.append(costs[t].pose(builder, t, block.variable[step.vector.set_points]))
        program = with_costs(builder.build(), Terms.join(linear))
        assert posed.origin is not None
        origin = np.pad(posed.origin, (0, len(program.variables) - len(posed.origin)))
        return self._solver.solve(replace(posed, program=program, origin=origin), start, deadline)

    def _balanced(self, plan: Plan, costs: list[CostModel]) -> Plan | None:
        steps, errors = [], []
        for step, planned, cost in zip(self._steps, plan.steps, costs, strict=True):
            if (flow := step.flow(planned.dispatch)) is None:
                return None
            dispatch = replace(planned.dispatch, voltage=flow.voltage)
            steps.append(replace(planned, dispatch=dispatch, cost=step.cost(dispatch)))
            errors.append(cost.value(step.vector.of(dispatch)[step.vector.set_points]) - steps[-1].cost)
        return replace(
            plan,
            steps=tuple(steps),
            minor_cost=plan.minor_cost + sum(errors),
            cost_error=sum(map(abs, errors)),
        )

    def _without_power_flow(self, failing: list[int]) -> Plan:
        idle = Centre([step.given_dispatch() for step in self._steps], TUNING.largest_proximal)
        plan = self._solver.solve(with_cuts(self._intact, [NO_CUTS] * len(self._steps), idle), None, np.inf)
        source = self._steps[0].wiring.feeder.source_bus
        obstacles = tuple(Obstacle(t, "power_flow", source, "none", 1.0, 0.0) for t in failing)
        return replace(plan, outcome=Outcome.INFEASIBLE, obstacles=obstacles)


def _cost_model(step: FeederStep, centre: Dispatch) -> CostModel:
    flow = step.flow(centre)
    assert flow, "a centre always has a power flow"
    return CostModel.at(step.at(centre.lever), flow, step.vector.of(centre)[step.vector.set_points])


def _starts(step: FeederStep) -> Iterator[Dispatch]:
    """Idle; then with all the support for a heavy load; then with the least infeed."""
    idle, sources, power = step.given_dispatch(), step.network.sources, step.network.storage.power
    yield idle
    yield replace(idle, source_q=np.where(sources.decides_q, sources.rating, 0.0), storage=power)
    yield replace(idle, utilisation=1.0 - sources.curtailable * (sources.forecast > 0), storage=-power)
    yield replace(idle, utilisation=1.0 - sources.curtailable)
