"""Rotations of a loading matrix, and the conventions for order and sign."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._linalg.tensor import sum_of_squares, widths

#: The values of the option `rotation`.
ROTATIONS = ("varimax", "quartimax", "promax", None)

#: Promax's target raises the loadings to this power, as R's ``stats::promax`` does.
_PROMAX_POWER = 4
#: The rotation stops with a warning after this many sweeps over all pairs of columns.
_MAX_SWEEPS = 5000
#: After this many sweeps, the angles are over-relaxed.
_PLAIN_SWEEPS = 5
#: The rotation has converged when each pair's phasor is this near the positive real axis.
_TOLERANCE = 1e-7
#: Added to each phasor, so that a pair stays put where every angle is as good.
_NUDGE = 1e-11
#: Up to this many rows, a sweep over them costs little more than its calls.
_LONG = 1000
#: A row counts as zero if its norm is below this share of the largest.
_ZERO_ROW = 1e-12


def rotation_matrices(
    loadings: Sequence[Array], kind: str, kaiser: bool
) -> list[Array]:
    """Find the ``(rank, rank)`` matrix that rotates each ``(labels, rank)`` loading matrix."""
    scaled = nonzero = [_nonzero_rows(matrix) for matrix in loadings]
    if kaiser:
        scaled = [a / np.linalg.norm(a, axis=1, keepdims=True) for a in nonzero]
    gamma = 0.0 if kind == "quartimax" else 1.0
    short = [a for a in scaled if not _is_long(a)]
    together = iter(_orthomax(short, gamma) if short else ())
    orthogonal = [
        _orthomax([a], gamma)[0] if _is_long(a) else next(together) for a in scaled
    ]
    if kind != "promax":
        return orthogonal
    return [q @ _promax(a @ q) for a, q in zip(nonzero, orthogonal, strict=True)]


def _is_long(loadings: Array) -> bool:
    """Say whether a matrix's fourth moments are far fewer numbers than it has itself."""
    size, rank = loadings.shape
    return bool(size > max(_LONG, rank**3))


def _moment_sums(loadings: Array) -> Callable[[Array], tuple[Array, Array]]:
    """Give a function for ``sum(z^4)`` and ``sum(z^2)``, with ``z = loadings @ columns``.

    It works from the fourth moments, so a sweep takes no longer for more labels.
    """
    rank = loadings.shape[1]
    fourth = np.zeros((rank**2, rank**2))
    for span in spans(0, len(loadings), block_periods((rank, rank))):
        products = (loadings[span, :, None] * loadings[span, None]).reshape(-1, rank**2)
        fourth += products.T @ products
    second = (loadings.T @ loadings).ravel()

    def sums(columns: Array) -> tuple[Array, Array]:
        outer = (columns[:rank, None] * columns[None, :rank]).reshape(rank**2, -1)
        return (outer * (fourth @ outer)).sum(axis=0), second @ outer

    return sums


def _nonzero_rows(loadings: Array) -> Array:
    squares = (loadings * loadings).sum(axis=1)
    return loadings[squares > _ZERO_ROW**2 * squares.max()]


@cache
def _round_robin(ranks: tuple[int, ...]) -> tuple[Array, Array]:
    """Plan steps in which every two columns of a matrix are neighbours once.

    The matrices lie side by side, padded to one even width. This gives the permutation
    between steps and, for each step, a 1 for the pairs that hold no padding.
    """
    width = max(ranks) + max(ranks) % 2
    ring = [*range(2, width, 2), *range(width - 1, 0, -2)]
    within = np.arange(width)
    within[ring] = np.roll(ring, 1)
    order = np.concatenate([within + k * width for k in range(len(ranks))])
    is_real = np.concatenate([np.arange(width) < rank for rank in ranks])
    unpadded = []
    for _ in range(width - 1):
        unpadded.append(is_real[0::2] & is_real[1::2])
        is_real = is_real[order]
    return order, np.array(unpadded, dtype=complex)


def _orthomax(loadings: Sequence[Array], gamma: float) -> list[Array]:
    """Maximise the orthomax criterion by rotating pairs of columns in their plane.

    The usual SVD iteration stalls on clean bloc structure; this does not. Read as
    complex numbers z, a pair's best angle is a quarter of the argument of its phasor,
    ``sum(z^4) - gamma * sum(z^2)^2 / p``. The cost is in numpy's calls, not in the
    arithmetic, so all matrices and all disjoint pairs rotate at once. A long matrix comes
    alone.
    """
    order, unpadded = _round_robin(widths(loadings))
    is_long = _is_long(loadings[0])
    width = len(order) // len(loadings)
    height = 0 if is_long else max(map(len, loadings))
    ones = np.ones(height, dtype=complex)

    def row_sums(pairs: Array) -> tuple[Array, Array]:
        squares = np.square(pairs[:height])
        return ones.dot(np.square(squares)), ones.dot(squares)

    power_sums: Callable[[Array], tuple[Array, Array]] = row_sums
    # Each rotation rides along below its loadings.
    stack = np.zeros((height + width, len(order)))
    corners = []
    for start, matrix in zip(range(0, len(order), width), loadings, strict=True):
        size, rank = matrix.shape
        columns = slice(start, start + rank)
        scale = size**0.25 * (rank / sum_of_squares(matrix)) ** 0.5
        if is_long:
            power_sums = _moment_sums(matrix * scale)
        else:
            stack[:size, columns] = matrix * scale
        corners.append((slice(height, height + rank), columns))
        stack[corners[-1]] = np.eye(rank)
    shares = np.repeat([complex(gamma / len(a)) for a in loadings], width // 2)
    nudge = np.full_like(shares, _NUDGE)
    phasors = np.empty_like(unpadded)
    relaxation, errors = 1.0, []
    for _ in range(_MAX_SWEEPS):
        for step, is_real in enumerate(unpadded):
            pairs = stack.view(complex)
            fourth, second = power_sums(pairs)
            sums = fourth - np.square(second) * shares
            phasors[step] = phasor = sums * is_real + nudge
            pairs *= np.sign(phasor) ** (-0.25 * relaxation)
            stack = stack.take(order, axis=1)
        errors.append(float(np.abs(phasors - np.abs(phasors)).max()))
        if errors[-1] < _TOLERANCE:
            break
        if len(errors) == _PLAIN_SWEEPS:
            # Overshoot as much as progress is slow. Any factor below 2 still gains.
            relaxation += min(errors[-1] / errors[-2], 1.0) / 3
    else:
        warn(
            ConvergenceWarning(
                f"The rotation had not converged after {_MAX_SWEEPS} sweeps. The signal is "
                f"not affected.",
                "Try another rotation or a lower rank.",
            )
        )
    return [stack[corner] for corner in corners]


def _promax(varimax: Array) -> Array:
    """Regress a sharpened copy of the loadings on them, and normalise the map."""
    target = varimax * np.abs(varimax) ** (_PROMAX_POWER - 1)
    oblique = np.linalg.lstsq(varimax, target)[0]
    if np.linalg.matrix_rank(oblique) < len(oblique):
        return np.eye(len(oblique))  # More factors than labels with data.
    return oblique * np.linalg.norm(np.linalg.inv(oblique), axis=1)


def column_signs(loadings: Array) -> Array:
    """Give the signs that make each column's largest entry positive."""
    largest = loadings[np.abs(loadings).argmax(axis=0), np.arange(loadings.shape[1])]
    return np.where(largest < 0, -1.0, 1.0)
