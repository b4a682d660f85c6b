"""The dates behind the labels of a time dim, and so the order of its periods."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, Text, quote_items, say
from xtfm._linalg.blocks import Array
from xtfm._time.text.instants import as_index
from xtfm._time.text.packed import spreadsheet_months, unpack_dates, unpack_numbers
from xtfm._time.text.spellings import (
    describe_ambiguity,
    is_one_day_a_year,
    parse_period,
    period_readings,
    read_year_first,
)
from xtfm._time.text.writing import date_writer

from .grid import LAST_YEAR

_DATE_HINT = "Remove any totals, and write them as 2024, 2024-Q1, 2024-01, 2024-W05 or 2024-01-31."


class ParsedDates(NamedTuple):
    """Labels as dates or numbers, and a function that writes any other date as a label."""

    dates: pd.Index
    label_of: Callable[[Any], Any] = lambda date: date


def _odd_labels(texts: Sequence[str]) -> list[str]:
    """List the texts that are no periods, or else those of another kind than most."""
    periods = {text: parse_period(text, is_time=True) for text in texts}
    kinds = {text: (p.span, p.start.tzinfo is None) for text, p in periods.items() if p}
    if len(kinds) < len(periods):
        return [text for text in texts if text not in kinds]
    [(usual, _)] = Counter(kinds.values()).most_common(1)
    return [text for text in texts if kinds[text] != usual] or list(texts)


def _unknown_order(
    dim: str, problem: str, labels: pd.Index, remedy: Text
) -> InputError:
    # Sorted text is in the order of its letters, which need not be that of time.
    was_sorted = labels.inferred_type == "string" and labels.is_monotonic_increasing
    keep_order = InPython(
        f"To take the periods as consecutive in their present order, fit "
        f"da.reset_index({dim!r}, drop=True)."
    )
    return InputError(
        f"Dimension {dim!r} is time, but {problem}, so their order in time is not known.",
        remedy,
        None if was_sorted else keep_order,
    )


def _parse_text(labels: pd.Index, dim: str) -> ParsedDates:
    texts = labels.tolist()
    if labels.str.fullmatch(r"[0-9]{1,14}").all():
        numbers = labels.astype(np.int64)
        width = int(labels.str.len().min())
        values = numbers.to_numpy()
        # Without its zero, 01102002 would be the second day of the year 1102.
        is_packed = len(str(values.min())) == width and (
            unpack_numbers(values) is not None or spreadsheet_months(values) is not None
        )
        if values.max() < 10_000 or is_packed:
            return ParsedDates(numbers, lambda number: str(number).zfill(width))
    is_year_last = labels.str.fullmatch(r"[0-9]{4}(?:19|20)[0-9]{2}").all()
    if is_year_last:
        texts = [f"{text[:2]}/{text[2:4]}/{text[4:]}" for text in texts]
    options = period_readings(texts, is_time=True)
    if options and not is_one_day_a_year(texts) and read_year_first(texts, options[0]):
        problem = (
            f"its labels {quote_items(texts, 3)} may have the year or the day first"
        )
        raise _unknown_order(dim, problem, labels, "Write the years with four digits.")
    if len(options) > 1:
        how = "format='%d%m%Y'" if is_year_last else "dayfirst=True"
        call = (
            f"da.assign_coords({{{dim!r}: pd.to_datetime(da[{dim!r}].values, {how})}})"
        )
        remedy = say("Say whether the day is first, as in {}.", InPython(call))
        raise InputError(describe_ambiguity(labels.tolist(), options, dim), remedy)
    if options and len({period.span for period in options[0]}) == 1:
        dates = as_index([period.start for period in options[0]])
        if dates is not None and dates.is_unique:
            # Few callers write a label, so the spelling is worked out on first use.
            get_writer = cache(lambda: date_writer(texts, options[0]))
            added = "/" if is_year_last else ""
            return ParsedDates(
                dates, lambda date: get_writer()(date).replace(added, "")
            )
    examples = quote_items(_odd_labels(labels.tolist()), 3)
    problem = f"its labels {examples} cannot be read as dates of one kind"
    raise _unknown_order(dim, problem, labels, _DATE_HINT)


def _from_objects(labels: pd.Index) -> pd.Index:
    """Convert Python's dates, unless only some of them have a time zone."""
    with suppress(
        ValueError
    ):  # Their zones differ, or pandas 2 cannot hold their years.
        return pd.DatetimeIndex(labels)
    if labels.hasnans:
        return labels
    dates = as_index(
        [
            d if isinstance(d, datetime) else datetime(d.year, d.month, d.day)
            for d in labels
        ]
    )
    return labels if dates is None else dates


def parse_time_labels(labels: pd.Index, dim: str) -> ParsedDates:
    """Read labels as dates or numbers, and refuse any that have no order in time."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    kind = labels.inferred_type
    if kind == "string" and not labels.hasnans:
        return _parse_text(labels, dim)
    if getattr(labels, "tz", None) is not None:
        years = labels.dropna().tz_convert(None).year
        if ((years <= 1) | (years >= LAST_YEAR)).any():
            raise InputError(
                f"Dimension {dim!r} has a time zone, which works only between the years 1 "
                f"and {LAST_YEAR}, and dates from {years.min()} to {years.max()}.",
                "Correct the dates, or remove their time zone.",
            )
    parsed = ParsedDates(labels)
    if hasattr(labels[0], "calendar") and not isinstance(labels, xr.CFTimeIndex):
        with suppress(TypeError):  # They are not all of one calendar.
            parsed = ParsedDates(xr.CFTimeIndex(labels))
    elif kind == "date":
        parsed = ParsedDates(_from_objects(labels), lambda date: date.date())
    elif kind == "datetime" and not isinstance(labels, xr.CFTimeIndex):
        parsed = ParsedDates(_from_objects(labels))
    elif kind in ("integer", "floating"):
        parsed = ParsedDates(labels.infer_objects())
    dates = parsed.dates
    is_calendar = isinstance(dates, pd.PeriodIndex | xr.CFTimeIndex)
    if dates.nlevels == 1 and dates.hasnans:
        problem = "it has missing labels"
    elif is_calendar or dates.dtype.kind in "iufMm":
        return parsed
    else:
        problem = f"it has labels such as {labels[0]!r}"
    raise _unknown_order(dim, problem, labels, "Give it dates or numbers.")


def time_order(labels: pd.Index, dim: str) -> Array | slice:
    """Give the indexer that sorts periods by time: if possible a slice, which copies nothing."""
    dates = parse_time_labels(labels, dim).dates
    if dates.is_monotonic_increasing:
        return slice(None)
    if dates.is_monotonic_decreasing:
        return slice(None, None, -1)
    return np.asarray(dates.argsort())


def time_as_numbers(labels: pd.Index) -> Array:
    """Give numbers that are spaced as the periods are, or positions if they are not dates."""
    try:
        dates = unpack_dates(parse_time_labels(labels, "time").dates)
    except InputError:
        return np.arange(len(labels), dtype=float)
    return np.asarray(getattr(dates, "asi8", dates), dtype=float)


def sorted_by_time(da: xr.DataArray, dim: str) -> xr.DataArray:
    """Put an array's periods in order."""
    if dim not in da.coords:
        return da
    order = time_order(da.coords.variables[dim].to_index(), dim)
    is_sorted = isinstance(order, slice) and order == slice(None)
    return da if is_sorted else da.isel({dim: order})
