"""How far the zeros in cells without data have biased a fit."""

from collections.abc import Sequence
from math import ceil

from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.quadratic import signal_squares
from xtfm._linalg.tensor import sum_of_squares, widths


def zero_bias_ratio(
    bases: Sequence[Array], scores: Array, unexplained: float, cells: Array
) -> float:
    """Compare the signal's squares at some zeroed cells with the noise that a fit absorbs.

    `scores` is ``(periods, *ranks)``, and `cells` masks one period. On the paper's design the
    ratio passes 1 about where the coverage of the signal's 95% intervals falls below 92%.
    """
    if all(basis.shape[0] == basis.shape[1] for basis in bases):
        return 0.0  # Full ranks give every cell its own values.

    def squares_at_cells(ranks: Sequence[int]) -> float:
        leading = [basis[:, :rank] for basis, rank in zip(bases, ranks, strict=True)]
        squares = signal_squares(scores[:, *map(slice, ranks)], leading)
        return float(squares[cells].sum())

    at_full_ranks = squares_at_cells(widths(bases))
    total = sum_of_squares(scores) / max(1 - unexplained, ROUNDING)
    residual = max(unexplained * total - at_full_ranks, ROUNDING * total)
    n_parameters = scores.size + sum(basis.size for basis in bases)
    absorbed = residual * min(1, n_parameters / (len(scores) * (~cells).sum()))
    # Twice the ranks can fit a block of zeros exactly, and a rule may have chosen those.
    at_half_ranks = squares_at_cells([ceil(rank / 2) for rank in widths(bases)])
    return max(at_full_ranks, at_half_ranks) / (absorbed or 1.0)
