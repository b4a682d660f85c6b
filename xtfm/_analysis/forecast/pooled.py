"""Forecasts of every cell from one average of smoothers, whose weights all cells share.

The weights come from a backtest, and so do the intervals. A regression among the factors
then adds what they foretell of each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil, sqrt

import numpy as np

from xtfm._analysis.floors import floors
from xtfm._base.threads import for_each, stop_if_abandoned
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.eigen import tops
from xtfm._linalg.simplex import best_average
from xtfm._linalg.tensor import expand, project
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.moments import grams
from xtfm._passes.panel import Panel

from .lead_lag import foretold
from .smoothers import SLOW_GAIN, Backtest, Smoothers, smoothed

MIN_PERIODS = 6
#: The weights and the quantiles are few numbers, so this many cells are enough for them.
_SAMPLED_CELLS = 2048
_BLOCK_CELLS = 1024
_MOST_FACTORS, _ROUGH = 32, 1e-2
#: The weight of the backtest's oldest errors, beside its latest.
_OLDEST = 0.25
#: About as many origins as choosing the weights uses up.
_FITTED = 8


def carried_forward(series: Array) -> Array:
    """Put the last value in each gap, and the first value before there is one."""
    filled = series.copy()
    for forward in (filled, filled[::-1]) if np.isnan(series).any() else ():
        for t in range(1, len(forward)):
            np.copyto(forward[t], forward[t - 1], where=np.isnan(forward[t]))
    return filled


def _suits_roots(series: Array) -> bool:
    """Roots even out sizes that are not negative, but would lose the mean of rare events."""
    if np.nanmin(series) < 0:
        return False
    counts = np.maximum(np.count_nonzero(~np.isnan(series), axis=0), 1)
    kept = np.square(np.nansum(np.sqrt(series), axis=0) / counts).sum()
    return bool(kept > 2 / 3 * (np.nansum(series, axis=0) / counts).sum())


class _Series:
    """Every cell's series in units of its usual change, and the factors of those changes."""

    def __init__(self, array: Array, season: int) -> None:
        self.sizes, values = array.shape[1:], array.reshape(len(array), -1)
        self.backtest = Backtest(
            len(values), season if len(values) >= 2 * season else 1
        )
        self._floors = floors(np.fmin.reduce(array)).ravel()
        self._has_roots = _suits_roots(values)
        self.values = np.sqrt(values) if self._has_roots else values.copy()
        filled = carried_forward(self.values)
        self.last = filled[-1].copy()
        recent = slice(max(self.backtest.start - season - 2, 0), None)
        counts = np.count_nonzero(~np.isnan(self.values[recent]), axis=0)
        changes = np.diff(filled[recent], axis=0)
        self.scales = np.nan_to_num(
            np.sqrt(np.vecdot(changes.T, changes.T) / np.maximum(counts - 1, 1))
        )
        self.moving, self.is_known = np.flatnonzero(self.scales), counts > 1
        gains = 1 / np.where(self.scales > 0, self.scales, np.inf)
        for series in (self.values, filled):
            series -= self.last
            series *= gains
        changes *= gains
        panel = Panel.of(np.nan_to_num(changes, copy=False).reshape(-1, *self.sizes))
        counts = [min(ceil(sqrt(size)), _MOST_FACTORS) for size in self.sizes]
        spectra = tops(grams(panel, range(len(self.sizes)), 1.0), counts, _ROUGH)
        self._bases = [spectrum.vectors for spectrum in spectra]
        factors = project(
            np.nan_to_num(filled, copy=False).reshape(array.shape), self._bases
        )
        self._ranks, self.factors = factors.shape[1:], factors.reshape(len(factors), -1)

    def expanded(self, factors: Array) -> Array:
        """Give every cell's part of some factors."""
        return expand(factors.reshape(-1, *self._ranks), self._bases).reshape(
            len(factors), -1
        )

    def rows(self, cells: Array) -> Array:
        """Give the matrix that takes factors to some cells."""
        found = np.ones((len(cells), 1))
        for basis, at in zip(
            self._bases, np.unravel_index(cells, self.sizes), strict=True
        ):
            found = (found[:, :, np.newaxis] * basis[at, np.newaxis]).reshape(
                len(cells), -1
            )
        return found.T

    def restored(self, scaled: Array) -> list[Array]:
        """Take an estimate and any bounds back to the data's units."""
        values = scaled * self.scales + self.last
        values = np.maximum(values, self._floors)
        if self._has_roots:
            values *= values
            # A mean root squared lacks the noise's variance, which is half that of a change.
            values[0] += np.minimum(self.scales**2 / 2, values[0])
            values[2:] = np.maximum(values[2:], values[0])
        return list(values.reshape(*values.shape[:2], *self.sizes))


@dataclass(frozen=True)
class _Rule:
    """How one horizon is forecast."""

    weights: Array
    #: What the factors add, at each origin of the backtest and from the last date.
    tried: Array
    ahead: Array

    def errors(self, smoothers: Smoothers, horizon: int, rows: Array) -> Array:
        return (
            np.tensordot(self.weights, smoothers.errors(horizon), 1) - self.tried @ rows
        )


def _rule(sample: Smoothers, factors: Smoothers, horizon: int) -> _Rule:
    errors = sample.errors(horizon)
    errors *= np.geomspace(_OLDEST, 1, errors.shape[1])[:, np.newaxis]
    flat = np.nan_to_num(errors.reshape(len(errors), -1), copy=False)
    weights = best_average(flat @ flat.T)
    missed = np.tensordot(weights, factors.errors(horizon), 1)
    return _Rule(weights, *foretold(factors.momentum, missed, horizon))


def _recent_sizes(errors: Array, floor: float) -> Array:
    """Give the size of the one-step errors before each origin, and after the last."""
    start = np.full((1, errors.shape[1]), 2 * floor)
    return smoothed(np.vstack([start, abs(errors)]), [SLOW_GAIN])[0] + floor


def forecast_cells(
    array: Array,
    steps: int,
    season: int,
    level: float | None,
    progress: Progress = SILENT,
) -> list[Array]:
    """Give the estimate and, with a `level`, the lower and upper bounds."""
    series = _Series(array, season)
    backtest, moving, horizons = series.backtest, series.moving, range(1, steps + 1)
    found = np.zeros((1 if level is None else 3, steps, len(series.scales)))
    found[1:, :, ~series.is_known] = np.nan
    if not len(moving):
        return series.restored(found)

    cells = np.sort(np.random.default_rng(0).permutation(moving)[:_SAMPLED_CELLS])
    sample, factors = (
        Smoothers(series.values[:, cells], backtest),
        Smoothers(series.factors, backtest),
    )
    rules: list[_Rule] = []
    tested = range(1, backtest.testable(steps) + 1)
    for_each(partial(_rule, sample, factors), tested, rules.append)
    if level is not None:
        floor, spreads = _spreads(rules, sample, series.rows(cells), level, horizons)

    def forecast_block(block: Array) -> int:
        values = series.values[:, block]
        smoothers = Smoothers(values, backtest)
        for h in horizons:
            stop_if_abandoned()
            found[0, h - 1, block] = rules[
                min(h, len(rules)) - 1
            ].weights @ smoothers.ahead(h)
        if level is not None:
            sizes = _recent_sizes(
                rules[0].errors(smoothers, 1, series.rows(block)), floor
            )[-1]
            # A series that stopped early is forecast from further back.
            stale = np.isnan(values[::-1]).argmin(axis=0)
            found[1:, :, block] = (
                spreads[..., None] * sizes * np.sqrt(1 + stale / np.c_[1 : steps + 1])
            )
        return len(block)

    for_each(
        forecast_block,
        [moving[span] for span in spans(0, len(moving), _BLOCK_CELLS)],
        progress.advance,
    )
    found[0, : len(rules)] += series.expanded(np.array([rule.ahead for rule in rules]))
    found[1:] += found[0]
    return series.restored(found)


def _spreads(
    rules: Sequence[_Rule],
    sample: Smoothers,
    rows: Array,
    level: float,
    horizons: range,
) -> tuple[float, Array]:
    """Give the floor of a cell's error size, and both bounds at each horizon in that unit."""
    first = rules[0].errors(sample, 1, rows)
    known = abs(first[~np.isnan(first)])
    floor = (known.mean() if len(known) else 1.0) / 2 + 1e-12
    sizes, found = _recent_sizes(first, floor), []
    for h, rule in enumerate(rules, 1):
        errors = rule.errors(sample, h, rows)
        ratios = (errors / sizes[: len(errors)])[~np.isnan(errors)]
        ends = (
            np.quantile(ratios, [(1 - level) / 2, (1 + level) / 2])
            if len(ratios)
            else np.full(2, np.nan)
        )
        # Few origins, whose errors overlap and chose the weights, understate the spread.
        found.append(
            ends.clip([-np.inf, 0], [0, np.inf])
            * sqrt(1 + (2 * h + _FITTED) / len(errors))
        )
    beyond = [found[-1] * sqrt(h / len(rules)) for h in horizons[len(rules) :]]
    return floor, np.array(found + beyond).T
