"""A sweep for data whose only missing cells are ignored at every date, as land is in a sea field.

The fill is then linear in the scores, so it is added to the thin projections, and no period is
ever filled.
"""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import Spectrum
from xtfm._linalg.quadratic import weighted_grams
from xtfm._linalg.tensor import contract, unfolded
from xtfm._passes.moments import grams, projected_panel
from xtfm._passes.panel import Panel
from xtfm._preprocess.sample import Sample

from .imputation import Fill
from .regression import MANY_FACTORS, Regression

#: A dim's labels each hold a square matrix, and all of them at most this many numbers.
_MOST_HELD = 2**21
#: Single precision pays from this many values, and holds values of these typical sizes.
_MANY_VALUES, _SIZES = 2**22, (1e-10, 1e10)


def suits(sample: Sample, ranks: Shape) -> bool:
    """Say whether this sweep can stand in for the general one."""
    is_land_alone = not (sample.n_gaps or sample.imputes_never_observed)
    held = max(
        size * (prod(ranks) // rank) ** 2
        for size, rank in zip(sample.raw.sizes, ranks, strict=True)
    )
    return is_land_alone and prod(ranks) <= MANY_FACTORS and held <= _MOST_HELD


def _scores(regression: Regression, dim: int, part: Array, _: slice) -> Array:
    plain = contract(part, regression.bases[dim], dim)
    return regression.as_whole(plain.reshape(len(part), -1)).reshape(plain.shape)


def _filled(
    regression: Regression, dim: int, lost: Array, part: Array, span: slice
) -> Array:
    """Add the projection of the signal on land to that of the data. Give it as one period."""
    basis = regression.bases[dim]
    scores = unfolded(_scores(regression, dim, part, span), dim).swapaxes(0, 1)
    basis, scores = (own.astype(lost.dtype) for own in (basis, scores))
    signal = (basis @ scores.reshape(len(scores), -1)).reshape(
        len(basis), len(part), -1
    )
    filled = signal @ lost
    filled += unfolded(part, dim).swapaxes(0, 1)
    return filled.reshape(1, len(basis), -1)


def _in_single(sample: Sample) -> Panel | None:
    """Give the prepared data in single precision, if that pays and can hold it."""
    size, step = (
        np.sqrt(sample.total / sample.n_observed),
        sample.preparation.in_single(),
    )
    if (
        step is None
        or sample.raw.n_values < _MANY_VALUES
        or not _SIZES[0] < size < _SIZES[1]
    ):
        return None
    return replace(sample.raw, prepare=step)


def sweep(fill: Fill, is_rough: bool) -> tuple[list[Spectrum], Fill]:
    """Update one dim at a time. Give the spectra, and the fill in the bases that it came with."""
    sample, regression, spectra, refitted = fill.sample, fill.regression, [], fill
    assert regression.ignored is not None
    single = _in_single(sample) if is_rough else None
    panel, dtype = (
        (sample.panel, np.float64) if single is None else (single, np.float32)
    )
    weights = (1 - regression.anchor) * regression.ignored
    for dim, basis in enumerate(fill.bases):
        bases = regression.bases
        part = projected_panel(
            panel, [own.astype(dtype) for own in bases], dim
        ).cached()
        if dim == 0:
            scores = part.mapped(
                partial(_scores, regression, dim), fill.scores.shape[1:]
            ).collect()
            unexplained = 1 - regression.explained_squares(scores) / sample.total
            refitted = replace(fill, scores=scores, unexplained=max(unexplained, 0.0))
        lost = weighted_grams(
            np.moveaxis(weights, dim, 0), bases[:dim] + bases[dim + 1 :]
        )
        filled = part.mapped(
            partial(_filled, regression, dim, lost.astype(dtype)), lost.shape[:2]
        )
        [matrix] = grams(filled, [0], np.float64(1 / panel.n_values))
        spectra.append(matrix.top(basis.shape[1]))
        regression = replace(
            regression, bases=(*bases[:dim], spectra[-1].vectors, *bases[dim + 1 :])
        )
    return spectra, refitted
