"""Calendars that leave out some months, weekdays or hours, as those of a shop or a winter do."""

import datetime
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array

from .grid import LAST_YEAR, TimeGrid

_DAY = datetime.timedelta(days=1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_MICROSECONDS_PER_DAY = _DAY // _MICROSECOND
#: A phase counts as closed only if it is absent in this many cycles or more.
_MIN_SKIPS = 2
#: And only if absences at random would skip some phase with less than this probability.
_SIGNIFICANCE = 0.01
#: Dates that lie further apart than this many days, on average, have no opening times.
_MAX_DAYS_PER_DATE = 100
#: Nor have dates so scattered that days times distinct times of day exceed this per date.
_MAX_SLOTS_PER_DATE = 20
#: Two timestamps are meant as one if they are closer than this share of the usual step.
NEAR_DUPLICATE_SHARE = 0.06


def _closed_phases(phases: Array, repeats: Array, is_present: Array) -> Array:
    """Give the phases of a cycle that never occur, though the data passes them often.

    Each argument is ``(slots,)``, over a full calendar: the slot's phase (such as its month),
    the repeat that it is in (its year), and whether the data has it.
    """
    never = np.setdiff1d(phases, phases[is_present])
    is_skipped = np.isin(phases, never)
    pairs = np.unique(np.stack([phases[is_skipped], repeats[is_skipped]]), axis=1)
    n_repeats = np.unique(pairs[0], return_counts=True)[1]
    n_slots = np.unique(phases[is_skipped], return_counts=True)[1]
    absence_rate = (~is_present[~is_skipped]).mean()
    # Bonferroni's bound, since any of the phases could have been skipped by chance.
    p_values = len(np.unique(phases)) * absence_rate**n_slots
    return never[(n_repeats >= _MIN_SKIPS) & (p_values < _SIGNIFICANCE)]


def open_month_grids(
    months: Array, date_at: Callable[[int], Any]
) -> Iterator[TimeGrid]:
    """Count only the months of the year that occur. `months` count from the year 0."""
    calendar = np.arange(months[0], months[-1] + 1)
    closed = _closed_phases(calendar % 12, calendar // 12, np.isin(calendar, months))
    if not len(closed):
        return
    kept = np.setdiff1d(np.arange(12), closed)
    ticks = months // 12 * len(kept) + np.searchsorted(kept, months % 12)

    def month_at(tick: int) -> int:
        year, position = divmod(tick, len(kept))
        return 12 * year + int(kept[position])

    yield TimeGrid(ticks, lambda tick: date_at(month_at(tick)), season=len(kept))


def _phases_of_days(midnight: Any, count: int) -> dict[str, tuple[Array, Array]]:
    """Give each day's phase in each cycle, and the number of the repeat that it is in."""
    if midnight.year + count / 366 > LAST_YEAR:
        raise OverflowError(f"a year after {LAST_YEAR}")
    if isinstance(midnight, pd.Timestamp):
        days = pd.date_range(midnight, periods=count, unit="s")
    else:
        days = xr.date_range(
            midnight, periods=count, calendar=midnight.calendar, use_cftime=True
        )
    weeks, weekdays = np.divmod(np.arange(count), 7)
    years, months, dates = map(np.asarray, (days.year, days.month, days.day))
    return {
        "weekday": (weekdays, weeks),
        "month": (months, years),
        "day of the month": (dates, 12 * years + months),
        "date": (100 * months + dates, years),
    }


def _closed_days(midnight: Any, days: Array) -> dict[str, Array]:
    """Give the closed phases of each cycle. `days` count from `midnight`."""
    cycles = _phases_of_days(midnight, days[-1] + 1)
    is_present = np.isin(np.arange(days[-1] + 1), days)
    closed = dict.fromkeys(cycles, np.zeros(0, int))
    # Weekends and summers each make the other look like chance, so weekdays come twice.
    for name in ("weekday", "month", "weekday", "day of the month", "date"):
        is_open = np.ones_like(is_present)
        for other in closed.keys() - {name}:
            is_open &= ~np.isin(cycles[other][0], closed[other])
        phases, repeats = cycles[name]
        closed[name] = _closed_phases(
            phases[is_open], repeats[is_open], is_present[is_open]
        )
    return closed


def _hours_by_weekday(days: Array, times: Array) -> list[Array] | None:
    """Give the times of day that are open, for each weekday counted from the first day.

    `days` and `times` are ``(periods,)``: each date's day, and its time within that day.
    """
    open_days, open_times = np.unique(days), np.unique(times)
    n_times = len(open_times)
    if n_times * len(open_days) > _MAX_SLOTS_PER_DATE * len(days):
        return None
    if n_times > 1 and len(open_days) <= _MIN_SKIPS:
        return None
    # There is a slot for each time on each day, and a phase for each time on each weekday.
    slots = np.searchsorted(open_days, days) * n_times + np.searchsorted(
        open_times, times
    )
    day_of_slot = np.repeat(open_days, n_times)
    phases = day_of_slot % 7 * n_times + np.tile(np.arange(n_times), len(open_days))
    is_present = np.zeros(len(phases), bool)
    is_present[slots] = True
    inside = slice(slots[0], slots[-1] + 1)
    closed = _closed_phases(
        phases[inside], day_of_slot[inside] // 7, is_present[inside]
    )
    is_closed = np.isin(np.arange(7 * n_times), closed).reshape(7, n_times)
    return [open_times[~row] for row in is_closed]


def near_duplicates(dates: pd.Index) -> Array:
    """Give the positions of sorted timestamps that the next follows far sooner than usual."""
    steps = np.diff(microseconds_since(dates, dates[0]))
    if len(steps) < 2:
        return np.zeros(0, int)
    # At most every other step is that within a pair.
    usual = np.sort(steps)[(len(steps) + 1) // 2]
    is_short = steps < NEAR_DUPLICATE_SHARE * usual
    return np.flatnonzero(is_short & (usual <= _MICROSECONDS_PER_DAY))


def microseconds_since(dates: pd.Index, start: Any) -> Array:
    """Count the microseconds from `start` to each date."""
    if isinstance(dates, pd.DatetimeIndex):
        return np.asarray(
            dates.as_unit("us").asi8 - start.as_unit("us").asm8.view(np.int64)
        )
    return np.array([(date - start) // _MICROSECOND for date in dates])


def _season_length(per_weekday: Array, closed_days_of_month: Array) -> int:
    """Count the open periods of a day if days are alike, or else of a year or a week."""
    counts = set(per_weekday.tolist()) - {0}
    if len(counts) == 1 and max(counts) > 1:
        return max(counts)
    open_days = np.setdiff1d(np.arange(1, 32), closed_days_of_month)
    if len(open_days) < 28:  # As with ten-day periods.
        return 12 * len(open_days) if open_days.max() <= 28 else 1
    return int(per_weekday.sum())


def open_time_grids(dates: pd.Index) -> Iterator[TimeGrid]:
    """Count only the days, and the times of day, that occur."""
    midnight = dates[0].replace(hour=0, minute=0, second=0, microsecond=0)
    days, times = np.divmod(microseconds_since(dates, midnight), _MICROSECONDS_PER_DAY)
    n_days = int(days[-1]) + 1
    if days[-1] > _MAX_DAYS_PER_DATE * len(dates) or len(near_duplicates(dates)):
        return
    if (hours := _hours_by_weekday(days, times)) is None:
        return
    closed = _closed_days(midnight, days)
    per_weekday = np.array(list(map(len, hours)))
    per_weekday[closed["weekday"]] = 0

    @cache
    def first_ticks(count: int) -> Array:
        """Give the tick at which each of `count` days starts, and the day after them."""
        cycles = _phases_of_days(midnight, count)
        is_closed = np.any([np.isin(cycles[key][0], closed[key]) for key in closed], 0)
        counts = np.where(is_closed, 0, per_weekday[cycles["weekday"][0]])
        return np.r_[0, np.cumsum(counts)]

    def date_at(tick: int) -> Any:
        count = n_days
        while first_ticks(count)[-1] <= tick:
            count *= 2
        day = int(np.searchsorted(first_ticks(count), tick, "right")) - 1
        time = hours[day % 7][tick - first_ticks(count)[day]]
        return midnight + day * _DAY + int(time) * _MICROSECOND

    ticks = first_ticks(n_days)[days]
    for weekday, open_times in enumerate(hours):
        on_weekday = days % 7 == weekday
        ticks[on_weekday] += np.searchsorted(open_times, times[on_weekday])
    season = _season_length(per_weekday, closed["day of the month"])
    yield TimeGrid(ticks, date_at, season=season)
