import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from risk.mixture import MixtureDeviations
from risk.two_sided import cdf_points, chord_error, chords, conic

TOLERANCES = (0.05, 0.01, 0.005, 0.002, 0.001, 0.0005)


def test_the_counts_of_pieces_are_those_of_fathabads_table_4():
    """The flat piece after the last point counts."""

    def evenly_spaced(tolerance):
        grids = (np.linspace(0, 4, count) for count in range(2, 100))
        return next(len(own) for own in grids if max(map(chord_error, own[:-1], own[1:])) <= tolerance)

    assert [len(cdf_points(tolerance, 4.0)) for tolerance in TOLERANCES] == [3, 6, 7, 10, 14, 19]
    assert [len(cdf_points(tolerance)) for tolerance in TOLERANCES] == [3, 5, 6, 10, 13, 18]
    assert [evenly_spaced(tolerance) for tolerance in TOLERANCES] == [4, 8, 11, 17, 23, 33]


@pytest.mark.parametrize("tolerance", [*TOLERANCES, 1e-7])
def test_the_pieces_are_below_the_cdf_and_use_their_tolerance(tolerance):
    points, z = cdf_points(tolerance), np.linspace(0, 9, 400_001)
    error = norm.cdf(z) - np.interp(z, points, norm.cdf(points))
    assert error.min() > -1e-15 and error.max() == pytest.approx(tolerance, rel=1e-2)


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([0.002, 0.05, 0.2]))
def test_corners_keep_the_budget_and_chords_use_it_all(seed, components, epsilon):
    rng = np.random.default_rng(seed)
    weights, mean, std = (
        rng.dirichlet(np.ones(components)),
        *rng.uniform((-0.2, 0.7), (0.2, 2), (components, 2)).T,
    )
    deviation = MixtureDeviations.of(weights, mean[None], std[None])

    def outside(corners):
        x, y = corners[:, :, None]
        return (norm.sf(x, mean, std) + norm.cdf(-y, mean, std)) @ weights

    assert outside(chords(deviation, epsilon, near=3.0)) == pytest.approx(epsilon, rel=1e-6)
    cautious = outside(conic(deviation, epsilon, epsilon / 100))
    assert cautious.max() <= epsilon * (1 + 1e-9) and cautious.min() >= 0.97 * epsilon
