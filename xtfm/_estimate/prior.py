"""What a poorly observed period is shrunk towards."""

from dataclasses import dataclass

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import compressed, sum_of_squares

TINY = 1e-10


@dataclass(frozen=True)
class Prior:
    """What the periods of a fit say of the scores of any other."""

    #: Of the periods that have data.
    scores: Array
    #: The residuals' share of the sum of squares.
    unexplained: float

    @cached_property
    def mean(self) -> Array:
        """The mean scores, in one row."""
        return self.scores.mean(axis=0).ravel()

    @cached_property
    def noise(self) -> float:
        """A period's residual sum of squares, per factor."""
        unexplained = min(self.unexplained, 1 - TINY)
        signal = sum_of_squares(self.scores) / self.scores.size
        return signal * unexplained / (1 - unexplained)

    @cached_property
    def _penalty(self) -> tuple[float, Array, Array]:
        """The penalty as a multiple of the identity, and its excess in some directions."""
        n_periods, size = len(self.scores), len(self.mean)
        root = (
            compressed(self.scores.reshape(n_periods, -1) - self.mean) / n_periods**0.5
        )
        _, spreads, directions = np.linalg.svd(root, full_matrices=False)
        typical = max(
            sum_of_squares(spreads) / size,
            TINY * self.noise,
            np.finfo(float).tiny / TINY,
        )
        doubt, unit = size / (size + n_periods), max(self.noise / typical, TINY)
        along = unit / ((1 - doubt) * spreads**2 / typical + doubt)
        return unit / doubt, along - unit / doubt, directions

    def penalized(self, rows: Array) -> Array:
        """Multiply by the noise over the scores' covariance, of which few periods show part."""
        base, excess, directions = self._penalty
        return base * rows + (rows @ directions.T * excess) @ directions

    @cached_property
    def penalty(self) -> Array:
        """The matrix that `penalized` multiplies by."""
        return self.penalized(np.eye(len(self.mean)))
