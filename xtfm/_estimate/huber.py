"""Huber weights, which shrink the periods that the model fits worst."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array, by_period
from xtfm._linalg.eigen import ROUNDING, Symmetric
from xtfm._linalg.tensor import contract, period_squares
from xtfm._passes.moments import Moments, grams, projected_panel
from xtfm._passes.panel import Panel


def _shows_noise(squares: Array, has_data: Array) -> Array:
    """Mark the periods with data, except zeros and a filler that most periods repeat."""
    kept = has_data & (squares > 0)
    repeated = kept & np.isclose(squares, np.median(squares[kept]), ROUNDING, 0.0)
    is_filler = kept.sum() / 2 <= repeated.sum() < kept.sum() and repeated.sum() > 2
    return kept & ~repeated if is_filler else kept


def period_weights(squares: Array, explained: Array, observed: Array | None) -> Array:
    """Give ``min(1, median(e) / e_t)``, from each period's total and explained squares.

    All arrays are ``(periods,)``. `observed` is the share of cells that are not imputed. An
    imputed value has no residual, so without it a period with many would look well behaved.
    """
    residual = squares - explained
    residual = np.where(residual > ROUNDING * squares, residual, 0.0)
    observed = np.ones(len(squares)) if observed is None else observed
    errors = np.sqrt(residual / np.where(observed > 0, observed, 1.0))
    median = np.median(errors[_shows_noise(squares, observed > 0)])
    return np.divide(median, errors, out=np.ones_like(errors), where=errors > median)


def scale_periods(panel: Panel, scales: Array) -> Panel:
    """Multiply each period by its entry of `scales`, which is ``(periods,)``."""
    return panel.map_blocks(lambda block, span: block * by_period(scales[span], block))


def weighted_moments(moments: Moments, bases: Sequence[Array], dim: int) -> Symmetric:
    """Give ``M_k`` with each period under its Huber weight."""
    projected = projected_panel(moments.panel, bases, dim).cache_if_small()
    basis = bases[dim]
    explained = projected.map_blocks(
        lambda block, _: period_squares(contract(block, basis, dim)), ()
    ).collect()
    weights = period_weights(moments.period_squares(), explained, moments.observed)
    return grams(scale_periods(projected, np.sqrt(weights)), [dim], moments.scale)[0]
