import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acgrid.kernels import blocklu
from acgrid.kernels.lanes import LANES, aligned
from acgrid.network.flows import TRIANGLE, Flows
from acgrid.network.grid import Ends
from acgrid.network.ordering import plan_elimination
from acgrid.network.topology import cut_off, cut_off_by_bridges, label_parts

seeds = st.integers(0, 10**6)


def random_graph(rng, buses):
    tree = [(k, rng.integers(k)) for k in range(1, buses) if rng.random() < 0.95]
    chords = [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(1, buses))]
    return np.array(tree + chords).T


@given(seeds, st.integers(2, 25))
def test_bridges_cut_off_what_a_fresh_search_finds(seed, buses):
    rng = np.random.default_rng(seed)
    a, b = random_graph(rng, buses)
    island = label_parts(buses, a, b)
    reference = np.array([rng.choice(np.flatnonzero(island == k)) for k in range(island.max() + 1)])
    found = cut_off_by_bridges(a, b, island, reference)
    for k in range(len(a)):
        assert list(found.get(k, [])) == list(cut_off(a, b, np.arange(len(a)) != k, island, reference))


def test_the_larger_part_keeps_running_even_without_the_reference():
    a, b = np.array([0, 1, 2]), np.array([1, 2, 3])
    dead = cut_off_by_bridges(a, b, np.zeros(4, int), np.array([0]))
    assert {k: list(v) for k, v in dead.items()} == {0: [0], 1: [2, 3], 2: [3]}


@given(seeds, st.integers(2, 20))
def test_block_lu_solves_like_dense_algebra(seed, buses):
    rng = np.random.default_rng(seed)
    a, b = random_graph(rng, buses)
    near, far = np.r_[a, b], np.r_[b, a]
    pattern = plan_elimination(np.zeros(buses), near, far, 0 * near, 0j * near, 0j * near)
    dense, lu = np.zeros((buses, 2, buses, 2)), np.zeros((pattern.slots, 4))
    for end, slot in zip(pattern.end_index, pattern.end_slot, strict=True):
        dense[near[end], :, far[end]] = block = rng.normal(size=(2, 2))
        lu[slot] = block.ravel()
    for bus in range(buses):
        dense[bus, :, bus] = block = rng.normal(size=(2, 2)) + 25 * np.eye(2)[::-1]
        lu[pattern.diagonal_slot[bus]] = block.ravel()
    dense = dense.reshape(2 * buses, -1)
    blocklu.factor(pattern, pattern.every, lu)
    right = rng.normal(size=(2 * buses, LANES))
    for solve, matrix in ((blocklu.solve, dense), (blocklu.solve_transposed, dense.T)):
        x = aligned(buses, 2, LANES)
        x[:] = right.reshape(x.shape)
        solve(pattern, lu, x)
        assert x.reshape(right.shape) == pytest.approx(np.linalg.solve(matrix, right), abs=1e-12)


@given(seeds)
def test_flow_derivatives_equal_finite_differences(seed):
    rng = np.random.default_rng(seed)
    y_self, y_mutual, weight = rng.normal(size=(3, 1)) + 1j * rng.normal(size=(3, 1))
    ends, x = Ends(None, None, None, y_self, y_mutual), rng.uniform((-1, -1, 0.8, 0.8), (1, 1, 1.2, 1.2))

    def flows(x):
        return Flows(ends, slice(None), x[2:3] * np.exp(1j * x[0]), x[3:] * np.exp(1j * x[1]))

    steps = 1e-6 * np.eye(4)
    gradient = [(flows(x + h).power - flows(x - h).power) / 2e-6 for h in steps]
    hessian = [
        (weight.conj() * (flows(x + h).gradient() - flows(x - h).gradient())).real / 2e-6 for h in steps
    ]
    assert flows(x).gradient() == pytest.approx(np.array(gradient), abs=1e-7)
    assert flows(x).hessian(weight) == pytest.approx(np.array(hessian)[TRIANGLE], abs=1e-7)
