"""Periods along a figure's x axis, with ticks at round dates on any calendar."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array
from xtfm._time.text.packed import unpack_dates

#: The most ticks that are placed by hand.
_MAX_TICKS = 6
_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_MONTH = 30 * _DAY
#: The seconds between ticks. Beyond the last, ticks are years.
_STEPS = (
    *(n * unit for unit in (1, _MINUTE) for n in (1, 2, 5, 10, 15, 30)),
    *(n * _HOUR for n in (1, 2, 3, 6, 12)),
    *(n * _DAY for n in (1, 2, 5, 10, 15)),
    *(n * _MONTH for n in (1, 2, 3, 6)),
)
_UNITS = {"days": _DAY, "hours": _HOUR, "minutes": _MINUTE, "seconds": 1}


def time_positions(ax: Any, dates: pd.Index) -> Array | None:
    """Give each period's position and set the ticks, unless the labels are mere names."""
    dates = unpack_dates(dates)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.to_timestamp()
    if dates.inferred_type == "date":
        dates = pd.DatetimeIndex(np.array(dates, "datetime64[s]"))
    if isinstance(dates, pd.DatetimeIndex):
        return _date_axis(ax, dates.tz_localize(None))
    if isinstance(dates, xr.CFTimeIndex):
        return _calendar_axis(ax, dates)
    if isinstance(dates, pd.TimedeltaIndex):
        seconds = dates.total_seconds().to_numpy()
        span = np.nanmax(np.abs(seconds))
        unit = next((name for name, n in _UNITS.items() if span >= 3 * n), "seconds")
        ax.set_xlabel(unit)
        return seconds / _UNITS[unit]
    if dates.dtype.kind in "iuf":
        return _number_axis(ax, dates.to_numpy(float), whole=dates.dtype.kind != "f")
    return None


def _number_axis(ax: Any, positions: Array, whole: bool) -> Array:
    ax.locator_params(axis="x", integer=whole, steps=[1, 2, 5, 10], min_n_ticks=1)
    ax.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 9))
    return positions


def _date_axis(ax: Any, dates: pd.DatetimeIndex) -> Array | None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    # matplotlib knows the years 1 to 9999, and the margins must lie within them too.
    first, last = dates.min().year, dates.max().year
    margin = 3 + (last - first) // 5
    if not margin < first <= last < 9999 - margin:
        return _calendar_axis(ax, dates.as_unit("s"))
    locator = AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return dates.to_numpy()


def _calendar_axis(ax: Any, dates: pd.Index) -> Array | None:
    """Place dates that matplotlib does not know: in years, or over a short span in days."""
    first, last = dates.min(), dates.max()
    span = (last - first).total_seconds() if last.year - first.year < 9 else np.inf
    step = next((step for step in _STEPS if span <= (_MAX_TICKS - 1) * step), None)
    if step is None:
        days = dates.day - 1 + dates.hour / 24 + dates.minute / 1440
        months = dates.month - 1 + days / dates.days_in_month
        return _number_axis(ax, np.asarray(dates.year + months / 12), whole=True)

    midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)

    def elapsed(date: Any) -> float:
        return (date - midnight).total_seconds()

    stride = min(step, _DAY)
    counts = range(
        int(np.ceil(elapsed(first) / stride)), int(elapsed(last) // stride) + 1
    )
    marks = (midnight + datetime.timedelta(seconds=k * stride) for k in counts)
    ticks = [mark for mark in marks if _is_round(mark, step)]
    if not (ticks and span):
        return None
    ax.set_xticks(
        [elapsed(tick) / _DAY for tick in ticks],
        [_tick_text(tick, step, tick is ticks[0]) for tick in ticks],
    )
    return np.array([elapsed(date) / _DAY for date in dates])


def _is_round(date: Any, step: int) -> bool:
    if step >= _MONTH:
        return date.day == 1 and (date.month - 1) % (step // _MONTH) == 0
    days = step // _DAY
    # The 31st would crowd the next month's first.
    return days <= 1 or ((date.day - 1) % days == 0 and date.day + days <= 31)


def _tick_text(date: Any, step: int, is_first: bool) -> str:
    month = f"{date.year:04d}-{date.month:02d}"
    if step >= _MONTH:
        return month
    day = f"{month}-{date.day:02d}"
    if step >= _DAY:
        return day
    time = f"{date.hour:02d}:{date.minute:02d}"
    if step < _MINUTE:
        time += f":{date.second:02d}"
    return f"{time}\n{day}" if is_first or time == "00:00" else time
