"""What the screen does only on a large grid."""

import numpy as np
import pytest

from acgrid.kernels.jacobians import NO_BASE
from contingency.grid.solved import StateSolver
from contingency.screen import exact
from contingency.screen.slack import SlackChecks
from problem.pairs import NO_PAIRS
from tests.support import cases, grids, oracle

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    settings = grids.linear({"uncertainty": {"load_std": 0.05}})
    return grids.Stored(tmp_path_factory.mktemp("large"), cases.matpower("case1354pegase"), settings)


def test_jacobians_that_are_renewed_in_part_find_the_same_solutions_and_the_same_edges(stored):
    solver, rng = StateSolver(stored.step, stored.dispatch), np.random.default_rng(0)
    solved = solver.solve(np.sort(rng.choice(stored.numbers[1:], 8, replace=False)))
    for member in range(2):
        expected = oracle.Flow(stored.oracle, stored.step.outages.ids[solved.numbers[member]]).solve().voltage
        live = np.isfinite(expected)
        assert np.abs(solved.points.voltage[member, live]) == pytest.approx(np.abs(expected[live]), abs=1e-7)

    # One load rises until there is no solution.
    errors = np.zeros((64, len(stored.step.errors)))
    errors[:, rng.integers(errors.shape[1])] = -np.geomspace(0.1, 300, len(errors))
    members = np.zeros(len(errors), int)
    in_part = solved.under(members, errors, 1e-8).points
    solver.base = NO_BASE
    afresh = solved.under(members, errors, 1e-8).points
    assert in_part.converged.tolist() == afresh.converged.tolist() and 0 < afresh.converged.sum() < len(
        errors
    )
    assert np.abs(in_part.voltage[afresh.converged] - afresh.voltage[afresh.converged]).max() < 1e-6


def test_picking_slack_checks_by_an_estimate_changes_no_verdict_and_hardly_any_room(stored, monkeypatch):
    assess, assessed = exact.assess, []
    monkeypatch.setattr(exact, "assess", lambda *given: assessed.append(len(given[1])) or assess(*given))
    monkeypatch.setattr(exact, "without_outage", lambda *_: None)
    states, limits = stored.numbers[::4], stored.step.limits
    picked, with_picking = stored.security.screen(stored.dispatch, states, NO_PAIRS), sum(assessed)
    monkeypatch.setattr(SlackChecks, "worth_reporting", lambda self, survey, pairs: pairs)
    each = stored.security.screen(stored.dispatch, states, NO_PAIRS)

    assert with_picking < 0.9 * (sum(assessed) - with_picking)
    assert picked.states.excesses.tolist() == each.states.excesses.tolist()
    assert picked.excess(limits) == pytest.approx(each.excess(limits), abs=1e-9)
    worst = np.full((2, len(limits)), -0.05)
    for of_checks, findings in zip(worst, (picked.findings, each.findings), strict=True):
        np.maximum.at(of_checks, findings.check, findings.overshoot / findings.scale)
    assert worst[0] == pytest.approx(worst[1], abs=2e-3)
