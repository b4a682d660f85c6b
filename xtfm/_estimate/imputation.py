"""The imputation of a sample's missing values, as it is between two sweeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import BLOCK_BYTES, Array, block_periods, spans, zero_where
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import (
    compress_periods,
    expand,
    project,
    sum_of_squares,
    unfold_block,
)
from xtfm._passes.moments import Moments, projection
from xtfm._passes.panel import Panel
from xtfm._preprocess.sample import Sample

from .prior import Prior
from .regression import Regression, Solution

#: A label counts as observed in at least this share of its values, which caps its step.
_LEAST_OBSERVED = 0.03


@dataclass(frozen=True)
class Imputation:
    """A signal to impute from, in the fitted units."""

    sample: Sample
    bases: tuple[Array, ...]
    #: ``(periods, *ranks)``; zero for a period with no data.
    scores: Array
    #: The residuals' share of the sum of squares.
    unexplained: float
    #: For a centred sample with gaps, each cell's mean less that of its observed values.
    #: The two differ when the signal was unusual during the gaps.
    offset: Array
    #: As in `Solution`.
    is_shrunk: Array
    least_seen: Array
    #: As in `Regression`.
    shrinks: bool

    @classmethod
    def first(
        cls, sample: Sample, bases: Sequence[Array], shrinks: bool = True
    ) -> "Imputation":
        """Take the signal of the data with each cell's mean in its gaps."""
        moments = sample.initial_moments()
        scores = projection(moments.panel, bases)
        return cls(
            sample,
            tuple(bases),
            scores,
            unexplained=1 - sum_of_squares(scores) / moments.squares(),
            offset=np.zeros(()),
            is_shrunk=np.zeros(len(scores), dtype=bool),
            least_seen=np.full(len(scores), np.nan),
            shrinks=shrinks,
        )

    @cached_property
    def regression(self) -> Regression:
        """The regression of a period on these bases."""
        has_data = self.sample.observed_shares > 0
        scores = self.scores if has_data.all() else self.scores[has_data]
        zero_weight = self.sample.preprocessing.cells.zero_weight
        return Regression(
            self.bases, zero_weight, Prior(scores, self.unexplained), self.shrinks
        )

    @property
    def panel(self) -> Panel:
        """The preprocessed data, less the move of the means."""
        panel, offset = self.sample.panel, self.offset
        return (
            panel.map_blocks(lambda block, _: block - offset) if offset.ndim else panel
        )

    def in_bases(self, bases: Sequence[Array]) -> "Imputation":
        """Write the signal in other bases, as nearly as they can hold it."""
        overlaps = [old.T @ new for old, new in zip(self.bases, bases, strict=True)]
        return replace(self, bases=tuple(bases), scores=project(self.scores, overlaps))

    def step_lengths(self, dim: int) -> Array:
        """Give the ``(labels, rank, rank)`` matrices that turn a sweep's step into a full one.

        Imputed values hold a row of a basis where it is, so the step falls short by the
        share of the row's regression that is imputed.
        """
        observed = unfold_block(self.sample.observed_fraction[np.newaxis], dim)[0]
        rank = self.bases[dim].shape[1]
        # For scattered gaps that share is their own. A region that is missing needs a matrix.
        is_scattered = observed.min() > observed.mean() / 2
        if is_scattered or 8 * observed.shape[1] * rank**2 > 2 * BLOCK_BYTES:
            shares = np.maximum(observed.mean(axis=1), _LEAST_OBSERVED)
            return np.eye(rank) / shares[:, None, None]

        scores, products = compress_periods(self.scores), np.zeros(())
        for span in spans(0, len(scores), block_periods(observed.shape)):
            regressors = unfold_block(expand(scores[span], self.bases, skip=dim), dim).T
            products = products + regressors @ regressors.swapaxes(1, 2)
        complete = products.sum(axis=0)
        complete += ROUNDING * (complete.trace() or 1.0) * np.eye(rank)
        by_label = np.tensordot(observed, products, 1)
        by_label = _LEAST_OBSERVED * complete + (1 - _LEAST_OBSERVED) * by_label
        return np.linalg.solve(by_label, complete).swapaxes(1, 2)

    def update(self, exact: bool) -> "Imputation":
        """Make a pass that regresses each period's observed cells on the bases.

        Between sweeps the scores need not be `exact`, and the cells' means move too.
        """
        sample, regression = self.sample, self.regression
        preprocessing, has_data = sample.preprocessing, sample.observed_shares > 0
        last = Solution(self.scores, self.is_shrunk, self.least_seen)
        # Additive effects were fitted beside fixed means.
        has_fixed_means = (
            preprocessing.effect_step and preprocessing.effect_step.is_linear
        )
        moves_means = (
            preprocessing.is_centered
            and sample.n_gaps
            and not (exact or has_fixed_means)
        )
        # Between sweeps, the residuals' size matters only to the shrinkage and the anchor.
        needs_residuals = (
            exact
            or moves_means
            or self.is_shrunk.any()
            or regression.zero_weight is not None
        )

        def visit(block: Array, span: slice) -> list[Any]:
            solution = regression.solve(
                block, Solution(*(x[span] for x in last)), exact
            )
            solution.scores[~has_data[span]] = 0.0
            if not needs_residuals:
                return [[solution], 0, 0, 0]
            unseen = regression.unseen(block)
            errors = zero_where(
                unseen, block - expand(solution.scores, regression.bases)
            )
            return [
                [solution],
                sum_of_squares(errors),
                sum_of_squares(zero_where(unseen, block)),
                errors.sum(axis=0) if moves_means else 0,
            ]

        solutions, residual, total, error_sums = self.panel.scan(visit)
        scores, is_shrunk, least_seen = map(
            np.concatenate, zip(*solutions, strict=True)
        )
        offset = self.offset
        if moves_means:
            level = scores[has_data].mean(axis=0, keepdims=True)
            scores[has_data] -= level
            step = (
                error_sums / np.maximum(sample.counts, 1) + expand(level, self.bases)[0]
            )
            offset = np.where(sample.has_gaps, offset + step, 0.0)
        return replace(
            self,
            scores=scores,
            unexplained=residual / total if needs_residuals else self.unexplained,
            offset=offset,
            is_shrunk=is_shrunk & has_data,
            least_seen=least_seen,
        )

    def completed(self) -> Moments:
        """Give the moments of the data with the signal in its gaps and its cells of zero weight."""
        regression, scores = self.regression, self.scores
        imputed = self.panel.map_blocks(
            lambda block, span: regression.impute(block, scores[span])
        )
        return self.sample.moments_of(imputed)
