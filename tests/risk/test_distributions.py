import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from risk import guarantees
from risk.box import learn_box
from risk.budget import CHANCE, LINEAR, QUADRATIC, Budgets
from risk.covariance import Covariance
from risk.fitting import best_components, conditioned, fit
from risk.gaussian import Gaussian, GaussianDeviations
from risk.margins import margins
from risk.mixture import Mixture, empirical

NOTHING = Gaussian(np.zeros(0), Covariance(np.zeros(0)))
KINKS = np.array([[0.1, 0.5], [0.4, 2.0]])
seeds, orders = st.integers(0, 999), st.sampled_from([CHANCE, LINEAR, QUADRATIC])


def budgets(order, level, count=1, kinks=None, width=None):
    kinks, width = (None if each is None else np.array([each] * count, float) for each in (kinks, width))
    return Budgets(np.full(count, order), np.full(count, level), np.full(count, 2.0), kinks, width)


def mixture(rng):
    roots = rng.normal(size=(3, 2, 2))
    given = Gaussian(np.zeros(2), Covariance(rng.uniform(0.1, 1, 2), 0.3))
    return Mixture(given, rng.dirichlet([2] * 3), rng.normal(size=(3, 2)), roots @ roots.transpose(0, 2, 1))


def components(errors, row):
    """Weights, means and standard deviations of row · ω, written out."""
    covariance = np.outer(*[errors.given.covariance.std] * 2) * np.array([[1, 0.3], [0.3, 1]])
    variance = row[:2] @ covariance @ row[:2] + row[2:] @ errors.covariances @ row[2:]
    return errors.weights, errors.means @ row[2:], np.sqrt(variance)


@settings(max_examples=25)
@given(seeds, st.sampled_from([(CHANCE, None), (LINEAR, None), (QUADRATIC, None), (LINEAR, KINKS)]))
def test_a_mixtures_margin_spends_the_budget_by_quadrature(seed, weight):
    rng, (order, kinks) = np.random.default_rng(seed), weight
    errors, row = mixture(rng), rng.normal(size=4)
    (margin,) = margins(errors.project(row[None]), budgets(order, 1e-3, kinks=kinks))
    weights, mean, std = components(errors, row)

    def weighted(x):
        v = (x - margin) / 2
        return (
            (v**order if kinks is None else kinks[:, 1] @ np.maximum(v - kinks[:, 0], 0))
            * weights
            @ stats.norm.pdf(x, mean, std)
        )

    risk = integrate.quad(weighted, margin, margin + 60, points=margin + 2 * KINKS[:, 0], limit=200)[0]
    assert risk == pytest.approx(1e-3, rel=1e-4) if margin > 0 else risk < 1e-3


@settings(max_examples=15)
@given(seeds, orders, st.sampled_from(["mixture", "empirical", "moments", "kinked"]))
def test_gradients_equal_finite_differences_and_ceilings_hold(seed, order, name):
    rng = np.random.default_rng(seed)
    errors, rows = mixture(rng), rng.normal(size=(6, 4))
    if name in ("empirical", "moments"):
        errors = fit(name, errors.given.covariance, rng.standard_t(5, size=(300, 2)))
    order = LINEAR if name == "kinked" or (name, order) == ("moments", QUADRATIC) else order
    within = budgets(order, 1e-2, 6, KINKS if name == "kinked" else None)
    margin = margins(errors.project(rows), within)
    steps = [
        margins(errors.project(rows + h), within) - margins(errors.project(rows - h), within)
        for h in 1e-4 * np.eye(4)
    ]
    smoothed = 0.5 if (name, order) == ("empirical", CHANCE) else 2e-3
    assert errors.margin_gradient(rows, margin, within) == pytest.approx(
        np.transpose(steps) / 2e-4, abs=smoothed, rel=1e-3
    )
    rms = np.sqrt((errors.second_moments(rows) * rows).sum(axis=1))
    assert np.linalg.norm(rows @ errors.root(np.eye(errors.root_size)).T, axis=1) == pytest.approx(rms)
    assert (errors.ceiling(rms, within) >= margin).all()


@given(seeds, orders)
def test_an_empirical_margin_is_the_least_that_the_samples_allow(seed, order):
    samples = np.random.default_rng(seed).standard_t(4, size=(400, 1))
    found = margins(
        empirical(NOTHING, samples).project(np.ones((1, 1))).scaled(np.zeros(2, int), np.array([1, -2.0])),
        budgets(order, 0.01, 2),
    )
    for margin, values in zip(found, (samples, -2 * samples), strict=True):
        risks = [np.mean((values > m) * ((values - m) / 2) ** order) for m in (margin + 1e-7, margin - 1e-5)]
        assert risks[0] <= 0.01 < risks[1]


@pytest.mark.parametrize("order", [CHANCE, LINEAR])
def test_moments_give_the_worst_two_point_distribution(order):
    history = np.random.default_rng(0).normal(0.3, 1.5, size=(200, 1))
    (margin,) = margins(
        fit("moments", NOTHING.covariance, history).project(np.ones((1, 1))), budgets(order, 0.02)
    )
    p = np.geomspace(1e-7, 0.5, 400_000)
    high = history.mean() + history.std(ddof=1) * np.sqrt((1 - p) / p)
    assert (p * (high > margin) * ((high - margin) / 2) ** order).max() == pytest.approx(0.02, rel=1e-3)


@settings(max_examples=25)
@given(seeds, st.floats(0.9, 1.5))
def test_two_sided_margins_bound_exactly_the_values_that_keep_both_sides(seed, stretch):
    rng = np.random.default_rng(seed)
    errors, row = mixture(rng), rng.normal(size=4)
    sides, (weights, mean, std) = errors.project(np.array([row, -row])), components(errors, row)
    width = stretch * margins(sides, budgets(CHANCE, 0.025, 2)).sum()
    upper, lower = margins(sides, budgets(CHANCE, 0.05, 2, width=width))

    def outside(value):
        return weights @ (stats.norm.sf(width - value, mean, std) + stats.norm.cdf(-value, mean, std))

    if upper + lower > width:
        assert optimize.minimize_scalar(outside, bounds=(0, width)).fun > 0.0495
    else:
        for margin, value in ((lower, lower), (upper, width - upper)):
            assert outside(value) == pytest.approx(0.05, rel=1e-5) if margin > 0 else outside(value) <= 0.05


def test_a_curve_through_one_point_is_the_linear_weight():
    unit = GaussianDeviations(np.zeros(1), np.ones(1))
    assert margins(unit, budgets(LINEAR, 3e-4, kinks=[[0, 3]])) == pytest.approx(
        margins(unit, budgets(LINEAR, 1e-4))
    )


def test_bic_finds_the_components_and_samples_follow_them():
    rng = np.random.default_rng(0)
    history = rng.normal(size=(1500, 2)) + np.array([[0, 0], [8, 0], [0, 9]])[rng.integers(3, size=1500)]
    assert best_components(history) == 3
    drawn = fit("mixture", NOTHING.covariance, history, 3).sample(40_000, rng)
    assert np.cov(drawn.T) == pytest.approx(np.cov(history.T), abs=0.4)


def test_zones_keep_correlation_inside():
    covariance = Covariance(np.array([1.0, 2, 3]), 0.5, zone=np.array([0, 1, 0]))
    root, expected = covariance.root(np.eye(3)), np.array([[1, 0, 1.5], [0, 4, 0], [1.5, 0, 9]])
    assert covariance.times(np.eye(3)) == pytest.approx(expected)
    assert root.T @ root == pytest.approx(expected)


def test_conditioned_errors_fit_the_forecast_level_and_keep_their_dependence():
    rng = np.random.default_rng(0)
    past = rng.uniform(size=(4000, 2))
    actual = np.clip(past + 0.15 * (rng.normal(size=(4000, 1)) + 0.5 * rng.normal(size=(4000, 2))), 0, 1)
    errors = conditioned(actual - past, past, np.array([0.02, 0.5]), np.ones(2))
    assert errors[:, 0].min() >= -0.02 and errors[:, 0].mean() > 0.03
    assert errors[:, 1].std() == pytest.approx(0.15 * np.sqrt(1.25), rel=0.1)
    assert stats.spearmanr(errors)[0] > 0.65


def test_the_box_finds_a_sheared_rectangle_and_leaves_out_at_most_epsilon():
    rng, edges = np.random.default_rng(0), np.array([[3.0, 1.0], [0.5, 1.0]])
    points = np.vstack([rng.uniform(-1, 1, (1960, 2)) @ edges.T, 30 * rng.normal(size=(40, 2))]) + 5
    box = learn_box(empirical(NOTHING, points), 0.05)
    assert (np.abs(np.linalg.solve(box.edges, (points - box.centre).T)).max(axis=0) > 1 + 1e-9).mean() <= 0.05
    assert abs(np.linalg.det(box.edges)) == pytest.approx(np.linalg.det(edges), rel=0.08)


def test_sample_bounds():
    assert guarantees.scenario_size(0.1, 1 - 1e-3, 43) == 999
    exact = stats.binomtest(7, 200).proportion_ci(0.95)
    assert guarantees.interval(7, 200, 0.95) == pytest.approx((exact.low, exact.high))
    assert guarantees.confidence_within(7, 200, float(guarantees.upper_bound(7, 200, 0.9))) == pytest.approx(
        0.9
    )
