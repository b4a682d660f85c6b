"""Whether a few lone values hold most of the data's variation.

A cell has a *spike* if one period, or a hundredth of them, carries its variation. Knowing that
of every cell would slow a fit. So the first pass only keeps a `Screen`, and the cells are
examined if that looks suspicious. Blocks are shaped ``(periods, *cells)``.
"""

from dataclasses import dataclass
from itertools import count
from math import gcd, prod
from typing import Any, NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, Shape, zero_where
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._passes.panel import Panel

#: A spike is carried by fewer periods than this many, plus a share of all.
_SPIKE_PERIODS = 1.3
_SPIKE_SHARE = 0.01
#: The alarm sounds if cells with a spike hold this share of the variation.
_ALARMING = 0.5
#: The screen is rough, so it is suspicious from this share.
_SUSPICIOUS = 0.2
#: If that takes a larger share of the values other than zero, spikes are the data's nature.
_MOST_SPIKES = 0.005
#: Sums of powers cannot resolve a variance below this share of the mean square.
_RESOLVED = 1e-6
#: The distance from the first to the last decile of a standard normal.
_NORMAL_DECILES = 2.56
#: The screen takes one cell in this many.
_STRIDE = 61
#: In a small array it takes more cells, to get this many values.
_FEWEST_SCREENED = 4096
#: Of sparse data, about this many values are examined. Each needs 150 bytes meanwhile.
_SPARSE_VALUES = 2**18


@dataclass(frozen=True)
class _Powers:
    """Sums over time for some cells. Those of two stretches add up."""

    n_time: int
    n_nonzero: int
    #: ``(5, cells)``: a row that counts the gaps, and one for each of the first four powers.
    sums: Array
    #: For sparse data, the flat positions of the cells that have values.
    cells: Array | None = None

    @classmethod
    @np.errstate(all="ignore")  # Sums that overflow raise no alarm.
    def of(cls, block: Array, stride: int = 1) -> "_Powers":
        if isinstance(block, SparseBlock):
            cells = block.flat_positions(range(1, block.ndim))
            kept = np.flatnonzero(cells % stride == 0)
            values = block.data[kept]
            squares = values * values
            rows = [
                np.isnan(values),
                values,
                squares,
                squares * values,
                squares * squares,
            ]
            return cls._by_cell(len(block), np.count_nonzero(values), rows, cells[kept])
        values = np.array(block.reshape(len(block), -1)[:, ::stride], float, order="C")
        sums = np.zeros((5, values.shape[1]))
        gaps = np.isnan(values)
        if gaps.any():
            values = zero_where(gaps, values)
            sums[0] = gaps.sum(axis=0)
        squares = values * values
        sums[1] = values.sum(axis=0)
        sums[2] = squares.sum(axis=0)
        sums[3] = np.einsum("tc,tc->c", squares, values)
        sums[4] = np.einsum("tc,tc->c", squares, squares)
        return cls(len(block), int(np.count_nonzero(values != 0)), sums)

    @classmethod
    def _by_cell(
        cls, n_time: int, n_nonzero: int, rows: Array | list[Array], cells: Array
    ) -> "_Powers":
        distinct, numbers = np.unique(cells, return_inverse=True)
        sums = np.array([np.bincount(numbers, row) for row in rows], float)
        return cls(n_time, n_nonzero, sums, distinct)

    @np.errstate(all="ignore")
    def __add__(self, other: "_Powers") -> "_Powers":
        counts = self.n_time + other.n_time, self.n_nonzero + other.n_nonzero
        if self.cells is None or other.cells is None:
            return _Powers(*counts, self.sums + other.sums)
        rows = np.hstack([self.sums, other.sums])
        return self._by_cell(*counts, rows, np.r_[self.cells, other.cells])

    @np.errstate(all="ignore")
    def variation(self) -> tuple[Array, Array]:
        """Give each cell's sum of squared deviations, and mark the cells with a spike."""
        gaps, first, second, third, fourth = self.sums
        counts = self.n_time - gaps
        mean = first / np.maximum(counts, 1)
        squares = np.maximum(second - mean * first, 0)
        fourths = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
        # The ratio of squares**2 to fourths counts the periods that carry the variation.
        is_lone = squares * squares < (_SPIKE_PERIODS + _SPIKE_SHARE * counts) * fourths
        return squares, is_lone & (squares > _RESOLVED * second)


def stride_for(n_time: int, sizes: Shape) -> int:
    """Choose the step between screened cells. It divides no dim, so that all labels take turns."""
    n_cells = prod(sizes)
    least = max(1, min(_STRIDE, n_time * n_cells // _FEWEST_SCREENED, n_cells // 8))
    return next(step for step in count(least) if gcd(step, n_cells) == 1)


def _extremes(block: Array) -> Array:
    """Give each period's least and greatest value. A dense block's cells are flat."""
    if isinstance(block, SparseBlock):
        periods = (block[t : t + 1].data for t in range(len(block)))
        return np.array([(x.min(initial=0), x.max(initial=0)) for x in periods])
    ends = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
    return np.array(ends, float).T


@dataclass(frozen=True)
class Screen:
    """What shows spikes at little cost. Those of two stretches of time add up.

    A few spikes make the periods' extremes jump. If every period has some, a sample of the
    cells has some too.
    """

    stride: int
    sampled: _Powers
    #: For each block, ``(periods, 2)``.
    extremes: list[Array]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, block: Array, stride: int) -> "Screen":
        """Look at a block, which may have NaN."""
        if not isinstance(block, SparseBlock):
            block = block.reshape(len(block), -1)  # Once, since it may copy.
        return cls(stride, _Powers.of(block, stride), [_extremes(block)])

    def __add__(self, other: "Screen") -> "Screen":
        return Screen(
            self.stride, self.sampled + other.sampled, self.extremes + other.extremes
        )

    @property
    @np.errstate(all="ignore")
    def is_suspicious(self) -> bool:
        """Whether the cells are worth a pass."""
        squares, has_spike = self.sampled.variation()
        extremes = np.concatenate(self.extremes)
        extremes = extremes[~np.isnan(extremes[:, 0])]
        if not len(extremes):
            return False
        jumps = np.diff(extremes, axis=0)
        # A spike makes one jump up and one down.
        in_spikes = max(self.stride * squares[has_spike].sum(), np.sum(jumps**2) / 2)
        # The sample may lack the few large cells of trade, but the extremes follow them.
        tenth = len(extremes) // 10
        low, high = np.sort(extremes, axis=0)[[tenth, -1 - tenth]]
        in_largest = len(extremes) * np.sum(((high - low) / _NORMAL_DECILES) ** 2)
        in_the_rest = self.stride * squares[~has_spike].sum() + in_largest
        return bool(in_spikes > _SUSPICIOUS * (in_spikes + in_the_rest))


def screen_panel(panel: Panel) -> Screen:
    """Make a pass for the screen alone, where there is no first pass."""
    stride = stride_for(panel.n_time, panel.sizes)
    return panel.scan(lambda block, _: [Screen.of(block, stride)])[0]


class Spikes(NamedTuple):
    """The cells that have a spike."""

    #: Their share of the variation.
    share: float
    #: The flat position of the one that varies most.
    worst: int


@np.errstate(all="ignore")
def _sparse_powers(panel: Panel) -> tuple[_Powers, Array, int]:
    """Examine a sample of sparse data, and give each cell's weight and the count of all values.

    The sums for every cell would take several times the data's memory. So fibres along the
    longest dim are drawn in proportion to their squares, which always takes the large ones,
    and the others stand for those left out, as in Horvitz and Thompson's estimator.
    """

    @np.errstate(all="ignore")
    def measure(block: Any, _: slice) -> list[Any]:
        return [block.fibre_sums(np.square(block.data)), np.count_nonzero(block.data)]

    squares, n_nonzero = panel.scan(measure)
    chances = np.ones(squares.shape)
    if n_nonzero > _SPARSE_VALUES:
        n_drawn = np.count_nonzero(squares) * _SPARSE_VALUES / n_nonzero
        chances = np.fmin(1, n_drawn * squares / squares.sum())
    counted = np.floor(np.cumsum(chances) + 0.5)
    is_drawn = (np.diff(counted, prepend=0) > 0).reshape(squares.shape)

    def examine(block: Any, _: slice) -> list[_Powers]:
        return [_Powers.of(block.only_fibres(is_drawn))]

    [powers] = panel.scan(examine)
    cells = np.unravel_index(powers.cells, panel.sizes)
    return powers, 1 / np.broadcast_to(chances, panel.sizes)[cells], n_nonzero


@np.errstate(all="ignore")
def alarming_spikes(panel: Panel, dim: int | None = None) -> Spikes | None:
    """Examine the cells, and give the spikes if they are few and hold most of the variation.

    The labels of a `dim` have their own units, so there the worst label is judged alone.
    """
    if panel.is_sparse:
        powers, weights, n_nonzero = _sparse_powers(panel)
    else:
        [powers] = panel.scan(lambda block, _: [_Powers.of(block)])
        weights, n_nonzero = (
            np.broadcast_to(1.0, powers.sums.shape[1]),
            powers.n_nonzero,
        )
    squares, has_spike = powers.variation()
    if dim is not None:
        labels = np.indices(panel.sizes)[dim].ravel()
        shares = np.bincount(labels, squares * has_spike) / np.bincount(labels, squares)
        squares = squares * (labels == np.nan_to_num(shares).argmax())

    total = np.sum(squares * weights)
    spikes = np.flatnonzero(has_spike)
    share = np.sum(squares[spikes] * weights[spikes]) / total
    if not share > _ALARMING:
        return None
    spikes = spikes[np.argsort(-squares[spikes], kind="stable")]
    is_needed = np.cumsum(squares[spikes] * weights[spikes]) < _ALARMING * total
    if weights[spikes[is_needed]].sum() > _MOST_SPIKES * n_nonzero:
        return None
    worst = spikes[0] if powers.cells is None else powers.cells[spikes[0]]
    return Spikes(float(share), int(worst))


def series_at(panel: Panel, cell: int) -> Array:
    """Make a pass for the values of one cell, given by its flat position."""
    position = np.unravel_index(cell, panel.sizes)

    def visit(block: Any, _: slice) -> list[list[Array]]:
        if isinstance(block, SparseBlock):
            return [[block.series(position)]]
        return [[block[:, *position].copy()]]

    return np.concatenate(panel.scan(visit)[0])
