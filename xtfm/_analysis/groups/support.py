"""Refits with random weights on the labels of the other dims, many in each pass.

The weights go into the bases, so no block is copied. A refit is a few sweeps over all dims from
the fit's loadings, and then one more step for the dim that is grouped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from xtfm._fit.projector import Projector
from xtfm._linalg.blocks import MEGABYTE, Array, by_period, spans
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import contract, cross, expand, project, project_around_each
from xtfm._passes.panel import Panel

#: The number of refits.
N_DRAWS = 100
#: The number of sweeps in each. With fewer, a refit stays too near the fit.
_SWEEPS = 3
#: The refits that share a pass hold sums of this share of the data's size,
_BATCH_SHARE = 1 / 200
#: but within these numbers of bytes.
_BATCH_BYTES = MEGABYTE // 4, 4 * MEGABYTE


@dataclass(frozen=True)
class Refit:
    """The state of one refit. Each list has an entry for each dim."""

    #: The roots of the labels' weights, ``(labels, 1)``.
    roots: Sequence[Array]
    #: ``(periods,)``.
    period_weights: Array
    #: Orthonormal ``(labels, width)`` directions of the weighted data, the leading ones first.
    #: Those beyond the rank let a factor that the fit left out overtake one that it kept.
    searched: Sequence[Array]


def completed(
    raw: Panel, projector: Projector, dim: int, is_empty: Array
) -> tuple[Panel, Array]:
    """See data as it is fitted, with its signal in the gaps. Give each label's observed share.

    The signal always agrees with the fit. So that gaps do not make a label look firm, its
    residuals are divided by that share, which moves it as far as a regression on them would.
    Periods that are empty count in no share, and are zero.
    """
    ignored = projector.preprocessing.cells.zero_weight
    others = tuple(axis for axis in range(len(raw.sizes) + 1) if axis != dim + 1)

    def gaps_of(block: Array) -> Array:
        return np.isnan(block) if ignored is None else np.isnan(block) | ignored

    def count(block: Array, span: slice) -> list[Any]:
        if isinstance(block, SparseBlock):
            return [np.zeros(block.shape[dim + 1])]
        return [gaps_of(block[~is_empty[span]]).sum(axis=others)]

    def complete(block: Array, span: slice) -> Array:
        signal = expand(projector.regression.solve(block).scores, projector.bases)
        signal[is_empty[span]] = 0.0
        return np.nan_to_num(
            signal + np.where(gaps_of(block), 0, block - signal) * gains
        )

    panel = raw.map_blocks(lambda x, span: projector.preprocessing.prepare(x, span)[0])
    n_values = (~is_empty).sum() * prod(raw.sizes) // raw.sizes[dim]
    shares = 1 - panel.scan(count, block_bytes=MEGABYTE)[0] / n_values
    gains = np.expand_dims(1 / np.where(shares > ROUNDING, shares, 1), others)
    is_complete = shares.min() == 1 and not is_empty.any()
    return panel if is_complete else panel.map_blocks(complete), shares


def _products(
    panel: Panel, refits: Sequence[Refit], ranks: Sequence[int], only: int | None
) -> list[list[Array]]:
    """Make a pass, and give each refit's ``M_k @ searched[k]`` for every dim, or `only` one."""
    dims = range(len(ranks)) if only is None else [only]

    def visit(block: Array, span: slice) -> list[Array]:
        sums = []
        for refit in refits:
            wide = list(map(np.multiply, refit.roots, refit.searched))
            bases = [basis[:, :rank] for basis, rank in zip(wide, ranks, strict=True)]
            if only is None:
                projections = project_around_each(block, bases)
            else:
                projections = [project(block, bases, only)]
            for dim, projection in zip(dims, projections, strict=True):
                scores = contract(projection, wide[dim], dim)
                scores *= by_period(refit.period_weights[span], scores)
                sums.append(refit.roots[dim] * cross(projection, scores, dim))
        return sums

    sums = panel.scan(visit, block_bytes=MEGABYTE)
    return [list(sums[span]) for span in spans(0, len(sums), len(dims))]


def _leading(searched: Array, product: Array) -> tuple[Array, Array]:
    """Give the eigenvectors of M and the roots of its eigenvalues, by Nystrom's method."""
    values, vectors = np.linalg.eigh(searched.T @ product)
    roots = np.sqrt(np.where(values > ROUNDING * values[-1], values.clip(0), np.inf))
    left, singular, _ = np.linalg.svd(product @ vectors / roots, full_matrices=False)
    return left, singular


def refitted_profiles(
    panel: Panel,
    bases: Sequence[Array],
    spares: Sequence[Array],
    dim: int,
    weights: Sequence[Array],
) -> Iterator[Array]:
    """Yield each refit's ``(labels, rank)`` profiles along `dim`.

    `weights` has a ``(draws, length)`` array for time and then for each dim. `spares` has random
    ``(labels, n)`` columns for each dim, from which its next strongest directions are found.
    """
    ranks = [basis.shape[1] for basis in bases]

    def sweep(refits: Sequence[Refit]) -> list[Refit]:
        swept = []
        for refit, sums in zip(
            refits, _products(panel, refits, ranks, None), strict=True
        ):
            searched = [left for left, _ in map(_leading, refit.searched, sums)]
            swept.append(Refit(refit.roots, refit.period_weights, searched))
        return swept

    def start(draw: Sequence[Array], directions: Sequence[Array]) -> Refit:
        roots = [np.sqrt(vector)[:, np.newaxis] for vector in draw[1:]]
        weighted = map(np.multiply, roots, directions)
        return Refit(roots, draw[0], [np.linalg.qr(matrix)[0] for matrix in weighted])

    widened = list(map(np.hstack, zip(bases, spares, strict=True)))
    (plain,) = sweep([start([np.ones(w.shape[1]) for w in weights], widened)])
    draws = list(zip(*weights, strict=True))
    budget = int(np.clip(8 * panel.n_values * _BATCH_SHARE, *_BATCH_BYTES))
    batch = max(1, budget // sum(matrix.nbytes for matrix in plain.searched))
    for span in spans(0, len(draws), batch):
        refits = [start(draw, plain.searched) for draw in draws[span]]
        for _ in range(_SWEEPS):
            refits = sweep(refits)
        for refit, sums in zip(
            refits, _products(panel, refits, ranks, dim), strict=True
        ):
            left, singular = _leading(refit.searched[dim], sums[0])
            yield (left * singular)[:, : ranks[dim]]
