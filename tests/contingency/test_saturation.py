"""Units that stop at their limits, against the oracle and against the definition."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acgrid.kernels.balancing import Balancers
from acgrid.kernels.powerflow import PowerFlow
from master.ac.posing import IntactProgram, with_cuts
from master.nlp.functions import Callbacks
from problem import saturation
from problem.engine import Centre
from problem.tuning import TUNING
from problem.window import Window
from tests.support import grids, oracle

SATURATION = {"response": {"saturation": True}}


@given(st.integers(0, 10_000))
def test_moves_are_clipped_shares_of_one_signal_that_balance_each_island(seed):
    rng = np.random.default_rng(seed)
    island, states = rng.permutation([0, 0, 0, 0, 1, 1, 1]), np.arange(4)
    share = rng.random((4, 7)) * (rng.random((4, 7)) < 0.8) + 0.01 * (np.diff(island, prepend=-1) != 0)
    share /= np.array([np.bincount(island, row) for row in share])[:, island]
    low = -rng.random((4, 7)) * (rng.random((4, 7)) < 0.7) + 0.2 * (rng.random((4, 7)) < 0.1)
    high = low.clip(min=0) + rng.choice([0, 0.1, 1, np.inf], (4, 7), p=[0.3, 0.3, 0.35, 0.05])
    imbalance = rng.normal(0, 1, (4, 2)) * (rng.random((4, 2)) < 0.9)
    moves = Balancers.of(np.arange(7), island, 2, share, low, high).moves(states, imbalance).move
    for state, part in np.ndindex(4, 2):
        own = (island == part) & (share[state] > 0)
        weight, ends, total = share[state, own], (low[state, own], high[state, own]), imbalance[state, part]
        below, above = -1e7, 1e7
        for _ in range(80):
            signal = (below + above) / 2
            below, above = (signal, above) if (weight * signal).clip(*ends).sum() < total else (below, signal)
        within = (weight * above).clip(*ends)
        assert moves[state, own] == pytest.approx(within + weight * (total - within.sum()), abs=1e-8)
    assert not moves[share == 0].any()


def tight(seed):
    """Two units stand at Pmax and one at Pmin, and the loss of a large one takes more than all reserve."""
    case = grids.awkward(seed)
    gen = case["gen"]
    gen[[0, 1, 2, 4], 3:5] = 14, -10
    gen[:, 8] = gen[:, 1] * [1, 1.5, 1, 1.1, 1, 1.05, 1.3, 1.2, 1.4, 1]
    gen[3, 9] = gen[3, 1]
    return case


def assert_equal(stored, solved, member, state):
    assert state.converged == solved.points.converged[member]
    if state.converged:
        expected = state.voltage[stored.step.network.grid.bus_row]
        live = np.isfinite(expected)
        assert np.abs(solved.points.voltage[member, live]) == pytest.approx(np.abs(expected[live]), abs=1e-6)
        assert 100 * solved.points.imbalance[member, 0] == pytest.approx(state.delta_mw, abs=1e-4)


@pytest.mark.parametrize(("seed", "reactive"), [(1, "switch"), (2, "constrain"), (3, "ignore")])
def test_every_limit_of_every_state_is_the_oracles(tmp_path, seed, reactive):
    settings = grids.linear(SATURATION | {"limits": {"post_outage_reactive": reactive}})
    case = tight(seed)
    stored = grids.Stored(tmp_path, case, settings, [s | {"forecast_mw": 1} for s in grids.sources_for(case)])
    solved, found, limits = stored.solved(), stored.assessed(), stored.step.limits
    names, ours = limits.describe(found.check), {}
    for k, state in enumerate(found.pairs.state):
        key = stored.step.outages.ids[state], *(names[name][k] for name in ("kind", "element", "side"))
        ours[key] = max(ours.get(key, 0.0), found.overshoot[k] * limits.to_user[found.check[k]])
    theirs = {}
    for member, outage in enumerate(stored.step.outages.ids):
        assert_equal(stored, solved, member, state := stored.oracle.state(outage))
        theirs |= {
            (outage, x["kind"], x["element"], x["side"]): x["excess"]
            for x in state.limits
            if np.isfinite(x["bound"])
        }
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert any(excess > 1 for (_, kind, *_), excess in theirs.items() if kind == "reserve")
    assert "active" not in names["kind"] and solved.moves.past.any(axis=1).sum() > 10


@pytest.mark.parametrize("seed", [1, 2])
def test_states_under_errors_are_the_oracles_and_the_intact_one_switches_too(tmp_path, seed):
    case = tight(seed)
    stored = grids.Stored(tmp_path, case, SATURATION, grids.sources_for(case))
    solved, rng, forecast = stored.solved(), np.random.default_rng(seed), stored.oracle.fixed
    members = np.sort(np.append([0] * 8, rng.choice(np.flatnonzero(solved.points.converged), 12)))
    errors = 6 * stored.step.errors.distribution.sample(len(members), rng)
    under, stored.oracle.is_under_errors = solved.under(members, errors), True
    assert under.points.side[members == 0].any() and not solved.points.side[0].any()
    for k, member in enumerate(members):
        stored.oracle.fixed = forecast + stored.oracle.pattern[:, :3] @ (100 * errors[k])
        assert_equal(stored, under, k, oracle.Flow(stored.oracle, stored.step.outages.ids[member]).solve())
    nearby = solved.moved(members, errors, None)
    assert nearby.quantities == pytest.approx(under.quantities, abs=1e-6, nan_ok=True)


def test_the_damped_newton_reaches_the_same_states(tmp_path):
    solved = grids.Stored(tmp_path, tight(1), SATURATION).solved()
    flow, states = PowerFlow(solved.step.network.grid), solved.posed.states
    for member in np.flatnonzero(solved.points.converged)[-6:, None]:
        start = replace(
            solved.points.take(member), voltage=solved.dispatch.voltage[None], imbalance=np.zeros((1, 1))
        )
        rescued = flow._rescued(states.take(member), start)
        assert rescued.converged[0]
        assert rescued.imbalance == pytest.approx(solved.points.imbalance[member], abs=1e-7)


def test_without_smoothing_cuts_follow_the_true_overshoot_to_first_order(tmp_path, monkeypatch):
    from contingency.cuts import models

    monkeypatch.setattr(saturation, "TUNING", replace(TUNING, steps_from_limit=(0.0, 0.0)))
    monkeypatch.setattr(models, "TUNING", replace(TUNING, negligible=0.0))
    case = tight(2)
    case["gen"][:, 8:10] += np.outer(case["gen"][:, 8] > 0, [2, -2])  # a difference must cross no corner
    stored = grids.Stored(tmp_path, case, SATURATION | {"limits": {"post_outage_reactive": "constrain"}})
    step, vector = stored.step, stored.step.vector
    made = stored.security.cuts(stored.dispatch, stored.every_pair, np.zeros(len(stored.every_pair)))
    intact = IntactProgram.of(Window((step,)))
    posed, direction = with_cuts(intact, [made], Centre([stored.dispatch], 10.0)), np.zeros(vector.size)
    direction[vector.set_points] = np.random.default_rng(1).normal(size=len(vector.set_points))

    def true_and_modelled(size):
        start = vector.of(stored.dispatch)
        dispatch = stored.security.balance(vector.dispatch(start + size * direction * vector.typical_step))
        z = np.zeros(len(posed.program.variables))
        z[intact.blocks[0].variable] = vector.of(dispatch)
        room = Callbacks(posed.program).constraints(z) - posed.program.constraints.upper
        modelled = room[posed.posed[0].constraint] + made.minor_change(vector.of(dispatch) - start)
        return np.array([stored.assessed(dispatch, made.heads.pairs).overshoot, modelled])

    smooth = (made.heads.subject >= step.layout.voltage) | (made.heads.overshoot > 0.1 - made.heads.scale)
    true, modelled = (true_and_modelled(1e-4) - true_and_modelled(-1e-4))[:, smooth] / 2e-4
    assert modelled == pytest.approx(true, abs=2e-3)
    assert step.limits.pooled[made.heads.subject].any() and stored.solved().moves.past.any()
