"""A fitted model applied to blocks of data or of factors."""

from dataclasses import dataclass

import numpy as np

from .model import Matrices, Model
from .scaling import Scaling, zero_missing, zero_where
from .tensor import Array, expand, project


@dataclass(frozen=True)
class Projector:
    """The part of a model that does not grow with time, so it is cheap to send."""

    bases: Matrices
    mixings: Matrices
    unmixings: Matrices
    scaling: Scaling
    #: The cells that were fitted as zero at every date, and so have no signal.
    blank: Array | None
    missing: str

    @classmethod
    def of(cls, model: Model, missing: str) -> "Projector":
        """Take a model and the policy for missing cells that it was fitted with."""
        return cls(
            model.bases,
            model.mixings,
            model.unmixings,
            model.scaling,
            model.never_observed,
            missing,
        )

    def as_fitted(self, block: Array, span: slice | None = None) -> Array:
        """Scale a block and zero the cells that the policy says; gaps stay NaN."""
        block = self.scaling.apply(block)
        if self.blank is not None:
            block = zero_where(self.blank, block)
        return zero_missing(block) if self.missing == "zero" else block

    def _scores(self, block: Array) -> Array:
        return project(self.as_fitted(block), self.bases)

    def in_data_units(self, fitted: Array) -> Array:
        """Undo the scaling of a fresh signal, and blank the cells that have none."""
        signal = self.scaling.undo(fitted)
        if self.blank is not None:
            signal[:, self.blank] = np.nan
        return signal

    def factors(self, block: Array, span: slice | None = None) -> Array:
        """Estimate the factors of a block of data."""
        return expand(self._scores(block), self.unmixings)

    def signal(self, factors: Array, span: slice | None = None) -> Array:
        """Give the signal of a block of factors."""
        return self.in_data_units(expand(expand(factors, self.mixings), self.bases))

    def residuals(self, block: Array, span: slice | None = None) -> Array:
        """Give what the signal leaves of a block of data."""
        return block - self.in_data_units(expand(self._scores(block), self.bases))
