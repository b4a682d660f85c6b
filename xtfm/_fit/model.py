"""A fitted model as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._estimate.rotation import column_signs, rotation_matrices
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.tensor import contract, expand, project
from xtfm._preprocess.preprocessing import Preprocessing

Matrices = tuple[Array, ...]


@dataclass(frozen=True)
class Model:
    """Everything that was estimated. Tuples hold one entry per non-time dim."""

    #: Each is ``(labels, rank)``. The row of a label with no data is NaN.
    loadings: Matrices
    #: ``(periods, *ranks)``, and NaN in a period with no data.
    factors: Array
    initial_loadings: Matrices
    eigenvalues: Matrices
    rotations: Matrices
    preprocessing: Preprocessing
    #: Given only by a method that weighs periods.
    period_weights: Array | None
    #: Those of the preprocessing's `EffectStep`, if it has one.
    effects: Matrices = ()
    #: Each label's explained share. Files of format 1 do not have them.
    label_shares: Matrices = ()
    #: The two dims between whose equal labels sparse data had no flows, if there are such.
    no_self_flows: tuple[int, ...] = ()

    @property
    def sizes(self) -> Shape:
        """The lengths of the non-time dims."""
        return tuple(len(loadings) for loadings in self.loadings)

    @property
    def ranks(self) -> Shape:
        """The number of factors along each dim."""
        return self.factors.shape[1:]

    @property
    def empty_periods(self) -> Array:
        """True for each period that had no data."""
        return np.isnan(self.factors.reshape(len(self.factors), -1)[:, 0])

    @cached_property
    def bases(self) -> Matrices:
        """The unrotated loadings with columns of unit length, and zeros for NaN."""
        return tuple(
            _without_nan(loadings) @ np.linalg.inv(mixing)
            for loadings, mixing in zip(self.loadings, self.mixings, strict=True)
        )

    @cached_property
    def mixings(self) -> Matrices:
        """The ``(rank, rank)`` matrices that map `bases` to the loadings."""
        return tuple(
            np.sqrt(size) * rotation
            for size, rotation in zip(self.sizes, self.rotations, strict=True)
        )

    @cached_property
    def unmixings(self) -> Matrices:
        """The inverses of `mixings`."""
        return tuple(np.linalg.inv(mixing) for mixing in self.mixings)

    @cached_property
    def scores(self) -> Array:
        """The factors as coordinates in `bases`, which no rotation changes."""
        return expand(self.factors, self.mixings)

    def undo_rotation(self) -> "Model":
        """Undo the rotation."""
        pairs = zip(self.loadings, self.rotations, strict=True)
        return replace(
            self,
            loadings=tuple(a @ np.linalg.inv(rotation) for a, rotation in pairs),
            factors=expand(self.factors, self.rotations),
            rotations=tuple(np.eye(rank) for rank in self.ranks),
        )

    def flip(self, dim: int, positions: Sequence[int]) -> "Model":
        """Flip the signs of some of a dim's factors, which leaves the signal as it is."""
        flips = np.ones(self.ranks[dim])
        flips[list(positions)] = -1
        loadings, rotations = (
            (*matrices[:dim], matrices[dim] * flips, *matrices[dim + 1 :])
            for matrices in (self.loadings, self.rotations)
        )
        factors = self.factors * flips.reshape(-1, *[1] * (len(self.ranks) - dim - 1))
        return replace(self, loadings=loadings, rotations=rotations, factors=factors)

    def reorder(self, dim: int, order: Sequence[int]) -> "Model":
        """Put a dim's factors in another order, which leaves the signal as it is."""
        loadings, rotations = (
            (*matrices[:dim], matrices[dim].take(order, axis=1), *matrices[dim + 1 :])
            for matrices in (self.loadings, self.rotations)
        )
        factors = self.factors.take(order, axis=dim + 1)
        return replace(self, loadings=loadings, rotations=rotations, factors=factors)

    def rotate(self, kind: str | None, kaiser: bool) -> "Model":
        """Rotate an unrotated model's loadings, and counter-rotate its factors."""
        if kind is None:
            return self
        finite = [_without_nan(loadings) for loadings in self.loadings]
        matrices = duals = rotation_matrices(finite, kind, kaiser)
        if kind == "promax":
            duals = [np.linalg.inv(matrix).T for matrix in matrices]
        factors = project(self.factors, duals)
        moments = np.fmax(factors * factors, 0.0).sum(axis=0)  # fmax drops NaN.
        rotations: Matrices = ()
        for dim, matrix in enumerate(matrices):
            others = tuple(k for k in range(len(matrices)) if k != dim)
            order = np.argsort(-moments.sum(axis=others), kind="stable")
            signed_permutation = np.diag(column_signs(finite[dim] @ matrix))[:, order]
            rotations += (matrix @ signed_permutation,)
            factors = contract(factors, signed_permutation, dim)
        loadings = tuple(map(np.matmul, self.loadings, rotations))
        return replace(self, loadings=loadings, factors=factors, rotations=rotations)


def _without_nan(array: Array) -> Array:
    return np.where(np.isnan(array), 0.0, array)
