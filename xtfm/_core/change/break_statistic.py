"""A test for a break in one dim's loading space. docs/formulas.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from xtfm._core.blocks import Array, spans
from xtfm._core.linalg.eigen import ROUNDING
from xtfm._core.linalg.tensor import (
    compressed,
    contract,
    project_around_each,
    sum_of_squares,
    unfolded,
)
from xtfm._core.passes.panel import Panel
from xtfm._core.threads import stop_if_abandoned

MIN_PERIODS = 12
N_COPIES = 999
#: No break is looked for in this share of the periods at each end.
_TRIM = 0.15
_MOST_PERSISTENCE = 0.97
_STRETCH = 256
_COPIES_OF_SCORES = 6


@dataclass(frozen=True)
class Break:
    """The likeliest break. All is NaN if the loadings have no room to change."""

    p_value: float
    #: The statistic for a break just before each period.
    path: Array
    #: Each label's share of the statistic at its peak.
    contributions: Array


def numbers_held(n_time: int, sizes: Sequence[int], ranks: Sequence[int]) -> int:
    """Give the test's peak memory, in doubles. A sign takes an eighth of one."""
    loadings = sum(size * rank for size, rank in zip(sizes, ranks, strict=True))
    return n_time * ((1 + N_COPIES) // 8 + _COPIES_OF_SCORES * loadings)


def moment_scores(panel: Panel, bases: Sequence[Array]) -> list[Array]:
    """Make a pass for how each period would move each label's loadings.

    These have mean zero while the loading space is constant, whatever the factors' size.
    """

    def visit(block: Array, _: slice) -> list[list[Array]]:
        parts = project_around_each(block, bases)
        scores = contract(parts[0], bases[0], 0)
        return [
            [unfolded(part, dim) @ unfolded(scores, dim).swapaxes(1, 2)]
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


def sign_patterns(n_time: int, rng: np.random.Generator) -> Array:
    """Draw a sign for each period of each copy. The first copy is the data itself."""
    signs = np.empty((n_time, 1 + N_COPIES), np.int8)
    for at in spans(0, n_time, _STRETCH):
        signs[at] = 2 * rng.integers(2, size=signs[at].shape, dtype=np.int8) - 1
    signs[:, 0] = 1
    return signs


def _weights(n_time: int) -> Array:
    """Give the weight of the sum up to each period: zero near the ends."""
    before = np.arange(1, n_time + 1)
    sides = np.minimum(before, n_time - before)
    return (sides >= ceil(_TRIM * n_time)) / np.maximum(before * (n_time - before), 1)


def largest_statistics(series: Array, signs: Array) -> Array:
    """Give the peak of the statistic for each pattern of signs.

    A partial sum's squared length is a sum of inner products between periods. So all
    copies take a few matrix products, rather than a pass over the series each.
    """
    n_time, weights = len(series), _weights(len(series))
    stretches = spans(0, n_time, _STRETCH)
    total = np.asarray(sum(series[at].T @ signs[at] for at in stretches))
    whole, before = np.vecdot(total.T, total.T), np.zeros_like(total)
    peaks = np.zeros(signs.shape[1])
    for at in stretches:
        stop_if_abandoned()
        part, own = series[at], signs[at].astype(float)
        products = part @ part.T
        earlier = (np.tril(products) + np.tril(products, -1)) @ own + 2 * part @ before
        squares = np.cumsum(own * earlier, axis=0) + np.vecdot(before.T, before.T)
        across = np.cumsum(own * (part @ total), axis=0) + np.vecdot(before.T, total.T)
        share = np.c_[at.start + 1 : at.stop + 1] / n_time
        statistics = (squares - 2 * share * across + share**2 * whole) * weights[
            at, None
        ]
        np.maximum(peaks, statistics.max(axis=0), out=peaks)
        before += part.T @ own
    return peaks


def _prewhitened(series: Array, first_after: int) -> Array:
    """Remove the autocorrelation that is left once the break is allowed for."""
    left = np.concatenate([x - x.mean(axis=0) for x in np.split(series, [first_after])])
    rho = np.vdot(left[1:], left[:-1]) / (sum_of_squares(left[:-1]) or 1.0)
    # Two estimated means make it too low.
    rho = min(rho + (2 + 4 * rho) / len(series), _MOST_PERSISTENCE)
    shocks = series[1:] - rho * series[:-1]
    return shocks - shocks.mean(axis=0)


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
    series = compressed(centred.reshape(n_time, -1).T).T
    peaks = largest_statistics(_prewhitened(series, last + 1), signs[1:])
    p_value = np.mean(peaks >= peaks[0] * (1 - 1e-9))
    return Break(
        float(p_value), np.roll(path, 1), by_label[last] / by_label[last].sum()
    )
