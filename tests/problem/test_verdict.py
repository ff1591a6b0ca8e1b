from dataclasses import replace

import numpy as np
import pytest

from problem.findings import ScreenedStates
from problem.verdict import pass_verdict
from tests.support import grids


@pytest.fixture
def verdict(tiny):
    """Of two outages, each with a state before and one after its correction."""
    settings = {
        "limits": {"corrective_minutes": 5},
        "contingencies": {"branches": [1, 8], "generators": "none"},
    }
    stored = grids.Stored(tiny.parent, tiny.parent / "tiny.m", settings)

    def of(converged=(1, 1, 1, 1, 1), excesses=(0, 0, 0, 0, 0), refuted=()):
        states = ScreenedStates(np.arange(len(converged)), np.array(converged, bool), np.array(excesses))
        return pass_verdict(stored.step, stored.dispatch, replace(stored.screened(), states=states), refuted)

    return of


def test_the_worse_state_of_an_outage_counts(verdict):
    assert verdict().status == "secure"
    mixed = verdict(converged=(1, 1, 1, 1, 0), excesses=(0, 0, 2, 3, 0))
    assert (mixed.status, mixed.intact, mixed.outages.status) == (
        "insecure",
        "secure",
        ["insecure", "diverged"],
    )
    assert mixed.outages.lost_load_mw.tolist() == [0, 15]


def test_samples_can_refute_a_state(verdict):
    assert (verdict(refuted=[0]).status, verdict(refuted=[0]).intact) == ("insecure", "insecure")


def test_a_screen_that_lacks_a_state_gets_no_verdict(verdict):
    with pytest.raises(RuntimeError, match="unscreened"):
        verdict(converged=(1, 1, 1, 1), excesses=(0, 0, 0, 0))
