from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ccscopf
from acgrid.kernels.nearby import Nearby
from acgrid.kernels.powerflow import PowerFlow
from contingency.grid.solved import StateSolver
from contingency.grid.survey import Surveyor
from contingency.margins import settings
from contingency.margins.sampled import sampled_values
from problem.pairs import Pairs
from risk.importance import even_normals
from tests.support import grids
from tests.support.cases import with_gaussian_errors, without_saturation

OUTAGES = {"branches": [1, 4, 7], "generators": [3]}
SETTINGS = [
    {"uncertainty": {"load_std": 0.15}},
    {"uncertainty": {"load_std": 0.1, "correlation": 0.3}, "risk": {"model": "chance"}},
    {"uncertainty": {"load_std": 0.15}, "limits": {"post_outage_reactive": "switch", "thermal": "current"}},
]


def awkward_case(seed):
    case = grids.awkward(seed)
    case["gen"][[0, 1, 2], 3:5] = 14, -10
    return case


def awkward(folder, seed):
    case = awkward_case(seed)
    return grids.Stored(folder, case, SETTINGS[seed] | {"contingencies": OUTAGES}, grids.sources_for(case))


def true_ratios(stored, assessed, samples=60_000):
    """By check, its risk over its budget, by plain samples of the errors."""
    distribution, solved = stored.step.errors.distribution, stored.solved()
    errors = distribution.root(even_normals(samples, distribution.root_size))
    ratio = np.zeros(len(assessed))
    for member in np.unique(assessed.member):
        rows = np.flatnonzero(assessed.member == member)
        check, budgets = assessed.check[rows], assessed.budgets.take(rows)
        for values in sampled_values(solved, member, errors, check):
            passed = stored.step.limits.sign[check] * (values - assessed.bound[rows])
            passed = np.where(np.isnan(passed), assessed.scale[rows], passed).clip(min=0)
            ratio[rows] += ((passed > 0) * (passed / budgets.unit) ** budgets.order).sum(
                axis=0
            ) / budgets.level
    return ratio / samples


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_the_screen_lists_the_limits_that_samples_find_over_budget(tmp_path, monkeypatch, seed):
    """With exact bounds on the deviations, and with random probes."""
    stored = awkward(tmp_path, seed)
    every, sides = stored.assessed(), stored.step.limits.sides
    ratio = true_ratios(stored, every)
    over, near = (sides(every.pairs.take(ratio > least)) for least in (1.1, 0.8))
    assert len(over) > 10
    for exact_up_to in (1000, 0):
        monkeypatch.setattr(settings, "EXACT_UP_TO", exact_up_to)
        findings = stored.screened().findings
        listed = sides(findings.pairs.take(findings.exceeded))
        assert listed.contains(over).all()
        assert near.contains(listed).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_a_limit_with_just_the_room_for_its_margin_uses_its_budget(tmp_path, seed):
    stored, assessed = grids.just_rated(tmp_path, awkward_case(seed), SETTINGS[seed])
    ratio = true_ratios(stored, assessed, 600_000)
    assert np.abs(assessed.overshoot / assessed.scale).min() < 1e-3 and len(assessed.tails) > 2
    assert ratio.min() > 0.85 and ratio.max() < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_coarse_samples_clear_only_limits_that_keep_their_budgets(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(settings, "GATE", (-30, -20, 1.5, 3))  # so that slack limits reach the sampling
    stored = awkward(tmp_path, seed)
    with_coarse = stored.assessed()
    monkeypatch.setattr(settings, "COARSE_FROM", 10**6)
    cleared = np.setdiff1d(stored.assessed().sampled, with_coarse.sampled)
    assert len(cleared) > 2 and true_ratios(stored, with_coarse)[cleared].max() < 0.6


def test_an_insecure_state_samples_only_the_checks_that_have_cuts(tmp_path):
    stored = awkward(tmp_path, 0)
    every = stored.assessed()
    cuts = every.pairs.take(every.sampled[::3])
    screen = stored.security.screen(stored.dispatch, stored.numbers, cuts)
    assert (screen.states.excesses > 0).all()
    assert sum(len(workings.tails) for workings in screen.workings.values()) == len(cuts) > 0
    margins = screen.findings.margin[screen.findings.pairs.find(cuts)]
    assert margins == pytest.approx(every.margin[every.sampled[::3]], abs=1e-5)


@pytest.mark.slow
def test_the_demo_keeps_to_its_budget_of_power_flows(tmp_path, monkeypatch):
    counts, by_newton, by_kept_jacobian = [], PowerFlow.solve, Nearby._solve

    def counted_newton(self, states, *rest):
        counts[-1] += len(states)
        return by_newton(self, states, *rest)

    def counted_kept(self, rows, tolerance, answers):
        by_kept_jacobian(self, rows, tolerance, answers)
        counts[-1] += answers.converged.sum()  # Newton's method takes the others

    monkeypatch.setattr(PowerFlow, "solve", counted_newton)
    monkeypatch.setattr(Nearby, "_solve", counted_kept)
    study = ccscopf.example("rts-wind", tmp_path)
    for changed in (Path, with_gaussian_errors, without_saturation):
        counts.append(0)
        assert ccscopf.solve(changed(study), workers=0).status == "secure"
    assert counts[0] < 200_000 and counts[1] < 1_200_000 and counts[2] < 150_000, counts


def test_a_loadings_bound_is_that_of_its_whole_complex_flow(tmp_path):
    stored = awkward(tmp_path, 0)
    step, intact = stored.step, StateSolver(stored.step, stored.dispatch).intact()
    axes, ends = step.errors.distribution.root(np.eye(len(step.errors))), step.network.grid.ends

    def flows(size):
        v = intact.under(np.zeros(len(axes), int), size * axes).points.voltage
        return v[:, ends.near] * (ends.y_self * v[:, ends.near] + ends.y_mutual * v[:, ends.far]).conj()

    expected = np.linalg.norm(flows(0.01) - flows(-0.01), axis=0)[: step.layout.voltage] / 0.02
    assert Surveyor(intact).rms_bounds.intact[: step.layout.voltage] == pytest.approx(expected, abs=1e-5)


def test_a_margin_does_not_jump_as_its_room_goes(tmp_path):
    """Errors grow until a line that carries next to nothing passes from linear over sampled to exceeded."""
    case = grids.awkward(0)
    case["branch"][:, [5, 7]] = 0
    case["branch"][13, 5], case["bus"][:, 11:13], case["gen"][:, 3:5] = 30, (1.5, 0.5), (900, -900)
    case["gen"][8, 1:5], case["bus"][12:14, 2:4] = (5, 0, 0, 0), ((20, 0), (0, 0))
    farm = {"name": "farm", "bus": int(case["bus"][12, 0]), "forecast_mw": 30, "std_mw": 20, "curtailable": 1}
    stored = grids.Stored(
        tmp_path, case, {"contingencies": {"branches": "none", "generators": "none"}}, [farm]
    )
    pairs = Pairs.product(np.array([0]), np.flatnonzero(stored.step.limits.quantity == 13))
    path = [replace(stored.dispatch, utilisation=np.array([share])) for share in np.linspace(0.05, 1, 96)]
    assessed = [stored.assessed(dispatch, pairs) for dispatch in path]
    assert not assessed[0].tails and any(each.tails for each in assessed)
    overshoot = np.array([each.overshoot[0] for each in assessed])
    assert overshoot.min() < 0 < overshoot.max()
    assert np.abs(np.diff(overshoot)).max() < 0.03


def test_a_branch_of_almost_no_impedance_is_no_collapse(tmp_path):
    margins = []
    for reactance in (1e-6, 1e-10):
        case = grids.awkward(0)
        case["branch"][4, 2:6] = 0, reactance, 0, 0
        stored = grids.Stored(tmp_path, case, SETTINGS[0] | {"contingencies": {"branches": [1]}})
        findings = stored.screened().findings
        assert stored.step.limits.of_quantities[findings.check].all()
        margins.append(findings.margin[findings.exceeded].sum())
    assert margins[1] == pytest.approx(margins[0], rel=0.01)


@pytest.mark.parametrize("size", [1, 30])
@pytest.mark.parametrize("seed", range(3))
def test_power_flows_on_a_kept_jacobian_equal_newtons_however_far_they_go(tmp_path, seed, size):
    stored = awkward(tmp_path, seed)
    solved, rng = stored.solved(), np.random.default_rng(seed)
    members = np.sort(rng.choice(stored.numbers, 60))
    errors = size * stored.step.errors.distribution.sample(len(members), rng)
    expected = solved.under(members, errors, 1e-7, is_hard=True).quantities
    assert solved.moved(members, errors, 1e-7).quantities == pytest.approx(expected, abs=1e-5, nan_ok=True)

    row, quantity = (rng.integers(count, size=300) for count in expected.shape)
    change = (expected - solved.quantities[members])[row, quantity]
    assert solved.deviations(members, errors, row, quantity) == pytest.approx(change, abs=1e-5, nan_ok=True)


def test_cuts_from_a_screens_margins_equal_cuts_from_scratch(tmp_path):
    stored = awkward(tmp_path, 0)
    pairs = stored.screened().findings.pairs
    screen, price = stored.security.screen(stored.dispatch, stored.numbers, pairs), np.ones(len(pairs))
    recalled, fresh = (stored.security.cuts(stored.dispatch, pairs, price, known) for known in (screen, None))
    assert any(own.tails for own in screen.workings.values())
    assert recalled.heads.overshoot == pytest.approx(fresh.heads.overshoot, abs=1e-5)

    def slopes(cuts):
        terms, table = cuts.linear + cuts.minor, np.zeros((len(cuts), stored.step.vector.size))
        np.add.at(table, (terms.row, terms.index), terms.weight)
        return table

    assert slopes(recalled) == pytest.approx(slopes(fresh), abs=1e-3)
