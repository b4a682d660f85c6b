"""Quadratic forms in the factors, without a Kronecker product.

For R factors in all, an ``R x R`` matrix such as ``sum_i w_i a_i a_i'`` over cells i is
one projection of the weights on *paired* bases, which have ``r_k^2`` columns.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from .blocks import Array, Shape, block_periods, spans
from .tensor import expand, project, widths

#: Up to this many factors, their covariance matrix is the cheaper way to a cell's squares.
_FEW_FACTORS = 256


def pairwise_products(block: Array, axis: int) -> Array:
    """Replace an axis by the products of every two of its entries."""
    products = np.expand_dims(block, axis + 1) * np.expand_dims(block, axis)
    return products.reshape(*block.shape[:axis], -1, *block.shape[axis + 1 :])


def _interleaving(order: int) -> list[int]:
    """Give the order of axes that takes ``(t, i_1..i_K, j_1..j_K)`` to ``(t, i_1, j_1, ...)``."""
    return [0, *(axis for k in range(1, order + 1) for axis in (k, k + order))]


def weighted_grams(weights: Array, bases: Sequence[Array]) -> Array:
    """Give ``sum_i w_ti a_i a_i'`` for each period t, where ``a_i`` is cell i's loadings.

    `weights` is ``(periods, p_1, ..., p_K)``, and the result is ``(periods, R, R)``.
    """
    ranks = widths(bases)
    sums = project(weights, [pairwise_products(basis, 1) for basis in bases])
    split = sums.reshape(len(sums), *np.repeat(ranks, 2))
    ordered = split.transpose(np.argsort(_interleaving(len(ranks))))
    return ordered.reshape(len(sums), prod(ranks), prod(ranks))


def cell_variances(covariances: Array, bases: Sequence[Array]) -> Array:
    """Give ``a_i' C_t a_i`` for each period t and cell i.

    `covariances` is ``(periods, R, R)``, and the result is ``(periods, p_1, ..., p_K)``.
    """
    ranks = widths(bases)
    split = covariances.reshape(len(covariances), *ranks, *ranks)
    ordered = split.transpose(_interleaving(len(ranks)))
    pairs = ordered.reshape(len(covariances), *(rank * rank for rank in ranks))
    return np.maximum(
        expand(pairs, [pairwise_products(basis, 1) for basis in bases]), 0.0
    )


def period_batches(n_periods: int, ranks: Shape) -> list[slice]:
    """Cut periods into runs whose ``R x R`` matrices fit in a block."""
    return spans(0, n_periods, block_periods((*ranks, *ranks)))


def signal_squares(scores: Array, bases: Sequence[Array]) -> Array:
    """Give each cell's sum of squares of the signal over time.

    `scores` is ``(periods, r_1, ..., r_K)``, and the result is ``(p_1, ..., p_K)``.
    """
    if prod(scores.shape[1:]) <= _FEW_FACTORS:
        flat = scores.reshape(len(scores), -1)
        return cell_variances((flat.T @ flat)[np.newaxis], bases)[0]
    runs = spans(0, len(scores), block_periods(tuple(map(len, bases))))
    return np.asarray(
        sum(np.square(expand(scores[run], bases)).sum(axis=0) for run in runs)
    )
