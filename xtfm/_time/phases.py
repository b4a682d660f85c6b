"""Where dates lie in the day, the week and the year."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._labels.formatting import labels_text
from xtfm._linalg.blocks import Array
from xtfm._time.text import packed

from .clock import Clock, Cycle
from .grid import low_median, period_starts
from .order import parse_time_labels

#: The adjective of each seasonal cycle.
CYCLES = {"day": "daily", "week": "weekly", "year": "yearly"}
_SECONDS_PER_DAY = 86_400
_MINUTES_PER_DAY = 1440
#: A step of more days than this is one of months.
_MIN_DAYS_IN_MONTH = 27.5
#: No phase is shorter than a minute, so the week has the most.
MAX_PHASES = 7 * _MINUTES_PER_DAY
#: A day may have up to this many phases for each step, so that every date falls on one.
_MAX_PHASES_PER_STEP = 8
#: A timestamp may be early by this share of a phase, and still belong to it.
_EARLY_SHARE = 0.07
_STANDARD_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class _DateFields(NamedTuple):
    """Dates on the wall clock, as numbers. Each array is ``(periods,)``."""

    #: Days since a fixed midnight.
    days: Array
    years: Array
    months: Array
    #: The share of the year before each day's noon. A leap day counts as the day before it.
    year_fractions: Array
    days_in_year: int
    has_weeks: bool


def from_decimal_years(numbers: Array) -> pd.DatetimeIndex:
    """Read 2020.25 as April. Steps of months are twelfths, whatever the months' lengths."""
    if (dotted := packed.read_dotted(numbers)) is not None:
        ticks, per_year = dotted
        numbers = ticks / per_year
    months, rest = np.divmod(12 * (numbers - 1970) + 0.02, 1)
    starts = months.astype(np.int64).astype("M8[M]")
    lengths = (starts + np.timedelta64(1, "M")).astype("M8[D]") - starts.astype("M8[D]")
    return pd.DatetimeIndex((starts + lengths * rest).astype("M8[s]"))


def _as_dates(labels: pd.Index, dim: str) -> pd.Index:
    """Give labels as dates, or else as the numbers that they are."""
    dates = packed.unpack_dates(parse_time_labels(labels, dim).dates)
    if isinstance(dates, pd.PeriodIndex):
        return period_starts(dates)
    if dates.dtype.kind == "f":
        numbers = dates.to_numpy(float)
        if packed.is_year(numbers) and (numbers % 1).any():
            return from_decimal_years(numbers)
    return dates


def _date_fields(dates: pd.Index, zone: Any) -> _DateFields | None:
    """Split dates into numbers, or give None for labels that are not dates."""
    if isinstance(dates, pd.DatetimeIndex):
        calendar = "standard"
        local = dates if None in (zone, dates.tz) else dates.tz_convert(zone)
        dates = local.tz_localize(None)
        days = dates.as_unit("s").asi8 / _SECONDS_PER_DAY
    elif isinstance(dates, xr.CFTimeIndex):
        calendar = dates.calendar
        epoch = dates[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
        days = np.array([(date - epoch) / datetime.timedelta(days=1) for date in dates])
    else:
        return None
    years = np.asarray(dates.year, np.int64)
    months = np.asarray(dates.month, np.int64)
    day_of_month = np.asarray(dates.day, np.int64)
    if calendar == "360_day":
        fractions = (30 * months + day_of_month - 30.5) / 360
        return _DateFields(days, years, months, fractions, 360, has_weeks=False)
    day_of_month = np.where(months == 2, np.minimum(day_of_month, 28), day_of_month)
    fractions = (_DAYS_BEFORE_MONTH[months - 1] + day_of_month - 0.5) / 365
    has_weeks = calendar in _STANDARD_CALENDARS
    return _DateFields(days, years, months, fractions, 365, has_weeks)


def _phase_counts(fields: _DateFields) -> dict[str, int]:
    """Give the number of phases of each cycle that the dates' step allows."""
    seconds = np.diff(np.unique(np.rint(fields.days * _SECONDS_PER_DAY)))
    if not len(seconds):
        return {}
    step = low_median(seconds) / _SECONDS_PER_DAY
    per_day = min(round(1 / step), _MINUTES_PER_DAY)
    # Steps of five hours, or of three through a change of the clocks, fall on finer phases.
    minutes = np.r_[np.rint(seconds / 60).astype(int), _MINUTES_PER_DAY]
    finest = _MINUTES_PER_DAY // int(np.gcd.reduce(minutes))
    if per_day > 1 and finest <= _MAX_PHASES_PER_STEP * per_day:
        per_day = finest
    counts = {}
    if per_day > 1:
        counts["day"] = per_day
    if per_day and fields.has_weeks:
        counts["week"] = 7 * per_day
    is_monthly = step > _MIN_DAYS_IN_MONTH
    counts["year"] = 12 if is_monthly else round(fields.days_in_year / max(step, 1))
    return counts


def _phases_and_repeats(
    fields: _DateFields, name: str, count: int
) -> tuple[Array, Array]:
    """Give each date's phase among `count`, and the number of its day, week or year."""
    if name == "year":
        if count == 12:
            return fields.months - 1, fields.years
        return (fields.year_fractions * count).astype(int), fields.years
    per_day = count // 7 if name == "week" else count
    seconds = np.rint(fields.days * _SECONDS_PER_DAY).astype(np.int64)
    allowance = int(_EARLY_SHARE * _SECONDS_PER_DAY)
    ticks = (seconds * per_day + allowance) // _SECONDS_PER_DAY
    repeats, phases = np.divmod(ticks, count)
    return phases, repeats


def _observed_cycle(fields: _DateFields, name: str, count: int) -> Cycle:
    """Make a cycle of the phases that occur, and of short stretches between them."""
    observed = np.unique(_phases_and_repeats(fields, name, count)[0])
    reach = Cycle(name, count, ()).reach
    steps = np.diff(observed, append=observed[0] + count)
    phases = [
        phase % count
        for start, step in zip(observed, steps, strict=True)
        for phase in range(start, start + (step if step <= reach else 1))
    ]
    return Cycle(name, count, tuple(sorted(phases)))


def _nearest_slots(phases: Array, cycle: Cycle, labels: pd.Index) -> Array:
    """Give each phase the nearest slot, or refuse dates in a part of the cycle never seen."""
    seen = cycle.observed_phases
    wrapped = np.r_[seen[-1] - cycle.n_phases, seen, seen[0] + cycle.n_phases]
    nearest = np.searchsorted((wrapped[1:] + wrapped[:-1]) / 2, phases)
    is_far = abs(wrapped[nearest] - phases) > cycle.reach
    if is_far.any():
        raise InputError(
            f"The fit has seen no such time of the {cycle.name} as {labels_text(labels[is_far])}, "
            f"so it does not know the cycle there.",
            "Leave those periods out, or fit data that has some like them.",
        )
    return np.asarray((nearest - 1) % len(seen))


def cycles_text(names: Sequence[str]) -> str:
    """Name some cycles, as in "daily and weekly cycles"."""
    *others, last = (CYCLES[name] for name in names)
    return f"{', '.join(others)} and {last} cycles" if others else f"{last} cycle"


def has_dates(labels: pd.Index, dim: str) -> bool:
    """Say whether labels are dates, of any type or spelling."""
    return isinstance(_as_dates(labels, dim), pd.DatetimeIndex | xr.CFTimeIndex)


def clock_of(
    labels: pd.Index, dim: str, cycles: Sequence[Cycle] | None = None, zone: Any = None
) -> Clock:
    """Place periods in some cycles, or by default in all that their step allows.

    Phases follow the wall clock, which is that of `zone` if one is given.
    """
    dates = _as_dates(labels, dim)
    months = packed.spreadsheet_months(dates)
    if (fields := _date_fields(dates if months is None else months, zone)) is None:
        if cycles:
            raise InputError(
                f"The fit has cycles and no dates for {labels_text(labels)} in {dim!r}.",
                "Label the periods as the fitted ones were.",
            )
        times = dates / pd.Timedelta(days=1) if dates.dtype.kind == "m" else dates
        return Clock(np.asarray(times, float))
    if cycles is None:
        counts = _phase_counts(fields)
        cycles = [_observed_cycle(fields, name, n) for name, n in counts.items()]
    slots, repeats = [], []
    for cycle in cycles:
        phases, numbers = _phases_and_repeats(fields, cycle.name, cycle.n_phases)
        slots.append(_nearest_slots(phases, cycle, labels))
        # Repeats start where the record does, so that a winter is not cut in two.
        repeats.append(numbers - (phases < phases[fields.days.argmin()]))
    # A trend keeps to the numbers, since one of them may be taken for a month by chance.
    times = fields.days if months is None else np.asarray(dates, float)
    return Clock(times, tuple(cycles), tuple(slots), tuple(repeats))
