"""Regressions of cells on series from one pass, with p-values and q-values.

The moments of blocks are merged by the update of Chan, Golub and LeVeque, so a mean that is
far above the spread costs no precision.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtfm._analysis.distributions import t_tail
from xtfm._linalg.blocks import MEGABYTE, Array
from xtfm._passes.panel import Panel

#: A correlation needs this many periods.
MIN_PERIODS = 3
#: Values are constant if their standard deviation is below this share of their mean.
_CONSTANT_TOL = 1e-15
#: Merging costs as much as several periods do, so a block should hold many.
_BLOCK_BYTES = 8 * MEGABYTE
#: So many cells show whether a field has seasons or a trend.
_SAMPLED_CELLS = 64
#: The degrees of freedom where autocorrelation leaves none. The p-value is then about 1.
_NO_FREEDOM = 1e-6


def _shift(values: Array) -> tuple[Array, Array, Array]:
    """Give ``(periods, columns)`` less each column's maximum, 1 where known, and the maxima."""
    is_known = ~np.isnan(values)
    origin = np.nan_to_num(np.fmax.reduce(values, axis=0, initial=np.nan))
    return np.where(is_known, values - origin, 0.0), is_known.astype(float), origin


@dataclass(frozen=True)
class Comoments:
    """The count, means and centred sums of products of x and y, where both are known."""

    n: Array
    mean_x: Array
    mean_y: Array
    xx: Array
    yy: Array
    xy: Array

    @classmethod
    def of(cls, x: Array, y: Array, crossed: bool = True) -> "Comoments":
        """Take ``(periods, series)`` and ``(periods, cells)``, and give ``(series, cells)``.

        If not `crossed`, each column of x goes with the same column of y alone.
        """

        def total(left: Array, right: Array) -> Any:
            return left.T @ right if crossed else np.einsum("tc,tc->c", left, right)

        (x, has_x, origin_x), (y, has_y, origin_y) = _shift(x), _shift(y)
        n, sum_x, sum_y = total(has_x, has_y), total(x, has_y), total(has_x, y)
        mean_x, mean_y = sum_x / np.maximum(n, 1), sum_y / np.maximum(n, 1)
        return cls(
            n,
            mean_x + (origin_x[:, np.newaxis] if crossed else origin_x),
            mean_y + origin_y,
            total(x * x, has_y) - sum_x * mean_x,
            total(has_x, y * y) - sum_y * mean_y,
            total(x, y) - sum_x * mean_y,
        )

    def __add__(self, other: "Comoments") -> "Comoments":
        n = self.n + other.n
        share = other.n / np.maximum(n, 1)
        dx, dy = other.mean_x - self.mean_x, other.mean_y - self.mean_y
        weight = self.n * share
        return Comoments(
            n,
            np.where(self.n > 0, self.mean_x + share * dx, other.mean_x),
            np.where(self.n > 0, self.mean_y + share * dy, other.mean_y),
            self.xx + other.xx + weight * dx * dx,
            self.yy + other.yy + weight * dy * dy,
            self.xy + other.xy + weight * dx * dy,
        )

    def _root(self, squares: Array, mean: Array) -> Array:
        """Give the root of a sum of squares, or NaN if it is of too few or constant values."""
        varies = squares > self.n * (_CONSTANT_TOL * mean) ** 2
        return np.sqrt(np.where(varies & (self.n >= MIN_PERIODS), squares, np.nan))

    @property
    def slope(self) -> Array:
        """The least-squares slope of y on x, with an intercept."""
        return np.asarray(self.xy / self._root(self.xx, self.mean_x) ** 2)

    @property
    def correlation(self) -> Array:
        """Pearson's correlation."""
        norms = self._root(self.xx, self.mean_x) * self._root(self.yy, self.mean_y)
        return np.asarray(np.clip(self.xy / norms, -1, 1))


def _with_next(values: Array, has_next: Array) -> tuple[Comoments, Array]:
    """Pair each row of ``(periods, columns)`` with the next, where `has_next` marks it.

    Also give ``(pairs, columns)``, which is 1 where both are known.
    """
    rows = np.flatnonzero(has_next[: len(values) - 1])
    now, then = values[rows], values[rows + 1]
    return Comoments.of(now, then, crossed=False), 1.0 - np.isnan(now + then)


def comoments(panel: Panel, series: Array) -> tuple[Comoments, Array]:
    """Make a pass that pairs each cell with each of ``(periods, series)``.

    Also give ``(periods, cells)`` for a sample of the cells.
    """
    count = int(np.prod(panel.sizes))
    sample = np.random.default_rng(0).choice(count, min(count, _SAMPLED_CELLS), False)

    def visit(block: Array, span: slice) -> list[Any]:
        values = block.reshape(len(block), -1)
        return [Comoments.of(series[span], values), [values[:, sample]]]

    moments, blocks = panel.scan(visit, block_bytes=_BLOCK_BYTES)
    return moments, np.concatenate(blocks)


def regression_maps(panel: Panel, series: Array, steps: Array) -> dict[str, Array]:
    """Give the slopes, correlations, p-values and q-values, each ``(series, cells)``.

    `series` is ``(periods, series)``. `steps` is ``(periods - 1,)``: the number of periods from
    each row to the next, and 0 where another member of an ensemble starts.
    """
    has_next = steps == 1

    def visit(block: Array, span: slice) -> list[Any]:
        values = block.reshape(len(block), -1)
        lagged, has_y = _with_next(values, has_next[span])
        _, has_x = _with_next(series[span.start : span.stop + 1], has_next[span])
        moments = Comoments.of(series[span], values[: span.stop - span.start])
        return [moments, lagged, has_x.T @ has_y]

    moments, of_cells, neighbours = panel.scan(visit, halo=1, block_bytes=_BLOCK_BYTES)
    of_series, _ = _with_next(series, has_next)
    # An autocorrelation that cannot be measured is taken at its worst.
    a, b = (np.nan_to_num(m.correlation, nan=1.0) for m in (of_series, of_cells))
    n, correlation = moments.n, moments.correlation
    length = np.maximum(steps, 1).sum() + 1
    density = np.clip(neighbours / np.maximum(n - 1, 1), n / length, 1)
    df = np.maximum(effective_size(n, np.outer(a, b), density) - 2, _NO_FREEDOM)
    with np.errstate(divide="ignore"):
        p_values = t_tail(correlation * np.sqrt(df / (1 - correlation**2)), df)
    return {
        "slope": moments.slope,
        "correlation": correlation,
        "p_value": p_values,
        "q_value": np.array([q_values(row) for row in p_values]),
    }


def effective_size(n: Array, product: Array, density: Array) -> Array:
    """Give the number of independent periods that `n` are worth, which is at most `n`.

    `product` is that of the two lag-1 autocorrelations, and `density` the share of the values
    whose neighbour is known. At a density of 1 this is the formula of Bretherton and
    others (1999), ``n (1 - product) / (1 + product)``.
    """
    product = np.maximum(product, 0)
    inflation = np.maximum(1 - product + 2 * density * product, _NO_FREEDOM)
    return np.asarray(n * (1 - product) / inflation)


def q_values(p_values: Array) -> Array:
    """Adjust ``(cells,)`` p-values by Benjamini and Hochberg's rule. NaN counts as no test."""
    count = np.count_nonzero(~np.isnan(p_values))
    order = np.argsort(p_values)[:count][::-1]
    adjusted = np.full(len(p_values), np.nan)
    scaled = p_values[order] * count / np.arange(count, 0, -1)
    adjusted[order] = np.minimum.accumulate(scaled)
    return adjusted
