"""Timestamps from clocks that run a little off, or that go back when summer time ends."""

import numpy as np
import pandas as pd

from .closures import NEAR_DUPLICATE_SHARE, near_duplicates

#: The steps that timestamps may be rounded to, the longest first.
_ROUND_STEPS = [pd.Timedelta(minutes=n) for n in (24 * 60, 60, 30, 15, 10, 5, 1)]
#: The months in which summer time ends somewhere.
_CLOCK_CHANGE_MONTHS = (2, 3, 4, 9, 10, 11)
#: The hours that may then come twice.
_REPEATED_HOURS = (23, 0, 1, 2, 3)


def round_to_step(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Round sorted timestamps that lie a little off a round step, or give None if none do."""
    if len(stamps) < 3:
        return None
    # Steps may follow the local clock, or keep their length when that changes.
    clocks = [stamps.tz_localize(None)]
    if stamps.tz is not None:
        clocks.append(stamps.tz_convert(None))
    for step in _ROUND_STEPS:
        if ((stamps - stamps[0]) % step == pd.Timedelta(0)).all():
            return None
        shifts = min(
            (clock.round(step) - clock for clock in clocks),
            key=lambda shifts: np.count_nonzero(shifts.asi8),
        )
        rounded = stamps + shifts
        steps = rounded[1:] - rounded[:-1]
        is_near = abs(shifts).max() <= NEAR_DUPLICATE_SHARE * step
        # Timestamps that are all off by the same are as they were meant.
        exact_share = (shifts == pd.Timedelta(0)).mean()
        is_jitter = exact_share >= 1 / 3 or len(near_duplicates(stamps)) > 0
        is_usual_step = (steps == step).sum() >= max(2, (steps > step).sum())
        fits = is_near and is_usual_step and is_jitter
        if fits and len(rounded.unique()) > len(stamps) / 4:
            return None if rounded.equals(stamps) else rounded
    return None


def is_clock_change(repeated: pd.Index, stamps: pd.Index) -> bool:
    """Say whether the stamps that come twice are those of the hour when summer time ends."""
    if not isinstance(stamps, pd.DatetimeIndex) or stamps.tz is not None:
        return False
    days = repeated.normalize().unique()
    on_those_days = stamps[stamps.normalize().isin(days)]
    return bool(
        np.isin(repeated.month, _CLOCK_CHANGE_MONTHS).all()
        and np.isin(repeated.hour, _REPEATED_HOURS).all()
        and len(days) == len(days.year.unique()) == len(repeated.floor("h").unique())
        and len(on_those_days) > len(repeated.unique())
    )
