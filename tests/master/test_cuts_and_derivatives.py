from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array

from contingency.cuts import curtailment, linearise, models
from contingency.margins.sampled import sampled_deviations
from master.ac.posing import IntactProgram, with_cuts
from master.nlp.functions import Callbacks
from problem.controls.utilisation import UTILISATION
from problem.engine import Centre
from problem.pairs import Pairs
from problem.tuning import TUNING
from problem.window import Window
from risk.importance import even_normals
from risk.margins import margins
from tests.support import grids


def levers_of(case):
    """One branch has two, and one of them ends at a bus that has a shunt."""
    return [
        {"kind": "shift", "element": 7, "min": -10, "max": 10},
        {"kind": "tap", "element": 7, "min": 0.9, "max": 1.1},
        {"kind": "tap", "element": 3, "min": 0.9, "max": 1.1},
        {"kind": "shift", "element": 1, "min": -10, "max": 10},
        *({"kind": "shunt", "element": int(case["bus"][k, 0]), "min": -20, "max": 30} for k in (2, 3, 4)),
    ]


def posed(folder, thermal, risk, with_levers=False):
    """The master with every check of every state as a cut."""
    case = grids.awkward(2)
    sources = [source | {"curtailable": "true"} for source in grids.sources_for(case)]
    settings = {
        "limits": {"thermal": thermal},
        "uncertainty": {"load_std": 0.05},
        "risk": {"model": risk, "margins": "linear"},
    }
    if with_levers:
        settings["controls"] = grids.write_rows(folder / "controls.csv", levers_of(case))
    stored = grids.Stored(folder, case, settings, sources)
    made = stored.security.cuts(stored.dispatch, stored.every_pair, np.full(len(stored.every_pair), 1e5))
    intact = IntactProgram.of(Window((stored.step,)))
    whole = with_cuts(intact, [made], Centre([stored.dispatch], 10.0))
    return stored, made, whole.program, whole.posed[0], intact.blocks[0]


@pytest.mark.parametrize("thermal", ["apparent", "current"])
@pytest.mark.parametrize("with_levers", [False, True])
def test_the_masters_derivatives_equal_finite_differences(tmp_path, thermal, with_levers):
    problem, rng = posed(tmp_path, thermal, "weighted", with_levers)[2], np.random.default_rng(0)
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
@pytest.mark.parametrize("with_levers", [False, True])
def test_cuts_follow_the_true_overshoot_to_first_order(tmp_path, monkeypatch, thermal, risk, with_levers):
    for module in (curtailment, linearise, models):
        monkeypatch.setattr(module, "TUNING", replace(TUNING, negligible=0.0, binds=np.inf))
    stored, made, problem, placed, block = posed(tmp_path, thermal, risk, with_levers)
    step, limit, calls = stored.step, made.heads.is_limit, Callbacks(problem)
    vector, direction = step.vector, np.zeros(step.vector.size)
    direction[vector.set_points] = np.random.default_rng(1).normal(size=len(vector.set_points))
    direction *= vector.typical_step

    def true_and_modelled(size):
        dispatch = stored.security.balance(vector.dispatch(vector.of(stored.dispatch) + size * direction))
        found = stored.assessed(dispatch, made.heads.pairs)
        z = np.zeros(len(problem.variables))
        z[block.variable] = vector.of(dispatch)
        block.nodes.follow(z)
        z[placed.slack[~limit]] = (calls.constraints(z) - problem.constraints.upper)[
            placed.constraint[~limit]
        ]
        minor = made.minor_change(vector.of(dispatch) - vector.of(stored.dispatch))
        return found, ((calls.constraints(z) - problem.constraints.upper)[placed.constraint] + minor)[limit]

    (found, modelled), (ahead, modelled_ahead), (behind, modelled_behind) = map(
        true_and_modelled, (0, 3e-4, -3e-4)
    )
    assert modelled == pytest.approx(found.overshoot, abs=1e-6)
    kind = step.limits.describe(found.check)["kind"]
    tested = (kind != "thermal") | (found.value > 0.1)
    if risk != "none":  # the margins of active limits follow curtailment only
        tested &= kind != "active"
    slope = (ahead.overshoot - behind.overshoot) / 6e-4
    tolerance = 5e-4 if risk == "none" else 2e-2
    assert ((modelled_ahead - modelled_behind) / 6e-4)[tested] == pytest.approx(slope[tested], abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("reactive", ["constrain", "switch"])
def test_cuts_at_ac_margins_follow_those_of_monte_carlo(tmp_path, reactive):
    """Each branch binds after an outage. The samples are the same at each dispatch."""
    case = grids.awkward(2)
    case["gen"][[0, 1, 2], 3:5] = 14, -10
    settings = {"uncertainty": {"load_std": 0.15}, "limits": {"post_outage_reactive": reactive}}
    stored, assessed = grids.just_rated(tmp_path, case, settings)
    binding = np.flatnonzero(assessed.overshoot > -1e-3 * assessed.scale)
    step, vector, pairs = stored.step, stored.step.vector, assessed.pairs.take(binding)
    made, intact = (
        stored.security.cuts(stored.dispatch, pairs, np.ones(len(pairs))),
        IntactProgram.of(Window((step,))),
    )
    whole = with_cuts(intact, [made], Centre([stored.dispatch], 10.0))
    errors = step.errors.distribution.root(even_normals(40_000, step.errors.distribution.root_size))

    def true_and_modelled(move):
        dispatch = stored.security.balance(vector.dispatch(vector.of(stored.dispatch) + move))
        solved, member = stored.solved(dispatch), np.ones(len(pairs), int)
        value, _ = solved.values(member, pairs.check)
        sampled = sampled_deviations(solved, errors, member, pairs.check, value, assessed.scale[binding])
        z = np.zeros(len(whole.program.variables))
        z[intact.blocks[0].variable] = vector.of(dispatch)
        modelled = Callbacks(whole.program).constraints(z)[whole.posed[0].constraint] + made.minor_change(
            move
        )
        return np.array([value + margins(sampled, assessed.budgets.take(binding)), modelled])

    moves = np.zeros((4, vector.size))
    moves[:, vector.set_points] = np.random.default_rng(1).normal(0, 0.001, (4, len(vector.set_points)))
    slopes = [true_and_modelled(move) - true_and_modelled(-move) for move in moves * vector.typical_step]
    true, modelled = np.transpose(slopes, (1, 0, 2))
    error = np.linalg.norm(modelled - true, axis=0) / np.linalg.norm(true, axis=0)
    assert np.isin(binding, assessed.sampled).sum() >= 2
    # Errors turn one small flow both ways. Its gradient is the small difference between those of two tails.
    turns = (assessed.margin > 5 * assessed.deviations.std)[binding]
    assert np.median(error) < 0.01 and error[~turns].max() < 0.1 and error[turns].max() < 0.4


def test_margins_follow_curtailment_in_the_intact_state_too(tmp_path):
    stored, made, *_ = posed(tmp_path, "apparent", "weighted")
    step = stored.step
    active = np.flatnonzero((made.heads.state == 0) & made.heads.by_check(step.limits.balancing))

    def margins_at(utilisation):
        dispatch = replace(stored.dispatch, utilisation=np.array([1, 1, utilisation]))
        return stored.assessed(dispatch, Pairs(0 * active, made.heads.subject[active])).margin

    terms = made.linear.take(made.linear.index == step.vector.columns(UTILISATION)[2])
    slope, norms = np.bincount(terms.row, terms.weight, len(made)), made.norms
    slope[norms.row] += norms.weight * norms.evaluate(step.curtailable_moments, np.ones(3))[1][:, 2]
    assert slope[active] == pytest.approx((margins_at(1.001) - margins_at(0.999)) / 0.002, rel=0.02)
