"""A sweep in one pass, which moves the scores, the means and every basis from the same fill.

It solves nothing exactly and shrinks no period. Where periods are well observed and the factors
are clear, it reaches the same result as the careful sweep, in a third of the time.
"""

from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array, Shape, by_period
from xtfm._linalg.eigen import MAX_SQUARE, Dense, Spectrum, tops
from xtfm._linalg.tensor import (
    contract,
    expand,
    gram,
    project_around_each,
    sum_of_squares,
    widths,
)
from xtfm._preprocess.sample import Sample

from .imputation import Fill
from .regression import MOSTLY, POORLY

#: A longer dim's Gram matrix would cost more in each block than the pass saves.
_LONGEST = MAX_SQUARE // 4


def is_possible(sample: Sample) -> bool:
    """Say whether every dim is short enough."""
    return max(sample.raw.sizes) <= _LONGEST


def _seen_shares(sample: Sample) -> Array:
    """Give each period's observed share of the cells that have a signal."""
    blank = sample.preparation.blank
    return sample.observed_shares / (1 if blank is None else 1 - blank.mean())


def suits(sample: Sample, ranks: Shape) -> bool:
    """Say whether no period with data is so thinly observed that it must be shrunk."""
    has_data = sample.observed_shares > 0
    fewest = sample.observed_shares[has_data].min() * prod(sample.raw.sizes)
    is_well_seen = _seen_shares(sample)[
        has_data
    ].min() >= MOSTLY and fewest >= POORLY * prod(ranks)
    return is_possible(sample) and bool(is_well_seen)


def sweep(fill: Fill) -> tuple[list[Spectrum], Fill]:
    """Give the spectra of the filled data, and the fill after one step, in its old bases."""
    sample, regression, scores, bases = (
        fill.sample,
        fill.regression,
        fill.scores,
        fill.bases,
    )
    with_means = fill.moves_means

    def visit(block: Array, span: slice) -> list[Any]:
        filled = regression.filled(block, scores[span])
        parts = project_around_each(filled, bases)
        matrices = (gram(part, dim) for dim, part in enumerate(parts))
        sums = filled.sum(axis=0) if with_means else 0
        return [
            [contract(parts[0], bases[0], 0)],
            sum_of_squares(filled),
            sums,
            *matrices,
        ]

    found, squares, sums, *matrices = fill.panel.scan(visit)
    pull = np.concatenate(found) - scores
    # The gaps have no residual, so the step falls short by their share.
    step = regression.as_whole(pull.reshape(len(pull), -1)).reshape(pull.shape)
    step /= by_period(np.maximum(_seen_shares(sample), MOSTLY), step)
    residual = squares - sum_of_squares(scores) - 2 * np.vdot(scores, pull)
    errors = (
        sums - expand(scores.sum(axis=0, keepdims=True), bases)[0]
        if with_means
        else None
    )
    refitted = fill.with_scores(scores + step, errors)
    spectra = tops(
        [Dense(own / sample.panel.n_values) for own in matrices], widths(bases)
    )
    return spectra, replace(
        refitted, unexplained=float(np.clip(residual / sample.total, 0, 1))
    )
