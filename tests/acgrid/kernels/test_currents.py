import numpy as np
import pytest
from scipy.sparse import csr_array, eye_array, random_array

from acgrid.formats.dss.circuit import read_feeder
from acgrid.kernels import currents
from acgrid.kernels.sparse_lu import SparseLu
from acgrid.network.wiring import Wiring
from tests.support.feeders import write_feeder


@pytest.fixture(scope="module", params=[2, 3])
def loaded(request, tmp_path_factory):
    feeder = read_feeder(write_feeder(tmp_path_factory.mktemp("feeder"), request.param)).feeder
    power = np.array([load.power for load in feeder.loads])
    return currents.solve_flow(Wiring(feeder, feeder.loads).intact, power), power


def test_the_derivatives_are_those_of_differences(loaded):
    (flow, power), rng = loaded, np.random.default_rng(0)
    change = rng.normal(size=(len(power), 9)) + 1j * rng.normal(size=(len(power), 9))
    change *= np.abs(power)[:, None]
    by_difference = (flow.moved(1e-3 * change) - flow.moved(-1e-3 * change)) / 2e-3
    assert flow.response(change) == pytest.approx(by_difference, abs=1e-6)
    weights = rng.normal(size=(9, len(flow.voltage))) * np.exp(1j * rng.normal(size=(9, 1)))
    by_adjoint = (flow.slopes(csr_array(weights)).conj() @ change).real
    assert by_adjoint == pytest.approx((weights @ by_difference).real, abs=1e-5)


@pytest.mark.parametrize("few_ports", [0, 100])
def test_samples_up_to_a_collapse_are_solved_as_from_no_load(loaded, few_ports, monkeypatch):
    monkeypatch.setattr(currents, "FEW_PORTS", few_ports)
    monkeypatch.setattr(currents, "CHORD_ITERATIONS", 8)  # so that most are left to Newton's method
    (flow, power), growth = loaded, np.geomspace(0.1, 40, 16)
    moved = flow.moved(power[:, None] * growth)
    assert 5 < np.isfinite(moved[0]).sum() < 16
    for voltage, more in zip(moved.T, growth, strict=True):
        alone = currents.solve_flow(flow.circuit, (1 + more) * power)
        assert voltage == pytest.approx(alone.voltage, abs=1e-7) if alone else np.isnan(voltage).all()


@pytest.mark.parametrize("seed", range(6))
def test_the_factors_solve_both_ways_and_give_the_determinants_sign(seed):
    rng = np.random.default_rng(seed)
    matrix = (random_array((30, 30), density=0.2, rng=rng) - 0.3 * eye_array(30)).tocsc()
    lu, dense, sides = SparseLu(matrix), matrix.toarray(), rng.normal(size=(30, 40))
    assert dense @ lu.solve(sides) == pytest.approx(sides)
    assert dense.T @ lu.solve(sides, transposed=True) == pytest.approx(sides)
    assert lu.has_positive_determinant == (np.linalg.det(dense) > 0)
