import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from risk.budget import CHANCE, LINEAR, NONE, QUADRATIC, Budgets
from risk.covariance import Covariance
from risk.gaussian import Gaussian, GaussianDeviations

orders = st.sampled_from([CHANCE, LINEAR, QUADRATIC])


def budgets(order, level, unit=1.0, count=1):
    return Budgets(np.full(count, order), np.full(count, level), np.full(count, unit))


def correlated(rng):
    root = rng.normal(size=(3, 3))
    covariance = Covariance(rng.uniform(0.5, 2, 4), rng.uniform(-0.3, 0.9), root @ root.T)
    return Gaussian(np.r_[np.zeros(4), rng.normal(size=3)], covariance)


@given(orders, st.floats(-9, -0.1), st.floats(-2, 2), st.floats(0.01, 3), st.floats(0.1, 10))
def test_the_margin_spends_the_budget_by_quadrature(order, exponent, mean, std, unit):
    level, deviations = 10**exponent, GaussianDeviations(np.array([mean]), np.array([std]))
    margin = deviations.margin(budgets(order, level, unit))[0]

    def weighted(x):
        return ((x - margin) / unit) ** order * stats.norm.pdf(x, mean, std)

    low = max(margin, mean - 12 * std)
    risk = integrate.quad(weighted, low, max(low, mean) + 12 * std, epsabs=0, epsrel=1e-9)[0]
    assert risk == pytest.approx(level, rel=1e-5) if margin > 0 else risk <= level * (1 + 1e-5)
    assert deviations.tail_moment(np.array([margin]), np.array([order]))[0] / unit**order == pytest.approx(
        risk, rel=1e-6, abs=1e-25
    )


def test_known_margins():
    unit = GaussianDeviations(np.zeros(1), np.ones(1))
    assert unit.margin(budgets(CHANCE, 0.01)) == pytest.approx(2.326348, abs=1e-6)
    assert unit.margin(budgets(CHANCE, 0.7)) == 0
    assert GaussianDeviations(np.ones(1), np.ones(1)).margin(budgets(NONE, 1e-4)) == 0


def test_a_certain_deviation_needs_a_margin_of_its_own_size():
    certain = GaussianDeviations(np.array([0.0, 0.3]), np.zeros(2))
    assert certain.margin(budgets(CHANCE, 0.01, count=2)) == pytest.approx([0, 0.3], abs=1e-12)
    assert certain.margin(budgets(LINEAR, 0.01, count=2)) == pytest.approx([0, 0.29], abs=1e-12)


@given(st.integers(0, 999))
def test_the_root_gives_the_second_moments(seed):
    errors = correlated(np.random.default_rng(seed))
    std, covariance = errors.covariance.std, np.zeros((7, 7))
    covariance[:4, :4] = np.outer(std, std) * np.where(np.eye(4), 1, errors.covariance.correlation)
    covariance[4:, 4:] = errors.covariance.block
    root = errors.root(np.eye(errors.root_size))
    assert root.T @ root == pytest.approx(covariance + np.outer(errors.mean, errors.mean))
    assert errors.covariance.times(np.eye(7)) == pytest.approx(covariance)


@given(st.integers(0, 999), orders)
def test_the_margin_gradient_equals_finite_differences_and_the_ceiling_holds(seed, order):
    rng = np.random.default_rng(seed)
    errors, rows, within = correlated(rng), rng.normal(size=(20, 7)), budgets(order, 1e-3, count=20)
    deviations = errors.project(rows)
    margin = deviations.margin(within)
    steps = [
        errors.project(rows + h).margin(within) - errors.project(rows - h).margin(within)
        for h in 1e-4 * np.eye(7)
    ]
    assert errors.margin_gradient(rows, margin, within) == pytest.approx(np.transpose(steps) / 2e-4, abs=2e-3)
    assert (errors.ceiling(np.hypot(deviations.mean, deviations.std), within) >= margin).all()
