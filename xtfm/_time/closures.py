"""Calendars that leave out some months, weekdays or hours, as those of a shop or a winter do."""

import datetime
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array

from .ruler import LAST_YEAR, Ruler

_DAY, _MICROSECOND = datetime.timedelta(days=1), datetime.timedelta(microseconds=1)
_MICROSECONDS_PER_DAY = _DAY // _MICROSECOND
#: What was skipped only once is a hole.
_FEWEST_SKIPS = 2
#: Nor is it closed if periods are absent so often that this could be chance.
_BY_CHANCE = 0.01
#: Beyond these, dates are too far apart or too scattered to have opening times.
_MOST_DAYS_PER_DATE, _MOST_SLOTS_PER_DATE = 100, 20
#: Two stamps are meant as one if they are this much closer than stamps usually are.
TWIN_SHARE = 0.06


def _closed(phases: Array, repeats: Array, is_present: Array) -> Array:
    """Give the phases of a cycle that never occur, though the record passes them often.

    Each slot of a full calendar has its phase, and the number of the repeat that it is in.
    """
    never = np.setdiff1d(phases, phases[is_present])
    is_skipped = np.isin(phases, never)
    passed = np.unique(np.stack([phases[is_skipped], repeats[is_skipped]]), axis=1)[0]
    skips = np.unique(passed, return_counts=True)[1]
    is_absent = ~is_present[~is_skipped]
    chance = (
        len(np.unique(phases))
        * is_absent.mean() ** np.unique(phases[is_skipped], return_counts=True)[1]
    )
    return never[(skips >= _FEWEST_SKIPS) & (chance < _BY_CHANCE)]


def open_months(months: Array, date_at: Callable[[int], Any]) -> Iterator[Ruler]:
    """Count only the months of the year that occur. `months` count from the year 0."""
    every = np.arange(months[0], months[-1] + 1)
    closed = _closed(every % 12, every // 12, np.isin(every, months))
    if len(closed):
        kept = np.setdiff1d(np.arange(12), closed)
        ticks = months // 12 * len(kept) + np.searchsorted(kept, months % 12)

        def month_at(tick: int) -> int:
            year, place = divmod(tick, len(kept))
            return 12 * year + int(kept[place])

        yield Ruler(ticks, lambda tick: date_at(month_at(tick)), season=len(kept))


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
    """Give the phases of each cycle that are left out."""
    cycles = _phases_of_days(midnight, days[-1] + 1)
    is_present = np.isin(np.arange(days[-1] + 1), days)
    closed = dict.fromkeys(cycles, np.zeros(0, int))
    # Weekends and summers each make the other look like chance, so weekdays come twice.
    for own in ("weekday", "month", "weekday", "day of the month", "date"):
        is_open = np.ones_like(is_present)
        for other in closed.keys() - {own}:
            is_open &= ~np.isin(cycles[other][0], closed[other])
        phases, repeats = cycles[own]
        closed[own] = _closed(phases[is_open], repeats[is_open], is_present[is_open])
    return closed


def _hours_by_weekday(days: Array, clocks: Array) -> list[Array] | None:
    """Give the times of day that are open, for each weekday counted from the first day."""
    open_days, seen = np.unique(days), np.unique(clocks)
    if len(seen) * len(open_days) > _MOST_SLOTS_PER_DATE * len(days):
        return None
    if len(seen) > 1 and len(open_days) <= _FEWEST_SKIPS:
        return None
    day_of_slot = np.repeat(open_days, len(seen))
    place = np.tile(np.arange(len(seen)), len(open_days))
    is_present = np.zeros(len(place), bool)
    at = np.searchsorted(open_days, days) * len(seen) + np.searchsorted(seen, clocks)
    is_present[at] = True
    inside = slice(at[0], at[-1] + 1)
    phases = day_of_slot % 7 * len(seen) + place
    closed = _closed(phases[inside], day_of_slot[inside] // 7, is_present[inside])
    places = np.arange(len(seen))
    return [
        seen[~np.isin(weekday * len(seen) + places, closed)] for weekday in range(7)
    ]


def near_twins(dates: pd.Index) -> Array:
    """Give the positions of sorted stamps that the next follows far sooner than is usual."""
    gaps = np.diff(_microseconds(dates, dates[0]))
    if len(gaps) < 2:
        return np.zeros(0, int)
    # At most every other gap is that within a pair.
    usual = np.sort(gaps)[(len(gaps) + 1) // 2]
    return np.flatnonzero(
        (gaps < TWIN_SHARE * usual) & (usual <= _MICROSECONDS_PER_DAY)
    )


def _microseconds(dates: pd.Index, start: Any) -> Array:
    if isinstance(dates, pd.DatetimeIndex):
        return np.asarray((dates - start).as_unit("us").asi8)
    return np.array([(date - start) // _MICROSECOND for date in dates])


def open_times(dates: pd.Index) -> Iterator[Ruler]:
    """Count only the days, and the times of day, that occur."""
    midnight = dates[0].replace(hour=0, minute=0, second=0, microsecond=0)
    days, clocks = np.divmod(_microseconds(dates, midnight), _MICROSECONDS_PER_DAY)
    if days[-1] > _MOST_DAYS_PER_DATE * len(dates) or len(near_twins(dates)):
        return
    if (hours := _hours_by_weekday(days, clocks)) is None:
        return
    closed = _closed_days(midnight, days)
    per_weekday = np.array(list(map(len, hours)))
    per_weekday[closed["weekday"]] = 0

    @cache
    def starts(count: int) -> Array:
        """Give the tick at which each of so many days starts, and the next."""
        cycles = _phases_of_days(midnight, count)
        is_closed = np.any([np.isin(cycles[own][0], closed[own]) for own in closed], 0)
        counts = np.where(is_closed, 0, per_weekday[cycles["weekday"][0]])
        return np.r_[0, np.cumsum(counts)]

    def date_at(tick: int) -> Any:
        count = int(days[-1]) + 1
        while starts(count)[-1] <= tick:
            count *= 2
        day = int(np.searchsorted(starts(count), tick, "right")) - 1
        clock = hours[day % 7][tick - starts(count)[day]]
        return midnight + day * _DAY + int(clock) * _MICROSECOND

    ticks = starts(int(days[-1]) + 1)[days]
    for weekday, own in enumerate(hours):
        ticks[days % 7 == weekday] += np.searchsorted(own, clocks[days % 7 == weekday])
    lengths = set(per_weekday.tolist()) - {0}
    if len(lengths) == 1 and max(lengths) > 1:
        season = max(lengths)
    elif len(kept := np.setdiff1d(np.arange(1, 32), closed["day of the month"])) < 28:
        season = 12 * len(kept) if kept.max() <= 28 else 1  # As with ten-day periods.
    else:
        season = int(per_weekday.sum())
    yield Ruler(ticks, date_at, season=season)
