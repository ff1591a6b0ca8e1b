import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acgrid.kernels.ldl import Ldl


@given(size=st.integers(1, 90), density=st.sampled_from([0.0, 0.02, 0.1, 1.0]), seed=st.integers(0, 10**6))
def test_it_solves_and_counts_negative_eigenvalues_as_dense_algebra_does(size, density, seed):
    """With repeated entries, in both triangles and on the diagonal, and twice on the same pattern."""
    rng = np.random.default_rng(seed)
    row, column = rng.integers(size, size=(2, int(density * size**2)))
    ldl = Ldl(size, row, column, late=rng.permutation(size)[: rng.choice([0, size // 3, size])])
    for _ in range(2):
        entries, half = rng.normal(size=len(row)), np.zeros((size, size))
        np.add.at(half, (row, column), entries)
        matrix = half + half.T - np.diag(half.diagonal())
        diagonal = rng.choice([-1, 1], size) * (1 + 2 * np.abs(matrix).sum(axis=1))
        matrix, right = matrix + np.diag(diagonal), rng.normal(size=size)
        assert ldl.factor(entries, diagonal) == (np.linalg.eigvalsh(matrix) < 0).sum()
        assert ldl.solve(right) == pytest.approx(np.linalg.solve(matrix, right), abs=1e-12)


def test_the_count_is_not_that_of_the_diagonals_signs():
    assert Ldl(2, np.array([1]), np.array([0])).factor(np.array([3.0]), np.ones(2)) == 1


@pytest.mark.parametrize("entry", [1.0, np.nan, np.inf])
def test_a_singular_or_broken_matrix_is_reported(entry):
    assert Ldl(2, np.array([1]), np.array([0])).factor(np.array([entry]), np.ones(2)) is None
