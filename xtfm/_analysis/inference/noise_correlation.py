"""How much the noise's correlation between labels adds to the variance of the factors.

What the projection on the other dims' bases discards holds no signal, so it estimates the noise's
covariance along a dim. Only that matrix's diagonal and its product with the basis are needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import contract, cross, gram, label_squares, sum_of_squares
from xtfm._passes.panel import Parts

#: A smaller share of the residual sum of squares is only rounding error.
_NEGLIGIBLE = 1e-9
#: The largest share of the noise that the factors are taken to have absorbed.
_MAX_ABSORBED = 0.9


def noise_sums(
    residuals: Array, projections: Sequence[Array], bases: Sequence[Array]
) -> Parts:
    """Sum up a block of residuals for each dim, given their `project_around_each`.

    Of the discarded part's Gram matrix, it gives the product with the basis, ``(labels,
    rank)``, and the diagonal. Last comes the sum of squares that the projection keeps.
    """
    sums = []
    for dim, squares in enumerate(label_squares(residuals)):
        whole, kept = (
            cross(block, contract(block, bases[dim], dim), dim)
            for block in (residuals, projections[dim])
        )
        kept_squares = label_squares(projections[dim])[dim]
        sums.append(Parts([whole - kept, squares - kept_squares, kept_squares.sum()]))
    return Parts(sums)


@dataclass(frozen=True)
class DimNoise:
    """The noise's covariance S along one dim, at a mean diagonal of 1, beside its basis Q."""

    #: ``Q' S Q``.
    actual: Array
    #: ``Q' diag(S) Q``.
    independent: Array
    #: The step of the debiased estimator from Q, times the factors' second moment.
    bias_step: Array

    @classmethod
    def of(
        cls, basis: Array, gradient: Array, product: Array, diagonal: Array, kept: float
    ) -> "DimNoise":
        """Take the sum of residuals times factors, ``(labels, rank)``, and `noise_sums`."""
        total, inside = diagonal.sum(), basis.T @ product
        if total <= _NEGLIGIBLE * kept or not total:
            return cls(np.eye(len(inside)), np.eye(len(inside)), 0 * basis)
        unit, outside = total / len(basis), total - inside.trace()
        share = kept / outside if outside > _NEGLIGIBLE * total else 0.0
        independent = (basis.T * diagonal) @ basis
        bias_step = gradient - share * product
        return cls(
            inside / unit, independent / unit, bias_step - basis @ (basis.T @ bias_step)
        )


@dataclass(frozen=True)
class NoiseCorrelation:
    """The noise along every dim, whose covariance is taken to be their product."""

    dims: Sequence[DimNoise]
    n_cells: int
    #: Missing values thin out the correlated pairs.
    observed_fraction: float

    def inflation(self, rows: Sequence[Array]) -> Array:
        """Give the variance of the scores times `rows`, over that with independent cells.

        `rows` has an ``(n_k, rank)`` matrix per dim, and the result is ``(n_1, ..., n_K)``.
        It also makes up for the noise that the factors absorbed, which residuals lack.
        """
        ratios, absorbed = [], 1 / self.n_cells
        for noise, matrix in zip(self.dims, rows, strict=True):
            excess = (noise.actual - noise.independent) / self.observed_fraction
            base = np.vecdot(matrix @ noise.independent, matrix)
            added = np.vecdot(matrix @ excess, matrix)
            ratios.append(np.maximum(1 + added / np.where(base > 0, base, np.inf), 0.0))
            absorbed *= (noise.independent + excess).trace()
        ratio = 1 + self.observed_fraction * (reduce(np.multiply.outer, ratios) - 1)
        # Few periods underrate the ratio, since the loadings have absorbed some noise.
        remaining = 1 - np.clip(absorbed, 0.0, _MAX_ABSORBED)
        return np.asarray(np.maximum(ratio, 1.0) / remaining)

    def bias_over_error(self, scores: Array, dim: int, covariances: Array) -> float:
        """Give the norm of the bias of a dim's loadings, over that of their standard errors."""
        bias = np.linalg.solve(gram(scores, dim), self.dims[dim].bias_step.T)
        variance = np.nansum(covariances.diagonal(0, 1, 2))
        return float(np.sqrt(sum_of_squares(bias) / variance)) if variance > 0 else 0.0
