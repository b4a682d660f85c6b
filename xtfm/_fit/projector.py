"""A fitted model applied to blocks of data or of factors."""

from dataclasses import dataclass, replace

import numpy as np

from xtfm._estimate.prior import Prior
from xtfm._estimate.regression import Regression
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import expand, project
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._preprocess.step import Effects

from .model import Matrices, Model

#: A standardized value this many times its period's typical one is ignored.
_EXTREME_SCORE = 20.001  # Not a round number, on which counts could land.
#: The median of a squared standard normal.
_MEDIAN_SQUARE = 0.455


@dataclass(frozen=True)
class Projector:
    """The part of a model that does not grow with time, so it is cheap to send."""

    mixings: Matrices
    unmixings: Matrices
    preprocessing: Preprocessing
    regression: Regression

    @classmethod
    def of(cls, model: Model, explained: float) -> "Projector":
        """Take a model and its explained variance ratio."""
        prior = Prior(model.scores[~model.empty_periods], 1 - explained)
        regression = Regression(
            model.bases, model.preprocessing.cells.zero_weight, prior
        )
        return cls(model.mixings, model.unmixings, model.preprocessing, regression)

    @property
    def bases(self) -> Matrices:
        """The unrotated loadings with columns of unit length."""
        return self.regression.bases

    def _mask_extreme_scores(self, fitted: Array) -> Array:
        """Set to NaN, in place, standardized values that would outweigh their period.

        A cell that hardly moved while it was fitted may later move by thousands of its
        standard deviations. No fitted value can lie further out than the root of T.
        """
        scaling = self.preprocessing.standardization
        if scaling is None or scaling.by is not None:
            return fitted
        weights = self.preprocessing.only(lambda step: step is not scaling).gain
        scores = fitted
        if weights is not None:
            scores = fitted / np.where(weights > 0, weights, 1)
        squares = np.square(scores).reshape(len(fitted), -1)
        bound = max(len(self.regression.prior.scores), _EXTREME_SCORE**2)
        for period in np.flatnonzero((squares > bound).any(axis=1)):
            row = squares[period]
            typical = max(1.0, np.median(row[row > ROUNDING]) / _MEDIAN_SQUARE)
            fitted[period].reshape(-1)[row > bound * typical] = np.nan
        return fitted

    def scores(self, block: Array, span: slice) -> tuple[Array, Effects]:
        """Give a block's factors in the unrotated bases, ``(periods, *ranks)``, and its effects."""
        fitted, effects = self.preprocessing.prepare(block, span)
        if isinstance(fitted, SparseBlock):
            return project(fitted, self.bases), effects
        scores = self.regression.solve(self._mask_extreme_scores(fitted)).scores
        if not self.preprocessing.zeroes_gaps:
            unseen = np.isnan(block)
            if self.preprocessing.cells.has_no_signal is not None:
                unseen |= self.preprocessing.cells.has_no_signal
            scores[unseen.reshape(len(block), -1).all(axis=1)] = np.nan
        return scores, effects

    def factors(self, block: Array, span: slice) -> Array:
        """Estimate the factors of a block of data; NaN for a period with none."""
        return expand(self.scores(block, span)[0], self.unmixings)

    def signal(self, factors: Array, span: slice, effects: Effects) -> Array:
        """Give the signal of a block of factors."""
        scores = expand(factors, self.mixings)
        return self.preprocessing.inverse(expand(scores, self.bases), span, effects)

    def fitted_values(self, block: Array, span: slice) -> Array:
        """Give the signal of a block of data."""
        scores, effects = self.scores(block, span)
        signal = expand(scores, self.bases)
        return self.preprocessing.inverse(signal, span, effects, block)

    def residuals(self, block: Array, span: slice) -> Array:
        """Give what the signal leaves of a block of data."""
        return block - self.fitted_values(block, span)

    def anomalies(self, block: Array, span: slice) -> Array:
        """Take a block of data through every step but those that only scale it.

        Cells that the fit never saw take the effects that the other cells give.
        """
        steps = self.preprocessing.only(lambda step: step.gain is None).steps
        unscaled = replace(self.preprocessing, steps=steps)
        values, effects = unscaled.forward(block, span)
        unseen, step = unscaled.cells.has_no_signal, unscaled.effect_step
        if step is None or unseen is None or np.isnan(block[:, unseen]).all():
            return values
        is_known = np.isfinite(sum(map(step.additive, step.by_group(effects).values())))
        return np.where(
            unseen & is_known, unscaled.forward(block, span, effects)[0], values
        )

    def signal_anomalies(self, factors: Array, span: slice) -> Array:
        """Give the signal of a block of factors on the scale of `anomalies`."""
        steps = self.preprocessing.only(lambda step: step.gain is not None).steps
        signal = expand(expand(factors, self.mixings), self.bases)
        signal = replace(self.preprocessing, steps=steps).inverse_linear(
            signal, span, ()
        )
        if self.preprocessing.cells.structural_zeros is not None:
            np.copyto(signal, np.nan, where=self.preprocessing.cells.structural_zeros)
        return signal

    def values_and_signal(self, block: Array, span: slice) -> tuple[Array, Array]:
        """Give a block and its signal in the fitted units, with NaN in cells held at zero."""
        scores, effects = self.scores(block, span)
        values, _ = self.preprocessing.forward(block, span, effects)
        if self.preprocessing.cells.held_at_zero is not None:
            values = np.where(self.preprocessing.cells.held_at_zero, np.nan, values)
        return values, expand(scores, self.bases)
