"""A ridge regression by which some factors predict others."""

import numpy as np

from xtfm._linalg.blocks import Array

#: The penalties that are tried, as multiples of the mean squared singular value.
_PENALTIES = np.array([0.1, 0.3, 1, 3, 10, 30, 100, 300])
#: Errors several periods ahead overlap, so each fitted parameter costs more.
_COST_PER_PERIOD = 1.4


def ridge_correction(states: Array, errors: Array, horizon: int) -> tuple[Array, Array]:
    """Regress forecast errors on the factors' states at their origins.

    `errors` is ``(origins, factors)``, and `states` runs on from those to the last date.
    Generalised cross-validation chooses the penalty. Give the leave-one-out fit of `errors`,
    and the prediction from the last state, ``(factors,)``. Both are zero if no penalty helps.
    """
    n = len(errors)
    left, singular, right = np.linalg.svd(states[:n], full_matrices=False)
    squares = singular * singular
    if not squares.any():
        return np.zeros_like(errors), np.zeros(errors.shape[1])
    scores = left.T @ errors
    total = np.vdot(errors, errors)
    penalties = squares.mean() * _PENALTIES[:, np.newaxis]
    kept = squares / (squares + penalties)
    free = np.maximum(1 - _COST_PER_PERIOD * horizon * kept.sum(axis=1) / n, 1e-9)
    criteria = (total - (2 * kept - kept**2) @ np.vecdot(scores, scores)) / free**2
    best = criteria.argmin()
    if criteria[best] >= total:
        return np.zeros_like(errors), np.zeros(errors.shape[1])
    leverages = (left**2 @ kept[best])[:, np.newaxis]
    leave_one_out = ((left * kept[best]) @ scores - leverages * errors) / (
        1 - leverages
    )
    last_state = right @ states[-1] * singular / (squares + penalties[best])
    return leave_one_out, last_state @ scores
