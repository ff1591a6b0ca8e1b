"""The iterations, when they have converged, and when they give up.

The method has no phase that restores feasibility and proves nothing infeasible. Where it jams, it goes back
into the interior with a larger barrier; if that does not help, it fails, and Ipopt takes over.

Near its end it can wander along a valley that is flat and not convex, for next to no gain. If further rounds
follow anyway, a small quadratic cost then holds it where it is, and counts towards their proximal cost.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from master.nlp.functions import Callbacks
from master.nlp.interior.form import Form
from master.nlp.interior.iterate import Iterate, cold_start, warm_start
from master.nlp.interior.step import Linearised, LineSearch, predict
from master.nlp.interior.system import NewtonSystem
from master.nlp.point import Point
from master.nlp.program import Program
from master.nlp.run import SolverRun
from problem.plan import Outcome


@dataclass(frozen=True)
class Tolerance:
    optimality: float  # after scaling
    gap: float  # of each bound, in $/h
    violation: float  # p.u.
    in_a_row: int  # iterations


# Ipopt is given the same two.
TIGHT, ACCEPTABLE = Tolerance(1e-7, 1e-4, 1e-8, 1), Tolerance(1e-5, 1e-2, 1e-7, 5)
MAX_ITERATIONS = 200  # as dear as about 15 of Ipopt's
SHORT_STEP, JAMMED = 0.01, 5  # so many steps in a row, each shorter than this
RESTARTS, RESTART_FACTOR = 3, 30.0  # after jams, each with so much larger a barrier
FIRST_STEPS, CRAMPED = 5, 0.15  # after a warm start, so short a step shows that the optimum has moved far,
LIFT, ROOMY = 10.0, 0.1  # and the barrier rises by this factor, until it is above this size
WARY, WARY_BARRIER = 5, 1e-3  # so long after a shift, the barrier keeps this share of the dual error
WANDERING, NEAR_THE_END = 8, 1e-4  # so many iterations with a shift, at a mean gap below this
HOLD = 4.0  # times the shift


def run_interior(program: Program, start: Point | None, deadline: float) -> SolverRun:
    """`deadline` is on the clock of `time.monotonic`."""
    z = program.variables.start if start is None else start.z
    with np.errstate(all="ignore"):  # the line search backs off from a trial point that overflows
        form = Form(Callbacks(program), z)
        x = z[form.free]
        first = cold_start(form, x) if start is None else warm_start(form, form.at(x), *form.duals_of(start))
        method = _Method(form, first, is_warm=start is not None, may_hold=program.is_proximal)
        outcome, last = method.run(deadline), method.at
        point = form.point(last.values.x, last.multipliers, last.price)
        return SolverRun(
            outcome, point, method.iterations, form.holding_cost(last.values.x) / form.cost_scale
        )


class _Method:
    def __init__(self, form: Form, start: Iterate, is_warm: bool, may_hold: bool) -> None:
        self._is_warm, self._may_hold, self._wandered = is_warm, may_hold, 0
        self._form, self._system, self.at = form, NewtonSystem(form), start
        self._least_barrier = min(TIGHT.optimality, TIGHT.gap * form.cost_scale) / 11
        self._within = dict.fromkeys((TIGHT, ACCEPTABLE), 0)
        self.iterations = self._short_steps = self._restarts = self._wary_until = 0

    def run(self, deadline: float) -> Outcome:
        while True:
            linearised = Linearised(self._form, self._system, self.at)
            if self._converged(linearised):
                return Outcome.OPTIMAL
            if time.monotonic() >= deadline:
                return Outcome.INTERRUPTED
            if self.iterations == MAX_ITERATIONS or not linearised.factor():
                return Outcome.FAILED
            self.iterations += 1
            if not self._advance(linearised) and not self._restart():
                return Outcome.FAILED

    def _converged(self, linearised: Linearised) -> bool:
        at, violation = self.at, self._form.violation(self.at.values)
        gap = (np.maximum(at.slack, at.values.room) * at.price).max(initial=0.0)
        for tolerance, count in self._within.items():
            optimal = linearised.dual_error < tolerance.optimality
            complementary = gap < min(tolerance.optimality, tolerance.gap * self._form.cost_scale)
            self._within[tolerance] = (
                count + 1 if optimal and complementary and violation < tolerance.violation else 0
            )
        return any(count >= tolerance.in_a_row for tolerance, count in self._within.items())

    def _advance(self, linearised: Linearised) -> bool:
        """False if it has jammed. Where the program is not convex, no corrector is to be trusted."""
        barrier, correction = predict(linearised)
        if self._system.shift:
            self._wary_until = self.iterations + WARY
        if self.iterations < self._wary_until:
            barrier = max(barrier, min(WARY_BARRIER * linearised.dual_error, self.at.mean_gap))
        search = LineSearch(self._form, linearised, max(barrier, self._least_barrier))
        reached = search.run(None if self._system.shift else correction)
        if reached is None:
            return False
        self.at = reached
        if self._may_hold and self._system.shift and reached.mean_gap < NEAR_THE_END:
            self._count_wandering()
        is_cramped = self._is_warm and self.iterations <= FIRST_STEPS and search.length < CRAMPED
        if is_cramped and reached.mean_gap < ROOMY:
            self._go_inwards(min(LIFT * reached.mean_gap, 3 * ROOMY))
        self._short_steps = self._short_steps + 1 if search.length < SHORT_STEP else 0
        return self._short_steps < JAMMED

    def _count_wandering(self) -> None:
        self._wandered += 1
        if self._wandered % WANDERING == 0:
            self._form.hold_at(self.at.values.x, HOLD * self._system.shift)
            self.at = replace(self.at, values=self._form.at(self.at.values.x))

    def _restart(self) -> bool:
        if self._restarts == RESTARTS:
            return False
        self._restarts, self._short_steps = self._restarts + 1, 0
        self._go_inwards(RESTART_FACTOR * self.at.mean_gap)
        return True

    def _go_inwards(self, barrier: float) -> None:
        self.at = warm_start(self._form, self.at.values, self.at.multipliers, self.at.price, barrier)
