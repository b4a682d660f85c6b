"""The refusals and warnings about an array's values, once the first pass has seen them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from xtfm._base.errors import (
    ImputationWarning,
    InputError,
    MissingDataWarning,
    WeightsWarning,
    ZeroFillWarning,
    warn,
)
from xtfm._base.messages import Argument, InPython, say
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, by_period, stored_values
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import undetermined
from xtfm._preprocess.effects.step import AdditiveEffects

from .sample import Sample
from .step import EffectStep
from .weighting import MASK_ZERO_WEIGHTS, Weighting

#: Some methods take fourth powers, which must stay inside double precision.
_SMALLEST = 1e-70
_LARGEST = 1e70

MARK_INFINITE = InPython(
    "Mark them as missing with da.where(np.isfinite(da)), or replace them.",
    "Mark them as missing, or replace them.",
)


def check_sample(sample: Sample, frame: Frame) -> None:
    """Refuse what cannot be fitted, and warn of what misleads."""
    preprocessing = sample.preprocessing
    _check_missing(sample, frame)
    _check_magnitude(sample, frame)
    if preprocessing.effect_step is not None:
        _warn_of_unknown_effects(preprocessing.effect_step, sample, frame)
    if (effects := preprocessing.find(AdditiveEffects)) is not None:
        _warn_of_biased_effects(effects, sample, frame)
    _warn_of_empty(sample, frame)
    if (weighting := preprocessing.find(Weighting)) is not None:
        weighting.warn_unless_product(preprocessing.cells, frame)


def _locate(
    panel: Panel, frame: Frame, test: Callable[[Array], Array]
) -> tuple[int, str]:
    """Make a pass to count the values that pass a test, and name the first."""
    count, positions = panel.locate(test, MAX_EXAMPLES)
    return count, frame.cells_text(positions.tolist(), count)


def warn_of_codes_in(sample: Sample, da: xr.DataArray, frame: Frame) -> str | None:
    """Warn of unmasked fill values, and say where. It costs a pass if there may be some."""
    codes, mean = MissingCodes.of(da), sample.preprocessing.mean
    squares = sample.total
    if mean is not None:
        with np.errstate(over="ignore"):
            squares += np.nansum(stored_values(mean) ** 2) * sample.raw.n_time**2
    # A logarithm makes a huge value look like any other.
    is_hidden = not sample.preprocessing.is_linear and "source" in da.encoding
    if is_hidden or codes.may_be_among(squares):
        count, where = _locate(sample.raw, frame, codes.code_mask)
        if count:
            warn(codes.warning(count, where))
            return f"there are {count:,} codes for a missing value, at {where}"
    return None


def _check_missing(sample: Sample, frame: Frame) -> None:
    if sample.n_observed == 0:
        raise InputError(
            "The array is all NaN, so there is nothing to fit.",
            "Check the selection, mask or alignment that made it.",
        )
    if sample.preprocessing.missing != "raise" or not sample.n_missing:
        return
    count, where = _locate(sample.raw, frame, np.isnan)
    if count:  # Structural zeros count as missing, and are no NaN in the data.
        raise InputError(
            say(
                "{missing}, and {:,} values are missing (NaN): {}.",
                count,
                where,
                missing="raise",
            ),
            say(
                "Fill them, or pass {} or {}.",
                Argument("missing", "auto"),
                Argument("missing", "zero"),
            ),
        )


def _check_magnitude(sample: Sample, frame: Frame) -> None:
    preprocessing = sample.preprocessing
    typical = np.sqrt(sample.total / sample.n_observed)
    if preprocessing.effect_step is not None:
        gain = 1 if preprocessing.gain is None else np.median(preprocessing.gain)
        if typical <= sample.rounding * gain:
            raise preprocessing.effect_step.exact_fit_error()
    if _SMALLEST < typical < _LARGEST and sample.is_finite:
        return

    if sample.raw.is_sparse:
        count, where = _locate(sample.raw, frame, np.isnan)
        if count:
            raise sparse_with_nan(where)
    for domain in preprocessing.domains:
        count, where = _locate(sample.raw, frame, domain.excludes)
        if count:
            raise domain.error(f"{count:,} are not: {where}")
    count, where = _locate(sample.raw, frame, np.isinf)
    if count:
        raise InputError(f"{count:,} values are infinite: {where}.", MARK_INFINITE)
    if (
        typical == 0
        and not _locate(sample.panel, frame, lambda block: abs(block) > 0)[0]
    ):
        raise _all_zero_error(preprocessing.is_centered)
    size = "small" if typical <= _SMALLEST else "large"
    raise InputError(
        f"The values are too {size} for their powers to fit in double precision.",
        InPython("Change their unit, as in da / abs(da).max().", "Change their unit."),
    )


def _all_zero_error(is_centered: bool) -> InputError:
    if is_centered:
        return InputError(
            "Every cell is constant over time, so the centred array is all zero.",
            say(
                "Pass {center} and {standardize}, or give more periods.",
                center=False,
                standardize=False,
            ),
        )
    return InputError(
        "The array is all zero (after any weights), so there is nothing to fit.",
        "Check the selection that made it.",
    )


def sparse_with_nan(where: str) -> InputError:
    """Word the refusal of missing values in sparse data."""
    return InputError(
        f"The sparse array has missing values (NaN): {where}.",
        InPython("If they are zero, pass da.fillna(0)."),
        InPython(
            "To have them imputed, make it dense, with da.as_numpy().",
            say("To have them imputed, leave out {sparse}."),
        ),
    )


def _warn_of_unknown_effects(step: EffectStep, sample: Sample, frame: Frame) -> None:
    for group, effect in step.by_group(sample.effects).items():
        unknown = np.isnan(effect)
        has_data = by_period(sample.observed_shares > 0, effect)
        positions = np.argwhere(unknown & ~unknown.all(axis=0) & has_data)
        if len(positions):
            axes = [0, *(k + 1 for k in sorted(group))]
            where = frame.cells_text(
                positions[:MAX_EXAMPLES].tolist(), len(positions), axes
            )
            warn(
                MissingDataWarning(
                    f"There is no data at {where}, so those effects and their signal are NaN."
                )
            )


def _warn_of_biased_effects(
    step: AdditiveEffects, sample: Sample, frame: Frame
) -> None:
    weighting = sample.preprocessing.find(Weighting)
    if weighting is not None and not weighting.weights.all():
        warn(
            WeightsWarning(
                "Cells of weight zero still count in the effects, which come before weights.",
                MASK_ZERO_WEIGHTS,
            )
        )
    if sample.n_gaps and sample.preprocessing.zeroes_gaps:
        warn(
            ZeroFillWarning(
                say(
                    "{missing} sets gaps to their effects, not to zero.", missing="zero"
                ),
                InPython(
                    "If they are zeros, fit da.fillna(0).",
                    "If they are zeros, write them as 0.",
                ),
            )
        )
    elif sample.n_gaps and len(step.groups) > 1:
        groups, is_observed = step.groups, sample.counts > 0
        count, where = _locate(
            sample.raw, frame, lambda block: undetermined(block, groups) & is_observed
        )
        if count:
            warn(
                ImputationWarning(
                    f"The observed cells do not determine the effects at {where}, so the "
                    f"signal there is arbitrary.",
                    "Drop those periods, or pass fewer effects.",
                )
            )


def warn_of_empty_periods(frame: Frame, positions: Array) -> None:
    """Name the periods that have no data, if there are any."""
    if len(positions):
        warn(
            MissingDataWarning(
                f"Dimension {frame.time_dim!r} has no data at "
                f"{labels_text(frame.periods[positions])}, so the factors "
                f"and the signal are NaN there."
            )
        )


def _warn_of_empty(sample: Sample, frame: Frame) -> None:
    warn_of_empty_periods(frame, sample.empty_periods)
    for k, dim in enumerate(frame.dims):
        empty = sample.empty_labels(k)
        if len(empty):
            warn(
                MissingDataWarning(
                    f"Dimension {dim!r} has no data at "
                    f"{labels_text(frame.labels(dim)[empty])}, so those loadings are NaN.",
                    InPython(f"To leave them out, fit da.dropna({dim!r}, how='all')."),
                )
            )
