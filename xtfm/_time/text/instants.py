"""From the starts of periods to an index of dates, with a time zone if they have offsets."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

#: One zone for each set of offsets and of dates on which the clocks change. The first
#: that fits is taken.
_ZONES = [
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Halifax"),
    *("America/St_Johns", "America/Anchorage", "America/Mexico_City"),
    *("America/Santiago", "America/Sao_Paulo", "America/Asuncion", "America/Havana"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "Atlantic/Azores"),
    *("Asia/Jerusalem", "Asia/Tehran", "Africa/Cairo"),
    *("Europe/Moscow", "Europe/Istanbul"),
]


def _naive_index(dates: Sequence[datetime]) -> pd.DatetimeIndex:
    wall = [date.replace(tzinfo=None) for date in dates]
    # pandas 2 would take nanoseconds, which end in 2262.
    return pd.DatetimeIndex(np.array(wall, "M8[us]"))


def as_index(starts: Sequence[datetime]) -> pd.DatetimeIndex | None:
    """Give dates, or None if only some of them have an offset from UTC.

    Offsets that change are those of a local clock. They get a zone that has the same
    changes, so that days stay days. If none is known, they get UTC.
    """
    offsets = {start.utcoffset() for start in starts}
    wall = _naive_index(starts)
    if None in offsets:
        return wall if len(offsets) == 1 else None
    instants = _naive_index([start.astimezone(UTC) for start in starts]).tz_localize(
        "UTC"
    )
    if len(offsets) == 1:
        return instants.tz_convert(starts[0].tzinfo)
    for zone in _ZONES:
        with suppress(ZoneInfoNotFoundError):  # A system may have no zone database.
            local = instants.tz_convert(ZoneInfo(zone))
            if local.tz_localize(None).equals(wall):
                return local
    return instants
