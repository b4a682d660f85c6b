"""The step of some periods, their holes, and the periods that come next."""

import datetime
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, Text, say
from xtfm._labels.attributes import RANGES
from xtfm._labels.frame import Frame, label_text, labels_text
from xtfm._labels.lookup import is_text
from xtfm._time.text.packed import is_year, unpacked_dates

from .closures import near_twins
from .order import dated
from .ruler import Ruler
from .spacings import check_year, rulers

_DAY = datetime.timedelta(days=1)
_DAYS_IN_YEAR = 365.25
#: With more periods than this many times their own, labels are no calendar with holes.
MOSTLY_THERE = 1.25


def _best_ruler(dates: pd.Index) -> Ruler:
    """Take the first ruler with no hole, or else the one that skips the fewest ticks."""
    tried = []
    for ruler in rulers(dates):
        if not len(ruler.holes):
            return ruler
        tried.append(ruler)

    def skipped(ruler: Ruler) -> tuple[float, int]:
        every = ruler.every_tick
        return np.inf if every is None else len(every), len(ruler.holes)

    return min(tried, key=skipped)


class Calendar:
    """Periods that are sorted by time."""

    def __init__(self, labels: pd.Index, dim: str, purpose: Text | None = None) -> None:
        """Find the spacing. A `purpose` is what needs it to be even, and refuses a hole."""
        self._labels, self._dim = labels, dim
        self._dates, self._label_of = dated(labels, dim)
        self._ruler = _best_ruler(self._dates)
        if purpose is not None and not self.is_even:
            raise InputError(self.unevenness(purpose), *self._remedies())

    @property
    def is_even(self) -> bool:
        """Whether every step is the same."""
        return not len(self._ruler.holes)

    def _twins(self) -> pd.Index:
        """Give the first two stamps that seem to be meant as one, if there are any."""
        is_stamps = isinstance(self._dates, pd.DatetimeIndex)
        if is_stamps and not self.is_even and len(found := near_twins(self._dates)):
            return self._labels[found[0] : found[0] + 2]
        return self._labels[:0]

    def unevenness(self, purpose: Text) -> Text:
        """Name the first hole."""
        holes, dim = self._ruler.holes, self._dim
        if len(twins := self._twins()):
            found = f"stamps that are almost the same, such as {labels_text(twins)}"
        else:
            before, after = (label_text(self._labels[holes[0] + k]) for k in (0, 1))
            found = f"a hole or an uneven step between {before} and {after} ({len(holes)} in all)"
        return say(
            "{} needs evenly spaced periods, but {!r} has {}.", purpose, dim, found
        )

    def _remedies(self) -> list[Text]:
        dim = self._dim
        # Neither twins nor text, which sorts by its letters, can be taken as they come.
        if len(self._twins()) or is_text(self._labels):
            return [self.mending()]
        consecutive = f"da.sortby({dim!r}).drop_vars({dim!r})"
        return [
            self.mending(),
            InPython(
                f"To take the periods as consecutive instead, pass {consecutive}."
            ),
        ]

    def mending(self) -> Text:
        """Say how to make the periods even."""
        if len(self._twins()):
            return "Round the stamps to their step, so that each period has one."
        return InPython(
            "Reindex the array to a full calendar.",
            "Add the absent periods, with empty values, or keep periods of one length.",
        )

    def completed(self, most: float = MOSTLY_THERE) -> pd.Index:
        """Give the labels with those that they skip, up to `most` times as many in all."""
        every = self._ruler.every_tick
        if self.is_even or every is None or len(every) > most * len(self._labels):
            return self._labels
        absent = np.setdiff1d(every, self._ruler.ticks)
        order = np.argsort(np.r_[self._ruler.ticks, absent])
        return self._labels.append(self._labels_at(absent.tolist()))[order]

    @property
    def season(self) -> int:
        """The number of periods in a day, a week or a year, whichever suits their length."""
        if self._ruler.season is not None:
            return self._ruler.season
        dates = unpacked_dates(self._dates)
        dates = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
        if len(dates) < 2:
            return 1
        if dates.dtype.kind in "iuf":
            # Only years with a fraction say something of a season.
            step = np.diff(dates.to_numpy()).mean()
            return max(1, round(1 / step)) if is_year(dates.to_numpy()[:1]) else 1
        days = float(np.median(pd.TimedeltaIndex(dates[1:] - dates[:-1]) / _DAY))
        if abs(days - 1) < 0.1:
            return 7
        return max(1, round(1 / days if days < 1 else _DAYS_IN_YEAR / days))

    def following(self, count: int) -> pd.Index:
        """Give the labels of the next periods, of the same kind as the given ones."""
        ticks = self._ruler.ticks
        # Python's integers do not wrap round.
        last, step = ticks[-1].item(), np.asarray(self._ruler.step).item()
        if self._ruler.tolerance and len(ticks) > 1:
            step = (ticks[-1] - ticks[0]) / (len(ticks) - 1)
        try:
            self._labels_at([last + step * count])
        except (OverflowError, ValueError) as error:  # As pandas and cftime say it.
            raise InputError(
                say(
                    "{steps} from {} run past the last date that labels of this type ({}) "
                    "can hold.",
                    label_text(self._labels[-1]),
                    self._labels.dtype,
                    steps=count,
                ),
                "Pass fewer steps.",
            ) from error
        return self._labels_at(last + step * k for k in range(1, count + 1))

    def _labels_at(self, ticks: Iterable[Any]) -> pd.Index:
        dates = [self._ruler.date_at(tick) for tick in ticks]
        if isinstance(self._dates, xr.CFTimeIndex):
            return xr.CFTimeIndex(dates)
        check_year(dates[-1])
        if is_text(self._labels) or self._labels.inferred_type == "date":
            return pd.Index(list(map(self._label_of, dates)))
        # A narrow type could overflow, or round two dates to one.
        if self._dates.dtype.kind in "iu":
            return pd.Index(np.array(dates, np.int64))
        labels = pd.Index(dates, dtype=self._dates.dtype)
        return labels if labels.is_unique else pd.Index(dates)


def continued(frame: Frame, calendar: Calendar, steps: int) -> Frame:
    """Continue the dates, and keep the coordinates that do not depend on them."""
    time_dim = frame.time_dim
    following = calendar.following(steps)
    attrs = frame.coords[time_dim].attrs if time_dim in frame.coords else {}
    attrs = {name: value for name, value in attrs.items() if name not in RANGES}
    scalars = {name: value for name, value in frame.coords.items() if not value.ndim}
    members = {
        name: value
        for name, value in frame.coords.items()
        if value.dims == (frame.ensemble_dim,)
    }
    coords = xr.Coordinates(
        {time_dim: (time_dim, following, attrs), **scalars, **members}
    )
    sizes = {dim: frame.sizes[dim] for dim in frame.period_dims} | {time_dim: steps}
    ahead = Frame.from_coords(coords, sizes, time_dim, None, {})
    return frame.updated(replace(ahead, ensemble_dim=frame.ensemble_dim))
