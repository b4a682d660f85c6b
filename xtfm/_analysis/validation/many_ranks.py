"""The work that fits of one sample at several ranks can share."""

from collections.abc import Sequence

import numpy as np

from xtfm._estimate.projected import Bases, bases_of
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import top_eigenpairs
from xtfm._linalg.tensor import expand, project, sum_of_squares
from xtfm._passes.panel import Panel
from xtfm._preprocess.sample import Sample

#: Beyond this rank, what the projections hold would be large beside the data.
_MAX_SHARED_RANK = 12


def share_projection(sample: Sample, candidates: Sequence[Shape]) -> None:
    """Project once for all candidate ranks, since leading eigenvectors nest."""
    small = [ranks for ranks in candidates if max(ranks) <= _MAX_SHARED_RANK]
    if len(small) > 1 and len(small[0]) > 1 and not sample.imputes:
        widest = [max(ranks) for ranks in zip(*small, strict=True)]
        moments = sample.initial_moments()
        moments.nested_projections(bases_of(top_eigenpairs(moments.grams(), widest)))


def bases_suffice(sample: Sample) -> bool:
    """Say whether residuals need no dates, and no factors to impute or to screen values."""
    preprocessing = sample.preprocessing
    needs_dates = any(step.learns_from_whole_record for step in preprocessing.steps)
    return not (sample.imputes or needs_dates or preprocessing.standardization)


def errors_from_bases(
    sample: Sample, fits: Sequence[Bases], future: Panel
) -> list[float] | None:
    """Give each fit's mean squared residual on other periods, from its bases alone.

    It is None if those periods have missing values, or values that must be refused.
    """
    preprocessing = sample.preprocessing

    @np.errstate(all="ignore")
    def visit(block: Array, span: slice) -> list[object]:
        fitted, effects = preprocessing.prepare(block, span)
        sums = np.zeros((2, len(fits)))
        for k, bases in enumerate(fits):
            signal = expand(project(fitted, bases), bases)
            signal = preprocessing.inverse(signal, span, effects, block)
            errors = (block - signal).ravel()
            errors = errors[~np.isnan(errors)]
            sums[:, k] = sum_of_squares(errors), len(errors)
        is_finite = not np.isinf(block).any() and np.isfinite(sum_of_squares(fitted))
        return [*sums, int(not is_finite)]

    squares, counts, n_not_finite = future.scan(visit)
    return None if n_not_finite or not counts.all() else list(squares / counts)
