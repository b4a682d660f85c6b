"""Pairing the columns of two loading matrices by Tucker's congruence."""

from dataclasses import dataclass

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import subspace_distance

#: A column, or a direction, counts as zero below this share of the longest.
_NEGLIGIBLE = 1e-10


@dataclass(frozen=True)
class Pairing:
    """The one-to-one pairs of columns that have the largest sum of absolute congruences."""

    #: ``(shared labels, rank)`` and ``(shared labels, reference's rank)``, of unit length.
    loadings: Array
    reference: Array
    #: ``(pairs,)``: the position of each pair's column on both sides. `partners` rises.
    columns: Array
    partners: Array
    #: ``(pairs,)``: the cosine between the two columns, before any sign is flipped.
    cosines: Array

    @classmethod
    def of(cls, loadings: Array, reference: Array) -> "Pairing":
        """Pair the columns of two matrices that have the same rows, and no NaN."""
        from scipy.optimize import linear_sum_assignment

        loadings, reference = _unit_columns(loadings), _unit_columns(reference)
        cosines = np.clip(reference.T @ loadings, -1, 1)
        partners, columns = linear_sum_assignment(abs(cosines), maximize=True)
        return cls(loadings, reference, columns, partners, cosines[partners, columns])

    @property
    def extra_columns(self) -> Array:
        """The positions of the columns that are left over, if the reference has fewer."""
        return np.setdiff1d(np.arange(self.loadings.shape[1]), self.columns)

    @property
    def congruences(self) -> Array:
        """One for each of the reference's columns, then each extra one; NaN with no partner."""
        congruences = np.full(self.reference.shape[1] + len(self.extra_columns), np.nan)
        congruences[self.partners] = abs(self.cosines)
        return congruences

    @property
    def row_distances(self) -> Array:
        """``(shared labels,)``: the distance between each label's two rows, over the pairs."""
        aligned = self.loadings[:, self.columns] * np.where(self.cosines < 0, -1, 1)
        return np.asarray(
            np.linalg.norm(aligned - self.reference[:, self.partners], axis=1)
        )

    @property
    def distance(self) -> float:
        """The paper's distance between the two column spaces."""
        bases = [_basis(self.loadings), _basis(self.reference)]
        return subspace_distance(*bases) if all(b.size for b in bases) else 1.0


def _unit_columns(matrix: Array) -> Array:
    norms = np.linalg.norm(matrix, axis=0)
    return np.asarray(
        matrix / np.where(norms > _NEGLIGIBLE * norms.max(), norms, np.inf)
    )


def _basis(matrix: Array) -> Array:
    """Give an orthonormal basis of columns that may be dependent, as on few shared labels."""
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(vectors[:, values > _NEGLIGIBLE * values[0]])
