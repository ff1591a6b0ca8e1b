from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from problem.tuning import TUNING
from scheduler.rounds.convergence import Trial
from scheduler.rounds.step_control import StepControl

WINDOW = SimpleNamespace(steps=[SimpleNamespace(outages=[None, "branch:1"])])


def trial(objective, predicted=1000.0):
    plan = SimpleNamespace(steps=[], proximal_cost=50.0, objective=objective)
    return Trial(plan, [], 1000.0, objective, predicted, unforeseen=0.1, misjudged=0.0, complete=True)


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


def after_steady_gains(lost):
    """Each round is predicted to gain 100, and loses this share of that."""
    control, objective = StepControl(WINDOW, lambda each: each), 9000.0
    for _ in range(6):
        predicted, objective = objective - 100, objective - 100 * (1 - lost)
        control.origin_after(trial(objective, predicted), must_accept=False)
    return control


def test_middling_gains_in_a_row_lengthen_the_steps():
    control = after_steady_gains(lost=0.35)
    assert control.proximal < TUNING.first_proximal and control.bend == 1


def test_gains_beyond_the_prediction_flatten_the_rows():
    assert after_steady_gains(lost=-1.0).bend < 0.1


def test_small_gains_between_falls_off_a_cliff_end_in_short_steps():
    along_the_edge = [objective for k in range(30) for objective in (9000 - 5 * k, 9e5)]
    assert list(origins(along_the_edge))[-1][1] == TUNING.largest_proximal
