"""Errors that follow the weather, and the figure of trust from a history."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

from risk import adaptive, backtest, metering
from risk.adaptive import Learner
from risk.covariance import Covariance
from risk.fitting import fit
from risk.stand_in import stand_in_for
from risk.weather import Past
from tests.support import tails
from tests.support.weather import CAPACITY, wind

MOST = np.full(2, CAPACITY)


def past_of(forecast, actual):
    return Past(actual - forecast, forecast, 0 * MOST, MOST, 24)


@pytest.mark.slow
def test_it_keeps_the_budget_with_narrower_margins_than_the_plain_history():
    forecast, actual = wind(1, 3600)
    errors = actual - forecast
    changes = tails.both_ways(np.diff(errors, axis=0))
    budget = 0.01 * changes.std(axis=0)
    margins, met = tails.adaptive_outcomes(forecast, errors, MOST, range(600, 3600), 1, budget)
    assert tails.risk_ratios(margins, met, budget).mean() == approx(1, abs=0.3)
    assert (margins.mean(axis=0) / tails.margins_of(changes, budget)).mean() < 0.8


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 999), st.integers(48, 400), st.integers(1, 60), st.floats(0, CAPACITY), st.booleans())
def test_errors_are_finite_and_stay_within_zero_and_the_capacity(seed, hours, lead, level, has_gaps):
    forecast, actual = wind(seed, hours)
    actual[np.random.default_rng(seed).random(actual.shape) < 0.1 * has_gaps] = np.nan
    outlook = Learner().outlook(past_of(forecast, actual), hours - 1 + lead, np.full(2, level))
    power = level + outlook.mean + outlook.residuals
    assert len(power) > 15 and power.min() >= -1e-9 and power.max() <= CAPACITY + 1e-9


def test_errors_keep_their_dependence_and_grow_with_the_lead_and_with_recent_unrest():
    forecast, actual = wind(2, 2000)
    past, level = past_of(forecast, actual), np.full(2, 40.0)
    near, far = (Learner().outlook(past, 1999 + lead, level).residuals for lead in (1, 12))
    assert np.corrcoef(near.T)[0, 1] == approx(np.corrcoef(np.diff(past.errors.T))[0, 1], abs=0.15)
    assert far.std() > 1.3 * near.std()
    actual[-6:] += 12 * np.array([[1], [-1]] * 3)
    assert Learner().outlook(past_of(forecast, actual), 2000, level).residuals.std() > 1.5 * near.std()


def test_the_score_widens_errors_whose_tails_have_grown():
    """Their mean size stays the same, so no regression sees it."""
    rng = np.random.default_rng(0)
    light, heavy = rng.standard_normal((6000, 1)), 0.72 * rng.standard_t(3, (6000, 1))
    reach = []
    for later in (light[4500:], heavy[:1500]):
        past = Past(np.vstack([light[:4500], later]), None, np.array([-np.inf]), np.array([np.inf]), 24)
        reach.append(np.quantile(np.abs(Learner().outlook(past, 7000, np.zeros(1)).residuals), 0.8))
    assert reach[1] > 1.15 * reach[0]


@pytest.mark.parametrize("columns", [1, 4, 11])
def test_condensed_rows_have_the_margins_of_all_rows(columns):
    rng = np.random.default_rng(columns)
    rows = rng.standard_t(4, (9000, columns)) + rng.standard_t(4, (9000, 1))
    few, budget = fit("adaptive", Covariance(np.zeros(0)), rows), 0.003 * tails.both_ways(rows).std(axis=0)
    assert len(few.means) == 768 and few.weights.sum() == approx(1)
    ratios = tails.risk_ratios(tails.margins_by(few, budget), tails.both_ways(rows), budget)
    assert ratios.mean() == approx(1, abs=0.05) and ratios.max() < 1.3
    assert few.sample(200_000, rng).std(axis=0) == approx(rows.std(axis=0), rel=0.05)


def test_a_learner_that_has_seen_every_hour_agrees_with_a_new_one():
    forecast, actual = wind(3, 260)
    learner = Learner()
    for hour in range(150, 260, 7):
        past = past_of(forecast[:hour], actual[:hour])
        kept, new = (own.outlook(past, hour + 2, forecast[hour]) for own in (learner, Learner()))
        assert np.array_equal(kept.residuals, new.residuals) and np.array_equal(kept.mean, new.mean)


@pytest.mark.parametrize("epsilon", [None, 0.02])
def test_a_backtest_trusts_a_gaussian_only_on_gaussian_errors(epsilon):
    rng = np.random.default_rng(0)
    light, rare_and_large = rng.standard_normal((2, 12_000, 2))
    heavy = light + 6 * np.sign(rare_and_large) * (np.abs(rare_and_large) > 1.8)
    assert backtest.risk_ratio("gaussian", light, None, 1, epsilon) == approx(1, abs=0.2)
    assert backtest.risk_ratio("gaussian", heavy, None, 1, epsilon) > 1.5
    assert backtest.risk_ratio("empirical", heavy, None, 1, epsilon) == approx(1, abs=0.3)
    assert adaptive.risk_ratio(Past(heavy, None, -np.inf * MOST, np.inf * MOST, 24), epsilon) == approx(
        1, abs=0.3
    )
    assert np.isnan(backtest.risk_ratio("gaussian", light[:100], None, 1, epsilon))


def test_a_backtest_learns_only_from_earlier_rows():
    growing = np.random.default_rng(0).standard_normal((6000, 1)) * np.linspace(1, 3, 6000)[:, None]
    assert backtest.risk_ratio("empirical", growing, None, 1, None) > 5
    assert backtest.risk_ratio("empirical", growing[::-1], None, 1, None) < 0.5


def test_a_stuck_meter_and_a_value_in_kw_are_found_but_a_calm_is_not():
    forecast, actual = wind(4, 600)
    actual[100:112, 0], actual[300:315, 1], actual[400:440, 1], forecast[400:440, 1] = 33.3, 0, 0, 50
    actual[500, 0] *= 1000
    errors = actual - forecast
    assert np.argwhere(metering.outliers(errors, MOST)).tolist() == [[500, 0]]
    assert np.argwhere(metering.outliers(errors, np.inf * MOST)).tolist() == [[500, 0]]
    errors[500, 0] = np.nan
    is_stuck = metering.stuck(errors, forecast, MOST, 24)
    assert [np.flatnonzero(own).tolist() for own in is_stuck.T] == [[*range(100, 112)], [*range(400, 440)]]


def test_the_gaussian_that_stands_in_for_a_list_needs_its_margins_both_ways():
    rng = np.random.default_rng(0)
    samples = rng.exponential(size=(20_000, 1)) * [2.0, 1.0] + rng.standard_normal((20_000, 2)) - [2.0, 1.0]
    stand_in = stand_in_for(fit("empirical", Covariance(np.zeros(0)), samples))
    totals = samples.sum(axis=1), stand_in.sample(200_000, rng).sum(axis=1)
    assert stand_in.is_gaussian

    def margin(total):
        return brentq(lambda at: np.maximum(total - at, 0).mean() - 0.003 * totals[0].std(), 0, 100)

    assert margin(totals[0]) > 2.5 * margin(-totals[0])
    for sign in (1, -1):
        assert margin(sign * totals[1]) == approx(margin(sign * totals[0]), rel=0.1)
