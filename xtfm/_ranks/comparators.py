"""The rank rules that the paper compares itself with."""

from math import prod

import numpy as np

from xtfm._estimate.lagged import LaggedMatrices
from xtfm._estimate.methods import Tuning, lagged_update
from xtfm._estimate.projected import bases_of
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, Symmetric, top_eigenpairs
from xtfm._linalg.tensor import label_squares, replace_size, widths
from xtfm._passes.moments import Moments, grams
from xtfm._passes.panel import Panel

from .ratios import eigenvalue_ratio, rank_by_ratio
from .selection import DimRank, Selection, iterate_ranks, rank_limit


def correlation_threshold(panel: Panel, r_max: Shape) -> Selection:
    """Count the eigenvalues of each dim's correlation matrix above ``1 + sqrt(p/T)``."""
    mean = panel.scan(lambda block, _: [block.sum(axis=0)])[0] / panel.n_time
    centred = panel.map_blocks(lambda block, _: block - mean)
    dims = range(len(panel.sizes))

    def choose_rank(dim: int, squares: Array) -> DimRank:
        size = len(squares)
        scales = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
        scales = scales.reshape(replace_size([1] * len(dims), dim, size))
        matrix = grams(centred.map_blocks(lambda block, _: block * scales), [dim], 1.0)[
            0
        ]
        limit = rank_limit(r_max[dim], size, panel.n_values // size)
        values = matrix.top(limit, ROUGH_TOL).values
        criterion = values[:limit] / (1 + np.sqrt(size / panel.n_time))
        return DimRank(max(1, int((criterion > 1).sum())), values, criterion)

    return Selection(
        [choose_rank(*pair) for pair in enumerate(centred.scan(label_squares))]
    )


def _rank_by_information(
    matrix: Symmetric, limit: int, panel: Panel, lags: int
) -> DimRank:
    """Apply Han, Chen and Zhang's information criterion."""
    values = matrix.top(limit, ROUGH_TOL).values
    n_cells, n_time = prod(panel.sizes), panel.n_time
    # An implicit matrix gives only its leading values, which shifts every rank's sum alike.
    rest = values.sum() - np.cumsum(values[:limit])
    penalty = lags * np.log(n_cells * n_time / (n_cells + n_time)) / n_time
    criterion = rest / n_cells**2 + penalty * np.arange(1, limit + 1)
    return DimRank(int(criterion.argmin()) + 1, values, criterion)


def lagged_rule(
    moments: Moments,
    r_max: Shape,
    matrices: LaggedMatrices,
    tuning: Tuning,
    by_ratio: bool,
    iterated: bool,
) -> Selection:
    """Read ranks from a lag method's matrices, of projected data if `iterated`."""
    panel = moments.panel

    def choose_rank(matrix: Symmetric, dim: int, ranks: Shape) -> DimRank:
        size = panel.sizes[dim]
        n_fibres = (panel.n_time - 1) * prod(ranks) // ranks[dim]
        if by_ratio:
            return rank_by_ratio(
                matrix, r_max[dim], size, size, n_fibres, eigenvalue_ratio
            )
        limit = rank_limit(r_max[dim], size, n_fibres)
        return _rank_by_information(matrix, limit, panel, tuning.lags)

    initial = matrices(panel, moments.dims, tuning.pairs)
    if not iterated:
        return Selection(
            [choose_rank(initial[dim], dim, panel.sizes) for dim in moments.dims]
        )
    start = tuple(map(min, r_max, panel.sizes))
    bases = bases_of(top_eigenpairs(initial, start, ROUGH_TOL))

    def sweep(_: Shape) -> list[DimRank]:
        choices = []
        for dim in moments.dims:
            matrix = lagged_update(matrices, moments, bases, dim, tuning)
            choices.append(choose_rank(matrix, dim, widths(bases)))
            # Spare vectors would let in noise: even one costs much accuracy.
            bases[dim] = matrix.top(choices[-1].rank, ROUGH_TOL).vectors
        return choices

    return iterate_ranks(sweep, start)
