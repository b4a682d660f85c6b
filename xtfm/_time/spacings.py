"""The ways in which sorted dates or numbers may be evenly spaced."""

import datetime
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array
from xtfm._time.text import packed

from .closures import microseconds_since, open_month_grids, open_time_grids
from .grid import LAST_YEAR, TimeGrid, low_median, period_starts

#: Decimal years and mid-month day counts vary by about a tenth of a step. They may by this.
_FLOAT_TOLERANCE = 0.15
#: Monthly timestamps may move over this many days of the month, as the first Monday does.
_MAX_DRIFT_DAYS = 6
#: Double precision holds every whole number below this, with a fraction to spare.
_MAX_PACKED = 1e14
#: Fewer day numbers than this may all avoid the weekend by chance.
_MIN_BUSINESS_DAYS = 20
_DAY = datetime.timedelta(days=1)


def candidate_grids(dates: pd.Index) -> Iterator[TimeGrid]:
    """Yield the grids that the dates may lie on, the more exact first."""
    if isinstance(dates, pd.PeriodIndex):
        yield TimeGrid(
            dates.asi8, lambda tick: pd.Period(ordinal=tick, freq=dates.freq)
        )
        # Such as month starts that were written as days, or months of winter alone.
        for grid in _date_grids(period_starts(dates)):
            yield grid.map_dates(lambda date: date.to_period(dates.freq))
    elif dates.dtype.kind in "iu":
        numbers = dates.to_numpy().astype(np.int64)
        yield from _packed_grids(numbers)
        yield from _integer_grids(numbers)
    elif dates.dtype.kind == "f":
        yield from _float_grids(dates.to_numpy().astype(np.float64))
    elif dates.dtype.kind == "m":
        yield TimeGrid(
            dates.asi8, lambda tick: pd.Timedelta(np.timedelta64(tick, dates.unit))
        )
    elif getattr(dates, "tz", None) is not None:
        yield from _time_zone_grids(dates)
    else:
        yield from _date_grids(dates)


def _integer_grids(numbers: Array) -> Iterator[TimeGrid]:
    """Read YYYYQ, YYYYWW and plain counts."""
    years, quarters = np.divmod(numbers, 10)
    if packed.is_year(years) and set(quarters) == {1, 2, 3, 4}:
        ticks = 4 * years + quarters - 1
        yield TimeGrid(ticks, lambda tick: tick // 4 * 10 + tick % 4 + 1, season=4)
    years, weeks = np.divmod(numbers, 100)
    if packed.is_year(years) and weeks.max() > 12:
        mondays = packed.parse_exactly([f"{number}1" for number in numbers], "%G%V%u")
        if mondays is not None:
            grid = replace(elapsed_grid(mondays), season=52)
            yield grid.map_dates(lambda date: int(date.strftime("%G%V")))
    yield from _spreadsheet_grids(numbers)
    yield TimeGrid(numbers, int)


def _spreadsheet_grids(numbers: Array) -> Iterator[TimeGrid]:
    """Read a spreadsheet's day numbers, if they are those of months or of business days."""
    dates = packed.spreadsheet_dates(numbers)
    if dates is None or len(np.unique(np.diff(numbers))) < 2:
        return
    is_business = len(dates) >= _MIN_BUSINESS_DAYS and (dates.day_of_week < 5).all()
    if is_business or packed.spreadsheet_months(numbers) is not None:
        for grid in _date_grids(dates):
            yield grid.map_dates(lambda date: (date - packed.SPREADSHEET_EPOCH).days)


def _float_grids(numbers: Array) -> Iterator[TimeGrid]:
    """Read packed dates, 2020.12 as a month, 2020.4 as a quarter, and plain numbers."""
    if (abs(numbers) < _MAX_PACKED).all():
        yield from _packed_grids(numbers)
        yield from _spreadsheet_grids(numbers)
    if (dotted := packed.read_dotted(numbers)) is None:
        yield TimeGrid(numbers, float, _FLOAT_TOLERANCE)
        return
    ticks, per_year = dotted
    digits = len(str(per_year))
    yield TimeGrid(
        ticks,
        lambda tick: float(f"{tick // per_year}.{tick % per_year + 1:0{digits}d}"),
        season=per_year,
    )


def check_year(date: Any) -> Any:
    """Refuse a date that cannot be written with a year of four digits."""
    if getattr(date, "year", 0) > LAST_YEAR:
        raise OverflowError(f"a year after {LAST_YEAR}")
    return date


def _packed_grids(numbers: Array) -> Iterator[TimeGrid]:
    """Read numbers as dates. A fraction after YYYYMMDD is one of a day, as CDO has it."""
    whole, fractions = np.divmod(numbers, 1)
    if (unpacked := packed.unpack_numbers(whole.astype(np.int64))) is None:
        return
    dates, form = unpacked
    has_times = fractions.any()

    def as_number(date: Any) -> float:
        number = int(check_year(date).strftime(form))
        return number + (date.hour + date.minute / 60) / 24 if has_times else number

    if has_times:
        if form != packed.DAYS:
            return
        times = [datetime.timedelta(minutes=round(day * 24 * 60)) for day in fractions]
        dates = type(dates)([a + b for a, b in zip(dates, times, strict=True)])
    if form == packed.MONTHS:
        grids = _month_grids(_month_counts(dates), partial(_month_start, dates[0]))
    else:
        grids = _date_grids(dates)
    for grid in grids:
        yield grid.map_dates(as_number)


def _time_zone_grids(dates: pd.DatetimeIndex) -> Iterator[TimeGrid]:
    """Hours go on through a change of the clocks. Days and months follow the wall clock."""
    elapsed = elapsed_grid(dates)
    if pd.Timedelta(elapsed.step, dates.unit) <= pd.Timedelta(hours=1):
        yield elapsed
    for grid in _date_grids(dates.tz_localize(None)):
        yield grid.map_dates(
            lambda date: date.tz_localize(dates.tz, True, "shift_forward")
        )
    yield elapsed


def _month_grids(months: Array, date_at: Callable[[int], Any]) -> Iterator[TimeGrid]:
    yield TimeGrid(months, date_at)
    yield from open_month_grids(months, date_at)


def _date_grids(dates: pd.Index) -> Iterator[TimeGrid]:
    """Count in months if no two dates share one, and else in elapsed or opening time."""
    if not dates.is_monotonic_increasing:  # As when packed years cross a century.
        yield elapsed_grid(dates)
        return
    months = _month_counts(dates)
    if (np.diff(months) > 0).all():
        for rule in _day_of_month_rules(dates[0]):
            if all(rule(m) == date for m, date in zip(months, dates, strict=True)):
                yield from _month_grids(months, rule)
        yield elapsed_grid(dates)
        if np.ptp(np.asarray(dates.day)) <= _MAX_DRIFT_DAYS:
            yield from _month_grids(months, _same_day_as(dates[-1]))
        yield from _restarting_grids(dates)
        return
    yield elapsed_grid(dates)
    yield from open_time_grids(dates)
    # One weekend is enough to show business days, as they are so common.
    if isinstance(dates, pd.DatetimeIndex) and (dates.day_of_week < 5).all():
        days = dates.to_numpy().astype("datetime64[D]")
        ticks = np.busday_count(days[-1], days)
        yield TimeGrid(ticks, lambda tick: dates[-1] + pd.offsets.BDay(tick), season=5)
    yield from _restarting_grids(dates)


def _restarting_grids(dates: pd.Index) -> Iterator[TimeGrid]:
    """Count steps of some days that start anew each January, as satellite composites do."""
    years = np.asarray(dates.year, np.int64)
    if isinstance(dates, pd.DatetimeIndex):
        days = np.asarray(dates.day_of_year, np.int64) - 1
    else:
        days = np.array([date.dayofyr - 1 for date in dates])
    steps = np.diff(days)[np.diff(years) == 0]
    if len(steps) < 2 or years[0] == years[-1] or steps.min() < 2:
        return
    if len(set(zip(dates.hour, dates.minute, dates.second, strict=True))) > 1:
        return
    step = int(low_median(steps))
    slots, offsets = np.divmod(days, step)
    if np.ptp(offsets):
        return
    days_in_year = 360 if getattr(dates, "calendar", "") == "360_day" else 365
    per_year = len(range(offsets[0], days_in_year, step))
    # The days that are left over may belong to the last full step, as with 52 weeks.
    if slots.max() == per_year - 2 and np.ptp(years) > 1:
        per_year -= 1
    first = (
        dates[0] - _month_start(dates[0], 12 * years[0]) - int(slots[0]) * step * _DAY
    )

    def date_at(tick: int) -> Any:
        year, slot = divmod(int(tick), per_year)
        return _month_start(dates[0], 12 * year) + first + slot * step * _DAY

    yield TimeGrid(per_year * years + slots, date_at, season=per_year)


def elapsed_grid(dates: pd.Index) -> TimeGrid:
    """Count the time that has passed."""
    if isinstance(dates, xr.CFTimeIndex):
        unit = datetime.timedelta(microseconds=1)
        ticks = microseconds_since(dates, dates[0])
        return TimeGrid(ticks, lambda tick: dates[0] + int(tick) * unit)
    # Since 1970, as a duration in nanoseconds ends after 292 years.
    grid = TimeGrid(
        dates.asi8, lambda tick: pd.Timestamp(np.datetime64(int(tick), dates.unit))
    )
    if dates.tz is None:
        return grid
    return grid.map_dates(lambda date: date.tz_localize("UTC").tz_convert(dates.tz))


def _month_counts(dates: pd.Index) -> Array:
    return 12 * np.asarray(dates.year, np.int64) + np.asarray(dates.month) - 1


def _month_start(like: Any, month: int) -> Any:
    year, index = divmod(int(month), 12)
    return like.replace(
        year=year, month=index + 1, day=1, hour=0, minute=0, second=0, microsecond=0
    )


def _same_day_as(date: Any) -> Callable[[int], Any]:
    """Place a stamp on the date's day of the month, or the last day if that is less."""
    offset = date - _month_start(date, 12 * date.year + date.month - 1)
    return lambda month: min(
        _month_start(date, month) + offset,
        _month_start(date, month + 1) - _DAY + offset % _DAY,
    )


def _day_of_month_rules(date: Any) -> Iterator[Callable[[int], Any]]:
    """Yield the rules that may have placed this date within its month."""
    start = partial(_month_start, date)
    to_end = start(12 * date.year + date.month) - date
    if to_end <= _DAY:
        yield lambda month: start(month + 1) - to_end
    yield _same_day_as(date)
    yield lambda month: start(month) + (start(month + 1) - start(month)) / 2
    if isinstance(date, pd.Timestamp):
        yield lambda month: start(month + 1) - pd.offsets.BDay()
        yield lambda month: start(month) + pd.offsets.BDay(0)
