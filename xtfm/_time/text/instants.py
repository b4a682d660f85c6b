"""From the starts of periods to an index of dates, with a time zone if they have offsets."""

from collections.abc import Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

#: One zone for each set of offsets and of dates on which the clocks change.
_ZONES = [
    *(f"Europe/{city}" for city in ("Berlin", "London", "Helsinki")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles")),
    *(
        f"America/{city}"
        for city in ("Halifax", "St_Johns", "Anchorage", "Mexico_City")
    ),
    *(f"America/{city}" for city in ("Santiago", "Sao_Paulo", "Asuncion", "Havana")),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Atlantic/Azores"),
    *(
        "Asia/Jerusalem",
        "Asia/Tehran",
        "Africa/Cairo",
        "Europe/Moscow",
        "Europe/Istanbul",
    ),
]


def _naive(dates: Sequence[datetime]) -> pd.DatetimeIndex:
    # pandas 2 would take nanoseconds, which end in 2262.
    return pd.DatetimeIndex(
        np.array([date.replace(tzinfo=None) for date in dates], "M8[us]")
    )


def as_index(starts: Sequence[datetime]) -> pd.DatetimeIndex | None:
    """Give dates, or None if only some of them have an offset from UTC.

    Offsets that change are those of a local clock. They get a zone that has the same
    changes, so that days stay days. If none is known, they get UTC.
    """
    offsets = {start.utcoffset() for start in starts}
    wall = _naive(starts)
    if None in offsets:
        return wall if len(offsets) == 1 else None
    instants = _naive([start.astimezone(UTC) for start in starts]).tz_localize("UTC")
    if len(offsets) == 1:
        return instants.tz_convert(starts[0].tzinfo)
    local = (instants.tz_convert(ZoneInfo(zone)) for zone in _ZONES)
    return next(
        (each for each in local if each.tz_localize(None).equals(wall)), instants
    )
