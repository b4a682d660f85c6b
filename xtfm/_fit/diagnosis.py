"""Warnings about a finished fit."""

from collections.abc import Callable, Mapping
from typing import Any

from xtfm._base.errors import (
    ConvergenceWarning,
    ImputationWarning,
    NoCorrectionWarning,
    RankDeficiencyWarning,
    warn,
)
from xtfm._base.messages import Argument, Text, quoted, say
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.zero_bias import pull_over_noise
from xtfm._estimate.zero_checks import warn_of_zeros
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import numerical_rank
from xtfm._linalg.tensor import widths
from xtfm._preprocess.labelled_data import LabelledData
from xtfm._preprocess.sample import Sample

from .last_pass import imputed_ranges
from .record import Record

# How far a fill may lie outside the data's range, as a share of that range. The
# largest value is sometimes in a gap, but nothing anchors a cell that was never seen.
_GAP_SLACK, _UNSEEN_SLACK = 1.0, 0.1


def diagnose(
    data: LabelledData,
    method: str,
    options: Mapping[str, Any],
    estimate: Estimate,
    record: Callable[[], Record],
) -> None:
    """Warn of whatever makes a fit less than it seems. `record` may cost a pass."""
    sample, ranks = data.sample, widths(estimate.bases)
    _warn_of_deficiency(data, ranks, estimate)
    if method == "debiased":
        _warn_of_no_correction(data.frame, ranks)
    warn_of_zeros(sample, data.frame, lambda cells: pulls(record(), cells))
    if sample.imputes and (sample.n_gaps or sample.imputes_never_observed):
        _warn_of_fills(record(), sample)
    if estimate.stalled:
        warn(
            ConvergenceWarning(
                f"The fit with missing values stalled, and was stopped after {estimate.n_iter} "
                f"sweeps with the loadings still moving by {estimate.movement:.1e}. The last "
                f"factors are hardly stronger than the next, so the ranks {ranks} are probably "
                f"too high, and those factors arbitrary.",
                "The data may have no factors."
                if max(ranks) == 1
                else say("Pass lower ranks, or {r}.", r="auto"),
                say("To go on anyway, pass {max_iter}.", max_iter=1000),
            )
        )
    elif not estimate.converged:
        warn(
            ConvergenceWarning(
                say(
                    "{method}{} had not converged after {} sweeps: the loadings last "
                    "moved by {:.1e}, and {tol}.",
                    " with imputation" if sample.imputes else "",
                    estimate.n_iter,
                    estimate.movement,
                    method=method,
                    tol=options["tol"],
                ),
                say("Pass a larger {max_iter} or {tol}, or lower ranks."),
            )
        )


def _warn_of_deficiency(data: LabelledData, ranks: Shape, estimate: Estimate) -> None:
    dims = data.frame.dims
    found = dict(zip(dims, map(numerical_rank, estimate.spectra), strict=True))
    short = [
        f"{dim!r} has rank {found[dim]}, not {rank}"
        for dim, rank in zip(dims, ranks, strict=True)
        if found[dim] < rank
    ]
    if short:
        usable = {dim: max(1, rank) for dim, rank in found.items()}
        hint = say("If the mean is far above the spread, pass {center}.", center=True)
        warn(
            RankDeficiencyWarning(
                f"The data is rank deficient: to rounding, {'; '.join(short)}. The extra "
                f"loadings are arbitrary.",
                say("Pass {r}.", r=usable),
                hint if data.sample.preparation.mean is None else None,
            )
        )


def _warn_of_no_correction(frame: Frame, ranks: Shape) -> None:
    dims = frame.dims
    reduced = [dim for k, dim in enumerate(dims) if ranks[k] < frame.sizes[dim]]
    if len(reduced) <= 1:
        warn(
            NoCorrectionWarning(
                say(
                    "{method} makes no correction to {} and equals 'iterative' here. It "
                    "measures noise in what the projection of the other dims throws away, "
                    "so it needs two dims with ranks below their lengths.",
                    quoted(reduced or dims),
                    method="debiased",
                )
            )
        )


def _warn_of_fills(record: Record, sample: Sample) -> None:
    (low, high), gaps, unseen = imputed_ranges(sample, record.model, record.projector)

    def check(ends: tuple[float, float], slack: float, what: str, fix: Text) -> bool:
        far = max(low - ends[0], ends[1] - high) > slack * (high - low) + 1e-6 * abs(
            high
        )
        if far:
            warn(
                ImputationWarning(
                    f"The values imputed for {what} run from {ends[0]:.4g} to "
                    f"{ends[1]:.4g}, well outside the data's range of {low:.4g} to {high:.4g}.",
                    fix,
                )
            )
        return far

    check(
        gaps,
        _GAP_SLACK,
        "gaps",
        "Pass lower ranks, or drop labels and periods with little data.",
    )
    if not sample.imputes_never_observed:
        return
    fix = say(
        "Pass {} to set such cells to zero, as suits self-trade, or {} to give them no say.",
        Argument("missing", "auto"),
        Argument("missing", "ignore"),
    )
    if sample.preparation.mean is not None:
        warn(
            ImputationWarning(
                "Cells that were never observed have no mean, so a centred fit cannot "
                "give their level and they stay NaN.",
                say("Pass {center} to impute them.", center=False),
            )
        )
    elif (
        not check(unseen, _UNSEEN_SLACK, "cells never observed", fix)
        and not record.settings.converged
    ):
        warn(
            ImputationWarning(
                "The values imputed for cells never observed are still drifting.", fix
            )
        )


def pulls(record: Record, cells: Array) -> bool:
    """Say whether the zeros in these cells move a fit by more than its noise does."""
    model, unexplained = record.model, 1 - record.settings.explained_variance_ratio
    scores = model.scores[~model.empty_periods]
    return pull_over_noise(model.bases, scores, unexplained, cells) > 1
