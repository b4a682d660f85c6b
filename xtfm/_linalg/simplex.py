"""The best weighted average of some guesses."""

import numpy as np

from .blocks import Array

# Makes the answer unique where guesses are the same.
_RIDGE = 1e-8


def best_average(products: Array) -> Array:
    """Minimise ``w' G w`` over weights that are not negative and sum to 1."""
    from scipy.optimize import nnls

    count, size = len(products), products.trace()
    scaled = products * (count / size if size > 0 else 0.0) + _RIDGE * np.eye(count)
    values, vectors = np.linalg.eigh(scaled)
    root = (vectors * np.sqrt(values.clip(0))).T
    # Asking that the sum be near 1 gives the right direction, at another length.
    weights = nnls(np.vstack([root, np.ones(count)]), np.r_[np.zeros(count), 1.0])[0]
    return np.asarray(weights / weights.sum())
