"""What clocks do to the stamps of readings: they run a little off, and they change."""

import numpy as np
import pandas as pd

from .closures import TWIN_SHARE, near_twins

_STEPS = [pd.Timedelta(minutes=n) for n in (24 * 60, 60, 30, 15, 10, 5, 1)]
#: The months in which summer time ends somewhere, and the hours that are then repeated.
_MONTHS, _HOURS = (2, 3, 4, 9, 10, 11), (23, 0, 1, 2, 3)


def on_their_step(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex | None:
    """Round sorted stamps that lie a little off a round step, or give None if none do."""
    if len(stamps) < 3:
        return None
    wall = stamps.tz_localize(None)
    for step in _STEPS:
        shifts = wall.round(step) - wall
        rounded = stamps + shifts
        gaps = rounded[1:] - rounded[:-1]
        is_near = abs(shifts).max() <= TWIN_SHARE * step
        # Stamps that are all off by the same are as they were meant.
        is_mixed = (shifts == pd.Timedelta(0)).mean() >= 1 / 3 or len(
            near_twins(stamps)
        ) > 0
        is_the_step = (gaps == step).sum() >= max(2, (gaps > step).sum())
        if (
            is_near
            and is_the_step
            and is_mixed
            and len(rounded.unique()) > len(stamps) / 4
        ):
            return None if rounded.equals(stamps) else rounded
    return None


def is_clock_change(repeated: pd.Index, every: pd.Index) -> bool:
    """Say whether the stamps that come twice are those of the hour when summer time ends."""
    if not isinstance(every, pd.DatetimeIndex) or every.tz is not None:
        return False
    days = repeated.normalize().unique()
    on_those_days = every[every.normalize().isin(days)]
    return bool(
        np.isin(repeated.month, _MONTHS).all()
        and np.isin(repeated.hour, _HOURS).all()
        and len(days) == len(days.year.unique()) == len(repeated.floor("h").unique())
        and len(on_those_days) > len(repeated.unique())
    )
