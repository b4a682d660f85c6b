"""Running a method on complete data: its start, then its steps."""

from dataclasses import dataclass, replace

import numpy as np

from xtfm._linalg.blocks import Shape
from xtfm._linalg.eigen import ROUNDING, Dense
from xtfm._linalg.tensor import sum_of_squares
from xtfm._passes.moments import Moments, projection

from .imputation import Imputation
from .methods import LEAST_SQUARES, Method, Tuning
from .projected import Bases, Spectra, bases_of


@dataclass(frozen=True)
class Estimate:
    """The final spectra, those that the method started from, and how it went."""

    spectra: Spectra
    initial: Spectra
    n_iter: int = 0
    converged: bool = True
    #: How far the spaces moved in the last sweep.
    movement: float = 0.0
    #: That of the last sweep, if values were imputed.
    imputation: Imputation | None = None

    @property
    def bases(self) -> Bases:
        """Orthonormal bases of the loading spaces."""
        return bases_of(self.spectra)

    def final_imputation(self, bases: Bases) -> Imputation:
        """Make a pass for the exact scores in the final bases; the means stay as they are."""
        assert self.imputation is not None
        return self.imputation.in_bases(bases).update(exact=True)


def movement(before: Bases, after: Spectra) -> float:
    """Give the largest distance of a new eigenvector from the old space.

    Rounding alone moves an eigenvector in inverse proportion to its eigenvalue. That
    much is discounted, or data of low rank could never converge.
    """
    largest = 0.0
    for old, (values, new) in zip(before, after, strict=True):
        distances = np.linalg.norm(new - old @ (old.T @ new), axis=0)
        sizes = np.abs(values[: new.shape[1]])
        is_real = sizes > ROUNDING * sizes[0]
        excess = distances[is_real] - ROUNDING * sizes[0] / sizes[is_real]
        largest = excess.max(initial=largest)
    return float(largest)


def on_common_cells(spectra: Spectra, moments: Moments) -> Spectra:
    """Mend bases that together hold none of the data.

    Data can fall into parts that share no label along two dims, as sea and land variables
    do. Each dim may then choose another part. Updated in turn, they agree on one.
    """
    bases = bases_of(spectra)
    left_out = [np.square(basis).sum(axis=1) < ROUNDING for basis in bases]
    if sum(rows.any() for rows in left_out) < 2 or not any(
        isinstance(gram, Dense)
        and gram.matrix.diagonal()[rows].sum() > ROUNDING * gram.trace
        for gram, rows in zip(moments.grams(), left_out, strict=True)
    ):
        return spectra
    if sum_of_squares(projection(moments.panel, bases)) > ROUNDING * moments.squares():
        return spectra
    assert LEAST_SQUARES.step is not None
    # The dims that come first in a sweep see nothing until the next.
    for _ in range(2):
        spectra = LEAST_SQUARES.step(moments, bases_of(spectra), Tuning())
    return spectra


def run(method: Method, moments: Moments, ranks: Shape, tuning: Tuning) -> Estimate:
    """Estimate the loading spaces of complete data."""
    result = _iterate(method, moments, ranks, tuning)
    return replace(result, spectra=on_common_cells(result.spectra, moments))


def _iterate(
    method: Method, moments: Moments, ranks: Shape, tuning: Tuning
) -> Estimate:
    if method.after is None:
        spectra = initial = method.start(moments, ranks, tuning)
    else:
        spectra = initial = run(method.after, moments, ranks, tuning).spectra
    if method.step is None:
        return Estimate(spectra, initial)
    if not method.iterates:
        for _ in range(tuning.steps):
            spectra = method.step(moments, bases_of(spectra), tuning)
        return Estimate(spectra, initial, tuning.steps)
    for n_sweeps in range(1, tuning.max_iter + 1):
        before = bases_of(spectra)
        spectra = method.step(moments, before, tuning)
        moved = movement(before, spectra)
        if moved < tuning.tol:
            return Estimate(spectra, initial, n_sweeps, True, moved)
    return Estimate(spectra, initial, tuning.max_iter, False, moved)
