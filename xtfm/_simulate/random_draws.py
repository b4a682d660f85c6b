"""Random draws from the paper's simulation design."""

from collections.abc import Sequence

import numpy as np

from xtfm._linalg.blocks import Array, Shape, by_period


def autoregression(shocks: Array, coefficient: float) -> Array:
    """Make ``(periods, ...)`` shocks, in place, a stationary AR(1) of the same variance."""
    shocks[1:] *= np.sqrt(1 - coefficient**2)
    for t in range(1, len(shocks)):
        shocks[t] += coefficient * shocks[t - 1]
    return shocks


def tensor_normal(
    rng: np.random.Generator, n_time: int, sizes: Shape, correlations: Sequence[float]
) -> Array:
    """Draw ``(n_time, *sizes)`` standard normal noise that is equicorrelated along each dim."""
    noise = rng.standard_normal((n_time, *sizes))
    for axis, (size, rho) in enumerate(zip(sizes, correlations, strict=True), 1):
        # The root of an equicorrelation matrix scales the mean apart from the rest.
        rest, along_mean = np.sqrt(1 - rho), np.sqrt(1 + (size - 1) * rho)
        mean = noise.mean(axis=axis, keepdims=True)
        noise *= rest
        noise += (along_mean - rest) * mean
    return noise


def multivariate_t(rng: np.random.Generator, noise: Array, df: float) -> Array:
    """Make ``(periods, ...)`` normal noise multivariate t, by one random scale per period."""
    return noise / by_period(np.sqrt(rng.chisquare(df, len(noise)) / df), noise)


def heteroskedastic_scales(
    rng: np.random.Generator, sizes: Shape, spread: float
) -> Array:
    """Draw scales of shape `sizes`: products of lognormal label scales of mean square 1."""
    scales = np.ones(())
    for size in sizes:
        drawn = rng.lognormal(0.0, spread, size)
        scales = np.multiply.outer(scales, drawn / np.sqrt(np.mean(drawn**2)))
    return scales
