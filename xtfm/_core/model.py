"""A fitted model as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .rotation import rotation_matrices, signs
from .scaling import Scaling
from .tensor import Array, Shape, expand, gram

Matrices = tuple[Array, ...]


@dataclass(frozen=True)
class Model:
    """Everything that was estimated. Tuples hold one entry per non-time dim."""

    #: The row of a label with no data is NaN, and so are the factors of such a period.
    loadings: Matrices
    factors: Array
    initial_loadings: Matrices
    eigenvalues: Matrices
    rotations: Matrices
    scaling: Scaling
    #: The cells with no value at any date, if there are any.
    never_observed: Array | None

    @property
    def sizes(self) -> Shape:
        """The lengths of the non-time dims."""
        return tuple(len(loadings) for loadings in self.loadings)

    @property
    def ranks(self) -> Shape:
        """The number of factors along each dim."""
        return self.factors.shape[1:]

    @cached_property
    def bases(self) -> Matrices:
        """The unrotated loadings with columns of unit length, and zeros for NaN."""
        return tuple(
            _without_nan(loadings) @ np.linalg.inv(mixing)
            for loadings, mixing in zip(self.loadings, self.mixings, strict=True)
        )

    @cached_property
    def mixings(self) -> Matrices:
        """The matrices that turn `bases` into the loadings."""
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

    def rotated(self, kind: str | None, kaiser: bool) -> "Model":
        """Rotate the loadings and counter-rotate the factors."""
        undo = [np.linalg.inv(rotation) for rotation in self.rotations]
        plain = tuple(a @ back for a, back in zip(self.loadings, undo, strict=True))
        factors = expand(self.factors, self.rotations)
        if kind is None:
            identities = tuple(np.eye(rank) for rank in self.ranks)
            return replace(self, loadings=plain, factors=factors, rotations=identities)

        finite = [_without_nan(loadings) for loadings in plain]
        found = rotation_matrices(finite, kind, kaiser)
        turned = _without_nan(expand(factors, [np.linalg.inv(m) for m in found]))
        rotations = []
        for dim, rotation in enumerate(found):
            order = np.argsort(-gram(turned, dim).diagonal(), kind="stable")
            rotation = rotation[:, order]
            rotations.append(rotation * signs(finite[dim] @ rotation))
        return replace(
            self,
            loadings=tuple(a @ m for a, m in zip(plain, rotations, strict=True)),
            factors=expand(factors, [np.linalg.inv(m) for m in rotations]),
            rotations=tuple(rotations),
        )


def _without_nan(array: Array) -> Array:
    return np.where(np.isnan(array), 0.0, array)
