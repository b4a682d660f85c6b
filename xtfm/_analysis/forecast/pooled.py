"""Forecasts of every cell from one average of smoothers, whose weights all cells share.

The weights come from a backtest, and so do the intervals. A regression among the factors
then adds what they predict of each other. That belongs to each tile, and the rest to the plan.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod, sqrt

import numpy as np

from xtfm._base.threads import for_each, stop_if_abandoned
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.eigen import top_eigenpairs
from xtfm._linalg.simplex import best_average
from xtfm._linalg.tensor import expand, project
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.moments import grams
from xtfm._passes.panel import Panel

from .lead_lag import ridge_correction
from .smoothers import SLOW_GAIN, Backtest, Smoothers, smooth

#: The fewest periods with data that a forecast is made from.
MIN_PERIODS = 6
#: The weights and the quantiles are few numbers, so this many cells are enough for them.
_SAMPLED_CELLS = 2048
#: The cells that one thread forecasts at a time.
_BLOCK_CELLS = 1024
#: A dim gets as many factors as the root of its length, up to this.
_MAX_RANK = 32
#: The relative residual to which a long dim's eigenvectors are found.
_EIGEN_TOLERANCE = 1e-2
#: The weight of the backtest's oldest errors, relative to its latest.
_OLDEST_WEIGHT = 0.25
#: About as many origins as choosing the weights uses up.
_ORIGINS_USED_UP = 8


def carry_forward(series: Array) -> Array:
    """Replace each NaN by the last value along axis 0, or by the first before there is one."""
    filled = series.copy()
    if np.isnan(series).any():
        for view in (filled, filled[::-1]):
            for t in range(1, len(view)):
                np.copyto(view[t], view[t - 1], where=np.isnan(view[t]))
    return filled


def _suits_roots(samples: Sequence[Array]) -> bool:
    """Roots even out sizes that are not negative, but would lose the mean of rare events."""
    if any((series < 0).any() for series in samples):
        return False
    kept = total = 0.0
    for series in samples:
        counts = np.maximum(np.count_nonzero(~np.isnan(series), axis=0), 1)
        kept += np.square(np.nansum(np.sqrt(series), axis=0) / counts).sum()
        total += (np.nansum(series, axis=0) / counts).sum()
    return bool(kept > 2 / 3 * total)


@dataclass(frozen=True)
class SmoothingPlan:
    """How every cell is forecast."""

    steps: int
    season: int
    has_roots: bool
    #: ``(horizons, smoothers)``. The last row serves the horizons that could not be tested.
    weights: Array
    #: The floor of a cell's error size.
    least_error: float = 0.0
    #: Both bounds in units of that size, ``(2, steps)``, or None for no intervals.
    quantiles: Array | None = None


class _ScaledSeries:
    """Every cell's series less its last value, in units of its usual change.

    `values` is ``(periods, cells)``. `factors` smooths their projection on the leading
    eigenvectors of the changes.
    """

    def __init__(self, array: Array, season: int, has_roots: bool) -> None:
        n_time = len(array)
        values = array.reshape(n_time, -1)
        self.sizes = array.shape[1:]
        self.backtest = Backtest(n_time, season if n_time >= 2 * season else 1)
        # A tile may have negative values although the samples had none.
        self._has_roots = has_roots and not (values < 0).any()
        self.values = np.sqrt(values) if self._has_roots else values.copy()
        filled = carry_forward(self.values)
        self.last = filled[-1].copy()

        recent = slice(max(self.backtest.start - season - 2, 0), None)
        counts = np.count_nonzero(~np.isnan(self.values[recent]), axis=0)
        changes = np.diff(filled[recent], axis=0)
        mean_squares = np.vecdot(changes.T, changes.T) / np.maximum(counts - 1, 1)
        self.scales = np.nan_to_num(np.sqrt(mean_squares))
        self.has_scale = counts > 1
        gains = 1 / np.where(self.scales > 0, self.scales, np.inf)
        for series in (self.values, filled):
            series -= self.last
            series *= gains
        changes *= gains

        panel = Panel.of(np.nan_to_num(changes, copy=False).reshape(-1, *self.sizes))
        ranks = [min(ceil(sqrt(size)), _MAX_RANK) for size in self.sizes]
        spectra = top_eigenpairs(
            grams(panel, range(len(ranks)), 1.0), ranks, _EIGEN_TOLERANCE
        )
        self._bases = [spectrum.vectors for spectrum in spectra]
        np.nan_to_num(filled, copy=False)
        factors = project(filled.reshape(array.shape), self._bases)
        self._ranks = factors.shape[1:]
        self.factors = Smoothers(factors.reshape(n_time, -1), self.backtest)

    def signal(self, factors: Array) -> Array:
        """Expand ``(periods, factors)`` to ``(periods, cells)``."""
        signal = expand(factors.reshape(-1, *self._ranks), self._bases)
        return signal.reshape(len(factors), -1)

    def loadings(self, cells: Array) -> Array:
        """Give the loadings of some cells, as ``(factors, cells)``."""
        rows = np.ones((len(cells), 1))
        labels_by_dim = np.unravel_index(cells, self.sizes)
        for basis, labels in zip(self._bases, labels_by_dim, strict=True):
            rows = rows[:, :, np.newaxis] * basis[labels, np.newaxis]
            rows = rows.reshape(len(cells), prod(rows.shape[1:]))
        return rows.T

    def to_data_units(self, scaled: Array) -> list[Array]:
        """Convert an estimate and any bounds, ``(1 or 3, steps, cells)``, to the data's units."""
        values = scaled * self.scales + self.last
        if self._has_roots:
            np.maximum(values, 0, out=values)
            values *= values
            # A mean root squared lacks the noise's variance, which is half that of a change.
            values[0] += np.minimum(self.scales**2 / 2, values[0])
            values[2:] = np.maximum(values[2:], values[0])
        return list(values.reshape(*values.shape[:2], *self.sizes))


@dataclass(frozen=True)
class _Combination:
    """How one horizon is forecast: the smoothers' weights, and the factors' correction."""

    horizon: int
    weights: Array
    #: ``(origins, factors)`` in the backtest, and ``(factors,)`` from the last date.
    past_corrections: Array
    correction: Array

    @classmethod
    def of(cls, factors: Smoothers, weights: Array, horizon: int) -> "_Combination":
        factor_errors = np.tensordot(weights, factors.errors(horizon), 1)
        corrections = ridge_correction(factors.momentum, factor_errors, horizon)
        return cls(horizon, weights, *corrections)

    def errors(self, smoothers: Smoothers, loadings: Array) -> Array:
        """Give the backtest's errors for some cells, as ``(origins, cells)``."""
        errors = np.tensordot(self.weights, smoothers.errors(self.horizon), 1)
        return errors - self.past_corrections @ loadings


def _recent_sizes(errors: Array, floor: float) -> Array:
    """Give the size of the one-step errors before each origin, and after the last."""
    start = np.full((1, errors.shape[1]), 2 * floor)
    return smooth(np.vstack([start, abs(errors)]), [SLOW_GAIN])[0] + floor


def _best_weights(sampled: Sequence[Smoothers], horizon: int) -> Array:
    """Weight the smoothers by their errors at one horizon, giving ``(smoothers,)``."""
    products = []
    for smoothers in sampled:
        errors = smoothers.errors(horizon)
        errors *= np.geomspace(_OLDEST_WEIGHT, 1, errors.shape[1])[:, np.newaxis]
        flat = errors.reshape(len(errors), -1)
        np.copyto(flat, 0, where=np.isnan(flat))
        products.append(flat @ flat.T)
    return best_average(np.sum(products, axis=0))


def _error_quantiles(
    errors_at: Callable[[int], Array], tested: int, level: float, steps: int
) -> tuple[float, Array]:
    """Give the floor of a cell's error size, and both bounds in that unit, as ``(2, steps)``.

    `errors_at` gives the backtest's errors at a horizon, as ``(origins, cells)``.
    """
    one_step = errors_at(1)
    known = abs(one_step[~np.isnan(one_step)])
    floor = (known.mean() if len(known) else 1.0) / 2 + 1e-12
    sizes = _recent_sizes(one_step, floor)
    bounds = []
    for horizon in range(1, tested + 1):
        errors = one_step if horizon == 1 else errors_at(horizon)
        ratios = (errors / sizes[: len(errors)])[~np.isnan(errors)]
        ends = np.full(2, np.nan)
        if len(ratios):
            ends = np.quantile(ratios, [(1 - level) / 2, (1 + level) / 2])
        # Few origins, whose errors overlap and chose the weights, understate the spread.
        inflation = sqrt(1 + (2 * horizon + _ORIGINS_USED_UP) / len(errors))
        bounds.append(ends.clip([-np.inf, 0], [0, np.inf]) * inflation)
    beyond = [bounds[-1] * sqrt(h / tested) for h in range(tested + 1, steps + 1)]
    return floor, np.array(bounds + beyond).T


def _draw_cells(tiles: Sequence[_ScaledSeries]) -> list[Array]:
    """Draw some of the cells that vary, and give those of each tile."""
    scales = np.concatenate([tile.scales for tile in tiles])
    drawn = np.random.default_rng(0).permutation(np.flatnonzero(scales))
    is_drawn = np.isin(np.arange(len(scales)), drawn[:_SAMPLED_CELLS])
    ends = np.cumsum([len(tile.scales) for tile in tiles])
    return [np.flatnonzero(marks) for marks in np.split(is_drawn, ends[:-1])]


def _plan(
    samples: Sequence[Array], steps: int, season: int, level: float | None
) -> tuple[SmoothingPlan, list[_ScaledSeries]]:
    has_roots = _suits_roots(samples)
    tiles = [_ScaledSeries(sample, season, has_roots) for sample in samples]
    backtest, drawn = tiles[0].backtest, _draw_cells(tiles)
    sampled = [
        Smoothers(tile.values.take(cells, axis=1), backtest)
        for tile, cells in zip(tiles, drawn, strict=True)
    ]
    tested = min(steps, backtest.max_horizon)
    weights: list[Array] = []
    for_each(partial(_best_weights, sampled), range(1, tested + 1), weights.append)
    plan = SmoothingPlan(steps, season, has_roots, np.array(weights))
    if level is None:
        return plan, tiles
    loadings = list(map(_ScaledSeries.loadings, tiles, drawn))

    def errors_at(horizon: int) -> Array:
        errors = []
        for tile, smoothers, rows in zip(tiles, sampled, loadings, strict=True):
            combination = _Combination.of(tile.factors, weights[horizon - 1], horizon)
            errors.append(combination.errors(smoothers, rows))
        return np.hstack(errors)

    floor, quantiles = _error_quantiles(errors_at, tested, level, steps)
    return replace(plan, least_error=floor, quantiles=quantiles), tiles


def _forecast(
    series: _ScaledSeries, plan: SmoothingPlan, progress: Progress
) -> list[Array]:
    steps, tested, quantiles = plan.steps, len(plan.weights), plan.quantiles
    # The estimate, and then the bounds' distances from it.
    outputs = np.zeros((1 if quantiles is None else 3, steps, len(series.scales)))
    outputs[1:, :, ~series.has_scale] = np.nan
    varying = np.flatnonzero(series.scales)
    if not len(varying):
        return series.to_data_units(outputs)

    def combine(horizon: int) -> _Combination:
        return _Combination.of(series.factors, plan.weights[horizon - 1], horizon)

    combinations: list[_Combination] = []
    for_each(combine, range(1, tested + 1), combinations.append)

    def forecast_block(cells: Array) -> int:
        values = series.values.take(cells, axis=1)
        smoothers = Smoothers(values, series.backtest, quantiles is not None)
        for horizon in range(1, steps + 1):
            stop_if_abandoned()
            weights = plan.weights[min(horizon, tested) - 1]
            outputs[0, horizon - 1, cells] = weights @ smoothers.forecast(horizon)
        if quantiles is not None:
            errors = combinations[0].errors(smoothers, series.loadings(cells))
            sizes = _recent_sizes(errors, plan.least_error)[-1]
            # A series that stopped early is forecast from further back.
            n_stale = np.isnan(values[::-1]).argmin(axis=0)
            inflation = np.sqrt(1 + n_stale / np.c_[1 : steps + 1])
            outputs[1:, :, cells] = quantiles[..., None] * sizes * inflation
        return len(cells)

    blocks = [varying[span] for span in spans(0, len(varying), _BLOCK_CELLS)]
    for_each(forecast_block, blocks, progress.advance)
    corrections = np.array([combination.correction for combination in combinations])
    outputs[0, :tested] += series.signal(corrections)
    outputs[1:] += outputs[0]
    return series.to_data_units(outputs)


def plan_smoothing(
    samples: Sequence[Array], steps: int, season: int, level: float | None
) -> SmoothingPlan:
    """Make a plan from some tiles, each ``(periods, p_1, ..., p_K)``."""
    return _plan(samples, steps, season, level)[0]


def forecast_cells(
    array: Array, plan: SmoothingPlan, progress: Progress = SILENT
) -> list[Array]:
    """Give the estimate and any bounds, each ``(steps, p_1, ..., p_K)``."""
    series = _ScaledSeries(array, plan.season, plan.has_roots)
    return _forecast(series, plan, progress)


def forecast_samples(
    samples: Sequence[Array], steps: int, season: int, progress: Progress = SILENT
) -> list[Array]:
    """Plan on some tiles and give their estimates, while scaling each only once."""
    plan, tiles = _plan(samples, steps, season, None)
    return [_forecast(tile, plan, progress)[0] for tile in tiles]
