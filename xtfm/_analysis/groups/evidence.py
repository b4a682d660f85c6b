"""Which factors stand above what independent noise would give a fit of the same ranks."""

from math import prod, sqrt

import numpy as np

from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import gram

#: The largest eigenvalue of noise is raised by this much, for its own chance and mild dependence.
_MARGIN = 1.2
#: A rotated factor is real if this much of it lies among the directions that stand out.
_MOSTLY = 0.8


def noise_per_value(model: Model, explained: float, n_gaps: int) -> float:
    """Give one value's noise as a share of the sum of squares; inf if none is left to tell."""
    zeroed, n_time = (
        model.preprocessing.cells.held_at_zero,
        int((~model.empty_periods).sum()),
    )
    n_cells = prod(model.sizes) - (0 if zeroed is None else int(zeroed.sum()))
    n_free = n_time - (model.preprocessing.is_centered)
    parameters = n_free * prod(model.ranks) + sum(
        r * (p - r) for r, p in zip(model.ranks, model.sizes, strict=True)
    )
    left = n_free * n_cells - n_gaps - parameters
    return max(1 - explained, ROUNDING) / left if left > 0 else np.inf


def stand_out(
    model: Model, explained: float, n_gaps: int, dim: int
) -> tuple[int, Array]:
    """Count a dim's directions that stand above the noise, and mark the factors that lie in them.

    The noise's largest singular value is about the sum of the roots of what was free to fit it:
    the series, this dim's labels, and the other dims' loadings.
    """
    scores = model.scores[~model.empty_periods]
    values, vectors = np.linalg.eigh(gram(scores, dim))
    freedoms = [
        size if k == dim else rank * (size - rank)
        for k, (rank, size) in enumerate(zip(model.ranks, model.sizes, strict=True))
    ]
    edge = sqrt(scores.size / model.ranks[dim]) + sum(map(sqrt, freedoms))
    least = _MARGIN * edge**2 * noise_per_value(model, explained, n_gaps)
    is_real = explained * values / values.sum() > max(least, ROUNDING)
    turn = model.rotations[dim]
    inside = np.square(vectors[:, is_real].T @ turn).sum(axis=0) / np.square(turn).sum(
        axis=0
    )
    return int(is_real.sum()), inside >= _MOSTLY


def correlations(model: Model, dim: int, rest: float = 1.0) -> Array:
    """Give each label's cosine with each factor, counting this share of its residuals."""
    scores, loadings = (
        model.scores[~model.empty_periods],
        np.nan_to_num(model.loadings[dim]),
    )
    back = model.unmixings[dim]
    moments = back @ gram(scores, dim) @ back.T
    products = loadings @ moments
    sizes = np.sqrt(
        np.outer(np.maximum(np.vecdot(products, loadings), 0), moments.diagonal())
    )
    shares = model.label_shares[dim] if model.label_shares else np.ones(len(loadings))
    shares = np.clip(np.nan_to_num(shares), 0, 1)
    fitted = np.sqrt(shares / np.maximum(shares + rest * (1 - shares), ROUNDING))
    return products / np.where(sizes > 0, sizes, np.inf) * fitted[:, np.newaxis]


def move_together(
    model: Model, explained: float, dim: int, factor: int, labels: Array
) -> bool:
    """Say whether some labels share more of a factor than independent ones would, of any size.

    A few large, unrelated labels stand above the noise too, and a factor may mix them.
    Residuals count as far as they lie in the other dims' loadings, which the spectrum tells.
    """
    values, rank = model.eigenvalues[dim], model.ranks[dim]
    others = prod(model.ranks) // rank
    inside = (
        explained
        * values[rank:].sum()
        / values[:rank].sum()
        / max(1 - explained, ROUNDING)
    )
    rest = float(np.clip(inside, others * model.sizes[dim] / prod(model.sizes), 1))
    shared = np.square(correlations(model, dim, rest)[labels, factor]).sum()
    n_series = others * int((~model.empty_periods).sum())
    return bool(shared > _MARGIN * (1 + sqrt(len(labels) / n_series)) ** 2)
