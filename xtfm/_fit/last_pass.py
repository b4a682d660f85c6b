"""From estimated loading spaces to a whole model."""

from collections.abc import Sequence

import numpy as np

from xtfm._estimate.huber import period_weights
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.methods import bases_of
from xtfm._estimate.rotation import signs
from xtfm._linalg.blocks import Array, quieted
from xtfm._linalg.eigen import leading
from xtfm._linalg.tensor import expand, period_squares, sum_of_squares, widths
from xtfm._preprocess.effects.regression import during
from xtfm._preprocess.intensity.margins import Margins, totals_of
from xtfm._preprocess.preprocessing import Preparation
from xtfm._preprocess.sample import Sample

from .model import Model
from .projector import Projector
from .shares import label_shares, scores_and_label_shares


def _effects(
    sample: Sample, preparation: Preparation, scores: Array, bases: Sequence[Array]
) -> tuple[Array, ...]:
    """Give the effects. A fit forgets its gaps, so the totals of intensity take in their fills."""
    effects = sample.effects
    if not (
        preparation.is_intensity and (sample.n_gaps or sample.imputes_never_observed)
    ):
        return effects

    def visit(block: Array, span: slice) -> list[list[Array]]:
        flows = preparation.undo(
            expand(scores[span], bases), span, during(effects, span), block
        )
        return [[own] for own in totals_of(flows)]

    margins = Margins.of(effects)
    pairs = zip(sample.raw.scan(visit), margins.totals, strict=True)
    totals = [
        np.where(np.isnan(old), np.nan, np.concatenate(new)) for new, old in pairs
    ]
    return margins._replace(totals=totals).effects


def finish(
    sample: Sample, estimate: Estimate, weighs_periods: bool
) -> tuple[Model, float]:
    """Make the last pass; give the unrotated model and its explained variance ratio."""
    bases = [basis * signs(basis) for basis in bases_of(estimate.spectra)]
    starts = [basis * signs(basis) for basis in bases_of(estimate.initial)]
    ranks = widths(bases)
    preparation = sample.preparation
    if sample.imputes:
        fill = estimate.filled_from(bases)
        scores, unexplained = fill.scores.copy(), fill.unexplained
        if fill.offset.ndim:
            preparation = preparation.recentred(fill.offset)
    else:
        scores, shares = scores_and_label_shares(sample, bases)
        unexplained = max(0.0, 1 - sum_of_squares(scores) / sample.total)
    if sample.imputes or sample.n_gaps:
        seen = sample.through(preparation.scaled)
        shares = label_shares(seen, preparation.zeroed, scores, bases)
    weights = None
    if weighs_periods:
        moments = fill.completed() if sample.imputes else sample.start
        weights = period_weights(
            moments.period_squares(), period_squares(scores), moments.observed
        )
        weights[sample.empty_periods] = np.nan
    scores[sample.empty_periods] = np.nan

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
        preparation=preparation,
        period_weights=weights,
        effects=_effects(sample, preparation, scores, bases),
        label_shares=tuple(shares),
    )
    return model, 1 - unexplained


def imputed_ranges(sample: Sample, model: Model, projector: Projector) -> Array:
    """Give the least and greatest of the data, its filled gaps and its unseen cells."""
    scores, effects = model.scores, model.effects
    never = model.preparation.never_observed

    def visit(block: Array, span: slice) -> list[list[Array]]:
        signal = projector.preparation.undo(
            expand(scores[span], projector.bases), span, during(effects, span)
        )
        gaps = np.isnan(block) if never is None else np.isnan(block) & ~never
        unseen = np.empty(0) if never is None else signal[:, never]
        groups = quieted(block), signal.compress(gaps.ravel()), unseen
        ends = [
            [
                extreme.reduce(group, axis=None, initial=np.nan)
                for extreme in (np.fmin, np.fmax)
            ]
            for group in groups
        ]
        return [[np.array(ends)]]

    ends = np.array(sample.raw.scan(visit)[0])
    return np.stack(
        [np.fmin.reduce(ends[..., 0]), np.fmax.reduce(ends[..., 1])], axis=1
    )
