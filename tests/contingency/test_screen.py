import numpy as np
import pytest

from acgrid.kernels import powerflow
from contingency.grid.solved import StateSolver
from contingency.margins import settings
from problem import findings
from tests.support import grids

SETTINGS = [
    {"uncertainty": {"load_std": 0.08}, "limits": {"emergency_voltage_band": 0.01}},
    {
        "uncertainty": {"load_std": 0.1, "correlation": 0.3, "load_range_mw": [10, 40]},
        "limits": {"thermal": "current", "emergency_factor": 1.1, "emergency_rating": "B"},
        "risk": {"model": "chance", "voltage": {"epsilon": 0.001}, "post_outage": {"epsilon": 0.05}},
    },
    {
        "uncertainty": {"load_std": 0.1, "correlation": -0.03},
        "limits": {"post_outage_reactive": "ignore"},
        "risk": {"weight": "quadratic", "thermal": {"severity": 3.0}, "active": {"model": "none"}},
    },
]


SETTINGS = [grids.linear(settings) for settings in SETTINGS]


def awkward(folder, seed, settings=SETTINGS[0], buses=14):
    case = grids.awkward(seed, buses)
    return grids.Stored(folder, case, settings, grids.sources_for(case))


@pytest.mark.parametrize("seed", range(4))
def test_branch_unit_and_islanding_outages_equal_an_independent_power_flow(tmp_path, seed):
    stored = awkward(tmp_path, seed)
    batch = stored.solved().batch
    solutions = powerflow.PowerFlow(stored.study.grid).solve(
        batch.states, stored.dispatch.voltage, fall_back=False
    )
    assert list(stored.step.outages.ids[1:]) == stored.oracle.outages()
    assert solutions.converged.all()
    islanding = 0
    for k, outage in enumerate(stored.step.outages.ids):
        state = stored.oracle.state(outage)
        expected = state.voltage[stored.study.grid.bus_row]
        live = np.isfinite(expected)
        islanding += not live.all()
        turned = solutions.voltage[k, live] / expected[live]
        assert turned == pytest.approx(np.full(live.sum(), turned[0] / abs(turned[0])), abs=1e-7)
        assert 100 * solutions.imbalance[k, 0] == pytest.approx(state.delta_mw, abs=1e-5)
    assert islanding == 3


def test_the_fallback_finds_the_kernels_solutions(tmp_path):
    stored = awkward(tmp_path, 0)
    solved, grid = stored.solved(), stored.study.grid
    states = solved.batch.states
    for k in stored.numbers:
        closed = states.closed[k, grid.ends.branch, 0]
        voltage, imbalance = powerflow.damped_newton(
            grid, states.buses[k], closed, states.reference[k], stored.dispatch.voltage
        )
        assert voltage == pytest.approx(solved.points.voltage[k], abs=1e-7)
        assert imbalance == pytest.approx(solved.points.imbalance[k], abs=1e-7)


@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_values_bounds_and_margins_equal_the_oracles_in_every_state(tmp_path, seed):
    stored = awkward(tmp_path, seed, SETTINGS[seed])
    found, limits, ours = stored.assessed(), stored.step.limits, {}
    names = limits.describe(found.check)
    for k in np.argsort(found.overshoot):  # the worse end comes last
        outage = stored.step.outages.ids[found.pairs.state[k]]
        key = outage, names["kind"][k], names["element"][k], names["side"][k] == "upper"
        values = found.value[k], found.bound[k], found.scale[k], found.deviations.std[k], found.margin[k]
        ours[key] = np.array(values) * (1 if names["kind"][k] == "voltage" else 100)
    theirs = {
        (outage, x["kind"], x["element"], x["side"] == "upper"): [
            x[name] for name in ("value", "bound", "scale", "std", "margin")
        ]
        for outage in stored.step.outages.ids
        for x in stored.oracle.state(outage).limits
        if np.isfinite(x["bound"])
    }
    assert ours.keys() == theirs.keys()
    for key, expected in theirs.items():
        assert ours[key] == pytest.approx(expected, abs=1e-5), key


def test_sensitivities_equal_finite_differences(tmp_path):
    stored = awkward(tmp_path, 1, SETTINGS[1])
    found, count = stored.assessed(), len(stored.step.errors)
    direction = np.random.default_rng(0).normal(size=count)

    def values(size):
        errors = np.tile(size * direction, (len(stored.numbers), 1))
        return stored.solved().under(stored.numbers, errors).values(found.member, found.check)[0]

    expected = stored.step.limits.sign[found.check] * (values(2e-4) - values(-2e-4)) / 4e-4
    smooth = (stored.step.limits.describe(found.check)["kind"] != "thermal") | (found.value > 0.05)
    assert (found.factor * (found.sensitivity @ direction)[found.source])[smooth] == pytest.approx(
        expected[smooth], abs=5e-4
    )


@pytest.mark.parametrize(
    "build",
    [
        *(lambda folder, k=k: awkward(folder, k, SETTINGS[k]) for k in range(3)),
        lambda folder: grids.Stored(folder, grids.pglib("118_ieee"), SETTINGS[0]),
        lambda folder: grids.Stored(
            folder, grids.pglib("73_ieee_rts"), {**SETTINGS[0], "risk": {"budget": 1e-9, "margins": "linear"}}
        ),
    ],
)
@pytest.mark.parametrize("exact_up_to", [0, 1000])
def test_pruning_hides_no_excess(tmp_path, monkeypatch, build, exact_up_to):
    monkeypatch.setattr(settings, "EXACT_UP_TO", exact_up_to)
    stored = build(tmp_path)
    screened, exact = (
        stored.screened(),
        stored.assessed(),
    )
    exceeded, listed = (
        exact.overshoot > 1e-4 * exact.scale,
        screened.findings.take(screened.findings.exceeded),
    )
    assert exceeded.sum() > 10
    assert np.array_equal(listed.state, exact.pairs.state[exceeded])
    assert np.array_equal(listed.check, exact.check[exceeded])
    assert listed.overshoot == pytest.approx(exact.overshoot[exceeded], abs=1e-6)


def test_capping_the_findings_changes_no_verdict_and_no_objective(tmp_path, monkeypatch):
    stored = grids.Stored(tmp_path, grids.pglib("118_ieee"), SETTINGS[0])
    whole = stored.screened()
    monkeypatch.setattr(findings, "MAX_EXCESSES", 0)
    capped = stored.screened()
    assert len(capped.findings) < len(whole.findings) / 2
    assert np.array_equal(capped.states.excesses, whole.states.excesses)
    assert np.array_equal(capped.excess(stored.step.limits), whole.excess(stored.step.limits))


def test_an_outage_with_no_solution_is_diverged(tmp_path):
    case = grids.awkward(0)
    case["branch"][-1, [0, 1, 3, 10]] = (
        *case["branch"][12, :2],
        30.0,
        1,
    )  # a thread beside the reference's line
    case["bus"][11, 2] = 90
    stored = grids.Stored(tmp_path, case, SETTINGS[0])
    verdicts = stored.screened().states
    assert [stored.step.outages.ids[k] for k in verdicts.state[~verdicts.converged]] == ["branch:13"]
    assert not stored.oracle.state("branch:13").converged


@pytest.mark.parametrize("seed", range(3))
def test_factors_shared_with_the_intact_state_take_the_same_steps_as_fresh_ones(tmp_path, seed):
    """The tolerance is so loose that a wrong Jacobian would show in the voltages."""
    stored = grids.Stored(tmp_path, grids.awkward(seed, buses=60), {})
    solver = StateSolver(stored.step, stored.dispatch)
    shared = solver.solve(stored.numbers, tolerance=0.02)
    fresh = solver.solve_posed(shared.posed, stored.dispatch.voltage, tolerance=0.02)
    assert shared.quantities == pytest.approx(fresh.quantities, abs=1e-9, nan_ok=True)
    assert np.nanmax(np.abs(shared.quantities - stored.solved().quantities)) > 1e-4


def test_triage_picks_an_outage_whose_only_fault_is_the_q_of_its_lost_unit(tmp_path):
    case = grids.awkward(0)
    case["gen"][[0, 1], 3:5] = (900, -900), (0.5, -0.5)
    stored = grids.Stored(tmp_path, case, {})
    lost, bus = stored.step.outages.ids.index("generator:1"), stored.step.network.units.bus[0]
    quantity, findings = stored.step.layout.reactive + bus, stored.screened().findings
    failing = findings.state[findings.exceeded & (stored.step.limits.quantity[findings.check] == quantity)]
    picked = stored.security.triage(stored.dispatch, stored.numbers).worst()
    assert set(failing) == set(picked.state[picked.group // 2 == quantity]) == {lost}
