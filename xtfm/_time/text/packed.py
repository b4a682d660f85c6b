"""Dates that are written as one number, such as 20200131."""

import datetime
import re
from contextlib import suppress

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array

from .spellings import full_year

MONTHS = "%Y%m"
DAYS = "%Y%m%d"
_SHORT_DAYS = "%y%m%d"
#: The format of a packed date, by its number of digits.
_FORMATS = {
    6: MONTHS,
    7: "%Y%j",
    8: DAYS,
    10: "%Y%m%d%H",
    12: "%Y%m%d%H%M",
    14: "%Y%m%d%H%M%S",
}
#: The day from which a spreadsheet counts.
SPREADSHEET_EPOCH = pd.Timestamp("1899-12-30").as_unit("s")
#: A spreadsheet's day numbers have five digits from 1927 to 2173.
_SPREADSHEET_DAYS = range(10_000, 100_000)


def parse_exactly(texts: list[str], form: str) -> pd.DatetimeIndex | None:
    """Read texts that all have exactly this format."""
    with suppress(ValueError):  # There is no such date.
        dates = [datetime.datetime.strptime(text, form) for text in texts]
        if "%y" in form:  # The parser's own century starts in 1969.
            dates = [date.replace(year=full_year(date.year % 100)) for date in dates]
        # The parser also accepts fields that are a digit short.
        if [date.strftime(form) for date in dates] == texts:
            return pd.DatetimeIndex(np.array(dates, "datetime64[s]"))
    return None


def parse_short_days(texts: list[str]) -> pd.DatetimeIndex | None:
    """Read YYMMDD, unless the texts are YYYYMM, or lie closer together as DDMMYY."""
    if len(texts) < 2 or parse_exactly(texts, MONTHS) is not None:
        return None
    dates = parse_exactly(texts, _SHORT_DAYS)
    day_first = parse_exactly(texts, "%d%m%y")
    if dates is None or day_first is None:
        return dates
    return None if np.ptp(day_first.asi8) < np.ptp(dates.asi8) else dates


def unpack_numbers(numbers: Array) -> tuple[pd.Index, str] | None:
    """Read whole numbers as dates, and give their format."""
    first, last = str(numbers.min()), str(numbers.max())
    form = _FORMATS.get(len(first))
    if form is None or len(first) != len(last):
        return None
    texts = numbers.astype(str).tolist()
    if form == MONTHS and (dates := parse_short_days(texts)) is not None:
        return dates, _SHORT_DAYS
    if not "1" <= first <= last < "3":
        return None
    if (dates := parse_exactly(texts, form)) is not None:
        return dates, form
    # Only the 360-day calendar of climate models has a 30th of February.
    if "%d" in form and any(text[4:8] == "0230" for text in texts):
        with suppress(ValueError):
            fields = (re.findall("^....|..", text) for text in texts)
            days = [cftime.Datetime360Day(*map(int, parts)) for parts in fields]
            return xr.CFTimeIndex(days), form
    return None


def unpack_dates(labels: pd.Index) -> pd.Index:
    """Read whole numbers such as 202001 as dates, and leave other labels as they are."""
    unpacked = unpack_numbers(labels.to_numpy()) if labels.dtype.kind in "iu" else None
    return labels if unpacked is None else unpacked[0]


def spreadsheet_dates(labels: Array | pd.Index) -> pd.DatetimeIndex | None:
    """Read whole numbers of five digits as a spreadsheet's days, such as 43831."""
    if labels.dtype.kind not in "iuf":
        return None
    numbers = np.asarray(labels)
    is_day = (numbers >= _SPREADSHEET_DAYS.start) & (numbers < _SPREADSHEET_DAYS.stop)
    if not is_day.all() or (numbers % 1).any():
        return None
    return SPREADSHEET_EPOCH + pd.TimedeltaIndex(numbers.astype(int).astype("m8[D]"))


def spreadsheet_months(labels: Array | pd.Index) -> pd.DatetimeIndex | None:
    """Read a spreadsheet's days if all start, halve or end a month, as counts would not."""
    dates = spreadsheet_dates(labels)
    if dates is None:
        return None
    marks = (dates.is_month_start, dates.day == 15, dates.is_month_end)
    return dates if any(mark.all() for mark in marks) else None


def is_year(numbers: Array) -> bool:
    """Say whether all numbers are those of years in which records are kept."""
    return bool(((numbers >= 1000) & (numbers < 3000)).all())


def read_dotted(numbers: Array) -> tuple[Array, int] | None:
    """Read 2020.01 to 2020.12 as months, and 2020.1 to 2020.4 as quarters.

    Give each number as a count of such periods since the year 0, and how many make a year.
    """
    years = np.floor(numbers)
    if len(numbers) < 2 or not is_year(years):
        return None
    for per_year, scale in ((12, 100), (4, 10)):
        exact = (numbers - years) * scale
        parts = np.rint(exact)
        # Single precision keeps about four decimals of a year.
        is_whole = (abs(exact - parts) < 0.02).all()
        # Tenths are a likely step of decimal years, unless they start anew after 4.
        is_likely = per_year == 12 or (np.ptp(years) > 0 and parts.max() == per_year)
        if is_whole and is_likely and 1 <= parts.min() < parts.max() <= per_year:
            return (per_year * years + parts - 1).astype(np.int64), per_year
    return None
