"""Sampling variances of the loadings, the factors and the signal.

All is worked out in the orthonormal, unrotated bases and then carried through the
rotation, which is treated as fixed. The loadings get HAC standard errors, by the
equal-weighted cosine estimator, or clustered ones. docs/formulas.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import floor, prod

import numpy as np

from xtfm._fit.projector import Projector
from xtfm._linalg.blocks import BLOCK_BYTES, Array, zero_where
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
    gram,
    period_squares,
    project,
    project_around_each,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.panel import Panel, Parts
from xtfm._preprocess.effects.regression import sampling_variance

from .clusters import MIN_DEGREES, Clusters, Pair, cluster_sums, excess, solve_rows
from .noise_correlation import DimNoise, NoiseCorrelation, noise_sums

#: A cell's noise variance is shrunk towards the pooled one, which counts as this many values.
_PRIOR_COUNT = 4


def cosine_terms(n_time: int, rank: int) -> int:
    """Choose the number of cosines, which is also the degrees of freedom."""
    return max(floor(0.4 * n_time ** (2 / 3) + 1e-9), rank + 1)


def _cosines(phases: Array, terms: int) -> Array:
    """Give the lowest-frequency cosines, ``(terms, *phases.shape)``, at phases from 0 to 1."""
    frequencies = np.pi * np.arange(1, terms + 1)
    return np.sqrt(2) * np.cos(np.multiply.outer(frequencies, phases))


def record_phases(counts: Array) -> Array:
    """Turn counts of values, ``(periods, labels)``, into phases in each label's own record.

    A label's scores sum to zero over that record, so if it were a short stretch of time,
    cosines over all of time would see next to no variance.
    """
    return (np.cumsum(counts, axis=0) - counts / 2) / np.maximum(counts.sum(axis=0), 1)


def label_counts(panel: Panel) -> list[Array]:
    """Make a pass to count the observed values, as ``(periods, labels)`` for each dim."""

    def visit(block: Array, _: slice) -> list[list[Array]]:
        seen = ~np.isnan(block)
        return [[unfold_block(seen, dim).sum(axis=2)] for dim in range(block.ndim - 1)]

    return [np.concatenate(parts) for parts in panel.scan(visit)]


@dataclass(frozen=True)
class RowErrors:
    """The errors of one dim's loadings, and how they were measured."""

    #: The covariances of its basis's rows, ``(labels, rank, rank)``, or NaN.
    covariances: Array
    degrees: int
    #: The dim whose labels are the clusters, or None for time.
    cluster: int | None = None
    #: For each label, the number of those clusters in which it has values.
    counts: Array | None = None
    #: Over time: the share of the scores' variance in the cosines, or 0 if white noise explains it.
    slow_share: float = 0.0
    #: Over time: the `excess` of each dim that has one, but too few labels to cluster by.
    unused_ratios: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Variances:
    """What one pass over the residuals gives."""

    loadings: Sequence[RowErrors]
    #: ``(periods, *ranks)``.
    factors: Array
    noise: NoiseCorrelation
    #: The sum of squares by which the data's factors differ from the fit's.
    mismatch: float
    #: The number of missing values in cells that have a signal.
    n_missing: int
    residual_squares: float
    total_squares: float

    @property
    def rows(self) -> list[Array]:
        """For each dim, the covariances of its basis's rows."""
        return [errors.covariances for errors in self.loadings]


@dataclass(frozen=True)
class Residuals:
    """A fit's residuals, block by block. Blocks are in the data's units."""

    projector: Projector
    #: The factors in the bases, in order of time, with zeros for an empty period.
    scores: Array
    #: For each dim, the number of cosines.
    terms: Sequence[int]
    #: For each dim, the `record_phases` of its labels, or one column that serves them all.
    phases: Sequence[Array]
    #: The clusterings to measure.
    pairs: Sequence[Pair]

    def _residuals(self, fitted: Array, span: slice) -> tuple[Array, Array | None]:
        """Give the residuals, zero where missing or of zero weight, and a mask of those."""
        regression = self.projector.regression
        residuals = expand(self.scores[span], regression.bases)
        np.subtract(fitted, residuals, out=residuals)
        if regression.zero_weight is None and not np.isnan(sum_of_squares(residuals)):
            return residuals, None
        unseen = regression.unseen(fitted)
        return zero_where(unseen, residuals), unseen

    def _square_in_place(self, residuals: Array) -> Array:
        """Square the residuals. A cell that is held at zero has no noise."""
        squares = np.square(residuals, out=residuals)
        if self.projector.preprocessing.cells.held_at_zero is not None:
            squares[:, self.projector.preprocessing.cells.held_at_zero] = 0.0
        return squares

    def _score_variances(
        self, fitted: Array, noise: Array, is_complete: bool, rows: Sequence[Array]
    ) -> Array:
        """Give the variance of the scores multiplied by `rows` along each dim."""
        regression = self.projector.regression
        covariances = (
            weighted_grams(noise[batch], regression.bases)
            if is_complete
            else regression.covariances(noise[batch], np.isnan(fitted[batch]))
            for batch in period_batches(len(noise), self.scores.shape[1:])
        )
        return np.concatenate([cell_variances(batch, rows) for batch in covariances])

    def _factor_variances(
        self, fitted: Array, noise: Array, is_complete: bool
    ) -> Array:
        bases, unmixings = self.projector.bases, self.projector.unmixings
        if not is_complete:
            return self._score_variances(fitted, noise, False, unmixings)
        duals = [basis @ unmix.T for basis, unmix in zip(bases, unmixings, strict=True)]
        return project(noise, [dual * dual for dual in duals])

    def _fingerprint(
        self,
        block: Array,
        fitted: Array,
        unseen: Array | None,
        span: slice,
        projection: Array,
    ) -> tuple[float, int, float]:
        """Give a block's part of `mismatch`, `n_missing` and `total_squares`."""
        if unseen is None:
            mismatch = contract(projection, self.projector.bases[0], 0)
        else:
            # Shrunk scores depend on how far the fit converged, so they prove nothing.
            refitted, is_shrunk, _ = self.projector.regression.solve(fitted)
            is_compared = ~is_shrunk & (period_squares(self.scores[span]) > 0)
            mismatch = (refitted - self.scores[span])[is_compared]
            fitted = zero_where(unseen, fitted)
        is_missing = np.isnan(block)
        if (no_signal := self.projector.preprocessing.cells.has_no_signal) is not None:
            is_missing &= ~no_signal
        n_missing = int(np.count_nonzero(is_missing))
        return sum_of_squares(mismatch), n_missing, sum_of_squares(fitted)

    def _cosine_sums(self, projection: Array, span: slice, dim: int) -> Parts:
        """Sum the rows' scores times each cosine, and times themselves.

        The shapes are ``(terms, labels, rank)`` and ``(labels, rank, rank)``.
        """
        row_scores = (
            unfold_block(projection, dim) @ unfold_block(self.scores[span], dim).mT
        ).swapaxes(0, 1)
        cosines = _cosines(self.phases[dim][span], self.terms[dim])
        sums = (cosines.transpose(2, 0, 1) @ row_scores).swapaxes(0, 1)
        return Parts([sums, row_scores.mT @ row_scores])

    def _regressor_products(self, span: slice, dim: int) -> Array:
        """Give the products of each pair of regressors for a dim's loadings."""
        regressors = expand(self.scores[span], self.projector.bases, skip=dim)
        return pairwise_products(regressors, dim + 1)

    def _normal_matrices(self, unseen: Array | None, span: slice, dim: int) -> Array:
        """Give a flat ``(rank, rank)`` matrix per label, or one for all if nothing is missing."""
        if unseen is None:
            return cross(self.scores[span], self.scores[span], dim).reshape(1, -1)
        products = self._regressor_products(span, dim)
        return cross((~unseen).astype(np.float64), products, dim)

    def _visit(self, block: Array, span: slice) -> list[object]:
        bases, preprocessing = self.projector.bases, self.projector.preprocessing
        fitted, _ = preprocessing.prepare(block, span)
        residuals, unseen = self._residuals(fitted, span)
        projections, dims = project_around_each(residuals, bases), range(len(bases))
        sums: list[object] = [
            Parts(self._fingerprint(block, fitted, unseen, span, projections[0])),
            sum_of_squares(residuals),
            Parts(self._cosine_sums(projections[k], span, k) for k in dims),
            Parts(self._normal_matrices(unseen, span, k) for k in dims),
            Parts(cross(projections[k], self.scores[span], k) for k in dims),
            Parts(
                cluster_sums(residuals, self.scores[span], bases, pair)
                for pair in self.pairs
            ),
            0 if unseen is None or not self.pairs else unseen.sum(axis=0),
        ]
        if preprocessing.cells.held_at_zero is not None:
            residuals[:, preprocessing.cells.held_at_zero] = 0.0
            projections = project_around_each(residuals, bases)
        sums.append(noise_sums(residuals, projections, bases))
        noise = self._square_in_place(residuals)
        return [*sums, [self._factor_variances(fitted, noise, unseen is None)]]

    def _row_errors(
        self,
        dim: int,
        cosine_sums: Parts,
        moments: Array,
        clusters: dict[int, Clusters],
        forced: int | None,
    ) -> RowErrors:
        """Give a dim's errors over time, unless `clusters` are forced or show larger ones."""
        basis, (sums, squares) = self.projector.bases[dim], cosine_sums
        terms, size, rank = sums.shape
        moments = np.broadcast_to(moments.reshape(-1, rank, rank), (size, rank, rank))
        sums = sums.transpose(1, 2, 0)
        errors = solve_rows(moments, sums)
        covariances = errors @ errors.mT / terms
        # This metric, that of `Clusters.sizes`, lets weak and strong factors count alike.
        metric = np.linalg.inv(gram(self.scores, dim))
        over_time = np.tensordot(sums @ sums.mT, metric) / terms
        # Residuals that are only rounding show nothing.
        over_time[~(covariances.trace(axis1=1, axis2=2) > ROUNDING**2)] = np.nan
        ratios = {
            by: excess(each.sizes(basis), over_time, (each.degrees, terms), rank)
            for by, each in clusters.items()
        }
        usable = [
            by for by in ratios if ratios[by] and clusters[by].degrees >= MIN_DEGREES
        ]
        largest = max(usable, key=ratios.__getitem__, default=None)
        by = forced if forced in clusters else largest
        if by is not None:
            chosen = clusters[by]
            return RowErrors(
                chosen.covariances(moments), chosen.degrees, by, chosen.counts
            )
        over_white = excess(over_time, np.tensordot(squares, metric), [terms], rank)
        return RowErrors(
            covariances,
            terms,
            slow_share=min(over_white * terms / len(self.scores), 1.0),
            unused_ratios={by: ratio for by, ratio in ratios.items() if ratio},
        )

    def variances(self, panel: Panel, forced: int | None) -> Variances:
        """Make the pass for the loadings and the factors. `forced` is a dim to cluster by."""
        bases, sizes = self.projector.bases, panel.sizes
        # Blocks much smaller than their clusters' sums would spend their time adding those.
        n_sums = sum(bases[k].size * sizes[by] for k, by in self.pairs)
        fingerprint, squares, *by_dim, n_unseen, discarded, factors = panel.scan(
            self._visit, block_bytes=max(BLOCK_BYTES, 2 * n_sums)
        )
        mismatch, n_missing, total = fingerprint
        cosine_sums, normal_matrices, gradients, by_pair = by_dim
        seen = 1 - n_unseen / panel.n_time if np.any(n_unseen) else None
        clusters: list[dict[int, Clusters]] = [{} for _ in bases]
        for (k, by), sums in zip(self.pairs, by_pair, strict=True):
            clusters[k][by] = Clusters.of(sums, self.scores, bases[by], (k, by), seen)
        rows = [
            self._row_errors(k, cosine_sums[k], normal_matrices[k], clusters[k], forced)
            for k in range(len(bases))
        ]
        dims = [
            DimNoise.of(basis, gradients[k], *discarded[k])
            for k, basis in enumerate(self.projector.bases)
        ]
        noise = NoiseCorrelation(
            dims, prod(panel.sizes), 1 - n_missing / panel.n_values
        )
        factors = np.concatenate(factors) * noise.inflation(self.projector.unmixings)
        return Variances(rows, factors, noise, mismatch, n_missing, squares, total)

    def mean_variance(self, panel: Panel) -> tuple[Array, Array]:
        """Make a pass for the variance of each cell's mean, and its number of values.

        The cosines miss part of the variance of a cell that is seen only for a stretch.
        That part comes from its residual variance, shrunk towards that of all cells.
        """
        terms, preprocessing = min(self.terms), self.projector.preprocessing
        cosines = _cosines(record_phases(np.ones(len(self.scores))), terms)

        def visit(block: Array, span: slice) -> list[Array]:
            residuals, _ = self._residuals(preprocessing.prepare(block, span)[0], span)
            seen = (~np.isnan(block) | preprocessing.zeroes_gaps).astype(np.float64)
            weights = cosines[:, span]
            return [
                np.tensordot(weights, residuals, 1),
                np.tensordot(weights, seen, 1),
                np.tensordot(np.mean(weights**2, axis=0), seen, 1),
                seen.sum(axis=0),
                np.square(residuals).sum(axis=0),
            ]

        sums, levels, power, counts, squares = panel.scan(
            visit, block_bytes=8 * terms * prod(panel.sizes)
        )
        n = np.maximum(counts, 1)
        missed = np.maximum(counts - power + np.mean(levels * levels, axis=0) / n, 0.0)
        pooled = squares[counts > 0].sum() / (counts - 1).clip(0).sum()
        noise = (squares + _PRIOR_COUNT * pooled) / (n - 1 + _PRIOR_COUNT)
        return (np.mean(sums * sums, axis=0) + missed * noise) / n**2, counts

    def signal_variances(
        self, rows: Sequence[Array], inflation: Array, block: Array, span: slice
    ) -> list[Array]:
        """Give the signal's variance from the factors, and then from each dim's loadings."""
        bases, preprocessing = self.projector.bases, self.projector.preprocessing
        fitted, effects = preprocessing.prepare(block, span)
        residuals, unseen = self._residuals(fitted, span)
        noise = self._square_in_place(residuals)
        from_factors = self._score_variances(fitted, noise, unseen is None, bases)
        from_factors *= inflation
        if (step := preprocessing.effect_step) is not None:
            # Effects are estimated before the later steps scale the cells.
            squared = np.nan_to_num(np.square(preprocessing.unit_at(type(step))))
            variance = sampling_variance(
                noise * squared, ~np.isnan(block), list(step.by_group(effects))
            )
            from_factors += variance / np.where(squared > 0, squared, np.inf)
        sources = [from_factors]
        for dim, covariances in enumerate(rows):
            products = self._regressor_products(span, dim)
            flat = covariances.reshape(len(covariances), -1)
            sources.append(np.maximum(contract(products, flat.T, dim), 0.0))
        return sources


def wald_statistics(basis: Array, covariances: Array, terms: int) -> Array:
    """Give each row's statistic for being zero, scaled to follow an F distribution."""
    rank = basis.shape[1]
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances))
    # A row with no sampling error, such as that of an all-zero label, has no test.
    testable = values[:, :1] > np.maximum(ROUNDING * values[:, -1:], ROUNDING**2)
    components = (basis[:, np.newaxis] @ vectors)[:, 0]
    wald = (components**2 / np.where(testable, values, np.nan)).sum(axis=1)
    return wald * (terms - rank + 1 if terms >= rank else np.nan) / (rank * terms)
