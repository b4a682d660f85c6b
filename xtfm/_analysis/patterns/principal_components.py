"""The principal components of a model's signal, computed without forming it."""

from math import prod
from typing import NamedTuple

import numpy as np

from xtfm._estimate.rotation import column_signs, rotation_matrices
from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array, block_periods, spans, zero_missing
from xtfm._linalg.eigen import ROUNDING, Dense
from xtfm._linalg.tensor import expand, project

#: A cell has no area if its weight and its patterns are below this share of the largest. The
#: root of the cosine at a pole is not 0, but 8e-9, or 2e-4 in single precision.
_NO_AREA = 1e-3


class Axes(NamedTuple):
    """Orthonormal directions of the signal, with no map formed."""

    #: ``(components, factors)``: each direction, as flat scores.
    cores: Array
    #: ``(periods, components)``.
    series: Array
    shares: Array


class Components(NamedTuple):
    """Patterns of unit length, their series, and their shares of the signal."""

    #: ``(components, *cells)``.
    patterns: Array
    #: ``(periods, components)``.
    series: Array
    shares: Array
    #: ``(factors, components)``: maps any period's flat scores to its values of the series.
    to_series: Array
    #: ``(components, factors)``: the reverse, as each pattern's flat scores.
    cores: Array

    def varimax(self, gain: Array | None) -> "Components":
        """Rotate the patterns, each scaled by its standard deviation, with Kaiser's weights.

        Those make all cells count alike, so cells whose `gain` leaves them no area are left out.
        """
        stds = np.sqrt(self.shares)
        flat = self.patterns.reshape(len(self.shares), -1).T
        counted = np.nan_to_num(flat * stds)
        if gain is not None:
            weights = np.broadcast_to(gain, self.patterns.shape[1:]).ravel()
            norms = np.linalg.norm(counted, axis=1)
            has_weight = weights > _NO_AREA * np.nanmax(weights)
            counted = counted[has_weight | (norms > _NO_AREA * norms.max())]
        [rotation] = rotation_matrices([counted], "varimax", kaiser=True)
        shares = np.square(rotation).T @ self.shares
        order = np.argsort(-shares, kind="stable")
        rotation, lengths = rotation[:, order], np.sqrt(shares[order])
        rotation = rotation * column_signs(np.nan_to_num(flat * stds) @ rotation)
        patterns = (flat * stds @ rotation / lengths).T.reshape(self.patterns.shape)
        # The series stay uncorrelated, and the patterns are no longer orthogonal.
        mixing = rotation / stds[:, np.newaxis] * lengths
        cores = (self.cores.T * stds @ rotation / lengths).T
        return Components(
            patterns,
            self.series @ mixing,
            shares[order],
            self.to_series @ mixing,
            cores,
        )


def principal_axes(model: Model, count: int) -> Axes:
    """Give up to `count` directions, leaving out the cells that are held at zero."""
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
    values, vectors = Dense(gram).top(min(count, len(gram)))
    count = min(count, int((values > ROUNDING * values[0]).sum()))
    lengths = np.sqrt(values[:count])
    cores = (vectors[:, :count] / lengths).T @ rows
    series = np.full((len(has_data), count), np.nan)
    series[has_data] = left @ vectors[:, :count] * lengths
    return Axes(cores, series, values[:count] / gram.trace())


def maps_of(model: Model, cores: Array) -> Array:
    """Expand ``(components, factors)`` to ``(components, *cells)``, with NaN for no signal."""
    cells = model.preprocessing.cells
    maps = expand(cores.reshape(-1, *model.ranks), model.bases)
    if cells.held_at_zero is not None:
        maps[:, cells.held_at_zero] = 0.0
    if cells.has_no_signal is not None:
        maps[:, cells.has_no_signal] = np.nan
    return maps


def peak_signs(maps: Array) -> Array:
    """Give the conventional sign of each of ``(components, *cells)``."""
    return column_signs(zero_missing(maps).reshape(len(maps), -1).T)


def principal_components(model: Model, count: int) -> Components:
    """Give up to `count` components."""
    cores, series, shares = principal_axes(model, count)
    patterns = maps_of(model, cores)
    flips = peak_signs(patterns)
    np.multiply(patterns.T, flips, out=patterns.T)
    to_series = project(zero_missing(patterns), model.bases).reshape(len(cores), -1).T
    return Components(patterns, series * flips, shares, to_series, (cores.T * flips).T)
