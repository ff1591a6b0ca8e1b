from dataclasses import replace
from math import sqrt

import numpy as np
import pytest

from problem.engine import Engine
from problem.plan import Outcome
from problem.window import Window
from scheduler.pool.worker import Pool
from scheduler.rounds.loop import solve_window
from scheduler.rounds.solution import Options
from tests.scheduler.toy import TOY, ToyMaster, ToySecurity
from warmstart.memory import remember


def solve(step, engine=TOY, memory=None, **options):
    return solve_window(Window((step,)), engine, Pool(), Options(**options), memory)


def test_the_rounds_reach_the_optimum_of_any_engine(step):
    seen = []
    solution = solve(step, on_round=seen.append)
    (planned,) = solution.plan.steps
    assert planned.dispatch.p[0] == pytest.approx(sqrt(2), abs=2e-5) and solution.stopped is None
    assert 5 in planned.pairs.state and len(planned.pairs) == 2
    assert tuple(seen) == solution.rounds and [each.round for each in seen] == [1, 2, 3, 4, 5, 6]
    assert solution.deterministic.steps[0].cost == -3


def test_a_memory_saves_the_rounds_unless_the_start_is_cold(step):
    first = solve(step)
    memory = remember(first.window, first.plan)
    warm, cold = solve(step, memory=memory), solve(step, memory=memory, cold=True)
    assert (warm.warm, len(warm.rounds), warm.deterministic) == (True, 1, None)
    assert (cold.warm, len(cold.rounds)) == (False, len(first.rounds))


@pytest.mark.parametrize(
    ("options", "cause", "rounds"),
    [({"max_rounds": 2}, "round limit", 2), ({"time_limit": 0}, "time limit", 1)],
)
def test_a_limit_returns_the_best_dispatch_with_its_whole_screen(step, options, cause, rounds):
    solution = solve(step, **options)
    assert (solution.stopped, len(solution.rounds)) == (cause, rounds)
    assert solution.plan.steps[0].cost == min(solution.rounds, key=lambda each: each.objective).cost
    assert len(solution.screens[0].states) == len(step.outages)


@pytest.mark.parametrize(
    ("outcome", "cause"), [(Outcome.FAILED, "solver failure"), (Outcome.INTERRUPTED, "time limit")]
)
def test_a_master_that_fails_leaves_the_last_screened_dispatch(step, outcome, cause):
    class Failing(ToyMaster):
        def solve(self, *arguments):
            return replace(super().solve(*arguments), outcome=outcome)

    solution = solve(step, Engine(ToySecurity, Failing))
    assert (solution.stopped, solution.plan.steps[0].cost) == (cause, -3)


def test_a_state_that_the_security_drops_is_an_error(step):
    class Forgetful(ToySecurity):
        def screen(self, dispatch, states, watched):
            return super().screen(dispatch, np.setdiff1d(states, [5]), watched)

    with pytest.raises(RuntimeError, match="unscreened"):
        solve(step, Engine(Forgetful, ToyMaster))
