"""Rank rules that read the eigenvalues of the paper's second-moment matrices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from math import prod

import numpy as np

from xtfm._estimate.projected import algorithm_3_round, algorithm_3_start
from xtfm._linalg.blocks import Array, Shape, by_period
from xtfm._linalg.eigen import ROUGH_TOL, ROUNDING, Dense, Symmetric
from xtfm._passes.moments import Moments

from .selection import Selection, Verdict, rank_limit, settle

_SHARES = np.logspace(-5, 0, 21)
_FOLDS = 5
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
    after = size - np.arange(1, len(values) + 1)
    rest = np.maximum(trace - np.cumsum(values), after * ROUNDING * values[0])
    with np.errstate(divide="ignore"):
        growth = np.log1p((values + ridge) / ((rest + after * ridge) * (after > 0)))
    return growth[:-1] / growth[1:]


Ratio = Callable[[Array, float, int, float], Array]


def judge_by_ratio(
    matrix: Symmetric,
    r_max: int,
    size: int,
    live: int,
    n_fibres: int,
    ratio: Ratio,
    ridge: float = 0.0,
) -> Verdict:
    """Choose the rank with the largest ratio, for `live` labels with data among `size`."""
    limit = rank_limit(r_max, live, n_fibres)
    values = matrix.top(min(limit + 1, size), ROUGH_TOL).values
    if size == 1 or values[0] <= 0:
        return Verdict(1, values, np.ones(1))
    # The last eigenvalues of noise fall steeply, unless a ridge holds them up.
    far = min(live - 2 if ridge else live // 2, n_fibres // 2)
    # Eigenvalues that are zero but for rounding must not win by their ratio.
    leading = np.maximum(values[: max(limit, far) + 1], ROUNDING * values[0])
    criterion = ratio(leading, ridge, size, matrix.trace)
    rank, best = (int(part.argmax()) + 1 for part in (criterion[:limit], criterion))
    beyond = best if best > limit and criterion[best - 1] > _CLEAR_RATIO else None
    return Verdict(rank, values, criterion[:limit], beyond)


class RatioRule:
    """A ratio rule on ``G_k``, or on ``M_k`` in the paper's loop."""

    def __init__(
        self, moments: Moments, r_max: Shape, ratio: Ratio, projected: bool, n_free: int
    ) -> None:
        """Make the passes. `n_free` is the number of linearly independent periods."""
        self._n_time, self._sizes = moments.panel.n_time, moments.panel.sizes
        self._ratio, self._r_max, self._n_free = ratio, r_max, n_free
        self._grams = moments.grams()
        self._live = [
            np.count_nonzero(gram.matrix.diagonal())
            if isinstance(gram, Dense)
            else size
            for gram, size in zip(self._grams, self._sizes, strict=True)
        ]
        self._start = tuple(map(min, r_max, self._sizes))
        self._nested = None
        if projected and len(self._sizes) > 1:
            self._nested = algorithm_3_start(moments, self._start)

    def _judge(self, matrix: Symmetric, dim: int, others: Shape, c: Ridge) -> Verdict:
        size = self._sizes[dim]
        delta = 1 / np.sqrt(self._n_time * prod(self._sizes) / size) + 1 / size
        n_fibres = self._n_free * prod(others) // others[dim]
        ridge = (c.number + c.share * matrix.trace) * delta
        live = int(self._live[dim])
        return judge_by_ratio(
            matrix, self._r_max[dim], size, live, n_fibres, self._ratio, ridge
        )

    def select(self, c: Ridge) -> Selection:
        """Apply the rule with one constant."""
        dims = range(len(self._sizes))
        if (nested := self._nested) is None:
            return Selection(
                [self._judge(self._grams[dim], dim, self._sizes, c) for dim in dims]
            )
        choose_rank = partial(self._judge, c=c)
        return settle(partial(algorithm_3_round, nested, choose_rank), self._start)


def select_adaptively(
    moments: Moments, make_rule: Callable[[Moments], RatioRule]
) -> Selection:
    """Choose c where the ranks do not depend on which fifth of time is left out.

    A grid of c falls into stretches with the same ranks. Take the middle of the one
    with the most agreeing subsamples, summed over its length. A large c always gives
    ranks of one, so that stretch is the last resort.
    """
    panel = moments.panel
    fold = np.arange(panel.n_time) * _FOLDS // panel.n_time

    def ranks_without(left_out: int) -> list[Shape]:
        kept = (fold != left_out).astype(float)
        part = panel.map_blocks(
            lambda block, span: block * by_period(kept[span], block)
        )
        rule = make_rule(Moments(part))
        return [rule.select(Ridge(share=share)).ranks for share in _SHARES]

    subsamples = [ranks_without(left_out) for left_out in np.unique(fold)]
    rule = make_rule(moments)
    whole = [rule.select(Ridge(share=share)) for share in _SHARES]

    def stability(at: int) -> tuple[bool, int, Shape]:
        ranks = whole[at].ranks
        agreeing = sum(subsample[at] == ranks for subsample in subsamples)
        return max(ranks) > 1 and 2 * agreeing > len(subsamples), agreeing, ranks

    stretches = [
        (key, list(points)) for key, points in groupby(range(len(whole)), stability)
    ]
    _, points = max(stretches, key=lambda s: (s[0][0], s[0][1] * len(s[1])))
    return whole[points[len(points) // 2]]
