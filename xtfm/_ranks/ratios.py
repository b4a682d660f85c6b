"""Rank rules that read the eigenvalues of the paper's second-moment matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from math import prod

import numpy as np

from xtfm._estimate.huber import scale_periods
from xtfm._estimate.projected import algorithm_3_round, algorithm_3_start
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, ROUNDING, Dense, Symmetric
from xtfm._passes.moments import Moments

from .selection import DimRank, Selection, iterate_ranks, rank_limit

#: The values that the adaptive choice tries for c, as shares of the trace.
_TRACE_SHARES = np.logspace(-5, 0, 21)
#: It splits time into this many parts, and leaves out one at a time.
_N_FOLDS = 5
#: A best ratio past `r_max` is reported only if it is above this.
_CLEAR_RATIO = 1.5


@dataclass(frozen=True)
class Ridge:
    """The constant c: a number plus a share of the matrix's trace."""

    number: float = 0.0
    share: float = 0.0


def eigenvalue_ratio(values: Array, ridge: float, size: int, trace: float) -> Array:
    """Compare each eigenvalue with the next."""
    return values[:-1] / (values[1:] + ridge)


def growth_ratio(values: Array, ridge: float, size: int, trace: float) -> Array:
    """Compare the growth of the unexplained part at each rank with the next."""
    n_later = size - np.arange(1, len(values) + 1)
    rest = np.maximum(trace - np.cumsum(values), n_later * ROUNDING * values[0])
    with np.errstate(divide="ignore"):
        growth = np.log1p((values + ridge) / ((rest + n_later * ridge) * (n_later > 0)))
    return growth[:-1] / growth[1:]


Ratio = Callable[[Array, float, int, float], Array]


def rank_by_ratio(
    matrix: Symmetric,
    r_max: int,
    size: int,
    n_nonzero: int,
    n_fibres: int,
    ratio: Ratio,
    ridge: float = 0.0,
) -> DimRank:
    """Choose the rank with the largest ratio, if `n_nonzero` of `size` labels have data."""
    limit = rank_limit(r_max, n_nonzero, n_fibres)
    values = matrix.top(min(limit + 1, size), ROUGH_TOL).values
    if size == 1 or values[0] <= 0:
        return DimRank(1, values, np.ones(1))
    # The last eigenvalues of noise fall steeply, unless a ridge holds them up.
    furthest = min(n_nonzero - 2 if ridge else n_nonzero // 2, n_fibres // 2)
    # Eigenvalues that are zero but for rounding must not win by their ratio.
    leading = np.maximum(values[: max(limit, furthest) + 1], ROUNDING * values[0])
    criterion = ratio(leading, ridge, size, matrix.trace)
    rank = int(criterion[:limit].argmax()) + 1
    best = int(criterion.argmax()) + 1
    past_cap = best if best > limit and criterion[best - 1] > _CLEAR_RATIO else None
    return DimRank(rank, values, criterion[:limit], past_cap)


class RatioRule:
    """A ratio rule on ``G_k``, or on ``M_k`` in the paper's loop."""

    def __init__(
        self, moments: Moments, r_max: Shape, ratio: Ratio, projected: bool, n_free: int
    ) -> None:
        """Make the passes. `n_free` is the number of linearly independent periods."""
        self._n_time, self._sizes = moments.panel.n_time, moments.panel.sizes
        self._ratio, self._r_max, self._n_free = ratio, r_max, n_free
        self._grams = moments.grams()
        self._n_nonzero = list(self._sizes)
        for dim, gram in enumerate(self._grams):
            if isinstance(gram, Dense):
                self._n_nonzero[dim] = int(np.count_nonzero(gram.matrix.diagonal()))
        self._start = tuple(map(min, r_max, self._sizes))
        self._projections = None
        if projected and len(self._sizes) > 1:
            self._projections = algorithm_3_start(moments, self._start)

    def _choose_rank(
        self, matrix: Symmetric, dim: int, ranks: Shape, c: Ridge
    ) -> DimRank:
        size, n_nonzero = self._sizes[dim], self._n_nonzero[dim]
        delta = 1 / np.sqrt(self._n_time * prod(self._sizes) / size) + 1 / size
        n_fibres = self._n_free * prod(ranks) // ranks[dim]
        ridge = (c.number + c.share * matrix.trace) * delta
        return rank_by_ratio(
            matrix, self._r_max[dim], size, n_nonzero, n_fibres, self._ratio, ridge
        )

    def select(self, c: Ridge) -> Selection:
        """Apply the rule with one constant."""
        choose = partial(self._choose_rank, c=c)
        if self._projections is None:
            grams = enumerate(self._grams)
            return Selection([choose(gram, dim, self._sizes) for dim, gram in grams])
        step = partial(algorithm_3_round, self._projections, choose)
        return iterate_ranks(step, self._start)


def select_adaptively(
    moments: Moments, make_rule: Callable[[Moments], RatioRule]
) -> Selection:
    """Choose c where the ranks do not depend on which fifth of time is left out.

    A grid of c falls into stretches with the same ranks. Take the middle of the one
    with the most agreeing subsamples, summed over its length. A large c always gives
    ranks of one, so that stretch is the last resort.
    """
    panel = moments.panel
    folds = np.arange(panel.n_time) * _N_FOLDS // panel.n_time

    def along_grid(sample: Moments) -> list[Selection]:
        rule = make_rule(sample)
        return [rule.select(Ridge(share=share)) for share in _TRACE_SHARES]

    subsamples = [
        along_grid(Moments(scale_periods(panel, (folds != fold).astype(float))))
        for fold in np.unique(folds)
    ]
    whole = along_grid(moments)

    def stability(point: int) -> tuple[bool, int, Shape]:
        ranks = whole[point].ranks
        n_agreeing = sum(subsample[point].ranks == ranks for subsample in subsamples)
        return max(ranks) > 1 and 2 * n_agreeing > len(subsamples), n_agreeing, ranks

    stretches = []
    for (is_stable, n_agreeing, _), run in groupby(range(len(whole)), stability):
        points = list(run)
        stretches.append(((is_stable, n_agreeing * len(points)), points))
    _, points = max(stretches, key=lambda stretch: stretch[0])
    return whole[points[len(points) // 2]]
