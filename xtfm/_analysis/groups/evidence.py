"""Which factors are stronger than what independent noise would give a fit of the same ranks."""

from math import prod, sqrt

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import gram

#: Multiplies the noise's largest eigenvalue, to allow for sampling error and mild dependence.
_MARGIN = 1.2
#: A rotated factor is real if this share of it lies in the directions above the noise.
_MIN_INSIDE = 0.8


def noise_per_value(model: Model, explained: float, n_gaps: int) -> float:
    """Give one value's noise as a share of the sum of squares; inf if none is left to tell."""
    zeros = model.preprocessing.cells.held_at_zero
    n_cells = prod(model.sizes) - (0 if zeros is None else int(zeros.sum()))
    n_free = int((~model.empty_periods).sum()) - model.preprocessing.is_centered
    n_parameters = n_free * prod(model.ranks) + sum(_subspace_parameters(model))
    degrees = n_free * n_cells - n_gaps - n_parameters
    return max(1 - explained, ROUNDING) / degrees if degrees > 0 else np.inf


def _subspace_parameters(model: Model) -> list[int]:
    """Count the free parameters of each dim's loading space."""
    return [r * (p - r) for r, p in zip(model.ranks, model.sizes, strict=True)]


def factors_above_noise(
    model: Model, explained: float, n_gaps: int, dim: int
) -> tuple[int, Array]:
    """Count a dim's directions above the noise, and mark the factors that lie in them.

    The noise's largest singular value is about the sum of the square roots of the numbers of
    parameters that could fit it: the series, this dim's labels, and the other dims' loadings.
    """
    scores = model.scores[~model.empty_periods]
    values, vectors = np.linalg.eigh(gram(scores, dim))
    n_parameters = _subspace_parameters(model)
    n_parameters[dim] = model.sizes[dim]
    edge = sqrt(scores.size / model.ranks[dim]) + sum(map(sqrt, n_parameters))
    threshold = _MARGIN * edge**2 * noise_per_value(model, explained, n_gaps)
    is_real = explained * values / values.sum() > max(threshold, ROUNDING)
    rotation = model.rotations[dim]
    inside = np.square(vectors[:, is_real].T @ rotation).sum(axis=0)
    return int(is_real.sum()), inside / np.square(rotation).sum(axis=0) >= _MIN_INSIDE


def correlations(model: Model, dim: int, residual_weight: float = 1.0) -> Array:
    """Give each label's uncentred correlation with each factor, as ``(labels, rank)``.

    The share `residual_weight` of a label's residuals counts towards its variance.
    """
    loadings, unmixing = np.nan_to_num(model.loadings[dim]), model.unmixings[dim]
    moments = unmixing @ gram(model.scores[~model.empty_periods], dim) @ unmixing.T
    products = loadings @ moments
    signal_squares = np.maximum(np.vecdot(products, loadings), 0)
    norms = np.sqrt(np.outer(signal_squares, moments.diagonal()))
    shares = model.label_shares[dim] if model.label_shares else np.ones(len(loadings))
    shares = np.clip(np.nan_to_num(shares), 0, 1)
    totals = np.maximum(shares + residual_weight * (1 - shares), ROUNDING)
    attenuation = np.sqrt(shares / totals)[:, np.newaxis]
    return products / np.where(norms > 0, norms, np.inf) * attenuation


def move_together(
    model: Model, explained: float, dim: int, factor: int, labels: Array
) -> bool:
    """Say whether some labels share more of a factor than independent ones would, of any size.

    A few large, unrelated labels rise above the noise too, and a factor may mix them. Residuals
    count as far as they lie in the other dims' loading spaces, which the eigenvalues tell.
    """
    values, rank = model.eigenvalues[dim], model.ranks[dim]
    other_ranks = prod(model.ranks) // rank
    inside = explained * values[rank:].sum() / values[:rank].sum()
    by_chance = other_ranks * model.sizes[dim] / prod(model.sizes)
    weight = float(np.clip(inside / max(1 - explained, ROUNDING), by_chance, 1))
    shared = np.square(correlations(model, dim, weight)[labels, factor]).sum()
    n_samples = other_ranks * int((~model.empty_periods).sum())
    return bool(shared > _MARGIN * (1 + sqrt(len(labels) / n_samples)) ** 2)
