"""The search over steps and actions, against published optima and enumeration."""

import pytest
from pytest import approx

import ccscopf
from tests.support.enumeration import compare
from tests.support.rechecking import assert_levers_recheck
from tests.support.small_studies import ALLOWED, small_study, true_risk

pytestmark = pytest.mark.slow


def test_the_reference_controls_reach_their_optimum(data, tmp_path):
    result = ccscopf.solve(data / "studies/operation/controls/study.toml", tmp_path, workers=0)
    assert (result.status, result.objective) == ("secure", approx(7624.3, rel=1e-3))
    assert result.controls["value"].tolist() == [12, 0.95, 10]


def test_the_reference_actions_reach_their_optimum(data, tmp_path):
    result = ccscopf.solve(data / "studies/operation/actions/study.toml", tmp_path, workers=0)
    assert (result.status, result.objective) == ("secure", approx(8785.7, rel=1e-3))


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_search_finds_what_enumeration_finds(seed, tmp_path):
    found = compare(seed, tmp_path)
    assert found.result.status == "secure" and found.choices > 8
    assert found.result.objective == approx(found.best, rel=5e-3)
    assert found.result.objective <= found.nothing * (1 + 1e-4)
    assert_levers_recheck(found.path, tmp_path / "out")


@pytest.mark.parametrize("seed", [40001, 40002, 40003])
def test_budgets_are_kept_with_levers(seed, tmp_path):
    study = small_study(seed, tmp_path)
    for result, folder in study.run():
        assert result.status == "secure"
        assert true_risk(study.path, result, folder, (5_000, 50_000)).low <= ALLOWED
