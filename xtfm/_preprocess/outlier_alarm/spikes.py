"""The cheap alarm: whether a few lone values hold most of the data's variation.

A cell has a *spike* if one period, or a hundredth of them, carries its variation. Knowing that
of every cell would slow a fit. So the first pass only keeps a `Screen`, and the
exact sums are made if that looks suspicious.
"""

from dataclasses import dataclass
from itertools import count
from math import gcd, prod
from typing import NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, Shape, zero_where
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._passes.panel import Panel

#: A spike is carried by fewer periods than the first plus the second times their number.
_LONE, _LONE_SHARE = 1.3, 0.01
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
#: The screen takes one cell in this many, or more cells to get this many values.
_STRIDE, _FEWEST_SAMPLED = 61, 4096


@dataclass(frozen=True)
class _Powers:
    """Sums over time for some cells. Those of two stretches add up."""

    n_time: int
    n_nonzero: int
    #: A row that counts the gaps, and one for each of the first four powers.
    sums: Array
    #: For sparse data, the flat positions of the cells that have values.
    cells: Array | None = None

    @classmethod
    @np.errstate(all="ignore")  # Sums that overflow raise no alarm.
    def of(cls, block: Array, stride: int = 1) -> "_Powers":
        if isinstance(block, SparseBlock):
            cells = block.flat_positions(range(1, block.ndim))
            values = block.data[kept := cells % stride == 0]
            rows = [np.isnan(values), *(values**power for power in range(1, 5))]
            return cls._by_cell(len(block), np.count_nonzero(values), rows, cells[kept])
        values = np.array(block.reshape(len(block), -1)[:, ::stride], float, order="C")
        sums = np.zeros((5, values.shape[1]))
        if (gaps := np.isnan(values)).any():
            values, sums[0] = zero_where(gaps, values), gaps.sum(axis=0)
        squares = values * values
        sums[1], sums[2] = values.sum(axis=0), squares.sum(axis=0)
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

    def variation(self) -> tuple[Array, Array]:
        """Give each cell's sum of squared deviations, and mark the cells with a spike."""
        gaps, first, second, third, fourth = self.sums
        counts = self.n_time - gaps
        mean = first / np.maximum(counts, 1)
        squares = np.maximum(second - mean * first, 0)
        fourths = fourth - mean * (4 * third - mean * (6 * second - 3 * mean * first))
        # The ratio of squares**2 to fourths counts the periods that carry the variation.
        is_lone = squares * squares < (_LONE + _LONE_SHARE * counts) * fourths
        return squares, is_lone & (squares > _RESOLVED * second)


def stride_for(n_time: int, sizes: Shape) -> int:
    """Choose the step between sampled cells. It divides no dim, so that all labels take turns."""
    n_cells = prod(sizes)
    least = max(1, min(_STRIDE, n_time * n_cells // _FEWEST_SAMPLED, n_cells // 8))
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
    extremes: list[Array]

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, block: Array, stride: int) -> "Screen":
        """Look at a block, which may have NaN."""
        if not isinstance(block, SparseBlock):
            block = block.reshape(len(block), -1)  # Once, since it may copy.
        return cls(stride, _Powers.of(block, stride), [_extremes(block)])

    def __add__(self, other: "Screen") -> "Screen":
        sampled = self.sampled + other.sampled
        return Screen(self.stride, sampled, self.extremes + other.extremes)

    @property
    @np.errstate(all="ignore")
    def is_suspicious(self) -> bool:
        """Whether the exact sums are worth a pass."""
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


class Spikes(NamedTuple):
    """The cells that have a spike."""

    #: Their share of the variation.
    share: float
    #: The flat position of the one that varies most.
    worst: int


def screened(panel: Panel) -> Screen:
    """Make a pass for the screen alone, where there is no first pass."""
    stride = stride_for(panel.n_time, panel.sizes)
    return panel.scan(lambda block, _: [Screen.of(block, stride)])[0]


def alarming_spikes(panel: Panel, dim: int | None = None) -> Spikes | None:
    """Make a pass, and give the spikes if they are few and hold most of the variation.

    The labels of a `dim` have their own units, so there the worst label is judged alone.
    """
    [powers] = panel.scan(lambda block, _: [_Powers.of(block)])
    with np.errstate(all="ignore"):
        squares, has_spike = powers.variation()
        if dim is not None:
            labels = np.indices(panel.sizes)[dim].ravel()
            shares = np.bincount(labels, squares * has_spike) / np.bincount(
                labels, squares
            )
            squares = squares * (labels == np.nan_to_num(shares).argmax())
        share = squares[has_spike].sum() / squares.sum()
    if not share > _ALARMING:
        return None
    held = np.cumsum(np.sort(squares[has_spike])[::-1])
    if (
        np.searchsorted(held, _ALARMING * squares.sum())
        > _MOST_SPIKES * powers.n_nonzero
    ):
        return None
    worst = int(np.argmax(squares * has_spike))
    worst = worst if powers.cells is None else int(powers.cells[worst])
    return Spikes(float(share), worst)


def series_at(panel: Panel, cell: int) -> Array:
    """Make a pass for the values of one cell, given by its flat position."""

    def visit(block: Array, _: slice) -> list[list[Array]]:
        if not isinstance(block, SparseBlock):
            return [[block.reshape(len(block), -1)[:, cell].copy()]]
        own = block.flat_positions(range(1, block.ndim)) == cell
        periods = block.flat_positions([0])[own]
        return [[np.bincount(periods, block.data[own], len(block))]]

    return np.concatenate(panel.scan(visit)[0])
