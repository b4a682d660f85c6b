"""Writing further dates in the way that some are written already."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime

from .month_names import name_like
from .spellings import FORMS, Period, match_forms


def _numeric_fields(
    date: datetime, day_first: bool, span: str, has_am_pm: bool
) -> dict[str, int]:
    """Give the value of each field that is a number."""
    year, week, _ = date.isocalendar()
    if span != "week":
        year = date.year
    quarter = (date.month + 2) // 3
    return {
        "year": year,
        "yy": year % 100,
        "next": year + 1,
        "half": (date.month + 5) // 6,
        "quarter": quarter,
        "third": quarter,
        "month": date.month,
        "week": week,
        "day": date.day,
        "first": date.day if day_first else date.month,
        "second": date.month if day_first else date.day,
        "hour": (date.hour % 12 or 12) if has_am_pm else date.hour,
        "minute": date.minute,
        "seconds": date.second,
    }


def _match_all(
    texts: Sequence[str], periods: Sequence[Period], day_first: bool
) -> list[re.Match[str]]:
    """Give the fields of those texts that give their period when read in this order."""
    forms = [form for form in FORMS if form.span == periods[0].span]
    matches = []
    for text, period in zip(texts, periods, strict=True):
        match = next(match_forms(text, day_first, True, forms), None)
        if match and match.period == period:
            matches.append(match.fields)
    return matches


def date_writer(
    texts: Sequence[str], periods: Sequence[Period]
) -> Callable[[datetime], str]:
    """Give a function that writes a date like these texts, which were read as `periods`."""
    matches = _match_all(texts, periods, day_first=True)
    day_first = len(matches) == len(texts)
    if not day_first:
        matches = _match_all(texts, periods, day_first=False)
    # The model is the label with the most fields, as midnight may lack its clock.
    model = max(reversed(matches), key=lambda match: sum(map(bool, match.groups())))
    examples = {
        key: {match[key] for match in matches if match.re is model.re and match[key]}
        for key, text in model.groupdict().items()
        if text
    }
    widths = {key: min(map(len, values)) for key, values in examples.items()}

    def write_field(key: str, date: datetime) -> str:
        width = widths[key]
        match key:
            case "name":
                return name_like(examples[key], date.month)
            case "noon":
                return "PM" if date.hour >= 12 else "AM"
            case "fraction":
                return f"{date.microsecond:06d}".ljust(width, "0")[:width]
            case "offset":
                zone = date.strftime("%z")
                return f"{zone[:3]}:{zone[3:]}" if ":" in model[key] else zone[:width]
        numbers = _numeric_fields(date, day_first, periods[0].span, "noon" in examples)
        digits = str(numbers[key])
        return digits[-width:] if key == "next" else digits.zfill(width)

    def write(date: datetime) -> str:
        text = model.string
        # From the right, so that the fields still to come keep their positions.
        for key in sorted(examples, key=model.start, reverse=True):
            start, end = model.span(key)
            text = text[:start] + write_field(key, date) + text[end:]
        return text

    return write
