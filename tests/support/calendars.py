"""Random calendars, and the ways in which a table may spell their dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import strategies as st

NAMES = {
    "en": "January February March April May June July August September October November December",
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "fr": "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre "
    "diciembre",
    "it": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre "
    "dicembre",
    "pt": "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro "
    "dezembro",
    "nl": "januari februari maart april mei juni juli augustus september oktober november december",
}
_DAYS = [
    "%Y-%m-%d",
    "%d.%m.%Y",
    "%d.%m.%y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%Y/%m/%d",
    "%d-%b-%Y",
]
_MONTHS = ["%Y-%m", "%m.%Y", "%m/%Y", "%YM%m", "%b %Y", "%b-%y", "%Y-%b", "%Y.%m"]
_CLOCKS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p"]
#: For each step: how many periods show all that may be left out twice, and the spellings.
STEPS = {
    "30min": (16 * 48, _CLOCKS),
    "h": (23 * 24, _CLOCKS),
    "D": (80, [*_DAYS, "%b %d, %Y", *(f"%d {{{language}}} %Y" for language in NAMES)]),
    "W-MON": (60, _DAYS),
    "MS": (50, [*_MONTHS, "%Y-%m-%d", *(f"{{{language}}} %Y" for language in NAMES)]),
    "ME": (50, _DAYS),
    "QS": (20, ["%Y-Q{q}", "Q{q} %Y", "%YQ{q}", "{q}Q%y", "%Y-%m"]),
    "YS": (12, ["%Y-%m-%d", "%d.%m.%y"]),
}
ZONES = ["UTC", "Europe/Berlin", "America/New_York", "Australia/Sydney", "Asia/Kolkata"]
AHEAD = 9


class Written(NamedTuple):
    """Some dates, their texts, and the dates that come next."""

    dates: pd.DatetimeIndex
    texts: list
    following: pd.DatetimeIndex


def spelled(date, form):
    names = {key: own.split()[date.month - 1] for key, own in NAMES.items()}
    return date.strftime(form.format(q=date.quarter, **names))


def _some(draw, count, fewest_kept):
    """Leave out a run of a cycle's phases, or none."""
    start, length = (
        draw(st.integers(0, count - 1)),
        draw(st.integers(0, count - fewest_kept)),
    )
    return [(start + k) % count for k in range(length if draw(st.booleans()) else 0)]


@st.composite
def calendars(draw):
    step = draw(st.sampled_from(list(STEPS)))
    count, forms = STEPS[step]
    form = draw(st.sampled_from(forms))
    start = pd.Timestamp(draw(st.integers(1996, 2030)), draw(st.integers(1, 12)), 10)
    has_clock = forms is _CLOCKS
    zone = draw(st.sampled_from([None, *ZONES])) if has_clock else None
    every = pd.date_range(start, periods=2 * count, freq=step, tz=zone)
    is_open = np.ones(len(every), bool)
    if has_clock:
        is_open &= ~every.hour.isin(_some(draw, 24, 6))
    if has_clock or step == "D":
        is_open &= ~every.day_of_week.isin(_some(draw, 7, 4))
    if step in ("MS", "ME"):
        is_open &= ~(every.month - 1).isin(_some(draw, 12, 3))
    dates, following = every[:count][is_open[:count]], every[count:][is_open[count:]]
    texts = [date.isoformat(" ") if zone else spelled(date, form) for date in dates]
    return Written(dates, texts, following[:AHEAD])
