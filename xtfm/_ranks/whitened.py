"""The whitened rule: divide out the noise, and take the last clear gap.

docs/formulas.md outlines it. Its constants were chosen on simulations.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from xtfm._estimate.huber import period_weights
from xtfm._linalg.blocks import Array, Shape, by_period
from xtfm._linalg.eigen import ROUGH_TOL, ROUNDING, Dense, Symmetric, top_eigenpairs
from xtfm._linalg.tensor import (
    contract,
    gram,
    period_squares,
    project,
    unfold_block,
    widths,
)
from xtfm._passes.moments import Moments, grams, projected_panel
from xtfm._passes.panel import Panel

from .selection import Selection, Verdict, generous_ranks, settle

_RIDGE = 1e-10
_ENOUGH_AFTER = 6
_UNEVEN = 0.6
_NEARLY_ALL, _ENOUGH_PERIODS = 0.9, 10
# Of a matrix that is not formed, this many values past the cap stand for the noise.
_NOISE_VALUES = 20


def clearness(values: Array, n: int) -> Array:
    """Give for each rank the evidence for it, over the least that counts as clear."""
    logs = np.log(np.maximum(values, ROUNDING * values[0]))
    gaps = logs[:-1] - logs[1:]
    found = gaps / np.log(1.7 + 3 / np.sqrt(n))
    # How far the largest value of pure noise lies above the middle one.
    edge = 2 * np.log1p(np.sqrt(len(logs) / n))
    for j in range(len(logs) - _ENOUGH_AFTER):
        after = logs[j + 1 :]
        median = (after[(len(after) - 1) // 2] + after[len(after) // 2]) / 2
        by_gap = gaps[j] / max(1.3 * (after[0] - median), ROUNDING)
        by_height = (logs[j] - median) / max(1.4 * edge, 3 * after.std())
        found[j] = max(found[j], min(gaps[j] * np.sqrt(n) / 5, max(by_gap, by_height)))
    return found


def _alone_in_a_direction(scores: Array) -> Array:
    """Mark the periods that make up nearly all of some combination of factors."""
    alone = np.zeros(len(scores), dtype=bool)
    for dim, rank in enumerate(scores.shape[1:]):
        if len(scores) < _ENOUGH_PERIODS or scores.size < _ENOUGH_PERIODS * rank**2:
            continue
        values, vectors = np.linalg.eigh(gram(scores, dim))
        real = values > ROUNDING * values[-1]
        white = contract(scores, vectors[:, real] / np.sqrt(values[real]), dim)
        for at in np.flatnonzero(period_squares(white) > _NEARLY_ALL):
            alone[at] |= (
                np.linalg.eigvalsh(gram(white[at : at + 1], dim))[-1] > _NEARLY_ALL
            )
    return alone


def _evened(moments: Moments, bases: Sequence[Array]) -> tuple[Moments, list[int]]:
    """Scale the noisiest periods down to the median's noise, if they stand far out.

    An outlier that is large enough to be among the bases leaves no noise. Its period is
    dropped, and listed.
    """

    def visit(block: Array, _: slice) -> list[list[Array]]:
        return [[period_squares(block)], [project(block, bases)]]

    squares, scores = map(np.concatenate, moments.panel.scan(visit))
    weights = period_weights(squares, period_squares(scores), moments.observed)
    if not 0 < weights.min() < _UNEVEN:
        weights = np.ones(len(weights))
    alone = _alone_in_a_direction(scores * by_period(weights, scores))
    alone &= alone.sum() < np.count_nonzero(squares) / 4
    weights[alone] = 0.0
    if (weights < 1).any():
        moments = Moments(
            moments.panel.map_blocks(
                lambda block, span: block * by_period(weights[span], block)
            )
        )
    return moments, np.flatnonzero(alone).tolist()


def _directions(whole: Dense, kept: Dense) -> tuple[Array, Array]:
    """Solve ``M v = w N v``, and give each v and ``N v``, less those with no data."""
    ridge = _RIDGE * whole.trace
    root = np.linalg.cholesky(
        whole.matrix - kept.matrix + ridge * np.eye(len(kept.matrix))
    )
    whitener = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whitener @ kept.matrix @ whitener.T)
    directions = whitener.T @ vectors
    live = values + 1 > 2 * ridge * np.square(directions).sum(axis=0)
    return directions[:, live], root @ vectors[:, live]


def _without_largest_period(part: Panel, directions: Array, dim: int) -> Array:
    """Sum each direction's squares over all periods but its largest."""

    def visit(block: Array, _: slice) -> tuple[Array, list[Array]]:
        along = unfold_block(contract(block, directions, dim), dim)
        squares = np.vecdot(along, along)
        return squares.sum(axis=0), [squares.max(axis=0)]

    total, largest = part.scan(visit)
    return total - np.max(largest, axis=0) * (part.n_time > 2)


def _exact_rank(whole: Symmetric, n_fibres: int) -> int | None:
    """Give the rank of data that has no noise along a dim, which leaves no gap to judge."""
    if not isinstance(whole, Dense):
        return None
    live = np.flatnonzero(whole.matrix.diagonal())
    sizes = np.sqrt(whole.matrix.diagonal()[live])
    values = np.linalg.eigvalsh(
        whole.matrix[np.ix_(live, live)] / np.outer(sizes, sizes)
    )
    rank = int((values > ROUNDING * len(live) * values[-1]).sum())
    return rank if rank < min(len(live) - 1, n_fibres - 1) else None


def _judge(
    moments: Moments, bases: Sequence[Array], dim: int, r_max: int, n_free: int
) -> tuple[Verdict, Array]:
    """Give a dim's verdict, and the basis that the others are then judged with."""
    whole, sizes, ranks = moments.grams()[dim], moments.panel.sizes, widths(bases)
    part = projected_panel(moments.panel, bases, dim).cache_if_small()
    kept = grams(part, [dim], moments.scale)[0] if len(sizes) > 1 else whole
    n = max(1, n_free) * prod(ranks) // ranks[dim]
    n_thrown = n_free * prod(sizes) // sizes[dim] - n
    if (
        isinstance(whole, Dense)
        and isinstance(kept, Dense)
        and n_thrown >= 2 * sizes[dim]
    ):
        directions, spanning = _directions(whole, kept)
    else:  # Too little is thrown away to measure the noise with.
        count = min(
            sizes[dim], n, n if isinstance(kept, Dense) else r_max + _NOISE_VALUES
        )
        values, vectors = kept.top(count, ROUGH_TOL)
        directions = spanning = vectors[:, values[:count] > ROUNDING * values[0]]
    values = moments.scale * _without_largest_period(part, directions, dim)
    order = np.argsort(-values, kind="stable")
    values = values[order]
    if len(values) < 2 or values[0] <= 0:
        return Verdict(1, values, np.ones(1)), np.linalg.qr(spanning[:, :1]).Q
    clear = clearness(values, n)
    limit = max(1, min(r_max, len(values) - 2, n // 2))
    rank = int(np.flatnonzero(clear[:limit] > 1).max(initial=0)) + 1
    # The last values of noise fall steeply, so look past the cap only halfway.
    best = int(clear[: max(limit, min(len(values), n) // 2)].argmax()) + 1
    beyond = best if best > limit and clear[best - 1] > 1 else None
    basis = np.linalg.qr(spanning[:, order[:rank]]).Q
    return Verdict(rank, values, clear[:limit], beyond), basis


def whitened_rule(moments: Moments, r_max: Shape, n_free: int) -> Selection:
    """Judge one dim at a time until the ranks repeat."""
    sizes = moments.panel.sizes
    start = generous_ranks(r_max, sizes)
    moments, outlying = _evened(
        moments, [s.vectors for s in top_eigenpairs(moments.grams(), start, ROUGH_TOL)]
    )
    spectra = top_eigenpairs(wholes := moments.grams(), start, ROUGH_TOL)
    bases = [spectrum.vectors for spectrum in spectra]
    verdicts: dict[int, Verdict] = {}
    for dim, whole in enumerate(wholes):
        exact = _exact_rank(whole, n_free * prod(sizes) // sizes[dim])
        if exact is not None and exact <= r_max[dim]:
            values, bases[dim] = whole.top(exact)
            verdicts[dim] = Verdict(
                exact, values, clearness(values, n_free + 1)[: exact + 1]
            )
    # An order that the array's own order of dims has no part in.
    order = sorted(
        set(moments.dims) - set(verdicts),
        key=lambda k: (-sizes[k], spectra[k].values[0]),
    )

    def sweep(_: Shape) -> list[Verdict]:
        for dim in order:
            verdicts[dim], bases[dim] = _judge(moments, bases, dim, r_max[dim], n_free)
        return [verdicts[dim] for dim in moments.dims]

    return replace(settle(sweep, start), outlying=outlying)
