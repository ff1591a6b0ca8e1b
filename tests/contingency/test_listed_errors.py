"""AC margins for a list of samples, against a power flow for every sample in every state."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ccscopf
from ccscopf.commands.validate import step_and_dispatch
from contingency.grid.solved import StateSolver
from contingency.margins.listed.cloud import cloud_of
from contingency.margins.sampled import sampled_values
from problem.limits.table import TOLERANCE
from problem.pairs import Pairs
from risk.covariance import Covariance
from risk.fitting import fit


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 999), st.integers(1, 6), st.integers(3, 3000), st.floats(-2, 2))
def test_the_probes_enclose_the_samples_in_directions_that_did_not_choose_them(seed, columns, rows, mean):
    rng = np.random.default_rng(seed)
    samples = (mean + rng.standard_t(3, (rows, columns)) + rng.standard_t(3, (rows, 1))).clip(min=-4)
    cloud = cloud_of(fit("empirical", Covariance(np.zeros(0)), samples))
    assume(cloud.is_enclosed)
    directions = cloud.whitening @ rng.standard_normal((cloud.whitening.shape[1], 200))
    of_samples, of_probes = cloud.errors @ directions, cloud.probes @ directions
    lacking = of_samples.max(axis=0) - 1.25 * of_probes.max(axis=0).clip(min=0)
    assert (lacking < 0.1 * np.abs(of_samples).mean(axis=0)).all()


def test_samples_that_spread_in_many_directions_are_not_taken_as_enclosed():
    samples = np.random.default_rng(0).standard_normal((3000, 30))
    assert not cloud_of(fit("empirical", Covariance(np.zeros(0)), samples)).is_enclosed


def risks_over_budgets(step, dispatch, state):
    """Of its limits, which have a linear weight."""
    solved, limits = StateSolver(step, dispatch).solve(np.array([state])), step.limits
    check, (errors, weights) = np.unique(limits.side[limits.is_limit]), step.errors.distribution.atoms
    (value, _), (bound, scale) = solved.values(0 * check, check), solved.bounds(0 * check, check)
    exists = np.isfinite(value + bound)
    check, bound, scale = check[exists], bound[exists], scale[exists]
    values = np.vstack(list(sampled_values(solved, 0, errors, check)))
    budgets = limits.budgets(limits.rule(Pairs.product(solved.numbers, check)), check, scale)
    passed = limits.sign[check] * (values - bound) - TOLERANCE * scale
    return weights @ np.maximum(passed, 0) / budgets.allowed_moment


@pytest.mark.slow
@pytest.mark.parametrize("columns", ["time|WIND", "."], ids=["wind", "wind and sun"])
def test_the_demo_keeps_every_budget_under_all_of_its_samples_and_uses_some(tmp_path, columns):
    example = ccscopf.example("rts-wind", tmp_path)
    tables = {
        name: pd.read_csv(tmp_path / f"{name}.csv").filter(regex=columns)
        for name in ("errors", "past_forecasts")
    }
    study = ccscopf.load_study(example, {"uncertainty": tables})
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    step, dispatch = step_and_dispatch(study, result, tmp_path / "out")
    risks = np.concatenate([risks_over_budgets(step, dispatch, state) for state in range(len(step.outages))])
    assert result.status == "secure" and risks.max() <= 1.001 and (risks > 0.9).sum() >= 2
