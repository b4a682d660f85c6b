"""Observed values to hide, in the pattern of the real gaps."""

import numpy as np

from xtfm._linalg.blocks import Array

_LEAST_SHARE, _MOST_SHARE = 0.04, 0.25
_MOST_COPIES = 200
_SAME_DATES_COPIES = 2
_STRETCHES = 8


def _pattern(observed: Array, gaps: Array) -> Array:
    """Extend the gap of a whole date or label over its cells that are never observed.

    A copy would otherwise have holes where the land was, and be easier than the real thing.
    """
    pattern, axes = gaps.copy(), range(gaps.ndim - 1)
    for kept in (None, *axes):
        others = tuple(axis for axis in axes if axis != kept)
        pattern |= gaps.any(others, keepdims=True) & ~observed.any(
            others, keepdims=True
        )
    return pattern


def held_out(observed: Array, gaps: Array) -> Array:
    """Hide copies of the gaps, moved to other labels. Every series keeps two values."""
    rng, n_observed = np.random.default_rng(0), np.count_nonzero(observed)
    where, hidden, count = np.nonzero(_pattern(observed, gaps)), np.zeros_like(gaps), 0

    def moved(shifts: list[int]) -> tuple[Array, ...]:
        return tuple(
            (at + by) % size
            for at, by, size in zip(where, shifts, gaps.shape, strict=True)
        )

    for copy in range(_MOST_COPIES):
        shifts = [int(rng.integers(1, size)) if size > 1 else 0 for size in gaps.shape]
        # At the same dates a ragged edge stays one, unless whole dates are missing.
        at = moved([*shifts[:-1], 0])
        expected = n_observed / (n_observed + len(where[0]))
        if copy >= _SAME_DATES_COPIES or observed[at].mean() < expected / 4:
            at = moved(shifts)
        fresh = observed[at] & ~hidden[at]
        hidden[at] |= fresh
        if (count := count + int(fresh.sum())) >= _LEAST_SHARE * n_observed:
            break
    stretch = np.arange(gaps.shape[-1]) * _STRETCHES // gaps.shape[-1]
    # The last stretch stays, since it has the ragged edge.
    for number in rng.permutation(_STRETCHES - 1):
        if np.count_nonzero(hidden) > _MOST_SHARE * n_observed:
            hidden[..., stretch == number] = False
    return hidden & ((observed & ~hidden).sum(axis=-1, keepdims=True) >= 2)
