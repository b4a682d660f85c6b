"""Conjugate gradients and Lanczos iteration, for a batch of positive semi-definite matrices."""

from collections.abc import Callable

import numpy as np

from .blocks import Array, by_period

Product = Callable[[Array], Array]


def _row_dots(left: Array, right: Array) -> Array:
    return np.vecdot(left.reshape(len(left), -1), right.reshape(len(right), -1))


def solve(
    multiply: Product,
    rhs: Array,
    precondition: Product,
    tolerance: Array | float,
    max_steps: int,
) -> tuple[Array, bool]:
    """Solve one system per row of `rhs`, and say whether all have converged.

    `rhs` is ``(systems, ...)``, and `multiply` and `precondition` keep that shape.
    A system stops once its residual, in the preconditioner's norm, is within its
    `tolerance`. So its solution does not depend on the others in the batch.
    """
    solution = np.zeros_like(rhs)
    residual = rhs.copy()
    direction = precondition(residual).copy()
    squared_norm = _row_dots(residual, direction)
    for _ in range(max_steps):
        active = squared_norm > np.square(tolerance)
        if not active.any():
            return solution, True
        image = multiply(direction)
        curvature = _row_dots(direction, image)
        active &= curvature > 0
        step = by_period(active * squared_norm / np.where(active, curvature, 1.0), rhs)
        solution += step * direction
        residual -= step * image
        preconditioned = precondition(residual)
        previous = squared_norm
        squared_norm = active * _row_dots(residual, preconditioned)
        direction *= by_period(squared_norm / np.where(active, previous, 1.0), rhs)
        direction += preconditioned
    return solution, not (squared_norm > np.square(tolerance)).any()


def largest_eigenvalues(multiply: Product, count: int, size: int, steps: int) -> Array:
    """Estimate the largest eigenvalue of each of `count` matrices from below, by Lanczos iteration.

    `multiply` takes and gives ``(count, size)``. The matrices must have a norm of about 1.
    """
    start = np.random.default_rng(0).standard_normal(size)
    vectors = np.tile(start / np.linalg.norm(start), (count, 1))
    previous = np.zeros_like(vectors)
    # The lower triangle of each tridiagonal matrix, with a spare row.
    lower = np.zeros((count, steps + 1, steps))
    for k in range(steps):
        image = multiply(vectors) - previous
        lower[:, k, k] = _row_dots(vectors, image)
        image -= lower[:, k, k, np.newaxis] * vectors
        lower[:, k + 1, k] = lengths = np.sqrt(_row_dots(image, image))
        previous = lengths[:, np.newaxis] * vectors
        # An image of mere rounding means that the space is exhausted.
        vectors = image / np.where(lengths > 1e-10, lengths, np.inf)[:, np.newaxis]
    return np.linalg.eigvalsh(lower[:, :-1])[:, -1]
