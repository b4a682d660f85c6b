"""The first pass: missing cells, cell means and spreads, and the Gram matrices.

Each slab is centred on its own mean, and slabs are merged by the pairwise update of
Chan, Golub and LeVeque. So centring needs no pass of its own, and a mean far above
the spread causes no cancellation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import (
    BLOCK_BYTES,
    Array,
    Shape,
    as_float,
    block_periods,
    period_bytes,
    shift_span,
    spans,
    with_quiet_nans,
    zero_where,
)
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import gram, sum_of_squares
from xtfm._passes.moments import gram_block_bytes, gram_form
from xtfm._passes.panel import Panel
from xtfm._preprocess.outlier_alarm.spikes import Screen, stride_for

from .excerpt import Excerpt
from .preprocessing import Preprocessing
from .step import Effects

#: The rounding that sums and means of a constant leave, relative to its size.
_DOUBLE_ROUNDING = 1024 * float(np.finfo(np.float64).eps)
_SINGLE_ROUNDING = 16 * float(np.finfo(np.float32).eps)
#: A spread as small as that of single precision is rounding below this share of the median.
_NEGLIGIBLE_SPREAD = 3e-4
#: So many values of a block are looked at for NaN, which saves products that it would spoil.
_VALUES_PROBED = 512
#: A centred slab holds four periods of sums, so those of large periods are at least this long.
_LONG_SLAB = 40


@dataclass(frozen=True)
class CellMoments:
    """Each cell's count, mean and sum of squared deviations over time, shaped ``cells``."""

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

    def spreads(self, rounding: float) -> Array:
        """Give each cell's standard deviation; 0 if rounding explains it, and 1 with no data."""
        spread = np.sqrt(np.maximum(self.squares, 0.0) / np.maximum(self.count, 1))
        size = np.abs(self.mean)
        constant = spread <= _DOUBLE_ROUNDING * size + rounding
        # Data may have been through single precision, whatever its type is now. A spread
        # that small can also be real, so the other cells must vary far more.
        varies = spread > _SINGLE_ROUNDING * size
        if varies.any() and not (varies | constant).all():
            constant |= ~varies & (
                spread < _NEGLIGIBLE_SPREAD * np.median(spread[varies])
            )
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
    screen: Screen | None
    excerpt: Excerpt | None

    def __add__(self, other: "Totals") -> "Totals":
        n_time = self.n_time + other.n_time
        grams = {dim: mine + other.grams[dim] for dim, mine in self.grams.items()}
        cells = None
        if self.cells is not None and other.cells is not None:
            with np.errstate(all="ignore"):
                shift = other.cells.mean - self.cells.mean
                cells = self.cells.merge(other.cells, shift)
                _add_outer(
                    grams, shift, self.weights, self.n_time * other.n_time / n_time
                )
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
            self.excerpt and other.excerpt and self.excerpt + other.excerpt,
        )

    @cached_property
    def effects(self) -> tuple[Array, ...]:
        """The effects of every period."""
        return tuple(map(np.concatenate, zip(*self.effects_by_block, strict=True)))


def _add_outer(
    grams: dict[int, Array], cells: Array, weights: Array | None, times: float
) -> None:
    """Add a multiple of one period's Gram matrices, in place."""
    period = (cells if weights is None else cells * weights)[np.newaxis]
    for dim in grams:
        grams[dim] += times * gram(period, dim)


class _ShiftedSums:
    """Sums over a slab's blocks, from one of each cell's own values: a constant gives exactly 0."""

    def __init__(self, sizes: Shape) -> None:
        self._origin = np.zeros(sizes)
        self._lacks_origin = np.ones(sizes, dtype=bool)
        self._sums = np.zeros(sizes)
        self._squares = np.zeros(sizes)

    def shift(self, values: Array) -> Array:
        """Give a block less the origin, which a cell takes from its first value."""
        if self._lacks_origin.any():
            largest = (
                values[0]
                if len(values) == 1
                else np.fmax.reduce(with_quiet_nans(values))
            )
            is_first = self._lacks_origin & ~np.isnan(largest)
            np.copyto(self._origin, largest, where=is_first)
            self._lacks_origin[is_first] = False
        return np.subtract(values, self._origin, dtype=np.float64, order="C")

    def add(self, block: Array) -> None:
        """Add a shifted block with zeros for NaN, and overwrite it."""
        # Summing a single period would copy it.
        self._sums += block[0] if len(block) == 1 else block.sum(axis=0)
        np.square(block, out=block)
        self._squares += block[0] if len(block) == 1 else block.sum(axis=0)

    def finish(self, count: Array | int) -> tuple[CellMoments, Array]:
        """Give the moments, and each cell's mean less its origin. It works in place."""
        offset = self._sums / np.maximum(count, 1)
        self._sums *= offset
        self._squares -= self._sums
        self._origin += offset
        del self._sums
        return CellMoments(count, self._origin, self._squares), offset


@np.errstate(all="ignore")  # Infinite values show in the totals and are named later.
def _slab_totals(
    slab: Array,
    span: slice,
    *,
    known: Preprocessing,
    center: bool,
    weights: Array | None,
    dims: Sequence[int],
    periods: int,
    stride: int | None,
    n_time: int,
) -> Totals:
    sizes = slab.shape[1:]
    by_cell: Array | int = 0
    by_period = np.zeros(len(slab), dtype=np.int64)
    low, high, squares = np.inf, -np.inf, 0.0
    grams = {dim: np.zeros((sizes[dim], sizes[dim])) for dim in dims}
    effects_by_block = []
    screen = None
    screens_raw = known.effect_step is not None and known.effect_step.absorbs_extremes
    sums = _ShiftedSums(sizes) if center else None

    def products(block: Array) -> tuple[float, list[Array]]:
        weighted = block if weights is None else block * weights
        matrices = [gram(weighted, dim) for dim in reversed(dims)][::-1]
        return float(matrices[0].trace()) if dims else sum_of_squares(
            weighted
        ), matrices

    for rows in spans(0, len(slab), periods):
        values = slab[rows]
        effects: Effects = ()
        if known.steps or sums is None:
            values, effects = known.forward(values, shift_span(rows, span.start))
        effects_by_block.append(effects)
        block = values if sums is None else sums.shift(values)

        # A Gram matrix's diagonal shows NaN for free. After one NaN, expect more.
        is_dense = not isinstance(block, SparseBlock)
        expects_nan = isinstance(by_cell, np.ndarray) or (
            is_dense and np.isnan(block.flat[:_VALUES_PROBED]).any()
        )
        block_squares, matrices = (np.nan, []) if expects_nan else products(block)
        if np.isnan(block_squares) and is_dense:
            values = with_quiet_nans(values)
            missing = np.isnan(values)
            by_cell += missing.sum(axis=0, dtype=np.int32)
            by_period[rows] = [np.count_nonzero(period) for period in missing]
            low = np.fmin(low, np.fmin.reduce(values, axis=None))
            high = np.fmax(high, np.fmax.reduce(values, axis=None))
            block = zero_where(missing, block)
            block_squares, matrices = products(block)

        if stride is not None:
            latest = Screen.of(as_float(slab[rows]) if screens_raw else values, stride)
            screen = latest if screen is None else screen + latest
        squares += block_squares
        for dim, matrix in zip(dims, matrices, strict=True):
            grams[dim] += matrix
        if sums is not None:
            sums.add(block)
        del block  # Or it would be held while the next is made.

    cells = None
    if sums is not None:
        cells, offset = sums.finish(len(slab) - by_cell)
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
        None if stride is None else Excerpt.of(slab, span, n_time),
    )


def first_pass(raw: Panel, preprocessing: Preprocessing, with_screen: bool) -> Totals:
    """Make the pass. Steps that scale wait for it, and so do means that are not yet known."""
    executor, sizes = raw.executor, raw.sizes
    dims = [k for k in range(len(sizes)) if gram_form(raw.n_time, sizes, k) == "dense"]
    if preprocessing.standardization is not None:
        dims = []  # Its Gram matrices must wait for the scales.
    periods = block_periods(sizes, gram_block_bytes(sizes, dims))
    center = preprocessing.is_centered and not raw.is_sparse
    task = partial(
        _slab_totals,
        known=preprocessing.before_first_pass(),
        center=center,
        weights=preprocessing.gain,
        dims=dims,
        periods=periods,
        stride=stride_for(raw.n_time, sizes) if with_screen else None,
        n_time=raw.n_time,
    )
    if center and executor.in_memory and period_bytes(sizes) > BLOCK_BYTES / 2:
        periods = ceil(raw.n_time / (2 * max(1, raw.n_time // (2 * _LONG_SLAB))))
    return executor.reduce(task, min_periods=periods)
