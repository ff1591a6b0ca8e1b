"""Judges a round: how good its dispatch is, and how well the master foresaw that."""

from dataclasses import dataclass

import numpy as np

from problem.findings import Findings, Screen, slack_of
from problem.limits.table import ROUNDING
from problem.plan import Plan, StepPlan
from problem.step import Step
from problem.tuning import TUNING
from problem.window import Window
from risk.budget import CHANCE


@dataclass(frozen=True)
class Trial:
    """A plan with its screen. Sums are over the window's steps, in $/h."""

    plan: Plan
    screens: list[Screen]
    cost: float
    objective: float
    predicted: float  # the objective, as the master saw it
    unforeseen: float  # the largest excess beyond its slack, over its scale
    misjudged: float  # Σ price · |error| over the cuts, and the errors of the modelled costs
    complete: bool  # every state was screened; if not, the objective may be higher
    response_cost: float = 0.0
    least_cost: float = Step.least_cost  # a study with no costs still needs a tolerance
    cost_tolerance: float = TUNING.cost_tolerance

    @property
    def diverged(self) -> int:
        return sum(len(screen.states.diverged) for screen in self.screens)

    @property
    def pursuing(self) -> bool:
        """The plan was pulled off its optimum, to bring back a diverged outage."""
        return any(planned.unreached for planned in self.plan.steps)

    @property
    def tolerance(self) -> float:
        cost = self.cost + self.response_cost
        of_cost = self.cost_tolerance * max(abs(cost), self.least_cost)
        return of_cost + TUNING.penalty_tolerance * abs(self.objective - cost)

    @property
    def merit(self) -> float:
        """The objective that is left once the next step has mended a slight excess.

        A good step along curved limits ends just past them. The objective charges that at the full excess
        price, but going back costs only each cut's own price. Steps that were judged by the objective would
        shrink, and stop well above the optimum (the Maratos effect).
        """
        if self.unforeseen > TUNING.cliff:
            return self.objective
        return min(self.objective, self.predicted + self.misjudged)

    @property
    def is_foreseen(self) -> bool:
        return self.unforeseen <= TUNING.unforeseen_excess

    @property
    def settled(self) -> bool:
        as_predicted = self.objective - self.predicted <= TUNING.shortfall_tolerances * self.tolerance
        cuts_right = self.misjudged <= self.tolerance
        not_held_back = self.plan.proximal_cost <= self.tolerance and not self.pursuing
        return self.is_foreseen and as_predicted and cuts_right and not_held_back

    def beats(self, other: "Trial", by: float = 0.0) -> bool:
        return (self.diverged, self.objective + by) < (other.diverged, other.objective)

    def gains_on(self, other: "Trial", by: float = 0.0) -> bool:
        return (self.diverged, self.merit + by) < (other.diverged, other.merit)


def judge(window: Window[Step], plan: Plan, screens: list[Screen]) -> Trial:
    steps = list(zip(window.steps, plan.steps, screens, strict=True))
    cost = sum(planned.cost for planned in plan.steps)
    excess = sum(step.priced(screen.excess(step.limits)) for step, _, screen in steps)
    slack = sum(step.priced(planned.slack) for step, planned, _ in steps)
    response = sum(screen.response_cost(step.limits) for step, _, screen in steps)
    return Trial(
        plan=plan,
        screens=screens,
        cost=cost,
        objective=cost + plan.other_cost + excess + response,
        predicted=cost + plan.other_cost + slack + plan.minor_cost + plan.response_cost,
        unforeseen=max(_unforeseen(step, planned, screen) for step, planned, screen in steps),
        misjudged=plan.cost_error
        + sum(
            _misjudged(planned, screen) + _misjudged_response(step, planned, screen)
            for step, planned, screen in steps
        ),
        complete=all(len(screen.states) == len(step.outages) for step, _, screen in steps),
        response_cost=response,
        least_cost=window.steps[0].least_cost,
        cost_tolerance=window.cost_tolerance,
    )


def _unforeseen(step: Step, planned: StepPlan, screen: Screen) -> float:
    findings = screen.findings
    paid_for = planned.slack[slack_of(step.limits, findings.pairs)]
    largest = float(((findings.overshoot - paid_for) / findings.scale).max(initial=0.0))
    if step.follows_ac and _too_likely(step, findings.take(paid_for < ROUNDING)):
        return max(largest, 2 * TUNING.unforeseen_excess)
    return largest


def _too_likely(step: Step, findings: Findings) -> bool:
    """A probability counts the smallest violation, so even an excess within the tolerance can break it."""
    order = step.limits.budgets(step.limits.rule(findings.pairs), findings.check, findings.scale).order
    noticeable = findings.overshoot > np.maximum(ROUNDING, TUNING.unforeseen_share * findings.margin)
    return bool((noticeable & (order == CHANCE)).any())


def _misjudged(planned: StepPlan, screen: Screen) -> float:
    cut = planned.pairs.find(screen.findings.pairs)
    is_cut = cut >= 0
    error = screen.findings.overshoot[is_cut] - planned.overshoot[cut[is_cut]]
    beyond_noise = np.maximum(np.abs(error) - planned.noise[cut[is_cut]], 0.0)
    return float(np.abs(planned.price[cut[is_cut]] * beyond_noise).sum())


def _misjudged_response(step: Step, planned: StepPlan, screen: Screen) -> float:
    noise = float(step.limits.reserve_price(planned.pairs) @ planned.noise)
    return max(abs(screen.response_cost(step.limits) - planned.response_cost) - noise, 0.0)
