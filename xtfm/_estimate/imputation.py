"""The fill of a sample's missing values, as it stands between two sweeps of a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import BLOCK_BYTES, Array, block_periods, spans, zero_where
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import compressed, expand, project, sum_of_squares, unfolded
from xtfm._passes.moments import Moments, projection
from xtfm._passes.panel import Panel
from xtfm._preprocess.sample import Sample

from .prior import Prior
from .regression import Regression, Solution

# Caps the stride of a label that is hardly seen.
_LEAST_SEEN = 0.03


@dataclass(frozen=True)
class Fill:
    """A signal to fill from, in the fitted units."""

    sample: Sample
    bases: tuple[Array, ...]
    #: Zero for a period with no data.
    scores: Array
    #: The residuals' share of the sum of squares.
    unexplained: float
    #: For a centred sample with gaps, each cell's mean less that of its observed values.
    #: The two differ when the signal was unusual during the gaps.
    offset: Array
    #: As in `Solution`.
    shrunk: Array
    least: Array

    @classmethod
    def first(cls, sample: Sample, bases: Sequence[Array]) -> "Fill":
        """Take the signal of the data with each cell's mean in its gaps."""
        scores = projection(sample.start.panel, bases)
        explained = sum_of_squares(scores) / sample.start.squares()
        shrunk, least = np.zeros(len(scores), dtype=bool), np.full(len(scores), np.nan)
        return cls(
            sample, tuple(bases), scores, 1 - explained, np.zeros(()), shrunk, least
        )

    @cached_property
    def regression(self) -> Regression:
        """The regression of a period on these bases."""
        has_data = self.sample.observed_shares > 0
        prior = Prior(
            self.scores if has_data.all() else self.scores[has_data], self.unexplained
        )
        return Regression(self.bases, self.sample.preparation.ignored, prior)

    @property
    def panel(self) -> Panel:
        """The prepared data, less the move of the means."""
        panel, offset = self.sample.panel, self.offset
        return panel.mapped(lambda block, _: block - offset) if offset.ndim else panel

    def moved_to(self, bases: Sequence[Array]) -> "Fill":
        """Write the signal in other bases, as nearly as they can hold it."""
        overlaps = [old.T @ new for old, new in zip(self.bases, bases, strict=True)]
        return replace(self, bases=tuple(bases), scores=project(self.scores, overlaps))

    def strides(self, dim: int) -> Array:
        """Give for each label the matrix that turns a refill's step into a full one.

        Filled values hold a row of a basis where it is, so the step falls short by the
        share of the row's regression that is filled.
        """
        seen, rank = (
            unfolded(self.sample.say[np.newaxis], dim)[0],
            self.bases[dim].shape[1],
        )
        # For scattered gaps that share is their own. A region that is missing needs a matrix.
        if (
            seen.min() > seen.mean() / 2
            or 8 * seen.shape[1] * rank**2 > 2 * BLOCK_BYTES
        ):
            return (
                np.eye(rank) / np.maximum(seen.mean(axis=1), _LEAST_SEEN)[:, None, None]
            )
        few, products = compressed(self.scores), np.zeros(())
        for span in spans(0, len(few), block_periods(seen.shape)):
            regressors = unfolded(expand(few[span], self.bases, skip=dim), dim).T
            products = products + regressors @ regressors.swapaxes(1, 2)
        whole = products.sum(axis=0)
        whole += ROUNDING * whole.trace() * np.eye(len(whole))
        own = np.tensordot(seen, products, 1)
        return np.linalg.solve(
            _LEAST_SEEN * whole + (1 - _LEAST_SEEN) * own, whole
        ).swapaxes(1, 2)

    @property
    def moves_means(self) -> bool:
        """Whether the means are estimated with the fill. Effects were fitted beside fixed ones."""
        preparation = self.sample.preparation
        return (
            preparation.mean is not None
            and self.sample.n_gaps > 0
            and not preparation.groups
        )

    def with_scores(self, scores: Array, errors: Array | None) -> "Fill":
        """Take fresh scores. Given each cell's sum of residuals, move the means too."""
        sample, has_data, offset = (
            self.sample,
            self.sample.observed_shares > 0,
            self.offset,
        )
        scores[~has_data] = 0.0
        if errors is not None:
            level = scores[has_data].mean(axis=0, keepdims=True)
            scores[has_data] -= level
            step = errors / np.maximum(sample.counts, 1) + expand(level, self.bases)[0]
            offset = np.where(sample.has_gaps, offset + step, 0.0)
        return replace(self, scores=scores, offset=offset)

    def refitted(self, rough: bool) -> "Fill":
        """Make a pass for the scores of the observed cells. A rough one also moves the means."""
        sample, regression = self.sample, self.regression
        last = self.scores, self.shrunk, self.least
        with_means = rough and self.moves_means

        # Between sweeps, the residuals' size matters only to the shrinkage and the anchor.
        is_measured = (
            with_means
            or not rough
            or self.shrunk.any()
            or regression.ignored is not None
        )

        def visit(block: Array, span: slice) -> list[Any]:
            found = regression.solve(
                block, Solution(*(part[span] for part in last)), rough
            )
            if not is_measured:
                return [[found], 0, 0, 0]
            unseen = regression.unseen(block)
            errors = zero_where(unseen, block - expand(found.scores, regression.bases))
            squares = sum_of_squares(errors), sum_of_squares(zero_where(unseen, block))
            return [[found], *squares, errors.sum(axis=0) if with_means else 0]

        found, residual, total, errors = self.panel.scan(visit)
        scores, shrunk, least = map(np.concatenate, zip(*found, strict=True))
        return replace(
            self.with_scores(scores, errors if with_means else None),
            unexplained=residual / total if is_measured else self.unexplained,
            shrunk=shrunk & (sample.observed_shares > 0),
            least=least,
        )

    def completed(self) -> Moments:
        """Give the moments of the data with the signal in its gaps and ignored cells."""
        regression, scores = self.regression, self.scores
        filled = self.panel.mapped(
            lambda block, span: regression.filled(block, scores[span])
        )
        return self.sample.moments_of(filled)
