"""Huber weights, which shrink the periods that the model fits worst."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array, by_period
from xtfm._linalg.eigen import ROUNDING, Symmetric
from xtfm._linalg.tensor import contract, period_squares
from xtfm._passes.moments import Moments, grams, projected_panel


def _informative(squares: Array, has_data: Array) -> Array:
    """Leave out periods of zeros, and a filler that most repeat: they show no noise."""
    kept = has_data & (squares > 0)
    repeated = kept & np.isclose(squares, np.median(squares[kept]), ROUNDING, 0.0)
    is_filler = kept.sum() / 2 <= repeated.sum() < kept.sum() and repeated.sum() > 2
    return kept & ~repeated if is_filler else kept


def period_weights(squares: Array, explained: Array, observed: Array | None) -> Array:
    """Give ``min(1, median(e) / e_t)``, from each period's total and explained squares.

    `observed` is each period's share of cells that are not gaps. A filled gap has no
    residual, so without it a period with many gaps would look well behaved.
    """
    residual = np.where(
        squares - explained > ROUNDING * squares, squares - explained, 0.0
    )
    seen = np.ones(len(squares)) if observed is None else observed
    errors = np.sqrt(residual / np.where(seen > 0, seen, 1.0))
    median = np.median(errors[_informative(squares, seen > 0)])
    return np.divide(median, errors, out=np.ones_like(errors), where=errors > median)


def weighted_moments(moments: Moments, bases: Sequence[Array], dim: int) -> Symmetric:
    """Give ``M_k`` with each period under its Huber weight."""
    part, basis = (
        projected_panel(moments.panel, bases, dim).cache_if_small(),
        bases[dim],
    )
    explained = part.map_blocks(
        lambda block, _: period_squares(contract(block, basis, dim)), ()
    )
    roots = np.sqrt(
        period_weights(moments.period_squares(), explained.collect(), moments.observed)
    )
    weighted = part.map_blocks(
        lambda block, span: block * by_period(roots[span], block)
    )
    return grams(weighted, [dim], moments.scale)[0]
