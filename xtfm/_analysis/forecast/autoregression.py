"""Forecasts of the factors by a vector autoregression that suits the sample's length.

The work is done on the factors' principal components, which no rotation changes.
Periods that are NaN are left out of the regressions.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING

#: One coefficient per lag for all series; one per lag and series; a matrix per lag.
STRUCTURES = ("shared", "diagonal", "full")

_TINY = float(np.finfo(np.float64).tiny)
_MAX_LAGS = 13  # Enough for a yearly cycle in monthly data.
_PERIODS_PER_LAG = 8
_PERIODS_PER_SERIES = 5
_MAX_SERIES = 200
_MAX_REGRESSORS = 600


@dataclass(frozen=True)
class Autoregression:
    """``y_t = intercept + sum_l y_(t-l) @ coefficients[l - 1] + shock``."""

    structure: str
    intercept: Array
    coefficients: Array

    @property
    def lags(self) -> int:
        """The order."""
        return len(self.coefficients)

    @property
    def n_regressors(self) -> int:
        """The number of parameters in one series' equation."""
        return 1 + self.lags * (len(self.intercept) if self.structure == "full" else 1)

    def predict(self, past: Array) -> Array:
        """Predict from `past`, shaped ``(periods, lags, series)`` with lag 1 first."""
        return self.intercept + np.tensordot(past[:, : self.lags], self.coefficients, 2)


@dataclass(frozen=True)
class Forecast:
    """Forecasts of every series, and the model of the leading components."""

    means: Array
    covariances: Array
    model: Autoregression
    degrees_of_freedom: int


def _windows(series: Array, lags: int) -> tuple[Array, Array]:
    """Give each period that is complete with its lags, and those lags."""
    *_, n_time, width = series.shape
    shifted = [series[..., lags - lag : n_time - lag, :] for lag in range(lags + 1)]
    stacked = np.stack(shifted, -2).reshape(-1, lags + 1, width)
    complete = stacked[np.isfinite(stacked).all(axis=(1, 2))]
    return complete[:, 0], complete[:, 1:]


def _regress(structure: str, present: Array, past: Array) -> Autoregression:
    n, lags, width = past.shape
    y, x = present - present.mean(axis=0), past - past.mean(axis=0)
    if structure == "full":
        slopes = np.linalg.lstsq(x.reshape(n, -1), y)[0].reshape(lags, width, width)
    else:
        moments, sides = np.einsum("tas,tbs->sab", x, x), np.einsum("tas,ts->sa", x, y)
        if structure == "shared":
            moments, sides = moments.sum(axis=0), sides.sum(axis=0)
        own = (np.linalg.pinv(moments) @ sides[..., np.newaxis])[..., 0]
        slopes = np.broadcast_to(own, (width, lags)).T[:, :, np.newaxis] * np.eye(width)
    return _through_means(structure, slopes, present, past)


def _through_means(
    structure: str, slopes: Array, present: Array, past: Array
) -> Autoregression:
    intercept = present.mean(axis=0) - np.tensordot(past.mean(axis=0), slopes, 2)
    return Autoregression(structure, intercept, slopes)


def _corrected_aic(structure: str, present: Array, past: Array) -> float:
    n, lags, width = past.shape
    per_lag = {"shared": 1, "diagonal": width, "full": width * width}[structure]
    parameters = width + lags * per_lag + width * (width + 1) / 2
    if structure == "diagonal":
        # Its axes came from the same sample, which flatters it unless they count too.
        parameters += width * (width - 1) / 2
    room = n - (1 + lags * per_lag / width) - width - 1
    if room < 1 or (structure == "full" and lags * width > _MAX_REGRESSORS):
        return np.inf
    shocks = present - _regress(structure, present, past).predict(past)
    # The floor lets the penalty decide between models that all fit exactly.
    covariance = shocks.T @ shocks / n + np.diag(1e-12 * present.var(axis=0) + _TINY)
    return float(np.linalg.slogdet(covariance)[1] + 2 * parameters / room)


def _choose(series: Array, n_observed: int) -> tuple[str, int]:
    """Choose a structure and an order, all compared on the same periods."""
    longest = min(
        _MAX_LAGS, max(1, n_observed // _PERIODS_PER_LAG), series.shape[-2] - 1
    )
    for most in range(longest, -1, -1):
        present, past = _windows(series, most)
        if 2 * len(present) >= n_observed:
            break
    candidates = [("shared", 0), *product(STRUCTURES, range(1, most + 1))]
    return min(candidates, key=lambda c: _corrected_aic(c[0], present, past[:, : c[1]]))


def _fit(series: Array, structure: str, lags: int) -> Autoregression:
    """Fit a model, and damp it if it would explode."""
    present, past = _windows(series, lags)
    slopes = _regress(structure, present, past).coefficients
    if lags:
        # Apart from a full model, each series has its own small companion matrix.
        blocks = (
            slopes[np.newaxis]
            if structure == "full"
            else np.einsum("lss->sl", slopes)[..., None, None]
        )
        width = blocks.shape[-1]
        companion = np.tile(np.eye(lags * width, k=width), (len(blocks), 1, 1))
        companion[:, :, :width] = blocks.reshape(len(blocks), -1, width)
        radius = np.maximum(1.0, np.abs(np.linalg.eigvals(companion)).max(axis=1))
        slopes = slopes / radius ** np.arange(1, lags + 1).reshape(-1, 1, 1)
    return _through_means(structure, slopes, present, past)


def _side_by_side(first: Autoregression, second: Autoregression) -> Autoregression:
    split, intercept = len(first.intercept), np.r_[first.intercept, second.intercept]
    slopes = np.zeros((max(first.lags, second.lags), len(intercept), len(intercept)))
    slopes[: first.lags, :split, :split] = first.coefficients
    slopes[: second.lags, split:, split:] = second.coefficients
    return Autoregression(first.structure, intercept, slopes)


def _extend(model: Autoregression, series: Array, steps: int) -> Array:
    """Predict every NaN period in turn, and the `steps` that follow."""
    width = series.shape[1]
    path = np.vstack(
        [np.zeros((model.lags, width)), series, np.full((steps, width), np.nan)]
    )
    for t in np.flatnonzero(np.isnan(path[:, 0])):
        path[t] = model.predict(path[np.newaxis, t - model.lags : t][:, ::-1])[0]
    return path[-steps:]


def _error_covariances(model: Autoregression, shock: Array, horizon: int) -> Array:
    responses = [np.eye(len(shock))]
    for _ in range(1, horizon):
        terms = map(np.matmul, reversed(responses), model.coefficients)
        responses.append(sum(terms, np.zeros_like(shock)))
    return np.cumsum([response.T @ shock @ response for response in responses], axis=0)


def forecast(series: Array, steps: int) -> Forecast:
    """Forecast the columns of `series`, which has at least three rows without NaN.

    A further axis in front holds an ensemble's members. They share one model, and their
    forecasts come one after another.
    """
    series = series.reshape(-1, *series.shape[-2:])
    has_data = np.asarray(np.isfinite(series).all(axis=-1))
    observed = series[has_data]
    mean = observed.mean(axis=0)
    _, sizes, axes = np.linalg.svd(observed - mean, full_matrices=False)
    moving = max(1, int((sizes > ROUNDING * np.linalg.norm(observed)).sum()))
    leading = min(moving, _MAX_SERIES, max(1, len(observed) // _PERIODS_PER_SERIES))
    # Not rescaled, so a shared coefficient suits the components that matter most.
    back = axes[:moving]
    components = (series - mean) @ back.T

    head = components[..., :leading]
    model = main = _fit(head, *_choose(head, len(observed)))
    if moving > leading:
        model = _side_by_side(
            main, _fit(components[..., leading:], "shared", min(1, main.lags))
        )

    present, past = _windows(components, model.lags)
    shocks = present - model.predict(past)
    free = max(1, len(shocks) - main.n_regressors)
    # The second factor allows for the error in the coefficients.
    shock = shocks.T @ shocks / free * (1 + main.n_regressors / len(shocks))
    # The periods since each member last had data.
    silent = np.cumprod(~has_data[:, ::-1], axis=1).sum(axis=1)
    covariances = back.T @ _error_covariances(model, shock, steps + silent.max()) @ back
    return Forecast(
        mean + np.vstack([_extend(model, own, steps) for own in components]) @ back,
        np.concatenate([covariances[n : n + steps] for n in silent]),
        main,
        free,
    )
