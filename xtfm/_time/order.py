"""The dates behind the labels of a time dim, and so the order of its periods."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, Text, quoted, say
from xtfm._linalg.blocks import Array
from xtfm._time.text.instants import as_index
from xtfm._time.text.packed import unpacked, unpacked_dates
from xtfm._time.text.spellings import parse, readings, year_first
from xtfm._time.text.writing import writer

WRITE_DATES = "Remove any totals, and write them as 2024, 2024-Q1, 2024-01, 2024-W05 or 2024-01-31."


class Dated(NamedTuple):
    """Labels as dates or numbers, and the way back from a further one to its label."""

    dates: pd.Index
    label_of: Callable[[Any], Any] = lambda date: date


def odd_labels(texts: Sequence[str]) -> list[str]:
    """List the texts that are no periods, or else those of another kind than most."""
    periods = {text: parse(text, is_time=True) for text in texts}
    kinds = {text: (p.span, p.start.tzinfo is None) for text, p in periods.items() if p}
    if len(kinds) < len(periods):
        return [text for text in texts if text not in kinds]
    [(usual, _)] = Counter(kinds.values()).most_common(1)
    return [text for text in texts if kinds[text] != usual] or list(texts)


def _unknown_order(dim: str, found: str, labels: pd.Index, remedy: Text) -> InputError:
    # Sorted text is in the order of its letters, which need not be that of time.
    was_sorted = labels.inferred_type == "string" and labels.is_monotonic_increasing
    as_they_stand = InPython(
        f"To take the periods as consecutive in their present order, fit "
        f"da.reset_index({dim!r}, drop=True)."
    )
    return InputError(
        f"Dimension {dim!r} is time, but {found}, so their order in time is not known.",
        remedy,
        None if was_sorted else as_they_stand,
    )


def _from_text(labels: pd.Index, dim: str) -> Dated:
    texts = labels.tolist()
    if labels.str.fullmatch(r"[0-9]{1,14}").all():
        numbers = labels.astype(np.int64)
        width = int(labels.str.len().min())
        if numbers.max() < 10_000 or unpacked(numbers.to_numpy()) is not None:
            return Dated(numbers, lambda number: str(number).zfill(width))
    options = readings(texts, is_time=True)
    if (
        options
        and len({text[:5] for text in texts}) > 1
        and year_first(texts, options[0])
    ):
        found = f"its labels {quoted(texts, 3)} may have the year or the day first"
        raise _unknown_order(dim, found, labels, "Write the years with four digits.")
    if len(options) > 1:
        example = next(
            text for text, a, b in zip(texts, *options, strict=True) if a != b
        )
        convert = say(
            "Say whether the day is first, as in {}.",
            InPython(
                f"da.assign_coords({{{dim!r}: pd.to_datetime(da[{dim!r}].values, dayfirst=True)}})"
            ),
        )
        raise InputError(f"The date {example!r} in {dim!r} is ambiguous.", convert)
    if options and len({period.span for period in options[0]}) == 1:
        dates = as_index([period.start for period in options[0]])
        if dates is not None and dates.is_unique:
            write = cache(lambda: writer(texts, options[0]))
            return Dated(dates, lambda date: write()(date))
    found = (
        f"its labels {quoted(odd_labels(texts), 3)} cannot be read as dates of one kind"
    )
    raise _unknown_order(dim, found, labels, WRITE_DATES)


def dated(labels: pd.Index, dim: str) -> Dated:
    """Read labels as something with an order in time, or refuse them by name."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    kind, found = labels.inferred_type, Dated(labels)
    if kind == "string" and not labels.hasnans:
        return _from_text(labels, dim)
    if hasattr(labels[0], "calendar") and not isinstance(labels, xr.CFTimeIndex):
        with suppress(TypeError):  # They are not all of one calendar.
            found = Dated(xr.CFTimeIndex(labels))
    elif kind == "date":
        found = Dated(pd.DatetimeIndex(labels), lambda date: date.date())
    elif kind == "datetime" and not isinstance(labels, xr.CFTimeIndex):
        found = Dated(pd.DatetimeIndex(labels))
    elif kind in ("integer", "floating"):
        found = Dated(labels.infer_objects())
    dates = found.dates
    if dates.nlevels == 1 and dates.hasnans:
        problem = "it has missing labels"
    elif (
        isinstance(dates, pd.PeriodIndex | xr.CFTimeIndex)
        or dates.dtype.kind in "iufMm"
    ):
        return found
    else:
        problem = f"it has labels such as {labels[0]!r}"
    raise _unknown_order(dim, problem, labels, "Give it dates or numbers.")


def time_order(labels: pd.Index, dim: str) -> Array | slice:
    """Give what sorts periods by time: a slice if one will do, as it makes no copy."""
    dates = dated(labels, dim).dates
    if dates.is_monotonic_increasing:
        return slice(None)
    if dates.is_monotonic_decreasing:
        return slice(None, None, -1)
    return np.asarray(dates.argsort())


def time_places(labels: pd.Index) -> Array:
    """Give numbers that are spaced as the periods are; for mere names, their positions."""
    try:
        dates = unpacked_dates(dated(labels, "time").dates)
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
