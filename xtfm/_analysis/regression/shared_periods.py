"""Pairing the periods of two arrays by date, whatever their order, stamps and calendars."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import FrequencyWarning, InputError, warn
from xtfm._base.messages import InPython, say
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._labels.lookup import look_up
from xtfm._linalg.blocks import Array
from xtfm._time.calendar import calendar_ticks
from xtfm._time.grid import low_median, period_starts
from xtfm._time.order import parse_time_labels
from xtfm._time.text.packed import is_year, unpack_dates

from .statistics import MIN_PERIODS

#: Dates that are all at least this many days apart stand for years, months or days.
_YEAR, _MONTH, _DAY = 359, 27, 0.95
#: A step is a multiple of the shortest one if it is off by less than this share of that.
_STEP_TOL = 0.25
#: Stamps at most this share of a step apart are near each other: a season, in a year.
_NEAR = 0.26
#: A stamp is at its period's middle or end if it is off by less than this share of a step.
_STAMP_TOL = 1 / 12


class Pairing(NamedTuple):
    """How the periods of one frame lie among those of another."""

    #: For each of the core's periods, its partner among the other's, or -1.
    partners: Array
    #: For each position in time, its number in the calendar. Skipped dates skip numbers.
    numbers: Array
    #: Why the pairs are of no use, if they are not.
    problem: InputError | None

    def check(self) -> "Pairing":
        """Refuse pairs that are of no use."""
        if self.problem is not None:
            raise self.problem
        return self


def _dates_of(frame: Frame) -> pd.Index | None:
    """Give dates or numbers, or None if the labels are absent or have no order."""
    if frame.time_dim not in frame.indexes and frame.date_coord is None:
        return None
    try:
        dates = unpack_dates(parse_time_labels(frame.dates, frame.time_dim).dates)
    except InputError:
        return None
    return period_starts(dates) if isinstance(dates, pd.PeriodIndex) else dates


def _is_dated(dates: pd.Index) -> bool:
    return isinstance(dates, pd.DatetimeIndex | xr.CFTimeIndex)


def _shortest_days(dates: pd.Index) -> float:
    ordered = dates.sort_values()
    if len(ordered) < 2:
        return np.inf
    return float(pd.to_timedelta(ordered[1:] - ordered[:-1]).min() / pd.Timedelta("1D"))


def _in_calendar_of(ours: Any, theirs: Any) -> Array:
    """Give the dates of the same name in our calendar, and None for those that it lacks."""
    dates = np.full(len(theirs), None)
    for position, date in enumerate(theirs):
        with suppress(ValueError):
            dates[position] = getattr(ours, "date_type", pd.Timestamp)(
                *date.timetuple()[:6]
            )
    return dates


def _month_length(date: Any) -> int:
    return int(
        date.days_in_month if isinstance(date, pd.Timestamp) else date.daysinmonth
    )


def _to_middle(date: Any, step: int) -> float:
    """Give the months to a period's middle, if a stamp opens or closes one, and else 0."""
    if date.day == 1 and (step < 12 or date.month == 1):
        return step / 2
    if date.day == _month_length(date) and (step < 12 or date.month == 12):
        return -step / 2
    return 0.0


def _months_apart(ours: Any, theirs: Any, step: int) -> int:
    """Give the months from our stamp of a period to theirs, from any one stamp of each."""
    ahead = (theirs.month - ours.month) % step
    if not ahead:
        return 0
    days = (theirs.day - 1) / _month_length(theirs) - (ours.day - 1) / _month_length(
        ours
    )
    choices = ahead, ahead - step
    first, second = _to_middle(ours, step), _to_middle(theirs, step)
    # The middles are the same, whether both stamps are at an edge or only one is.
    readings = {first - second, first, -second} - {0}
    fitting = [
        months
        for months in choices
        if any(abs(months + days - gap) < _STAMP_TOL * step for gap in readings)
    ]
    if len(fitting) == 1:
        return int(fitting[0])
    nearest = min(choices, key=lambda months: abs(months + days))
    if not readings and abs(nearest + days) <= _NEAR * step:
        return int(nearest)
    by_calendar = int((theirs.month - 1) % step - (ours.month - 1) % step)
    if step < 12 or by_calendar != nearest:
        span = "years" if step == 12 else f"spans of {step} months"
        warn(
            FrequencyWarning(
                "The stamps of the two records do not show which periods are the same. They "
                f"are paired within the calendar's {span}, so a stamp in month {ours.month} goes "
                f"with that in month {ours.month + by_calendar} of the same year.",
                "Label the same period with the same date in both.",
            )
        )
    return by_calendar


def _month_keys(ours: Any, theirs: Any, days: float) -> list[pd.Index]:
    """Count months or years, so that two stamps of one period have the same count."""
    years = [pd.Index(np.asarray(x.year, np.int64)) for x in (ours, theirs)]
    counts = [12 * years[k] + np.asarray(x.month) for k, x in enumerate((ours, theirs))]
    step, their_step = (int(np.gcd.reduce([12, *(x - x[0])])) for x in counts)
    if step == their_step > 1:
        return [counts[0], counts[1] - _months_apart(ours.min(), theirs.min(), step)]
    return years if days >= _YEAR and all(x.is_unique for x in years) else counts


def _keys(ours: Any, theirs: Any) -> tuple[pd.Index, pd.Index, Array] | None:
    """Give labels that are equal in the same period, and the positions of theirs that have one."""
    kept = np.arange(len(theirs))
    if not (_is_dated(ours) and _is_dated(theirs)):
        pair = [ours, theirs]
        for side, (dates, other) in enumerate([pair, pair[::-1]]):
            is_annual = _is_dated(dates) and _shortest_days(dates) >= _YEAR
            if is_annual and other.dtype.kind in "iuf" and is_year(other.to_numpy()):
                pair[side] = pd.Index(dates.year)
        kinds = {"f" if x.dtype.kind in "iu" else x.dtype.kind for x in pair}
        return (pair[0], pair[1], kept) if len(kinds) == 1 else None
    days = min(_shortest_days(ours), _shortest_days(theirs))
    if days >= _MONTH and len(ours) and len(theirs):
        keys = _month_keys(ours, theirs, days)
        if all(key.is_unique for key in keys):
            return keys[0], keys[1], kept
    zones = [getattr(x, "tz", None) for x in (ours, theirs)]
    if days < _DAY and all(zones):
        return ours, theirs.tz_convert(zones[0]), kept
    if any(zones):  # A day is the local one, and a time with no zone is taken as UTC.
        ours, theirs = (
            x
            if zone is None
            else x.tz_convert(None)
            if days < _DAY
            else x.tz_localize(None)
            for x, zone in zip((ours, theirs), zones, strict=True)
        )
    if days >= _DAY and all(x.floor("D").is_unique for x in (ours, theirs)):
        ours, theirs = ours.floor("D"), theirs.floor("D")
    if getattr(ours, "date_type", None) != getattr(theirs, "date_type", None):
        dates = _in_calendar_of(ours, theirs)
        kept = np.flatnonzero(pd.notna(dates))
        theirs = type(ours)(dates[kept].tolist())
    return ours, theirs, kept


def _count_periods(keys: pd.Index, dim: str) -> Array:
    """Give each label's period in the calendar that they make together."""
    ticks = keys.to_numpy() if keys.dtype.kind in "iu" else calendar_ticks(keys, dim)
    distinct, positions = np.unique(ticks, return_inverse=True)
    steps = np.diff(distinct).astype(float)
    if len(steps):
        multiples = steps / steps.min()
        is_regular = (abs(multiples - np.rint(multiples)) < _STEP_TOL).all()
        steps = multiples if is_regular else steps / low_median(steps)
    return np.r_[0, np.maximum(np.rint(steps), 1).cumsum()].astype(np.int64)[positions]


def _range_text(frame: Frame) -> str:
    if frame.time_dim not in frame.indexes and frame.date_coord is None:
        return f"{frame.sizes[frame.time_dim]} periods with no labels"
    first, last = frame.dates[frame.label_order(frame.time_dim)[[0, -1]]]
    return f"{label_text(first)} to {label_text(last)}"


def _by_label(ours: Frame, theirs: Frame, dim: str, their_dim: str) -> Array:
    """Find our labels among theirs. Without labels, equal lengths go by position."""
    size = ours.sizes[dim]
    positions = None
    if dim in ours.indexes and their_dim in theirs.indexes:
        labels = ours.labels(dim), theirs.labels(their_dim)
        positions = look_up([labels[0].to_flat_index()], [labels[1].to_flat_index()])
    elif size == theirs.sizes[their_dim]:
        positions = np.arange(size)
    return np.full(size, -1) if positions is None else positions


def _pair_times(ours: Frame, theirs: Frame, lag: int) -> tuple[Array, Array, list[int]]:
    """Give each date's partner and number, and the two steps as counts of the shorter."""
    dates = _dates_of(ours), _dates_of(theirs)
    keys = None if dates[0] is None or dates[1] is None else _keys(*dates)
    size = ours.sizes[ours.time_dim]
    if keys is None:
        kept = _by_label(ours, theirs, ours.time_dim, theirs.time_dim)
        numbers = np.arange(size)
        if dates[0] is not None:
            numbers = _count_periods(dates[0], ours.time_dim)
        their_numbers, steps = numbers, [1, 1]
    else:
        counts = _count_periods(keys[0].append(keys[1]), ours.time_dim)
        numbers, their_numbers, kept = counts[:size], counts[size:], keys[2]
        steps = [int(np.gcd.reduce(x - x[:1])) for x in (numbers, their_numbers)]
    partners = np.r_[kept, -1][pd.Index(their_numbers).get_indexer(numbers - lag)]
    return partners, numbers, steps


def pair_periods(
    ours: Frame, theirs: Frame, names: tuple[str, str], lag: int = 0
) -> Pairing:
    """Pair each of our periods with theirs of `lag` periods before, member by member.

    `names` are what messages call the two.
    """
    partners, numbers, steps = _pair_times(ours, theirs, lag)
    problem = None
    count = np.count_nonzero(partners >= 0)
    ranges = (
        f"{names[0]} has {_range_text(ours)}, and {names[1]} has {_range_text(theirs)}"
    )
    if all(steps) and steps[0] != steps[1]:
        shorter, longer = names if steps[0] < steps[1] else names[::-1]
        problem = InputError(
            f"The periods of {longer} are {max(steps) / min(steps):.3g} times as far apart as "
            f"those of {shorter}: {ranges}.",
            say(
                "Average {} over the longer periods{}, or select the same dates from both.",
                shorter,
                InPython(", as in .resample(time='MS').mean()", ""),
            ),
        )
    elif count < MIN_PERIODS or min(steps) > 1:
        shared = (
            "no dates"
            if not count or min(steps) > 1
            else f"only {count} of the {MIN_PERIODS} dates that are needed"
        )
        problem = InputError(
            say(
                "The two share {}{}: {}.",
                shared,
                say(" at {lag}", lag=lag) if lag else "",
                ranges,
            ),
            "Pass records that overlap, and label the same period with the same date in both.",
        )
    if ours.ensemble_dim and theirs.ensemble_dim:
        members = _by_label(ours, theirs, ours.ensemble_dim, theirs.ensemble_dim)
    else:
        is_ensemble = ours.ensemble_dim or theirs.ensemble_dim
        members = np.full(ours.n_members, -1 if is_ensemble else 0)
    if (members < 0).all():
        problem = InputError(
            f"There are no members of {ours.ensemble_dim or theirs.ensemble_dim!r} that "
            f"{names[0]} and {names[1]} share.",
            "Give both the same members, or take one member of each.",
        )
    members = members[:, np.newaxis]
    flat = members * theirs.sizes[theirs.time_dim] + partners
    return Pairing(
        np.where((members < 0) | (partners < 0), -1, flat).ravel(), numbers, problem
    )
