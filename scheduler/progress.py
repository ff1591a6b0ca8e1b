"""Judges a round: how good its dispatch is, and how well the master foresaw that."""

from dataclasses import dataclass

import numpy as np

from acgrid.network.grid import positions
from contingency.findings import Screen
from contingency.limits import TOLERANCE
from contingency.step import Step
from master.plan import Plan
from master.window import Window

UNFORESEEN = 0.5 * TOLERANCE  # the excess beyond its slack, over its scale, that a settled round may have

COST_TOLERANCE, PENALTY_TOLERANCE = 4e-5, 2e-4
CUSHION_WORTH = COST_TOLERANCE / 2
CHEAP_BELOW = 10_000  # states × buses of a window


@dataclass(frozen=True)
class Trial:
    """A plan with its screen. Sums are over the window's steps, in $/h."""

    plan: Plan
    screens: list[Screen]
    cost: float
    objective: float
    predicted: float  # the objective, as the master saw it
    unforeseen: float  # the largest excess beyond its slack, over its scale
    misjudged: float  # Σ price · |error| over the rows
    complete: bool  # every state was screened; if not, the objective may be higher

    @property
    def diverged(self) -> int:
        return sum(screen.diverged for screen in self.screens)

    @property
    def tolerance(self) -> float:
        return COST_TOLERANCE * max(abs(self.cost), 100.0) + PENALTY_TOLERANCE * abs(
            self.objective - self.cost
        )

    @property
    def settled(self) -> bool:
        """The rows were right where the master went, none was missing, and nothing held it back."""
        foreseen = self.unforeseen <= UNFORESEEN and self.objective - self.predicted <= 10 * self.tolerance
        pursuing = any(
            planned.unreached for planned in self.plan.steps
        )  # that pulls the plan off its optimum
        return foreseen and not pursuing and max(self.misjudged, self.plan.proximal_cost) <= self.tolerance

    def beats(self, other: "Trial", by: float = 0.0) -> bool:
        return (self.diverged, self.objective + by) < (other.diverged, other.objective)


def judge(window: Window, plan: Plan, screens: list[Screen]) -> Trial:
    excess = slack = unforeseen = misjudged = reserves = 0.0
    for step, planned, screened in zip(window.steps, plan.steps, screens, strict=True):
        limits, found = step.limits, screened.findings
        excess += screened.excess(limits).sum()
        slack += planned.slack.sum()
        reserves += reserve_cost(step, screened)
        allowed = planned.slack[(found.state > 0).astype(np.int64), limits.side[found.check]]
        unforeseen = max(unforeseen, ((found.overshoot - allowed) / found.scale).max(initial=0.0))
        row = positions(planned.pairs, found.state * len(limits) + found.check)
        error = found.overshoot[row >= 0] - planned.overshoot[row[row >= 0]]
        misjudged += float(np.abs(planned.price[row[row >= 0]] * error).sum())
    complete = all(
        len(each.verdicts) == len(step.outages) for step, each in zip(window.steps, screens, strict=True)
    )
    cost = sum(planned.cost for planned in plan.steps)
    objective, predicted = (cost + plan.other_cost + window.price * float(total) for total in (excess, slack))
    return Trial(
        plan,
        screens,
        cost,
        objective + reserves,
        predicted + plan.tail_cost,
        float(unforeseen),
        misjudged,
        complete,
    )


def reserve_cost(step: Step, screened: Screen) -> float:
    return (
        float(screened.reserves(step.limits).sum(axis=0) @ step.network.units.reserve_price)
        * step.response.shares
    )


def first_proximal(window: Window) -> float:
    """In $/h per p.u.². The intact state's rows are nearly exact, and need next to none."""
    return 100.0 if any(len(step.outages) > 1 or len(step.responses) for step in window.steps) else 0.1


def next_proximal(window: Window, proximal: float, last: Trial | None, trial: Trial) -> float:
    """The proximal weight stands in for the curvature that the rows lack.

    If the round lost more than half of the gain that the master predicted, it rises to the curvature that the
    rows' errors show over the step. If the round lost little, it falls; but once little is left to gain, it
    rises, so that the last excess is removed by short steps. That can forgo several tolerances of gain, so
    where rounds are cheap it waits while the weight, and not the rows' errors, is what limits the step.
    """
    if (
        last is None
        or last.diverged != trial.diverged
        or any(planned.unreached for planned in trial.plan.steps)
    ):
        return proximal
    lost = (trial.objective - trial.predicted) / max(last.objective - trial.predicted, 1e-9)
    if lost > 0.5:
        secant = trial.misjudged / max(trial.plan.proximal_cost, 1e-30)
        return min(proximal * float(np.clip(secant, 2, 1000)), 1e9)
    cheap = sum(step.screening_work for step in window.steps) < CHEAP_BELOW
    held_back = cheap and trial.plan.proximal_cost > max(trial.tolerance, 2 * trial.misjudged)
    if trial.plan.proximal_cost + trial.misjudged < 5 * trial.tolerance and not held_back:
        return min(5 * proximal, 1e9)
    return proximal / 4 if lost < 0.2 else proximal
