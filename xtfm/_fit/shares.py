"""Who and what the explained variance is due to."""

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
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import by_label
from xtfm._preprocess.sample import Sample

from .model import Model
from .projector import Projector


def share_explained(residual: Array, total: Array) -> Array:
    """Give 1 - RSS/TSS, or NaN where there is nothing to explain."""
    return 1 - np.maximum(residual, 0.0) / np.where(
        total > ROUNDING**2 * np.max(total), total, np.nan
    )


def squares_seen(values: Array, signal: Array) -> list[Array]:
    """Give the squares of the residuals and of the values, with zeros for NaN."""
    errors = values - signal
    unseen = np.isnan(errors)
    return [np.square(zero_where(unseen, part)) for part in (errors, values)]


def squares_by(
    projector: Projector, block: Array, span: slice, axes: Sequence[int]
) -> list[Array]:
    """Give a block's residual and total sums of squares, for each position along some axes."""
    others = tuple(axis for axis in range(block.ndim) if axis not in axes)
    if not isinstance(block, SparseBlock):
        return [
            part.sum(axis=others)
            for part in squares_seen(*projector.beside_signal(block, span))
        ]
    values, bases = projector.preprocessing.prepare(block, span)[0], projector.bases
    scores = project(values, bases)
    signal = signal_at_stored_values(
        values, expand(scores, bases, values.long), bases[values.long]
    )
    # Along the dims that are summed, the bases change no sum of squares.
    kept = [
        basis if k + 1 in axes else np.eye(basis.shape[1])
        for k, basis in enumerate(bases)
    ]
    everywhere = np.square(expand(scores, kept)).sum(axis=others)
    total = square_sums(values, axes)
    products = sum_stored_values(values, values.data * signal, axes) + against_signal(
        values, scores, bases, axes
    )
    return [total - 2 * products + everywhere, total]


def scores_and_label_shares(
    sample: Sample, bases: Sequence[Array]
) -> tuple[Array, list[Array]]:
    """Make one pass over data with no gaps. No residual is formed."""

    def visit(block: Array, _: slice) -> list[object]:
        parts = project_around_each(block, bases)
        scores = contract(parts[0], bases[0], 0)
        return [[scores], *(cross(part, scores, k) for k, part in enumerate(parts))]

    found, *products = sample.panel.scan(visit)
    scores, zeroed = np.concatenate(found), sample.preprocessing.cells.held_at_zero
    unseen = None if zeroed is None else signal_squares(scores, bases) * zeroed
    shares = []
    for dim, total in enumerate(sample.label_squares()):
        basis = bases[dim]
        residual = total + np.vecdot(
            basis @ gram(scores, dim) - 2 * products[dim], basis
        )
        if unseen is not None:
            residual -= by_label(unseen, dim)
        shares.append(share_explained(residual, total))
    return scores, shares


def label_shares(
    panel: Panel, zeroed: Array | None, scores: Array, bases: Sequence[Array]
) -> list[Array]:
    """Make a pass over data that may have gaps, for each label's explained share."""

    def visit(block: Array, span: slice) -> list[Array]:
        errors = expand(scores[span], bases)
        with np.errstate(invalid="ignore"):  # A signalling NaN.
            errors -= block
        unseen = np.isnan(errors) if zeroed is None else np.isnan(errors) | zeroed
        sum_stored_values = (
            label_squares(zero_where(unseen, part)) for part in (errors, block)
        )
        return list(map(np.array, zip(*sum_stored_values, strict=True)))

    return [
        share_explained(*sum_stored_values) for sum_stored_values in panel.scan(visit)
    ]


def factor_shares(model: Model) -> list[Array]:
    """Give the sum of squares of each factor's part of the signal, over the signal's."""
    scores, shares = model.scores[~model.empty_periods], []
    for dim, (mixing, back) in enumerate(
        zip(model.mixings, model.unmixings, strict=True)
    ):
        moments = gram(scores, dim)
        own = np.vecdot(back @ moments, back) * np.square(mixing).sum(axis=0)
        shares.append(own / moments.trace())
    return shares


def mean_share(model: Model) -> float:
    """Give the share of the signal's sum of squares that its mean over time has."""
    scores = model.scores[~model.empty_periods]
    return len(scores) * sum_of_squares(scores.mean(axis=0)) / sum_of_squares(scores)
