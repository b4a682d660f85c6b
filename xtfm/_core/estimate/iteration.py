"""Running an estimator: its start, then its steps."""

from dataclasses import dataclass, replace

import numpy as np

from xtfm._core.blocks import Array, Shape
from xtfm._core.linalg.anderson import Anderson
from xtfm._core.linalg.eigen import ROUNDING
from xtfm._core.linalg.tensor import nearest_orthonormal
from xtfm._core.passes.moments import Moments
from xtfm._core.prepare.refilling import Fill
from xtfm._core.prepare.sample import Sample

from .methods import METHODS, Bases, Method, Spectra, Tuning, bases_of

#: Sweeps after which the bases may have moved enough to change which periods are well seen.
_RECHECK = 10
_MOST_MIXED_BYTES = 2**20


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


def _changes(before: Fill, after: Fill, periods: Array) -> list[Array]:
    """Give the moves of the means and of some periods' scores, relative to the data."""
    size, n_time = np.sqrt(before.sample.total), len(before.scores)
    return [
        (after.offset - before.offset) * (np.sqrt(n_time) / size),
        (after.scores[periods] - before.scores[periods]) / size,
    ]


def _accelerated(
    accelerator: Anderson, before: Fill, after: Fill, found: Bases
) -> Fill:
    # A basis is arbitrary within its space, so turn each to face its predecessor.
    pairs = list(zip(before.bases, found, strict=True))
    aligned = [new @ nearest_orthonormal(new.T @ old) for old, new in pairs]
    moves = [
        ((new - old)[:, np.newaxis] @ after.strides(dim))[:, 0]
        for dim, (old, new) in enumerate(zip(before.bases, aligned, strict=True))
    ]
    aligned = [
        nearest_orthonormal(old + move)
        for old, move in zip(before.bases, moves, strict=True)
    ]
    after = after.moved_to(aligned)
    # The history of many scores would take too much memory. They follow the bases anyway.
    some = after.shrunk | (after.scores.nbytes <= _MOST_MIXED_BYTES)
    *mixed, offset, after.scores[some] = accelerator.next(
        [*aligned, after.offset, after.scores[some]],
        [*moves, *_changes(before, after, some)],
    )
    return replace(after, bases=tuple(map(nearest_orthonormal, mixed)), offset=offset)


def _run_with_gaps(
    method: Method, sample: Sample, ranks: Shape, options: Tuning
) -> Estimate:
    """Alternate filling the gaps with a sweep, or with the whole of a one-shot method."""
    if method.after is None:
        start = Estimate(spectra := method.start(sample.start, ranks, options), spectra)
    else:
        start = _run_with_gaps(method.after, sample, ranks, options)
    initial, accelerator = start.spectra, Anderson()
    bases = bases_of(initial)
    fill = (
        Fill.first(sample, bases) if start.fill is None else start.fill.moved_to(bases)
    )
    for sweeps in range(1, options.max_iter + 1):
        if sweeps % _RECHECK == 0:
            fill = replace(fill, least=np.nan * fill.least)
        refitted = fill.refitted(rough=True)
        if method.iterates and method.step is not None:
            spectra = method.step(refitted.completed(), fill.bases, options)
        else:
            whole = run(method, refitted.completed(), ranks, options)
            spectra, initial = whole.spectra, whole.initial
        # The last pass solves for the other scores in full.
        others = (
            float(np.linalg.norm(x)) for x in _changes(fill, refitted, refitted.shrunk)
        )
        if (moved := max(movement(fill.bases, spectra), *others)) < options.tol:
            return Estimate(spectra, initial, sweeps, True, moved, refitted)
        fill = _accelerated(accelerator, fill, refitted, bases_of(spectra))
    return Estimate(spectra, initial, options.max_iter, False, moved, refitted)


def estimate(method: Method, sample: Sample, ranks: Shape, options: Tuning) -> Estimate:
    """Estimate the loading spaces of a sample."""
    if sample.imputes:
        return _run_with_gaps(method, sample, ranks, options)
    return run(method, sample.start, ranks, options)


def roughly_completed(sample: Sample, ranks: Shape) -> Moments:
    """Fill the gaps well enough to judge ranks: what it misses could pass for a factor."""
    rough = Tuning(tol=1e-4, max_iter=15)
    found = _run_with_gaps(METHODS["iterative"], sample, ranks, rough)
    return found.filled_from(bases_of(found.spectra)).completed()
