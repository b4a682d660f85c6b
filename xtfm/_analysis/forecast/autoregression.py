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
_STRUCTURES = ("shared", "diagonal", "full")

#: Keeps a variance above zero.
_TINY = float(np.finfo(np.float64).tiny)
#: The highest order, which is enough for yearly seasonality in monthly data.
_MAX_LAGS = 13
#: A model may have one lag for this many periods.
_PERIODS_PER_LAG = 8
#: The main model may have one component for this many periods. The rest share a coefficient.
_PERIODS_PER_SERIES = 5
#: The most components in the main model.
_MAX_SERIES = 200
#: The most regressors in one equation of a full model.
_MAX_REGRESSORS = 600
#: A main model of more components than this is also tried with half as many.
_FEW_SERIES = 4
#: A smaller main model must cut the prediction error by this share, or it may be chance.
_MIN_GAIN = 0.05


@dataclass(frozen=True)
class Autoregression:
    """``y_t = intercept + sum_l y_(t-l) @ coefficients[l - 1] + shock``."""

    structure: str
    #: ``(series,)`` and ``(lags, series, series)``.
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

    #: ``(members * steps, series)``.
    means: Array
    #: ``(members * steps, components, components)``, and ``(components, series)``.
    component_covariances: Array
    basis: Array
    model: Autoregression
    degrees_of_freedom: int

    @property
    def covariances(self) -> Array:
        """``(members * steps, series, series)``, which is large if the series are many."""
        return self.basis.T @ self.component_covariances @ self.basis


def _lagged_sample(series: Array, lags: int) -> tuple[Array, Array]:
    """Give the periods with no NaN in them or in their lags, and those lags.

    The shapes are ``(periods, series)`` and ``(periods, lags, series)``.
    """
    *_, n_time, width = series.shape
    shifted = [series[..., lags - lag : n_time - lag, :] for lag in range(lags + 1)]
    stacked = np.stack(shifted, -2).reshape(-1, lags + 1, width)
    complete = stacked[np.isfinite(stacked).all(axis=(1, 2))]
    return complete[:, 0], complete[:, 1:]


def _regress(structure: str, present: Array, past: Array) -> Autoregression:
    n, lags, width = past.shape
    targets = present - present.mean(axis=0)
    regressors = past - past.mean(axis=0)
    if structure == "full":
        slopes = np.linalg.lstsq(regressors.reshape(n, -1), targets)[0]
        slopes = slopes.reshape(lags, width, width)
    else:
        moments = np.einsum("tas,tbs->sab", regressors, regressors)
        rhs = np.einsum("tas,ts->sa", regressors, targets)
        if structure == "shared":
            moments, rhs = moments.sum(axis=0), rhs.sum(axis=0)
        diagonals = (np.linalg.pinv(moments) @ rhs[..., np.newaxis])[..., 0]
        diagonals = np.broadcast_to(diagonals, (width, lags))
        slopes = diagonals.T[:, :, np.newaxis] * np.eye(width)
    return _with_intercept(structure, slopes, present, past)


def _with_intercept(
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
    freedom = n - (1 + lags * per_lag / width) - width - 1
    if freedom < 1 or (structure == "full" and lags * width > _MAX_REGRESSORS):
        return np.inf
    shocks = present - _regress(structure, present, past).predict(past)
    # The floor lets the penalty decide between models that all fit exactly.
    covariance = shocks.T @ shocks / n + np.diag(1e-12 * present.var(axis=0) + _TINY)
    return float(np.linalg.slogdet(covariance)[1] + 2 * parameters / freedom)


def _choose_model(series: Array, n_observed: int) -> tuple[str, int]:
    """Choose a structure and an order, all compared on the same periods."""
    affordable = max(1, n_observed // _PERIODS_PER_LAG)
    longest = min(_MAX_LAGS, affordable, series.shape[-2] - 1)
    # Missing periods spoil the lags around them. At least half of the sample must remain.
    for max_lags in range(longest, -1, -1):
        present, past = _lagged_sample(series, max_lags)
        if 2 * len(present) >= n_observed:
            break

    def criterion(candidate: tuple[str, int]) -> float:
        structure, lags = candidate
        return _corrected_aic(structure, present, past[:, :lags])

    candidates = [("shared", 0), *product(_STRUCTURES, range(1, max_lags + 1))]
    return min(candidates, key=criterion)


def _fit(series: Array, structure: str, lags: int) -> Autoregression:
    """Fit a model, and damp it if it would explode."""
    present, past = _lagged_sample(series, lags)
    slopes = _regress(structure, present, past).coefficients
    if lags:
        if structure == "full":
            blocks = slopes[np.newaxis]
        else:  # Each series has its own small companion matrix.
            blocks = np.einsum("lss->sl", slopes)[..., None, None]
        width = blocks.shape[-1]
        companion = np.tile(np.eye(lags * width, k=width), (len(blocks), 1, 1))
        companion[:, :, :width] = blocks.reshape(len(blocks), -1, width)
        radius = np.maximum(1.0, np.abs(np.linalg.eigvals(companion)).max(axis=1))
        slopes = slopes / radius ** np.arange(1, lags + 1).reshape(-1, 1, 1)
    return _with_intercept(structure, slopes, present, past)


def _block_diagonal(first: Autoregression, second: Autoregression) -> Autoregression:
    """Join the models of two sets of series that do not affect each other."""
    split = len(first.intercept)
    intercept = np.r_[first.intercept, second.intercept]
    slopes = np.zeros((max(first.lags, second.lags), len(intercept), len(intercept)))
    slopes[: first.lags, :split, :split] = first.coefficients
    slopes[: second.lags, split:, split:] = second.coefficients
    return Autoregression(first.structure, intercept, slopes)


def _fit_split(
    components: Array, n_leading: int, n_observed: int
) -> tuple[Autoregression, Autoregression]:
    """Give the main model, of the leading components, and the model of all."""
    head, tail = np.split(components, [n_leading], axis=-1)
    main = _fit(head, *_choose_model(head, n_observed))
    if not tail.size:
        return main, main
    return main, _block_diagonal(main, _fit(tail, "shared", min(1, main.lags)))


def _prediction_error(
    main: Autoregression, model: Autoregression, present: Array, past: Array
) -> float:
    """Give Akaike's final prediction error, summed over the components."""
    n, width = len(present), len(main.intercept)
    counts = np.ones(present.shape[1])
    is_shared = main.structure == "shared"
    counts[:width] = 1 + main.lags / width if is_shared else main.n_regressors
    squares = np.square(present - model.predict(past)).sum(axis=0)
    return float(squares @ ((n + counts) / np.maximum(n - counts, 1)))


def _choose_split(
    components: Array, n_observed: int
) -> tuple[Autoregression, Autoregression]:
    """Choose how many components the main model has, and give it and the model of all.

    Akaike's criterion counts all components alike, so many small ones of noise would
    outvote the few that matter. The prediction error counts each by its size.
    """
    affordable = max(1, n_observed // _PERIODS_PER_SERIES)
    widths = [min(components.shape[-1], _MAX_SERIES, affordable)]
    while widths[-1] > _FEW_SERIES:
        widths.append((widths[-1] + 1) // 2)
    splits = [_fit_split(components, width, n_observed) for width in widths]
    sample = _lagged_sample(components, max(model.lags for _, model in splits))
    errors = np.array([_prediction_error(*split, *sample) for split in splits])
    errors[0] *= 1 - _MIN_GAIN
    return splits[errors.argmin()]


def _extend(model: Autoregression, series: Array, steps: int) -> Array:
    """Predict every NaN period in turn, and the `steps` that follow."""
    width = series.shape[1]
    before = np.zeros((model.lags, width))
    path = np.vstack([before, series, np.full((steps, width), np.nan)])
    for t in np.flatnonzero(np.isnan(path[:, 0])):
        path[t] = model.predict(path[np.newaxis, t - model.lags : t][:, ::-1])[0]
    return path[-steps:]


def _error_covariances(model: Autoregression, shock: Array, horizon: int) -> Array:
    """Give the forecast errors' covariances, ``(horizon, series, series)``, from the shocks'."""
    responses = [np.eye(len(shock))]
    for _ in range(1, horizon):
        terms = map(np.matmul, reversed(responses), model.coefficients)
        responses.append(sum(terms, np.zeros_like(shock)))
    return np.cumsum([response.T @ shock @ response for response in responses], axis=0)


def forecast(series: Array, steps: int) -> Forecast:
    """Forecast ``(periods, series)``, which has at least three periods without NaN.

    A further axis in front holds an ensemble's members. They share one model, and their
    forecasts come one after another.
    """
    series = series.reshape(-1, *series.shape[-2:])
    has_data = np.asarray(np.isfinite(series).all(axis=-1))
    observed = series[has_data]
    mean = observed.mean(axis=0)
    _, singular, axes = np.linalg.svd(observed - mean, full_matrices=False)
    rank = max(1, int((singular > ROUNDING * np.linalg.norm(observed)).sum()))
    # Not rescaled, so a shared coefficient suits the components that matter most.
    basis = axes[:rank]
    components = (series - mean) @ basis.T

    main, model = _choose_split(components, len(observed))
    present, past = _lagged_sample(components, model.lags)
    shocks = present - model.predict(past)
    freedom = max(1, len(shocks) - main.n_regressors)
    # The second factor allows for the error in the coefficients.
    shock_covariance = (
        shocks.T @ shocks / freedom * (1 + main.n_regressors / len(shocks))
    )
    # The periods since each member last had data.
    n_stale = np.cumprod(~has_data[:, ::-1], axis=1).sum(axis=1)
    horizon = steps + n_stale.max()
    covariances = _error_covariances(model, shock_covariance, horizon)
    paths = np.vstack([_extend(model, member, steps) for member in components])
    covariances = np.concatenate([covariances[n : n + steps] for n in n_stale])
    return Forecast(mean + paths @ basis, covariances, basis, main, freedom)
