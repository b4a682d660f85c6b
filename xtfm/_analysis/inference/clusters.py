"""Clustered standard errors of the loadings, and the choice between them and those over time.

A residual that lasts, such as a border's effect on trade, never averages out over time. A
jackknife over another dim's labels, the *clusters*, sees it. docs/formulas.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor

import numpy as np

from xtfm._linalg.blocks import Array, block_periods, spans
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.quadratic import pairwise_products
from xtfm._linalg.tensor import contract

#: The dim whose loadings are meant, and the dim whose labels are the clusters.
Pair = tuple[int, int]

#: A variance that is too small by this factor makes 95% intervals cover 92.6%.
_HARMLESS_RATIO = 1.2
#: A ratio of variances counts if its log is this many standard errors above zero.
_CRITICAL_VALUE = 3.0
#: With fewer degrees of freedom, a 95% interval is over twice as wide as a normal one.
MIN_DEGREES = 3


def cluster_sums(
    residuals: Array, scores: Array, bases: Sequence[Array], pair: Pair
) -> Array:
    """Sum a block's residuals times regressors in each cluster, as ``(clusters, rank, labels)``."""
    dim, by = pair
    for other, basis in enumerate(bases):
        if other not in pair:
            residuals = contract(residuals, basis, other)
    regressors = contract(scores, bases[by].T, by)
    left, right = (
        np.ascontiguousarray(np.moveaxis(block, (by + 1, dim + 1), (0, -1))).reshape(
            len(bases[by]), -1, block.shape[dim + 1]
        )
        for block in (regressors, residuals)
    )
    return left.mT @ right


def solve_rows(moments: Array, sums: Array) -> Array:
    """Solve ``(labels, rank, rank)`` normal equations, with NaN where they are singular."""
    values = np.linalg.eigvalsh(moments)
    singular = (values[:, 0] <= ROUNDING * values[:, -1]).reshape(-1, 1, 1)
    regular = np.where(singular, np.eye(moments.shape[1]), moments)
    return np.where(singular, np.nan, np.linalg.solve(regular, sums))


@dataclass(frozen=True)
class Clusters:
    """The regressions that give one dim's loadings, split by the labels of another dim."""

    #: The total of `cluster_sums`.
    sums: Array
    #: Each cluster's part of a complete label's normal matrix, ``(clusters, rank, rank)``.
    grams: Array
    #: The observed share of each label's values, ``(clusters, labels)``, or None for all.
    observed: Array | None

    @classmethod
    def of(
        cls, sums: Array, scores: Array, basis: Array, pair: Pair, seen: Array | None
    ) -> "Clusters":
        """Take the clusters' basis, and the observed share of each cell if it is not 1."""
        dim, by = pair
        core = np.moveaxis(scores, (by + 1, dim + 1), (-2, -1))
        width, rank = core.shape[-2:]
        flat = core.reshape(-1, width * rank)
        moments = (flat.T @ flat).reshape(width, rank, width, rank).swapaxes(1, 2)
        grams = pairwise_products(basis, 1) @ moments.reshape(width**2, -1)
        if seen is not None:
            seen = np.moveaxis(seen, (by, dim), (0, 1))
            seen = seen.reshape(*seen.shape[:2], -1).mean(axis=2)
        return cls(sums, grams.reshape(-1, rank, rank), seen)

    @property
    def counts(self) -> Array:
        """For each label, the number of clusters in which it has values."""
        if self.observed is None:
            return np.full(self.sums.shape[2], len(self.sums))
        return np.count_nonzero(self.observed, axis=0)

    @property
    def degrees(self) -> int:
        """The degrees of freedom: the effective number of clusters, given their leverages."""
        leverages = np.tensordot(self.grams, np.linalg.inv(self.grams.sum(axis=0)))
        effective = floor(leverages.sum() ** 2 / (leverages @ leverages) + 1e-9)
        return max(min(effective, len(leverages) - 1), 1)

    def sizes(self, basis: Array) -> Array:
        """Give each label's ``sum_g u' (G - G_g)^-1 u``, which estimates ``tr(G Cov(row))``.

        The part of the sums within the dim's `basis` is left out. Errors over time lack it,
        since the factors absorb it, so with it a short dim would seem to need clusters.
        """
        inverses = np.linalg.inv(_without(self.grams.sum(axis=0), self.grams))
        sizes = np.zeros(len(basis))
        for run in spans(0, len(inverses), block_periods(self.sums.shape[1:])):
            outside = self.sums[run] - self.sums[run] @ basis @ basis.T
            sizes += np.einsum("gai,gai->i", inverses[run] @ outside, outside)
        return sizes

    def covariances(self, moments: Array) -> Array:
        """Give the jackknife's covariances from normal matrices, both ``(labels, rank, rank)``.

        With missing values, a cluster's leverage is that of complete data times its observed
        share. The exact one would take ``rank**2`` periods of memory.
        """
        n_clusters, rank, size = self.sums.shape
        observed = np.ones((n_clusters, 1)) if self.observed is None else self.observed
        totals = np.tensordot(observed, self.grams, (0, 0))
        totals[~totals.any(axis=(1, 2))] = np.eye(rank)
        squares = np.zeros((size, rank, rank))
        for run in spans(
            0, n_clusters, block_periods((len(totals) * rank + size, rank))
        ):
            parts = observed[run, :, None, None] * self.grams[run, None]
            kept = _without(totals, parts)
            if self.observed is None:
                moves = (np.linalg.inv(kept[:, 0]) @ self.sums[run]).mT
            else:
                moves = np.linalg.solve(kept, self.sums[run].mT[..., None])[..., 0]
            moves = np.ascontiguousarray(moves.swapaxes(0, 1))
            squares += moves.mT @ moves
        correction = solve_rows(moments, totals)
        counts = self.counts.reshape(-1, 1, 1)
        scale = np.where(counts > rank, 1 - 1 / np.maximum(counts, 1), np.nan)
        return np.asarray(scale * correction @ squares @ correction.mT)


def _without(total: Array, parts: Array) -> Array:
    """Subtract each part from a normal matrix, which stays regular if nothing is left."""
    ridge = ROUNDING * total.trace(axis1=-2, axis2=-1)[..., None, None]
    return total + ridge * np.eye(total.shape[-1]) - parts


def excess(sizes: Array, reference: Array, degrees: Sequence[int], rank: int) -> float:
    """Give the ratio of two pooled variances, or 0 if it is harmless or may be chance.

    Both are ``(labels,)``, with NaN for a label to leave out, and rest on `degrees`.
    """
    # The rotation takes up `rank` of the labels' errors.
    free = rank * max(1 - rank / len(sizes), ROUNDING)
    usable = np.isfinite(sizes + reference)
    sizes, reference = sizes[usable], reference[usable]
    if not reference.any():
        return 0.0
    ratio = float(sizes.sum() / reference.sum())
    shares = reference / reference.sum()
    error = np.sqrt(2 * (shares @ shares) / free * sum(1 / df for df in degrees))
    is_clear = ratio > _HARMLESS_RATIO and np.log(ratio) > _CRITICAL_VALUE * error
    return ratio if is_clear else 0.0
