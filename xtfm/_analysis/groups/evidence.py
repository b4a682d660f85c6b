"""Which factors and groups are stronger than noise would make them in a fit of the same ranks."""

from math import prod, sqrt

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING

from .clustering import profiles

#: Multiplies the noise's largest eigenvalue, to allow for sampling error and mild dependence.
_MARGIN = 1.2
#: Two groups differ if this share of their difference lies in the directions above the noise.
_MIN_INSIDE = 0.8
#: Two groups have one level in common if the cosine between them is above this.
_PARALLEL = 0.95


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


def noise_share(model: Model, explained: float, n_gaps: int, dim: int) -> float:
    """Give the share of the sum of squares that noise alone can give one of a dim's factors.

    The noise's largest singular value is about the sum of the square roots of the numbers of
    parameters that could fit it: the series, this dim's labels, and the other dims' loadings.
    """
    scores = model.scores[~model.empty_periods]
    n_parameters = _subspace_parameters(model)
    n_parameters[dim] = model.sizes[dim]
    edge = sqrt(scores.size / model.ranks[dim]) + sum(map(sqrt, n_parameters))
    return max(_MARGIN * edge**2 * noise_per_value(model, explained, n_gaps), ROUNDING)


def _centres(rows: Array, codes: Array) -> Array:
    """Give the ``(groups, rank)`` directions of the groups' summed profiles."""
    sums = (codes == np.c_[: codes.max() + 1]) @ rows
    lengths = np.linalg.norm(sums, axis=1, keepdims=True)
    return np.asarray(sums / np.where(lengths > 0, lengths, 1))


def _cosines(centres: Array) -> Array:
    """Give the cosines between groups, and less than any between a group and itself."""
    return np.asarray(centres @ centres.T - 3 * np.eye(len(centres)))


def are_distinct(model: Model, dim: int, codes: Array, n_real: int) -> Array:
    """Mark each group that differs from its nearest in the `n_real` leading directions.

    Surplus factors split a true group, and its parts then differ only by noise.
    """
    rows = profiles(model, dim)
    centres = _centres(rows, codes)
    nearest = _cosines(centres).argmax(axis=1)
    differences = centres - centres[nearest]
    real = np.linalg.svd(rows, full_matrices=False).Vh[:n_real]
    inside = np.square(differences @ real.T).sum(axis=1)
    return np.asarray(inside > _MIN_INSIDE * np.square(differences).sum(axis=1))


def move_together(model: Model, explained: float, dim: int, codes: Array) -> Array:
    """Mark each group whose members share more than independent labels would, of any size.

    A few large, unrelated labels rise above the noise too, and a factor may mix them. Residuals
    count as far as they lie in the other dims' loading spaces, which the eigenvalues tell.
    A level that is common to two groups does not count.
    """
    values, rank = model.eigenvalues[dim], model.ranks[dim]
    other_ranks = prod(model.ranks) // rank
    inside = explained * values[rank:].sum() / values[:rank].sum()
    by_chance = other_ranks * model.sizes[dim] / prod(model.sizes)
    weight = np.clip(inside / max(1 - explained, ROUNDING), by_chance, 1)
    shares = model.label_shares[dim] if model.label_shares else np.ones(len(codes))
    is_member = codes >= 0
    rows, codes = profiles(model, dim)[is_member], codes[is_member]
    shares = np.clip(np.nan_to_num(shares[is_member]), ROUNDING, 1)
    residuals = weight * np.vecdot(rows, rows) * (1 - shares) / shares
    has_level = _cosines(_centres(rows, codes)).max(axis=1) > _PARALLEL
    level = np.linalg.svd(rows, full_matrices=False).Vh[0]
    rows = rows - np.outer(has_level[codes] * (rows @ level), level)
    along = np.vecdot(rows, _centres(rows, codes)[codes])
    totals = np.vecdot(rows, rows) + residuals
    shared = np.bincount(codes, along**2 / np.where(totals > 0, totals, 1))
    n_samples = other_ranks * int((~model.empty_periods).sum())
    return shared > _MARGIN * (1 + np.sqrt(np.bincount(codes) / n_samples)) ** 2
