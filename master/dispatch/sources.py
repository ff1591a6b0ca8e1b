"""The sources in the dispatch model: their curtailment, and the Q of those that decide it."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel

from master.dispatch.components import TIE_BREAK, constraint, declare
from problem.controls.source_q import SOURCE_Q
from problem.controls.utilisation import UTILISATION
from problem.step import Step
from problem.window import Window

CHORDS = 16  # of an inverter's quarter circle; they give up at most 0.12 % of its rating


def add_sources(model: ConcreteModel, window: Window[Step]) -> Any:
    declare(model, window, UTILISATION)
    if SOURCE_Q in window.steps[0].vector.controls:
        _add_q(model, window)
    terms, outputs = [], {}
    for t, step in enumerate(window.steps):
        sources = step.network.sources
        for name, forecast in zip(sources.name, sources.forecast.tolist(), strict=True):
            worth = TIE_BREAK * max(step.least_mw, window.base_mva * forecast)
            terms.append(-worth * model.utilisation[t, name])
        for k in curtailable_units(step):
            available = window.base_mva * float(sources.forecast[k])
            key = t, int(sources.unit[k])
            outputs[key] = model.p_mw[key] == available * model.utilisation[t, sources.name[k]]
    model.source_output = constraint(outputs)
    return sum(terms)


def curtailable_units(step: Step) -> list[int]:
    """The sources that are units, and whose P is a decision."""
    sources = step.network.sources
    return np.flatnonzero((sources.unit > 0) & sources.curtailable & (sources.forecast != 0)).tolist()


def _add_q(model: ConcreteModel, window: Window[Step]) -> None:
    """Curtailment narrows the range that a power factor leaves, and widens that of a rating."""
    declare(model, window, SOURCE_Q)
    base, limits = window.base_mva, {}
    for t, step in enumerate(window.steps):
        sources = step.network.sources
        for k in np.flatnonzero(sources.decides_q & sources.curtailable & (sources.forecast != 0)).tolist():
            name, available = sources.name[k], base * abs(float(sources.forecast[k]))
            p, q = available * model.utilisation[t, name], model.source_q_mvar[t, name]
            edges = _edges(available, float(sources.max_q_ratio[k]), base * float(sources.rating[k]))
            for number, (by_p, by_q, bound) in enumerate(edges):
                limits[t, name, "upper", number] = by_p * p + by_q * q <= bound
                limits[t, name, "lower", number] = by_p * p - by_q * q <= bound
    model.source_q_range = constraint(limits)


def _edges(available: float, max_q_ratio: float, rating: float) -> Iterator[tuple[float, float, float]]:
    """Of the region by_p · P + by_q · |Q| ≤ bound. The last chord ends at the available power."""
    if math.isfinite(max_q_ratio):
        yield -max_q_ratio, 1.0, 0.0
    if 0 < rating < math.inf:
        arc = math.asin(min(available / rating, 1.0)) / CHORDS
        for middle in (arc * (np.arange(CHORDS) + 0.5)).tolist():
            yield math.sin(middle), math.cos(middle), rating * math.cos(arc / 2)
