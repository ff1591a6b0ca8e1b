"""Mild outages that take their stress and their curvature from the intact state."""

import numpy as np
import pytest

import ccscopf
from ccscopf.commands.validate import step_and_dispatch
from contingency.grid.solved import StateSolver
from contingency.grid.survey import Surveyor
from contingency.margins import settings
from contingency.margins.assess import assess
from contingency.margins.targets import targets_of
from problem.pairs import Pairs
from risk.importance import even_normals
from tests.support import cases

pytestmark = pytest.mark.slow
LOADS = "uncertainty.load_std = 0.08\nlimits.post_outage_reactive = 'ignore'\nrisk.model = 'chance'\n"


@pytest.fixture(scope="module")
def optimum(tmp_path_factory):
    """Of the intact grid alone, so that many outages leave some limit with just about its margin."""
    folder, case = tmp_path_factory.mktemp("borrowing"), cases.pglib("118_ieee")
    result = ccscopf.solve(cases.study(folder, case, LOADS + cases.NO_OUTAGES), workers=0)
    study = ccscopf.load_study(cases.study(folder, case, LOADS + cases.BRANCHES))
    return step_and_dispatch(study, result, None)


def surveyed(step, dispatch):
    solver = StateSolver(step, dispatch)
    return Surveyor(solver.intact()).survey(solver.solve(np.arange(1, len(step.outages))))


def flows_and_voltages(survey):
    limits = survey.solved.step.limits
    check = np.flatnonzero(limits.of_quantities & (limits.quantity < survey.solved.step.layout.reactive))
    return Pairs.product(survey.solved.numbers, check)


def test_a_borrowed_bend_covers_that_of_the_states_own_stress(optimum, monkeypatch):
    borrowing = surveyed(*optimum)
    mild, borrowed = borrowing.borrowed_stress.member, borrowing.bend
    monkeypatch.setattr(settings, "MILD_FOLDING", 0.0)
    alone = surveyed(*optimum)
    assert alone.borrowed_stress is None and len(mild) > 50
    assert (borrowed[mild] >= alone.stress.bend[mild] - 1e-5).all()


def test_a_borrowed_curvature_keeps_the_probability(optimum):
    survey, samples = surveyed(*optimum), 20_000
    solved, step = survey.solved, survey.solved.step
    assessed = assess(survey, flows_and_voltages(survey))
    binding = np.flatnonzero(np.abs(assessed.overshoot) < 0.02 * assessed.margin)
    targets, target = targets_of(solved, assessed, binding)
    borrowed = binding[survey.like_intact(targets)[0][target[binding]]]
    assert len(borrowed) > 100

    errors = step.errors.distribution.root(even_normals(samples, step.errors.distribution.root_size))
    for k in np.random.default_rng(0).choice(borrowed, 8, replace=False):
        member, check = np.full(samples, assessed.member[k]), assessed.check[k]
        quantity = np.full(samples, step.limits.quantity[check])
        deviations = step.limits.sign[check] * solved.deviations(member, errors, np.arange(samples), quantity)
        quantile = np.quantile(deviations, 1 - assessed.budgets.level[k])
        assert quantile == pytest.approx(assessed.margin[k], rel=0.03)
