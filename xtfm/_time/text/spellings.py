"""Dates and periods as people, databases and spreadsheets write them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from .month_names import is_english, month_of


class Form(NamedTuple):
    """One way to write a period. The pattern's groups are named after their fields."""

    span: str
    pattern: re.Pattern[str]
    #: Whether it could be a code, so that it is read only where time is expected.
    may_be_code: bool


class Period(NamedTuple):
    """When a period starts, and what kind it is, such as a year or a day."""

    start: datetime
    span: str


#: Periods whose names say more than the date that they start on, and so stay text.
NAMED_SPANS = ("week", "third", "half", "split year", "fiscal year")
#: The year 49 is 2049, and 50 is 1950, since records reach further back than ahead.
CENTURY_PIVOT = 50

_YEAR = r"(?P<year>[12][0-9]{3})"
_SHORT_YEAR = r"(?P<yy>[0-9]{2})"
_MONTH = r"(?P<month>[0-9]{1,2})"
_DAY = r"(?P<day>[0-9]{1,2})"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
# Which of these is the day is for `day_first` to say.
_FIRST = r"(?P<first>[0-9]{1,2})"
_SECOND = r"(?P<second>[0-9]{1,2})"
_CLOCK = (
    r"(?:(?:T|,? )(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<seconds>[0-9]{2})(?:\.(?P<fraction>[0-9]+))?)?(?: ?(?P<noon>[AP]M))?"
    r"(?:Z| UTC| GMT| ?(?P<offset>[+-][0-9]{2}(?::?[0-9]{2})?))?)?"
)
#: The spans and patterns of text that is a period wherever it stands.
_PLAIN = [
    # Comext writes a whole year as its month 52.
    ("year", rf"{_YEAR}(?:52)?"),
    ("quarter", rf"{_YEAR}[- ]?Q(?P<quarter>[1-4])"),
    ("quarter", rf"Q(?P<quarter>[1-4])[- ]?{_YEAR}"),
    ("month", rf"{_YEAR}(?P<month>[0-9]{{2}})"),
    ("month", rf"{_YEAR}(?:[-/]|-?M){_MONTH}"),
    ("month", rf"{_MONTH}[-/]{_YEAR}"),
    ("month", rf"{_NAME}(?:[- ]| de ){_YEAR}"),
    ("month", rf"{_NAME}-{_SHORT_YEAR}"),
    ("day", rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}})"),
    ("day", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}"),
    (
        "day",
        rf"{_DAY}(?:\.? |-| de ){_NAME}(?:[- ]| de )(?:{_YEAR}|{_SHORT_YEAR}){_CLOCK}",
    ),
    ("day", rf"{_NAME} {_DAY},? {_YEAR}{_CLOCK}"),
    ("day", rf"{_FIRST}[-/.]{_SECOND}[-/.]{_YEAR}{_CLOCK}"),
    ("day", rf"{_FIRST}/{_SECOND}/{_SHORT_YEAR}{_CLOCK}"),
    ("week", rf"{_YEAR}[- ]?W(?P<week>[0-9]{{1,2}})"),
    ("third", rf"{_YEAR}[- ]?T(?P<third>[1-4])"),
    ("half", rf"{_YEAR}[- ]?[SH](?P<half>0?[12])"),
    ("split year", rf"{_YEAR}[-/\u2013](?P<next>[0-9]{{2}}|[0-9]{{4}})"),
]
#: Those of text that could also be a code, such as that of a product.
_LIKE_CODES = [
    ("quarter", rf"{_YEAR}[-/ :.]?(?:Q|QTR ?)(?P<quarter>0?[1-4])"),
    ("quarter", rf"Q(?P<quarter>0?[1-4])[-/ .]?(?:{_YEAR}|'?{_SHORT_YEAR})"),
    ("quarter", rf"(?P<quarter>[1-4])(?:Q|\. Quartal)[-/ ]?(?:{_YEAR}|{_SHORT_YEAR})"),
    ("month", rf"{_MONTH}\.{_YEAR}"),
    ("month", rf"{_YEAR}(?:[.:_]| M)(?P<month>[0-9]{{2}})"),
    ("month", rf"{_YEAR}[-/ ]?{_NAME}"),
    ("month", rf"{_NAME}[-/ ]?(?:{_YEAR}|'?{_SHORT_YEAR})"),
    # Climate models count years from 1.
    ("month", r"(?P<year>[0-9]{4})-(?P<month>[0-9]{2})"),
    ("day", r"(?P<year>[0-9]{4})-(?P<month>[0-9]{2})-(?P<day>[0-9]{2})"),
    ("day", rf"{_DAY}\. ?{_MONTH}\. ?(?:{_YEAR}|{_SHORT_YEAR}){_CLOCK}"),
    ("day", rf"{_FIRST}-{_SECOND}-{_SHORT_YEAR}{_CLOCK}"),
    ("day", rf"{_DAY}/?{_NAME}/?{_YEAR}{_CLOCK}"),
    ("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_CLOCK}"),
    ("week", rf"(?:W|KW|CW|week) ?(?P<week>[0-9]{{1,2}})[-/ ]{_YEAR}"),
    ("week", rf"{_YEAR}[-/ ]?(?:KW|CW|week) ?(?P<week>[0-9]{{1,2}})"),
    ("third", rf"T(?P<third>[1-4])[-/ ]?{_YEAR}"),
    ("half", rf"[SH](?P<half>[12])[-/ ]?{_YEAR}"),
    ("split year", rf"FY ?{_YEAR}[-/\u2013](?P<next>[0-9]{{2}}|[0-9]{{4}})"),
    ("fiscal year", rf"FY ?(?:{_YEAR}|{_SHORT_YEAR})"),
]
FORMS = [
    Form(span, re.compile(pattern, re.IGNORECASE), forms is _LIKE_CODES)
    for forms in (_PLAIN, _LIKE_CODES)
    for span, pattern in forms
]
_SPLIT_YEAR_FORMS = [form for form in FORMS if form.span == "split year"]
#: A date such as 24.01.31, whose year may be first or last.
_THREE_PAIRS = re.compile(r"[0-9]{2}([-/.])[0-9]{2}\1[0-9]{2}(?![0-9])")
#: The year is first if the dates then cover a time that is shorter by more than this factor.
_YEAR_FIRST_FACTOR = 4
#: A column's period with the prefix or suffix that the World Bank, FAO or R gives it.
_DECORATED_TITLE = re.compile(
    r"(?:[XY]|YR)?(\d{4}(?:[QM]\d\d?)?)(?:\.0| \[(?:YR)?\1\])?", re.IGNORECASE
)


def full_year(short: int) -> int:
    """Give a year of two digits its century."""
    return short + (2000 if short < CENTURY_PIVOT else 1900)


def _first_day(fields: Mapping[str, str], day_first: bool) -> datetime:
    """Give the day on which a period starts. An impossible one raises ValueError."""
    year = int(fields["year"]) if "year" in fields else full_year(int(fields["yy"]))
    month = int(fields.get("month", 1))
    day = int(fields.get("day", 1))
    if "week" in fields:
        return datetime.fromisocalendar(year, int(fields["week"]), 1)
    if "next" in fields and not str(year + 1).endswith(fields["next"]):
        raise ValueError("The years do not follow each other.")
    if "name" in fields:
        month = month_of(fields["name"]) or 0
    elif "first" in fields:
        day, month = int(fields["first"]), int(fields["second"])
        if not day_first:
            day, month = month, day
    elif quarter := fields.get("quarter") or fields.get("third"):
        # T stands for a quarter in the Romance languages, and for a third in SDMX. A
        # third is taken as a quarter, of which the fourth never occurs.
        month = 1 + 3 * (int(quarter) - 1)
    elif "half" in fields:
        month = 1 + 6 * (int(fields["half"]) - 1)
    return datetime(year, month, day)


def _with_time_of_day(date: datetime, fields: Mapping[str, str]) -> datetime:
    hour = int(fields["hour"])
    if "noon" in fields:
        if not 1 <= hour <= 12:
            raise ValueError("There is no such hour.")
        hour = hour % 12 + 12 * (fields["noon"].upper() == "PM")
    minute, second = int(fields["minute"]), int(fields.get("seconds", 0))
    if (hour, minute, second) == (24, 0, 0):
        date, hour = date + timedelta(days=1), 0
    zone = None
    if offset := fields.get("offset"):
        minutes = int(offset[0] + offset[-2:]) if len(offset) > 3 else 0
        zone = timezone(timedelta(hours=int(offset[:3]), minutes=minutes))
    microsecond = int(fields.get("fraction", "0")[:6].ljust(6, "0"))
    return date.replace(
        hour=hour, minute=minute, second=second, microsecond=microsecond, tzinfo=zone
    )


class FormMatch(NamedTuple):
    """A text that was read in one form."""

    form: Form
    fields: re.Match[str]
    period: Period


def match_forms(
    text: str, day_first: bool, is_time: bool, forms: Sequence[Form] = FORMS
) -> Iterator[FormMatch]:
    """Read a text in each form that it has. `is_time` admits those that may be codes."""
    for form in forms:
        if form.may_be_code and not is_time:
            continue
        if not (match := form.pattern.fullmatch(text)):
            continue
        fields = {key: value for key, value in match.groupdict().items() if value}
        is_short = "name" in fields and "yy" in fields
        if is_short and not is_time and not is_english(fields["name"]):
            continue  # Such as the code SET-20.
        with suppress(ValueError, OverflowError):  # There is no such date.
            start = _first_day(fields, day_first)
            if "hour" in fields:
                start = _with_time_of_day(start, fields)
            yield FormMatch(form, match, Period(start, form.span))


def _first_match(text: str, is_time: bool) -> FormMatch | None:
    for day_first in (True, False):
        for match in match_forms(text, day_first, is_time):
            return match
    return None


def parse_period(text: str, is_time: bool = False) -> Period | None:
    """Read one period, with the day first if that is possible."""
    match = _first_match(text, is_time)
    return None if match is None else match.period


def _read_all(
    texts: Sequence[str], day_first: bool, is_time: bool
) -> tuple[list[Period], bool]:
    """Read texts up to the first that is no period. Say too if `day_first` mattered."""
    periods: list[Period] = []
    order_matters = False
    # Among other split years, 2010-11 is no month.
    are_split_years = len(texts) > 1 and all(map(is_split_year, texts))
    forms = _SPLIT_YEAR_FORMS if are_split_years else FORMS
    for text in texts:
        match = next(match_forms(text, day_first, is_time, forms), None)
        if match is None:
            break
        form = match.form
        # The next text most likely has the same form. But 2011-12 is a month first.
        if form is not forms[0] and not form.may_be_code and form.span != "split year":
            forms = [form, *FORMS]
        order_matters |= "first" in form.pattern.groupindex
        periods.append(match.period)
    return periods, order_matters


def period_readings(
    texts: Sequence[str], day_first: bool | None = None, is_time: bool = False
) -> list[list[Period]]:
    """Give each distinct way to read all the texts: none, one, or two if ambiguous."""
    options: list[list[Period]] = []
    for order in (True, False) if day_first is None else (day_first,):
        periods, order_matters = _read_all(texts, order, is_time)
        if len(periods) == len(texts):
            if periods not in options:
                options.append(periods)
            if not order_matters:
                break
    return options


def describe_ambiguity(
    texts: Sequence[str], options: list[list[Period]], dim: str
) -> str:
    """Name the first text on which two readings disagree."""
    example = next(text for text, a, b in zip(texts, *options, strict=True) if a != b)
    return f"The date {example!r} in {dim!r} is ambiguous."


def is_one_day_a_year(texts: Sequence[str]) -> bool:
    """Say whether dates such as 31.12.24 differ only in their last number.

    With the year first, such dates would look like consecutive days.
    """
    return len({text[:5] for text in texts}) <= 1


def read_year_first(
    texts: Sequence[str], usual: Sequence[Period]
) -> list[Period] | None:
    """Read dates such as 24.01.31 with the year first, if they then lie far closer together.

    `usual` is their reading with the year last, which is empty if there is none.
    """
    if len(texts) < 2 or not all(_THREE_PAIRS.match(text) for text in texts):
        return None
    options = period_readings(
        [f"{full_year(int(text[:2]))}{text[2:]}" for text in texts]
    )
    if options and (
        not usual or _YEAR_FIRST_FACTOR * _extent(options[0]) < _extent(usual)
    ):
        return options[0]
    return None


def _extent(periods: Sequence[Period]) -> timedelta:
    starts = [period.start.replace(tzinfo=None) for period in periods]
    return max(starts) - min(starts)


def is_split_year(text: str) -> bool:
    """Say whether a text can be a year that runs into the next, as 2010-11 can."""
    return any(match_forms(text, True, False, _SPLIT_YEAR_FORMS))


def span_of(text: str, is_time: bool = False) -> str | None:
    """Name the kind of a period, or give None if the text is none."""
    period = parse_period(text, is_time)
    return None if period is None else period.span


def period_title(title: str, is_time: bool = False) -> str | None:
    """Give the period that a column's title names, if it names one."""
    if decorated := _DECORATED_TITLE.fullmatch(title):
        title = decorated[1]
    return title if title and parse_period(title, is_time) else None


def period_titles(titles: Sequence[str]) -> dict[int, str]:
    """Find the columns that are periods, by position.

    Titles that could be codes count if there are several, all written in one way.
    """
    periods, month_names, styles = {}, {}, set()
    for column, title in enumerate(titles):
        text = period_title(title, is_time=True)
        if text and (match := _first_match(text, is_time=True)):
            form = match.form
            periods[column] = text
            month_names[column] = match.fields.groupdict().get("name") or ""
            styles.add((form.span, "name" in form.pattern.groupindex, form.may_be_code))
    if len(periods) > 1 and len(styles) == 1:
        return periods
    # Beside titles of another style, a month's name in another language may be a code too.
    return {
        column: text
        for column, text in periods.items()
        if parse_period(text) and is_english(month_names[column])
    }
