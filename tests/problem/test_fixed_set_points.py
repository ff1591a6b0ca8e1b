"""A voltage set point that the case fixes is no decision, and no limit either."""

from dataclasses import replace

import pytest
from pytest import approx

import ccscopf
from acgrid.formats import cases
from acgrid.formats.matpower import read_matpower
from problem.controls.voltages import MAGNITUDE
from problem.limits.voltage import VOLTAGE
from problem.outages import Stage
from tests.support import samples

NO_OUTAGES = 'contingencies = {branches = "none", generators = "none"}'


@pytest.fixture
def study_with(tmp_path, monkeypatch):
    def load(fixed, keys=""):
        monkeypatch.setitem(
            cases.READERS, ".m", lambda path: replace(read_matpower(path), fixed_set_points=fixed)
        )
        (tmp_path / "ring.m").write_text(samples.CASE)
        (tmp_path / "study.toml").write_text(f'case = "ring.m"\n{NO_OUTAGES}\n{keys}')
        return ccscopf.load_study(tmp_path / "study.toml")

    return load


def test_only_the_decision_at_a_bus_that_holds_its_voltage_is_narrowed(study_with):
    step = study_with({1: 1.01, 3: 1.0}).step()
    grid, free = step.network.grid, study_with({}).step()
    low, high = MAGNITUDE.bounds(step)
    assert low.tolist() == [1.01, *grid.v_min[1:]] and high.tolist() == [1.01, *grid.v_max[1:]]
    for stage in (Stage.INTACT, Stage.AFTER_OUTAGE):
        assert (VOLTAGE.bounds(step, stage).bound == VOLTAGE.bounds(free, stage).bound).all()


@pytest.mark.slow
def test_it_stays_unless_the_key_frees_it(study_with):
    fixed = ccscopf.solve(study_with({1: 1.01}), workers=0)
    freed = ccscopf.solve(study_with({1: 1.01}, "limits.fixed_set_points = false"), workers=0)
    assert fixed.status == "secure" and fixed.buses.vm_pu[0] == approx(1.01)
    assert "voltage at bus 1" not in fixed.summary()
    assert freed.cost == approx(ccscopf.solve(study_with({}), workers=0).cost) and freed.cost < fixed.cost


@pytest.mark.slow
def test_one_beyond_the_limits_of_its_bus_is_not_secure(study_with):
    result = ccscopf.solve(study_with({1: 1.11}), workers=0)
    assert result.status == "insecure" and "voltage at bus 1: 1.1100" in result.summary()
