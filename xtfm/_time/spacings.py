"""The ways in which sorted dates or numbers may be evenly spaced."""

import datetime
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array
from xtfm._time.text import packed

from .closures import open_months, open_times
from .ruler import LAST_YEAR, Ruler

# Decimal years and mid-month day counts wobble by about a tenth of a step.
_WOBBLE = 0.15
#: Monthly stamps may move over this many days of the month, as the first Monday does.
_MOST_DRIFT = 6
#: Double precision holds every whole number below this, with a fraction to spare.
_LARGEST_PACKED = 1e14
_DAY = datetime.timedelta(days=1)


def rulers(dates: pd.Index) -> Iterator[Ruler]:
    """Yield the possible readings, the more exact first."""
    if isinstance(dates, pd.PeriodIndex):
        yield Ruler(dates.asi8, lambda tick: pd.Period(ordinal=tick, freq=dates.freq))
        # Such as month starts that were written as days, or months of winter alone.
        for ruler in _date_rulers(dates.to_timestamp()):
            yield ruler.then(lambda date: date.to_period(dates.freq))
    elif dates.dtype.kind in "iu":
        numbers = dates.to_numpy().astype(np.int64)
        yield from _packed_rulers(numbers)
        yield from _numbered_rulers(numbers)
    elif dates.dtype.kind == "f":
        yield from _float_rulers(dates.to_numpy().astype(np.float64))
    elif dates.dtype.kind == "m":
        yield Ruler(dates.asi8, lambda tick: pd.Timedelta(tick, dates.unit))
    elif getattr(dates, "tz", None) is not None:
        yield from _zoned_rulers(dates)
    else:
        yield from _date_rulers(dates)


def _numbered_rulers(numbers: Array) -> Iterator[Ruler]:
    """Read YYYYQ, YYYYWW and plain counts."""
    years, quarters = np.divmod(numbers, 10)
    if packed.is_year(years) and set(quarters) == {1, 2, 3, 4}:
        yield Ruler(
            4 * years + quarters - 1, lambda n: n // 4 * 10 + n % 4 + 1, season=4
        )
    years, weeks = np.divmod(numbers, 100)
    if packed.is_year(years) and weeks.max() > 12:
        mondays = packed.by_format([f"{number}1" for number in numbers], "%G%V%u")
        if mondays is not None:
            ruler = _elapsed(mondays).then(lambda date: int(date.strftime("%G%V")))
            yield replace(ruler, season=52)
    yield Ruler(numbers, int)


def _float_rulers(numbers: Array) -> Iterator[Ruler]:
    if (abs(numbers) < _LARGEST_PACKED).all():
        yield from _packed_rulers(numbers)
    if (found := packed.dotted(numbers)) is not None:
        ticks, per_year = found
        digits = len(str(per_year))
        yield Ruler(
            ticks,
            lambda n: float(f"{n // per_year}.{n % per_year + 1:0{digits}d}"),
            season=per_year,
        )
    else:
        yield Ruler(numbers, float, _WOBBLE)


def check_year(date: Any) -> Any:
    """Refuse a date that cannot be written with a year of four digits."""
    if getattr(date, "year", 0) > LAST_YEAR:
        raise OverflowError(f"a year after {LAST_YEAR}")
    return date


def _packed_rulers(numbers: Array) -> Iterator[Ruler]:
    """Read numbers as dates. A fraction after YYYYMMDD is one of a day, as CDO has it."""
    whole, fraction = np.divmod(numbers, 1)
    if (found := packed.unpacked(whole.astype(np.int64))) is None:
        return
    dates, form = found

    def as_number(date: Any) -> float:
        number = int(check_year(date).strftime(form))
        return (
            number + (date.hour + date.minute / 60) / 24 if fraction.any() else number
        )

    if fraction.any():
        if form != packed.DAYS:
            return
        minutes = [datetime.timedelta(minutes=round(x * 24 * 60)) for x in fraction]
        dates = type(dates)([a + b for a, b in zip(dates, minutes, strict=True)])
    if form == packed.MONTHS:
        own: Iterable[Ruler] = _month_rulers(
            _months(dates), partial(_month_start, dates[0])
        )
    else:
        own = _date_rulers(dates)
    for ruler in own:
        yield ruler.then(as_number)


def _zoned_rulers(dates: pd.DatetimeIndex) -> Iterator[Ruler]:
    """Hours go on through a change of the clocks. Days and months follow the wall clock."""
    elapsed = _elapsed(dates)
    if pd.Timedelta(elapsed.step, dates.unit) <= pd.Timedelta(hours=1):
        yield elapsed
    for ruler in _date_rulers(dates.tz_localize(None)):
        yield ruler.then(lambda date: date.tz_localize(dates.tz, True, "shift_forward"))
    yield elapsed


def _month_rulers(months: Array, date_at: Callable[[int], Any]) -> Iterator[Ruler]:
    yield Ruler(months, date_at)
    yield from open_months(months, date_at)


def _date_rulers(dates: pd.Index) -> Iterator[Ruler]:
    months = _months(dates)
    is_monthly = (np.diff(months) > 0).all()
    for place in _places_in_month(dates[0]) if is_monthly else ():
        if all(place(month) == date for month, date in zip(months, dates, strict=True)):
            yield from _month_rulers(months, place)
    yield _elapsed(dates)
    if is_monthly and np.ptp(np.asarray(dates.day)) <= _MOST_DRIFT:
        yield from _month_rulers(months, _same_day_as(dates[-1]))
    if is_monthly:
        return
    yield from open_times(dates)
    # One weekend is enough to show business days, as they are so common.
    if isinstance(dates, pd.DatetimeIndex) and (dates.day_of_week < 5).all():
        days = dates.to_numpy().astype("datetime64[D]")
        ticks = np.busday_count(days[-1], days)
        yield Ruler(ticks, lambda tick: dates[-1] + pd.offsets.BDay(tick), season=5)


def _elapsed(dates: pd.Index) -> Ruler:
    if isinstance(dates, xr.CFTimeIndex):
        unit = datetime.timedelta(microseconds=1)
        ticks = np.array([(date - dates[0]) // unit for date in dates])
        return Ruler(ticks, lambda tick: dates[0] + int(tick) * unit)
    ticks = dates.asi8 - dates.asi8[0]
    return Ruler(ticks, lambda tick: dates[0] + pd.Timedelta(tick, dates.unit))


def _months(dates: pd.Index) -> Array:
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


def _places_in_month(date: Any) -> Iterator[Callable[[int], Any]]:
    """Yield the rules that may have placed this date within its month."""

    def start(month: int) -> Any:
        return _month_start(date, month)

    to_end = start(12 * date.year + date.month) - date
    if to_end <= _DAY:
        yield lambda month: start(month + 1) - to_end
    yield _same_day_as(date)
    yield lambda month: start(month) + (start(month + 1) - start(month)) / 2
    if isinstance(date, pd.Timestamp):
        yield lambda month: start(month + 1) - pd.offsets.BDay()
        yield lambda month: start(month) + pd.offsets.BDay(0)
