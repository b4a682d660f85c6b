"""Warnings that missing cells, fitted as zeros, have moved a result."""

from collections.abc import Callable
from itertools import combinations
from math import prod

import numpy as np

from xtfm._core.blocks import Array, Shape
from xtfm._core.estimate.methods import bases_of
from xtfm._core.gaps.refilling import Fill
from xtfm._core.linalg.eigen import tops
from xtfm._core.model.zero_bias import pull_over_noise
from xtfm._core.prepare.intensity import Margins
from xtfm._core.prepare.preparation import in_empty_labels
from xtfm._core.prepare.sample import Sample
from xtfm._core.ranks.selection import ROUGH
from xtfm._errors import InferenceWarning, ZeroFillWarning, warn
from xtfm._labels.frame import Frame
from xtfm._labels.record import Record
from xtfm._messages import say


def _self_flows(frame: Frame, never: Array) -> Array:
    """Mark the cells with one label along two dims, if none of them is ever observed."""
    flows = np.zeros_like(never)
    for j, k in combinations(range(never.ndim), 2):
        first, second = (frame.labels(frame.dims[at]).to_numpy(object) for at in (j, k))
        partners = {label: at for at, label in enumerate(second)}
        pairs = [
            (at, partners[label]) for at, label in enumerate(first) if label in partners
        ]
        diagonal = tuple(np.transpose(pairs))
        if pairs and np.moveaxis(never, (j, k), (0, 1))[diagonal].all():
            np.moveaxis(flows, (j, k), (0, 1))[diagonal] = True
    return flows


def pulls(record: Record, cells: Array) -> bool:
    """Say whether the zeros in these cells move a fit by more than its noise does."""
    model, unexplained = record.model, 1 - record.settings.explained_variance_ratio
    scores = model.scores[~model.empty_periods]
    return pull_over_noise(model.bases, scores, unexplained, cells) > 1


def would_pull(sample: Sample, ranks: Shape, cells: Array) -> bool:
    """Say the same of a first estimate at these ranks, which costs a pass."""
    fill = Fill.first(sample, bases_of(tops(sample.start.grams(), ranks, ROUGH)))
    return pull_over_noise(fill.bases, fill.scores, fill.unexplained, cells) > 1


def warn_of_zeros(sample: Sample, frame: Frame, pull: Callable[[Array], bool]) -> None:
    """Warn of zeros far from the data, or of those that `pull` finds too strong."""
    preparation = sample.preparation
    low, high = sample.range_beside_gaps
    blank = preparation.blank if preparation.missing != "ignore" else None
    # Zeros that fill whole labels leave the other labels' loadings as they are.
    cells = np.zeros((), bool) if blank is None else blank & ~in_empty_labels(blank)
    if preparation.ignored is not None:
        cells = cells & ~preparation.ignored
    is_far = preparation.mean is None and 0 < high - low < max(low, -high)
    if is_far and (cells.any() or preparation.zeroes_gaps):
        warn(
            ZeroFillWarning(
                f"Missing cells were set to zero, far outside the values beside them "
                f"({low:.4g} to {high:.4g}), so the loadings will mostly show where data "
                f"is missing.",
                say(
                    "Pass {center}, and {missing} to give those cells no say.",
                    center=True,
                    missing="ignore",
                ),
            )
        )
    elif blank is not None and preparation.missing == "auto":
        cells = cells & ~_self_flows(
            frame, blank
        )  # Zero is the paper's choice for those.
        if cells.any() and pull(cells):
            warn(
                ZeroFillWarning(
                    f"{cells.sum():,} cells that were never observed were fitted as zeros, "
                    f"which pulls the fit by more than the noise does.",
                    say(
                        "If they are not zero but unknown, as land is in a sea field, "
                        "pass {missing}.",
                        missing="ignore",
                    ),
                )
            )


def warn_of_biased_intervals(record: Record) -> None:
    """Warn of any zeros, self-flows too, that make intervals miss."""
    model, settings = record.model, record.settings
    preparation, explained = model.preparation, settings.explained_variance_ratio
    zeroed = preparation.zeroed if preparation.ignored is None else None
    # The same comparison for gaps, as if they had fallen at random.
    parameters = model.factors.size + sum(basis.size for basis in model.bases)
    gaps_pull = settings.n_gaps * explained > parameters * (1 - explained)
    if zeroed is not None and pulls(record, zeroed):
        found = f"{zeroed.sum():,} cells that were never observed, or are constant,"
    elif preparation.zeroes_gaps and gaps_pull:
        found = f"{settings.n_gaps:,} gaps"
    else:
        return
    warn(
        InferenceWarning(
            f"{found} were fitted as zeros. Unless they are zero, that biases the fit by "
            f"more than its noise, and the intervals will miss.",
            say("Fit with {missing}.", missing="ignore"),
        )
    )


def warn_of_leaked_factors(record: Record) -> None:
    """Warn if missing cells let the effects take more of the factors than of the noise."""
    model, explained = record.model, record.settings.explained_variance_ratio
    never, n_time = model.preparation.never_observed, len(model.factors)
    missing = record.settings.n_gaps / n_time + (0 if never is None else never.sum())
    effects = (
        Margins.of(model.effects).multipliers
        if model.preparation.is_intensity
        else model.effects
    )
    per_period = sum(effect[0].size for effect in effects)
    leaked = missing / prod(model.sizes) * explained * per_period
    if leaked > (1 - explained) * (per_period + prod(model.ranks)) / 2:
        warn(
            InferenceWarning(
                "Effects are estimated before the factors, so where cells are missing "
                "they take up a part of those. Here that part is as large as the noise, "
                "and the intervals will miss.",
                "For intervals, fit without effects.",
            )
        )
