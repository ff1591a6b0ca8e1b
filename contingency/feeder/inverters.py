"""The inverters' limits. Each follows from its source's own error, with no linearisation."""

from dataclasses import dataclass

import numpy as np

from acgrid.arrays import Floats, Ints
from contingency.feeder.state import FeederState
from contingency.margins.survey import Survey
from problem.findings import Findings
from problem.limits.feeder import INVERTER
from problem.limits.table import ROUNDING
from risk.budget import NONE
from risk.distribution import Deviations
from risk.margins import margins, risk
from risk.mixture import MixtureDeviations


@dataclass(frozen=True)
class Inverters:
    """Those with a supply. Powers are sizes, so a source whose forecast is negative is a mirror image."""

    state: FeederState
    check: Ints
    source: Ints

    @classmethod
    def of(cls, state: FeederState) -> "Inverters":
        step = state.step
        sources, supplied = step.network.sources, step.wiring.supplied_shares(state.flow.circuit.live)
        source = np.flatnonzero(sources.decides_q & (supplied[sources.bus] > 0))
        return cls(state, step.limits.checks(INVERTER)[0, source], source)

    @property
    def rating(self) -> Floats:
        return self.state.step.network.sources.rating[self.source]

    @property
    def _forecast(self) -> Floats:
        return np.abs(self.state.step.network.sources.forecast[self.source])

    @property
    def _most(self) -> Floats:
        return np.maximum(self.state.step.network.sources.capacity[self.source], self._forecast)

    @property
    def _own_error(self) -> Floats:
        """[inverter, error]"""
        step = self.state.step
        sign = np.where(step.network.sources.forecast[self.source] < 0, -1.0, 1.0)
        return sign[:, None] * (self.source[:, None] == step.errors.source)

    def apparent(self, available: Floats) -> Floats:
        dispatch = self.state.dispatch
        return np.hypot(dispatch.utilisation[self.source] * available, dispatch.source_q[self.source])

    def sampled(self, errors: Floats) -> Floats:
        """[sample, inverter]: |S|. No source gives more than its capacity, or less than nothing."""
        return self.apparent((self._forecast + errors @ self._own_error.T).clip(0, self._most))

    def available(self, spent: Floats) -> Floats:
        """The power that each must have room for, where a collapse has `spent` some probability."""
        limits = self.state.step.limits
        rule = limits.rule(self.state.pairs(self.check))
        weight = limits.no_solution_weight(rule, self.check) * ~limits.is_joint(rule)
        budgets = limits.budgets(rule, self.check, self.rating).less(spent * weight)
        return np.minimum(self._forecast + margins(self._deviations(), budgets), self._most)

    def findings(self, survey: Survey) -> Findings:
        limits, pairs, deviations = self.state.step.limits, self.state.pairs(self.check), self._deviations()
        rule, rating, no_solution = limits.rule(pairs), self.rating, survey.no_solution[0]
        budgets = limits.budgets(rule, self.check, rating)
        value, at_margin = self.apparent(self._forecast), self.apparent(self.available(survey.spent))

        room = self._room_for_error()
        can_pass = room < self._most - self._forecast
        room = np.where(can_pass, room, 0.0)
        return Findings(
            state=pairs.state,
            check=self.check,
            value=value,
            bound=rating,
            scale=rating,
            std=self.apparent(self._forecast + deviations.std) - value,
            margin=at_margin - value,
            noise=np.zeros(len(value)),
            overshoot=at_margin - rating,
            probability=np.minimum(
                can_pass * deviations.tail_moment(room, 0 * budgets.order) + no_solution, 1.0
            ),
            risk=can_pass * risk(deviations, budgets, room)
            + no_solution * limits.no_solution_weight(rule, self.check),
            budget=np.where(budgets.order == NONE, np.nan, budgets.level),
            blame=np.zeros(len(value)),
            watched=survey.watched.contains(pairs),
        )

    def _deviations(self) -> Deviations:
        errors = self.state.step.errors
        if errors.samples is None:
            return errors.distribution.project(self._own_error)
        return MixtureDeviations.of_samples(self._own_error @ errors.samples.T)

    def _room_for_error(self) -> Floats:
        dispatch = self.state.dispatch
        for_p = np.sqrt(np.maximum((self.rating + ROUNDING) ** 2 - dispatch.source_q[self.source] ** 2, 0.0))
        return for_p / np.maximum(dispatch.utilisation[self.source], 1e-12) - self._forecast
