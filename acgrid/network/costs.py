"""Cost curves of units, in $/h against MW or MVAr."""

from dataclasses import dataclass

import numpy as np

from acgrid.network.case import PIECEWISE, Case, Cost

# Published curves are rounded, so a slope may fall by this share of the steepest and still count as convex.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Curve:
    """The polynomial Σ coefficients[k] xᵏ, plus rise · max(0, x − at) for each kink (at, rise)."""

    coefficients: tuple[float, ...] = ()
    kinks: tuple[tuple[float, float], ...] = ()

    def __call__(self, x: float) -> float:
        smooth = sum(c * x**k for k, c in enumerate(self.coefficients))
        return smooth + sum(rise * max(0.0, x - at) for at, rise in self.kinks)


def read_curve(case: Case, position: int) -> Curve:
    """The curve in a row of gencost; no cost if there is no such row.

    A piecewise-linear curve continues beyond its end points, as in MATPOWER.
    """
    if position >= len(case.gencost):
        return Curve()
    row = case.gencost[position]
    count = int(row[Cost.COUNT])
    if row[Cost.MODEL] != PIECEWISE:
        coefficients = np.trim_zeros(row[Cost.DATA : Cost.DATA + count][::-1], "b")
        return Curve(tuple(coefficients.tolist()))
    x, y = row[Cost.DATA : Cost.DATA + 2 * count].reshape(-1, 2).T
    if count < 2:
        return Curve(tuple(y.tolist()))
    slope = np.diff(y) / np.diff(x)
    rise = np.diff(slope)
    if (rise < -ROUNDING * np.abs(slope).max()).any():
        k = int(rise.argmin())
        cause = f"the slope falls from {slope[k]:.6g} to {slope[k + 1]:.6g} at {x[k + 1]:g}"
        raise case.error("gencost", position, f"non-convex costs are not supported: {cause}")
    kinks = tuple((float(at), float(up)) for at, up in zip(x[1:-1], rise, strict=True) if up != 0)
    return Curve((float(y[0] - slope[0] * x[0]), float(slope[0])), kinks)
