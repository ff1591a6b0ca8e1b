"""One extreme row of a history can be a whole tail, or have no solution. Both were once missed."""

import pytest

import ccscopf
from tests.support.small_studies import ALLOWED, small_study, true_risk, write_study

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", [43026, 44081])
def test_a_row_near_a_collapse_keeps_the_budgets(tmp_path, seed):
    settings = small_study(seed, tmp_path).settings
    study = write_study(
        tmp_path / "plain.toml", {key: settings[key] for key in settings.keys() - {"controls"}}
    )
    result = ccscopf.solve(study, tmp_path / "out", workers=0)
    assert result.status == "secure"
    assert true_risk(study, result, tmp_path / "out", (50_000, 200_000)).low <= ALLOWED
