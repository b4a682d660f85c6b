"""The safeguard of ``r="auto"``: without a clear eigengap, keep the leading patterns.

The patterns are the principal components of the unfolded data. A real field's spectrum decays
smoothly, so a rule that looks for an eigengap takes them for noise. The ranks then rise further
while the residuals hold a strong pattern.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from math import prod
from operator import add, sub
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array, Shape, by_period, zero_missing
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import expand, period_squares, sum_of_squares, widths
from xtfm._passes.moments import Moments
from xtfm._passes.panel import Panel
from xtfm._preprocess.sample import Sample

from .residuals import Core, Residuals, leading_series, raise_for_residuals
from .selection import Selection, Verdict, generous_ranks
from .walks import Periods, dense_rows, walk_autocorrelation

CLEAR = "clear factors"
FAINT = "a faint gap"
NO_GAP = "no clear gap"
NO_FACTORS = "no factors"
VERDICTS = CLEAR, FAINT, NO_GAP, NO_FACTORS

#: The number of leading patterns that the ranks should keep.
_N_PATTERNS = 3
#: An eigengap is clear if the rule's criterion is above this.
_CLEAR_CRITERION = 3.0
#: Even a clear eigengap must keep more than this share of each pattern.
_MIN_KEPT_SHARE = 0.25
#: The residuals are more than noise if more factors cut their held-out errors to this share.
_NOISE_ERROR_RATIO = 0.8
#: The share of each pattern to keep where there is no eigengap.
_TARGET_KEPT_SHARE = 0.9
#: A factor must exceed by this ratio the most that white noise gives.
_ABOVE_CHANCE = 1.2
#: A sparse period with more cells than this is never made dense.
_MOST_DENSE_CELLS = 2**22


def _truncate(scores: Array, ranks: Sequence[int]) -> Array:
    return scores[:, *map(slice, ranks)]


def _held_out_errors(
    block: Any, scores: Array, bases: Sequence[Array], ranks: Shape
) -> Array:
    """Sum each period's squared errors when every cell is predicted from the others."""
    scores, sizes = _truncate(scores, ranks), tuple(map(len, bases))
    is_sparse = isinstance(block, SparseBlock)
    if is_sparse and prod(sizes) > _MOST_DENSE_CELLS:
        squares = period_squares(block) - period_squares(scores)
        mean_leverage = prod(ranks) / prod(sizes)
        return squares / (1 - mean_leverage) ** 2
    leading = [basis[:, :rank] for basis, rank in zip(bases, ranks, strict=True)]
    errors = expand(scores, leading)
    errors -= block.toarray() if is_sparse else block
    leverages = [np.vecdot(basis, basis) for basis in leading]
    errors /= np.maximum(1 - reduce(np.multiply.outer, leverages), 1e-6)
    return period_squares(errors)


def _patterns(block: Any, series: Array) -> list[Any]:
    if isinstance(block, np.ndarray):
        return list(np.tensordot(series, block, 1))
    return [(block * by_period(weights, block)).sum(axis=0) for weights in series]


def _least_increase(kept: Array) -> Shape:
    """Raise the ranks least, so that they keep enough of each pattern or as much as any do.

    `kept` is ``(patterns, *increases)``: the share that is kept after each increase.
    """
    worst = kept.min(axis=0)
    costs = sum(np.indices(worst.shape, sparse=True)) - worst
    best = np.where(
        worst >= min(_TARGET_KEPT_SHARE, worst.max()), costs, np.inf
    ).argmin()
    return tuple(map(int, np.unravel_index(best, worst.shape)))


def _kept_shares(scores: Array, series: Array, patterns: Sequence[Any]) -> Array:
    """Give the share of each pattern that any ranks keep, as ``(patterns, *ranks)``."""
    kept = np.square(np.tensordot(series, scores, 1))
    for axis in range(1, kept.ndim):
        kept = kept.cumsum(axis)
    return kept / by_period(np.array(list(map(sum_of_squares, patterns))), kept)


def _is_white_noise(sample: Sample, moments: Moments, core: Core) -> bool:
    """Say whether the strongest factor is no stronger than one fitted to white noise would be.

    With unit variance, the root of its squares is about the sum of the roots of all lengths.
    """
    if sample.imputes:
        # Imputed values are all factor and no noise. With zeros in its gaps, noise stays white.
        moments = sample.moments_of(sample.panel.map_blocks(zero_missing))
        core = Core.of(moments, widths(core.bases))
    n_time, sizes = core.n_periods, moments.panel.sizes
    ones = (1,) * len(sizes)
    strongest = max(core.spectrum(ones, dim).values[0] for dim in moments.dims)
    residual, n_residuals = moments.squares() - strongest, n_time * (prod(sizes) - 1)
    by_chance = sum(length**0.5 for length in (n_time, *sizes) if length > 1) ** 2
    return bool(0 < strongest * n_residuals < _ABOVE_CHANCE * by_chance * residual)


def _observed_values(sample: Sample) -> Panel:
    """See the values as they are fitted, with NaN wherever they are imputed."""
    if (ignored := sample.preprocessing.cells.zero_weight) is None:
        return sample.panel
    marks = np.where(ignored, np.nan, 0.0)
    return sample.panel.map_blocks(
        lambda block, _: dense_rows(block).reshape(block.shape) + marks
    )


def apply_safeguard(
    selection: Selection,
    sample: Sample,
    moments: Moments,
    r_max: Shape,
    periods: Periods,
) -> Selection:
    """Add a verdict to a rule's ranks, and raise them if they drop a strong pattern.

    It takes four passes, two more for each factor that the residuals call for, and up to
    two for data that wanders.
    """
    panel, ranks = moments.panel, selection.ranks
    caps = tuple(map(max, ranks, map(min, r_max, panel.sizes)))
    core = Core.of(moments, caps)
    is_clear = all(
        choice.criterion[choice.rank - 1] > _CLEAR_CRITERION or size == 1
        for choice, size in zip(selection.by_dim, panel.sizes, strict=True)
        if choice.rank <= len(choice.criterion)
    )
    # Imputing noise can make faint factors of its own.
    may_be_noise = max(ranks) == 1 or (sample.imputes and not is_clear)
    if is_noise := may_be_noise and _is_white_noise(sample, moments, core):
        ranks = (1,) * len(ranks)
    bases, scores = core.bases, core.scores
    series = leading_series(scores, _N_PATTERNS)
    higher_ranks = tuple(map(max, ranks, generous_ranks(caps, panel.sizes)))

    def visit(block: Array, span: slice) -> list[Any]:
        return [
            [_held_out_errors(block, scores[span], bases, ranks)],
            [_held_out_errors(block, scores[span], bases, higher_ranks)],
            *_patterns(block, series[:, span]),
        ]

    before, after, *patterns = panel.scan(visit)
    before, after = np.concatenate(before), np.concatenate(after)
    kept: Any = _kept_shares(scores, series, patterns)
    # From here on, position 0 along a dim stands for the rule's rank.
    kept = kept[:, *(slice(rank - 1, None) for rank in ranks)]

    increase: Shape = (0,) * len(ranks)
    has_errors = before > ROUNDING * period_squares(scores)
    is_rest_noise = (
        not has_errors.any()
        or np.median(after[has_errors] / before[has_errors]) > _NOISE_ERROR_RATIO
    )
    if is_noise:
        name, caps = NO_FACTORS, ranks
    elif is_rest_noise or (is_clear and kept[:, *increase].min() > _MIN_KEPT_SHARE):
        name = CLEAR if is_clear else FAINT
    else:
        name, increase = NO_GAP, _least_increase(kept)
    start = tuple(map(add, ranks, increase))

    residuals, observed = Residuals(start), _observed_values(sample)
    with_gaps = observed if sample.imputes and sample.n_gaps else None
    if not panel.is_sparse or prod(panel.sizes) <= _MOST_DENSE_CELLS:
        residuals, core = raise_for_residuals(
            moments, core, start, caps, periods, with_gaps, start != ranks
        )
    final = residuals.ranks
    if final != start:
        ends_at_drops = all(
            rank == panel.sizes[dim] or rank in core.clear_drops(final, dim)
            for dim, rank in enumerate(final)
        )
        name = CLEAR if ends_at_drops else NO_GAP
    walk = None
    if residuals.are_left:
        walk = walk_autocorrelation(observed, *core.fit(final)[1:], periods)
    is_unfinished = bool(residuals.lacking) and name != NO_FACTORS
    if is_unfinished or walk is not None:
        name = NO_GAP
    patterns_kept = np.minimum(kept[:, *map(sub, final, ranks)], 1).round(6).tolist()
    return replace(
        selection,
        by_dim=[
            replace(choice, rank=rank)
            for choice, rank in zip(selection.by_dim, final, strict=True)
        ],
        # Raised ranks no longer come from the cycle that the rule went round.
        oscillation=selection.oscillation if final == selection.ranks else (),
        verdict=Verdict(name, patterns_kept, residuals.share, walk),
        explained=sum_of_squares(_truncate(scores, final)) / moments.squares(),
        caps=caps,
    )
