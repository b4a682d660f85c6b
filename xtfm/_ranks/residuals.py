"""What some ranks leave in the residuals, and how to raise them if that is a strong pattern.

The *core* is the data projected on more initial eigenvectors than the ranks. It gives a fit at
any ranks with no pass, so measuring that fit's residuals takes only two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from xtfm._estimate.projected import bases_of
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import ROUGH_TOL, ROUNDING, Dense, Spectrum, top_eigenpairs
from xtfm._linalg.tensor import (
    contract,
    expand,
    gram,
    period_squares,
    project,
    replace_size,
    sum_of_squares,
    widths,
)
from xtfm._options.defaults import DEFAULT_R_MAX
from xtfm._passes.moments import Moments, projection

#: A strong pattern holds more than this share of the variance about the cells' means.
_STRONG_SHARE = 0.05
#: It also has this many times the variance of a residual cell.
_STRONG_RATIO = 3.0
#: A dim with at most this many labels has no room for an eigengap past its first rank.
_TINY_SIZE = 3
#: A drop from one eigenvalue to the next is clear if their ratio is above this.
_CLEAR_DROP = 3.0
#: The core reaches this far past the ranks, so that it holds some of the residuals.
_SPARE_VECTORS = 2
#: Each half of time needs two periods to have a variance.
_MIN_PERIODS = 4
#: The periods times the squared steps over the squared deviations: near 6 for random walks,
#: 11 if they are standardized, and twice the periods for white noise.
_WALK_STATISTIC = 15.0
#: The residuals of random walks keep a lag-1 autocorrelation above this.
_WALK_AUTOCORRELATION = 0.5
#: Fewer periods than this cannot tell a random walk from noise.
_MIN_WALK_PERIODS = 20


class Periods(NamedTuple):
    """How a sample's periods lie in time."""

    #: Their positions from the earliest to the latest, one member of an ensemble after another.
    order: Array
    #: The number in each member.
    length: int


def leading_series(scores: Array, count: int) -> Array:
    """Give the leading principal components' series, of unit length: ``(<= count, periods)``."""
    flat = scores.reshape(len(scores), -1)
    is_tall = len(flat) > flat.shape[1]
    values, vectors = Dense(flat.T @ flat if is_tall else flat @ flat.T).top(count)
    vectors = vectors[:, values[:count] > ROUNDING * values[0]]
    series = flat @ vectors if is_tall else vectors
    return np.asarray((series / np.linalg.norm(series, axis=0)).T)


@dataclass(frozen=True)
class Core:
    """Initial eigenvectors, and the data's ``(periods, *widths)`` coordinates in them."""

    bases: Sequence[Array]
    scores: Array

    @classmethod
    def of(cls, moments: Moments, counts: Shape) -> "Core":
        """Make the pass."""
        bases = bases_of(top_eigenpairs(moments.grams(), counts, ROUGH_TOL))
        return cls(bases, projection(moments.panel, bases))

    def wider_than(self, ranks: Shape, moments: Moments) -> "Core":
        """Give a core that reaches past the ranks, as far as the dims do."""
        wanted = map(min, (r + _SPARE_VECTORS for r in ranks), moments.panel.sizes)
        counts = tuple(map(max, wanted, widths(self.bases)))
        return self if counts == widths(self.bases) else Core.of(moments, counts)

    def spectrum(self, ranks: Shape, dim: int) -> Spectrum:
        """Decompose the unscaled ``M_k`` within the core."""
        leading = replace_size(ranks, dim, self.scores.shape[dim + 1])
        return Dense(gram(self.scores[:, *map(slice, leading)], dim)).top(ranks[dim])

    def clear_drops(self, ranks: Shape, dim: int) -> list[int]:
        """List the ranks of a dim after which its eigenvalues drop clearly."""
        values = self.spectrum(ranks, dim).values
        values = np.maximum(values, ROUNDING * values[0])
        # The last eigenvalues of noise fall steeply.
        n_fibres = len(self.scores) * prod(ranks) // ranks[dim]
        values = values[: min(len(self.bases[dim]), n_fibres) // 2 + 1]
        return [
            int(j) + 1 for j in np.flatnonzero(values[:-1] > _CLEAR_DROP * values[1:])
        ]


@dataclass(frozen=True)
class Residuals:
    """Measurements of what the projected estimator leaves at some ranks."""

    ranks: Shape
    #: The held-out share of the variance in the strongest pattern, if it could be measured.
    share: float | None = None
    #: The dims that need another factor, the neediest first.
    lacking: Sequence[int] = ()
    #: The data's lag-1 autocorrelation, if it and its residuals look like random walks.
    walk_autocorrelation: float | None = None


def _rows(block: Any) -> Array:
    dense = block if isinstance(block, np.ndarray) else block.toarray()
    return np.reshape(dense, (len(dense), -1))


def _centred_squares(series: Array) -> float:
    return sum_of_squares(series - series.mean(axis=0))


def _starting_series(unfitted: Array, halves: Sequence[Array]) -> Array:
    """Give each half's leading series in the core's residuals, and a constant: ``(3, periods)``."""
    series = np.zeros((3, len(unfitted)))
    for row, half in enumerate(halves):
        centred = unfitted[half] - unfitted[half].mean(axis=0)
        series[row, half] = leading_series(centred, 1).sum(axis=0)
    series[2] = len(unfitted) ** -0.5
    return series


def _walk_autocorrelation(
    steps: Array, fitted: Array, total: float, residual: float, periods: Periods
) -> float | None:
    """Judge the data's squared steps, ``(periods - 1,)``, if they are between neighbours."""
    length = periods.length
    within_run = np.arange(1, len(fitted)) % length > 0
    are_neighbours = (abs(np.diff(periods.order))[within_run] == 1).all()
    if length < _MIN_WALK_PERIODS or not are_neighbours:
        return None
    of_data = steps[within_run].sum()
    of_residuals = of_data - period_squares(np.diff(fitted, axis=0))[within_run].sum()
    # A common trend over stationary noise is a true factor, so the residuals must wander too.
    if (
        length * of_data < _WALK_STATISTIC * total
        and 1 - of_residuals / (2 * residual) > _WALK_AUTOCORRELATION
    ):
        return round(float(1 - of_data / (2 * total)), 6)
    return None


def _short_dims_lacking(
    core: Core, ranks: Shape, total: float, noise: float
) -> list[int]:
    """List the short dims whose next direction is strong over all the other dims' factors.

    Such a direction may hold much of the variance in many patterns, none of them strong alone.
    """
    lacking = []
    for dim, (basis, rank) in enumerate(zip(core.bases, ranks, strict=True)):
        if rank < len(basis) <= DEFAULT_R_MAX and len(ranks) > 1:
            n_fibres = len(core.scores) * prod(ranks) // rank
            by_chance = noise * (n_fibres**0.5 + len(basis) ** 0.5) ** 2
            squares = core.spectrum(ranks, dim).values[rank]
            matters = len(basis) <= _TINY_SIZE or squares > _STRONG_SHARE * total
            if matters and squares > _STRONG_RATIO * by_chance:
                lacking.append(dim)
    return lacking


def measure_residuals(
    moments: Moments, core: Core, ranks: Shape, periods: Periods
) -> Residuals:
    """Find the residuals' leading pattern in each half of time, and measure it in the other."""
    panel, n_time = moments.panel, moments.panel.n_time
    if ranks == panel.sizes:
        return Residuals(ranks, 0.0)
    if n_time < _MIN_PERIODS:
        return Residuals(ranks)
    rotations = [core.spectrum(ranks, dim).vectors for dim in moments.dims]
    bases = list(map(np.matmul, core.bases, rotations))
    fitted = project(core.scores, rotations)
    halves = periods.order[: n_time // 2], periods.order[-(n_time // 2) :]
    series = _starting_series(core.scores - expand(fitted, rotations), halves)

    def visit(block: Any, span: slice) -> tuple[Array, list[Array]]:
        rows = _rows(block)
        steps = np.diff(rows, axis=0)
        return series[:, span] @ rows[: span.stop - span.start], [
            np.vecdot(steps, steps)
        ]

    sums, steps = panel.scan(visit, halo=1)
    total = moments.squares() - sum_of_squares(sums[2])
    residual = total - _centred_squares(fitted)
    if residual <= ROUNDING * moments.squares():
        return Residuals(ranks, 0.0)
    # One step of the power method takes each pattern from the core to all the cells.
    patterns = sums[:2].reshape(2, *panel.sizes)
    patterns = patterns - expand(project(patterns, bases), bases)
    lengths = np.sqrt(period_squares(patterns))
    units = _rows(patterns).T / np.where(lengths > 0, lengths, 1)
    along = panel.map_blocks(lambda block, _: _rows(block) @ units, (2,)).collect()
    variances = [along[half, 1 - row].var(ddof=1) for row, half in enumerate(halves)]
    squares = min(float(np.mean(variances)) * (n_time - 1), residual)

    noise = residual / (prod(panel.sizes) - prod(ranks))
    lacking = _short_dims_lacking(core, ranks, total, noise / (n_time - 1))
    if squares > max(_STRONG_SHARE * total, _STRONG_RATIO * noise):
        held = [sum_of_squares(contract(patterns, bases[k], k)) for k in moments.dims]
        lacking += sorted(moments.dims, key=held.__getitem__)
    walk = _walk_autocorrelation(
        np.concatenate(steps), fitted, total, residual, periods
    )
    return Residuals(ranks, round(squares / total, 6), lacking, walk)


def raise_for_residuals(
    moments: Moments,
    core: Core,
    start: Shape,
    caps: Shape,
    periods: Periods,
    was_raised: bool,
) -> tuple[Residuals, Core]:
    """Raise one rank at a time, within the caps, while the residuals hold a strong pattern.

    `was_raised` says that `start` is already above the rule's ranks.
    """

    def measure(ranks: Shape) -> Residuals:
        nonlocal core
        core = core.wider_than(ranks, moments)
        return measure_residuals(moments, core, ranks, periods)

    residuals = measure(start)
    while free := [k for k in residuals.lacking if residuals.ranks[k] < caps[k]]:
        ranks, dim = residuals.ranks, free[0]
        residuals = measure(replace_size(ranks, dim, ranks[dim] + 1))
    if residuals.ranks == start and not was_raised:
        return residuals, core
    # With the other dims raised, a dim's eigenvalues may show a drop that was hidden.
    ranks = residuals.ranks
    for dim, size in enumerate(moments.panel.sizes):
        drops = [
            r for r in core.clear_drops(ranks, dim) if start[dim] <= r <= caps[dim]
        ]
        if drops and ranks[dim] < size:
            ranks = replace_size(ranks, dim, drops[-1])
    if ranks != residuals.ranks and not (recounted := measure(ranks)).lacking:
        return recounted, core
    return residuals, core
