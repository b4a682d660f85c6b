"""Tests for a change in one dim's loading space. docs/formulas.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, prod
from typing import Literal

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import (
    contract,
    project_around_each,
    subspace_distance,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.panel import Panel

#: The test needs this many periods with data.
MIN_PERIODS = 12
#: The verdict is a break at this p-value or less.
SIGNIFICANCE = 0.05
#: The number of bootstrap draws, so the least p-value is 0.001.
_N_DRAWS = 999
#: No break is looked for in this share of the periods at each end.
_TRIM = 0.15
#: The cap on the autoregressive coefficient with which the scores are prewhitened.
_MAX_RHO = 0.97
#: The p-value comes from this many sums of consecutive periods. Fewer were no better.
_N_BATCHES = 50
#: Above this autocorrelation two batches apart, the bootstrap's p-value is in doubt.
MAX_AUTOCORRELATION = 0.1
#: A drift has more than this. Chosen on the designs of examples/studies/break_study.py.
_DRIFT_AUTOCORRELATION = 0.15
#: A drift's variogram also grows by more than this factor. Chosen on the same designs.
_DRIFT_GROWTH = 1.3
#: At a known date, each side's window is the record's length over this.
_N_WINDOWS = 40
#: The test holds this many copies of the `moment_scores`.
_COPIES_OF_SCORES = 7

Verdict = Literal["no change", "a break", "a drift"]


@dataclass(frozen=True)
class Change:
    """What the test says of one dim. All is NaN if its loading space cannot change."""

    #: The statistic for a break just before each period.
    path: Array
    #: Each label's share of the statistic at `split`.
    contributions: Array
    verdict: Verdict = "no change"
    p_value: float = np.nan
    #: The first period of the later side: the known date, the peak, or a drift's middle.
    split: int | None = None
    distance: float = np.nan
    #: Of the scores' batch sums at lag 2, once the likeliest break is taken out.
    autocorrelation: float = np.nan
    #: The p-value cannot be smaller than this.
    least_p_value: float = np.nan

    @property
    def date(self) -> int | None:
        """The position of `split`, unless a drift makes it meaningless."""
        return None if self.verdict == "a drift" else self.split


@dataclass(frozen=True)
class Scores:
    """The regression of one dim's labels on its whitened factors, period by period."""

    #: Residuals times factors, ``(periods, labels, rank)``. They have mean zero while the
    #: loading space is constant, whatever the factors' variance.
    values: Array
    #: The factors' Gram matrices, ``(periods, rank, rank)``, which sum to the identity.
    grams: Array
    #: The whole sample's loadings, ``(labels, rank)``.
    loadings: Array
    #: How many observations of each label a period adds to the regression.
    n_columns: int

    def select(self, periods: Array | slice) -> "Scores":
        """Keep some of the periods."""
        return replace(self, values=self.values[periods], grams=self.grams[periods])

    def sides(self, date: int) -> list["Scores"]:
        """Split into the periods before a position, and those from it on."""
        return [self.select(slice(date)), self.select(slice(date, None))]

    def shift(self) -> Array:
        """Give what these periods alone would add to the loadings, ``(labels, rank)``."""
        return np.asarray(self.values.sum(axis=0) @ _inverse(self.grams.sum(axis=0)))

    def distance(self, date: int) -> float:
        """Measure the subspace distance between the loadings on the two sides of a date."""
        bases = (np.linalg.qr(self.loadings + s.shift()).Q for s in self.sides(date))
        return subspace_distance(*bases)


def _inverse(grams: Array) -> Array:
    return np.linalg.pinv(grams, ROUNDING, hermitian=True)


def moment_scores(panel: Panel, bases: Sequence[Array]) -> list[Scores]:
    """Make a pass for how each period would move each label's loadings.

    A factor of zero variance is left out.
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
        vectors, roots = vectors[:, is_kept], np.sqrt(values[is_kept])
        whitening = vectors / roots
        grams = whitening.T @ moments @ whitening
        n_columns = prod(other.shape[1] for other in bases) // basis.shape[1]
        loadings = basis @ vectors * roots
        by_dim.append(Scores(outside @ whitening, grams, loadings, n_columns))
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


def _batch_edges(n_time: int) -> Array:
    return np.linspace(0, n_time, min(_N_BATCHES, n_time) + 1).round().astype(int)


def _batch_sums(series: Array) -> Array:
    """Sum consecutive periods. Partly persistent noise is then nearly an autoregression."""
    edges = _batch_edges(len(series))
    sums = np.add.reduceat(series, edges[:-1]) / np.sqrt(np.diff(edges))[:, np.newaxis]
    return np.asarray(sums - sums.mean(axis=0))


def _bootstrap_p_value(series: Array, signs: Array) -> float:
    """Give the p-value of a ``(periods, n)`` series."""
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
    return float(np.mean(peaks >= peaks[0] * (1 - 1e-9)))


def _persistence(scores: Scores, date: int) -> tuple[float, bool]:
    """Give the autocorrelation that a break at a date leaves, and whether it is a drift's.

    Stationary noise can be as autocorrelated as a drift. But its variogram, the mean squared
    difference between two periods, levels off as they get further apart.
    """
    # Each side's mean would leave the break in, times the swings of the factors' variance.
    errors = np.concatenate(
        [s.values - s.shift() @ s.grams for s in scores.sides(date)]
    )
    if sum_of_squares(errors) <= ROUNDING * sum_of_squares(scores.values):
        return 0.0, False
    sums, edges = (
        _batch_sums(errors.reshape(len(errors), -1)),
        _batch_edges(len(errors)),
    )
    n, is_later = len(sums), edges[:-1] + edges[1:] > 2 * date

    def variogram(lag: int) -> float:
        differences = (sums[lag:] - sums[:-lag])[is_later[lag:] == is_later[:-lag]]
        return sum_of_squares(differences) / len(differences)

    # The two estimated means bias it downwards by about 2 / n.
    at_lag_2 = float(np.vdot(sums[2:], sums[:-2]) / (sum_of_squares(sums) or 1) + 2 / n)
    grows = variogram(n // 3) > _DRIFT_GROWTH * variogram(max(2, n // 12))
    return at_lag_2, bool(grows and at_lag_2 > _DRIFT_AUTOCORRELATION)


def _jumps(scores: Scores, before: int, after: int) -> Array:
    """Give each label's Chow statistic for a jump just before each period, ``(periods, labels)``.

    It is the fall in the sum of squared residuals when the `before` periods up to a date and the
    `after` periods from it on get loadings of their own. It is NaN where they do not fit in.
    """
    dates = np.arange(before, len(scores.values) - after + 1)

    def window_sums(series: Array) -> tuple[Array, Array]:
        totals = np.concatenate([np.zeros_like(series[:1]), series]).cumsum(axis=0)
        earlier = totals[dates] - totals[dates - before]
        return earlier, totals[dates + after] - totals[dates]

    (s_1, s_2), (g_1, g_2) = window_sums(scores.values), window_sums(scores.grams)
    later_share = _inverse(g_1 + g_2) @ g_2
    s_2 -= (s_1 + s_2) @ later_share
    jumps = np.full(scores.values.shape[:2], np.nan)
    jumps[dates] = np.einsum("tia,tia->ti", s_2 @ _inverse(g_1 @ later_share), s_2)
    return jumps


def _test_known_date(scores: Scores, date: int, is_drift: bool) -> Change:
    """Rank the jump at a date among those at the other dates: a placebo test."""
    n_time, _, rank = scores.values.shape
    # Fewer periods would fit any loadings exactly.
    width = max(n_time // _N_WINDOWS, ceil(rank / scores.n_columns))
    before, after = min(width, date), min(width, n_time - date)
    by_label = _jumps(scores, before, after)
    path = by_label.sum(axis=1)
    # A placebo whose windows span the date would share its jump.
    lags = np.arange(n_time) - date
    placebos = path[np.isfinite(path) & ((lags >= before) | (lags <= -after))]
    n_larger = int(np.sum(placebos >= path[date] * (1 - 1e-9)))
    p_value = (1 + n_larger) / (1 + len(placebos))
    otherwise: Verdict = "a drift" if is_drift else "no change"
    return Change(
        path / (np.nanmean(path) or 1.0),
        by_label[date] / (path[date] or 1.0),
        "a break" if p_value <= SIGNIFICANCE else otherwise,
        p_value,
        date,
        scores.distance(date),
        least_p_value=1 / (1 + len(placebos)),
    )


def assess_change(scores: Scores, signs: Array, at: int | None = None) -> Change:
    """Test one dim for a change: at the position `at`, or else at its likeliest date."""
    n_time, size = scores.values.shape[:2]
    if not scores.values.any():
        return Change(np.full(n_time, np.nan), np.full(size, np.nan))
    centred = scores.values - scores.values.mean(axis=0)
    by_label = np.square(np.cumsum(centred, axis=0)).sum(axis=2)
    weights = _cusum_weights(n_time)
    cusum = by_label.sum(axis=1) * np.where(weights > 0, weights, np.nan)
    split = 1 + int(np.nanargmax(cusum))
    autocorrelation, is_drift = _persistence(scores, split)
    if at is not None:
        return _test_known_date(scores, at, is_drift)
    verdict: Verdict
    if is_drift:
        verdict, p_value, split = "a drift", np.nan, n_time // 2
    else:
        p_value = _bootstrap_p_value(centred.reshape(n_time, -1), signs)
        verdict = "a break" if p_value <= SIGNIFICANCE else "no change"
    # In this unit, independent periods with no break give 1 on average.
    path = cusum * n_time * (n_time - 1) / sum_of_squares(centred)
    return Change(
        np.roll(path, 1),
        by_label[split - 1] / (by_label[split - 1].sum() or 1.0),
        verdict,
        p_value,
        split,
        scores.distance(split),
        autocorrelation,
    )
