"""Keeps score of the risk that came true, and widens or narrows the errors by it.

Day by day, margins are set for each column and for their total, both ways, from the days before. Where the
errors then pass them by more than was promised, a debt rises, and otherwise it sinks. The errors are widened
until it is paid off, so over many days the risk that came true is the one that was promised.
"""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats
from risk.budget import CHANCE, LINEAR

USUAL_BUDGET = 0.003  # of a deviation's std, for a linear weight; much as a line has by default
OF_ALL, OF_OWN = 0.02, 0.004  # a day's change in a debt, for each budget that it went over
DEBTS = np.log(0.7), 3.0  # the least and the most
SMALL_DEBT = 0.3  # is about the log of a factor; that of one wild day widens far less, but for longer
SCORED_FROM = 150  # rows; fewer show no tail
ENOUGH_ROWS = 1000  # fewer show too little of the tails,
FOR_FEWER = 0.65  # so errors are widened by this power of how many times too few they are
BIN, BINS = 0.2, 300  # of errors over their expected sizes


@dataclass(frozen=True)
class Score:
    factor: Floats  # [upwards or downwards, column], and last for the total
    risk_ratio: float  # over all days; NaN if none was scored


def keep_score(
    residuals: Floats, sizes: Floats, room: Floats, block: int, epsilon: float | None = None
) -> Score:
    """[row, column], of rows that are known; `sizes` and `room` are [upwards or downwards, row, column].

    With `epsilon`, the ratio is that of a chance constraint.
    """
    residuals, sizes, room = map(with_total, (residuals, sizes, room))
    towards = np.array([residuals, -residuals])
    debt = np.zeros((2, residuals.shape[1]))
    tails, squares = _Tails(towards.shape[2]), np.cumsum(residuals**2, axis=0)
    came_true = promised = 0.0
    for first in range(0, len(residuals), block):
        rows = slice(first, first + block)
        if first >= SCORED_FROM:
            widened = widening_for(first) * _factor(debt)[:, None] * sizes[:, rows]
            budget = USUAL_BUDGET * np.sqrt(squares[first - 1] / first) + 1e-12
            day = towards[:, rows], widened, room[:, rows]
            ratios = tails.judge(*day, LINEAR, budget)
            over = (ratios[0] - ratios[1]).sum(axis=1) / block
            debt = (debt + OF_ALL * over.mean() + OF_OWN * over).clip(*DEBTS)
            ratios = ratios if epsilon is None else tails.judge(*day, CHANCE, np.array(epsilon))
            came_true, promised = came_true + ratios[0].sum(), promised + ratios[1].sum()
        tails.add(towards[:, rows] / sizes[:, rows])
    return Score(_factor(debt), came_true / promised if promised else np.nan)


def widening_for(rows: int) -> float:
    """Of errors that are learnt from so many."""
    return max(ENOUGH_ROWS / max(rows, 1), 1.0) ** FOR_FEWER


def _factor(debt: Floats) -> Floats:
    return np.exp(np.minimum(debt, 0.0)) * (1 + np.maximum(debt, 0.0) / SMALL_DEBT) ** SMALL_DEBT


def with_total(values: Floats) -> Floats:
    return np.concatenate([values, values.sum(axis=-1, keepdims=True)], axis=-1)


class _Tails:
    """Counts of errors over their sizes. Arrays are [upwards or downwards, row, column]."""

    def __init__(self, columns: int) -> None:
        self._counts, self._rows = np.zeros((2, 1, columns, BINS)), 0
        self._start = BINS * np.arange(2 * columns).reshape(2, 1, columns)

    def add(self, scaled: Floats) -> None:
        place = self._start + (scaled / BIN + 0.5).clip(0, BINS - 1).astype(np.int64)
        self._counts += np.bincount(place.ravel(), minlength=self._counts.size).reshape(self._counts.shape)
        self._rows += scaled.shape[1]

    def judge(
        self, residuals: Floats, sizes: Floats, room: Floats, order: int, budget: Floats
    ) -> tuple[Floats, Floats]:
        """The risk that came true and the risk that was promised, both over the budget."""
        tail = 1 - np.cumsum(self._counts, axis=3) / self._rows  # beyond each bin
        if order == CHANCE:
            margin = BIN * sizes * ((tail > budget).sum(axis=3) + 0.5)
            return (residuals > margin) / budget, 1.0 * (margin < room)
        tail = BIN * np.cumsum(tail[..., ::-1], axis=3)[..., ::-1]  # the mean excess over each bin's middle
        clipped = self._at(tail, room / sizes / BIN)
        allowed = np.minimum(clipped + budget / sizes, tail[..., 0])
        last = ((tail >= allowed[..., None]).sum(axis=3) - 1).clip(0, BINS - 2)
        high, low = self._at(tail, last), self._at(tail, last + 1)
        margin = BIN * sizes * (last + (high - allowed) / np.maximum(high - low, 1e-12))
        return np.maximum(residuals - margin, 0.0) / budget, (allowed - clipped) * sizes / budget

    def _at(self, tail: Floats, place: Floats) -> Floats:
        place = place.clip(0, BINS - 1.001)
        below = place.astype(np.int64)
        high, low = tail.ravel()[self._start + below], tail.ravel()[self._start + below + 1]
        return high + (place - below) * (low - high)
