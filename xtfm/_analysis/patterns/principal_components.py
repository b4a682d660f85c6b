"""The principal components of a model's signal, found without forming it."""

from typing import NamedTuple

import numpy as np

from xtfm._estimate.rotation import rotation_matrices, signs
from xtfm._fit.model import Model
from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._linalg.eigen import ROUNDING, Dense
from xtfm._linalg.tensor import expand, project


class Components(NamedTuple):
    """Patterns of unit length, their series, and their shares of the signal."""

    patterns: Array
    series: Array
    shares: Array
    #: Takes any period's flat scores to its values of the series.
    to_series: Array

    def rotated(self) -> "Components":
        """Rotate by varimax, with each pattern at its own size and each cell given an equal say."""
        flat = self.patterns.reshape(len(self.shares), -1).T
        sizes = np.sqrt(self.shares)
        [turn] = rotation_matrices(
            [np.nan_to_num(flat * sizes)], "varimax", kaiser=True
        )
        shares = np.square(turn).T @ self.shares
        order = np.argsort(-shares, kind="stable")
        turn, lengths = turn[:, order], np.sqrt(shares[order])
        turn = turn * signs(np.nan_to_num(flat * sizes) @ turn)
        patterns = (flat * sizes @ turn / lengths).T.reshape(self.patterns.shape)
        # The series stay uncorrelated, and the patterns are no longer orthogonal.
        mixing = turn / sizes[:, np.newaxis] * lengths
        return Components(
            patterns, self.series @ mixing, shares[order], self.to_series @ mixing
        )


def principal_components(model: Model, count: int) -> Components:
    """Give up to `count` components over the cells that have a say."""
    has_data, preprocessing = ~model.empty_periods, model.preprocessing
    scores = model.scores[has_data]
    left, sizes, right = np.linalg.svd(
        scores.reshape(len(scores), -1), full_matrices=False
    )
    rows = sizes[:, np.newaxis] * right
    products = np.diag(sizes * sizes)
    if (zeroed := preprocessing.cells.held_at_zero) is not None:
        for run in spans(0, len(rows), block_periods(model.sizes)):
            cells = expand(rows[run].reshape(-1, *model.ranks), model.bases) * zeroed
            products[run] -= (
                project(cells, model.bases).reshape(len(cells), -1) @ rows.T
            )
    values, turns = Dense(products).top(count)
    count = min(count, int((values > ROUNDING * values[0]).sum()))
    lengths = np.sqrt(values[:count])
    mixes = (turns[:, :count] / lengths).T @ rows
    patterns = expand(mixes.reshape(count, *model.ranks), model.bases)
    if zeroed is not None:
        patterns[:, zeroed] = 0.0
    flips = signs(patterns.reshape(count, -1).T)
    np.multiply(patterns.T, flips, out=patterns.T)
    to_series = project(patterns, model.bases).reshape(count, -1).T
    if preprocessing.cells.has_no_signal is not None:
        patterns[:, preprocessing.cells.has_no_signal] = np.nan
    series = np.full((len(has_data), count), np.nan)
    series[has_data] = left @ turns[:, :count] * (lengths * flips)
    return Components(patterns, series, values[:count] / products.trace(), to_series)
