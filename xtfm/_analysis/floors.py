"""Which cells cannot be negative."""

import numpy as np

from xtfm._linalg.blocks import Array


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
