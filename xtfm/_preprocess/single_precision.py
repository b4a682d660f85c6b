"""When a start may come from Gram matrices in single precision, which take about half the time.

The projection that follows it shrinks its error a hundredfold, but only if the factors stand
well clear of the rest of the spectrum. Most real data has no such gap.
"""

from collections.abc import Iterable

import numpy as np

from xtfm._linalg.blocks import Array, Shape, block_periods, zero_missing
from xtfm._linalg.tensor import gram
from xtfm._passes.moments import form_of, gram_block_bytes
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import by_label

from .preprocessing import Preparation

#: Up to this ratio of the first eigenvalue to the gap, loadings moved by under 1e-9.
_CLEAR = 20.0
#: A few periods show a smaller gap than all do.
_CLEAR_IN_A_PROBE, _ANY_GAP = 60.0, 1e5
#: With fewer values the gain is lost in the probe, and rounding errors do not average out.
_FEWEST_VALUES = 2**21
#: Nor is there a gain unless the dims' lengths add up to this.
_FEWEST_LABELS = 150
#: Single precision holds squares between these with room to spare.
_RANGE = 1e-20, 1e25
_CENTRED_PROBE, _MOST_PROBED = 4, 8


def grams_in_single(block: Array) -> list[Array]:
    """Give every dim's Gram matrix. The diagonals, which give shares, are in double precision."""
    single, rows = block.astype(np.float32), block.reshape(-1, block.shape[-1])
    by_row = np.vecdot(rows, rows).reshape(block.shape[:-1]).sum(axis=0)
    squares = [
        *(by_label(by_row, dim) for dim in range(by_row.ndim)),
        np.einsum("ij,ij->j", rows, rows),
    ]
    found = [gram(single, dim).astype(float) for dim in range(len(squares))]
    for matrix, diagonal in zip(found, squares, strict=True):
        np.fill_diagonal(matrix, diagonal)
    return found


def has_clear_gaps(
    spectra: Iterable[Array], ranks: Shape, limit: float = _CLEAR
) -> bool:
    """Say whether each dim's eigenvalues, largest first, drop far enough after its rank."""
    return all(
        _RANGE[0]
        < values[0]
        < min(_RANGE[1], limit * (values[rank - 1] - values[rank:][:1].sum()))
        for values, rank in zip(spectra, ranks, strict=True)
    )


def is_promising(raw: Panel, asked: Preparation, ranks: Shape) -> bool:
    """Judge by the first periods, so that data with no gap does not pay for a second try."""
    is_plain = asked.before_first_pass().is_identity and not asked.standardize
    is_large = raw.n_values >= _FEWEST_VALUES and sum(raw.sizes) >= _FEWEST_LABELS
    if not (is_plain and is_large and raw.executor.in_memory and not raw.is_sparse):
        return False
    dims = range(len(ranks))
    if any(form_of(raw.n_time, raw.sizes, dim) != "dense" for dim in dims):
        return False
    count = min(
        block_periods(raw.sizes, gram_block_bytes(raw.sizes, dims)), _MOST_PROBED
    )
    first = raw.window(
        slice(0, min(raw.n_time, max(count, _CENTRED_PROBE * asked.center)))
    ).collect()
    # The start of a fill is no result, so it needs no gap.
    limit = (
        _ANY_GAP
        if asked.missing == "ignore" and asked.center and np.isnan(first).any()
        else _CLEAR_IN_A_PROBE
    )
    first = zero_missing(first)
    if asked.center:
        first -= first.mean(axis=0)
    if asked.weights is not None:
        first *= asked.weights
    matrices = (gram(first, dim) for dim in dims)
    spectra = (
        np.linalg.eigvalsh(np.nan_to_num(own, posinf=0, neginf=0))[::-1]
        for own in matrices
    )
    return has_clear_gaps(spectra, ranks, limit)
