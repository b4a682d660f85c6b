"""A table's labels of time: in one column, or in parts such as the year and the month."""

import datetime
import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np
import pandas as pd

from xtfm._base.errors import FrequencyWarning, InputError, warn
from xtfm._base.messages import Argument, say

from . import packed
from .instants import as_index
from .month_names import month_of
from .spellings import (
    CENTURY_PIVOT,
    NAMED_SPANS,
    Period,
    full_year,
    parse,
    readings,
    year_first,
)

_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|ann[ée]e|an|a[ñn]o|anno|jaar",
    "half": "half|semester|semestre|halbjahr",
    "quarter": "quarter|qtr|quartal|trimestre|kwartaal",
    "month": "month|mon|monat|mois|mes|mese|mês|maand",
    "week": "week|woche|kw|semaine|semana|settimana",
    "day": "day|tag|jour|d[ií]a|giorno|dag",
    "day of year": "doy|day.?of.?year|yday",
    "date": "date|datum|fecha",
    "hour": "hour|hr|stunde|heure|hora|ora|uur|uhrzeit",
    "minute": "minute|min",
    "second": "second|sec",
}
#: The part that may follow each in a date, where the names do not say.
_NEXT_PART = {
    "year": "month",
    "month": "day",
    "day": "hour",
    "date": "hour",
    "hour": "minute",
    "minute": "second",
}
_CODED_PART = re.compile(
    r"(?P<kind>[A-Z]?)(?P<number>[0-9]{1,3})(?:\.0)?", re.IGNORECASE
)
_PART_CODES = {
    "M": "month",
    "Q": "quarter",
    "T": "quarter",
    "W": "week",
    "S": "half",
    "H": "half",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
_LARGEST = {
    "month": 12,
    "quarter": 4,
    "half": 2,
    "hour": 24,
    "minute": 59,
    "second": 59,
}


def _one_reading(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> list[Period] | None:
    """Read all the texts, and refuse dates that can be read in two ways."""
    options = readings(texts, day_first, is_time)
    usual = options[0] if options else []
    if (is_time or usual) and day_first is None and (other := year_first(texts, usual)):
        # One day of each year looks like consecutive days with the year first.
        if len({text[:5] for text in texts}) > 1 or not options:
            return other
        if 1 < usual[0].start.day < 28:
            warn(
                FrequencyWarning(
                    f"The dates in {dim!r}, such as {texts[0]!r}, are read as one day a year.",
                    "If the year comes first, write it with four digits.",
                )
            )
    if len(options) > 1:
        example = next(
            text for text, a, b in zip(texts, *options, strict=True) if a != b
        )
        raise InputError(
            f"The date {example!r} in {dim!r} is ambiguous.",
            say(
                "Pass {} or {}.",
                Argument("day_first", True),
                Argument("day_first", False),
            ),
        )
    if not options:
        return None
    spans_the_pivot = {1950, 2049} <= {period.start.year for period in options[0]}
    if spans_the_pivot and not any("1950" in text for text in texts):
        raise InputError(
            f"The years in {dim!r} have two digits, and their century is not clear.",
            "Write them with four.",
        )
    return options[0]


def _numbers_as_dates(
    texts: Sequence[str], dim: str, day_first: bool | None
) -> pd.Index | None:
    """Read the numbers that do not count on as their periods do: 2020.12, and 210331."""
    if all(re.fullmatch(r"[0-9]{6}", text) for text in texts):
        days = None if day_first else packed.short_days(list(texts))
        is_months = packed.by_format(list(texts), packed.MONTHS) is not None
        if days is None and (day_first or not (is_months or len(texts) == 1)):
            days = packed.by_format(list(texts), "%d%m%y")
        return None if days is None else days.as_unit("us")
    if all(re.fullmatch(r"[0-9]{3,4}(19|20)[0-9]{2}", text) for text in texts):
        if packed.unpacked(np.array(texts, np.int64)) is not None and not day_first:
            return None
        parted = [f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}" for text in texts]
        periods = _one_reading(parted, dim, day_first, True)
        return as_index([period.start for period in periods]) if periods else None
    if not all(re.fullmatch(r"[0-9]{4}\.[0-9]{1,2}", text) for text in texts):
        return None
    numbers = np.array(texts, float)
    # A program that took 2020.10 for a number has dropped its zero.
    if (
        len(set(numbers)) == len(texts)
        and (found := packed.dotted(numbers))
        and found[1] == 12
    ):
        pairs = [(tick // 12, tick % 12 + 1) for tick in found[0].tolist()]
    else:
        pairs = [(int(text[:4]), int(text[5:])) for text in texts]
        months = {month for _, month in pairs}
        if ".0" in "".join(texts) or not {10, 11} <= months <= set(range(1, 13)):
            return None
    return as_index([datetime.datetime(year, month, 1) for year, month in pairs])


def column_dates(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> pd.Index | None:
    """Read a column's labels as dates, unless they are no dates, or are better kept as text."""
    if all(re.fullmatch(r"[0-9]+|[0-9]{4}\.[0-9]+", text) for text in texts):
        return _numbers_as_dates(texts, dim, day_first) if is_time else None
    periods = _one_reading(texts, dim, day_first, is_time)
    spans = {period.span for period in periods or ()}
    if periods is None or len(spans) > 1 or not spans.isdisjoint(NAMED_SPANS):
        return None
    dates = as_index([period.start for period in periods])
    if dates is not None and spans == {"month"}:
        return _as_the_name_says(texts, dates, part_named(dim))
    if dates is not None and any(
        re.search(r":\d\d\.\d{6}0*[1-9]", text) for text in texts
    ):
        digits = (re.search(r":\d\d\.\d{6}(\d{1,3})|$", text) for text in texts)
        nanoseconds = [
            int(((found and found[1]) or "").ljust(3, "0")) for found in digits
        ]
        return dates.as_unit("ns") + pd.to_timedelta(nanoseconds, "ns")
    return dates


def _as_the_name_says(
    texts: Sequence[str], months: pd.Index, part: str | None
) -> pd.Index | None:
    """Read 2024-02 as the second week or quarter, in a column that is called so."""
    if not all(re.fullmatch(r"\d{4}[-/]\d\d?", text) for text in texts):
        return months
    if part == "week":
        return as_index(
            [datetime.datetime.fromisocalendar(x.year, x.month, 1) for x in months]
        )
    if (
        part == "quarter"
        and months.month.max() <= 4
        and months.month.isin([2, 3]).any()
    ):
        return as_index([datetime.datetime(x.year, 3 * x.month - 2, 1) for x in months])
    return months


def part_named(name: str) -> str | None:
    """Give the part of a date that a column's name stands for."""
    known = (
        part
        for part, names in _PART_NAMES.items()
        if re.fullmatch(names, name, re.IGNORECASE)
    )
    return next(known, None)


def date_parts(names: Sequence[str], finest: str | None = None) -> tuple[str, ...]:
    """Pick the columns that make up one date by their names, down to the `finest` if given.

    An hour beside a whole date stays a dim of its own, unless it is named as the finest.
    """
    parts = {part_named(name): name for name in names}
    others = [name for name in names if name.casefold() == "period"]
    after_year = next(
        (
            part
            for part in ("month", "quarter", "half", "week", "day of year")
            if part in parts
        ),
        None,
    )
    chain: list[str | None] = []
    if "year" in parts and after_year is None and others:
        return (parts["year"], others[0]) if finest is None else ()
    if "year" in parts and after_year is not None:
        chain = ["year", after_year]
        chain += ["day"] if after_year == "month" else []
    elif "date" in parts and finest is not None:
        chain = ["date"]
    if chain and chain[-1] in ("day", "day of year", "date"):
        chain += ["hour", "minute", "second"]
    found = [parts[part] for part in takewhile(parts.__contains__, chain)]
    if finest is not None:
        found = found[: found.index(finest) + 1] if finest in found else []
    return tuple(found) if len(found) > 1 else ()


def _parts_of(names: Sequence[str], first: str) -> list[str]:
    """Say what each column holds: by its name, or else by what it follows."""
    parts: list[str] = []
    for name in names:
        start = "year" if first.removesuffix(".0").isdecimal() else "date"
        parts.append(
            part_named(name) or (_NEXT_PART.get(parts[-1], "") if parts else start)
        )
    return parts


def _number(part: str, text: str) -> tuple[str, int]:
    """Read one part. A code such as Q01 says which part it is."""
    if part in _MONTHS_IN and (month := month_of(text.rstrip("."))):
        return "month", month
    if part == "year":
        period = parse(text.removesuffix(".0"))
        if period is None or period.span != "year":
            raise ValueError(text)
        return part, period.start.year
    if not (code := _CODED_PART.fullmatch(text)):
        raise ValueError(text)
    if code["kind"]:
        if part not in (*_MONTHS_IN, "week") or code["kind"].upper() not in _PART_CODES:
            raise ValueError(text)
        part = _PART_CODES[code["kind"].upper()]
    number = int(code["number"])
    if part in _LARGEST and not (part in _MONTHS_IN) <= number <= _LARGEST[part]:
        raise ValueError(text)
    return part, number


def _start_of(entry: dict[str, str], dates: dict[str, datetime.datetime]) -> Period:
    """Join the parts of one date. An impossible one raises ValueError."""
    clock = datetime.timedelta()
    if ":" in entry.get("hour", ""):
        if (
            period := parse(f"2000-01-01 {entry.pop('hour')}")
        ) is None or period.start.tzinfo:
            raise ValueError("no time of day")
        clock = period.start - datetime.datetime(2000, 1, 1)
    date = dates[entry.pop("date")] if "date" in entry else None
    numbers = dict(_number(part, text) for part, text in entry.items())
    clock += datetime.timedelta(
        **{f"{part}s": numbers.pop(part, 0) for part in ("hour", "minute", "second")}
    )
    if date is not None and not numbers:
        return Period(date + clock, "day")
    year = numbers.pop("year", 0)
    if set(numbers) == {"week"}:
        return Period(
            datetime.datetime.fromisocalendar(year, numbers["week"], 1), "week"
        )
    if set(numbers) in ({"day of year"}, {"day"}):
        [day] = numbers.values()
        date = datetime.datetime(year, 1, 1) + datetime.timedelta(days=day - 1)
        if date.year != year:
            raise ValueError("no such day")
        return Period(date + clock, "day")
    span = next((part for part in _MONTHS_IN if part in numbers), None)
    if span is None or date is not None or (clock and "day" not in numbers):
        raise ValueError("no date")
    month = 1 + _MONTHS_IN[span] * (numbers[span] - 1)
    return Period(datetime.datetime(year, month, numbers.get("day", 1)) + clock, span)


def _with_century(years: list[str]) -> list[str]:
    """Complete years of two digits, unless they run through the pivot."""
    if not all(re.fullmatch(r"[0-9]{1,2}", year) for year in years):
        return years
    numbers = set(map(int, years))
    if {CENTURY_PIVOT - 1, CENTURY_PIVOT} <= numbers:
        return years
    return [str(full_year(int(year))) for year in years]


def joined_periods(
    names: Sequence[str], entries: Sequence[Sequence[str]], day_first: bool | None
) -> list[Period | None]:
    """Make a period of each row of parts, or None where they make none."""
    parts = _parts_of(names, entries[0][0])
    if len(set(parts)) < len(parts) or "" in parts:
        return [None] * len(entries)
    if "year" in parts and part_named(names[at := parts.index("year")]):
        years = _with_century([entry[at] for entry in entries])
        entries = [
            (*x[:at], year, *x[at + 1 :])
            for x, year in zip(entries, years, strict=True)
        ]
    dates = {}
    if "date" in parts:
        at = parts.index("date")
        texts = [
            text
            for text in dict.fromkeys(entry[at] for entry in entries)
            if parse(text, True)
        ]
        periods = _one_reading(texts, names[at], day_first, True) or []
        dates = {
            text: period.start for text, period in zip(texts, periods, strict=False)
        }

    def period(entry: Sequence[str]) -> Period | None:
        try:
            return _start_of(dict(zip(parts, entry, strict=True)), dates)
        except (ValueError, KeyError, OverflowError):
            return None

    return list(map(period, entries))
