"""The one loop that fits with missing values, whatever the method, the data and its size.

As in the EM algorithm, a *sweep* imputes the missing values from the current signal, and
runs the method on the completed data. Anderson's acceleration mixes the last sweeps.
"""

from dataclasses import replace

import numpy as np

from xtfm._linalg.anderson import Anderson
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.tensor import nearest_orthonormal
from xtfm._passes.moments import Moments
from xtfm._preprocess.sample import Sample

from .imputation import Imputation
from .iteration import Estimate, movement, on_common_cells, run
from .methods import ITERATED_PROJECTION, LEAST_SQUARES, Method, Tuning
from .projected import Bases, bases_of

#: After so many sweeps the bases may have moved enough to change which periods are well seen.
_SWEEPS_BETWEEN_CHECKS = 10
#: The acceleration remembers every period's scores only while they take this many bytes.
_MOST_MIXED_BYTES = 2**20
#: Imputation for a rank rule needs few digits. What it misses could pass for a factor.
_FOR_RANKS = Tuning(tol=1e-4, max_iter=15)


def estimate(
    method: Method, sample: Sample, ranks: Shape, tuning: Tuning, shrinks: bool = True
) -> Estimate:
    """Estimate the loading spaces of a sample, which may have missing values."""
    if not sample.imputes:
        return run(method, sample.initial_moments(), ranks, tuning)

    if method.after is None:
        moments = sample.initial_moments()
        initial = on_common_cells(method.start(moments, ranks, tuning), moments)
        imputation = Imputation.first(sample, bases_of(initial), shrinks)
    else:
        earlier = estimate(method.after, sample, ranks, tuning)
        assert earlier.imputation is not None
        initial, imputation = (
            earlier.spectra,
            earlier.imputation.in_bases(earlier.bases),
        )

    accelerator = Anderson()
    for n_sweeps in range(1, tuning.max_iter + 1):
        updated = imputation.update(exact=False)
        if method.iterates and method.step is not None:
            spectra = method.step(updated.completed(), imputation.bases, tuning)
        else:
            whole = run(method, updated.completed(), ranks, tuning)
            spectra, initial = whole.spectra, whole.initial

        # The last pass solves for the scores of the periods that are not shrunk.
        changes = _changes(imputation, updated, updated.is_shrunk)
        sizes = [float(np.linalg.norm(change)) for change in changes]
        moved = max(movement(imputation.bases, spectra), *sizes)
        if moved < tuning.tol or n_sweeps == tuning.max_iter:
            break
        imputation = _accelerate(accelerator, imputation, updated, bases_of(spectra))
        if (n_sweeps + 1) % _SWEEPS_BETWEEN_CHECKS == 0:
            imputation = replace(imputation, least_seen=np.nan * imputation.least_seen)
    return Estimate(spectra, initial, n_sweeps, moved < tuning.tol, moved, updated)


def _changes(before: Imputation, after: Imputation, periods: Array) -> list[Array]:
    """Give the moves of the means and of some periods' scores, relative to the data's size."""
    size, n_time = np.sqrt(before.sample.total), len(before.scores)
    return [
        (after.offset - before.offset) * (np.sqrt(n_time) / size),
        (after.scores[periods] - before.scores[periods]) / size,
    ]


def _accelerate(
    accelerator: Anderson, before: Imputation, after: Imputation, new_bases: Bases
) -> Imputation:
    """Give the start of the next sweep, which lies further on than the end of the last."""
    moves, bases = [], []
    for dim, (old, new) in enumerate(zip(before.bases, new_bases, strict=True)):
        # A basis is arbitrary within its space, so rotate it to face its predecessor.
        aligned = new @ nearest_orthonormal(new.T @ old)
        moves.append(((aligned - old)[:, np.newaxis] @ after.step_lengths(dim))[:, 0])
        bases.append(nearest_orthonormal(old + moves[-1]))
    after = after.in_bases(bases)

    # The scores that are not mixed follow the bases anyway.
    is_mixed = after.is_shrunk | (after.scores.nbytes <= _MOST_MIXED_BYTES)
    *bases, offset, after.scores[is_mixed] = accelerator.next(
        [*bases, after.offset, after.scores[is_mixed]],
        [*moves, *_changes(before, after, is_mixed)],
    )
    return replace(after, bases=tuple(map(nearest_orthonormal, bases)), offset=offset)


def after_two_sweeps(sample: Sample, ranks: Shape) -> Estimate:
    """Give an estimate that is good enough if the gaps are few and scattered."""
    return estimate(
        ITERATED_PROJECTION, sample, ranks, Tuning(max_iter=2), shrinks=False
    )


def completed_for_ranks(sample: Sample, ranks: Shape) -> Moments:
    """Give the moments of a sample whose missing values are imputed well enough for a rank rule."""
    result = estimate(LEAST_SQUARES, sample, ranks, _FOR_RANKS)
    return result.final_imputation(result.bases).completed()
