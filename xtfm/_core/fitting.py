"""From estimated loading spaces to a whole model."""

import numpy as np

from .estimators import bases_of
from .iteration import Estimate
from .model import Model
from .rotation import signs
from .sample import Sample
from .symmetric import ROUNDING, Spectrum
from .tensor import Array, project, sum_of_squares

_EIGENVALUES_KEPT = 50


def leading(values: Array, rank: int) -> Array:
    """Keep the head of a spectrum, past the rank, without rounding's negatives."""
    kept = values[: max(_EIGENVALUES_KEPT, rank + 1)]
    return np.where((kept < 0) & (kept > -ROUNDING * kept[0]), 0.0, kept)


def numerical_rank(spectrum: Spectrum) -> int:
    """Count the kept eigenvectors whose eigenvalues are more than rounding."""
    kept = np.abs(spectrum.values[: spectrum.vectors.shape[1]])
    return int((kept > ROUNDING * kept[0]).sum())


def finish(sample: Sample, estimate: Estimate) -> tuple[Model, float]:
    """Make the last pass; give the unrotated model and its explained variance ratio."""
    bases = [basis * signs(basis) for basis in bases_of(estimate.spectra)]
    starts = [basis * signs(basis) for basis in bases_of(estimate.initial)]
    ranks = tuple(basis.shape[1] for basis in bases)
    scores = sample.panel.mapped(
        lambda block, _: project(block, bases), ranks
    ).collect()
    explained = min(1.0, sum_of_squares(scores) / sample.total)

    def loadings(dim: int, basis: Array) -> Array:
        scaled = np.sqrt(len(basis)) * basis
        scaled[sample.empty_labels(dim)] = np.nan
        return scaled

    model = Model(
        loadings=tuple(loadings(dim, basis) for dim, basis in enumerate(bases)),
        factors=scores / np.sqrt(sample.panel.n_values / sample.panel.n_time),
        initial_loadings=tuple(
            loadings(dim, basis) for dim, basis in enumerate(starts)
        ),
        eigenvalues=tuple(
            leading(spectrum.values, rank)
            for spectrum, rank in zip(estimate.spectra, ranks, strict=True)
        ),
        rotations=tuple(np.eye(rank) for rank in ranks),
        scaling=sample.scaling,
        never_observed=sample.never_observed,
    )
    return model, explained
