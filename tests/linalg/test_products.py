"""The tuned products and iterations, beside their textbook forms."""

import numpy as np
import pytest

from xtfm._linalg.conjugate_gradients import largest_eigenvalues, solve
from xtfm._linalg.tensor import contract, gram


@pytest.mark.parametrize(
    "shape", [(37, 9, 31, 17), (1, 101, 70, 83), (3, 110, 1301), (2, 2503, 111)]
)
def test_large_blocks(shape):
    rng = np.random.default_rng(0)
    block = rng.normal(size=shape)
    for dim, size in enumerate(shape[1:]):
        matrix, along = rng.normal(size=(size, 5)), np.moveaxis(block, dim + 1, -1)
        expected = np.moveaxis(along @ matrix, -1, dim + 1)
        np.testing.assert_allclose(contract(block, matrix, dim), expected, atol=1e-9)
        rows = along.reshape(-1, size)
        np.testing.assert_allclose(gram(block, dim), rows.T @ rows, atol=1e-8)


def test_batched_iterations():
    rng = np.random.default_rng(0)
    roots, sides = rng.normal(size=(4, 12, 30)) / 6, rng.normal(size=(4, 12))
    matrices = roots @ roots.swapaxes(1, 2)
    matrices[0] = np.eye(12)  # This one ends in a step.

    def multiply(rows):
        return np.einsum("bij,bj->bi", matrices, rows)

    found, converged = solve(multiply, sides, np.copy, 1e-12, 100)
    assert converged and not solve(multiply, sides, np.copy, 1e-12, 3)[1]
    np.testing.assert_allclose(multiply(found), sides, atol=1e-10)
    largest = np.linalg.eigvalsh(matrices)[:, -1]
    np.testing.assert_allclose(largest_eigenvalues(multiply, 4, 12, 30), largest)
    assert (largest_eigenvalues(multiply, 4, 12, 3) <= largest + 1e-12).all()
