"""The principal components of a model's signal, computed without forming it."""

from math import prod
from typing import NamedTuple

import numpy as np

from xtfm._estimate.rotation import column_signs, rotation_matrices
from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._linalg.eigen import ROUNDING, Dense
from xtfm._linalg.tensor import expand, project


class Components(NamedTuple):
    """Patterns of unit length, their series, and their shares of the signal."""

    #: ``(components, *cells)``.
    patterns: Array
    #: ``(periods, components)``.
    series: Array
    shares: Array
    #: ``(factors, components)``: maps any period's flat scores to its values of the series.
    to_series: Array

    def varimax(self) -> "Components":
        """Rotate the patterns, each scaled by its standard deviation, with Kaiser's weights."""
        stds = np.sqrt(self.shares)
        flat = self.patterns.reshape(len(self.shares), -1).T
        [rotation] = rotation_matrices(
            [np.nan_to_num(flat * stds)], "varimax", kaiser=True
        )
        shares = np.square(rotation).T @ self.shares
        order = np.argsort(-shares, kind="stable")
        rotation, lengths = rotation[:, order], np.sqrt(shares[order])
        rotation = rotation * column_signs(np.nan_to_num(flat * stds) @ rotation)
        patterns = (flat * stds @ rotation / lengths).T.reshape(self.patterns.shape)
        # The series stay uncorrelated, and the patterns are no longer orthogonal.
        mixing = rotation / stds[:, np.newaxis] * lengths
        return Components(
            patterns, self.series @ mixing, shares[order], self.to_series @ mixing
        )


def principal_components(model: Model, count: int) -> Components:
    """Give up to `count` components, leaving out the cells that are held at zero."""
    has_data, cells = ~model.empty_periods, model.preprocessing.cells
    scores = model.scores[has_data].reshape(-1, prod(model.ranks))
    left, singular_values, right = np.linalg.svd(scores, full_matrices=False)
    rows = singular_values[:, np.newaxis] * right
    gram = np.diag(singular_values**2)
    if cells.held_at_zero is not None:
        for span in spans(0, len(rows), block_periods(model.sizes)):
            cores = rows[span].reshape(-1, *model.ranks)
            left_out = expand(cores, model.bases) * cells.held_at_zero
            gram[span] -= (
                project(left_out, model.bases).reshape(len(cores), -1) @ rows.T
            )
    values, vectors = Dense(gram).top(count)
    count = min(count, int((values > ROUNDING * values[0]).sum()))
    lengths = np.sqrt(values[:count])
    cores = (vectors[:, :count] / lengths).T @ rows
    patterns = expand(cores.reshape(count, *model.ranks), model.bases)
    if cells.held_at_zero is not None:
        patterns[:, cells.held_at_zero] = 0.0
    flips = column_signs(patterns.reshape(count, -1).T)
    np.multiply(patterns.T, flips, out=patterns.T)
    to_series = project(patterns, model.bases).reshape(count, -1).T
    if cells.has_no_signal is not None:
        patterns[:, cells.has_no_signal] = np.nan
    series = np.full((len(has_data), count), np.nan)
    series[has_data] = left @ vectors[:, :count] * (lengths * flips)
    return Components(patterns, series, values[:count] / gram.trace(), to_series)
