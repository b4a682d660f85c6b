"""The CP decomposition of a model's signal: components of one vector per dim and one series.

It works on the scores, so its cost does not grow with the data. The whole sample and its
two halves are searched together, so arrays of vectors have the axes sample, start, component
and position.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import compress_periods, margin, sum_of_squares, unfold_block

#: Without it, two components can grow huge and cancel, and the starts do not agree.
_RIDGE = 0.01
#: So many starts run a few sweeps, and the best of them run to the end.
_STARTS, _FIRST_SWEEPS, _FINALISTS = 10, 25, 3
#: The share that is explained has settled when a sweep adds less than this.
_TOLERANCE, _MAX_SWEEPS = 1e-9, 5000
#: After k sweeps that gained, the next starts k / (k + this) of a step further on.
_MOMENTUM_DELAY = 3
_TINY = 1e-300

Vectors = list[Array]


class SingleComponents(NamedTuple):
    """The largest comes first."""

    #: For each dim, a row of unit length per component, in the coordinates of the scores.
    vectors: Vectors
    #: A column per component.
    series: Array
    #: Each one's part of the sum of squares of the scores. They add up to what all explain.
    shares: Array
    #: The cosine between each one's likenesses in the two halves of time.
    stability: Array


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.vecdot(vectors, vectors) + _TINY)[..., np.newaxis]


def _outer(vectors: Vectors) -> Array:
    """Give each component's pattern over all cells, as a row."""

    def times(left: Array, right: Array) -> Array:
        return (left[..., np.newaxis] * right[..., np.newaxis, :]).reshape(
            *left.shape[:-1], -1
        )

    return reduce(times, vectors)


def _leading_periods(scores: Array, count: int) -> Array:
    """Compress time to so many principal components, with a sum of squares of at most 1."""
    flat = compress_periods(scores).reshape(-1, scores[0].size)
    _, sizes, rows = np.linalg.svd(flat, full_matrices=False)
    kept = (sizes[:, np.newaxis] * rows)[:count] / (np.linalg.norm(sizes) + _TINY)
    return np.pad(kept, [(0, count - len(kept)), (0, 0)]).reshape(
        count, *scores.shape[1:]
    )


def _sweep(cores: Array, vectors: Vectors) -> tuple[Vectors, Array]:
    """Solve for the series, and then for each dim's vectors. Give what each start explains."""
    vectors, (*batch, n, _) = list(vectors), vectors[0].shape
    flat, ridge = cores.reshape(len(cores), 1, cores.shape[1], -1), _RIDGE * np.eye(n)
    cosines = [own @ own.mT for own in vectors]
    series = _unit(
        np.linalg.solve(reduce(np.multiply, cosines) + ridge, _outer(vectors) @ flat.mT)
    )
    maps, in_time = (series @ flat).reshape(-1, *cores.shape[2:]), series @ series.mT
    for dim in range(len(vectors)):
        rows = [own.reshape(len(maps), -1) for own in vectors]
        products = margin(maps, rows, dim).reshape(*batch, n, -1)
        normal = reduce(np.multiply, cosines[:dim] + cosines[dim + 1 :], in_time)
        solved = np.linalg.solve(normal + ridge, products)
        vectors[dim] = _unit(solved)
        cosines[dim] = vectors[dim] @ vectors[dim].mT
    return vectors, (solved * products).sum(axis=(-2, -1), keepdims=True)


def _improved(cores: Array, vectors: Vectors, count: int) -> tuple[Vectors, bool]:
    """Run alternating least squares with momentum. Put the best start first; say if it settled."""
    ahead, best, run = (
        vectors,
        np.full((*vectors[0].shape[:2], 1, 1), -np.inf),
        np.zeros(()),
    )
    has_settled = np.zeros(best.shape, bool)
    for _ in range(count):
        stop_if_abandoned()
        found, explained = _sweep(cores, ahead)
        has_gained = explained > best
        # A sweep that overshot says nothing of how near the end is.
        has_settled |= (explained - best < _TOLERANCE) & (has_gained | (run == 0))
        best, run = np.maximum(best, explained), (run + 1) * has_gained
        found = [
            np.where(has_gained, new, old)
            for new, old in zip(found, vectors, strict=True)
        ]
        momentum = run / (run + _MOMENTUM_DELAY)
        ahead = [
            _unit(new + momentum * (new - old))
            for new, old in zip(found, vectors, strict=True)
        ]
        vectors = found
        if is_done := bool(
            np.take_along_axis(has_settled, best.argmax(1, keepdims=True), 1).all()
        ):
            break
    order = np.argsort(-best, axis=1, kind="stable")
    return [np.take_along_axis(own, order, 1) for own in vectors], is_done


def _starts(cores: Array, n: int) -> Vectors:
    """Give random starts, with the first from the leading principal components."""
    rng, starts = np.random.default_rng(0), []
    for dim, size in enumerate(cores.shape[2:]):
        own = _unit(rng.standard_normal((len(cores), _STARTS, n, size)))
        own[:, 0] = [
            np.linalg.svd(unfold_block(core[:n], dim), full_matrices=False).U[..., 0]
            for core in cores
        ]
        starts.append(own)
    return starts


def _stability(patterns: Array) -> Array:
    """Match the components of each half to those of the whole, and compare the halves."""
    from scipy.optimize import linear_sum_assignment

    whole, *halves = patterns
    first, second = (
        own[linear_sum_assignment(-abs(whole @ own.T))[1]] for own in halves
    )
    return np.minimum(np.abs(np.vecdot(first, second)), 1.0)


def single_components(scores: Array, n: int, is_early: Array) -> SingleComponents:
    """Decompose the scores of the periods that have data."""
    samples = scores, scores[is_early], scores[~is_early]
    cores = np.stack([_leading_periods(own, 2 * n + 4) for own in samples])
    vectors, _ = _improved(cores, _starts(cores, n), _FIRST_SWEEPS)
    vectors, has_settled = _improved(
        cores, [own[:, :_FINALISTS] for own in vectors], _MAX_SWEEPS
    )
    if not has_settled:
        warn(
            ConvergenceWarning(
                f"The components had not settled after {_MAX_SWEEPS} sweeps.",
                "Ask for fewer.",
            )
        )
    flat, patterns = (
        scores.reshape(len(scores), -1),
        _outer([own[:, 0] for own in vectors]),
    )
    series = flat @ np.linalg.pinv(patterns[0])
    shares = np.vecdot(series.T, patterns[0] @ flat.T) / sum_of_squares(flat)
    order = np.argsort(-shares, kind="stable")
    return SingleComponents(
        [own[0, 0, order] for own in vectors],
        series[:, order],
        shares[order],
        _stability(patterns)[order],
    )
