"""Finds the values in a history that no weather made. Arrays are [row, column], with NaN where unknown."""

import numpy as np

from risk.arrays import Bools, Floats

OVER_CAPACITY = 1.5  # an error of this many capacities is impossible
OVER_USUAL = 20.0  # likewise, of the size that 95 % of a column's errors keep; a value in kW is far beyond it
STILL = 1e-3  # of a column's mean change from row to row
LEAST_STUCK_ROWS, STUCK_HOURS = 6, 3
AT_AN_END, STUCK_HOURS_AT_AN_END = 0.03, 24  # of its range; a plant may well stay at 0 or at its capacity
FAR_OFF = 0.2  # likewise; but not for a day, against a forecast that is this far from there


def outliers(errors: Floats, capacity: Floats) -> Bools:
    size, limit = np.abs(errors), OVER_CAPACITY * capacity
    for j, own in enumerate(size.T):
        if len(possible := own[(own > 0) & (own <= limit[j])]) >= OVER_USUAL:
            limit[j] = min(limit[j], OVER_USUAL * np.quantile(possible, 0.95))
    return size > limit


def stuck(errors: Floats, forecasts: Floats, capacity: Floats, per_day: int) -> Bools:
    """Where a reading stands still, or follows its forecast exactly."""
    is_stuck, hours = np.zeros(errors.shape, bool), 24 / per_day
    for j, (error, forecast) in enumerate(zip(errors.T, forecasts.T, strict=True)):
        reading = error + forecast
        top = capacity[j] if np.isfinite(capacity[j]) else np.nanmax(np.abs(reading), initial=0.0)
        is_at_end = (np.abs(reading) <= AT_AN_END * top) | (reading >= (1 - AT_AN_END) * capacity[j])
        is_at_end |= np.isnan(forecast) & (error == 0)
        # A night has no errors, and does not lengthen a run of the hours beside it.
        rows = np.maximum(
            _rows_still(reading), _rows_still(np.where(is_at_end & (error == 0), np.nan, error))
        )
        is_stuck[:, j] = np.where(
            is_at_end,
            (rows * hours >= STUCK_HOURS_AT_AN_END) & (np.abs(error) > FAR_OFF * top),
            rows * hours >= STUCK_HOURS,
        ) & (rows >= LEAST_STUCK_ROWS)
    return is_stuck & np.isfinite(errors)


def _rows_still(values: Floats) -> Floats:
    """By row, the length of its run of equal values."""
    change = np.abs(np.diff(values, prepend=np.nan))
    usual = np.nansum(change) / max(np.isfinite(change).sum(), 1)
    run = np.cumsum(~(change <= STILL * usual))
    return np.bincount(run)[run]
