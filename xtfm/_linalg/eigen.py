"""Symmetric matrices in three forms, and their leading eigenvectors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import NamedTuple, Protocol

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._base.errors import ConvergenceWarning, warn
from xtfm._base.threads import for_each

from .blocks import Array
from .sparse_products import to_dense

#: No square matrix with more rows than this is formed.
MAX_SQUARE = 2048
#: A relative size below which a number is taken for rounding error.
ROUNDING = 64 * float(np.finfo(np.float64).eps)
#: The relative residual to which eigenvectors are iterated by default.
_PRECISE_TOL = 1e-10
#: The same for rank rules. They need few digits, and a long dim's noise converges slowly.
ROUGH_TOL = 1e-3

#: A dense matrix with this many rows is worth a thread of its own.
_MIN_THREADED_SIZE = 64
#: The Krylov iteration gives up after this many products.
_MAX_PRODUCTS = 500
#: It iterates this many more vectors than are wanted.
_SPARE_VECTORS = 4
#: It restarts from the better half of its basis, once that has this many blocks of vectors.
_KRYLOV_BLOCKS = 6
#: A result reports this many eigenvalues, or one more than the rank.
_EIGENVALUES_KEPT = 50


class Spectrum(NamedTuple):
    """Leading eigenvectors, ``(size, count)``, and at least as many eigenvalues, largest first."""

    values: Array
    vectors: Array


class Symmetric(Protocol):
    """A symmetric matrix, whether or not it is formed."""

    @property
    def trace(self) -> float:
        """The sum of all eigenvalues."""

    def times(self, vectors: Array) -> Array:
        """Multiply the matrix by some columns."""

    def top(self, count: int, tol: float = _PRECISE_TOL) -> Spectrum:
        """Find leading eigenvectors; to a relative residual of `tol` if iterating."""


def _descending_eigh(matrix: Array) -> Spectrum:
    values, vectors = np.linalg.eigh(matrix)
    return Spectrum(values[::-1], vectors[:, ::-1])


@dataclass
class Dense:
    """A matrix that is held whole."""

    matrix: Array
    _spectrum: Spectrum | None = field(default=None, repr=False)

    @property
    def trace(self) -> float:
        """The sum of all eigenvalues."""
        return float(self.matrix.trace())

    def times(self, vectors: Array) -> Array:
        """Multiply the matrix by some columns."""
        return self.matrix @ vectors

    def top(self, count: int, tol: float = _PRECISE_TOL) -> Spectrum:
        """Find leading eigenvectors, and every eigenvalue."""
        if self._spectrum is None:
            self._spectrum = _descending_eigh(self.matrix)
        values, vectors = self._spectrum
        return Spectrum(values, np.ascontiguousarray(vectors[:, :count]))

    def as_implicit(self) -> "Implicit":
        """Give the same matrix in the form whose `top` iterates, and so heeds its `tol`.

        For a few rough eigenvectors of a large matrix, that costs far less than finding all.
        """
        return Implicit(self.times, len(self.matrix), self.trace)


class Fibres(Protocol):
    """A matrix R with few, long rows."""

    def row_gram(self) -> Array:
        """Give ``R R'``."""

    def combine(self, weights: Array) -> Array:
        """Give ``R' weights``."""

    def times(self, vectors: Array) -> Array:
        """Give ``R' R vectors``."""


@dataclass(frozen=True)
class HeldFibres:
    """Rows that are held in parts, which may be sparse."""

    parts: Sequence[Array]

    def row_gram(self) -> Array:
        """Give ``R R'``."""
        edges = np.cumsum([0, *(part.shape[0] for part in self.parts)])
        gram = np.empty((edges[-1], edges[-1]))

        def fill(pair: tuple[int, int]) -> None:
            rows, columns = (slice(edges[k], edges[k + 1]) for k in pair)
            product = to_dense(self.parts[pair[0]].dot(self.parts[pair[1]].T))
            gram[rows, columns], gram[columns, rows] = product, product.T

        for_each(fill, list(combinations_with_replacement(range(len(self.parts)), 2)))
        return gram

    def combine(self, weights: Array) -> Array:
        """Give ``R' weights``."""
        edges = np.cumsum([part.shape[0] for part in self.parts[:-1]], dtype=int)
        pairs = zip(self.parts, np.split(weights, edges), strict=True)
        return reduce(add, (rows.T.dot(part) for rows, part in pairs))

    def times(self, vectors: Array) -> Array:
        """Give ``R' R vectors``."""
        return reduce(add, (rows.T @ (rows @ vectors) for rows in self.parts))


@dataclass(frozen=True)
class Thin:
    """The matrix ``scale * R'R``, where R has few, long rows."""

    fibres: Fibres
    scale: float

    @cached_property
    def _row_gram(self) -> Dense:
        return Dense(self.scale * self.fibres.row_gram())

    @cached_property
    def _spectra(self) -> dict[int, Spectrum]:
        return {}

    @property
    def trace(self) -> float:
        """The sum of all eigenvalues."""
        return self._row_gram.trace

    def times(self, vectors: Array) -> Array:
        """Multiply the matrix by some columns."""
        return self.scale * self.fibres.times(vectors)

    def top(self, count: int, tol: float = _PRECISE_TOL) -> Spectrum:
        """Find leading eigenvectors through the smaller Gram matrix."""
        if count in self._spectra:
            return self._spectra[count]
        values, coefficients = self._row_gram.top(count)
        padding = (0, count - coefficients.shape[1])
        spanning = self.fibres.combine(np.pad(coefficients, ((0, 0), padding)))
        # QR normalises, and completes the basis where the rows span too little.
        spectrum = Spectrum(np.pad(values, padding), np.linalg.qr(spanning).Q)
        return self._spectra.setdefault(count, spectrum)


@dataclass
class Implicit:
    """A matrix known only by its products, each of which costs a pass or more."""

    product: Callable[[Array], Array]
    size: int
    trace: float = np.nan
    _warm_start: Array | None = field(default=None, repr=False)

    def times(self, vectors: Array) -> Array:
        """Multiply the matrix by some columns."""
        return self.product(vectors)

    def top(self, count: int, tol: float = _PRECISE_TOL) -> Spectrum:
        """Find leading eigenvectors by restarted block Krylov iteration."""
        width = min(count + _SPARE_VECTORS, self.size)
        # A fixed seed keeps results repeatable; the limit does not depend on it.
        start = np.random.default_rng(0).standard_normal((self.size, width))
        if self._warm_start is not None:
            known = self._warm_start[:, :width]
            start[:, : known.shape[1]] = known
        basis = np.linalg.qr(start).Q
        image = self.times(basis)
        for _ in range(_MAX_PRODUCTS):
            values, coefficients = _descending_eigh(basis.T @ image)
            vectors = basis @ coefficients[:, :width]
            residuals = image @ coefficients[:, :width] - vectors * values[:width]
            allowed = tol * np.abs(values[:count]) + ROUNDING * np.abs(values).max()
            room = self.size - basis.shape[1]
            errors = np.linalg.norm(residuals[:, :count], axis=0)
            if room == 0 or (errors <= allowed).all():
                break
            if basis.shape[1] >= _KRYLOV_BLOCKS * width:
                kept = coefficients[:, : _KRYLOV_BLOCKS // 2 * width]
                basis, image = basis @ kept, image @ kept
            directions = _orthogonal_to(basis, residuals[:, :room])
            basis = np.hstack([basis, directions])
            image = np.hstack([image, self.times(directions)])
        else:
            warn(
                ConvergenceWarning(
                    f"The {count} leading eigenvectors of a dim of length {self.size:,} "
                    f"had not converged after {_MAX_PRODUCTS} passes. Their "
                    f"eigenvalues may be nearly tied with the next.",
                    "Try a lower rank for that dim.",
                )
            )
        self._warm_start = vectors
        return Spectrum(values[:count], np.ascontiguousarray(vectors[:, :count]))


def _orthogonal_to(basis: Array, vectors: Array) -> Array:
    # Once is not enough when a vector lies almost inside the basis.
    for _ in range(2):
        vectors = np.linalg.qr(vectors - basis @ (basis.T @ vectors)).Q
    return vectors


def weighted_sum(
    a: float, first: Symmetric, b: float, second: Symmetric, size: int
) -> Symmetric:
    """Give ``a * first + b * second``, formed only if both are."""
    if isinstance(first, Dense) and isinstance(second, Dense):
        return Dense(a * first.matrix + b * second.matrix)
    return Implicit(
        lambda vectors: a * first.times(vectors) + b * second.times(vectors), size
    )


def top_eigenpairs(
    matrices: Sequence[Symmetric], counts: Sequence[int], tol: float = _PRECISE_TOL
) -> list[Spectrum]:
    """Find the leading eigenvectors of several matrices, side by side if that pays."""
    large = [
        matrix
        for matrix in matrices
        if isinstance(matrix, Dense) and len(matrix.matrix) >= _MIN_THREADED_SIZE
    ]
    if len(large) > 1:
        for_each(lambda matrix: matrix.top(1), large)  # Each keeps its spectrum.
    return [m.top(count, tol) for m, count in zip(matrices, counts, strict=True)]


def leading_eigenvalues(values: Array, rank: int) -> Array:
    """Keep the first eigenvalues, past the rank, with 0 for those negative only by rounding."""
    kept = values[: max(_EIGENVALUES_KEPT, rank + 1)]
    return np.where((kept < 0) & (kept > -ROUNDING * kept[0]), 0.0, kept)


def numerical_rank(spectrum: Spectrum) -> int:
    """Count the kept eigenvectors whose eigenvalues are more than rounding."""
    kept = np.abs(spectrum.values[: spectrum.vectors.shape[1]])
    return int((kept > ROUNDING * kept[0]).sum())
