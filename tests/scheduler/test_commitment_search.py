"""The search for a commitment, against a published optimum, enumeration and a plain MILP."""

import pandas as pd
import pytest
from pytest import approx

import ccscopf
from tests.support import cases, pglib_uc
from tests.support.small_commitments import assert_keeps_its_rules, compare, objective_of

pytestmark = pytest.mark.slow
GAP = 0.005


def test_the_reference_study_reaches_its_optimum(data, tmp_path):
    folder = data / "studies/operation/commitment"
    roll = ccscopf.roll(folder / "study.toml", tmp_path, workers=0)
    assert (roll.status, objective_of(roll)) == ("secure", approx(40_018.4, rel=GAP))
    assert_keeps_its_rules(tmp_path, pd.read_csv(folder / "units.csv").to_dict("records"))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_search_finds_what_enumeration_finds(seed, tmp_path):
    found = compare(seed, tmp_path)
    assert objective_of(found.roll) == approx(found.best, rel=GAP)
    assert_keeps_its_rules(tmp_path / "out", found.units)


def test_on_a_copper_plate_it_agrees_with_a_plain_milp(tmp_path):
    units, demand, renewable = pglib_uc.read_day("2020-07-06", hours=12)
    roll = ccscopf.roll(pglib_uc.as_study(tmp_path, units, demand, renewable), tmp_path / "out", workers=0)
    best, bound = pglib_uc.plain_milp(units, demand, renewable, gap=1e-3)
    assert roll.status == "secure" and bound * (1 - 1e-5) <= objective_of(roll) <= best * (1 + GAP)
    assert roll.step(0).commitment_search["bound"] <= best * (1 + 1e-5)
    assert_keeps_its_rules(tmp_path / "out", pglib_uc.table_of(units))


def test_idle_units_secure_activsg500_at_its_true_ratings(tmp_path):
    result = ccscopf.solve(cases.activsg500_with_idle_units(tmp_path), workers=0)
    assert result.status == "secure" and result.cost <= 85_000
    assert 0 < result.commitment["on"].sum() == len(result.generators) - 56
