"""Rotations of a loading matrix, and the conventions for order and sign."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from .._errors import ConvergenceWarning, warn
from .tensor import Array

ROTATIONS = ("varimax", "quartimax", "promax", None)

_PROMAX_POWER = 4
_MAX_SWEEPS = 5000
_TOLERANCE = 1e-9
_NUDGE = 1e-11
_ZERO_ROW = 1e-12


def rotation_matrices(
    loadings: Sequence[Array], kind: str, kaiser: bool
) -> list[Array]:
    """Find the matrix that rotates each loading matrix."""
    live = [_live_rows(matrix) for matrix in loadings]
    judged = (
        [a / np.linalg.norm(a, axis=1, keepdims=True) for a in live] if kaiser else live
    )
    orthogonal = _orthomax(judged, 0.0 if kind == "quartimax" else 1.0)
    if kind != "promax":
        return orthogonal
    return [turn @ _promax(a @ turn) for a, turn in zip(live, orthogonal, strict=True)]


def _live_rows(loadings: Array) -> Array:
    squares = (loadings * loadings).sum(axis=1)
    return loadings[squares > _ZERO_ROW**2 * squares.max()]


@cache
def _round_robin(width: int) -> tuple[Array, Array]:
    """Plan turns in which every two of an even number of columns are neighbours once.

    It gives the permutation between turns, and the later column of each turn's pairs.
    """
    ring = [*range(2, width, 2), *range(width - 1, 0, -2)]
    order = np.arange(width)
    order[ring] = np.roll(ring, 1)
    columns, later = np.arange(width), []
    for _ in range(width - 1):
        later.append(columns.reshape(-1, 2).max(axis=1))
        columns = columns[order]
    return order, np.array(later)


def _orthomax(loadings: Sequence[Array], gamma: float) -> list[Array]:
    """Maximise the orthomax criterion by rotating pairs of columns in their plane.

    The usual SVD iteration stalls on clean bloc structure; this does not. Read as
    complex numbers z, a pair's best angle is a quarter of the argument of
    ``sum(z^4) - gamma * sum(z^2)^2 / p``. The cost is in numpy's calls, not in the
    arithmetic, so all matrices and all disjoint pairs turn at once.
    """
    sizes, ranks = np.array([matrix.shape for matrix in loadings]).T
    height, width = sizes.max(), ranks.max() + ranks.max() % 2
    # Zeros pad the matrices to one shape, and each rotation rides along below.
    stack = np.zeros((len(loadings), height + width, width))
    stack[:, height:] = np.eye(width)
    for layer, matrix, size, rank in zip(stack, loadings, sizes, ranks, strict=True):
        layer[:size, :rank] = matrix * size**0.25 / np.sqrt((matrix**2).sum() / rank)
    order, later = _round_robin(width)
    unpadded = (later[:, np.newaxis] < ranks[:, np.newaxis]).astype(complex)
    shares = (gamma / sizes[:, np.newaxis]).astype(complex)
    ones = np.ones(height, dtype=complex)
    pulls = np.empty_like(unpadded)
    for _ in range(_MAX_SWEEPS):
        for pull, real in zip(pulls, unpadded, strict=True):
            pairs = stack.view(complex)
            squares = np.square(pairs[:, :height])
            pushed = np.square(ones @ squares) * shares
            np.multiply(ones @ np.square(squares) - pushed, real, out=pull)
            # The nudge leaves a pair alone where every angle is as good.
            pairs *= np.exp(np.log(pull + _NUDGE).imag * -0.25j)[:, np.newaxis]
            stack = stack.take(order, axis=2)
        if np.abs(pulls - np.abs(pulls)).max() < _TOLERANCE:
            break
    else:
        warn(
            f"The rotation had not settled after {_MAX_SWEEPS} sweeps. The signal is "
            "not affected. Try another rotation or a lower rank.",
            ConvergenceWarning,
        )
    return [stack[k, height : height + rank, :rank] for k, rank in enumerate(ranks)]


def _promax(varimax: Array) -> Array:
    """Regress a sharpened copy of the loadings on them, and normalise the map."""
    target = varimax * np.abs(varimax) ** (_PROMAX_POWER - 1)
    oblique = np.linalg.lstsq(varimax, target)[0]
    if np.linalg.matrix_rank(oblique) < len(oblique):
        return np.eye(len(oblique))  # More factors than labels with data.
    return oblique * np.linalg.norm(np.linalg.inv(oblique), axis=1)


def signs(loadings: Array) -> Array:
    """Give the signs that make each column's largest entry positive."""
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(loadings.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
