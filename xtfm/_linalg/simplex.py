"""Least squares on the simplex: the best weighted average of several predictions."""

import numpy as np

from .blocks import Array

#: Makes the weights unique where predictions are the same.
_RIDGE = 1e-8


def best_average(products: Array) -> Array:
    """Minimise ``w' G w`` over weights that are not negative and sum to 1.

    `products` is G, the ``(n, n)`` inner products of the errors of n predictions.
    """
    from scipy.optimize import nnls

    count = len(products)
    trace = products.trace()
    scaled = products * (count / trace if trace > 0 else 0.0) + _RIDGE * np.eye(count)
    values, vectors = np.linalg.eigh(scaled)
    root = (vectors * np.sqrt(values.clip(0))).T
    # Asking that the sum be near 1 gives the right direction, at another length.
    weights = nnls(np.vstack([root, np.ones(count)]), np.r_[np.zeros(count), 1.0])[0]
    return np.asarray(weights / weights.sum())
