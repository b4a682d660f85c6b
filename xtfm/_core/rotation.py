"""Rotations of a loading matrix, and the conventions for order and sign."""

from functools import cache

import numpy as np

from .._errors import ConvergenceWarning, warn
from .tensor import Array

ROTATIONS = ("varimax", "quartimax", "promax", None)

_PROMAX_POWER = 4
_MAX_SWEEPS = 5000
_TOLERANCE = 1e-9
_NUDGE = 1e-13
_ZERO_ROW = 1e-12


def rotation_matrix(loadings: Array, kind: str, kaiser: bool) -> Array:
    """Find the matrix that `loadings` is multiplied by to rotate it."""
    if loadings.shape[1] == 1:
        return np.ones((1, 1))
    lengths = np.sqrt((loadings * loadings).sum(axis=1))
    live = lengths > _ZERO_ROW * lengths.max()
    loadings, lengths = loadings[live], lengths[live, np.newaxis]
    judged = loadings / lengths if kaiser else loadings
    orthogonal = _orthomax(judged, 0.0 if kind == "quartimax" else 1.0)
    if kind != "promax":
        return orthogonal
    return orthogonal @ _promax(loadings @ orthogonal)


@cache
def _schedule(rank: int) -> tuple[Array, Array]:
    """Plan a round-robin in which every two columns are neighbours once.

    It gives the permutation between turns, and for each turn a 1 for the pairs that
    do not hold the spare column of an odd rank.
    """
    width = rank + rank % 2
    ring = [*range(2, width, 2), *range(width - 1, 0, -2)]
    order = np.arange(width)
    order[ring] = np.roll(ring, 1)
    columns, real_pairs = np.arange(width), []
    for _ in range(width - 1):
        real_pairs.append(columns.reshape(-1, 2).max(axis=1) < rank)
        columns = columns[order]
    return order, np.array(real_pairs, dtype=complex)


def _orthomax(loadings: Array, gamma: float) -> Array:
    """Maximise the orthomax criterion by rotating pairs of columns in their plane.

    The usual SVD iteration stalls on clean bloc structure; this does not. Read as
    complex numbers z, a pair's best angle is a quarter of the argument of
    ``sum(z^4) - gamma * sum(z^2)^2 / p``. Disjoint pairs turn at once.
    """
    size, rank = loadings.shape
    width = rank + rank % 2
    # The rotation rides along below the loadings. An odd rank gets a zero column.
    stack = np.zeros((size + rank, width))
    stack[:size, :rank] = loadings / np.sqrt((loadings * loadings).sum() / rank)
    stack[size:, :rank] = np.eye(rank)
    order, real_pairs = _schedule(rank)
    ones = np.ones(size, dtype=complex)
    pulls = np.empty(real_pairs.shape, dtype=complex)
    for _ in range(_MAX_SWEEPS):
        for pull, real in zip(pulls, real_pairs, strict=True):
            pairs = stack.view(complex)
            squares = np.square(pairs[:size])
            total = ones.dot(squares)
            fourth = ones.dot(np.square(squares))
            np.multiply(fourth - total * total * (gamma / size), real, out=pull)
            # The nudge leaves a pair alone where every angle is as good.
            pairs *= np.exp(np.log(pull + _NUDGE).imag * -0.25j)
            stack = stack.take(order, axis=1)
        if np.abs(pulls - np.abs(pulls)).max() < _TOLERANCE / size:
            break
    else:
        warn(
            f"The rotation had not settled after {_MAX_SWEEPS} sweeps. The signal is "
            "not affected. Try another rotation or a lower rank.",
            ConvergenceWarning,
        )
    return stack[size:, :rank]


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
