"""The estimator in plain numpy, as a skilled user would write it. Time is axis 0."""

import numpy as np

TOL, MAX_SWEEPS = 1e-6, 500


def multiplied(x: np.ndarray, matrices: list, skip: int | None = None) -> np.ndarray:
    """Sum every axis but time and `skip` against the rows of its matrix."""
    for axis, matrix in enumerate(matrices, 1):
        if axis != skip:
            x = np.moveaxis(np.tensordot(matrix.T, x, (1, axis)), 0, axis)
    return x


def leading(x: np.ndarray, axis: int, rank: int) -> np.ndarray:
    """Give the leading eigenvectors along an axis, with one copy and a symmetric product."""
    rows = np.moveaxis(x, axis, 0).reshape(x.shape[axis], -1)
    return np.linalg.eigh(rows @ rows.T).eigenvectors[:, : -rank - 1 : -1]


def projected(x: np.ndarray, ranks: tuple[int, ...]) -> list:
    """Give the projected estimator's bases."""
    initial = [leading(x, axis, rank) for axis, rank in enumerate(ranks, 1)]
    return [
        leading(multiplied(x, initial, axis), axis, rank)
        for axis, rank in enumerate(ranks, 1)
    ]


def fit(x: np.ndarray, ranks: tuple[int, ...]) -> tuple[list, np.ndarray]:
    """Give those bases, and the factors."""
    bases = projected(x, ranks)
    return bases, multiplied(x, bases)


def refilled(x: np.ndarray, ranks: tuple[int, ...]) -> tuple[list, int]:
    """Refill the gaps, with thin projections alone, until the spaces stand. Count the sweeps."""
    gaps = np.isnan(x)
    filled = np.where(gaps, np.nanmean(x, axis=0), x)
    bases = projected(filled, ranks)
    for sweeps in range(1, MAX_SWEEPS + 1):  # noqa: B007
        signal = multiplied(multiplied(filled, bases), [basis.T for basis in bases])
        filled, moves = np.where(gaps, signal, x), []
        for k, old in enumerate(bases):
            bases[k] = new = leading(multiplied(filled, bases, k + 1), k + 1, ranks[k])
            moves.append(np.linalg.norm(new - old @ (old.T @ new)) / np.sqrt(ranks[k]))
        if max(moves) < TOL:
            break
    return bases, sweeps
