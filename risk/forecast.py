"""What the latest forecast error says about later ones."""

from dataclasses import dataclass

import numpy as np

from risk.arrays import Floats, Ints

SPARE_PAIRS = 3  # a regression needs this many pairs beyond its unknowns


@dataclass(frozen=True)
class Correction:
    """error(t + lead) = intercept + error(t) · slope + residual"""

    intercept: Floats
    slope: Floats
    residuals: Floats  # [sample, source], scaled so that their sample covariance is unbiased
    rows: Ints  # of the history, for each residual

    def expected(self, latest: Floats) -> Floats:
        return self.intercept + latest @ self.slope


def fit_correction(errors: Floats, times: Ints, lead: int) -> Correction | None:
    """Least squares on the pairs of rows that lie `lead` apart; None if there are too few.

    If the history is coarser than that, the next longer lead serves. `times` rise, in the unit of `lead`.
    """
    spacing = int(np.gcd.reduce(np.diff(times)))
    lead = -(-lead // spacing) * spacing
    later = np.searchsorted(times, times + lead).clip(max=len(times) - 1)
    earlier = np.flatnonzero(times[later] == times + lead)
    later, count = later[earlier], len(earlier)
    if count < errors.shape[1] + 1 + SPARE_PAIRS:
        return None
    known = np.column_stack([np.ones(count), errors[earlier]])
    coefficients, _, rank, _ = np.linalg.lstsq(known, errors[later], rcond=1e-10)
    residuals = (errors[later] - known @ coefficients) * np.sqrt((count - 1) / (count - rank))
    return Correction(coefficients[0], coefficients[1:], residuals, later)
