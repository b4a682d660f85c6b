"""The complaints about an array's values, once the first pass has seen them."""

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
from xtfm._base.messages import Argument, InPython, quoted, say
from xtfm._labels.frame import EXAMPLES, Frame, labels_text
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, by_period, held_values
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.regression import undetermined
from xtfm._preprocess.intensity.margins import INTENSITY, Margins

from .preprocessing import distance_from_product, in_empty_labels
from .sample import Sample
from .transformation import TRANSFORMATIONS

# Some methods take fourth powers, which must stay inside double precision.
_SMALLEST, _LARGEST = 1e-70, 1e70

_NEARLY_A_PRODUCT = 1.1
MARK_INFINITE = InPython(
    "Mark them as missing with da.where(np.isfinite(da)), or replace them.",
    "Mark them as missing, or replace them.",
)
_MASK_ZERO_WEIGHTS = say(
    "To give them no say, {} with {missing}.",
    InPython("fit da.where(weights > 0)", "mark them as missing, and fit"),
    missing="ignore",
)


def check_sample(sample: Sample, frame: Frame) -> None:
    """Refuse what cannot be fitted, and warn of what misleads."""
    _check_missing(sample, frame)
    _check_magnitude(sample, frame)
    if sample.preparation.groups:
        _warn_of_unknown_effects(sample, frame)
        _warn_of_misled_effects(sample, frame)
    elif sample.preparation.is_intensity:
        _warn_of_unknown_effects(sample, frame)
    _warn_of_empty(sample, frame)
    _warn_of_weights(sample, frame)


def _find(
    panel: Panel, frame: Frame, test: Callable[[Array], Array]
) -> tuple[int, str]:
    count, positions = panel.locate(test, EXAMPLES)
    return count, frame.cells_text(positions.tolist(), count)


def warn_of_codes_in(sample: Sample, da: xr.DataArray, frame: Frame) -> str | None:
    """Warn of unmasked fill values, and say where. It costs a pass if there may be some."""
    codes, preparation = MissingCodes.of(da), sample.preparation
    with np.errstate(over="ignore"):
        means = (
            0.0
            if preparation.mean is None
            else np.nansum(held_values(preparation.mean) ** 2)
        )
    squares = sample.total + means * sample.raw.n_time**2
    # A logarithm makes a huge value look like any other.
    is_hidden = preparation.transformation is not None and "source" in da.encoding
    if is_hidden or codes.may_be_among(squares):
        count, where = _find(sample.raw, frame, codes.marks)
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
    if (
        sample.preparation.missing == "raise"
        and sample.n_observed < sample.raw.n_values
    ):
        count, where = _find(sample.raw, frame, np.isnan)
        if not count:  # Intensity leaves out self-flows of zero.
            return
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
    typical = np.sqrt(sample.total / sample.n_observed)
    gain, name = sample.preparation.gain, sample.preparation.transformation
    if sample.preparation.groups and typical <= sample.rounding * (
        1 if gain is None else np.median(gain)
    ):
        raise InputError(
            "The effects fit the data exactly, and leave nothing to the factors.",
            "Pass fewer effects.",
        )
    if sample.preparation.is_intensity and typical <= sample.rounding:
        raise InputError(
            "The margins predict every flow exactly, and leave nothing to the factors.",
            say("Leave out {transformation}."),
        )
    if _SMALLEST < typical < _LARGEST and sample.is_finite:
        return
    if sample.raw.is_sparse and (found := _find(sample.raw, frame, np.isnan))[0]:
        raise sparse_with_nan(found[1])
    if name is not None:
        count, where = _find(sample.raw, frame, TRANSFORMATIONS[name].refuses)
        if count:
            raise outside_domain(name, f"{count:,} are not: {where}")
    count, where = _find(sample.raw, frame, np.isinf)
    if count:
        raise InputError(f"{count:,} values are infinite: {where}.", MARK_INFINITE)
    if typical == 0 and not _find(sample.panel, frame, lambda block: abs(block) > 0)[0]:
        if sample.preparation.mean is not None:
            raise InputError(
                "Every cell is constant over time, so the centred array is all zero.",
                say(
                    "Pass {center} and {standardize}, or give more periods.",
                    center=False,
                    standardize=False,
                ),
            )
        raise InputError(
            "The array is all zero (after any weights), so there is nothing to fit.",
            "Check the selection that made it.",
        )
    size = "small" if typical <= _SMALLEST else "large"
    raise InputError(
        f"The values are too {size} for their powers to fit in double precision.",
        InPython("Change their unit, as in da / abs(da).max().", "Change their unit."),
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


def outside_domain(name: str, found: str) -> InputError:
    """Word the refusal of values that a transformation cannot take."""
    zeros = say(" {transformation}, which takes zeros, or", transformation="log1p")
    return InputError(
        say(
            "{transformation} needs values {}, and {}.",
            TRANSFORMATIONS[name].domain,
            found,
            transformation=name,
        ),
        InPython(
            "If they are small corrections, set them to zero with da.clip(min=0).",
            say(
                "If they are small corrections, pass {clip_negative} to set them to zero."
            ),
        )
        if name == INTENSITY
        else None,
        say(
            "Fit with{} {transformation}, which takes any value.",
            zeros if name == "log" else "",
            transformation="asinh",
        ),
    )


def _warn_of_unknown_effects(sample: Sample, frame: Frame) -> None:
    groups, effects = sample.preparation.groups, sample.effects
    if sample.preparation.is_intensity:
        groups = frame.groups([dim] for dim in frame.dims)
        effects = tuple(Margins.of(effects).shaped_multipliers)
    for group, effect in zip(groups, effects, strict=True):
        unknown, has_data = (
            np.isnan(effect),
            by_period(sample.observed_shares > 0, effect),
        )
        if len(found := np.argwhere(unknown & ~unknown.all(axis=0) & has_data)):
            axes = [0, *(k + 1 for k in sorted(group))]
            where = frame.cells_text(found[:EXAMPLES].tolist(), len(found), axes)
            warn(
                MissingDataWarning(
                    f"There is no data at {where}, so those effects and their signal are NaN."
                )
            )


def _warn_of_misled_effects(sample: Sample, frame: Frame) -> None:
    preparation = sample.preparation
    if preparation.weights is not None and not preparation.weights.all():
        warn(
            WeightsWarning(
                "Cells of weight zero still count in the effects, which come before weights.",
                _MASK_ZERO_WEIGHTS,
            )
        )
    if sample.n_gaps and preparation.zeroes_gaps:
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
    elif sample.n_gaps and len(preparation.groups) > 1:
        groups, seen = preparation.groups, sample.counts > 0
        count, where = _find(
            sample.raw, frame, lambda block: undetermined(block, groups) & seen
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
        if len(empty := sample.empty_labels(k)):
            warn(
                MissingDataWarning(
                    f"Dimension {dim!r} has no data at "
                    f"{labels_text(frame.labels(dim)[empty])}, so those loadings are NaN.",
                    InPython(f"To leave them out, fit da.dropna({dim!r}, how='all')."),
                )
            )


def _warn_of_weights(sample: Sample, frame: Frame) -> None:
    preparation = sample.preparation
    if preparation.weights is None or np.squeeze(preparation.weights).ndim < 2:
        return
    live = np.broadcast_to(
        True if preparation.zeroed is None else ~preparation.zeroed, sample.raw.sizes
    )
    weights = np.broadcast_to(preparation.weights, live.shape)
    holes = live & (weights == 0) & ~in_empty_labels(~live | (weights == 0))
    if holes.any():
        warn(
            WeightsWarning(
                f"The weights are zero in {holes.sum():,} cells that fill no whole label, "
                f"so they are no product of one vector per dim. Those cells are fitted as "
                f"zeros, which pulls the others' signal down.",
                _MASK_ZERO_WEIGHTS,
            )
        )
    elif (
        ratio := distance_from_product(weights, live & (weights > 0))
    ) > _NEARLY_A_PRODUCT:
        warn(
            WeightsWarning(
                f"The weights are no product of one vector per dim: one cell's is off by a "
                f"factor of {ratio:.3g}. They multiply the data, which then loses its "
                f"factor structure, so that cell's signal can be off by as much.",
                InPython(
                    f"On a curved grid, make the cells one dim: fit da.stack(cell={frame.dims})."
                ),
                f"Weights that are a product of one vector for each of {quoted(frame.dims, 10)} "
                f"do no harm, and nor do none.",
            )
        )
