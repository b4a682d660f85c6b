"""Dates as positions on a number line, where they may be evenly spaced."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from xtfm._linalg.blocks import Array

#: The last year that Python's dates can hold.
LAST_YEAR = 9999


def low_median(values: Array) -> Any:
    """Give the middle value, or the lower of the two middle ones."""
    return np.sort(values)[(len(values) - 1) // 2]


def period_starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    """Give the start of each period. On pandas 2, `to_timestamp` ends in 2262."""
    microseconds = periods.asfreq("us", "start").asi8
    return pd.DatetimeIndex(microseconds.astype("M8[us]"))


@dataclass(frozen=True)
class TimeGrid:
    """One way to count time, such as in months or in business days."""

    #: The sorted dates in that unit, of shape ``(periods,)``.
    ticks: Array
    #: Gives the date of any tick, also of one that is not among `ticks`.
    date_at: Callable[[Any], Any]
    #: The share of the usual step by which a step may differ and still count as even.
    tolerance: float = 0.0
    #: The number of periods in a season, if the grid knows it.
    season: int | None = None

    def map_dates(self, convert: Callable[[Any], Any]) -> "TimeGrid":
        """Give the same grid, with `convert` applied to each date that it gives."""
        return replace(self, date_at=lambda tick: convert(self.date_at(tick)))

    @property
    def step(self) -> Any:
        """The usual distance between two ticks."""
        return low_median(np.diff(self.ticks)) if len(self.ticks) > 1 else 1

    @property
    def uneven_steps(self) -> Array:
        """The positions of the ticks after which the step is not the usual one."""
        steps, usual = np.diff(self.ticks), self.step
        is_unusual = abs(steps - usual) > self.tolerance * usual
        return np.flatnonzero(is_unusual | (steps == 0))

    @property
    def full_range(self) -> range | None:
        """The coarsest even range that holds all the ticks, or None if there is none."""
        steps = np.diff(self.ticks)
        if self.tolerance or not len(steps) or steps.min() <= 0:
            return None
        first, last = int(self.ticks[0]), int(self.ticks[-1])
        return range(first, last + 1, int(np.gcd.reduce(steps)))
