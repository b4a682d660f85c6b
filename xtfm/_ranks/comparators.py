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

from .ratios import eigenvalue_ratio, judge_by_ratio
from .selection import Selection, Verdict, rank_limit, settle


def correlation_threshold(panel: Panel, r_max: Shape) -> Selection:
    """Count the eigenvalues of each dim's correlation matrix above ``1 + sqrt(p/T)``."""
    mean = panel.scan(lambda block, _: [block.sum(axis=0)])[0] / panel.n_time
    centred = panel.map_blocks(lambda block, _: block - mean)
    dims = range(len(panel.sizes))

    def judge(dim: int, squares: Array) -> Verdict:
        size = len(squares)
        gain = 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
        gain = gain.reshape(replace_size([1] * len(dims), dim, size))
        matrix = grams(centred.map_blocks(lambda block, _: block * gain), [dim], 1.0)[0]
        limit = rank_limit(r_max[dim], size, panel.n_values // size)
        values = matrix.top(limit, ROUGH_TOL).values
        criterion = values[:limit] / (1 + np.sqrt(size / panel.n_time))
        return Verdict(max(1, int((criterion > 1).sum())), values, criterion)

    return Selection([judge(*pair) for pair in enumerate(centred.scan(label_squares))])


def _information(matrix: Symmetric, limit: int, panel: Panel, lags: int) -> Verdict:
    """Apply Han, Chen and Zhang's information criterion."""
    values = matrix.top(limit, ROUGH_TOL).values
    cells, n_time = prod(panel.sizes), panel.n_time
    # A matrix that is not formed gives only leading values, which shifts all alike.
    rest = values.sum() - np.cumsum(values[:limit])
    penalty = lags * np.log(cells * n_time / (cells + n_time)) / n_time
    criterion = rest / cells**2 + penalty * np.arange(1, limit + 1)
    return Verdict(int(criterion.argmin()) + 1, values, criterion)


def lagged_rule(
    moments: Moments,
    r_max: Shape,
    matrices: LaggedMatrices,
    tuning: Tuning,
    *,
    by_ratio: bool,
    iterated: bool,
) -> Selection:
    """Read ranks from a lag method's matrices, of projected data if `iterated`."""
    panel = moments.panel

    def judge(matrix: Symmetric, dim: int, others: Shape) -> Verdict:
        size = panel.sizes[dim]
        n_fibres = (panel.n_time - 1) * prod(others) // others[dim]
        if by_ratio:
            return judge_by_ratio(
                matrix, r_max[dim], size, size, n_fibres, eigenvalue_ratio
            )
        return _information(
            matrix, rank_limit(r_max[dim], size, n_fibres), panel, tuning.lags
        )

    plain = matrices(panel, moments.dims, tuning.pairs)
    if not iterated:
        return Selection([judge(plain[dim], dim, panel.sizes) for dim in moments.dims])
    start = tuple(map(min, r_max, panel.sizes))
    bases = bases_of(top_eigenpairs(plain, start, ROUGH_TOL))

    def sweep(_: Shape) -> list[Verdict]:
        verdicts = []
        for dim in moments.dims:
            matrix = lagged_update(matrices, moments, bases, dim, tuning)
            verdicts.append(judge(matrix, dim, widths(bases)))
            # Spare vectors would let in noise: even one costs much accuracy.
            bases[dim] = matrix.top(verdicts[-1].rank, ROUGH_TOL).vectors
        return verdicts

    return settle(sweep, start)
