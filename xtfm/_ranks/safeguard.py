"""Where the spectrum has no clear gap, raise the ranks until they keep the leading patterns.

A real field's spectrum decays smoothly, so a rule that looks for a gap takes it for noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array, Shape, by_period
from xtfm._linalg.eigen import ROUGH_TOL, ROUNDING, top_eigenpairs
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import expand, period_squares, sum_of_squares
from xtfm._passes.moments import Moments, projection

from .selection import Selection, generous_ranks

VERDICTS = CLEAR, FAINT, NO_GAP = "clear factors", "a faint gap", "no clear gap"
_N_PATTERNS = 3
#: A gap whose criterion is above this stands, unless a pattern keeps less than the second.
_CLEAR_GAP, _LOST = 3.0, 0.25
#: What the ranks leave is no noise if more factors cut its cells' errors to this share.
_BETTER = 0.8
#: The share of each pattern to keep where there is no gap.
_KEPT = 0.9
#: A sparse period with more cells than this is never made dense.
_MOST_DENSE_CELLS = 2**22


def _corner(scores: Array, ranks: Sequence[int]) -> Array:
    return scores[(slice(None), *map(slice, ranks))]


def _held_out_errors(
    block: Any, scores: Array, bases: Sequence[Array], ranks: Shape
) -> Array:
    """Sum each period's squared errors when every cell is predicted from the others."""
    scores, sizes = _corner(scores, ranks), tuple(map(len, bases))
    is_sparse = isinstance(block, SparseBlock)
    if is_sparse and prod(sizes) > _MOST_DENSE_CELLS:
        mean_leverage = prod(ranks) / prod(sizes)
        return (period_squares(block) - period_squares(scores)) / (
            1 - mean_leverage
        ) ** 2
    leading = [basis[:, :rank] for basis, rank in zip(bases, ranks, strict=True)]
    errors = expand(scores, leading)
    errors -= block.toarray() if is_sparse else block
    leverages = reduce(
        np.multiply.outer, [np.vecdot(basis, basis) for basis in leading]
    )
    errors /= np.maximum(1 - leverages, 1e-6)
    return period_squares(errors)


def _leading_series(scores: Array) -> Array:
    """Give the series of the leading principal components, of unit length, as rows."""
    left, sizes, _ = np.linalg.svd(scores.reshape(len(scores), -1), full_matrices=False)
    return np.asarray(left[:, sizes > ROUNDING**0.5 * sizes[0]][:, :_N_PATTERNS].T)


def _patterns(block: Any, series: Array) -> list[Any]:
    if isinstance(block, np.ndarray):
        return list(np.tensordot(series, block, 1))
    return [(block * by_period(own, block)).sum(axis=0) for own in series]


def _least_ranks(kept: Array) -> Shape:
    """Give the corner of least sum that keeps enough of each pattern, or as much as any does."""
    worst = kept.min(axis=0)
    costs = sum(np.indices(worst.shape, sparse=True)) - worst
    best = np.where(worst >= min(_KEPT, worst.max()), costs, np.inf).argmin()
    return tuple(map(int, np.unravel_index(best, worst.shape)))


def safeguarded(selection: Selection, moments: Moments, r_max: Shape) -> Selection:
    """Add a verdict to a rule's ranks, and raise them if there is no gap. It makes two passes."""
    panel, ranks = moments.panel, selection.ranks
    caps = [
        max(rank, min(cap, size))
        for rank, cap, size in zip(ranks, r_max, panel.sizes, strict=True)
    ]
    bases = [
        spectrum.vectors
        for spectrum in top_eigenpairs(moments.grams(), caps, ROUGH_TOL)
    ]
    scores = projection(panel, bases)
    series = _leading_series(scores)
    more = tuple(map(max, ranks, generous_ranks(caps, panel.sizes)))

    def visit(block: Array, span: slice) -> list[Any]:
        errors = (
            [_held_out_errors(block, scores[span], bases, own)] for own in (ranks, more)
        )
        return [*errors, *_patterns(block, series[:, span])]

    before, after, *patterns = panel.scan(visit)
    before, after = np.concatenate(before), np.concatenate(after)
    kept = np.square(np.tensordot(series, scores, 1))
    for axis in range(1, kept.ndim):
        kept = kept.cumsum(axis)
    kept /= by_period(np.array(list(map(sum_of_squares, patterns))), kept)
    # From here on, position 0 along a dim stands for its rank so far.
    kept = kept[(slice(None), *(slice(rank - 1, None) for rank in ranks))]

    extra: Shape = (0,) * len(ranks)
    is_clear = all(
        verdict.criterion[verdict.rank - 1] > _CLEAR_GAP or size == 1
        for verdict, size in zip(selection.verdicts, panel.sizes, strict=True)
        if verdict.rank <= len(verdict.criterion)
    )
    has_errors = before > ROUNDING * period_squares(scores)
    is_rest_noise = (
        not has_errors.any()
        or np.median(after[has_errors] / before[has_errors]) > _BETTER
    )
    if is_rest_noise or (is_clear and kept[:, *extra].min() > _LOST):
        verdict = CLEAR if is_clear else FAINT
    else:
        verdict, extra = NO_GAP, _least_ranks(kept)
    raised = [
        replace(own, rank=own.rank + n)
        for own, n in zip(selection.verdicts, extra, strict=True)
    ]
    squares = sum_of_squares(_corner(scores, [own.rank for own in raised]))
    return replace(
        selection,
        verdicts=raised,
        case=verdict,
        patterns_kept=np.minimum(kept[:, *extra], 1).round(6).tolist(),
        explained=moments.scale * squares / moments.grams()[0].trace,
    )
