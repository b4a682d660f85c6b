"""The explained variance, by label and by factor."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array, zero_where
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.offset_products import against_signal, square_sums
from xtfm._linalg.quadratic import signal_squares
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.sparse_products import signal_at_stored_values, sum_stored_values
from xtfm._linalg.tensor import (
    contract,
    cross,
    expand,
    gram,
    label_squares,
    project,
    project_around_each,
    sum_of_squares,
)
from xtfm._preprocess.effects.regression import by_label
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._preprocess.sample import Sample

from .model import Model
from .projector import Projector


def share_explained(residual: Array, total: Array) -> Array:
    """Give 1 - RSS/TSS, or NaN where there is nothing to explain."""
    total = np.where(total > ROUNDING**2 * np.max(total), total, np.nan)
    return 1 - np.maximum(residual, 0.0) / total


def squares_by(
    projector: Projector, block: Array, span: slice, axes: Sequence[int]
) -> list[Array]:
    """Give a block's residual and total sums of squares, for each position along some axes."""
    others = tuple(axis for axis in range(block.ndim) if axis not in axes)
    if not isinstance(block, SparseBlock):
        values, signal = projector.values_and_signal(block, span)
        errors = values - signal
        missing = np.isnan(errors)
        return [np.square(zero_where(missing, a)).sum(others) for a in (errors, values)]
    values, bases = projector.preprocessing.prepare(block, span)[0], projector.bases
    scores = project(values, bases)
    signal = signal_at_stored_values(
        values, expand(scores, bases, values.long), bases[values.long]
    )
    # Along the dims that are summed, the bases change no sum of squares.
    kept = [
        basis if axis in axes else np.eye(basis.shape[1])
        for axis, basis in enumerate(bases, 1)
    ]
    signal_total = np.square(expand(scores, kept)).sum(axis=others)
    total = square_sums(values, axes)
    products = sum_stored_values(values, values.data * signal, axes)
    products = products + against_signal(values, scores, bases, axes)
    return [total - 2 * products + signal_total, total]


def _measures_means(sample: Sample) -> bool:
    # A centred fit has the means already, and those of sparse data would be dense.
    return not (sample.preprocessing.is_centered or sample.raw.is_sparse)


def scores_and_shares(
    sample: Sample, bases: Sequence[Array]
) -> tuple[Array, list[Array], float | None]:
    """Make the last pass over complete data, without forming residuals.

    It gives the scores, each label's explained share, and the share that the cells' means
    would explain alone.
    """
    with_means = _measures_means(sample)

    def visit(block: Array, _: slice) -> list[object]:
        projections = project_around_each(block, bases)
        scores = contract(projections[0], bases[0], 0)
        products = [cross(p, scores, k) for k, p in enumerate(projections)]
        return [[scores], block.sum(axis=0) if with_means else 0.0, *products]

    blocks, sums, *products = sample.panel.scan(visit)
    scores = np.concatenate(blocks)
    held_at_zero = sample.preprocessing.cells.held_at_zero
    at_zeros = None
    if held_at_zero is not None:
        at_zeros = signal_squares(scores, bases) * held_at_zero
    shares = []
    for dim, (total, basis) in enumerate(
        zip(sample.label_squares(), bases, strict=True)
    ):
        change = np.vecdot(basis @ gram(scores, dim) - 2 * products[dim], basis)
        residual = total + change
        if at_zeros is not None:
            residual -= by_label(at_zeros, dim)
        shares.append(share_explained(residual, total))
    if not with_means:
        return scores, shares, None
    return scores, shares, sum_of_squares(sums) / len(scores) / sample.total


def shares_of_observed(
    sample: Sample, preprocessing: Preprocessing, scores: Array, bases: Sequence[Array]
) -> tuple[list[Array], float | None]:
    """Give the shares of `scores_and_shares` for the observed values alone, in one pass."""
    held_at_zero = preprocessing.cells.held_at_zero
    with_means = _measures_means(sample)

    def visit(block: Array, span: slice) -> list[Array]:
        errors = expand(scores[span], bases)
        with np.errstate(invalid="ignore"):  # A signalling NaN.
            errors -= block
        ignored = np.isnan(errors)
        if held_at_zero is not None:
            ignored |= held_at_zero
        residual = label_squares(zero_where(ignored, errors))
        observed = zero_where(ignored, block)
        pairs = zip(residual, label_squares(observed), strict=True)
        sums = observed.sum(axis=0) if with_means else np.zeros(())
        return [sums, *map(np.array, pairs)]

    sums, *squares = sample.through(preprocessing.forward).scan(visit)
    shares = [share_explained(residual, total) for residual, total in squares]
    if not with_means:
        return shares, None
    means_squares = np.sum(sums * sums / np.maximum(sample.counts, 1))
    return shares, float(means_squares / squares[0][1].sum())


def factor_shares(model: Model) -> list[Array]:
    """Give the sum of squares of each factor's part of the signal, over the signal's."""
    scores, shares = model.scores[~model.empty_periods], []
    for dim, mixing in enumerate(model.mixings):
        moments, inverse = gram(scores, dim), model.unmixings[dim]
        squares = np.vecdot(inverse @ moments, inverse) * np.square(mixing).sum(axis=0)
        shares.append(squares / moments.trace())
    return shares


def mean_share(model: Model) -> float:
    """Give the share of the signal's sum of squares that its mean over time has."""
    scores = model.scores[~model.empty_periods]
    return len(scores) * sum_of_squares(scores.mean(axis=0)) / sum_of_squares(scores)
