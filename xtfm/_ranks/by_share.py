"""The fewest factors that explain a given share of the variance."""

from math import ceil

import numpy as np

from xtfm._estimate.iteration import Estimate
from xtfm._estimate.missing import completed_for_ranks
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, Symmetric, top_eigenpairs
from xtfm._linalg.tensor import project, replace_size, widths
from xtfm._passes.moments import Moments
from xtfm._preprocess.sample import Sample

#: The ranks at which missing values are imputed grow by at most this factor in a round.
_MAX_GROWTH = 1.5


def _least_rank(matrix: Symmetric, residual: float, cap: int) -> int:
    """Count the eigenvalues that leave no more than `residual` of the trace."""
    count = min(cap, 8)
    while True:
        tails = matrix.trace - np.cumsum(matrix.top(count, ROUGH_TOL).values[:cap])
        if (tails <= residual).any():
            return int((tails <= residual).argmax()) + 1
        if len(tails) >= cap:
            return cap
        count = min(cap, 2 * len(tails))


def _least_ranks(moments: Moments, residual: float, caps: Shape) -> Shape:
    """Find the ranks of least sum whose initial eigenvectors leave at most `residual`."""
    grams = moments.grams()
    # Ranks leave out at least each dim's own tail, and at most the sum of those.
    lower, upper = (
        [_least_rank(gram, tail, cap) for gram, cap in zip(grams, caps, strict=True)]
        for tail in (residual, residual / len(caps))
    )
    slack = sum(upper) - sum(lower)
    counts = [min(cap, least + slack) for cap, least in zip(caps, lower, strict=True)]
    bases = [spectrum.vectors for spectrum in top_eigenpairs(grams, counts, ROUGH_TOL)]

    def visit(block: Array, _: slice) -> list[Array]:
        return [np.square(project(block, bases)).sum(axis=0)]

    explained = moments.scale * moments.panel.scan(visit)[0]
    for axis in range(explained.ndim):
        explained = explained.cumsum(axis)
    is_enough = explained >= min(grams[0].trace - residual, explained.max())
    sums = np.asarray(sum(np.indices(explained.shape, sparse=True)))
    best = np.where(
        is_enough & (sums == sums[is_enough].min()), explained, -np.inf
    ).argmax()
    return tuple(
        int(position) + 1 for position in np.unravel_index(best, explained.shape)
    )


def ranks_for_share(sample: Sample, share: float, caps: Shape) -> Shape:
    """Choose ranks from the initial estimate. Imputation uses ranks that grow from 1."""
    residual = (1 - share) * sample.total / sample.raw.n_values
    if not sample.imputes:
        return _least_ranks(sample.initial_moments(), residual, caps)
    imputed_at: Shape = (1,) * len(caps)
    while True:
        ranks = _least_ranks(completed_for_ranks(sample, imputed_at), residual, caps)
        pairs = list(zip(ranks, imputed_at, strict=True))
        if all(new <= old for new, old in pairs):
            return ranks
        imputed_at = tuple(
            max(old, min(new, ceil(_MAX_GROWTH * old))) for new, old in pairs
        )


def raise_one_rank(estimate: Estimate, caps: Shape) -> Shape | None:
    """Raise the rank of the dim with the largest next eigenvalue, if any is below its cap."""
    ranks = widths([spectrum.vectors for spectrum in estimate.spectra])

    def next_value(dim: int) -> float:
        values = estimate.spectra[dim].values
        return float(values[min(ranks[dim], len(values) - 1)] / values.sum())

    free = [dim for dim, cap in enumerate(caps) if ranks[dim] < cap]
    if not free:
        return None
    dim = max(free, key=next_value)
    return replace_size(ranks, dim, ranks[dim] + 1)
