"""Forecasts with and without seasonality, blended by *trials* on the last periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xtfm._analysis.floors import lower_bounds
from xtfm._analysis.scoring import Score, climatologies, slot_means
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import SILENT, Progress
from xtfm._preprocess.seasons.detection import STRONG_SEASONALITY, CycleEvidence
from xtfm._preprocess.seasons.estimation import detect_cycles, estimate_cycles
from xtfm._time.clock import Clock

from .pooled import (
    MIN_PERIODS,
    SmoothingPlan,
    carry_forward,
    forecast_cells,
    forecast_samples,
    plan_smoothing,
)

#: The peak memory of `apply_forecast`, in doubles for each value, beside the tile itself.
#: The backtest of a short tile may take up to 0.1 GB for each thread more.
APPLY_COPIES = 6
#: The most trials. Each forecasts the stretch before that of the last.
_MAX_TRIALS = 3
#: A trial that finds a smaller share of the seasonality's strength is too short to judge it.
_MIN_STRENGTH_SHARE = 0.25
#: A smaller weight is not worth the second forecast.
_MIN_WEIGHT = 0.05


@dataclass(frozen=True)
class ForecastPlan:
    """What all tiles of an array share, and how the method did in its trials."""

    clock: Clock
    #: The cycles that are used, by their place in the clock.
    evidence: dict[int, CycleEvidence]
    plain: SmoothingPlan
    #: For the seasonally adjusted data, or None if its forecast has no weight.
    seasonal: SmoothingPlan | None
    seasonal_weight: float
    score: Score
    #: How many periods each trial forecast.
    trial_steps: int

    @property
    def cycles(self) -> list[str]:
        """The names of the cycles that are used."""
        return [self.clock.cycles[k].name for k in self.evidence]


def _side_by_side(tiles: Sequence[Array]) -> Array:
    """Join tiles as ``(periods, cells)``. A single one is not copied."""
    tables = [tile.reshape(len(tile), -1) for tile in tiles]
    return np.hstack(tables) if len(tables) > 1 else tables[0]


def _strength(evidence: dict[int, CycleEvidence]) -> float:
    return max((cycle.strength for cycle in evidence.values()), default=0.0)


def _adjust(
    array: Array, clock: Clock, evidence: dict[int, CycleEvidence], steps: int
) -> tuple[Array, Array]:
    """Give the seasonally adjusted data, and what to add to its forecast, ``(steps, ...)``."""
    n_time = len(array)
    seasonality = estimate_cycles(array, clock, evidence)
    adjusted = seasonality.add_to(array.copy(), slice(n_time), -1)
    # Centred, so that no roots are taken.
    counts = np.maximum((~np.isnan(adjusted)).sum(axis=0), 1)
    means = np.nansum(adjusted, axis=0) / counts
    adjusted -= means
    ahead = np.repeat(means[np.newaxis], steps, axis=0)
    return adjusted, seasonality.add_to(ahead, slice(n_time, n_time + steps))


def _seasonal_trial(
    pasts: Sequence[Array],
    clock: Clock,
    evidence: dict[int, CycleEvidence],
    steps: int,
) -> Array:
    """Forecast some tiles with their seasonality, giving ``(steps, cells)``."""
    adjusted, ahead = zip(
        *(_adjust(past, clock, evidence, steps) for past in pasts), strict=True
    )
    return _side_by_side(forecast_samples(adjusted, steps, 1)) + _side_by_side(ahead)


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
    samples: Sequence[Array],
    origins: list[int],
    steps: int,
    season: int,
    clock: Clock,
    strength: float,
    bounds: tuple[float, float],
    progress: Progress,
) -> tuple[Array, Array, dict[str, Array]]:
    """Forecast from each origin, with only the periods before it.

    Give the errors without seasonality and what seasonality changes, both ``(periods, cells)``,
    and each baseline's sums of squared errors on the same values, ``(periods,)``.
    """
    table = _side_by_side(samples)
    errors = [np.empty((0, table.shape[1]))]
    changes = errors.copy()
    baselines: dict[str, Array] = {}
    for origin in origins:
        past, future = table[:origin], table[origin : origin + steps]
        if np.isnan(past).all():
            continue
        pasts = [sample[:origin] for sample in samples]
        floors = np.hstack([lower_bounds(np.fmin.reduce(x)).ravel() for x in pasts])
        lows = np.maximum(floors, bounds[0])
        plain = _side_by_side(forecast_samples(pasts, steps, season, progress))
        plain = seasonal = plain.clip(lows, bounds[1])
        evidence = detect_cycles(past, clock)
        if _strength(evidence) > _MIN_STRENGTH_SHARE * strength:
            seasonal = _seasonal_trial(pasts, clock, evidence, steps)
            seasonal = seasonal.clip(lows, bounds[1])
        errors.append(plain - future)
        changes.append(seasonal - plain)
        known = np.isfinite(errors[-1] + changes[-1])
        for name, guess in _baselines(past, steps, season, clock):
            squares = np.square(guess - future).sum(axis=1, where=known)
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


def plan_forecast(
    samples: Sequence[Array],
    clock: Clock,
    steps: int,
    season: int,
    level: float | None,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    progress: Progress = SILENT,
) -> ForecastPlan:
    """Make a plan from some tiles, each ``(periods, p_1, ..., p_K)`` with all of time.

    The clock has those periods and then the ones ahead. The trials keep within `bounds`.
    The pass that this starts leaves room for `apply_forecast` on the same cells.
    """
    n_time = len(samples[0])
    trial_steps = max(1, min(steps, n_time // 6))
    origins = [n_time - k * trial_steps for k in range(1, _MAX_TRIALS + 1)]
    origins = [origin for origin in origins if origin >= MIN_PERIODS]
    progress.start_pass(sum(x[0].size for x in samples) * (1 + len(origins)))
    evidence = detect_cycles(_side_by_side(samples), clock)
    detected, strength = clock.select_cycles(list(evidence)), _strength(evidence)
    errors, changes, baselines = _run_trials(
        samples, origins, trial_steps, season, detected, strength, bounds, progress
    )
    weight = _seasonal_weight(errors, changes, strength)
    errors += weight * changes
    known = np.isfinite(errors)
    score = Score.of(
        np.square(errors).sum(axis=1, where=known), known.sum(axis=1), baselines
    )
    del errors, changes, known
    plain = plan_smoothing(samples, steps, season, level)
    if not weight:
        return ForecastPlan(clock, {}, plain, None, weight, score, trial_steps)
    adjusted = [_adjust(sample, clock, evidence, steps)[0] for sample in samples]
    seasonal = plan_smoothing(adjusted, steps, 1, level)
    return ForecastPlan(clock, evidence, plain, seasonal, weight, score, trial_steps)


def apply_forecast(
    values: Array,
    plan: ForecastPlan,
    limits: tuple[Array | float, Array | float],
    progress: Progress = SILENT,
) -> list[Array]:
    """Forecast a tile, ``(periods, p_1, ..., p_K)``, within its cells' low and high `limits`.

    Give the estimate and any bounds, each ``(steps, p_1, ..., p_K)``. The limits broadcast
    over a period. A cell with no value gets NaN.
    """
    outputs = forecast_cells(values, plan.plain, progress)
    outputs = [output.clip(*limits) for output in outputs]
    if plan.seasonal is not None:
        adjusted, ahead = _adjust(values, plan.clock, plan.evidence, plan.plain.steps)
        seasonal_outputs = forecast_cells(adjusted, plan.seasonal)
        for plain, seasonal in zip(outputs, seasonal_outputs, strict=True):
            plain += plan.seasonal_weight * ((seasonal + ahead).clip(*limits) - plain)
            plain.clip(*limits, out=plain)  # The blend may round beyond a limit.
    return outputs
