"""The first pass: missing cells, cell means and spreads, and the Gram matrices.

Each slab is centred on its own mean, and slabs are merged by the pairwise update of
Chan, Golub and LeVeque. So centring needs no pass of its own, and a mean far above
the spread causes no cancellation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import (
    BLOCK_BYTES,
    Array,
    as_float,
    block_periods,
    period_bytes,
    quieted,
    shifted,
    spans,
    zero_where,
)
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import gram, sum_of_squares
from xtfm._passes.moments import form_of, gram_block_bytes
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import Effects
from xtfm._preprocess.intensity import margins as intensity
from xtfm._preprocess.outlier_alarm.spikes import Screen, stride_for

from .preprocessing import Preparation
from .single_precision import grams_in_single

# The rounding that sums and means of a constant leave, relative to its size.
_DOUBLE_ROUNDING = 1024 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = 16 * float(np.finfo(np.float32).eps)
#: So many values are looked at for NaN, which saves products that it would spoil.
_GLANCE = 512
_FAR_LESS = 3e-4
# What least squares leaves of a value that its effects fit exactly, relative to them.
_EFFECT_ROUNDING = 1e-10
#: A centred slab holds four periods of sums, so those of large periods are at least this long.
_LONG_SLAB = 40


@dataclass(frozen=True)
class CellMoments:
    """Each cell's count, mean and sum of squared deviations over time."""

    count: Array | int
    mean: Array
    squares: Array

    def merge(self, other: "CellMoments", shift: Array) -> "CellMoments":
        """Pool two stretches of time whose means differ by `shift`."""
        count = self.count + other.count
        step = shift * (other.count / np.maximum(count, 1))
        squares = step * shift
        squares *= self.count
        squares += self.squares
        squares += other.squares
        step += self.mean
        return CellMoments(count, step, squares)

    def scale(self, rounding: float) -> Array:
        """Give each cell's spread; zero if rounding explains it, and 1 if it has no data."""
        spread = np.sqrt(np.maximum(self.squares, 0.0) / np.maximum(self.count, 1))
        size = np.abs(self.mean)
        constant = spread <= _DOUBLE_ROUNDING * size + rounding
        # Data may have been through single precision, whatever its type is now. A spread
        # that small can also be real, so the other cells must vary far more.
        varies = spread > _SINGLE_ROUNDING * size
        if varies.any() and not (varies | constant).all():
            constant |= ~varies & (spread < _FAR_LESS * np.median(spread[varies]))
        return np.where(self.count > 0, np.where(constant, 0.0, spread), 1.0)


@dataclass(frozen=True)
class Totals:
    """The sums over a stretch of time. Those of two stretches add up."""

    n_time: int
    #: Counts of NaN; per cell it is the number 0 until one is found.
    missing_by_cell: Array | int
    missing_by_period: list[Array]
    #: The range of the values, in each slab from its first NaN on.
    low: float
    high: float
    #: The weighted sum of squares. When centred, it only shows whether all is finite.
    squares: float
    cells: CellMoments | None
    #: Unscaled Gram matrices of the centred, weighted data with zeros for NaN. When
    #: centred, they hold only if no cell is missing at just some dates.
    grams: dict[int, Array]
    weights: Array | None
    effects_by_block: list[Effects]
    #: What shows wrong values. A part of a sample has none.
    screen: Screen | None

    def __add__(self, other: "Totals") -> "Totals":
        n_time = self.n_time + other.n_time
        grams = {dim: mine + other.grams[dim] for dim, mine in self.grams.items()}
        cells = None
        if self.cells is not None and other.cells is not None:
            with np.errstate(all="ignore"):
                shift = other.cells.mean - self.cells.mean
                cells = self.cells.merge(other.cells, shift)
                share = self.n_time * other.n_time / n_time
                _add_outer(grams, shift, self.weights, share)
        return Totals(
            n_time,
            self.missing_by_cell + other.missing_by_cell,
            self.missing_by_period + other.missing_by_period,
            min(self.low, other.low),
            max(self.high, other.high),
            self.squares + other.squares,
            cells,
            grams,
            self.weights,
            self.effects_by_block + other.effects_by_block,
            self.screen and other.screen and self.screen + other.screen,
        )

    @cached_property
    def effects(self) -> tuple[Array, ...]:
        """The effects of every period."""
        return tuple(map(np.concatenate, zip(*self.effects_by_block, strict=True)))

    def rounding(self, preparation: Preparation) -> float:
        """Give the size of what is left of a value that its effects fit exactly."""
        if preparation.is_intensity:
            return intensity.ROUNDING
        largest = [np.fmax.reduce(abs(e), axis=None, initial=0.0) for e in self.effects]
        return _EFFECT_ROUNDING * float(sum(largest))

    def completed(self, asked: Preparation, taken_out: Array | None) -> Preparation:
        """Add what is now known of the cells. Means that were `taken_out` count too."""
        unseen = np.asarray(self.missing_by_cell == self.n_time)
        mean, scale = taken_out, None
        if self.cells is not None:
            mean = self.cells.mean if mean is None else self.cells.mean + mean
            if unseen.any():
                mean = np.where(unseen, np.nan, mean)
            scale = (
                self.cells.scale(self.rounding(asked)) if asked.standardize else None
            )
            if scale is not None and asked.scale_dim is not None:
                scale = _pooled(
                    scale, ~np.broadcast_to(unseen, scale.shape), asked.scale_dim
                )
        return replace(
            asked,
            mean=mean,
            scale=scale,
            never_observed=unseen if unseen.any() else None,
            unknown=None if asked.unknown is None else asked.unknown & unseen,
        )

    def total(self, preparation: Preparation) -> float:
        """Give the sum of squares of the observed cells as they are fitted."""
        if self.cells is None:
            return self.squares
        gain = 1.0 if preparation.gain is None else preparation.gain
        return float((self.cells.squares * gain * gain).sum())


def _pooled(spreads: Array, is_seen: Array, dim: int) -> Array:
    """Give each cell the root of the mean variance of its label's cells."""
    others = tuple(k for k in range(spreads.ndim) if k != dim)
    variances = np.sum(spreads * spreads, others, keepdims=True, where=is_seen)
    counts = np.maximum(is_seen.sum(others, keepdims=True), 1)
    return np.where(is_seen, np.sqrt(variances / counts), 1.0)


def _add_outer(
    grams: dict[int, Array], cells: Array, weights: Array | None, times: float
) -> None:
    period = (cells if weights is None else cells * weights)[np.newaxis]
    for dim in grams:
        grams[dim] += times * gram(period, dim)


def _over_time(block: Array) -> Array:
    """Sum the periods, with no copy of a single one."""
    return block[0] if len(block) == 1 else block.sum(axis=0)


@np.errstate(all="ignore")  # Infinite values show in the totals and are named later.
def _slab_totals(
    slab: Array,
    span: slice,
    *,
    start: Preparation,
    center: bool,
    weights: Array | None,
    dims: Sequence[int],
    periods: int,
    stride: int | None,
    in_single: bool,
) -> Totals:
    sizes = slab.shape[1:]
    by_cell: Array | int = 0
    by_period = np.zeros(len(slab), dtype=np.int64)
    low, high, squares = np.inf, -np.inf, 0.0
    grams = {dim: np.zeros((sizes[dim], sizes[dim])) for dim in dims}
    effects_by_block, screen = [], None
    if center:
        origin, sums, cell_squares = np.zeros(sizes), np.zeros(sizes), np.zeros(sizes)
        unset = np.ones(sizes, dtype=bool)

    def from_origin(values: Array) -> Array:
        """Subtract one of each cell's own values, so that a constant becomes exactly 0."""
        if unset.any():
            found = values[0] if len(values) == 1 else np.fmax.reduce(quieted(values))
            fresh = unset & ~np.isnan(found)
            np.copyto(origin, found, where=fresh)
            unset[fresh] = False
        return np.subtract(values, origin, dtype=np.float64, order="C")

    def products(block: Array) -> tuple[float, list[Array]]:
        weighted = block if weights is None else block * weights
        found = (
            grams_in_single(weighted)
            if in_single
            else [gram(weighted, dim) for dim in reversed(dims)][::-1]
        )
        return float(found[0].trace()) if found else sum_of_squares(weighted), found

    for own in spans(0, len(slab), periods):
        values, effects = (
            (slab[own], ())
            if start.is_identity
            else start.scaled(slab[own], shifted(own, span.start))
        )
        effects_by_block.append(effects)
        values = values if center else as_float(values)
        block = from_origin(values) if center else values
        # A Gram matrix's diagonal shows NaN for free. After one NaN, expect more.
        expect_nan = isinstance(by_cell, np.ndarray) or (
            isinstance(block, np.ndarray) and np.isnan(block.flat[:_GLANCE]).any()
        )
        block_squares, found = (np.nan, []) if expect_nan else products(block)
        if np.isnan(block_squares) and not isinstance(block, SparseBlock):
            missing = np.isnan(as_float(values) if center else block)
            by_cell += missing.sum(axis=0, dtype=np.int32)
            by_period[own] = [np.count_nonzero(period) for period in missing]
            values = quieted(values)
            low = np.fmin(low, np.fmin.reduce(values, axis=None))
            high = np.fmax(high, np.fmax.reduce(values, axis=None))
            block = zero_where(missing, block)
            block_squares, found = products(block)
        if stride is not None:
            seen = Screen.of(
                as_float(slab[own]) if start.is_intensity else values, stride
            )
            screen = seen if screen is None else screen + seen
        squares += block_squares
        for dim, matrix in zip(dims, found, strict=True):
            grams[dim] += matrix
        if center:
            sums += _over_time(block)
            cell_squares += _over_time(np.square(block, out=block))
        del block  # Or it would be held while the next is made.

    cells = None
    if center:
        count = len(slab) - by_cell
        offset = sums / np.maximum(count, 1)
        sums *= offset
        cell_squares -= sums
        origin += offset
        cells = CellMoments(count, origin, cell_squares)
        del sums
        _add_outer(grams, offset, weights, -len(slab))
    return Totals(
        len(slab),
        by_cell,
        [by_period],
        low,
        high,
        squares,
        cells,
        grams,
        weights,
        effects_by_block,
        screen,
    )


def first_pass(
    raw: Panel,
    asked: Preparation,
    n_fitted: int,
    mean: Array | None = None,
    in_single: bool = False,
) -> Totals:
    """Make the first pass over some or all of the `n_fitted` periods of a sample."""
    executor, sizes = raw.executor, raw.sizes
    dense = [k for k in range(len(sizes)) if form_of(n_fitted, sizes, k) == "dense"]
    # Gram matrices of standardized data must wait for the scales.
    dims = [] if asked.standardize else dense
    periods = block_periods(sizes, gram_block_bytes(sizes, dims))
    center = (asked.center or asked.standardize) and not raw.is_sparse
    task = partial(
        _slab_totals,
        start=asked.before_first_pass(mean),
        center=center,
        weights=asked.weights,
        dims=dims,
        periods=periods,
        in_single=in_single,
        stride=stride_for(n_fitted, sizes) if raw.n_time == n_fitted else None,
    )
    if center and executor.in_memory and period_bytes(sizes) > BLOCK_BYTES / 2:
        n_time = executor.shape[0]
        periods = ceil(n_time / (2 * max(1, n_time // (2 * _LONG_SLAB))))
    return executor.reduce(task, min_periods=periods)
