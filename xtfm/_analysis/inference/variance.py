"""Sampling variances of the loadings, the factors and the signal.

All is worked out in the orthonormal, unrotated bases and then carried through the
rotation, which is treated as fixed. docs/formulas.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, prod

import numpy as np

from xtfm._fit.projector import Projector
from xtfm._linalg.blocks import Array, zero_where
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.quadratic import (
    cell_variances,
    pairwise_products,
    period_batches,
    weighted_grams,
)
from xtfm._linalg.tensor import (
    contract,
    cross,
    expand,
    period_squares,
    project,
    project_around_each,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.panel import Panel, Parts
from xtfm._preprocess.effects.regression import sampling_variance

from .noise_correlation import NoiseAlong, NoiseCorrelation, noise_sums

#: How many values' worth of the other cells' noise a cell's own is mixed with.
_BORROWED = 4


def cosine_terms(n_time: int, rank: int) -> int:
    """Choose the number of cosines, which is also the degrees of freedom."""
    return max(floor(0.4 * n_time ** (2 / 3) + 1e-9), rank + 1)


def _cosines(phases: Array, terms: int) -> Array:
    """Give the slowest cosines, along a new first axis, at phases from 0 to 1."""
    frequencies = np.pi * np.arange(1, terms + 1)
    return np.sqrt(2) * np.cos(np.multiply.outer(frequencies, phases))


def own_times(counts: Array) -> Array:
    """Give each period's phase in a label's own record, from its values per period.

    A label's scores sum to zero over that record, so if it were a short stretch of time,
    cosines over all of time would see next to no variance.
    """
    return (np.cumsum(counts, axis=0) - counts / 2) / np.maximum(counts.sum(axis=0), 1)


def label_counts(panel: Panel) -> list[Array]:
    """Make a pass for each label's number of values in each period."""

    def visit(block: Array, _: slice) -> list[list[Array]]:
        seen = ~np.isnan(block)
        return [[unfold_block(seen, dim).sum(axis=2)] for dim in range(block.ndim - 1)]

    return [np.concatenate(parts) for parts in panel.scan(visit)]


@dataclass(frozen=True)
class Variances:
    """What one pass over the residuals gives."""

    #: For each dim, the covariance of each row of its basis; NaN if it has none.
    rows: Sequence[Array]
    factors: Array
    noise: NoiseCorrelation
    #: The sum of squares by which the data's factors differ from the fit's.
    mismatch: float
    #: The number of missing values in cells that have a signal.
    n_missing: int
    residual_squares: float
    total_squares: float


@dataclass(frozen=True)
class Residuals:
    """A fit's residuals, block by block. Blocks are in the data's units."""

    projector: Projector
    #: The factors in the bases, in order of time, with zeros for an empty period.
    scores: Array
    terms: Sequence[int]
    #: For each dim, the `own_times` of its labels, or one column that serves them all.
    phases: Sequence[Array]

    def _of(self, fitted: Array, span: slice) -> tuple[Array, Array | None]:
        """Give the residuals, with zeros at the values that have none, and mark those."""
        regression = self.projector.regression
        residuals = expand(self.scores[span], regression.bases)
        np.subtract(fitted, residuals, out=residuals)
        if regression.zero_weight is None and not np.isnan(sum_of_squares(residuals)):
            return residuals, None
        unseen = regression.unseen(fitted)
        return zero_where(unseen, residuals), unseen

    def _noise(self, residuals: Array) -> Array:
        """Square the residuals in place. A cell that was set to zero has no noise."""
        squares = np.square(residuals, out=residuals)
        if self.projector.preprocessing.cells.held_at_zero is not None:
            squares[:, self.projector.preprocessing.cells.held_at_zero] = 0.0
        return squares

    def _score_variances(
        self, fitted: Array, noise: Array, is_whole: bool, rows: Sequence[Array]
    ) -> Array:
        """Give the variance of the scores multiplied by `rows` along each dim."""
        regression = self.projector.regression
        covariances = (
            weighted_grams(noise[at], regression.bases)
            if is_whole
            else regression.covariances(noise[at], np.isnan(fitted[at]))
            for at in period_batches(len(noise), self.scores.shape[1:])
        )
        return np.concatenate([cell_variances(each, rows) for each in covariances])

    def _factor_variances(self, fitted: Array, noise: Array, is_whole: bool) -> Array:
        bases, unmixings = self.projector.bases, self.projector.unmixings
        if not is_whole:
            return self._score_variances(fitted, noise, False, unmixings)
        duals = [basis @ back.T for basis, back in zip(bases, unmixings, strict=True)]
        return project(noise, [dual * dual for dual in duals])

    def _n_missing(self, block: Array) -> int:
        missing, blank = (
            np.isnan(block),
            self.projector.preprocessing.cells.has_no_signal,
        )
        return int(np.count_nonzero(missing if blank is None else missing & ~blank))

    def _visit(self, block: Array, span: slice) -> list[object]:
        bases, scores = self.projector.bases, self.scores[span]
        fitted, _ = self.projector.preprocessing.prepare(block, span)
        residuals, unseen = self._of(fitted, span)
        parts = project_around_each(residuals, bases)
        if unseen is None:
            mismatch, total = contract(parts[0], bases[0], 0), sum_of_squares(fitted)
        else:
            # Shrunk scores depend on how far the fit converged, so they prove nothing.
            found, shrunk, _ = self.projector.regression.solve(fitted)
            compared = ~shrunk & (period_squares(scores) > 0)
            mismatch = (found - scores)[compared]
            total = sum_of_squares(zero_where(unseen, fitted))
        checks = (
            sum_of_squares(mismatch),
            self._n_missing(block),
            sum_of_squares(residuals),
            total,
        )
        sums: list[object] = []
        for dim, part in enumerate(parts):
            row_scores = unfold_block(part, dim) @ unfold_block(scores, dim).swapaxes(
                1, 2
            )
            waves = _cosines(self.phases[dim][span], self.terms[dim])
            sums.append(
                (waves.transpose(2, 0, 1) @ row_scores.swapaxes(0, 1)).swapaxes(0, 1)
            )
            if unseen is None:
                sums.append(cross(scores, scores, dim).reshape(1, -1))
            else:
                regressors = pairwise_products(expand(scores, bases, skip=dim), dim + 1)
                sums.append(cross((~unseen).astype(np.float64), regressors, dim))
        pulls = Parts(cross(part, scores, dim) for dim, part in enumerate(parts))
        if (zeroed := self.projector.preprocessing.cells.held_at_zero) is not None:
            residuals[:, zeroed] = 0.0
            parts = project_around_each(residuals, bases)
        along = noise_sums(residuals, parts, bases)
        factors = self._factor_variances(fitted, self._noise(residuals), unseen is None)
        return [Parts(checks), pulls, along, [factors], *sums]

    def variances(self, panel: Panel) -> Variances:
        """Make the pass for the loadings and the factors."""
        checks, pulls, along, factors, *sums = panel.scan(self._visit)
        rows = [_sandwich(*pair) for pair in zip(sums[::2], sums[1::2], strict=True)]
        dims = [
            NoiseAlong.of(basis, pull, *own)
            for basis, pull, own in zip(self.projector.bases, pulls, along, strict=True)
        ]
        seen = 1 - checks[1] / panel.n_values
        noise = NoiseCorrelation(dims, prod(panel.sizes), seen)
        inflation = noise.inflation(self.projector.unmixings)
        return Variances(rows, np.concatenate(factors) * inflation, noise, *checks)

    def mean_variance(self, panel: Panel) -> tuple[Array, Array]:
        """Make a pass for the variance of each cell's mean, and its number of values.

        The cosines miss part of the variance of a cell that is seen only for a stretch.
        That part comes from its residuals' size, eked out by that of the other cells.
        """
        terms, preprocessing = min(self.terms), self.projector.preprocessing
        waves = _cosines(own_times(np.ones(len(self.scores))), terms)

        def visit(block: Array, span: slice) -> list[Array]:
            residuals, _ = self._of(preprocessing.prepare(block, span)[0], span)
            seen = (~np.isnan(block) | preprocessing.zeroes_gaps).astype(np.float64)
            own = waves[:, span]
            return [
                np.tensordot(own, residuals, 1),
                np.tensordot(own, seen, 1),
                np.tensordot(np.mean(own * own, axis=0), seen, 1),
                seen.sum(axis=0),
                np.square(residuals).sum(axis=0),
            ]

        sums, levels, power, counts, squares = panel.scan(
            visit, block_bytes=8 * terms * prod(panel.sizes)
        )
        n = np.maximum(counts, 1)
        missed = np.maximum(counts - power + np.mean(levels * levels, axis=0) / n, 0.0)
        pooled = squares[counts > 0].sum() / (counts - 1).clip(0).sum()
        noise = (squares + _BORROWED * pooled) / (n - 1 + _BORROWED)
        return (np.mean(sums * sums, axis=0) + missed * noise) / n**2, counts

    def signal_variances(
        self, rows: Sequence[Array], inflation: Array, block: Array, span: slice
    ) -> tuple[Array, list[Array]]:
        """Give the signal's variance from the period's own data, and from each dim's loadings."""
        bases, preprocessing = self.projector.bases, self.projector.preprocessing
        fitted, effects = preprocessing.prepare(block, span)
        residuals, unseen = self._of(fitted, span)
        noise = self._noise(residuals)
        from_factors = self._score_variances(fitted, noise, unseen is None, bases)
        from_factors *= inflation
        if (step := preprocessing.effect_step) is not None:
            # Effects are estimated before any scaling.
            squared = np.nan_to_num(np.square(preprocessing.unit))
            variance = sampling_variance(
                noise * squared, ~np.isnan(block), list(step.by_group(effects))
            )
            from_factors += variance / np.where(squared > 0, squared, np.inf)
        from_loadings = []
        for dim, covariances in enumerate(rows):
            regressors = pairwise_products(
                expand(self.scores[span], bases, skip=dim), dim + 1
            )
            flat = covariances.reshape(len(covariances), -1)
            from_loadings.append(np.maximum(contract(regressors, flat.T, dim), 0.0))
        return from_factors, from_loadings


def _sandwich(sums: Array, moments: Array) -> Array:
    """Turn each row's cosine sums and the factors' moments into its covariance."""
    terms, size, rank = sums.shape
    moments = np.broadcast_to(moments.reshape(-1, rank, rank), (size, rank, rank))
    values = np.linalg.eigvalsh(moments)
    singular = (values[:, 0] <= ROUNDING * values[:, -1]).reshape(-1, 1, 1)
    errors = np.linalg.solve(
        np.where(singular, np.eye(rank), moments), sums.transpose(1, 2, 0)
    )
    return np.where(singular, np.nan, errors @ errors.swapaxes(1, 2) / terms)


def wald_statistics(basis: Array, covariances: Array, terms: int) -> Array:
    """Give each row's statistic for being zero, scaled to follow an F distribution."""
    rank = basis.shape[1]
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances))
    # A row with no sampling error, such as that of an all-zero label, has no test.
    testable = values[:, :1] > np.maximum(ROUNDING * values[:, -1:], ROUNDING**2)
    components = (basis[:, np.newaxis] @ vectors)[:, 0]
    wald = (components**2 / np.where(testable, values, np.nan)).sum(axis=1)
    return wald * (terms - rank + 1) / (rank * terms)
