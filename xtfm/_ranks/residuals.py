"""What some ranks leave in the residuals, and how to raise them if that is a strong pattern.

The *core* is the data projected on more initial eigenvectors than the ranks. It gives a fit at
any ranks with no pass, so measuring that fit's residuals takes only two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from xtfm._estimate.projected import bases_of
from xtfm._linalg.blocks import Array, Shape, zero_missing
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
from xtfm._passes.panel import Panel

from .walks import Periods, dense_rows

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

    @property
    def n_periods(self) -> int:
        """The number of periods that are not empty."""
        return max(1, int(np.count_nonzero(period_squares(self.scores))))

    def fit(self, ranks: Shape) -> tuple[list[Array], list[Array], Array]:
        """Give a fit's rotations in the core, its bases, and its ``(periods, *ranks)`` scores."""
        rotations = [self.spectrum(ranks, dim).vectors for dim in range(len(ranks))]
        bases = list(map(np.matmul, self.bases, rotations))
        return rotations, bases, project(self.scores, rotations)

    def spectrum(self, ranks: Shape, dim: int) -> Spectrum:
        """Decompose the unscaled ``M_k`` within the core."""
        leading = replace_size(ranks, dim, self.scores.shape[dim + 1])
        return Dense(gram(self.scores[:, *map(slice, leading)], dim)).top(ranks[dim])

    def clear_drops(self, ranks: Shape, dim: int) -> list[int]:
        """List the ranks of a dim after which its eigenvalues drop clearly."""
        values = self.spectrum(ranks, dim).values
        values = np.maximum(values, ROUNDING * values[0])
        # The last eigenvalues of noise fall steeply.
        n_fibres = self.n_periods * prod(ranks) // ranks[dim]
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
    #: Whether anything but rounding is left.
    are_left: bool = False


def _centred_squares(series: Array) -> float:
    return sum_of_squares(series - series.mean(axis=0))


def _starting_series(unfitted: Array, halves: Sequence[Array], order: Array) -> Array:
    """Give each half's leading series in the core's residuals, and a constant: ``(3, periods)``.

    Both halves are centred on the whole record's mean, or a step between them would vanish.
    """
    series = np.zeros((3, len(unfitted)))
    centred = unfitted - unfitted[order].mean(axis=0)
    for row, half in enumerate(halves):
        series[row, half] = leading_series(centred[half], 1).sum(axis=0)
        series[row, order] -= series[row, order].mean()
    series[2, order] = len(order) ** -0.5
    return series


def _short_dims_lacking(
    core: Core, ranks: Shape, total: float, noise: float
) -> list[int]:
    """List the short dims whose next direction is strong over all the other dims' factors.

    Such a direction may hold much of the variance in many patterns, none of them strong alone.
    """
    lacking = []
    for dim, (basis, rank) in enumerate(zip(core.bases, ranks, strict=True)):
        if rank < len(basis) <= DEFAULT_R_MAX and len(ranks) > 1:
            n_fibres = core.n_periods * prod(ranks) // rank
            by_chance = noise * (n_fibres**0.5 + len(basis) ** 0.5) ** 2
            squares = core.spectrum(ranks, dim).values[rank]
            matters = len(basis) <= _TINY_SIZE or squares > _STRONG_SHARE * total
            if matters and squares > _STRONG_RATIO * by_chance:
                lacking.append(dim)
    return lacking


def _along_observed(
    data: Panel, bases: Sequence[Array], fitted: Array, units: Array, order: Array
) -> Array:
    """Regress each period's observed residuals on each of ``(cells, 2)`` unit patterns.

    The ``(periods, 2)`` slopes are centred, and weighted by how much of the pattern was seen.
    """

    def visit(block: Array, span: slice) -> list[list[Array]]:
        errors = dense_rows(block) - dense_rows(expand(fitted[span], bases))
        return [[zero_missing(errors) @ units], [~np.isnan(errors) @ units**2]]

    products, seen = map(np.concatenate, data.scan(visit))
    seen = np.maximum(seen, ROUNDING)
    slopes = products / seen - products[order].sum(axis=0) / seen[order].sum(axis=0)
    return np.asarray(slopes * np.sqrt(seen / seen[order].mean(axis=0)))


def measure_residuals(
    moments: Moments,
    core: Core,
    ranks: Shape,
    periods: Periods,
    with_gaps: Panel | None,
) -> Residuals:
    """Find the residuals' leading pattern in each half of time, and measure it in the other."""
    panel, order, n_time = moments.panel, periods.order, len(periods.order)
    if ranks == panel.sizes:
        return Residuals(ranks, 0.0)
    if n_time < _MIN_PERIODS:
        return Residuals(ranks)
    rotations, bases, fitted = core.fit(ranks)
    halves = order[: n_time // 2], order[-(n_time // 2) :]
    series = _starting_series(core.scores - expand(fitted, rotations), halves, order)
    [sums] = panel.scan(lambda block, span: [series[:, span] @ dense_rows(block)])
    total = moments.squares() - sum_of_squares(sums[2])
    residual = total - _centred_squares(fitted[order])
    if residual <= ROUNDING * moments.squares():
        return Residuals(ranks, 0.0)
    # One step of the power method takes each pattern from the core to all the cells.
    patterns = sums[:2].reshape(2, *panel.sizes)
    patterns = patterns - expand(project(patterns, bases), bases)
    lengths = np.sqrt(period_squares(patterns))
    units = dense_rows(patterns).T / np.where(lengths > 0, lengths, 1)
    if with_gaps is None:
        along = panel.map_blocks(
            lambda block, _: dense_rows(block) @ units, (2,)
        ).collect()
        along = along - along[order].mean(axis=0)
    else:
        along = _along_observed(with_gaps, bases, fitted, units, order)
    held_out = np.array([along[half, 1 - row] for row, half in enumerate(halves)])
    by_half = np.square(held_out).mean(axis=1) * n_time
    squares = min(float(by_half.mean()), residual)
    # The halves share their mean, so even noise has a step, of about one period's squares.
    steps = np.square(held_out.mean(axis=1)) * n_time
    by_half -= np.minimum(steps, residual / (n_time - 1))
    # Through that mean an outlier shows in the other half, but in one direction only.
    lasting = min(by_half.mean(), 2 * by_half.min(), residual)

    noise = residual / (prod(panel.sizes) - prod(ranks))
    lacking = _short_dims_lacking(core, ranks, total, noise / (n_time - 1))
    if lasting > max(_STRONG_SHARE * total, _STRONG_RATIO * noise):
        held = [sum_of_squares(contract(patterns, bases[k], k)) for k in moments.dims]
        lacking += sorted(moments.dims, key=held.__getitem__)
    return Residuals(ranks, round(squares / total, 6), lacking, True)


def raise_for_residuals(
    moments: Moments,
    core: Core,
    start: Shape,
    caps: Shape,
    periods: Periods,
    with_gaps: Panel | None,
    was_raised: bool,
) -> tuple[Residuals, Core]:
    """Raise one rank at a time, within the caps, while the residuals hold a strong pattern.

    `was_raised` says that `start` is already above the rule's ranks. `with_gaps` is the data
    before its gaps were imputed, if it has any.
    """

    def measure(ranks: Shape) -> Residuals:
        nonlocal core
        core = core.wider_than(ranks, moments)
        return measure_residuals(moments, core, ranks, periods, with_gaps)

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
