"""Forecasts of the signal, on a continued time index."""

from itertools import takewhile
from math import prod

import numpy as np
import xarray as xr

from xtfm._analysis.distributions import t_quantile
from xtfm._base.errors import InferenceWarning, InputError, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._fit.apply import refuse_intensity, residual_squares
from xtfm._fit.model import Model
from xtfm._fit.new_data import projector_at
from xtfm._fit.outputs import INTERVAL, wrap_interval_like_data
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array, spans
from xtfm._linalg.quadratic import cell_variances
from xtfm._linalg.tensor import expand
from xtfm._preprocess.effects.regression import drift_variances
from xtfm._preprocess.step import effects_during
from xtfm._time.calendar import even_calendar, future_frame
from xtfm._time.order import time_order

from . import autoregression

#: A forecast needs this many periods with data.
_MIN_PERIODS = 3
#: Residuals below this share of the signal's size are only rounding error.
_NO_NOISE = 1e-9
#: Each step is one iteration of a loop, and a million take about a minute.
_MAX_STEPS = 1_000_000


def _check_steps(
    model: Model, steps: int, n_members: int, with_intervals: bool
) -> None:
    if steps > _MAX_STEPS:
        raise InputError(
            say("{steps} is above the limit of {:,}.", _MAX_STEPS, steps=steps),
            "Pass fewer steps.",
        )
    # A step holds a few arrays of cells, and for intervals a few covariances of the factors.
    n_factors = prod(model.ranks)
    in_cells = (7 if with_intervals else 2) * prod(model.sizes)
    n_series = n_factors if with_intervals else min(n_factors, len(model.factors))
    in_factors = 3 * n_series**2
    check_memory(
        n_members * in_factors,
        f"With the {n_factors:,} factors of the ranks {model.ranks}, each step",
        say("Leave out {level}, or fit lower ranks.")
        if with_intervals
        else "Fit lower ranks.",
    )
    check_memory(
        n_members * steps * (in_cells + in_factors),
        say("A forecast of {steps}", steps=steps),
        "Pass fewer steps." if steps > 1 else "Fit a part of the cells.",
    )


def _warn_of_imputed_data(
    record: Record, da: xr.DataArray, squares: Array, counts: Array
) -> None:
    """Warn of data that holds the signal, in place of its missing values or throughout."""
    frame, settings = record.frame, record.settings
    dates = frame.labels(frame.time_dim)
    is_imputed = (
        settings.n_gaps > 0
        and set(da.get_index(frame.time_dim)) == set(dates)
        and np.sum(len(frame.periods) - counts[counts > 0]) < settings.n_gaps / 2
    )
    sizes = np.nanmax(np.abs(record.model.factors)) * record.model.preprocessing.unit
    is_signal = not np.any(squares > (_NO_NOISE * sizes) ** 2 * counts)
    if is_imputed or (is_signal and settings.explained_variance_ratio < 1 - _NO_NOISE):
        warn(
            InferenceWarning(
                "da seems to hold imputed values or the signal, which have no noise, so "
                "the intervals are too narrow.",
                "Pass the data as it was observed.",
            )
        )


def forecast(
    record: Record, steps: int, level: float | None, da: xr.DataArray | None
) -> xr.DataArray | xr.Dataset:
    """Forecast the signal; with `level`, give intervals, for data if `da` is given."""
    model = record.model
    if da is not None and level is None:
        raise InputError(
            "da only widens the intervals.",
            say("So pass level too, as in {level}.", level=0.95),
        )
    if level is not None:
        refuse_intensity(
            record,
            "intervals for a forecast",
            InPython("For those, use da.tfm.forecast(steps=..., level=...)."),
        )
    _check_steps(model, steps, record.frame.n_members, level is not None)
    time_dim, n_members = record.frame.time_dim, record.frame.n_members
    dates = record.frame.labels(time_dim)
    order = time_order(dates, time_dim)
    periods = record.frame.in_each_member(order)
    series = model.scores[periods].reshape(n_members, len(dates), -1)
    count = int((~model.empty_periods).sum())
    if count < _MIN_PERIODS:
        raise InputError(
            f"A forecast needs at least {_MIN_PERIODS} periods with data, and the fit has {count}.",
            "Fit more periods.",
        )
    calendar = even_calendar(record.frame, "forecast")
    frame = future_frame(record.frame, calendar, steps)
    predicted = autoregression.forecast(series, steps)
    preprocessing = projector_at(record, frame).preprocessing
    signal = expand(predicted.means.reshape(-1, *model.ranks), model.bases)
    effects = effects_during(model.effects, periods)
    member_spans = spans(0, len(model.factors), len(dates))
    by_member = [effects_during(effects, span) for span in member_spans]
    # Each member's effects stay at their latest values.
    latest = zip(*map(preprocessing.latest_effects, by_member), strict=True)
    future_effects = [np.concatenate(effect).repeat(steps, 0) for effect in latest]
    attrs = {
        "model": predicted.model.structure if predicted.model.lags else "mean",
        "lags": predicted.model.lags,
        "components": len(predicted.model.intercept),
    }
    dtype = np.float32 if frame.metadata.is_single else np.float64
    if level is None:
        values = preprocessing.inverse(signal, slice(None), future_effects)
        values = values.astype(dtype, copy=False)
        return frame.wrap_like_data(values, "forecast").assign_attrs(attrs)

    check_free_names(frame, INTERVAL)
    values = preprocessing.inverse_linear(signal, slice(None), future_effects)
    variances = cell_variances(predicted.covariances, model.bases)
    variances = variances * preprocessing.unit**2
    if effects:
        drift = np.concatenate([drift_variances(member, steps) for member in by_member])
        earlier = takewhile(
            lambda step: step is not preprocessing.effect_step, preprocessing.steps
        )
        variances += drift * prod(step.unit for step in earlier) ** 2
    if da is not None:
        squares, counts = residual_squares(record, da, transformed=True)
        _warn_of_imputed_data(record, da, squares, counts)
        variances += squares / np.where(counts > 0, counts, np.nan)
    errors = np.where(np.isnan(values), np.nan, np.sqrt(variances))
    half_width = errors * t_quantile(level, predicted.degrees_of_freedom)
    interval = preprocessing.interval(values, errors, half_width, slice(None))
    parts = (part.astype(dtype, copy=False) for part in interval)
    arrays = dict(zip(INTERVAL, parts, strict=True))
    return wrap_interval_like_data(frame, arrays, "forecast", attrs | {"level": level})
