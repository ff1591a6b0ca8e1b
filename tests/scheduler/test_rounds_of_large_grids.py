"""What the rounds do only on a large grid, tried on a small one that counts as large."""

from dataclasses import replace

import pytest

import ccscopf
from problem import step
from problem.tuning import TUNING
from scheduler.pool.sharding import PooledSecurity
from scheduler.rounds import screening
from scheduler.rounds.parking import Parking
from tests.support import cases

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return ccscopf.load_study(
        cases.study(tmp_path_factory.mktemp("large"), cases.pglib("118_ieee"), cases.N1)
    )


@pytest.fixture(scope="module")
def as_small(study):
    return ccscopf.solve(study, workers=0)


@pytest.fixture
def screens(monkeypatch, as_small):
    """The margins of each screen, and whether it was of all states."""
    for module in (step, screening):
        monkeypatch.setattr(module, "TUNING", replace(TUNING, selective_from=0))
    seen, screen = [], PooledSecurity.screen

    def noted(self, *arguments):
        (found,) = screen(self, *arguments)
        seen.append((self.steps[0].risk.margins, len(found.states) == len(self.steps[0].outages)))
        return [found]

    monkeypatch.setattr(PooledSecurity, "screen", noted)
    return seen


def test_rough_rounds_and_parked_cuts_leave_the_optimum_where_it_is(study, as_small, screens, monkeypatch):
    parked, park = [], Parking.park
    monkeypatch.setattr(Parking, "park", lambda *arguments: parked.append(park(*arguments)) or parked[-1])
    result = ccscopf.solve(study, workers=0)
    assert screens[0] == ("linear", False) and screens[-1] == ("ac", True)
    assert sum(map(len, parked)) > 0
    assert result.status == as_small.status
    assert result.objective == pytest.approx(as_small.objective, rel=1e-3)


@pytest.mark.parametrize("limit", [{"max_rounds": 1}, {"max_rounds": 2}, {"time_limit": 1e-3}])
def test_a_solve_that_stops_early_still_has_the_studys_own_margins(study, screens, limit):
    result = ccscopf.solve(study, workers=0, **limit)
    assert result.status == "stopped" and screens[-1] == ("ac", True)
    assert len(result.rounds) <= limit.get("max_rounds", 1)
