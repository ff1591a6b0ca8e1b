"""What the forecast and the latest errors say of the mean and the size of a later error.

Both are regressions, for each column and lead by itself. Each past day is judged by the coefficients of the
days before it, so its residuals are as large as those of a day that is still to come.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risk.arrays import Floats, Ints
from risk.gaussian import TINY

BLIND = 0  # in place of a lead, where the latest error is too old to say anything
LEAST_BLOCK = 24  # rows; coefficients are renewed after each day, but no more often than this
FIRST_BLOCKS = 7  # these have nothing before them, so they are judged by their own coefficients
LEAST_SIZE = 0.35  # of the mean size
MEMORIES = 0.3, 0.03  # the weights of the newest row in two moving means
RIDGE = 1.0  # rows that show no effect, added for each coefficient


@dataclass(frozen=True, eq=False)
class Past:
    """Rows that are evenly spaced in time, with NaN for what is not known."""

    errors: Floats  # [row, column]
    forecasts: Floats | None  # likewise
    least: Floats  # by column, of the forecast plus its error
    most: Floats
    per_day: int  # rows

    def __len__(self) -> int:
        return len(self.errors)

    @property
    def block(self) -> int:
        return max(self.per_day, LEAST_BLOCK)

    def take(self, rows: slice) -> "Past":
        forecasts = None if self.forecasts is None else self.forecasts[rows]
        return replace(self, errors=self.errors[rows], forecasts=forecasts)

    def room(self, level: Floats) -> tuple[Floats, Floats]:
        """For errors around it, upwards and downwards."""
        return np.maximum(self.most - level, 0.0), np.maximum(level - self.least, 0.0)

    @cached_property
    def changes(self) -> Floats:
        """By row, the size of the error's step to it."""
        return np.abs(np.diff(self.errors, axis=0, prepend=np.nan))

    @cached_property
    def unrest(self) -> list[Floats]:
        """Moving means of how much the errors change, and of how large they are."""
        of_changes = [_moving_mean(self.changes, weight) for weight in MEMORIES]
        return [*of_changes, _moving_mean(np.abs(self.errors), MEMORIES[1])]


@dataclass(frozen=True)
class Expectation:
    mean: Floats  # [row, column]
    size: Floats  # [upwards or downwards, row, column]: the mean of the residuals' part on that side


@dataclass(frozen=True)
class Regressions:
    lead: int  # rows
    of_mean: Floats  # [column, feature]
    of_size: Floats  # [upwards or downwards, column, feature]
    least_size: Floats  # by column

    def expect(self, past: Past, latest: int, forecast: Floats) -> Expectation:
        """Of the error that comes `lead` rows after the row `latest`."""
        situation = _Situation(past, np.array([latest]), self.lead, forecast[None])
        mean = situation.within_room((situation.for_mean() * self.of_mean).sum(axis=2))
        size = (situation.for_size(mean) * self.of_size).sum(axis=2)
        return Expectation(mean[0], np.maximum(size, self.least_size))


def fit_regressions(past: Past, lead: int) -> tuple[Regressions, Expectation]:
    """On all of the past; and what was to be expected of each of its rows."""
    rows, block = np.arange(len(past)), past.block
    situation = _Situation(past, rows - lead, lead, past.forecasts)
    of_mean, mean = _day_by_day(situation.for_mean(), past.errors, block)
    mean = situation.within_room(mean)
    residual, features = past.errors - mean, situation.for_size(mean)
    of_size, size = zip(
        *(_day_by_day(features, np.maximum(side, 0), block) for side in (residual, -residual)), strict=True
    )
    of_usual, usual = _day_by_day(np.ones((*residual.shape, 1)), np.abs(residual) / 2 + TINY, block)
    regressions = Regressions(lead, of_mean, np.array(of_size), LEAST_SIZE * of_usual[:, 0])
    return regressions, Expectation(mean, np.maximum(size, LEAST_SIZE * usual))


class _Situation:
    """What is known at each of the rows `latest`. Features are [row, column, feature]."""

    def __init__(self, past: Past, latest: Ints, lead: int, forecast: Floats | None) -> None:
        self._past, self._latest, self._lead, self._forecast = past, latest, lead, forecast
        self._ones = np.ones((len(latest), past.errors.shape[1]))
        self._days_back = -(-lead // past.per_day) * past.per_day  # to the same time of a day that is known

    def within_room(self, mean: Floats) -> Floats:
        if self._forecast is None:
            return mean
        up, down = self._past.room(self._forecast)
        return mean.clip(-down, up)

    def for_mean(self) -> Floats:
        features, errors = [self._ones], self._past.errors
        if self._lead != BLIND:
            latest = self._at(errors)
            earlier = (-1, -self._days_back, self._lead - self._days_back)
            features += [latest, *(self._at(errors, shift, latest) for shift in earlier)]
        if self._past.forecasts is not None and self._forecast is not None:
            features += [self._forecast, self._ramp()]
        return np.stack(features, axis=2)

    def for_size(self, mean: Floats) -> Floats:
        features, past = [self._ones], self._past
        if self._lead != BLIND:
            unrest = [self._at(own, 0, 0.0) for own in past.unrest]
            a_day_ago = self._at(past.changes, self._lead - self._days_back, unrest[1])
            features += [*unrest, a_day_ago, np.abs(mean - self._at(past.errors))]
        if past.forecasts is not None and self._forecast is not None:
            level = np.maximum(self._forecast + mean, 0.0)
            below_capacity = np.where(np.isfinite(past.most), past.room(level)[0], 1.0)
            features += [level, np.sqrt(level * below_capacity), np.abs(self._ramp())]
        return np.stack(features, axis=2)

    def _ramp(self) -> Floats:
        assert self._past.forecasts is not None and self._forecast is not None
        if self._lead == BLIND:
            return 0 * self._forecast
        return self._forecast - self._at(self._past.forecasts)

    def _at(self, values: Floats, shift: int = 0, if_unknown: Floats | float = np.nan) -> Floats:
        rows = self._latest + shift
        found = np.where(rows[:, None] >= 0, values[rows.clip(min=0)], np.nan)
        return np.where(np.isnan(found), if_unknown, found)


def _moving_mean(values: Floats, weight: float) -> Floats:
    """Of those that are known."""
    from scipy.signal import lfilter  # slow to load, and most studies need none

    both = np.array([np.nan_to_num(values), np.isfinite(values)])
    total, count = lfilter([weight], [1, weight - 1], both, axis=1)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 1e-200)


def _day_by_day(features: Floats, target: Floats, block: int) -> tuple[Floats, Floats]:
    """The coefficients of all rows, and each row's value by those of the blocks before its own."""
    (rows, columns, size), blocks = features.shape, -(-len(features) // block)
    is_known = np.isfinite(features).all(axis=2) & np.isfinite(target)
    both = np.zeros((blocks * block, columns, size + 1))
    both[:rows] = np.where(is_known[..., None], np.dstack([features, target]), 0.0)
    both = both.reshape(blocks, block, columns, size + 1).transpose(0, 2, 1, 3)
    products = np.cumsum(both.transpose(0, 1, 3, 2) @ both, axis=0)
    normal, count = products[..., :size, :size], np.maximum(products[..., :1, 0], 1.0)
    mean = normal[..., 0, :] / count
    square = np.diagonal(normal, axis1=2, axis2=3) / count
    ridge = RIDGE * np.maximum(square - mean**2, 0.0) + 1e-9 * square + 1e-30
    coefficients = np.linalg.solve(normal + ridge[..., None] * np.eye(size), products[..., :size, size:])[
        ..., 0
    ]

    first = np.argmax(count[..., 0] >= np.minimum(FIRST_BLOCKS * block, count[-1, :, 0]), axis=0)  # by column
    judged_by = np.maximum(np.arange(rows)[:, None] // block - 1, first)
    return coefficients[-1], (features * coefficients[judged_by, np.arange(columns)]).sum(axis=2)
