"""The CP decomposition of a model's signal: components of one vector per dim and one series.

It works on the scores, so its cost does not grow with the data. The whole sample and its
two halves are searched together, so `Vectors` has a ``(3, starts, components, rank)`` array for
each dim, and `cores` is the three compressed samples, ``(3, periods, *ranks)``.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import compress_periods, margin, sum_of_squares, unfold_block

#: Without a ridge penalty, two components can grow huge and cancel, and the starts do not agree.
_RIDGE = 0.01
#: The number of starting points.
_STARTS = 10
#: Every start runs this many sweeps.
_FIRST_SWEEPS = 25
#: This many of the best starts then run until they converge.
_FINALISTS = 3
#: The limit on the finalists' sweeps.
_MAX_SWEEPS = 5000
#: A start has converged when a sweep adds less than this to the explained share.
_TOLERANCE = 1e-9
#: After k sweeps in a row that gained, the momentum is k / (k + this).
_MOMENTUM_DELAY = 3
#: Added to a norm, so that a zero vector can be divided by it.
_TINY = 1e-300

Vectors = list[Array]


class CPComponents(NamedTuple):
    """The components of a CP decomposition, the largest first."""

    #: For each dim, ``(components, rank)`` with rows of unit length, in the dim's basis.
    vectors: Vectors
    #: ``(periods, components)``.
    series: Array
    #: Each one's part of the sum of squares of the scores. They add up to what all explain.
    shares: Array
    #: Tucker's congruence between each one's matches in the two halves of time.
    stability: Array

    @property
    def likeness(self) -> Array:
        """Each one's largest congruence with another component."""
        congruences = abs(np.prod([rows @ rows.T for rows in self.vectors], axis=0))
        return np.asarray((congruences - np.eye(len(congruences))).max(axis=1))


def _normalize(vectors: Array) -> Array:
    return vectors / np.sqrt(np.vecdot(vectors, vectors) + _TINY)[..., np.newaxis]


def _outer_products(vectors: Vectors) -> Array:
    """Give each component's pattern over all cells, as a row."""
    product = vectors[0]
    for right in vectors[1:]:
        product = product[..., np.newaxis] * right[..., np.newaxis, :]
        product = product.reshape(*right.shape[:-1], -1)
    return product


def _compress_time(scores: Array, count: int) -> Array:
    """Keep `count` principal components of time, with a sum of squares of at most 1."""
    flat = compress_periods(scores).reshape(-1, scores[0].size)
    _, sizes, rows = np.linalg.svd(flat, full_matrices=False)
    kept = (sizes[:, np.newaxis] * rows)[:count] / (np.linalg.norm(sizes) + _TINY)
    padded = np.pad(kept, [(0, count - len(kept)), (0, 0)])
    return padded.reshape(count, *scores.shape[1:])


def _sweep(cores: Array, vectors: Vectors) -> tuple[Vectors, Array]:
    """Solve for the series, and then for each dim's vectors. Give what each start explains."""
    vectors = list(vectors)
    *batch, n, _ = vectors[0].shape
    flat = cores.reshape(len(cores), 1, cores.shape[1], -1)
    ridge = _RIDGE * np.eye(n)
    grams = [matrix @ matrix.mT for matrix in vectors]
    rhs = _outer_products(vectors) @ flat.mT
    series = _normalize(np.linalg.solve(reduce(np.multiply, grams) + ridge, rhs))
    maps = (series @ flat).reshape(-1, *cores.shape[2:])
    series_gram = series @ series.mT
    for dim in range(len(vectors)):
        rows = [matrix.reshape(len(maps), -1) for matrix in vectors]
        rhs = margin(maps, rows, dim).reshape(*batch, n, -1)
        normal = reduce(np.multiply, grams[:dim] + grams[dim + 1 :], series_gram)
        solution = np.linalg.solve(normal + ridge, rhs)
        vectors[dim] = _normalize(solution)
        grams[dim] = vectors[dim] @ vectors[dim].mT
    return vectors, (solution * rhs).sum(axis=(-2, -1), keepdims=True)


def _run_als(cores: Array, vectors: Vectors, max_sweeps: int) -> tuple[Vectors, bool]:
    """Run alternating least squares with momentum.

    Give the starts, best first, and whether the best of every sample converged.
    """
    extrapolated = vectors
    best = np.full((*vectors[0].shape[:2], 1, 1), -np.inf)
    streak = np.zeros(())
    has_converged = np.zeros(best.shape, bool)
    for _ in range(max_sweeps):
        stop_if_abandoned()
        proposed, explained = _sweep(cores, extrapolated)
        has_gained = explained > best
        # A sweep that overshot says nothing about convergence.
        has_converged |= (explained - best < _TOLERANCE) & (has_gained | (streak == 0))
        best = np.maximum(best, explained)
        streak = (streak + 1) * has_gained
        momentum = streak / (streak + _MOMENTUM_DELAY)
        steps = [
            (old, np.where(has_gained, new, old))
            for old, new in zip(vectors, proposed, strict=True)
        ]
        vectors = [new for _, new in steps]
        extrapolated = [_normalize(new + momentum * (new - old)) for old, new in steps]
        leaders = best.argmax(axis=1, keepdims=True)
        if is_done := bool(np.take_along_axis(has_converged, leaders, 1).all()):
            break
    order = np.argsort(-best, axis=1, kind="stable")
    return [np.take_along_axis(matrix, order, 1) for matrix in vectors], is_done


def _draw_starts(cores: Array, n: int) -> Vectors:
    """Give random starts, with the first from the leading principal components."""
    rng, starts = np.random.default_rng(0), []
    for dim, size in enumerate(cores.shape[2:]):
        vectors = _normalize(rng.standard_normal((len(cores), _STARTS, n, size)))
        vectors[:, 0] = [
            np.linalg.svd(unfold_block(core[:n], dim), full_matrices=False).U[..., 0]
            for core in cores
        ]
        starts.append(vectors)
    return starts


def _stability(patterns: Array) -> Array:
    """Match the components of each half to those of the whole, and compare the halves."""
    from scipy.optimize import linear_sum_assignment

    whole, *halves = patterns
    first, second = (
        half[linear_sum_assignment(-abs(whole @ half.T))[1]] for half in halves
    )
    return np.minimum(np.abs(np.vecdot(first, second)), 1.0)


def decompose(scores: Array, n: int, is_early: Array) -> CPComponents:
    """Find `n` components of the scores, ``(periods, *ranks)``, which have no NaN."""
    samples = scores, scores[is_early], scores[~is_early]
    cores = np.stack([_compress_time(sample, 2 * n + 4) for sample in samples])
    vectors, _ = _run_als(cores, _draw_starts(cores, n), _FIRST_SWEEPS)
    finalists = [matrix[:, :_FINALISTS] for matrix in vectors]
    vectors, has_converged = _run_als(cores, finalists, _MAX_SWEEPS)
    if not has_converged:
        warn(
            ConvergenceWarning(
                f"The components had not converged after {_MAX_SWEEPS} sweeps.",
                "Ask for fewer.",
            )
        )
    flat = scores.reshape(len(scores), -1)
    patterns = _outer_products([matrix[:, 0] for matrix in vectors])
    series = flat @ np.linalg.pinv(patterns[0])
    shares = np.vecdot(series.T, patterns[0] @ flat.T) / sum_of_squares(flat)
    order = np.argsort(-shares, kind="stable")
    vectors = [matrix[0, 0, order] for matrix in vectors]
    return CPComponents(
        vectors, series[:, order], shares[order], _stability(patterns)[order]
    )
