from dataclasses import replace

import numpy as np
import pytest

from contingency.grid.moved import deviations, moved
from contingency.grid.solved import StateSolver
from contingency.margins import open_verdicts, rms
from contingency.margins.sampled import sampled_deviations
from contingency.margins.survey import Surveyor
from problem.pairs import Pairs
from risk.margins import risk
from tests.support import grids

OUTAGES = {"branches": [1, 4, 7], "generators": [3]}
SETTINGS = [
    {"uncertainty": {"load_std": 0.15}},
    {"uncertainty": {"load_std": 0.1, "correlation": 0.3}, "risk": {"model": "chance"}},
    {"uncertainty": {"load_std": 0.15}, "limits": {"post_outage_reactive": "switch", "thermal": "current"}},
]


def awkward(folder, seed):
    case = grids.awkward(seed)
    case["gen"][[0, 1, 2], 3:5] = 14, -10
    return grids.Stored(folder, case, SETTINGS[seed] | {"contingencies": OUTAGES}, grids.sources_for(case))


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
@pytest.mark.parametrize("exact_up_to", [0, 1000])
def test_the_screen_lists_every_limit_that_samples_find_over_budget(tmp_path, monkeypatch, seed, exact_up_to):
    monkeypatch.setattr(rms, "EXACT_UP_TO", exact_up_to)
    monkeypatch.setattr(open_verdicts, "CLEARLY", 1e9)  # as if each state could still be secure
    stored = awkward(tmp_path, seed)
    findings, sides = stored.screened().findings, stored.step.limits.sides
    listed = sides(findings.pairs.take(findings.exceeded))

    every, errors = stored.assessed(), stored.step.errors.distribution.sample(8000, np.random.default_rng(0))
    true = sampled_deviations(stored.solved(), errors, every.member, every.check, every.value, every.scale)
    ratio = risk(true, every.budgets, every.room) / every.budgets.level
    assert np.count_nonzero(ratio > 1.6) > 10
    assert listed.contains(sides(every.pairs.take(ratio > 1.6))).all()
    assert sides(every.pairs.take(ratio > 0.5)).contains(listed).all()


def test_sparing_tails_in_insecure_states_changes_no_verdict_and_no_row(tmp_path, monkeypatch):
    stored = awkward(tmp_path, 0)
    every = stored.assessed()
    cuts = every.pairs.take(np.array(sorted(every.tails)[::3]))
    spared = stored.security.screen(stored.dispatch, stored.numbers, cuts)
    monkeypatch.setattr(open_verdicts, "CLEARLY", 1e9)
    whole = stored.security.screen(stored.dispatch, stored.numbers, cuts)

    tails = [sum(len(own.tails) for own in screen.workings.values()) for screen in (spared, whole)]
    assert len(cuts) <= tails[0] < tails[1]
    assert np.array_equal(spared.states.excesses > 0, whole.states.excesses > 0)
    margins = [screen.findings.margin[screen.findings.pairs.find(cuts)] for screen in (spared, whole)]
    assert margins[0] == pytest.approx(margins[1], abs=1e-5)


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
@pytest.mark.parametrize("seed", range(2))
def test_power_flows_on_a_kept_jacobian_equal_newtons_however_far_they_go(tmp_path, seed, size):
    stored = awkward(tmp_path, seed)
    solved, rng = stored.solved(), np.random.default_rng(seed)
    members = np.sort(rng.choice(stored.numbers, 60))
    errors = size * stored.step.errors.distribution.sample(len(members), rng)
    expected = solved.under(members, errors, 1e-7).quantities
    assert moved(solved, members, errors, 1e-7).quantities == pytest.approx(expected, abs=1e-5, nan_ok=True)

    row, quantity = (rng.integers(count, size=300) for count in expected.shape)
    change = (expected - solved.quantities[members])[row, quantity]
    assert deviations(solved, members, errors, row, quantity) == pytest.approx(change, abs=1e-5, nan_ok=True)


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
