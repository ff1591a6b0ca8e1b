from dataclasses import dataclass, replace

import pytest

from problem.engine import Engine
from scheduler.horizon.carry import Carry
from scheduler.horizon.rolling import Moment, roll_horizon
from scheduler.pool.worker import Pool
from scheduler.rounds.solution import Options
from tests.scheduler.toy import ToyMaster, ToySecurity


@dataclass
class Listed:
    """Windows of three steps."""

    listed: list
    steps: int
    commits: int
    hours: float = 1.0

    def window(self, k):
        return [Moment(None, step) for step in self.listed[k : k + 3]]

    def realised(self, k):
        return None


def roll(horizon, first=0):
    """The moves, and the windows that a master was built for."""
    windows = []
    engine = Engine(ToySecurity, lambda window, solver: windows.append(window) or ToyMaster(window, solver))
    return list(roll_horizon(horizon, first, Carry(), engine, Pool(), Options())), windows


def test_each_window_starts_from_what_the_last_committed(step):
    moves, windows = roll(Listed([step] * 5, steps=4, commits=1), first=1)
    assert [(move.first, len(move.moments), move.solution.warm) for move in moves] == [
        (1, 1, False),
        (2, 1, True),
        (3, 1, True),
    ]
    assert windows[0].previous_p == {}
    assert windows[1].previous_p[1] == pytest.approx(moves[0].solution.plan.steps[0].dispatch.p[0], abs=1e-14)


def test_a_window_commits_no_step_past_the_horizon(step):
    moves, _ = roll(Listed([step] * 6, steps=4, commits=3))
    assert [(move.first, len(move.moments)) for move in moves] == [(0, 3), (3, 1)]


def test_an_infeasible_step_is_committed_alone(step):
    unloaded = replace(step, network=replace(step.network, load=0 * step.network.load))
    moves, _ = roll(Listed([step, step, unloaded, step], steps=4, commits=3))
    assert [(len(move.moments), move.solution.feasible) for move in moves] == [
        (2, True),
        (1, False),
        (1, True),
    ]
    assert "cut to 2 of 3 steps" in moves[0].solution.notes[0]
    assert moves[2].solution.warm
