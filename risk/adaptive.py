"""Errors that follow the weather: the past's own, at the size that is to be expected now.

Each past residual is divided by the size that was expected of it (`risk.weather`), and multiplied by today's
and by the factor that the score calls for (`risk.score`). Rows stay whole, so columns keep their dependence.
All of it is a function of the past alone, so the same past gives the same errors in any process.
"""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints
from risk.gaussian import TINY
from risk.score import Score, keep_score, widening_for, with_total
from risk.weather import BLIND, FIRST_BLOCKS, Past, Regressions, fit_regressions

MOST_BLOCKS = 400  # the latest, that are learnt from
MOST_ROWS = 10_000  # of a distribution
LONGEST_LEAD = 2  # blocks
SHIFTS = 2  # what one column has no room for goes to the others


@dataclass(frozen=True)
class Outlook:
    mean: Floats  # by column
    residuals: Floats  # [sample, column], around it
    rows: Ints  # of the past, that they come from


@dataclass(frozen=True)
class _Fit:
    regressions: Regressions
    residuals: Floats  # [row, column], or NaN
    sizes: Floats  # that were expected of them
    score: Score


class Learner:
    """It keeps the fits of the latest whole blocks, which serve until one more is known."""

    def __init__(self) -> None:
        self._fitted: Past | None = None
        self._fits: dict[int, _Fit] = {}

    def outlook(self, past: Past, row: int, forecast: Floats) -> Outlook:
        """For a row after the past's last. Each column goes by its own latest error."""
        start, fitted = self._whole_blocks(past)
        is_known = np.isfinite(past.errors)
        latest = len(past) - 1 - is_known[::-1].argmax(axis=0)
        leads = np.where(
            row - latest <= min(LONGEST_LEAD * past.block, len(fitted) // 4), row - latest, BLIND
        )
        mean, size, factor = np.empty(len(leads)), np.empty((2, len(leads))), np.empty((2, len(leads)))
        residuals, sizes = np.empty(fitted.errors.shape), np.empty((2, *fitted.errors.shape))
        for lead in np.unique(leads).tolist():
            fit, own = self._fit(fitted, lead), leads == lead
            now = fit.regressions.expect(past, row - lead if lead != BLIND else 0, forecast)
            mean[own], size[:, own], factor[:, own] = (
                now.mean[own],
                now.size[:, own],
                fit.score.factor[:, :-1][:, own],
            )
            residuals[:, own], sizes[..., own] = fit.residuals[:, own], fit.sizes[..., own]

        rows = np.flatnonzero(np.isfinite(residuals + sizes[0]).all(axis=1))
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_ROWS)).round().astype(np.int64)]
        residuals, sizes = with_total(residuals[rows]), with_total(sizes[:, rows])
        today = with_total(size) * np.column_stack([factor, fit.score.factor[:, -1]])
        today *= widening_for(len(rows))
        samples = residuals * np.where(residuals > 0, *(today[:, None] / sizes))
        return Outlook(
            mean,
            _with_totals(samples[:, :-1], samples[:, -1], size, past.room(forecast + mean)),
            start + rows,
        )

    def _whole_blocks(self, past: Past) -> tuple[int, Past]:
        """Their first row, and they. A short past cannot spare its last rows."""
        blocks = len(past) // past.block
        start = past.block * max(blocks - MOST_BLOCKS, 0)
        whole = past.take(slice(start, past.block * blocks)) if blocks > FIRST_BLOCKS else past
        if self._fitted is None or not np.array_equal(whole.errors, self._fitted.errors, equal_nan=True):
            self._fitted, self._fits = whole, {}
        return start, self._fitted

    def _fit(self, past: Past, lead: int) -> _Fit:
        if lead not in self._fits:
            self._fits[lead] = _fit(past, lead)
        return self._fits[lead]


def risk_ratio(past: Past, epsilon: float | None) -> float:
    """What came true of the promise in the past itself, one row ahead."""
    return _fit(past.take(slice(-MOST_BLOCKS * past.block, None)), 1, epsilon).score.risk_ratio


def _fit(past: Past, lead: int, epsilon: float | None = None) -> _Fit:
    regressions, expected = fit_regressions(past, lead)
    residuals = past.errors - expected.mean
    room = np.full((2, *residuals.shape), np.inf)
    if past.forecasts is not None:
        room = np.array(past.room(past.forecasts + expected.mean))
    known = np.isfinite(residuals + expected.size[0]).all(axis=1)
    score = keep_score(residuals[known], expected.size[:, known], room[:, known], past.block, epsilon)
    return _Fit(regressions, residuals, expected.size, score)


def _with_totals(samples: Floats, totals: Floats, size: Floats, room: tuple[Floats, Floats]) -> Floats:
    """Within their room, and shifted so that their sums are the `totals`, rank by rank.

    Plants err together most when all have wind. Scaled one by one, rows in which some were calm hide that.
    """
    up, down = room
    samples, wanted = samples.clip(-down, up), np.empty(len(totals))
    wanted[np.argsort(samples.sum(axis=1), kind="stable")] = np.sort(totals)
    for _ in range(SHIFTS):
        lacking = (wanted - samples.sum(axis=1))[:, None]
        share = np.where(lacking > 0, size[0] * (samples < up), size[1] * (samples > -down))
        samples = (samples + lacking * share / (share.sum(axis=1, keepdims=True) + TINY)).clip(-down, up)
    return samples
