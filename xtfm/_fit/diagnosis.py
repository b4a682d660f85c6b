"""Warnings about a finished fit."""

from collections.abc import Callable

from xtfm._base.errors import (
    ConvergenceWarning,
    ImputationWarning,
    NoCorrectionWarning,
    RankDeficiencyWarning,
    warn,
)
from xtfm._base.messages import Argument, Text, quote_items, say
from xtfm._estimate.iteration import Estimate
from xtfm._estimate.methods import Tuning
from xtfm._estimate.zero_bias import zero_bias_ratio
from xtfm._estimate.zero_checks import warn_of_zeros
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, Shape
from xtfm._linalg.eigen import numerical_rank
from xtfm._linalg.tensor import widths
from xtfm._preprocess.labelled_data import PreparedData
from xtfm._preprocess.sample import Sample

from .last_pass import imputed_ranges
from .record import Record

#: How far an imputed gap may lie outside the data's range, as a share of that range. The
#: largest value is sometimes in a gap.
_GAP_SLACK = 1.0
#: The same for a cell that was never observed, which nothing anchors.
_UNSEEN_SLACK = 0.1


def diagnose(
    data: PreparedData,
    method: str,
    tuning: Tuning,
    estimate: Estimate,
    record: Callable[[], Record],
) -> None:
    """Warn of whatever makes a fit less than it seems. `record` may cost a pass."""
    sample, ranks = data.sample, widths(estimate.bases)
    _warn_of_deficiency(data, ranks, estimate)
    if method == "debiased":
        _warn_of_no_correction(data.frame, ranks)
    warn_of_zeros(sample, data.frame, lambda cells: zeros_bias(record(), cells))
    if sample.imputes and sample.imputes_signal_cells:
        _warn_of_imputed_values(record(), sample)
    if not estimate.converged:
        warn(
            ConvergenceWarning(
                say(
                    "{method}{} had not converged after {} sweeps: the loadings last "
                    "moved by {:.1e}, and {tol}.",
                    " with imputation" if sample.imputes else "",
                    estimate.n_iter,
                    estimate.movement,
                    method=method,
                    tol=tuning.tol,
                ),
                say("Pass a larger {max_iter} or {tol}, or lower ranks."),
            )
        )


def zeros_bias(record: Record, cells: Array) -> bool:
    """Say whether the zeros in these cells move a fit by more than its noise does."""
    model, unexplained = record.model, 1 - record.settings.explained_variance_ratio
    scores = model.scores[~model.empty_periods]
    return zero_bias_ratio(model.bases, scores, unexplained, cells) > 1


def _warn_of_deficiency(data: PreparedData, ranks: Shape, estimate: Estimate) -> None:
    dims = data.frame.dims
    actual = dict(zip(dims, map(numerical_rank, estimate.spectra), strict=True))
    clauses = [
        f"{dim!r} has rank {actual[dim]}, not {rank}"
        for dim, rank in zip(dims, ranks, strict=True)
        if actual[dim] < rank
    ]
    if clauses:
        lower = {dim: max(1, rank) for dim, rank in actual.items()}
        hint = say("If the mean is far above the spread, pass {center}.", center=True)
        warn(
            RankDeficiencyWarning(
                f"The data is rank deficient: to rounding, {'; '.join(clauses)}. The extra "
                f"loadings are arbitrary.",
                None if tuple(lower.values()) == ranks else say("Pass {r}.", r=lower),
                None if data.sample.preprocessing.is_centered else hint,
            )
        )


def _warn_of_no_correction(frame: Frame, ranks: Shape) -> None:
    reduced = [dim for k, dim in enumerate(frame.dims) if ranks[k] < frame.sizes[dim]]
    if len(reduced) <= 1:
        warn(
            NoCorrectionWarning(
                say(
                    "{method} makes no correction to {} and equals 'iterative' here. It "
                    "measures noise in what the projection of the other dims throws away, "
                    "so it needs two dims with ranks below their lengths.",
                    quote_items(reduced or frame.dims),
                    method="debiased",
                )
            )
        )


def _warn_of_imputed_values(record: Record, sample: Sample) -> None:
    (low, high), in_gaps, in_unseen = imputed_ranges(sample, record.model)

    def warn_if_far(ends: Array, slack: float, what: str, remedy: Text) -> bool:
        allowed = slack * (high - low) + 1e-6 * abs(high)
        is_far = max(low - ends[0], ends[1] - high) > allowed
        if is_far:
            warn(
                ImputationWarning(
                    f"The values imputed for {what} run from {ends[0]:.4g} to "
                    f"{ends[1]:.4g}, well outside the data's range of {low:.4g} to {high:.4g}.",
                    remedy,
                )
            )
        return bool(is_far)

    remedy: Text = "Pass lower ranks, or drop labels and periods with little data."
    warn_if_far(in_gaps, _GAP_SLACK, "gaps", remedy)
    if not sample.preprocessing.cells.n_always_imputed:
        return
    if sample.preprocessing.is_centered:
        warn(
            ImputationWarning(
                "Cells that were never observed have no mean, so a centred fit cannot "
                "give their level and they stay NaN.",
                say("Pass {center} to impute them.", center=False),
            )
        )
        return
    remedy = say(
        "Pass {} to set such cells to zero, as suits self-trade, or {} to give them zero weight.",
        Argument("missing", "auto"),
        Argument("missing", "ignore"),
    )
    is_far = warn_if_far(in_unseen, _UNSEEN_SLACK, "cells never observed", remedy)
    if not (is_far or record.settings.converged):
        cause = "The values imputed for cells never observed are still drifting."
        warn(ImputationWarning(cause, remedy))
