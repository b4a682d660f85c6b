"""A dozen fixed exponential smoothers: of levels, with drifts, and with seasons."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xtfm._base.threads import stop_if_abandoned
from xtfm._linalg.blocks import Array

#: From the last value to the mean of all.
_GAINS = (1, 0.5, 0.2, 0.05, 0)
_LAST, _QUICK, _MIDDLE, _MEAN = 0, 1, 2, 4
#: The gain of the seasonal means, and of the recent size of the errors.
SLOW_GAIN = 0.1
_MOST_ORIGINS = 240
_CHECKED_EVERY = 256


def smoothed(
    series: Array, gains: Sequence[float], season: int = 1, first: int = 0
) -> Array:
    """Smooth each column over every `season`-th date, skipping gaps.

    The result is by gain, date from `first` on, and column; NaN until there is a value.
    Early gains are raised to those of a plain mean, so the first value has no undue say.
    """
    rates, seen = np.array(gains, float)[:, np.newaxis], ~np.isnan(series)
    values, width = np.where(seen, series, 0.0), series.shape[1]
    states, counts = np.zeros((season, len(rates), width)), np.zeros((season, width))
    found = np.empty((len(rates), len(series) - first, width))
    for t in range(len(series)):
        if t % _CHECKED_EVERY == 0:
            stop_if_abandoned()
        state, count = states[t % season], counts[t % season]
        count += seen[t]
        state += (
            np.maximum(rates, 1 / np.maximum(count, 1)) * seen[t] * (values[t] - state)
        )
        if t >= first:
            found[:, t - first] = (
                state if count.all() else np.where(count > 0, state, np.nan)
            )
    return found


@dataclass(frozen=True)
class Backtest:
    """The dates from which forecasts are tried."""

    n_time: int
    season: int

    @property
    def start(self) -> int:
        """The first origin."""
        return max(self.n_time - _MOST_ORIGINS, min(self.season, self.n_time // 3), 2)

    def testable(self, horizon: int) -> int:
        """Give the nearest horizon that enough origins can be checked at."""
        return min(horizon, max((self.n_time - self.start) * 3 // 4, 1))

    def origins(self, horizon: int) -> slice:
        """Give the origins that can be checked at a horizon."""
        return slice(self.start, self.n_time - horizon)


class Smoothers:
    """The smoothers' states for some series, at every origin of a backtest."""

    def __init__(self, series: Array, backtest: Backtest) -> None:
        self._series, self._backtest, first = series, backtest, backtest.start
        self._levels = smoothed(series, _GAINS, first=first)
        # A level stands for the date that the same smoother gives for the dates themselves.
        dates = np.arange(len(series), dtype=float)[:, np.newaxis]
        self._dates = smoothed(dates, _GAINS, first=first)
        span = self._dates[_QUICK] - self._dates[_MEAN]
        change = self._levels[_QUICK] - self._levels[_MEAN]
        self._slopes = change / np.where(span > 1e-9, span, np.inf)
        if (season := backtest.season) > 1:
            self._seasons = smoothed(series, [SLOW_GAIN], season)[0]
            anomalies = np.full_like(series, np.nan)
            anomalies[season:] = series[season:] - self._seasons[:-season]
            self._anomalies = smoothed(anomalies, _GAINS[:-1], first=first)

    @property
    def momentum(self) -> Array:
        """How far each series stands above its recent level, at every origin."""
        return np.nan_to_num(self._levels[_LAST] - self._levels[_MIDDLE])

    def guesses(self, origins: slice, horizon: int) -> Array:
        """Give every smoother's forecast from some origins. The last value stands in for none."""
        start, season = self._backtest.start, self._backtest.season
        own, dates = slice(origins.start - start, origins.stop - start), np.r_[origins]
        found = list(self._levels[:, own])
        for k in (_LAST, _MIDDLE):
            ahead = (dates + horizon)[:, np.newaxis] - self._dates[k, own]
            found.append(found[k] + ahead * self._slopes[own])
        if season > 1:
            same = dates - (-horizon) % season
            usual = np.where((same >= 0)[:, np.newaxis], self._seasons[same], np.nan)
            found += [usual, *(usual + self._anomalies[:, own])]
        stacked = np.array(found)
        np.copyto(stacked, found[_LAST], where=np.isnan(stacked))
        return stacked

    def errors(self, horizon: int) -> Array:
        """Give every smoother's errors in the backtest; NaN where they are not known."""
        origins = self._backtest.origins(horizon)
        return self._series[origins.start + horizon :] - self.guesses(origins, horizon)

    def ahead(self, horizon: int) -> Array:
        """Give every smoother's forecast from the last date."""
        return self.guesses(slice(len(self._series) - 1, len(self._series)), horizon)[
            :, 0
        ]
