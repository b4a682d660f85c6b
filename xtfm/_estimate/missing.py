"""Running an estimator on a sample: with missing values, until their fill has settled."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from xtfm._linalg.anderson import Anderson
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.tensor import nearest_orthonormal, widths
from xtfm._passes.moments import Moments
from xtfm._preprocess.sample import Sample

from . import land, quick
from .imputation import Fill
from .iteration import Estimate, movement, run
from .methods import METHODS, Bases, Method, Tuning, bases_of

#: Sweeps after which the bases may have moved enough to change which periods are well seen.
_RECHECK = 10
_MOST_MIXED_BYTES = 2**20
#: It has stalled if so many sweeps have not cut the movement by this factor, and a dim's last
#: eigenvalue is within this ratio of the next.
_PATIENCE, _PROGRESS, _TIED = 40, 4, 1.7
#: Least squares that only stands in for a method gives way to it after fewer.
_STAND_IN_PATIENCE = 3
#: While the spaces move by more than this, and by this many times `tol`, few digits will do.
_EARLY_MOVE, _EARLY_TOLS, _EARLY_SWEEPS = 1e-4, 30, 60
#: Quick sweeps go on while so many of them halve the movement.
_BRISK = 2
#: At the default `tol`, the fill of least squares then moved loadings by under 0.002.
_NEAR, _FEW_MISSING = 600, 0.01
#: With fewer values nobody waits, and the two estimates are seldom that near.
_WORTH_A_TRY = 2**18
_LEAST_SQUARES = METHODS["iterative"]
#: Takes a fill and the movements so far. Gives new spectra, with the fill in its old bases.
Sweep = Callable[[Fill, list[float]], Estimate]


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


def _has_stalled(patience: int, moves: list[float], found: Estimate) -> bool:
    assert found.fill is not None
    earlier, recent = moves[:-patience], moves[-patience:]
    if min(recent) <= min(earlier, default=np.inf) / _PROGRESS:
        return False
    shares = found.fill.sample.observed_shares
    # A factor that is only noise fills the gaps with itself, and so stands out more.
    tied = _TIED / max(shares[shares > 0].mean(), 0.5) ** 2
    return any(
        len(values) > (rank := vectors.shape[1])
        and values[rank - 1] < tied * values[rank]
        for values, vectors in found.spectra
    )


def _patience(options: Tuning) -> int:
    # A user who allows more sweeps than usual wants them made.
    return options.max_iter if options.max_iter > Tuning.max_iter else _PATIENCE


def _careful_sweep(
    method: Method, options: Tuning, fill: Fill, moves: list[float]
) -> Estimate:
    """Refit the fill, and run one step on it, or the whole of a method that does not iterate."""
    refitted = fill.refitted(rough=True)
    if method.iterates and method.step is not None:
        spectra = method.step(refitted.completed(), fill.bases, options)
        return Estimate(spectra, [], fill=refitted)
    whole = run(method, refitted.completed(), widths(fill.bases), options)
    return replace(whole, fill=refitted)


def _land_sweep(options: Tuning, fill: Fill, moves: list[float]) -> Estimate:
    is_far = min(moves, default=1.0) > max(_EARLY_MOVE, options.tol * _EARLY_TOLS)
    spectra, refitted = land.sweep(fill, is_far and len(moves) < _EARLY_SWEEPS)
    return Estimate(spectra, [], fill=refitted)


def _quick_sweep(fill: Fill, moves: list[float]) -> Estimate:
    spectra, refitted = quick.sweep(fill)
    return Estimate(spectra, [], fill=refitted)


def _has_slowed(moves: list[float], found: Estimate) -> bool:
    return len(moves) > _BRISK and moves[-1] > moves[-1 - _BRISK] / 2


def _settled(
    sweep: Sweep,
    start: Estimate,
    options: Tuning,
    gives_up: Callable[[list[float], Estimate], bool],
    is_bold: bool = False,
) -> Estimate:
    """Repeat a sweep from an estimate's fill until nothing moves. Its own sweeps count too."""
    assert start.fill is not None
    fill, accelerator, moves = (
        start.fill.moved_to(start.bases),
        Anderson(is_bold),
        list[float](),
    )
    while True:
        found = sweep(fill, moves)
        refitted = found.fill
        assert refitted is not None
        # The last pass solves for the other scores in full.
        others = (
            float(np.linalg.norm(x)) for x in _changes(fill, refitted, refitted.shrunk)
        )
        moves.append(max(movement(fill.bases, found.spectra), *others))
        n_iter, converged = start.n_iter + len(moves), moves[-1] < options.tol
        stalled = not converged and gives_up(moves, found)
        if converged or stalled or n_iter >= options.max_iter:
            initial = found.initial or start.initial
            return Estimate(
                found.spectra, initial, n_iter, converged, moves[-1], refitted, stalled
            )
        fill = _accelerated(accelerator, fill, refitted, found.bases)
        if (len(moves) + 1) % _RECHECK == 0:
            fill = replace(fill, least=np.nan * fill.least)


def _start(method: Method, sample: Sample, ranks: Shape, options: Tuning) -> Estimate:
    if method.after is not None:
        found = _run_with_gaps(method.after, sample, ranks, options)
        return replace(found, initial=found.spectra, n_iter=0)
    spectra = method.start(sample.start, ranks, options)
    return Estimate(spectra, spectra, fill=Fill.first(sample, bases_of(spectra)))


def _run_with_gaps(
    method: Method,
    sample: Sample,
    ranks: Shape,
    options: Tuning,
    stands_in: bool = False,
) -> Estimate:
    """Alternate filling the gaps with a step. Least squares has two short cuts."""
    found = _start(method, sample, ranks, options)
    sweep: Sweep = partial(_careful_sweep, method, options)
    patience = _STAND_IN_PATIENCE if stands_in else _patience(options)
    if method is _LEAST_SQUARES and land.suits(sample, ranks):
        sweep, patience = partial(_land_sweep, options), _patience(options)
    elif method is _LEAST_SQUARES and quick.suits(sample, ranks):
        found = _settled(_quick_sweep, found, options, _has_slowed)
        assert found.fill is not None
        found = replace(
            found, fill=(fill := found.fill.refitted(rough=True)), stalled=False
        )
        if found.n_iter == options.max_iter or (
            found.converged and not fill.shrunk.any()
        ):
            return found
    return _settled(sweep, found, options, partial(_has_stalled, patience), stands_in)


def _is_near(settled: Estimate, found: Estimate, sample: Sample, tol: float) -> bool:
    """Say whether a method lies so near least squares that its own fill would change nothing."""
    missing = max(1 - sample.observed_shares.mean(), _FEW_MISSING)
    return movement(settled.bases, found.spectra) * np.sqrt(missing) < _NEAR * tol


def estimate(method: Method, sample: Sample, ranks: Shape, options: Tuning) -> Estimate:
    """Estimate the loading spaces of a sample."""
    if not sample.imputes:
        return run(method, sample.start, ranks, options)
    if method.takes_a_settled_fill and sample.raw.n_values >= _WORTH_A_TRY:
        settled = _run_with_gaps(_LEAST_SQUARES, sample, ranks, options, stands_in=True)
        if settled.converged and settled.fill is not None:
            own = run(method, settled.fill.completed(), ranks, options)
            if _is_near(settled, own, sample, options.tol):
                return replace(settled, spectra=own.spectra, initial=own.initial)
    # From the start again, since least squares may have led towards a worse solution.
    return _run_with_gaps(method, sample, ranks, options)


def roughly_completed(sample: Sample, ranks: Shape) -> Moments:
    """Fill the gaps well enough to judge ranks: what it misses could pass for a factor."""
    found = _run_with_gaps(_LEAST_SQUARES, sample, ranks, Tuning(tol=1e-4, max_iter=15))
    return found.filled_from(found.bases).completed()


def hastily_filled(sample: Sample, ranks: Shape) -> Estimate:
    """Fill the gaps by two sweeps, which is enough if they are few and scattered."""
    options = Tuning(max_iter=2)
    sweep = (
        _quick_sweep
        if quick.is_possible(sample)
        else partial(_careful_sweep, _LEAST_SQUARES, options)
    )
    start = _start(_LEAST_SQUARES, sample, ranks, options)
    return _settled(sweep, start, options, _has_slowed)
