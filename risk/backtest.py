"""The risk over the promise that a fixed distribution would have had on its own history.

The history is cut into parts, and each is judged by margins from the rows before it. They are for the total
and for the largest columns, both ways.
"""

from itertools import pairwise

import numpy as np

from risk.arrays import Floats
from risk.budget import CHANCE, LINEAR, Budgets
from risk.covariance import Covariance
from risk.fitting import LEAST_NEIGHBOURS, LEVELS, fit
from risk.margins import margins
from risk.score import SCORED_FROM, USUAL_BUDGET, with_total

PARTS, PARTS_OF_A_MIXTURE = 12, 4  # the first is only learnt from
MOST_COLUMNS = 8


def risk_ratio(
    name: str, errors: Floats, forecasts: Floats | None, components: int, epsilon: float | None
) -> float:
    """With `epsilon`, of a chance constraint. NaN if the history is too short."""
    parts = PARTS_OF_A_MIXTURE if name == "mixture" else PARTS
    edges = np.unique(np.linspace(0, len(errors), parts + 1).astype(np.int64).clip(min=SCORED_FROM))
    chosen = np.append(np.argsort(-errors.std(axis=0))[:MOST_COLUMNS], -1)
    errors, ratios = with_total(errors)[:, chosen], []
    levels = None if forecasts is None else with_total(forecasts)[:, chosen]
    for first, stop in pairwise(edges.tolist()):
        for j in np.flatnonzero(errors[:first].std(axis=0) > 0):
            group = np.zeros(stop, np.int64) if levels is None else _by_level(levels[:stop, j], first)
            earlier, later = errors[:first, j], errors[first:stop, j]
            budget = np.full(2, epsilon or USUAL_BUDGET * earlier.std())
            budgets = Budgets(np.full(2, CHANCE if epsilon else LINEAR), budget, np.ones(2))
            for own in np.unique(group[first:]):
                fitted = fit(name, Covariance(np.zeros(0)), earlier[group[:first] == own, None], components)
                margin = margins(fitted.project(np.array([[1.0], [-1.0]])), budgets)
                beyond = np.outer(later[group[first:] == own], [1, -1]) - margin
                ratios.append((beyond > 0 if epsilon else beyond.clip(min=0)) / budget)
    return float(np.vstack(ratios).mean()) if ratios else np.nan


def _by_level(forecast: Floats, known: int) -> Floats:
    """Groups of like forecasts, each with enough of the `known` first rows."""
    count = min(LEVELS, known // LEAST_NEIGHBOURS)
    in_order = np.sort(forecast[:known])
    edges = np.unique(in_order[np.arange(1, count) * known // count])
    below = np.searchsorted(in_order, edges)
    return np.searchsorted(edges[np.diff(below, prepend=0) >= LEAST_NEIGHBOURS], forecast, side="right")
