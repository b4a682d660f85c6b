"""A table's labels of time: in one column, or in parts such as the year and the month."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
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
    describe_ambiguity,
    full_year,
    is_one_day_a_year,
    parse_period,
    period_readings,
    read_year_first,
)

#: The names of the columns that hold each part of a date.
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
#: A part's number, perhaps after a letter that says which part it is, as in Q01.
_CODED_PART = re.compile(r"(?P<kind>[A-Z]?)(?P<number>[0-9]{1,3})(?:\.0)?", re.I)
_PART_CODES = {
    "M": "month",
    "Q": "quarter",
    "T": "quarter",
    "W": "week",
    "S": "half",
    "H": "half",
}
_MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}
#: The parts that can divide a year, in the order in which they are looked for.
_PARTS_OF_YEAR = ("month", "quarter", "half", "week", "day of year")
#: Fewer titles than this that name a month may be other words, such as "out" and "set".
_MIN_MONTH_TITLES = 3
_TIME_OF_DAY = ("hour", "minute", "second")
#: The largest number that each part can have.
_MAX_VALUES = {
    "month": 12,
    "quarter": 4,
    "half": 2,
    "hour": 24,
    "minute": 59,
    "second": 59,
}


def _all_match(pattern: str, texts: Sequence[str]) -> bool:
    return all(re.fullmatch(pattern, text) for text in texts)


def _read_periods(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> list[Period] | None:
    """Read all the texts, and refuse dates that can be read in two ways."""
    options = period_readings(texts, day_first, is_time)
    periods = options[0] if options else []
    may_be_year_first = (is_time or periods) and day_first is None
    if may_be_year_first and (year_first := read_year_first(texts, periods)):
        if not options or not is_one_day_a_year(texts):
            return year_first
        if 1 < periods[0].start.day < 28:
            warn(
                FrequencyWarning(
                    f"The dates in {dim!r}, such as {texts[0]!r}, are read as one day a year.",
                    "If the year comes first, write it with four digits.",
                )
            )
    if len(options) > 1:
        choices = Argument("day_first", True), Argument("day_first", False)
        remedy = say("Pass {} or {}.", *choices)
        raise InputError(describe_ambiguity(texts, options, dim), remedy)
    if not options:
        return None
    spans_the_pivot = {1950, 2049} <= {period.start.year for period in periods}
    if spans_the_pivot and not any("1950" in text for text in texts):
        raise InputError(
            f"The years in {dim!r} have two digits, and their century is not clear.",
            "Write them with four.",
        )
    return periods


def _numbers_as_dates(
    texts: Sequence[str], dim: str, day_first: bool | None
) -> pd.Index | None:
    """Read the dates that are misleading as numbers: 210331, 31032021 and 2020.12."""
    if _all_match(r"[0-9]{6}", texts):
        days = None if day_first else packed.parse_short_days(list(texts))
        is_months = packed.parse_exactly(list(texts), packed.MONTHS) is not None
        if days is None and (day_first or not (is_months or len(texts) == 1)):
            days = packed.parse_exactly(list(texts), "%d%m%y")
        return None if days is None else days.as_unit("us")
    if _all_match(r"[0-9]{3,4}(19|20)[0-9]{2}", texts):
        is_year_first = packed.unpack_numbers(np.array(texts, np.int64)) is not None
        if is_year_first and not day_first:
            return None
        with_slashes = [f"{text[:-6]}/{text[-6:-4]}/{text[-4:]}" for text in texts]
        periods = _read_periods(with_slashes, dim, day_first, is_time=True)
        return as_index([period.start for period in periods]) if periods else None
    return _dotted_months(texts) if _all_match(r"[0-9]{4}\.[0-9]{1,2}", texts) else None


def _dotted_months(texts: Sequence[str]) -> pd.Index | None:
    """Read 2020.12 as December, unless the numbers seem to be decimal years."""
    numbers = np.array(texts, float)
    # A program that took 2020.10 for a number has dropped its zero.
    dotted = packed.read_dotted(numbers) if len(set(numbers)) == len(texts) else None
    if dotted and dotted[1] == 12:
        pairs = [(tick // 12, tick % 12 + 1) for tick in dotted[0].tolist()]
    else:
        pairs = [(int(text[:4]), int(text[5:])) for text in texts]
        months = {month for _, month in pairs}
        if ".0" in "".join(texts) or not {10, 11} <= months <= set(range(1, 13)):
            return None
    return as_index([datetime(year, month, 1) for year, month in pairs])


def column_dates(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> pd.Index | None:
    """Read a column's labels as dates, unless they are no dates, or are better kept as text."""
    if _all_match(r"[0-9]+|[0-9]{4}\.[0-9]+", texts):
        return _numbers_as_dates(texts, dim, day_first) if is_time else None
    periods = _read_periods(texts, dim, day_first, is_time)
    spans = {period.span for period in periods or ()}
    if periods is None or len(spans) > 1 or not spans.isdisjoint(NAMED_SPANS):
        return None
    if (dates := as_index([period.start for period in periods])) is None:
        return None
    if spans == {"month"}:
        return _reinterpret_months(texts, dates, date_part_of_column(dim))
    return _with_nanoseconds(texts, dates)


def _with_nanoseconds(texts: Sequence[str], dates: pd.Index) -> pd.Index:
    """Add any digits of a second after the sixth, which Python's dates cannot hold."""
    if not any(re.search(r":\d\d\.\d{6}0*[1-9]", text) for text in texts):
        return dates
    matches = (re.search(r":\d\d\.\d{6}(\d{1,3})", text) for text in texts)
    nanoseconds = [int(match[1].ljust(3, "0")) if match else 0 for match in matches]
    return dates.as_unit("ns") + pd.to_timedelta(nanoseconds, "ns")


def _reinterpret_months(
    texts: Sequence[str], dates: pd.Index, unit: str | None
) -> pd.Index | None:
    """Read 2024-02 as the second week or quarter, if that is the column's `unit`."""
    if not _all_match(r"\d{4}[-/]\d\d?", texts):
        return dates
    if unit == "week":
        return as_index([datetime.fromisocalendar(d.year, d.month, 1) for d in dates])
    if unit == "quarter" and dates.month.max() <= 4 and dates.month.isin([2, 3]).any():
        return as_index([datetime(d.year, 3 * d.month - 2, 1) for d in dates])
    return dates


def date_part_of_column(name: str) -> str | None:
    """Give the part of a date that a column's name stands for."""
    for unit, pattern in _PART_NAMES.items():
        if re.fullmatch(pattern, name, re.IGNORECASE):
            return unit
    return None


def parts_of_year(titles: Sequence[str]) -> dict[int, int]:
    """Find the columns that are months or quarters of no given year, and number them."""
    months = {k: month_of(title.rstrip(".")) or 0 for k, title in enumerate(titles)}
    if len(set(months.values()) - {0}) >= _MIN_MONTH_TITLES:
        return {column: month for column, month in months.items() if month}
    # Q1 may be a question and M1 a measure of money, so these must make up just one year.
    for pattern, count in (("[QT]([0-9]+)", 4), ("M?([0-9]+)", 12)):
        matches = enumerate(re.fullmatch(pattern, title, re.I) for title in titles)
        numbers = {column: int(match[1]) for column, match in matches if match}
        if sorted(numbers.values()) == list(range(1, count + 1)):
            return numbers
    return {}


def date_parts(names: Sequence[str], finest: str | None = None) -> tuple[str, ...]:
    """Pick the columns that make up one date by their names, down to the `finest` if given.

    An hour beside a whole date stays a dim of its own, unless it is named as the finest.
    """
    columns = {date_part_of_column(name): name for name in names}
    period_columns = [name for name in names if name.casefold() == "period"]
    after_year = next((unit for unit in _PARTS_OF_YEAR if unit in columns), None)
    units: list[str] = []
    if "year" in columns and after_year is None and period_columns:
        return (columns["year"], period_columns[0]) if finest is None else ()
    if "year" in columns and after_year is not None:
        units = (
            ["year", "month", "day"] if after_year == "month" else ["year", after_year]
        )
    elif "date" in columns and finest is not None:
        units = ["date"]
    if units and units[-1] in ("day", "day of year", "date"):
        units += _TIME_OF_DAY
    picked = [columns[unit] for unit in takewhile(columns.__contains__, units)]
    if finest is not None:
        picked = picked[: picked.index(finest) + 1] if finest in picked else []
    return tuple(picked) if len(picked) > 1 else ()


def _column_units(names: Sequence[str], first_text: str) -> list[str]:
    """Say which part of a date each column holds: by its name, or by what it follows."""
    units: list[str] = []
    expected = "year" if first_text.removesuffix(".0").isdecimal() else "date"
    for name in names:
        units.append(date_part_of_column(name) or expected)
        expected = _NEXT_PART.get(units[-1], "")
    return units


def _parse_part(unit: str, text: str) -> tuple[str, int]:
    """Give the unit and the number of one part. A code such as Q01 overrules `unit`."""
    if unit in _MONTHS_IN and (month := month_of(text.rstrip("."))):
        return "month", month
    if unit == "year":
        period = parse_period(text.removesuffix(".0"))
        if period is None or period.span != "year":
            raise ValueError(text)
        return unit, period.start.year
    if not (code := _CODED_PART.fullmatch(text)):
        raise ValueError(text)
    if letter := code["kind"].upper():
        if unit not in (*_MONTHS_IN, "week") or letter not in _PART_CODES:
            raise ValueError(text)
        unit = _PART_CODES[letter]
    number = int(code["number"])
    lowest = 1 if unit in _MONTHS_IN else 0
    if unit in _MAX_VALUES and not lowest <= number <= _MAX_VALUES[unit]:
        raise ValueError(text)
    return unit, number


def _join_parts(texts: dict[str, str], dates: dict[str, datetime]) -> Period:
    """Make a period of one row's texts, by unit. An impossible one raises ValueError.

    `dates` has the reading of each text in the column of whole dates, if there is one.
    """
    time = timedelta()
    if ":" in texts.get("hour", ""):
        period = parse_period(f"2000-01-01 {texts.pop('hour')}")
        if period is None or period.start.tzinfo:
            raise ValueError("no time of day")
        time = period.start - datetime(2000, 1, 1)
    date = dates[texts.pop("date")] if "date" in texts else None
    numbers = dict(_parse_part(unit, text) for unit, text in texts.items())
    time += timedelta(**{f"{unit}s": numbers.pop(unit, 0) for unit in _TIME_OF_DAY})
    if date is not None and not numbers:
        return Period(date + time, "day")
    year = numbers.pop("year", 0)
    if set(numbers) == {"week"}:
        return Period(datetime.fromisocalendar(year, numbers["week"], 1), "week")
    if set(numbers) in ({"day of year"}, {"day"}):
        [day] = numbers.values()
        date = datetime(year, 1, 1) + timedelta(days=day - 1)
        if date.year != year:
            raise ValueError("no such day")
        return Period(date + time, "day")
    span = next((unit for unit in _MONTHS_IN if unit in numbers), None)
    if span is None or date is not None or (time and "day" not in numbers):
        raise ValueError("no date")
    month = 1 + _MONTHS_IN[span] * (numbers[span] - 1)
    return Period(datetime(year, month, numbers.get("day", 1)) + time, span)


def _with_century(years: list[str]) -> list[str]:
    """Complete years of two digits, unless they run through the pivot."""
    if not _all_match(r"[0-9]{1,2}", years):
        return years
    if {CENTURY_PIVOT - 1, CENTURY_PIVOT} <= set(map(int, years)):
        return years
    return [str(full_year(int(year))) for year in years]


def join_date_parts(
    names: Sequence[str], rows: Sequence[Sequence[str]], day_first: bool | None
) -> list[Period | None]:
    """Make a period of each row of parts, or None where they make none."""
    units = _column_units(names, rows[0][0])
    if len(set(units)) < len(units) or "" in units:
        return [None] * len(rows)
    if "year" in units and date_part_of_column(names[units.index("year")]):
        column = units.index("year")
        years = _with_century([row[column] for row in rows])
        rows = [
            (*row[:column], year, *row[column + 1 :])
            for row, year in zip(rows, years, strict=True)
        ]
    dates = {}
    if "date" in units:
        column = units.index("date")
        distinct = dict.fromkeys(row[column] for row in rows)
        texts = [text for text in distinct if parse_period(text, is_time=True)]
        periods = _read_periods(texts, names[column], day_first, is_time=True) or []
        dates = {text: p.start for text, p in zip(texts, periods, strict=False)}

    def period_of(row: Sequence[str]) -> Period | None:
        try:
            return _join_parts(dict(zip(units, row, strict=True)), dates)
        except (ValueError, KeyError, OverflowError):
            return None

    return list(map(period_of, rows))
