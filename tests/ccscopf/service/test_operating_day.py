import pytest
from pytest import approx

from tests.support.operating_day import replay
from tests.support.samples import edit


def lighten(study):
    """The benchmark of the same name has the whole day, with all its outages and margins."""
    edit(study, 'model = "weighted"', 'model = "none"')
    edit(study, "[contingencies]", '[contingencies]\nbranches = [27, 28, 29]\ngenerators = "none"')


@pytest.mark.slow
def test_around_noon_every_served_step_keeps_its_ramps_from_the_measured_outputs(tmp_path):
    _, (before, noon) = replay(tmp_path, range(11, 13), 30, lighten)
    assert before.ramp_used < 1 + 1e-6 and noon.ramp_used == approx(1, abs=1e-6)
    assert before.new_unit_mw is None and noon.new_unit_mw > 1 and noon.warm
    for hour in (before, noon):
        assert hour.line_is_out and hour.energy_error_mwh < 1e-3 and hour.mismatch_mva < 1e-4
