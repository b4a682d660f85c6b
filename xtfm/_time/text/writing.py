"""Writing further dates in the way that some are written already."""

from collections.abc import Callable, Sequence
from datetime import datetime

from .month_names import name_like
from .spellings import FORMS, Period, matches


def _numbers(
    date: datetime, day_first: bool, span: str, has_noon: bool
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
        "hour": (date.hour % 12 or 12) if has_noon else date.hour,
        "minute": date.minute,
        "seconds": date.second,
    }


def writer(
    texts: Sequence[str], periods: Sequence[Period]
) -> Callable[[datetime], str]:
    """Give a function that writes a date like these texts, which were read as `periods`."""
    forms = [form for form in FORMS if form.span == periods[0].span]

    def fields(day_first: bool) -> list:
        found = (next(matches(text, day_first, True, forms), None) for text in texts)
        return [
            each[1]
            for each, own in zip(found, periods, strict=True)
            if each and each[2] == own
        ]

    found = fields(day_first := True)
    if len(found) < len(texts):
        found = fields(day_first := False)
    # The model is the label with the most fields, as midnight may lack its clock.
    model = max(reversed(found), key=lambda match: sum(map(bool, match.groups())))
    seen = {
        key: {match[key] for match in found if match.re is model.re and match[key]}
        for key, text in model.groupdict().items()
        if text
    }
    widths = {key: min(map(len, values)) for key, values in seen.items()}

    def field(key: str, date: datetime) -> str:
        match key:
            case "name":
                return name_like(seen[key], date.month)
            case "noon":
                return "PM" if date.hour >= 12 else "AM"
            case "fraction":
                return f"{date.microsecond:06d}".ljust(widths[key], "0")[: widths[key]]
            case "offset":
                offset = date.strftime("%z")
                return (
                    f"{offset[:3]}:{offset[3:]}"
                    if ":" in model[key]
                    else offset[: widths[key]]
                )
        number = _numbers(date, day_first, periods[0].span, "noon" in seen)[key]
        return (
            str(number)[-widths[key] :]
            if key == "next"
            else str(number).zfill(widths[key])
        )

    def write(date: datetime) -> str:
        text = model.string
        for key in sorted(seen, key=model.start, reverse=True):
            text = text[: model.start(key)] + field(key, date) + text[model.end(key) :]
        return text

    return write
