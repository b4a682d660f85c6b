"""The matrices of TIPUP and TOPUP, built from products of periods some lags apart."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import starmap
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from xtfm._linalg import offset_products
from xtfm._linalg.blocks import MEGABYTE, Array, by_period, spans
from xtfm._linalg.eigen import Dense, Implicit, Symmetric
from xtfm._linalg.sparse_products import period_products
from xtfm._linalg.tensor import contract, cross
from xtfm._passes.moments import gram_form
from xtfm._passes.panel import Panel, Parts


class Lags(NamedTuple):
    """Each period is paired with this many after it, within its own member of an ensemble."""

    largest: int
    member_length: int = 0

    def n_pairs(self, n_time: int, lag: Any) -> Any:
        """Count the pairs at a lag."""
        return n_time - lag * (n_time // (self.member_length or n_time))

    def has_partner(self, start: int, count: int, lag: int) -> Array:
        """Mark which of some periods have one `lag` later in their member."""
        if not self.member_length:
            return np.ones(count, bool)
        positions = np.arange(start, start + count) % self.member_length
        return positions < self.member_length - lag


LaggedMatrices = Callable[[Panel, Sequence[int], Lags], list[Symmetric]]

#: TOPUP holds about this many bytes of periods, or of products of cells, at a time.
_BATCH_BYTES = 8 * MEGABYTE


def _pairs(block: Array, span: slice, lag: int, lags: Lags) -> tuple[Array, Array]:
    """Give the periods of a span that have a partner `lag` later, and the partners."""
    later = block[lag : lag + span.stop - span.start]
    earlier = block[: len(later)]
    is_paired = lags.has_partner(span.start, len(later), lag)
    if not is_paired.all():
        earlier = earlier * by_period(is_paired, earlier)
    return earlier, later


def _dense_or_implicit(
    panel: Panel,
    dims: Sequence[int],
    form: Callable[[Sequence[int]], Sequence[Array]],
    multiply: Callable[[int, Array], Array],
) -> list[Symmetric]:
    """Form the matrices of the short dims together, and leave the long ones implicit."""
    short = [k for k in dims if gram_form(panel.n_time, panel.sizes, k) == "dense"]
    formed = zip(short, form(short) if short else [], strict=True)
    dense = {k: Dense(matrix) for k, matrix in formed}
    return [
        dense[k] if k in dense else Implicit(partial(multiply, k), panel.sizes[k])
        for k in dims
    ]


def tipup(panel: Panel, dims: Sequence[int], lags: Lags) -> list[Symmetric]:
    """Give ``sum_h V_h V_h'``, where ``V_h = sum_t X_kt X_k,t+h' / (T - h)``."""
    shifts = range(1, lags.largest + 1)

    def means(product: Callable[[Array, Array, int], Sequence[Array]]) -> list[Array]:
        """Average each array of ``product(earlier, later, lag)``; stack the lags."""

        def visit(block: Array, span: slice) -> list[Array]:
            by_lag = [product(*_pairs(block, span, lag, lags), lag) for lag in shifts]
            return [np.stack(parts) for parts in zip(*by_lag, strict=True)]

        counts = lags.n_pairs(panel.n_time, np.array(shifts).reshape(-1, 1, 1))
        return [total / counts for total in panel.scan(visit, halo=lags.largest)]

    def multiply(dim: int, vectors: Array) -> Array:
        [half] = means(lambda a, b, _: [cross(b, contract(a, vectors, dim), dim)])
        [whole] = means(lambda a, b, h: [cross(a, contract(b, half[h - 1], dim), dim)])
        return whole.sum(axis=0)

    def form(dense: Sequence[int]) -> Sequence[Array]:
        products = means(lambda a, b, _: [cross(a, b, dim) for dim in dense])
        return [(v @ v.transpose(0, 2, 1)).sum(axis=0) for v in products]

    return _dense_or_implicit(panel, dims, form, multiply)


def topup(panel: Panel, dims: Sequence[int], lags: Lags) -> list[Symmetric]:
    """Give ``sum_h (T - h)^-2 sum_st <X_s+h, X_t+h> X_ks X_kt'``.

    The sum runs through a ``T x T`` or a ``p x p`` matrix. This takes the smaller, and
    only a batch of its rows at a time. Batches give a half H, and the sum is ``H + H'``.
    """
    batches = _by_periods if panel.n_time <= prod(panel.sizes) else _by_cells
    if panel.is_sparse:
        batches = _by_sparse_periods

    def sum_batches(product: Callable[[Array, Array], Sequence[Array]]) -> Parts:
        def sum_batch(left: Array, right: Array) -> Parts:
            return Panel.of(left).scan(lambda block, span: product(block, right[span]))

        return reduce(add, starmap(sum_batch, batches(panel, lags)))

    def multiply(dim: int, vectors: Array) -> Array:
        def half(a: Array, b: Array) -> Array:
            return cross(a, contract(b, vectors, dim), dim)

        return np.add(*sum_batches(lambda a, b: [half(a, b), half(b, a)]))

    def form(dense: Sequence[int]) -> Sequence[Array]:
        halves = sum_batches(lambda a, b: [cross(a, b, dim) for dim in dense])
        return [half + half.T for half in halves]

    return _dense_or_implicit(panel, dims, form, multiply)


def _by_periods(panel: Panel, lags: Lags) -> Iterator[tuple[Array, Array]]:
    """Yield a batch of periods s, and for each the weighted sum of periods from there on."""
    n_time, n_cells = panel.n_time, prod(panel.sizes)
    for periods in spans(0, n_time, max(1, _BATCH_BYTES // (8 * n_cells))):
        start, count = periods.start, periods.stop - periods.start
        stop = min(periods.stop + lags.largest, n_time)
        batch = panel.window(slice(start, stop)).collect()
        mix = partial(_mix_periods, batch.reshape(-1, n_cells), periods, n_time, lags)
        rest = panel.window(slice(start, n_time))
        [mixed] = rest.scan(mix, halo=lags.largest, block_bytes=batch.nbytes)
        yield batch[:count], mixed.reshape(count, *panel.sizes)


def _mix_periods(
    batch: Array, periods: slice, n_time: int, lags: Lags, block: Array, span: slice
) -> list[Array]:
    """Give a block's part of a batch's weighted sums, as ``(periods, cells)``."""
    flat, count = block.reshape(len(block), -1), periods.stop - periods.start
    inner = np.dot(batch, flat.T)
    weights = np.zeros((count, span.stop - span.start))
    for lag in range(1, lags.largest + 1):
        shifted = inner[lag : lag + count, lag : lag + weights.shape[1]]
        rows, columns = shifted.shape
        paired = np.outer(
            lags.has_partner(periods.start, rows, lag),
            lags.has_partner(periods.start + span.start, columns, lag),
        )
        weights[:rows, :columns] += shifted * paired / lags.n_pairs(n_time, lag) ** 2
    # Pairs within the batch come up in both orders.
    weights[:, : max(0, count - span.start)] /= 2
    return [weights @ flat[: weights.shape[1]]]


def _by_sparse_periods(panel: Panel, lags: Lags) -> Iterator[tuple[Any, Any]]:
    """Yield each period s, and half of the weighted sum of all periods."""
    whole: Any = panel.collect()
    n_time = len(whole)
    inner = period_products(whole) + offset_products.period_products(whole)
    weights = np.zeros_like(inner)
    for lag in range(1, lags.largest + 1):
        weights[:-lag, :-lag] += inner[lag:, lag:] / (2 * (n_time - lag) ** 2)
    for s in range(n_time - 1):
        yield whole[s : s + 1], (whole * by_period(weights[s], whole)).sum(axis=0)


def _by_cells(panel: Panel, lags: Lags) -> Iterator[tuple[Array, Array]]:
    """Yield, twice, the lagged products of a batch of cells with all: ``(batch, *sizes)``."""
    n_cells = prod(panel.sizes)
    batch_size = max(1, _BATCH_BYTES // (8 * n_cells * lags.largest))
    for cells in spans(0, n_cells, batch_size):
        totals = panel.scan(partial(_cell_products, cells, lags), halo=lags.largest)
        for lag, total in enumerate(totals, 1):
            divisor = np.sqrt(2) * lags.n_pairs(panel.n_time, lag)
            mean = total.reshape(-1, *panel.sizes) / divisor
            yield mean, mean


def _cell_products(cells: slice, lags: Lags, block: Array, span: slice) -> list[Array]:
    flat = block.reshape(len(block), -1)
    pairs = (_pairs(flat, span, lag, lags) for lag in range(1, lags.largest + 1))
    return [later[:, cells].T @ earlier for earlier, later in pairs]
