"""Conjugate gradients, and their kin Lanczos, for a batch of positive semi-definite systems."""

from collections.abc import Callable

import numpy as np

from .blocks import Array, by_period

Product = Callable[[Array], Array]


def _dots(left: Array, right: Array) -> Array:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))


def solve(
    multiply: Product,
    sides: Array,
    precondition: Product,
    tolerance: Array | float,
    max_steps: int,
) -> tuple[Array, bool]:
    """Solve one system per row of `sides`, and say whether all have converged.

    A system stops once its residual, in the preconditioner's norm, is within its
    `tolerance`. So its solution does not depend on the others in the batch.
    """
    solution, residual = np.zeros_like(sides), sides.copy()
    direction = precondition(residual).copy()
    size = _dots(residual, direction)
    for _ in range(max_steps):
        active = size > np.square(tolerance)
        if not active.any():
            return solution, True
        image = multiply(direction)
        curvature = _dots(direction, image)
        active &= curvature > 0
        step = by_period(active * size / np.where(active, curvature, 1.0), sides)
        solution += step * direction
        residual -= step * image
        fresh = precondition(residual)
        before, size = size, active * _dots(residual, fresh)
        direction *= by_period(size / np.where(active, before, 1.0), sides)
        direction += fresh
    return solution, not (size > np.square(tolerance)).any()


def largest_eigenvalues(multiply: Product, count: int, size: int, steps: int) -> Array:
    """Estimate, from below, the largest eigenvalue of each of some matrices of about unit size."""
    start = np.random.default_rng(0).standard_normal(size)
    vectors = np.tile(start / np.linalg.norm(start), (count, 1))
    previous, lower = np.zeros_like(vectors), np.zeros((count, steps + 1, steps))
    for k in range(steps):
        image = multiply(vectors) - previous
        lower[:, k, k] = _dots(vectors, image)
        image -= lower[:, k, k, np.newaxis] * vectors
        lower[:, k + 1, k] = lengths = np.sqrt(_dots(image, image))
        previous = lengths[:, np.newaxis] * vectors
        # An image of mere rounding means that the space is exhausted.
        vectors = image / np.where(lengths > 1e-10, lengths, np.inf)[:, np.newaxis]
    return np.linalg.eigvalsh(lower[:, :-1])[:, -1]
