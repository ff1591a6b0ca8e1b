import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import chi2, norm

from risk.budget import CHANCE, LINEAR, QUADRATIC, Budgets
from risk.gaussian import Covariance, Gaussian, GaussianDeviations
from risk.importance import tail_samples
from risk.margins import margins, risk
from risk.mixture import Mixture, empirical
from risk.shifted import Shifted
from risk.weeks import dependence, number_weeks, split_by_weeks
from risk.weighted import WeightedSamples, ceilings

ORDERS = np.array([CHANCE, LINEAR, QUADRATIC])
BUDGETS = Budgets(ORDERS, np.array([1e-2, 1e-3, 1e-4]), np.ones(3))


def gaussian_of(std):
    return Gaussian(np.zeros(len(std)), Covariance(np.array(std)))


def sampled_margins(distribution, deviation, directions):
    errors, weights = tail_samples(distribution, directions, [2.5] * len(directions), 384)
    return margins(
        WeightedSamples.of(deviation(errors), weights).scaled(np.zeros(3, int), np.ones(3)), BUDGETS
    )


@pytest.mark.parametrize("kind", ["gaussian", "mixture", "history"])
def test_weighted_samples_find_a_linear_deviations_exact_margins(kind):
    rng, loads = np.random.default_rng(0), gaussian_of([0.3, 0.5])
    distribution = {
        "gaussian": gaussian_of([0.3, 0.5, 1.0, 0.7]),
        "mixture": Mixture(
            loads,
            np.array([0.8, 0.2]),
            np.array([[0.2, 0], [-0.8, 0.5]]),
            np.array([np.eye(2), 4 * np.eye(2)]),
        ),
        "history": empirical(loads, rng.standard_t(3, (1500, 2))),
    }[kind]
    slope = np.array([1.0, -0.5, 0.8, 0.4])
    exact = margins(distribution.project(np.tile(slope, (3, 1))), BUDGETS)
    found = sampled_margins(distribution, lambda errors: errors @ slope, [slope, np.ones(4)])
    assert found == pytest.approx(exact, rel=0.02)


def test_ceilings_are_a_gaussians_margins_for_each_smaller_budget():
    distribution, slope = gaussian_of([0.3, 0.5]), np.array([1.0, -0.5])
    errors, weights = tail_samples(distribution, [slope], [2.5], 2048)
    found = ceilings(np.tile(errors @ slope, (3, 1)), weights, BUDGETS, (1, 3))
    for margin, rarer in zip(found, (1, 3), strict=True):
        smaller = Budgets(ORDERS, BUDGETS.level / rarer, np.ones(3))
        assert margin == pytest.approx(
            margins(distribution.project(np.tile(slope, (3, 1))), smaller), rel=0.02
        )


@pytest.mark.parametrize("depth", [-7.0, 7.0])
def test_samples_of_a_very_deep_tail_are_finite(depth):
    errors, weights = tail_samples(gaussian_of([1.0, 1.0]), [np.ones(2)], [depth], 384)
    assert np.isfinite(errors).all() and np.isfinite(weights).all()


def test_two_directions_see_a_flow_that_turns_every_way():
    found = sampled_margins(gaussian_of([1.0, 1.0]), lambda errors: np.hypot(*errors.T), list(np.eye(2)))
    assert found[0] == pytest.approx(np.sqrt(chi2.isf(0.01, 2)), rel=0.03)


def test_plain_samples_find_a_tail_that_lies_along_no_direction():
    """The deviation is y − x², and the only direction that is known is x's."""

    def probability_beyond(margin):
        return quad(lambda x: norm.pdf(x) * norm.sf(margin + x**2), -6, 6)[0]

    found = []
    for seed in range(20):
        x, y = np.linalg.qr(np.random.default_rng(seed).standard_normal((12, 2)))[0].T
        errors, weights = tail_samples(gaussian_of([1.0] * 12), [x], [2.3], 1024, plain=8192)
        deviation = WeightedSamples.of(errors @ y - (errors @ x) ** 2, weights)
        found.append(probability_beyond(margins(deviation, BUDGETS.take(np.array([0])))[0]) / 0.01)
    assert np.mean(found) == pytest.approx(1, abs=0.05)
    assert np.std(found) < 0.1


@given(st.floats(0.01, 2), st.floats(-0.3, 0.5))
def test_a_shifted_margin_spends_its_budget(std, shift):
    shifts = np.full(3, shift * std)
    shifted = Shifted(GaussianDeviations(np.zeros(3), np.full(3, std)), shifts, shifts)
    margin = margins(shifted, BUDGETS)
    assert margin[0] == pytest.approx(std * (norm.isf(0.01) + shift))
    spent = risk(shifted, BUDGETS, margin) / BUDGETS.level
    assert (spent < 1 + 1e-5).all() and (spent[margin > 0] > 1 - 1e-4).all()


@given(st.integers(1500, 9000), st.integers(0, 99))
def test_no_week_is_on_both_sides_of_a_split(count, seed):
    weeks = number_weeks(count, None)
    first, second = split_by_weeks(weeks, 100, 100, np.random.default_rng(seed))
    assert sorted([*first, *second]) == list(range(count))
    assert not set(weeks[first]) & set(weeks[second])
    assert abs(len(first) - len(second)) <= 2 * 168


def test_dependence_is_how_much_more_a_tail_count_varies():
    rng, hours, years = np.random.default_rng(0), 8736, 300
    noise = rng.standard_normal((hours, years))
    weather = noise.copy()
    for hour in range(1, hours):
        weather[hour] = 0.8 * weather[hour - 1] + 0.6 * noise[hour]
    true = (weather > norm.isf(0.05)).sum(axis=0).var() / (hours * 0.05 * 0.95)
    weeks = number_weeks(hours, None)
    assert dependence(weather[:, :6], weeks) == pytest.approx(true, rel=0.25)
    assert dependence(noise[:, :6], weeks) == 1
