"""The values that each cell can take: which cannot be negative, and the user's bounds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xtfm._base.errors import XtfmWarning, warn
from xtfm._base.messages import say
from xtfm._linalg.blocks import Array

#: The lowest and the highest possible value, as the user gives them.
Bounds = tuple[float | None, float | None] | None


def lower_bounds(minima: Array) -> Array:
    """Give 0 for the cells with a label that has no negative value, and else minus infinity.

    `minima` has each cell's least value or NaN, and is ``(p_1, ..., p_K)`` like the result.
    Each label counts by itself, so a poverty rate gets no negative imputation or forecast
    from being listed beside a growth rate.
    """
    is_signed = minima < 0
    has_floor = np.zeros(minima.shape, bool)
    for dim in range(minima.ndim):
        others = tuple(axis for axis in range(minima.ndim) if axis != dim)
        has_floor |= ~is_signed.any(axis=others, keepdims=True)
    return np.where(has_floor, 0.0, -np.inf)


def _ends(bounds: Bounds, dtype: DTypeLike) -> Array:
    """Round both bounds to the data's type, in which 0.1 may be a little above 0.1."""
    low, high = bounds or (None, None)
    ends = [-np.inf if low is None else low, np.inf if high is None else high]
    with np.errstate(over="ignore"):
        return np.array(ends, dtype).astype(float)


class Limits(NamedTuple):
    """Each cell's lowest and highest estimate. Both broadcast to ``(p_1, ..., p_K)``."""

    low: Array
    high: Array

    @classmethod
    def of(cls, minima: Array, bounds: Bounds, dtype: DTypeLike = float) -> "Limits":
        """Join the user's bounds to `lower_bounds`, for results of this type."""
        low, high = _ends(bounds, dtype)
        return cls(lower_bounds(minima).clip(low, high), np.full(minima.shape, high))


def warn_of_values_outside(
    bounds: Bounds,
    minima: Array,
    maxima: Array,
    dtype: DTypeLike,
    cells_text: Callable[[Array], str],
    category: type[XtfmWarning],
) -> None:
    """Warn of the cells whose least or greatest value is outside the user's bounds."""
    low, high = _ends(bounds, dtype)
    is_outside = (minima < low) | (maxima > high)
    if is_outside.any():
        cause = say(
            "The series at {} have values outside {bounds}: the data runs from {:.7g} to "
            "{:.7g}. Only the estimates are kept within the bounds.",
            cells_text(is_outside),
            np.nanmin(minima),
            np.nanmax(maxima),
            bounds=tuple(
                None if end in (-np.inf, np.inf) else end for end in bounds or ()
            ),
        )
        warn(category(cause, "Check the units, or widen the bounds."))
