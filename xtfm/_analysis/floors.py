"""Which cells cannot be negative."""

import numpy as np

from xtfm._linalg.blocks import Array


def floors(lowest: Array) -> Array:
    """Give 0 for the cells with a label that has no negative value, and else minus infinity.

    `lowest` has each cell's least value, or NaN. So a poverty rate gets no negative fill or
    forecast from being listed beside a growth rate.
    """
    is_signed, has_floor = lowest < 0, np.zeros(lowest.shape, bool)
    for dim in range(lowest.ndim):
        others = tuple(axis for axis in range(lowest.ndim) if axis != dim)
        has_floor |= ~is_signed.any(axis=others, keepdims=True)
    return np.where(has_floor, 0.0, -np.inf)
