from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array

from contingency import linearise, margin_slopes
from contingency.assess import assess
from contingency.balance import balance
from contingency.settings import Kind
from contingency.solved import Solved
from master.master import Master, Model
from master.nlp import Callbacks
from master.window import Window
from tests import grids


def posed(folder, thermal, risk):
    """The master with every check of every state as a row."""
    case = grids.awkward(2)
    sources = [source | {"curtailable": "true"} for source in grids.sources_for(case)]
    settings = {"limits": {"thermal": thermal}, "uncertainty": {"load_std": 0.05}, "risk": {"model": risk}}
    stored = grids.Stored(folder, case, settings, sources)
    step = stored.step
    pairs = np.arange(len(step.outages) * len(step.limits))
    made = linearise.linearise(step, stored.power_flow, stored.dispatch, pairs, np.full(len(pairs), 1e5))
    master = Master(Window((step,)))
    problem, (placed,) = master._pose(Model([made], [stored.dispatch], 10.0))
    return stored, made, problem, placed, master._blocks[0]


@pytest.mark.parametrize("thermal", ["apparent", "current"])
def test_the_masters_derivatives_equal_finite_differences(tmp_path, thermal):
    problem, rng = posed(tmp_path, thermal, "weighted")[2], np.random.default_rng(0)
    calls, size, count = Callbacks(problem), len(problem.variables), len(problem.constraints)
    z, multipliers = problem.variables.start + rng.normal(0, 0.03, size), rng.normal(size=count)
    h = 1e-6 * rng.normal(size=size)

    def jacobian(z):
        return coo_array((calls.jacobian(z), calls.jacobianstructure()), shape=(count, size))

    def lagrangian_gradient(z):
        return 0.7 * calls.gradient(z) + jacobian(z).T @ multipliers

    lower = coo_array((calls.hessian(z, multipliers, 0.7), calls.hessianstructure()), shape=(size, size))
    assert calls.gradient(z) @ h == pytest.approx(
        (calls.objective(z + h) - calls.objective(z - h)) / 2, rel=1e-6
    )
    assert jacobian(z) @ h == pytest.approx(
        (calls.constraints(z + h) - calls.constraints(z - h)) / 2, rel=1e-5, abs=1e-11
    )
    expected = (lagrangian_gradient(z + h) - lagrangian_gradient(z - h)) / 2
    assert lower @ h + lower.T @ h - lower.diagonal() * h == pytest.approx(expected, rel=1e-5, abs=1e-8)


@pytest.mark.parametrize(
    ("thermal", "risk"), [("apparent", "none"), ("current", "none"), ("apparent", "chance")]
)
def test_rows_follow_the_true_overshoot_to_first_order(tmp_path, monkeypatch, thermal, risk):
    monkeypatch.setattr(linearise, "NEGLIGIBLE", 0.0)
    monkeypatch.setattr(margin_slopes, "NEGLIGIBLE", 0.0)
    monkeypatch.setattr(linearise, "BINDS", np.inf)
    stored, made, problem, placed, block = posed(tmp_path, thermal, risk)
    step, limit, calls = stored.step, made.check >= 0, Callbacks(problem)
    direction = np.zeros(step.columns.size)
    direction[step.controls] = np.random.default_rng(1).normal(size=len(step.controls))
    direction[: step.columns.p] *= 0.05

    def true_and_modelled(size):
        dispatch = balance(
            step, stored.power_flow, step.dispatch(step.vector(stored.dispatch) + size * direction)
        )
        found = assess(
            Solved(step, stored.power_flow, dispatch, stored.numbers), made.state[limit], made.check[limit]
        )
        z = np.zeros(len(problem.variables))
        z[block.variable] = step.vector(dispatch)
        z[placed.slack[~limit]] = (calls.constraints(z) - problem.constraints.upper)[
            placed.constraint[~limit]
        ]
        tail = made.tail_change(step.vector(dispatch) - step.vector(stored.dispatch))
        return found, ((calls.constraints(z) - problem.constraints.upper)[placed.constraint] + tail)[limit]

    (found, modelled), (ahead, modelled_ahead), (behind, modelled_behind) = map(
        true_and_modelled, (0, 3e-4, -3e-4)
    )
    assert modelled == pytest.approx(found.overshoot, abs=1e-6)
    kind = step.limits.kind[found.check]
    tested = (kind != Kind.THERMAL) | (found.value > 0.1)
    if risk != "none":  # the margins of active limits follow curtailment only
        tested &= kind != Kind.ACTIVE
    slope = (ahead.overshoot - behind.overshoot) / 6e-4
    tolerance = 5e-4 if risk == "none" else 2e-2
    assert ((modelled_ahead - modelled_behind) / 6e-4)[tested] == pytest.approx(slope[tested], abs=tolerance)


def test_margins_follow_curtailment_in_the_intact_state_too(tmp_path):
    stored, made, *_ = posed(tmp_path, "apparent", "weighted")
    step = stored.step
    active = np.flatnonzero((made.state == 0) & (step.limits.kind[made.check] == Kind.ACTIVE))

    def margins(utilisation):
        dispatch = replace(stored.dispatch, utilisation=np.array([1, 1, utilisation]))
        return assess(
            Solved(step, stored.power_flow, dispatch, np.array([0])), 0 * active, made.check[active]
        ).margin

    terms = made.linear.take(made.linear.index == step.columns.utilisation + 2)
    slope, (spreads,) = np.bincount(terms.row, terms.weight, len(made)), made.spreads
    slope[spreads.row] += spreads.weight * spreads.evaluate(step.curtailable_moments, np.ones(3))[1][:, 2]
    assert slope[active] == pytest.approx((margins(1.001) - margins(0.999)) / 0.002, rel=0.02)
