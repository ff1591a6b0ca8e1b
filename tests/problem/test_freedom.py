"""What is open of a commitment, against the rules as a checker states them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ccscopf
from master.commitment.model import MilpCommitter
from problem.commitment.fleet import UnitState
from problem.commitment.freedom import Freedom
from problem.commitment.outline import Outline
from problem.commitment.schedule import Schedule
from problem.window import Window
from tests.support.small_commitments import commitment_study, cost_of_changes

STEPS = 4
HOURS = st.sampled_from([0, 0.5, 1, 2, 2.2, 5])


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    study = commitment_study(tmp_path_factory.mktemp("one"), [{"row": 3, "committable": "true"}], [200])
    return ccscopf.load_study(study).step()


@settings(max_examples=25)
@given(
    up=HOURS, down=HOURS, initial=st.sampled_from([-3, -1, -0.5, 0.5, 2]), length=st.sampled_from([0.5, 1])
)
def test_the_model_admits_just_the_runs_that_keep_their_minimum_times(step, up, down, initial, length):
    unit = {
        "min_up_hours": up,
        "min_down_hours": down,
        "initial_hours": initial,
        "start_cost": 7,
        "stop_cost": 2,
    }
    times = {"min_up": up, "min_down": down, "start_cost": 7, "stop_cost": 2}
    committable = replace(
        step.fleet.committable, **{name: np.array([own], float) for name, own in times.items()}
    )
    step = replace(step, fleet=replace(step.fleet, committable=committable))
    window = Window((step,) * STEPS, length, unit_states={3: UnitState(initial > 0, abs(initial))})

    admitted, outlines = [], [Outline([])] * STEPS
    while proposal := MilpCommitter(window).propose(
        outlines, Freedom.of(window), gap=0, seconds=60, excluded=admitted
    ):
        admitted.append(proposal.on)
        if not Freedom.of(window).is_open.any():
            break
    costs = {on: cost_of_changes(unit, on, length) for on in product((False, True), repeat=STEPS)}
    found = {tuple(on[:, 0]): Schedule.of(window, on).costs.sum() for on in admitted}
    assert found == {on: cost for on, cost in costs.items() if np.isfinite(cost)}
