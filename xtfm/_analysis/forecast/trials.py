"""Forecasts with and without seasonality, blended by *trials* on the last periods."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xtfm._analysis.floors import lower_bounds
from xtfm._analysis.scoring import Score, climatologies, slot_means
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._preprocess.seasons.detection import STRONG_SEASONALITY
from xtfm._preprocess.seasons.estimation import estimate_seasonality
from xtfm._preprocess.seasons.seasonal_trend import SeasonalTrend
from xtfm._time.clock import Clock

from .pooled import MIN_PERIODS, carry_forward, forecast_cells

#: The most trials. Each forecasts the stretch before that of the last.
_MAX_TRIALS = 3
#: A trial that finds a smaller share of the seasonality's strength is too short to judge it.
_MIN_STRENGTH_SHARE = 0.25
#: A smaller weight is not worth the second forecast.
_MIN_WEIGHT = 0.05


class BlendedForecast(NamedTuple):
    """The estimate with any bounds, how the method did in its trials, and the cycles it used."""

    values: list[Array]
    score: Score
    #: How many periods each trial forecast.
    trial_steps: int
    cycles: list[str]


def _seasonal_forecast(
    array: Array, seasonality: SeasonalTrend, steps: int, level: float | None
) -> list[Array]:
    """Forecast the seasonally adjusted data, and add the seasonality back."""
    n_time = len(array)
    adjusted = seasonality.add_to(array.copy(), slice(n_time), -1)
    # Centred, so that no roots are taken and no floor is set.
    counts = np.maximum((~np.isnan(adjusted)).sum(axis=0), 1)
    means = np.nansum(adjusted, axis=0) / counts
    adjusted -= means
    future = slice(n_time, n_time + steps)
    floors = lower_bounds(np.fmin.reduce(array))
    return [
        np.maximum(seasonality.add_to(output + means, future), floors)
        for output in forecast_cells(adjusted, steps, 1, level)
    ]


def _baselines(
    past: Array, steps: int, season: int, clock: Clock
) -> Iterator[tuple[str, Array]]:
    """Yield simple forecasts of ``(periods, cells)``, which broadcast to ``(steps, cells)``."""
    n_time, n_cells = past.shape
    last = carry_forward(past)[-1].copy()
    yield "the last value", last
    means = climatologies(clock)
    if season > 1:
        earlier = past[(n_time - season + np.arange(steps) % season).clip(0)]
        yield "the last season", np.where(np.isnan(earlier), last, earlier)
        if not clock.cycles:
            means["the climatology of the season"] = np.arange(n_time + steps) % season
    for name, slots in means.items():
        ahead = slots[n_time : n_time + steps, np.newaxis]
        yield name, slot_means(past, slots[:n_time], ahead, np.arange(n_cells))


def _run_trials(
    array: Array,
    origins: list[int],
    steps: int,
    season: int,
    seasonality: SeasonalTrend,
    progress: Progress,
) -> tuple[Array, Array, dict[str, Array]]:
    """Forecast from each origin, with only the periods before it.

    Give the errors without seasonality and what seasonality changes, both ``(periods, cells)``,
    and each baseline's sums of squared errors on the same values, ``(periods,)``.
    """
    errors = [np.empty((0, array[0].size))]
    changes = errors.copy()
    baselines: dict[str, Array] = {}
    for origin in origins:
        past, future = array[:origin], array[origin : origin + steps]
        if np.isnan(past).all():
            continue
        plain = seasonal = forecast_cells(past, steps, season, None, progress)[0]
        refitted = seasonality
        if seasonality.profiles:
            refitted = estimate_seasonality(past, seasonality.clock)
        if refitted.strength > _MIN_STRENGTH_SHARE * seasonality.strength:
            seasonal = _seasonal_forecast(past, refitted, steps, None)[0]
        errors.append((plain - future).reshape(steps, -1))
        changes.append((seasonal - plain).reshape(steps, -1))
        known = np.isfinite(errors[-1] + changes[-1])
        table = past.reshape(origin, -1)
        for name, guess in _baselines(table, steps, season, seasonality.clock):
            squares = np.square(guess - future.reshape(steps, -1)).sum(
                axis=1, where=known
            )
            baselines[name] = np.append(baselines.get(name, []), squares)
    return np.vstack(errors), np.vstack(changes), baselines


def _seasonal_weight(errors: Array, changes: Array, strength: float) -> float:
    """Weight the seasonal forecast by least squares. With no trial, a strong one gets all."""
    known = np.isfinite(errors + changes)
    errors, changes = errors[known], changes[known]
    if not changes.any():
        return float(strength >= STRONG_SEASONALITY)
    weight = min(-np.vdot(errors, changes) / np.vdot(changes, changes), 1.0)
    return float(weight) if weight >= _MIN_WEIGHT else 0.0


def blended_forecast(
    array: Array,
    steps: int,
    season: int,
    level: float | None,
    clock: Clock,
    progress: Progress,
) -> BlendedForecast:
    """Forecast ``(periods, p_1, ..., p_K)``. The clock has its periods and then those ahead."""
    trial_steps = max(1, min(steps, len(array) // 6))
    origins = [len(array) - k * trial_steps for k in range(1, _MAX_TRIALS + 1)]
    origins = [origin for origin in origins if origin >= MIN_PERIODS]
    progress.start_pass(array[0].size * (1 + len(origins)))
    seasonality = estimate_seasonality(array, clock)
    errors, changes, baselines = _run_trials(
        array, origins, trial_steps, season, seasonality, progress
    )
    weight = _seasonal_weight(errors, changes, seasonality.strength)
    errors += weight * changes
    known = np.isfinite(errors)
    score = Score.of(
        np.square(errors).sum(axis=1, where=known), known.sum(axis=1), baselines
    )
    del errors, changes, known
    outputs = forecast_cells(array, steps, season, level, progress)
    if weight:
        seasonal_outputs = _seasonal_forecast(array, seasonality, steps, level)
        for plain, seasonal in zip(outputs, seasonal_outputs, strict=True):
            plain += weight * (seasonal - plain)
    cycles = seasonality.names if weight else []
    return BlendedForecast(outputs, score, trial_steps, cycles)
