"""The whitened rule: divide out the noise, and take the last clear eigengap.

docs/formulas.md outlines it. Its constants were chosen on simulations.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from xtfm._estimate.huber import period_weights, scale_periods
from xtfm._estimate.projected import bases_of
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

from .selection import DimRank, Selection, generous_ranks, iterate_ranks

#: This share of the trace is added to the noise's matrix, so that it can be inverted.
_RIDGE = 1e-10
#: An eigenvalue is compared with the later ones only if there are this many.
_MIN_LATER_VALUES = 6
#: The noise counts as heteroskedastic if some period's Huber weight is below this.
_HETEROSKEDASTIC_WEIGHT = 0.6
#: A period is an outlier if it makes up more than this share of a combination of factors.
_MAX_LEVERAGE = 0.9
#: Leverage is measured only with this many periods, and this many fibres for each factor.
_MIN_OBSERVATIONS = 10
#: A gap past the cap is worth following above this criterion. Food trade's intensity has a
#: passing one of 1.45, and twelve weak planted factors give about 2.4.
_HIDDEN_CRITERION = 2.0
#: Of an implicit matrix, this many eigenvalues past the cap represent the noise.
_NOISE_VALUES = 20


def _gap_criterion(values: Array, n_fibres: int) -> Array:
    """Give each eigengap's evidence, scaled so that above 1 it is clear: ``(values - 1,)``."""
    logs = np.log(np.maximum(values, ROUNDING * values[0]))
    gaps = logs[:-1] - logs[1:]
    # A large gap is enough. A smaller one must be significant, and stand out from the noise.
    criterion = gaps / np.log(1.7 + 3 / np.sqrt(n_fibres))
    significance = gaps * np.sqrt(n_fibres) / 5
    # How far the largest value of pure noise lies above the middle one.
    edge = 2 * np.log1p(np.sqrt(len(logs) / n_fibres))
    for j in range(len(logs) - _MIN_LATER_VALUES):
        later = logs[j + 1 :]
        median = (later[(len(later) - 1) // 2] + later[len(later) // 2]) / 2
        by_gap = gaps[j] / max(1.3 * (later[0] - median), ROUNDING)
        by_height = (logs[j] - median) / max(1.4 * edge, 3 * later.std())
        above_noise = max(by_gap, by_height)
        criterion[j] = max(criterion[j], min(significance[j], above_noise))
    return criterion


def _has_high_leverage(scores: Array) -> Array:
    """Mark the periods of ``(periods, *ranks)`` that dominate some combination of factors."""
    is_high = np.zeros(len(scores), dtype=bool)
    for dim, rank in enumerate(scores.shape[1:]):
        if len(scores) < _MIN_OBSERVATIONS or scores.size < _MIN_OBSERVATIONS * rank**2:
            continue
        values, vectors = np.linalg.eigh(gram(scores, dim))
        nonzero = values > ROUNDING * values[-1]
        whitened = contract(scores, vectors[:, nonzero] / np.sqrt(values[nonzero]), dim)
        for t in np.flatnonzero(period_squares(whitened) > _MAX_LEVERAGE):
            leverage = np.linalg.eigvalsh(gram(whitened[t : t + 1], dim))[-1]
            is_high[t] |= leverage > _MAX_LEVERAGE
    return is_high


def _downweight_periods(moments: Moments, ranks: Shape) -> tuple[Moments, list[int]]:
    """Scale the noisiest periods down to the median's noise, if they stand far out.

    An outlier that is large enough to be among the bases leaves no residual. Its period is
    dropped, and listed.
    """
    bases = bases_of(top_eigenpairs(moments.grams(), ranks, ROUGH_TOL))

    def visit(block: Array, _: slice) -> list[list[Array]]:
        return [[period_squares(block)], [project(block, bases)]]

    squares, scores = map(np.concatenate, moments.panel.scan(visit))
    weights = period_weights(squares, period_squares(scores), moments.observed)
    if not 0 < weights.min() < _HETEROSKEDASTIC_WEIGHT:
        weights = np.ones(len(weights))
    is_outlier = _has_high_leverage(scores * by_period(weights, scores))
    is_outlier &= is_outlier.sum() < np.count_nonzero(squares) / 4
    weights[is_outlier] = 0.0
    if (weights < 1).any():
        moments = Moments(scale_periods(moments.panel, weights))
    return moments, np.flatnonzero(is_outlier).tolist()


def _generalized_eigenvectors(whole: Dense, kept: Dense) -> tuple[Array, Array]:
    """Solve ``M v = w N v``, where M is `kept` and the noise N is the rest of `whole`.

    This gives v and ``N v``, each ``(labels, directions)``, for the directions that have data.
    """
    ridge = _RIDGE * whole.trace
    noise = whole.matrix - kept.matrix + ridge * np.eye(len(kept.matrix))
    root = np.linalg.cholesky(noise)
    whitener = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(whitener @ kept.matrix @ whitener.T)
    directions = whitener.T @ vectors
    has_data = values + 1 > 2 * ridge * np.square(directions).sum(axis=0)
    return directions[:, has_data], root @ vectors[:, has_data]


def _trimmed_squares(panel: Panel, directions: Array, dim: int) -> Array:
    """Sum each direction's squares over all periods but its largest."""

    def visit(block: Array, _: slice) -> tuple[Array, list[Array]]:
        along = unfold_block(contract(block, directions, dim), dim)
        squares = np.vecdot(along, along)
        return squares.sum(axis=0), [squares.max(axis=0)]

    total, largest = panel.scan(visit)
    return total - np.max(largest, axis=0) * (panel.n_time > 2)


def _exact_rank(whole: Symmetric, n_fibres: int) -> int | None:
    """Give the rank of data that has no noise along a dim, and so nothing to whiten by."""
    if not isinstance(whole, Dense):
        return None
    nonzero = np.flatnonzero(whole.matrix.diagonal())
    norms = np.sqrt(whole.matrix.diagonal()[nonzero])
    cosines = whole.matrix[np.ix_(nonzero, nonzero)] / np.outer(norms, norms)
    values = np.linalg.eigvalsh(cosines)
    rank = int((values > ROUNDING * len(nonzero) * values[-1]).sum())
    return rank if rank < min(len(nonzero) - 1, n_fibres - 1) else None


def _n_unlinked(whole: Symmetric) -> int:
    """Count the labels with data if no two share a cell, so that each needs a factor; else 0."""
    if not isinstance(whole, Dense):
        return 0
    count = np.count_nonzero(whole.matrix.diagonal())
    n_links = np.count_nonzero(abs(whole.matrix) > ROUNDING * whole.trace) - count
    return int(count) if count > 1 and n_links == 0 else 0


def _choose_rank(
    moments: Moments, bases: Sequence[Array], dim: int, r_max: int, n_free: int
) -> tuple[DimRank, Array]:
    """Give a dim's rank, and its new ``(labels, rank)`` basis for the other dims' turns."""
    whole, sizes, ranks = moments.grams()[dim], moments.panel.sizes, widths(bases)
    projected = projected_panel(moments.panel, bases, dim).cache_if_small()
    kept = grams(projected, [dim], moments.scale)[0] if len(sizes) > 1 else whole
    n_fibres = max(1, n_free) * prod(ranks) // ranks[dim]
    # The noise is measured on the fibres that the projection discards.
    measures_noise = n_free * prod(sizes) // sizes[dim] - n_fibres >= 2 * sizes[dim]
    if measures_noise and isinstance(whole, Dense) and isinstance(kept, Dense):
        directions, loadings = _generalized_eigenvectors(whole, kept)
    else:
        count = min(sizes[dim], n_fibres)
        if not isinstance(kept, Dense):
            count = min(count, r_max + _NOISE_VALUES)
        values, vectors = kept.top(count, ROUGH_TOL)
        directions = loadings = vectors[:, values[:count] > ROUNDING * values[0]]
    values = moments.scale * _trimmed_squares(projected, directions, dim)
    order = np.argsort(-values, kind="stable")
    values = values[order]
    if len(values) < 2 or values[0] <= 0:
        return DimRank(1, values, np.ones(1)), np.linalg.qr(loadings[:, :1]).Q
    criterion = _gap_criterion(values, n_fibres)
    limit = max(1, min(r_max, len(values) - 2, n_fibres // 2))
    rank = int(np.flatnonzero(criterion[:limit] > 1).max(initial=0)) + 1
    # The last values of noise fall steeply, so look past the cap only halfway.
    best = int(criterion[: max(limit, min(len(values), n_fibres) // 2)].argmax()) + 1
    past_cap = best if best > limit and criterion[best - 1] > 1 else None
    basis = np.linalg.qr(loadings[:, order[:rank]]).Q
    best_criterion = float(criterion[best - 1])
    return DimRank(rank, values, criterion[:limit], past_cap, best_criterion), basis


def whitened_rule(moments: Moments, r_max: Shape, n_free: int) -> Selection:
    """Choose the rank of one dim at a time, until the ranks converge."""
    sizes = moments.panel.sizes
    start = generous_ranks(r_max, sizes)
    moments, outliers = _downweight_periods(moments, start)
    wholes = moments.grams()
    spectra = top_eigenpairs(wholes, start, ROUGH_TOL)
    bases = bases_of(spectra)
    choices: dict[int, DimRank] = {}
    for dim, whole in enumerate(wholes):
        n_fibres = n_free * prod(sizes) // sizes[dim]
        exact = _n_unlinked(whole) or _exact_rank(whole, n_fibres)
        if exact is not None and exact <= r_max[dim]:
            values, bases[dim] = whole.top(exact)
            criterion = _gap_criterion(values, n_free + 1)
            choices[dim] = DimRank(exact, values, criterion[: exact + 1])
    # This order does not depend on the array's order of dims.
    order = sorted(
        set(moments.dims) - set(choices),
        key=lambda k: (-sizes[k], spectra[k].values[0]),
    )

    past_caps = [0]

    def sweep(_: Shape) -> list[DimRank]:
        for k in order:
            choices[k], bases[k] = _choose_rank(moments, bases, k, r_max[k], n_free)
            # Once the cap has made one dim's rank too low, later sweeps may lose the gap.
            if choices[k].best_criterion > _HIDDEN_CRITERION:
                past_caps.append(choices[k].past_cap or 0)
        return [choices[k] for k in moments.dims]

    selection = iterate_ranks(sweep, start)
    return replace(selection, outlier_periods=outliers, hidden_rank=max(past_caps))
