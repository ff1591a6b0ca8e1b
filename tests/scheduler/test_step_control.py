from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from problem.tuning import TUNING
from scheduler.rounds.convergence import Trial
from scheduler.rounds.step_control import StepControl

WINDOW = SimpleNamespace(steps=[SimpleNamespace(screening_work=10, outages=[None, "branch:1"])])


def trial(objective):
    plan = SimpleNamespace(steps=[], proximal_cost=50.0, objective=objective)
    return Trial(plan, [], 1000.0, objective, 1000.0, unforeseen=0.1, misjudged=0.0, complete=True)


def origins(objectives):
    control = StepControl(WINDOW, lambda each: each)
    for objective in objectives:
        origin = control.origin_after(trial(objective), must_accept=False)
        yield origin and origin.objective, control.proximal


def test_one_worse_step_is_accepted_and_two_go_back_with_shorter_steps():
    objectives, weights = zip(*origins([2000, 5000, 1500, 4000, 3000]), strict=True)
    assert objectives == (2000, 5000, 1500, 4000, 1500)
    assert weights[-1] >= TUNING.rejection * weights[-2]


@given(st.lists(st.floats(1001, 1e6), min_size=2, max_size=5))
def test_any_cycle_ends(cycle):
    assert any(origin is None for origin, _ in origins(cycle * 15))
