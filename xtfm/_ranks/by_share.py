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

_GROWTH = 1.5


def _least_rank(matrix: Symmetric, residual: float, cap: int) -> int:
    """Count the eigenvalues that leave no more than `residual` of the trace."""
    count = min(cap, 8)
    while True:
        left = matrix.trace - np.cumsum(matrix.top(count, ROUGH_TOL).values[:cap])
        if (left <= residual).any():
            return int((left <= residual).argmax()) + 1
        if len(left) >= cap:
            return cap
        count = min(cap, 2 * len(left))


def _least_corner(moments: Moments, residual: float, caps: Shape) -> Shape:
    """Find the ranks of least sum whose initial eigenvectors leave at most `residual`."""
    wholes = moments.grams()
    # A corner leaves out at least each dim's own tail, and at most the sum of those.
    lower, upper = (
        [_least_rank(whole, part, cap) for whole, cap in zip(wholes, caps, strict=True)]
        for part in (residual, residual / len(caps))
    )
    slack = sum(upper) - sum(lower)
    counts = [min(cap, least + slack) for cap, least in zip(caps, lower, strict=True)]
    bases = [spectrum.vectors for spectrum in top_eigenpairs(wholes, counts, ROUGH_TOL)]

    def visit(block: Array, _: slice) -> list[Array]:
        return [np.square(project(block, bases)).sum(axis=0)]

    held = moments.scale * moments.panel.scan(visit)[0]
    for axis in range(held.ndim):
        held = held.cumsum(axis)
    enough = held >= min(wholes[0].trace - residual, held.max())
    sums = np.asarray(sum(np.indices(held.shape, sparse=True)))
    best = np.where(enough & (sums == sums[enough].min()), held, -np.inf).argmax()
    return tuple(int(at) + 1 for at in np.unravel_index(best, held.shape))


def ranks_for_share(sample: Sample, share: float, caps: Shape) -> Shape:
    """Choose ranks from the initial estimate. Gaps are filled at ranks that grow from 1."""
    residual = (1 - share) * sample.total / sample.raw.n_values
    if not sample.imputes:
        return _least_corner(sample.initial_moments(), residual, caps)
    filled: Shape = (1,) * len(caps)
    while True:
        ranks = _least_corner(completed_for_ranks(sample, filled), residual, caps)
        pairs = list(zip(ranks, filled, strict=True))
        if all(rank <= before for rank, before in pairs):
            return ranks
        filled = tuple(max(b, min(rank, ceil(_GROWTH * b))) for rank, b in pairs)


def one_more(estimate: Estimate, caps: Shape) -> Shape | None:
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
