"""A network model with no grid, to show that the scheduler needs only `Security` and `Master`.

The first unit's P is the one decision x, and costs −x $/h per p.u. After outage k, check 0 has the overshoot
x² − room[k]. So the optimum is the root of the least room.
"""

from dataclasses import dataclass, replace

import numpy as np

from acgrid.kernels.functionals import Terms
from problem.cuts import CutKind, Cuts, Heads
from problem.engine import Engine
from problem.findings import Findings, Screen, ScreenedStates
from problem.keys import Keyed
from problem.plan import Obstacle, Outcome, Plan, SolverValues, StepPlan
from problem.step import Step

LARGEST = 3.0
NOTHING_KNOWN = SolverValues(
    Keyed(np.zeros(0, np.uint64), np.zeros((0, 3))), Keyed(np.zeros(0, np.uint64), np.zeros((0, 1)))
)


def room(states):
    """State 5 has the least, 2."""
    return 2 + 0.5 * np.abs(states - 5)


@dataclass(frozen=True)
class ToySecurity:
    step: Step

    def balance(self, dispatch):
        return dispatch

    def screen(self, dispatch, states, watched):
        outages = states[states > 0]
        overshoot, ones = dispatch.p[0] ** 2 - room(outages), np.ones(len(outages))
        columns = dict.fromkeys(Findings.__dataclass_fields__, ones)
        columns |= {"state": outages, "check": 0 * outages, "overshoot": overshoot, "watched": ones > 0}
        excesses = np.isin(states, outages[overshoot > 1e-4]).astype(int)
        return Screen(Findings(**columns), ScreenedStates(states, states >= 0, excesses))

    def cuts(self, dispatch, pairs, price, known):
        x, cut = dispatch.p[0], np.arange(len(pairs))
        heads = Heads.of(CutKind.LIMIT, pairs.state, pairs.check, x**2 - room(pairs.state), 1.0, price)
        return Cuts(heads, linear=Terms(cut, 0 * cut, np.full(len(cut), 2 * x)))


class ToyMaster:
    """It goes as far as its cuts allow. A step with no load has no feasible point."""

    def __init__(self, window, solver):
        self.window = window

    def deterministic(self):
        empty = Heads.of(CutKind.LIMIT, np.zeros(0, int), 0, 0.0, 1.0, 0.0)
        plan = Plan(
            tuple(self._step_plan(step, LARGEST, empty, np.zeros(0)) for step in self.window.steps),
            Outcome.OPTIMAL,
        )
        return self._checked(plan)

    def solve(self, cuts, centre, start, deadline):
        steps = []
        for step, own, dispatch in zip(self.window.steps, cuts, centre.dispatches, strict=True):
            x, slope = dispatch.p[0], own.linear.weight
            best = (x - own.heads.overshoot / slope).min(initial=LARGEST)
            steps.append(self._step_plan(step, best, own.heads, own.heads.overshoot + slope * (best - x)))
        return self._checked(Plan(tuple(steps), Outcome.OPTIMAL, iterations=1))

    def _checked(self, plan):
        unloaded = [t for t, step in enumerate(self.window.steps) if not step.network.load.any()]
        obstacles = tuple(Obstacle(t, "active_balance", 1, "surplus", 1.0, 0.0) for t in unloaded)
        return replace(plan, outcome=Outcome.INFEASIBLE, obstacles=obstacles) if obstacles else plan

    def _step_plan(self, step, x, heads, overshoot):
        given = step.given_dispatch()
        return StepPlan(
            dispatch=replace(given, p=np.append(x, given.p[1:])),
            energy=np.zeros(0),
            cost=-x,
            other_cost=0.0,
            load_price=None,
            plain_price=None,
            slack=np.zeros((2, len(step.limits))),
            unreached={},
            pairs=heads.pairs,
            price=1.0 * (overshoot > -1e-12),
            overshoot=overshoot,
            noise=heads.noise,
            room=-overshoot,
            solver=NOTHING_KNOWN,
        )


TOY = Engine(ToySecurity, ToyMaster)
