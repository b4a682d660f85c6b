"""Running an estimator: its start, then its steps."""

from dataclasses import dataclass

import numpy as np

from xtfm._linalg.blocks import Shape
from xtfm._linalg.eigen import ROUNDING
from xtfm._passes.moments import Moments

from .imputation import Fill
from .methods import Bases, Method, Spectra, Tuning, bases_of


@dataclass(frozen=True)
class Estimate:
    """The final spectra, those that the method started from, and how it went."""

    spectra: Spectra
    initial: Spectra
    n_iter: int = 0
    converged: bool = True
    #: How far the spaces moved in the last sweep.
    movement: float = 0.0
    #: Where the imputation stood at the end, if there was one.
    fill: Fill | None = None
    #: Whether it stopped early, because factors that are only noise kept moving.
    stalled: bool = False

    @property
    def bases(self) -> Bases:
        """Orthonormal bases of the loading spaces."""
        return bases_of(self.spectra)

    def filled_from(self, bases: Bases) -> Fill:
        """Make a pass for the scores of the final bases; the means stay as they are."""
        assert self.fill is not None
        return self.fill.moved_to(bases).refitted(rough=False)


def movement(before: Bases, after: Spectra) -> float:
    """Give the largest distance of a new eigenvector from the old space.

    Rounding alone moves an eigenvector in inverse proportion to its eigenvalue. That
    much is discounted, or data of low rank could never converge.
    """
    largest = 0.0
    for old, (values, new) in zip(before, after, strict=True):
        moved = np.linalg.norm(new - old @ (old.T @ new), axis=0)
        sizes = np.abs(values[: new.shape[1]])
        real = sizes > ROUNDING * sizes[0]
        excess = moved[real] - ROUNDING * sizes[0] / sizes[real]
        largest = excess.max(initial=largest)
    return float(largest)


def run(method: Method, moments: Moments, ranks: Shape, options: Tuning) -> Estimate:
    """Estimate the loading spaces of complete data."""
    if method.after is None:
        spectra = initial = method.start(moments, ranks, options)
    else:
        spectra = initial = run(method.after, moments, ranks, options).spectra
    if method.step is None:
        return Estimate(spectra, initial)
    if not method.iterates:
        for _ in range(options.steps):
            spectra = method.step(moments, bases_of(spectra), options)
        return Estimate(spectra, initial, options.steps)
    for sweeps in range(1, options.max_iter + 1):
        before = bases_of(spectra)
        spectra = method.step(moments, before, options)
        if (moved := movement(before, spectra)) < options.tol:
            return Estimate(spectra, initial, sweeps, True, moved)
    return Estimate(spectra, initial, options.max_iter, False, moved)
