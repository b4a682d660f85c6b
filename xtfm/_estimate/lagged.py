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
        return (
            np.arange(start, start + count) % self.member_length
            < self.member_length - lag
        )


LaggedMatrices = Callable[[Panel, Sequence[int], Lags], list[Symmetric]]

_BATCH_BYTES = 8 * MEGABYTE


def _lagged(block: Array, span: slice, lag: int, lags: Lags) -> tuple[Array, Array]:
    """Give the periods of a span that have a partner `lag` later, and the partners."""
    later = block[lag : lag + span.stop - span.start]
    earlier, is_paired = (
        block[: len(later)],
        lags.has_partner(span.start, len(later), lag),
    )
    return earlier if is_paired.all() else earlier * by_period(
        is_paired, earlier
    ), later


def _in_their_forms(
    panel: Panel,
    dims: Sequence[int],
    whole: Callable[[Sequence[int]], Sequence[Array]],
    multiply: Callable[[int, Array], Array],
) -> list[Symmetric]:
    """Form the matrices of the short dims together, and leave the long ones implicit."""
    dense = [
        dim for dim in dims if gram_form(panel.n_time, panel.sizes, dim) == "dense"
    ]
    formed = dict(zip(dense, whole(dense), strict=True)) if dense else {}
    return [
        Dense(formed[dim])
        if dim in formed
        else Implicit(partial(multiply, dim), panel.sizes[dim])
        for dim in dims
    ]


def tipup(panel: Panel, dims: Sequence[int], lags: Lags) -> list[Symmetric]:
    """Give ``sum_h V_h V_h'``, where ``V_h = sum_t X_kt X_k,t+h' / (T - h)``."""
    shifts = range(1, lags.largest + 1)

    def means(product: Callable[[Array, Array, int], Sequence[Array]]) -> list[Array]:
        """Average each array of ``product(earlier, later, lag)``; stack the lags."""

        def visit(block: Array, span: slice) -> list[Array]:
            by_lag = [product(*_lagged(block, span, lag, lags), lag) for lag in shifts]
            return [np.stack(parts) for parts in zip(*by_lag, strict=True)]

        counts = lags.n_pairs(panel.n_time, np.array(shifts).reshape(-1, 1, 1))
        return [total / counts for total in panel.scan(visit, halo=lags.largest)]

    def multiply(dim: int, vectors: Array) -> Array:
        [half] = means(lambda a, b, _: [cross(b, contract(a, vectors, dim), dim)])
        [whole] = means(lambda a, b, h: [cross(a, contract(b, half[h - 1], dim), dim)])
        return whole.sum(axis=0)

    def whole(dense: Sequence[int]) -> Sequence[Array]:
        found = means(lambda a, b, _: [cross(a, b, dim) for dim in dense])
        return [(v @ v.transpose(0, 2, 1)).sum(axis=0) for v in found]

    return _in_their_forms(panel, dims, whole, multiply)


def topup(panel: Panel, dims: Sequence[int], lags: Lags) -> list[Symmetric]:
    """Give ``sum_h (T - h)^-2 sum_st <X_s+h, X_t+h> X_ks X_kt'``.

    The sum runs through a ``T x T`` or a ``p x p`` matrix. This takes the smaller, and
    only a batch of its rows at a time. Batches give a half H, and the sum is ``H + H'``.
    """
    batches = _by_periods if panel.n_time <= prod(panel.sizes) else _by_cells
    if panel.is_sparse:
        batches = _of_sparse_periods

    def summed(product: Callable[[Array, Array], Sequence[Array]]) -> Parts:
        def over(left: Array, right: Array) -> Parts:
            return Panel.of(left).scan(lambda block, span: product(block, right[span]))

        return reduce(add, starmap(over, batches(panel, lags)))

    def multiply(dim: int, vectors: Array) -> Array:
        def product(a: Array, b: Array) -> list[Array]:
            return [
                cross(x, contract(y, vectors, dim), dim) for x, y in ((a, b), (b, a))
            ]

        return np.add(*summed(product))

    def whole(dense: Sequence[int]) -> Sequence[Array]:
        halves = summed(lambda a, b: [cross(a, b, dim) for dim in dense])
        return [half + half.T for half in halves]

    return _in_their_forms(panel, dims, whole, multiply)


def _by_periods(panel: Panel, lags: Lags) -> Iterator[tuple[Array, Array]]:
    """Yield a batch of periods s, and for each the weighted sum of periods from there on."""
    n_time, cells = panel.n_time, prod(panel.sizes)
    for own in spans(0, n_time, max(1, _BATCH_BYTES // (8 * cells))):
        batch = panel.window(
            slice(own.start, min(own.stop + lags.largest, n_time))
        ).collect()
        count = own.stop - own.start
        mix = partial(_mix_periods, batch.reshape(-1, cells), own, n_time, lags)
        [mixed] = panel.window(slice(own.start, n_time)).scan(
            mix, halo=lags.largest, block_bytes=batch.nbytes
        )
        yield batch[:count], mixed.reshape(count, *panel.sizes)


def _mix_periods(
    batch: Array, own: slice, n_time: int, lags: Lags, block: Array, span: slice
) -> list[Array]:
    flat, count = block.reshape(len(block), -1), own.stop - own.start
    inner = np.dot(batch, flat.T)
    weights = np.zeros((count, span.stop - span.start))
    for lag in range(1, lags.largest + 1):
        shifted = inner[lag : lag + count, lag : lag + weights.shape[1]]
        rows, columns = shifted.shape
        are_paired = np.outer(
            lags.has_partner(own.start, rows, lag),
            lags.has_partner(own.start + span.start, columns, lag),
        )
        weights[:rows, :columns] += (
            shifted * are_paired / lags.n_pairs(n_time, lag) ** 2
        )
    # Pairs within the batch come up in both orders.
    weights[:, : max(0, count - span.start)] /= 2
    return [weights @ flat[: weights.shape[1]]]


def _of_sparse_periods(panel: Panel, lags: Lags) -> Iterator[tuple[Any, Any]]:
    """Yield each period s, and half of the weighted sum of all periods."""
    whole: Any = panel.collect()
    n_time, inner = (
        len(whole),
        period_products(whole) + offset_products.period_products(whole),
    )
    weights = np.zeros_like(inner)
    for lag in range(1, lags.largest + 1):
        weights[:-lag, :-lag] += inner[lag:, lag:] / (2 * (n_time - lag) ** 2)
    for s in range(n_time - 1):
        yield whole[s : s + 1], (whole * by_period(weights[s], whole)).sum(axis=0)


def _by_cells(panel: Panel, lags: Lags) -> Iterator[tuple[Array, Array]]:
    """Yield, twice, the lagged products of a batch of cells with every cell."""
    cells = prod(panel.sizes)
    for own in spans(0, cells, max(1, _BATCH_BYTES // (8 * cells * lags.largest))):
        totals = panel.scan(partial(_cell_products, own, lags), halo=lags.largest)
        for lag, total in enumerate(totals, 1):
            mean = total.reshape(-1, *panel.sizes) / (
                np.sqrt(2) * lags.n_pairs(panel.n_time, lag)
            )
            yield mean, mean


def _cell_products(cells: slice, lags: Lags, block: Array, span: slice) -> list[Array]:
    flat = block.reshape(len(block), -1)
    pairs = (_lagged(flat, span, lag, lags) for lag in range(1, lags.largest + 1))
    return [later[:, cells].T @ earlier for earlier, later in pairs]
