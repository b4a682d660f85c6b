"""A test for a break in one dim's loading space. docs/formulas.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import (
    contract,
    project_around_each,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.panel import Panel

#: The test needs this many periods with data.
MIN_PERIODS = 12
#: Figures and warnings take a break as real at this p-value or less.
SIGNIFICANCE = 0.05
#: The number of bootstrap draws, so the least p-value is 0.001.
_N_DRAWS = 999
#: No break is looked for in this share of the periods at each end.
_TRIM = 0.15
#: The cap on the autoregressive coefficient with which the scores are prewhitened.
_MAX_RHO = 0.97
#: The p-value comes from this many sums of consecutive periods. Fewer were no better.
_N_BATCHES = 50
#: Above this autocorrelation two batches apart, the test rejects too often.
_MAX_AUTOCORRELATION = 0.1
#: The test holds this many copies of the `moment_scores`.
_COPIES_OF_SCORES = 6


@dataclass(frozen=True)
class Break:
    """The likeliest break. All is NaN if the loading space cannot change, as at full rank."""

    p_value: float
    #: The statistic for a break just before each period.
    path: Array
    #: Each label's share of the statistic at its peak.
    contributions: Array
    #: Whether the scores are too autocorrelated for the p-value to be trusted.
    is_persistent: bool = False


def moment_scores(panel: Panel, bases: Sequence[Array]) -> list[Array]:
    """Make a pass for how each period would move each label's loadings.

    Each dim's scores are ``(periods, labels, rank)``, less any factor of zero variance. They
    have mean zero while the loading space is constant, whatever the factors' variance.
    """

    def visit(block: Array, _: slice) -> list[list[Array]]:
        if isinstance(block, SparseBlock) and len(bases) == 1:
            block = (
                block.toarray()
            )  # No other dim is projected on, which makes it dense.
        projections = project_around_each(block, bases)
        scores = contract(projections[0], bases[0], 0)
        return [
            [unfold_block(projection, dim) @ unfold_block(scores, dim).mT]
            for dim, projection in enumerate(projections)
        ]

    by_dim = []
    for basis, blocks in zip(bases, panel.scan(visit), strict=True):
        products = np.concatenate(blocks)
        moments = basis.T @ products
        outside = products - basis @ moments
        if abs(outside).max() <= 100 * ROUNDING * abs(moments).max():
            outside[:] = 0.0
        values, vectors = np.linalg.eigh(moments.sum(axis=0))
        is_kept = values > ROUNDING * values[-1]
        by_dim.append(outside @ (vectors[:, is_kept] / np.sqrt(values[is_kept])))
    return by_dim


def peak_memory(n_time: int, sizes: Sequence[int], ranks: Sequence[int]) -> int:
    """Give the test's peak memory, in doubles."""
    loadings = sum(size * rank for size, rank in zip(sizes, ranks, strict=True))
    return n_time * _COPIES_OF_SCORES * loadings


def sign_patterns(rng: np.random.Generator) -> Array:
    """Draw the wild bootstrap's signs, ``(batches, 1 + draws)``. The first column is all 1."""
    signs = 2.0 * rng.integers(2, size=(_N_BATCHES, 1 + _N_DRAWS)) - 1
    signs[:, 0] = 1
    return signs


def _cusum_weights(n_time: int) -> Array:
    """Give the weight of the sum up to each period: zero near the ends."""
    before = np.arange(1, n_time + 1)
    shorter = np.minimum(before, n_time - before)
    return (shorter >= ceil(_TRIM * n_time)) / np.maximum(before * (n_time - before), 1)


def largest_statistics(series: Array, signs: Array) -> Array:
    """Give the peak CUSUM statistic of a ``(periods, n)`` series for each column of signs.

    A partial sum's squared length is a sum of inner products between rows. So all draws
    take a few matrix products, rather than a pass over the series each.
    """
    n_time = len(series)
    products = series @ series.T
    share = np.c_[1 : n_time + 1] / n_time
    earlier = (np.tril(products) + np.tril(products, -1)) @ signs
    squares = np.cumsum(signs * earlier, axis=0)
    across = np.cumsum(signs * (products @ signs), axis=0)
    statistics = squares - 2 * share * across + share**2 * squares[-1]
    return np.asarray((statistics * _cusum_weights(n_time)[:, np.newaxis]).max(axis=0))


def _batch_sums(series: Array) -> Array:
    """Sum consecutive periods. Partly persistent noise is then nearly an autoregression."""
    count = min(_N_BATCHES, len(series))
    edges = np.linspace(0, len(series), count + 1).round().astype(int)
    sums = np.add.reduceat(series, edges[:-1]) / np.sqrt(np.diff(edges))[:, np.newaxis]
    return np.asarray(sums - sums.mean(axis=0))


def _bootstrap_p_value(series: Array, signs: Array) -> tuple[float, bool]:
    """Give the p-value of a ``(periods, n)`` series, and whether it is too persistent."""
    sums = _batch_sums(series)
    n = len(sums)
    cusum = np.square(sums.cumsum(axis=0)).sum(axis=1) * _cusum_weights(n)
    regimes = np.split(sums, [1 + np.argmax(cusum)])
    errors = np.concatenate([regime - regime.mean(axis=0) for regime in regimes])
    rho = np.vdot(errors[1:], errors[:-1]) / (sum_of_squares(errors[:-1]) or 1.0)
    # Two estimated means and an estimated date bias it downwards.
    rho = min(rho + (3 + 4 * rho) / n, _MAX_RHO)
    shocks = sums[1:] - rho * sums[:-1]
    peaks = largest_statistics(shocks - shocks.mean(axis=0), signs[: n - 1])
    p_value = float(np.mean(peaks >= peaks[0] * (1 - 1e-9)))
    at_lag_2 = np.vdot(errors[2:], errors[:-2]) / (sum_of_squares(errors) or 1.0)
    return p_value, bool(at_lag_2 + 2 / n > _MAX_AUTOCORRELATION)


def likeliest_break(scores: Array, signs: Array) -> Break:
    """Date and test the break in one dim's `moment_scores`."""
    n_time, size = scores.shape[:2]
    if not scores.any():
        return Break(np.nan, np.full(n_time, np.nan), np.full(size, np.nan))
    centred = scores - scores.mean(axis=0)
    by_label = np.square(np.cumsum(centred, axis=0)).sum(axis=2)
    weights = _cusum_weights(n_time)
    cusum = by_label.sum(axis=1) * np.where(weights > 0, weights, np.nan)
    # In this unit, independent periods with no break give 1 on average.
    path = cusum * n_time * (n_time - 1) / sum_of_squares(centred)
    peak = int(np.nanargmax(path))
    p_value, is_persistent = _bootstrap_p_value(centred.reshape(n_time, -1), signs)
    contributions = by_label[peak] / by_label[peak].sum()
    return Break(p_value, np.roll(path, 1), contributions, is_persistent)
