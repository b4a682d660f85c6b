"""A dozen fixed exponential smoothers: of levels, with drifts, and with seasons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array

#: The smoothing parameters, from the last value alone to the mean of all.
_GAINS = (1, 0.5, 0.2, 0.05, 0)
#: Positions in `_GAINS`.
_LAST = 0
_QUICK = 1
_MIDDLE = 2
_MEAN = 4
#: The gain of the seasonal means, and of the recent size of the errors.
SLOW_GAIN = 0.1
#: A backtest forecasts from at most this many of the last dates.
_MAX_ORIGINS = 240
#: The periods between two checks for Ctrl-C.
_PERIODS_PER_CHECK = 256


def smooth(
    series: Array, gains: Sequence[float], season: int = 1, first: int = 0
) -> Array:
    """Smooth each column of ``(periods, cells)`` over every `season`-th date, skipping NaN.

    The result is ``(gains, periods - first, cells)``, and NaN until there is a value. Early
    gains are raised to those of a plain mean, so that the first value has no undue weight.
    """
    n_time, n_cells = series.shape
    rates = np.array(gains, float)[:, np.newaxis]
    observed = ~np.isnan(series)
    values = np.where(observed, series, 0.0)
    states = np.zeros((season, len(rates), n_cells))
    counts = np.zeros((season, n_cells))
    path = np.empty((len(rates), n_time - first, n_cells))
    for t in range(n_time):
        if t % _PERIODS_PER_CHECK == 0:
            stop_if_abandoned()
        state, count = states[t % season], counts[t % season]
        count += observed[t]
        gain = np.maximum(rates, 1 / np.maximum(count, 1))
        state += gain * observed[t] * (values[t] - state)
        if t >= first:
            path[:, t - first] = state
            if not count.all():
                path[:, t - first, count == 0] = np.nan
    return path


@dataclass(frozen=True)
class Backtest:
    """The *origins* of a backtest: the past dates from which forecasts are made."""

    n_time: int
    season: int

    @property
    def start(self) -> int:
        """The first origin."""
        return max(self.n_time - _MAX_ORIGINS, min(self.season, self.n_time // 3), 2)

    @property
    def max_horizon(self) -> int:
        """The longest horizon at which enough origins can be checked."""
        return max((self.n_time - self.start) * 3 // 4, 1)


class Smoothers:
    """The smoothers' states for ``(periods, cells)``, at every origin of a backtest.

    Without `has_errors`, only those of the last date are kept.
    """

    def __init__(
        self, series: Array, backtest: Backtest, has_errors: bool = True
    ) -> None:
        self._series = series
        self._backtest = backtest
        self._first = first = backtest.start if has_errors else len(series) - 1
        season = backtest.season
        self._levels = smooth(series, _GAINS, first=first)
        # A level belongs to the date that the same smoother gives for the dates themselves.
        dates = np.arange(len(series), dtype=float)[:, np.newaxis]
        self._dates = smooth(dates, _GAINS, first=first)
        elapsed = self._dates[_QUICK] - self._dates[_MEAN]
        change = self._levels[_QUICK] - self._levels[_MEAN]
        self._slopes = change / np.where(elapsed > 1e-9, elapsed, np.inf)
        if season > 1:
            self._seasons = smooth(series, [SLOW_GAIN], season)[0]
            anomalies = np.full_like(series, np.nan)
            anomalies[season:] = series[season:] - self._seasons[:-season]
            self._anomalies = smooth(anomalies, _GAINS[:-1], first=first)

    @property
    def momentum(self) -> Array:
        """How far each series lies above its recent level, as ``(origins, cells)``."""
        return np.nan_to_num(self._levels[_LAST] - self._levels[_MIDDLE])

    def _forecasts(self, start: int, stop: int, horizon: int) -> Array:
        """Forecast from the dates `start` to `stop`, giving ``(smoothers, origins, cells)``.

        A smoother with no forecast yet takes the last value.
        """
        first, season = self._first, self._backtest.season
        origins = slice(start - first, stop - first)
        dates = np.arange(start, stop)
        forecasts = list(self._levels[:, origins])
        for k in (_LAST, _MIDDLE):
            elapsed = (dates + horizon)[:, np.newaxis] - self._dates[k, origins]
            forecasts.append(forecasts[k] + elapsed * self._slopes[origins])
        if season > 1:
            same_phase = dates - (-horizon) % season
            is_known = (same_phase >= 0)[:, np.newaxis]
            seasonal = np.where(is_known, self._seasons[same_phase], np.nan)
            forecasts += [seasonal, *(seasonal + self._anomalies[:, origins])]
        stacked = np.array(forecasts)
        np.copyto(stacked, forecasts[_LAST], where=np.isnan(stacked))
        return stacked

    def errors(self, horizon: int) -> Array:
        """Give the backtest's errors, ``(smoothers, origins, cells)``; NaN where unknown."""
        start, n_time = self._backtest.start, self._backtest.n_time
        actual = self._series[start + horizon :]
        return actual - self._forecasts(start, n_time - horizon, horizon)

    def forecast(self, horizon: int) -> Array:
        """Forecast from the last date, giving ``(smoothers, cells)``."""
        n_time = self._backtest.n_time
        return self._forecasts(n_time - 1, n_time, horizon)[:, 0]
