"""How much the noise's correlation between labels adds to the variance of the factors.

What the projection of the other dims throws away holds no signal, so it shows the noise's
covariance along a dim. Only that matrix's diagonal and its product with the basis are needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import contract, cross, gram, label_squares, sum_of_squares
from xtfm._passes.panel import Parts

# If less of the residuals is thrown away, it is only rounding.
_NOTHING = 1e-9
# The share of the noise that the factors are taken to have absorbed, at most.
_MOST_ABSORBED = 0.9


def noise_sums(
    residuals: Array, parts: Sequence[Array], bases: Sequence[Array]
) -> Parts:
    """Give a block's sums. `parts` are its residuals, projected around each dim."""
    sums = []
    for dim, squares in enumerate(label_squares(residuals)):
        whole, kept = (
            cross(x, contract(x, bases[dim], dim), dim) for x in (residuals, parts[dim])
        )
        own = label_squares(parts[dim])[dim]
        sums.append(Parts([whole - kept, squares - own, own.sum()]))
    return Parts(sums)


@dataclass(frozen=True)
class NoiseAlong:
    """The noise's covariance S along one dim, at a mean diagonal of 1, beside its basis Q."""

    #: ``Q' S Q``, and what it would be if S were diagonal.
    actual: Array
    independent: Array
    #: The step of the debiased estimator from Q, times the factors' second moment.
    tilt: Array

    @classmethod
    def of(
        cls, basis: Array, pull: Array, product: Array, diagonal: Array, kept: float
    ) -> "NoiseAlong":
        """Take the sum of the rows' scores, and one dim's `noise_sums`."""
        total, inside = diagonal.sum(), basis.T @ product
        if total <= _NOTHING * kept or not total:
            return cls(np.eye(len(inside)), np.eye(len(inside)), 0 * basis)
        unit, outside = total / len(basis), total - inside.trace()
        share = kept / outside if outside > _NOTHING * total else 0.0
        independent = (basis.T * diagonal) @ basis
        tilt = pull - share * product
        return cls(inside / unit, independent / unit, tilt - basis @ (basis.T @ tilt))


@dataclass(frozen=True)
class NoiseCorrelation:
    """The noise along every dim, whose covariance is taken to be their product."""

    dims: Sequence[NoiseAlong]
    n_cells: int
    #: The share of the values that is observed. Gaps thin out the correlated pairs.
    seen: float

    def inflation(self, rows: Sequence[Array]) -> Array:
        """Give the variance of the scores times `rows`, over that with independent cells.

        It also makes up for the noise that the factors absorbed, which residuals lack.
        """
        ratios, absorbed = [], 1 / self.n_cells
        for noise, own in zip(self.dims, rows, strict=True):
            excess = (noise.actual - noise.independent) / self.seen
            base, more = (np.vecdot(own @ m, own) for m in (noise.independent, excess))
            ratios.append(np.maximum(1 + more / np.where(base > 0, base, np.inf), 0.0))
            absorbed *= (noise.independent + excess).trace()
        ratio = 1 + self.seen * (reduce(np.multiply.outer, ratios) - 1)
        # Few periods underrate the ratio, since the loadings have absorbed some noise.
        return np.asarray(
            np.maximum(ratio, 1.0) / (1 - np.clip(absorbed, 0.0, _MOST_ABSORBED))
        )

    def bias_over_error(self, scores: Array, dim: int, covariances: Array) -> float:
        """Give the size of the bias of a dim's loadings, over their error's."""
        bias = np.linalg.solve(gram(scores, dim), self.dims[dim].tilt.T)
        variance = np.nansum(covariances.diagonal(0, 1, 2))
        return float(np.sqrt(sum_of_squares(bias) / variance)) if variance > 0 else 0.0
