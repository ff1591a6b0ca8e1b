from dataclasses import replace
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from problem.tuning import TUNING
from scheduler.rounds.convergence import Trial
from scheduler.rounds.step_control import StepControl, first_proximal

WINDOW = SimpleNamespace(steps=[SimpleNamespace(outages=[None, "branch:1"], saturates=False)])


def trial(objective, predicted=1000.0, diverged=0, misjudged=0.0, unforeseen=0.1):
    plan = SimpleNamespace(steps=[], proximal_cost=50.0, objective=objective)
    screens = [SimpleNamespace(states=SimpleNamespace(diverged=range(diverged)))]
    return Trial(plan, screens, 1000.0, objective, predicted, unforeseen, misjudged, complete=True)


def as_it_is(trial, other):
    return trial


FIRST_WEIGHT = first_proximal(WINDOW)  # a larger weight means shorter steps


def origins(objectives):
    control = StepControl(WINDOW, as_it_is, FIRST_WEIGHT)
    for objective in objectives:
        origin = control.origin_after(trial(objective), must_accept=False)
        yield origin and origin.objective, control.proximal


def test_one_worse_step_is_accepted_and_two_go_back_with_shorter_steps():
    objectives, weights = zip(*origins([2000, 5000, 1500, 4000, 3000]), strict=True)
    assert objectives == (2000, 5000, 1500, 4000, 1500)
    assert weights[-1] > max(weights[:-1])


@given(st.lists(st.floats(1001, 1e6), min_size=2, max_size=5))
def test_any_cycle_ends(cycle):
    assert any(origin is None for origin, _ in origins(cycle * 15))


def after_steady_gains(lost):
    """Each round is predicted to gain 100, and loses this share of that."""
    control, objective = StepControl(WINDOW, as_it_is, FIRST_WEIGHT), 9000.0
    for _ in range(6):
        predicted, objective = objective - 100, objective - 100 * (1 - lost)
        control.origin_after(trial(objective, predicted), must_accept=False)
    return control


def test_middling_gains_in_a_row_lengthen_the_steps():
    control = after_steady_gains(lost=0.35)
    assert control.proximal < FIRST_WEIGHT and control.bend == 1


def test_gains_beyond_the_prediction_flatten_the_cuts():
    assert after_steady_gains(lost=-1.0).bend < 0.1


def test_small_gains_between_falls_off_a_cliff_end_in_short_steps():
    along_the_edge = [objective for k in range(30) for objective in (9000 - 5 * k, 9e5)]
    late = [weight for _, weight in origins(along_the_edge)][-20:]
    assert late == sorted(late) and late[0] > 1000 * FIRST_WEIGHT


def test_a_step_that_loses_an_outage_goes_back_at_once_unless_that_is_pursued():
    for pursued, expected in ((False, 5000), (True, 2000)):
        control = StepControl(WINDOW, as_it_is, FIRST_WEIGHT)
        control.origin_after(trial(5000), must_accept=False)
        assert control.origin_after(trial(2000, diverged=1), must_accept=pursued).objective == expected
        assert control.proximal == FIRST_WEIGHT if pursued else control.proximal > FIRST_WEIGHT


def test_an_outage_that_the_best_dispatch_had_only_skipped_is_not_lost():
    control = StepControl(
        WINDOW, lambda best, other: trial(best.objective, diverged=other.diverged), FIRST_WEIGHT
    )
    control.origin_after(trial(5000), must_accept=False)
    assert control.origin_after(trial(2000, diverged=1), must_accept=False).objective == 2000


def test_while_outages_come_back_the_cuts_errors_still_shorten_the_steps():
    for misjudged, shortens in ((10.0, False), (2000.0, True)):
        control = StepControl(WINDOW, as_it_is, FIRST_WEIGHT)
        control.origin_after(trial(5000, diverged=2), must_accept=True)
        control.origin_after(trial(9000, diverged=1, misjudged=misjudged), must_accept=False)
        assert control.proximal > FIRST_WEIGHT if shortens else control.proximal == FIRST_WEIGHT


def test_the_shortest_steps_end_once_they_gain_less_than_the_tolerance():
    control, best = StepControl(WINDOW, as_it_is, FIRST_WEIGHT), trial(9000)
    control.proximal = TUNING.largest_proximal
    objectives = [9000 - 0.5 * best.tolerance * k for k in range(1, 4)]
    control.origin_after(best, must_accept=False)
    assert None in [control.origin_after(trial(objective), must_accept=False) for objective in objectives]


def along_a_curved_limit(unforeseen):
    """Each step gains 1,000 but for 10 of the cuts' errors, which the excess price turns into 3,000."""
    control, first = StepControl(WINDOW, as_it_is, FIRST_WEIGHT), trial(9000, unforeseen=1.0)
    steps = [trial(cost + 3000, cost, misjudged=10.0, unforeseen=unforeseen) for cost in (8000, 7000)]
    origins = [control.origin_after(step, must_accept=False) for step in (first, *steps)]
    return origins[-1].predicted, control.proximal


def test_a_slight_excess_does_not_hold_back_steps_along_a_curved_limit():
    predicted, proximal = along_a_curved_limit(1e-3)
    assert predicted == 7000 and proximal < FIRST_WEIGHT


def test_a_large_excess_does():
    predicted, proximal = along_a_curved_limit(0.1)
    assert predicted == 1000 and proximal > FIRST_WEIGHT


@given(st.lists(st.tuples(st.floats(1001, 1e6), st.floats(0, 1e4)), min_size=2, max_size=5))
def test_any_cycle_of_slight_excesses_ends(cycle):
    control = StepControl(WINDOW, as_it_is, FIRST_WEIGHT)
    trials = [trial(objective, misjudged=misjudged, unforeseen=1e-3) for objective, misjudged in cycle * 15]
    assert any(control.origin_after(step, must_accept=False) is None for step in trials)


def test_a_state_that_the_rounds_skipped_starts_them_afresh_if_it_is_far_past_a_limit():
    for unforeseen, starts_afresh in ((1e-3, False), (0.5, True)):
        control = StepControl(WINDOW, as_it_is, TUNING.largest_proximal)
        control.origin_after(replace(trial(2000, unforeseen=0.0), complete=False), must_accept=False)
        whole = trial(9000, unforeseen=unforeseen)
        assert (control.origin_if_surprised(lambda _, whole=whole: whole) is whole) == starts_afresh
        assert (control.proximal <= TUNING.fresh_proximal) == starts_afresh


def test_slight_excesses_that_cost_more_to_mend_than_they_gain_shorten_the_steps():
    control, weights = StepControl(WINDOW, as_it_is, FIRST_WEIGHT), []
    past_the_limit, mended = trial(9000, 5000, unforeseen=1e-3), trial(5100, 5100, unforeseen=0.0)
    for step in [past_the_limit, mended] * 25:
        control.origin_after(step, must_accept=False)
        weights.append(control.proximal)
    assert weights[-1] == TUNING.largest_proximal
