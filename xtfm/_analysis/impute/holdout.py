"""Observed values to hide, in the pattern of the real gaps."""

import numpy as np

from xtfm._linalg.blocks import Array

#: Copies of the pattern are added until they hide this share of the observed values.
_MIN_SHARE = 0.04
#: Above this share, stretches of time are uncovered again.
_MAX_SHARE = 0.25
#: The most copies of the pattern.
_MAX_COPIES = 200
#: This many copies keep the dates of the real gaps.
_SAME_DATES_COPIES = 2
#: The number of stretches that time is cut into.
_STRETCHES = 8


def _pattern(observed: Array, gaps: Array) -> Array:
    """Extend the gap of a whole date or label over its cells that are never observed.

    A copy would otherwise have holes where the land was, and be easier than the real thing.
    """
    pattern, axes = gaps.copy(), range(gaps.ndim - 1)
    for kept in (None, *axes):
        others = tuple(axis for axis in axes if axis != kept)
        none_observed = ~observed.any(others, keepdims=True)
        pattern |= gaps.any(others, keepdims=True) & none_observed
    return pattern


def holdout_mask(observed: Array, gaps: Array) -> Array:
    """Choose values to hide: copies of the gaps, moved to other labels.

    All three masks are ``(p_1, ..., p_K, periods)``. Every series keeps two values.
    """
    rng = np.random.default_rng(0)
    pattern = _pattern(observed, gaps)
    n_observed, n_pattern = np.count_nonzero(observed), np.count_nonzero(pattern)
    observed_fraction = n_observed / (n_observed + n_pattern)
    hidden = np.zeros_like(gaps)
    for copy in range(_MAX_COPIES):
        shifts = [int(rng.integers(1, size)) if size > 1 else 0 for size in gaps.shape]
        # At the same dates a ragged edge stays one, unless whole dates are missing.
        moved = np.roll(pattern, shifts[:-1], tuple(range(gaps.ndim - 1)))
        covered = np.count_nonzero(moved & observed) / n_pattern
        if copy >= _SAME_DATES_COPIES or covered < observed_fraction / 4:
            moved = np.roll(moved, shifts[-1], -1)
        hidden |= moved & observed
        if np.count_nonzero(hidden) >= _MIN_SHARE * n_observed:
            break
    stretch = np.arange(gaps.shape[-1]) * _STRETCHES // gaps.shape[-1]
    # The last stretch stays, since it has the ragged edge.
    for number in rng.permutation(_STRETCHES - 1):
        if np.count_nonzero(hidden) > _MAX_SHARE * n_observed:
            hidden[..., stretch == number] = False
    return hidden & ((observed & ~hidden).sum(axis=-1, keepdims=True) >= 2)
