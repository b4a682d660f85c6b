"""What a poorly observed period is shrunk towards."""

from dataclasses import dataclass

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import compress_periods, sum_of_squares

#: Keeps shares and penalties away from zero.
TINY = 1e-10


@dataclass(frozen=True)
class Prior:
    """What the periods of a fit say of the scores of any other."""

    #: ``(periods, *ranks)``, of the periods that have data.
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
            compress_periods(self.scores.reshape(n_periods, -1) - self.mean)
            / n_periods**0.5
        )
        _, spreads, directions = np.linalg.svd(root, full_matrices=False)
        typical = max(
            sum_of_squares(spreads) / size,
            TINY * self.noise,
            np.finfo(float).tiny / TINY,
        )
        # Few periods show only a part of the covariance, so it is shrunk to the identity.
        shrinkage = size / (size + n_periods)
        unit = max(self.noise / typical, TINY)
        along = unit / ((1 - shrinkage) * spreads**2 / typical + shrinkage)
        return unit / shrinkage, along - unit / shrinkage, directions

    def penalize(self, rows: Array) -> Array:
        """Multiply ``(periods, factors)`` by the noise over the scores' covariance."""
        base, excess, directions = self._penalty
        return base * rows + (rows @ directions.T * excess) @ directions

    @cached_property
    def penalty(self) -> Array:
        """The matrix that `penalize` multiplies by."""
        return self.penalize(np.eye(len(self.mean)))
