"""The Q of a source at the forecast, within its power factor and its inverter's rating."""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Infeed, Injection


class SourceQ(Infeed):
    """It is 0 for a source whose Q follows its power ratio."""

    name = field = "source_q"
    variable, column, in_mw = "source_q_mvar", "q_mvar", True
    table, element_column = "sources", "name"
    clips = False  # in a replay it is the planned Q, and the error brings its own

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.sources.name

    def decided(self, step: Conditions) -> bool:
        return bool(step.network.sources.decides_q.any())

    def given(self, step: Conditions) -> Floats:
        sources = step.network.sources
        return (sources.power_ratio * sources.forecast).clip(*self.bounds(step))

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        """At the best utilisation. `master.dispatch.sources` ties the two together."""
        sources, power = step.network.sources, np.abs(step.network.sources.forecast)
        has_ratio = np.isfinite(sources.max_q_ratio)
        by_power_factor = np.multiply(
            sources.max_q_ratio, power, out=np.full(len(power), np.inf), where=has_ratio
        )
        by_rating = np.sqrt(np.maximum(sources.rating**2 - (power * ~sources.curtailable) ** 2, 0.0))
        most = np.where(sources.decides_q, np.minimum(by_power_factor, by_rating), 0.0)
        return -most, most

    def set_points(self, step: Conditions) -> Ints:
        return np.flatnonzero(step.network.sources.decides_q)

    def injection(self, step: Conditions) -> Injection:
        sources = step.network.sources
        return Injection(sources.bus, np.zeros(len(sources)), sources.decides_q.astype(float))

    def to_user(self, step: Conditions, values: Floats) -> Floats:
        return np.where(step.network.sources.decides_q, super().to_user(step, values), np.nan)


SOURCE_Q = SourceQ()
