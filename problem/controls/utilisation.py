"""The share of its available power at which a source runs."""

import numpy as np

from acgrid.arrays import Floats, Ints
from problem.conditions import Conditions
from problem.controls.control import Columns, Infeed, Injection


class Utilisation(Infeed):
    name = field = variable = column = "utilisation"
    table, element_column = "sources", "name"

    def elements(self, step: Conditions) -> tuple[str, ...]:
        return step.network.sources.name

    def given(self, step: Conditions) -> Floats:
        return np.ones(len(step.network.sources))

    def bounds(self, step: Conditions) -> tuple[Floats, Floats]:
        """A source with no forecast and no error has nothing to curtail."""
        sources = step.network.sources
        uncertain = np.isin(np.arange(len(sources)), step.errors.source)
        free = sources.curtailable & ((sources.forecast != 0) | uncertain)
        return np.where(free, 0.0, 1.0), np.ones(len(sources))

    def set_points(self, step: Conditions) -> Ints:
        return np.flatnonzero(step.network.sources.curtailable)

    def injection(self, step: Conditions) -> Injection:
        sources = step.network.sources
        return Injection(
            sources.bus, sources.infeed, sources.infeed * sources.power_ratio * ~sources.decides_q
        )

    def to_table(self, step: Conditions, values: Floats) -> Columns:
        sources = step.network.sources
        return {
            **super().to_table(step, values),
            "bus": step.network.site_names[sources.bus],
            "forecast_mw": step.base_mva * sources.forecast,
        }


UTILISATION = Utilisation()
