"""A test for a break in one dim's loading space. docs/formulas.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import (
    contract,
    project_around_each,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.panel import Panel

MIN_PERIODS = 12
N_COPIES = 999
#: No break is looked for in this share of the periods at each end.
_TRIM = 0.15
_MOST_PERSISTENCE = 0.97
#: The p-value comes from this many sums of periods. Fewer were no better.
_STRETCHES = 50
#: Above this autocorrelation two stretches apart, the test rejects too often.
_LONG_MEMORY = 0.1
_COPIES_OF_SCORES = 6


@dataclass(frozen=True)
class Break:
    """The likeliest break. All is NaN if the loadings have no room to change."""

    p_value: float
    #: The statistic for a break just before each period.
    path: Array
    #: Each label's share of the statistic at its peak.
    contributions: Array
    has_long_memory: bool = False


def moment_scores(panel: Panel, bases: Sequence[Array]) -> list[Array]:
    """Make a pass for how each period would move each label's loadings.

    These have mean zero while the loading space is constant, whatever the factors' size.
    """

    def visit(block: Array, _: slice) -> list[list[Array]]:
        parts = project_around_each(block, bases)
        scores = contract(parts[0], bases[0], 0)
        return [
            [unfold_block(part, dim) @ unfold_block(scores, dim).swapaxes(1, 2)]
            for dim, part in enumerate(parts)
        ]

    found = []
    for basis, blocks in zip(bases, panel.scan(visit), strict=True):
        products = np.concatenate(blocks)
        moments = basis.T @ products
        outside = products - basis @ moments
        if abs(outside).max() <= 100 * ROUNDING * abs(moments).max():
            outside[:] = 0.0
        values, vectors = np.linalg.eigh(moments.sum(axis=0))
        real = values > ROUNDING * values[-1]
        found.append(outside @ (vectors[:, real] / np.sqrt(values[real])))
    return found


def numbers_held(n_time: int, sizes: Sequence[int], ranks: Sequence[int]) -> int:
    """Give the test's peak memory, in doubles."""
    loadings = sum(size * rank for size, rank in zip(sizes, ranks, strict=True))
    return n_time * _COPIES_OF_SCORES * loadings


def sign_patterns(rng: np.random.Generator) -> Array:
    """Draw a sign for each stretch of each copy. The first copy is the data itself."""
    signs = 2.0 * rng.integers(2, size=(_STRETCHES, 1 + N_COPIES)) - 1
    signs[:, 0] = 1
    return signs


def _weights(n_time: int) -> Array:
    """Give the weight of the sum up to each period: zero near the ends."""
    before = np.arange(1, n_time + 1)
    sides = np.minimum(before, n_time - before)
    return (sides >= ceil(_TRIM * n_time)) / np.maximum(before * (n_time - before), 1)


def largest_statistics(series: Array, signs: Array) -> Array:
    """Give the peak of the statistic for each pattern of signs.

    A partial sum's squared length is a sum of inner products between rows. So all copies
    take a few matrix products, rather than a pass over the series each.
    """
    products, share = series @ series.T, np.c_[1 : len(series) + 1] / len(series)
    earlier = (np.tril(products) + np.tril(products, -1)) @ signs
    squares = np.cumsum(signs * earlier, axis=0)
    across = np.cumsum(signs * (products @ signs), axis=0)
    statistics = squares - 2 * share * across + share**2 * squares[-1]
    return np.asarray((statistics * _weights(len(series))[:, np.newaxis]).max(axis=0))


def _stretch_sums(series: Array) -> Array:
    """Sum runs of periods. Noise with a slow part is then nearly an autoregression."""
    count = min(_STRETCHES, len(series))
    edges = np.linspace(0, len(series), count + 1).round().astype(int)
    sums = np.add.reduceat(series, edges[:-1]) / np.sqrt(np.diff(edges))[:, np.newaxis]
    return np.asarray(sums - sums.mean(axis=0))


def _tested(series: Array, signs: Array) -> tuple[float, bool]:
    """Give the p-value, and whether the record is short for the noise's memory."""
    sums = _stretch_sums(series)
    n = len(sums)
    first_after = 1 + np.argmax(
        np.square(sums.cumsum(axis=0)).sum(axis=1) * _weights(n)
    )
    left = np.concatenate([x - x.mean(axis=0) for x in np.split(sums, [first_after])])
    rho = np.vdot(left[1:], left[:-1]) / (sum_of_squares(left[:-1]) or 1.0)
    # Two estimated means and an estimated date make it too low.
    rho = min(rho + (3 + 4 * rho) / n, _MOST_PERSISTENCE)
    shocks = sums[1:] - rho * sums[:-1]
    peaks = largest_statistics(shocks - shocks.mean(axis=0), signs[: n - 1])
    memory = np.vdot(left[2:], left[:-2]) / (sum_of_squares(left) or 1.0) + 2 / n
    return float(np.mean(peaks >= peaks[0] * (1 - 1e-9))), bool(memory > _LONG_MEMORY)


def likeliest_break(scores: Array, signs: Array) -> Break:
    """Date and test the break in one dim's `moment_scores`."""
    n_time, size = scores.shape[:2]
    if not scores.any():
        return Break(np.nan, np.full(n_time, np.nan), np.full(size, np.nan))
    centred = scores - scores.mean(axis=0)
    by_label = np.square(np.cumsum(centred, axis=0)).sum(axis=2)
    weights = np.where(_weights(n_time) > 0, _weights(n_time), np.nan)
    # In this unit, independent periods with no break give 1 on average.
    path = (
        by_label.sum(axis=1) * weights * n_time * (n_time - 1) / sum_of_squares(centred)
    )
    last = int(np.nanargmax(path))
    p_value, has_long_memory = _tested(centred.reshape(n_time, -1), signs)
    contributions = by_label[last] / by_label[last].sum()
    return Break(p_value, np.roll(path, 1), contributions, has_long_memory)
