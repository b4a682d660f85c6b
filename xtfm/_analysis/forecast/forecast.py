"""Forecasting the data itself, with nothing to tune."""

from functools import partial
from math import prod
from typing import cast, overload

import numpy as np
import xarray as xr

from xtfm._analysis.floors import Limits, warn_of_values_outside
from xtfm._analysis.whole_array import (
    BOUNDS,
    WORKING_COPIES,
    Needs,
    WholeArray,
    score_attrs,
    warn_of_loss,
)
from xtfm._base.errors import InputError, MissingDataWarning, XtfmWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import say
from xtfm._base.threads import single_threaded_blas
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array
from xtfm._options import modelling as option
from xtfm._options import values as value_option
from xtfm._options.option import with_options
from xtfm._passes.executor import Progress
from xtfm._passes.progress_bar import progress_bar
from xtfm._time.calendar import Calendar, even_calendar, future_frame
from xtfm._time.phases import clock_of
from xtfm._time.time_dim import time_dim_of

from .pooled import MIN_PERIODS
from .trials import APPLY_COPIES, ForecastPlan, apply_forecast, plan_forecast

#: The longest horizon.
_MAX_STEPS = 10_000
#: A series that stopped more periods ago than this, and than a season, gets a warning.
_MAX_STALE_PERIODS = 12
#: The work takes up to this many times the size of the forecast.
_FORECAST_COPIES = 14


def _forecast_tile(
    plan: ForecastPlan, start: int, values: Array, limits: Limits, progress: Progress
) -> list[Array]:
    return apply_forecast(values[start:], plan, limits, progress)


def _warn_of_stale_series(data: WholeArray, n_time: int, season: int) -> None:
    n_stale = np.where(data.cells.counts, data.cells.tails, 0)
    is_stale = n_stale > min(max(_MAX_STALE_PERIODS, season), n_time / 3)
    if is_stale.any():
        warn(
            MissingDataWarning(
                f"The series at {data.cells_text(is_stale)} stopped up to {n_stale.max()} "
                f"periods ago, and are forecast from their last values.",
                "If they have ended, leave them out.",
            )
        )


@overload
def forecast(
    da: xr.DataArray,
    time_dim: str = ...,
    *,
    steps: int,
    level: None = ...,
    season: value_option.Season = ...,
    bounds: value_option.Bounds = ...,
    tile: value_option.Tile = ...,
    progress: bool | None = ...,
) -> xr.DataArray: ...


@overload
def forecast(
    da: xr.DataArray,
    time_dim: str = ...,
    *,
    steps: int,
    level: float,
    season: value_option.Season = ...,
    bounds: value_option.Bounds = ...,
    tile: value_option.Tile = ...,
    progress: bool | None = ...,
) -> xr.Dataset: ...


@with_options
def forecast(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    *,
    steps: value_option.Horizon,
    level: value_option.Level = None,
    season: value_option.Season = "auto",
    bounds: value_option.Bounds = None,
    tile: value_option.Tile = None,
    progress: option.ShowProgress = None,
) -> xr.DataArray | xr.Dataset:
    """Forecast every cell of an array.

    A dozen exponential smoothers are averaged, with weights from a backtest that pools all
    cells. Daily, weekly and yearly seasonality is added as far as it helps on the last periods.
    It forecasts the data, where `TensorFactorFit.forecast` forecasts only the signal.
    An array that is too large for memory is done in tiles, and gives a lazy result.

    Parameters
    ----------
    da : DataArray
        Real numbers over at least six evenly spaced periods, and one or more other dims. It
        may have gaps.

    Returns
    -------
    DataArray or Dataset
        Like `da`, with the dates continued, and within any `bounds`.
        A label with no negative value gets none, and a
        series that never changed stays as it is, with an interval of no width. With
        `level`, a Dataset of ``estimate``, ``lower`` and ``upper``. The attributes
        ``holdout_rmse`` and ``baseline_rmse`` are the errors of the method and of the last
        value on ``holdout_count`` values at the end of the data, forecast from earlier ones,
        up to ``holdout_steps`` ahead. ``best_baseline`` names the best of the last value, the
        last season, the cell's mean and its climatology, and ``best_baseline_rmse`` is its error.
        If nothing could be held out, the errors are NaN and the name is empty.
        A clear loss to it gives a warning. ``cycles`` lists those that were used,
        as in "day, week".

    Examples
    --------
    >>> ahead = xtfm.datasets.food_trade().tfm.forecast(steps=2, level=0.9)
    >>> ahead["time"].dt.year.values.tolist(), list(ahead)
    ([2024, 2025], ['estimate', 'lower', 'upper'])
    """
    if steps > _MAX_STEPS:
        raise InputError(
            say("{steps} is above the limit of {:,}.", _MAX_STEPS, steps=steps),
            "Pass fewer steps.",
        )
    time_dim = time_dim_of(da, time_dim)
    needs = Needs(WORKING_COPIES, APPLY_COPIES, _FORECAST_COPIES * steps)
    data = WholeArray.of(da, time_dim, "forecast", needs, tile, progress)
    check_free_names(data.frame, BOUNDS if level else ())
    calendar = even_calendar(data.frame, "forecast")
    if len(data.periods_with_data) < MIN_PERIODS:
        raise InputError(
            f"A forecast needs at least {MIN_PERIODS} periods with data, and {time_dim!r} "
            f"has {len(data.periods_with_data)}.",
            "With so few, repeat the last value.",
        )
    frame = future_frame(data.frame, calendar, steps)
    past = data.true_dates if frame.date_coord else data.dates
    season_length = Calendar(past, time_dim).season if season == "auto" else season or 1
    start = int(data.periods_with_data[0])
    n_time = len(past) - start
    if season != "auto" and n_time < 2 * season_length:
        raise InputError(
            say(
                "{season} needs two cycles, and {!r} has {} periods.",
                time_dim,
                n_time,
                season=season_length,
            ),
            say("Pass {season}.", season=None),
        )
    _warn_of_stale_series(data, n_time, season_length)
    check_memory(
        _FORECAST_COPIES * steps * prod(data.window),
        say("A forecast of {steps}", steps=steps),
        "Pass fewer steps." if steps > 1 else "Pass a part of the cells.",
    )
    data.warn_of_spikes()
    dates = past[start:].append(frame.dates)
    clock = clock_of(dates, time_dim, None if season == "auto" else ())
    low, high = cast("tuple[float, float]", bounds or (-np.inf, np.inf))
    minima, maxima = data.cells.minima, data.cells.maxima
    warn_of_values_outside(
        bounds, minima, maxima, data.dtype, data.cells_text, XtfmWarning
    )
    limits = Limits.of(minima, bounds, data.dtype)
    with progress_bar(progress, "forecast", "series") as bar, single_threaded_blas():
        samples = [values[start:] for values in data.samples(data.cells.counts)[0]]
        plan = plan_forecast(
            samples, clock, steps, season_length, level, (low, high), bar
        )
        dtypes = [data.dtype] * (len(BOUNDS) if level else 1)
        work = partial(_forecast_tile, plan, start)
        outputs = data.apply(work, limits, dtypes, bar, steps)
    warn_of_loss(plan.score, "forecast", XtfmWarning)
    attrs = score_attrs(plan.score, "the last value", level) | {
        "holdout_steps": plan.trial_steps,
        "season": season_length if n_time >= 2 * season_length else 1,
        "cycles": ", ".join(plan.cycles),
    }
    return data.wrap_result(outputs, frame, attrs)
