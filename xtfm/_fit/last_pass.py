"""From estimated loading spaces to a whole model."""

from collections.abc import Sequence

import numpy as np

from xtfm._estimate.huber import period_weights
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.projected import Spectra, bases_of
from xtfm._estimate.rotation import column_signs
from xtfm._linalg.blocks import Array, with_quiet_nans
from xtfm._linalg.eigen import leading_eigenvalues
from xtfm._linalg.tensor import expand, period_squares, sum_of_squares, widths
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._preprocess.sample import Sample
from xtfm._preprocess.step import effects_during

from .model import Model
from .shares import scores_and_shares, shares_of_observed


def last_pass(
    sample: Sample, estimate: Estimate, weighs_periods: bool
) -> tuple[Model, float, float | None]:
    """Give the unrotated model, its explained share, and that of the cells' means alone."""
    bases = _signed_bases(estimate.spectra)
    preprocessing = sample.preprocessing
    if sample.imputes:
        imputation = estimate.final_imputation(bases)
        scores, unexplained = imputation.scores.copy(), imputation.unexplained
        if imputation.offset.ndim:
            preprocessing = preprocessing.recentered(imputation.offset)
    else:
        scores, shares, by_means = scores_and_shares(sample, bases)
        unexplained = max(0.0, 1 - sum_of_squares(scores) / sample.total)
    if sample.imputes or sample.n_gaps:
        shares, by_means = shares_of_observed(sample, preprocessing, scores, bases)

    weights = None
    if weighs_periods:
        moments = imputation.completed() if sample.imputes else sample.initial_moments()
        weights = period_weights(
            moments.period_squares(), period_squares(scores), moments.observed
        )
        weights[sample.empty_periods] = np.nan
    scores[sample.empty_periods] = np.nan

    ranks = widths(bases)
    pairs = zip(estimate.spectra, ranks, strict=True)
    model = Model(
        loadings=_loadings(sample, bases),
        factors=scores / np.sqrt(sample.raw.n_values / sample.raw.n_time),
        initial_loadings=_loadings(sample, _signed_bases(estimate.initial)),
        eigenvalues=tuple(
            leading_eigenvalues(spectrum.values, rank) for spectrum, rank in pairs
        ),
        rotations=tuple(np.eye(rank) for rank in ranks),
        preprocessing=preprocessing,
        period_weights=weights,
        effects=_final_effects(sample, preprocessing, scores, bases),
        label_shares=tuple(shares),
    )
    return model, 1 - unexplained, by_means


def _signed_bases(spectra: Spectra) -> list[Array]:
    return [basis * column_signs(basis) for basis in bases_of(spectra)]


def _loadings(sample: Sample, bases: Sequence[Array]) -> tuple[Array, ...]:
    """Scale bases as the paper does, with NaN for a label with no data."""
    loadings = tuple(np.sqrt(len(basis)) * basis for basis in bases)
    for dim, matrix in enumerate(loadings):
        matrix[sample.empty_labels(dim)] = np.nan
    return loadings


def _final_effects(
    sample: Sample, preprocessing: Preprocessing, scores: Array, bases: Sequence[Array]
) -> tuple[Array, ...]:
    effects, step = sample.effects, preprocessing.effect_step
    if step is None or not sample.imputes_signal_cells:
        return effects

    def signal(block: Array, span: slice) -> Array:
        fitted = expand(scores[span], bases)
        return preprocessing.inverse(fitted, span, effects_during(effects, span), block)

    return tuple(step.with_imputed_values(effects, sample.raw.map_blocks(signal)))


def imputed_ranges(sample: Sample, model: Model) -> Array:
    """Make a pass for the ``(3, 2)`` ranges of the data, its gaps and its cells never observed."""
    scores, bases, effects = model.scores, model.bases, model.effects
    preprocessing = model.preprocessing
    never = preprocessing.cells.never_observed

    def visit(block: Array, span: slice) -> list[list[list[list[float]]]]:
        fitted = expand(scores[span], bases)
        signal = preprocessing.inverse(fitted, span, effects_during(effects, span))
        gaps = np.isnan(block) if never is None else np.isnan(block) & ~never
        unseen = np.empty(0) if never is None else signal[:, never]
        ends = [
            [
                extreme.reduce(values, None, initial=np.nan)
                for extreme in (np.fmin, np.fmax)
            ]
            for values in (
                with_quiet_nans(block),
                signal.compress(gaps.ravel()),
                unseen,
            )
        ]
        return [[ends]]

    ends = np.array(sample.raw.scan(visit)[0])
    return np.stack(
        [np.fmin.reduce(ends[..., 0]), np.fmax.reduce(ends[..., 1])], axis=1
    )
