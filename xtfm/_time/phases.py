"""Where dates lie in the day, the week and the year."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._labels.frame import labels_text
from xtfm._linalg.blocks import Array
from xtfm._time.text import packed

from .clock import Clock, Cycle
from .order import dated

CYCLES = {"day": "daily", "week": "weekly", "year": "yearly"}
_SECONDS_PER_DAY = 86_400
#: From this many days, a step is one of months.
_MONTHLY = 27.5
#: A finer cycle would have more phases than any use.
_MOST_PER_DAY = 1440
MOST_PHASES = 7 * _MOST_PER_DAY
_FINER = 8
#: A stamp may be early by this share of a step.
_EARLY = 0.07
_STANDARD = ("standard", "gregorian", "proleptic_gregorian")
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class _Fields(NamedTuple):
    """Dates on the wall clock, as numbers."""

    #: Days since a fixed midnight.
    days: Array
    years: Array
    months: Array
    #: The share of the year before each day's noon. A leap day counts as the day before it.
    in_year: Array
    days_in_year: int = 365
    has_weeks: bool = True


def _from_decimal_years(numbers: Array) -> pd.DatetimeIndex:
    """Read 2020.25 as April. Steps of months are twelfths, whatever the months' lengths."""
    if (dotted := packed.dotted(numbers)) is not None:
        numbers = dotted[0] / dotted[1]
    months, rest = np.divmod(12 * (numbers - 1970) + 0.02, 1)
    starts = months.astype(np.int64).astype("M8[M]")
    lengths = (starts + 1).astype("M8[D]") - starts.astype("M8[D]")
    return pd.DatetimeIndex((starts + lengths * rest).astype("M8[s]"))


def _dates(labels: pd.Index, dim: str) -> pd.Index:
    """Give labels as dates, or else as the numbers that they are."""
    dates = packed.unpacked_dates(dated(labels, dim).dates)
    if isinstance(dates, pd.PeriodIndex):
        return dates.to_timestamp()
    if dates.dtype.kind == "f" and packed.is_year(numbers := dates.to_numpy(float)):
        return _from_decimal_years(numbers) if (numbers % 1).any() else dates
    return dates


def _fields(dates: pd.Index, zone: Any) -> _Fields | None:
    calendar = dates.calendar if isinstance(dates, xr.CFTimeIndex) else _STANDARD[0]
    if isinstance(dates, pd.DatetimeIndex):
        local = dates if None in (zone, dates.tz) else dates.tz_convert(zone)
        dates = local.tz_localize(None)
        days = dates.as_unit("s").asi8 / _SECONDS_PER_DAY
    elif isinstance(dates, xr.CFTimeIndex):
        epoch = dates[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
        days = np.array([(date - epoch) / datetime.timedelta(days=1) for date in dates])
    else:
        return None
    years, months, numbers = (
        np.asarray(x, np.int64) for x in (dates.year, dates.month, dates.day)
    )
    if calendar == "360_day":
        return _Fields(
            days, years, months, (30 * months + numbers - 30.5) / 360, 360, False
        )
    numbers = np.where(months == 2, np.minimum(numbers, 28), numbers)
    in_year = (_DAYS_BEFORE[months - 1] + numbers - 0.5) / 365
    return _Fields(days, years, months, in_year, 365, calendar in _STANDARD)


def _counts(fields: _Fields) -> dict[str, int]:
    """Give the number of phases of each cycle that the dates' step allows."""
    seconds = np.diff(np.unique(np.rint(fields.days * _SECONDS_PER_DAY)))
    if not len(seconds):
        return {}
    step = np.sort(seconds)[(len(seconds) - 1) // 2] / _SECONDS_PER_DAY
    per_day, counts = min(round(1 / step), _MOST_PER_DAY), {}
    # Steps of five hours, or of three through a change of the clocks, fall on finer phases.
    minutes = int(
        np.gcd.reduce(np.r_[np.rint(seconds / 60).astype(int), _MOST_PER_DAY])
    )
    if per_day > 1 and _MOST_PER_DAY // minutes <= _FINER * per_day:
        per_day = _MOST_PER_DAY // minutes
    if per_day > 1:
        counts["day"] = per_day
    if per_day and fields.has_weeks:
        counts["week"] = 7 * per_day
    counts["year"] = (
        12 if step > _MONTHLY else round(fields.days_in_year / max(step, 1))
    )
    return counts


def _phases(fields: _Fields, name: str, count: int) -> tuple[Array, Array]:
    """Give each date's phase, and the number of its day, week or year."""
    if name == "year":
        return fields.months - 1 if count == 12 else (fields.in_year * count).astype(
            int
        ), fields.years
    per_day = count // 7 if name == "week" else count
    seconds = np.rint(fields.days * _SECONDS_PER_DAY).astype(np.int64)
    ticks = (seconds * per_day + int(_EARLY * _SECONDS_PER_DAY)) // _SECONDS_PER_DAY
    repeats, phases = np.divmod(ticks, count)
    return phases, repeats


def _cycle(fields: _Fields, name: str, count: int) -> Cycle:
    """Take the phases that occur, and those in short stretches between them."""
    seen = np.unique(_phases(fields, name, count)[0])
    reach, gaps = Cycle(name, count, ()).reach, np.diff(seen, append=seen[0] + count)
    runs = [
        range(at, at + (gap if gap <= reach else 1))
        for at, gap in zip(seen, gaps, strict=True)
    ]
    return Cycle(
        name, count, tuple(sorted(phase % count for run in runs for phase in run))
    )


def _slots(phases: Array, cycle: Cycle, labels: pd.Index) -> Array:
    """Give each phase the nearest slot, or refuse dates in a part of the cycle never seen."""
    around = np.r_[
        cycle.seen[-1] - cycle.n_phases, cycle.seen, cycle.seen[0] + cycle.n_phases
    ]
    nearest = np.searchsorted((around[1:] + around[:-1]) / 2, phases)
    if (is_far := abs(around[nearest] - phases) > cycle.reach).any():
        raise InputError(
            f"The fit has seen no such time of the {cycle.name} as {labels_text(labels[is_far])}, "
            f"so it does not know the cycle there.",
            "Leave those periods out, or fit data that has some like them.",
        )
    return np.asarray((nearest - 1) % len(cycle.seen))


def cycles_text(names: Sequence[str]) -> str:
    """Name some cycles, as in "daily and weekly cycles"."""
    *others, last = (CYCLES[name] for name in names)
    return f"{', '.join(others)} and {last} cycles" if others else f"{last} cycle"


def has_dates(labels: pd.Index, dim: str) -> bool:
    """Say whether labels are dates, of any type or spelling."""
    return isinstance(_dates(labels, dim), pd.DatetimeIndex | xr.CFTimeIndex)


def clock_of(
    labels: pd.Index, dim: str, cycles: Sequence[Cycle] | None = None, zone: Any = None
) -> Clock:
    """Place periods in some cycles, or by default in all that their step allows.

    Phases follow the wall clock, which is that of `zone` if one is given.
    """
    dates = _dates(labels, dim)
    if (fields := _fields(dates, zone)) is None:
        is_duration = dates.dtype.kind == "m"
        return Clock(
            np.asarray(dates / pd.Timedelta(days=1) if is_duration else dates, float)
        )
    if cycles is None:
        cycles = [_cycle(fields, *own) for own in _counts(fields).items()]
    slots, repeats = [], []
    for cycle in cycles:
        phases, numbers = _phases(fields, cycle.name, cycle.n_phases)
        slots.append(_slots(phases, cycle, labels))
        # Repeats start where the record does, so that a winter is not cut in two.
        repeats.append(numbers - (phases < phases[fields.days.argmin()]))
    return Clock(fields.days, tuple(cycles), tuple(slots), tuple(repeats))
