"""A ridge regression by which some factors foretell others."""

import numpy as np

from xtfm._linalg.blocks import Array

_PENALTIES = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 300])
#: Errors several periods ahead overlap, so each fitted parameter costs more.
_COST_PER_PERIOD = 1.4


def foretold(states: Array, errors: Array, horizon: int) -> tuple[Array, Array]:
    """Regress errors on the states at their origins, and apply that to the last state.

    It also gives each origin's fit from the others. Both are zero if no penalty helps.
    """
    n = len(errors)
    left, sizes, right = np.linalg.svd(states[:n], full_matrices=False)
    scores, squares = left.T @ errors, sizes * sizes
    if not squares.any():
        return np.zeros_like(errors), np.zeros(errors.shape[1])
    penalties = squares.mean() * _PENALTIES[:, np.newaxis]
    kept, total = squares / (squares + penalties), np.vdot(errors, errors)
    free = np.maximum(1 - _COST_PER_PERIOD * horizon * kept.sum(axis=1) / n, 1e-9)
    criteria = (total - (2 * kept - kept**2) @ np.vecdot(scores, scores)) / free**2
    if criteria[best := criteria.argmin()] >= total:
        return np.zeros_like(errors), np.zeros(errors.shape[1])
    leverages = (left**2 @ kept[best])[:, np.newaxis]
    from_others = ((left * kept[best]) @ scores - leverages * errors) / (1 - leverages)
    return from_others, (
        right @ states[-1] * sizes / (squares + penalties[best])
    ) @ scores
