"""The spacing of some periods, the periods that they skip, and those that come next."""

import datetime
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import FrequencyWarning, InputError, warn
from xtfm._base.messages import InPython, Text, say
from xtfm._labels.attributes import RANGE_ATTRIBUTES
from xtfm._labels.formatting import label_text, labels_text
from xtfm._labels.frame import Frame
from xtfm._labels.lookup import is_text
from xtfm._linalg.blocks import Array
from xtfm._time.text.packed import is_year, spreadsheet_months, unpack_dates

from .closures import microseconds_since, near_duplicates
from .grid import TimeGrid, period_starts
from .order import parse_time_labels, time_order
from .spacings import candidate_grids, check_year, elapsed_grid

_DAY = datetime.timedelta(days=1)
_DAYS_IN_YEAR = 365.25
#: By default, skipped periods are added only if that lengthens a series by at most this factor.
_MAX_GROWTH = 1.25
#: What pandas and cftime raise for a date that they cannot hold.
_OUT_OF_RANGE = (OverflowError, ValueError, NotImplementedError)


def _without_nanoseconds(dates: pd.Index) -> pd.Index:
    """Count in microseconds if nothing is lost, as nanoseconds span only 292 years."""
    is_fine = isinstance(dates, pd.DatetimeIndex) and dates.unit == "ns"
    return dates.as_unit("us") if is_fine and not np.any(dates.nanosecond) else dates


def _best_grid(dates: pd.Index) -> TimeGrid:
    """Take the first grid on which the dates are even, or else the one that skips least."""
    uneven_grids = []
    try:
        for grid in candidate_grids(dates):
            if not len(grid.uneven_steps):
                return grid
            uneven_grids.append(grid)
    except _OUT_OF_RANGE:
        # At the limits of their type, dates have no months or days around them.
        uneven_grids = uneven_grids or [elapsed_grid(dates)]

    def cost(grid: TimeGrid) -> tuple[float, int]:
        ticks = grid.full_range
        return np.inf if ticks is None else len(ticks), len(grid.uneven_steps)

    return min(uneven_grids, key=cost)


class Calendar:
    """The spacing of periods that are sorted by time."""

    def __init__(self, labels: pd.Index, dim: str, purpose: Text | None = None) -> None:
        """Find the spacing. If a `purpose` names what needs even steps, refuse others."""
        self._labels = labels
        self._dim = dim
        self._dates, self._label_of = parse_time_labels(labels, dim)
        self._grid = _best_grid(_without_nanoseconds(self._dates))
        if purpose is not None and not self.is_even:
            raise InputError(self.describe_uneven_step(purpose), *self._remedies())

    @property
    def is_even(self) -> bool:
        """Whether every step is the same."""
        return not len(self._grid.uneven_steps)

    def _first_near_duplicates(self) -> pd.Index:
        """Give the first two timestamps that seem to be meant as one, if there are any."""
        has_timestamps = isinstance(self._dates, pd.DatetimeIndex)
        if has_timestamps and not self.is_even:
            positions = near_duplicates(self._dates)
            if len(positions):
                return self._labels[positions[0] : positions[0] + 2]
        return self._labels[:0]

    def describe_uneven_step(self, purpose: Text) -> Text:
        """Say that `purpose` needs even steps, and where the first uneven one is."""
        uneven = self._grid.uneven_steps
        if len(pair := self._first_near_duplicates()):
            fault = f"stamps that are almost the same, such as {labels_text(pair)}"
        else:
            before, after = (label_text(self._labels[uneven[0] + k]) for k in (0, 1))
            fault = f"a hole or an uneven step between {before} and {after} ({len(uneven)} in all)"
        return say(
            "{} needs evenly spaced periods, but {!r} has {}.",
            purpose,
            self._dim,
            fault,
        )

    def _remedies(self) -> list[Text]:
        # Near duplicates are not consecutive periods, and text would sort by its letters.
        if len(self._first_near_duplicates()) or is_text(self._labels):
            return [self.spacing_remedy()]
        call = f"da.sortby({self._dim!r}).drop_vars({self._dim!r})"
        ignore_dates = f"To take the periods as consecutive instead, pass {call}."
        return [self.spacing_remedy(), InPython(ignore_dates)]

    def spacing_remedy(self) -> Text:
        """Say how to make the periods even."""
        if len(self._first_near_duplicates()):
            return "Round the stamps to their step, so that each period has one."
        return InPython(
            "Reindex the array to a full calendar.",
            "Add the absent periods, with empty values, or keep periods of one length.",
        )

    def with_skipped_labels(self, max_growth: float = _MAX_GROWTH) -> pd.Index:
        """Add the skipped labels, unless that gives over `max_growth` times as many."""
        ticks = self._grid.full_range
        if self.is_even or ticks is None or len(ticks) > max_growth * len(self._labels):
            return self._labels
        absent = np.setdiff1d(ticks, self._grid.ticks)
        order = np.argsort(np.r_[self._grid.ticks, absent])
        try:
            return self._labels.append(self._labels_at(absent.tolist()))[order]
        except _OUT_OF_RANGE:
            return self._labels

    @property
    def season(self) -> int:
        """The number of periods in a day, a week or a year, whichever suits their length."""
        if self._grid.season is not None:
            return self._grid.season
        dates = unpack_dates(self._dates)
        dates = period_starts(dates) if isinstance(dates, pd.PeriodIndex) else dates
        if (months := spreadsheet_months(dates)) is not None:
            dates = months
        if len(dates) < 2:
            return 1
        if dates.dtype.kind in "iuf":
            # Only years with a fraction say something of a season.
            step = np.diff(dates.to_numpy()).mean()
            return max(1, round(1 / step)) if is_year(dates.to_numpy()[:1]) else 1
        if dates.dtype.kind == "m":
            steps = np.diff(dates.total_seconds())
        else:
            steps = np.diff(microseconds_since(dates, dates[0])) / 1e6
        days = float(np.median(steps)) / _DAY.total_seconds()
        if days <= 0:
            return 1
        if abs(days - 1) < 0.1:
            return 7
        return max(1, round(1 / days if days < 1 else _DAYS_IN_YEAR / days))

    def next_labels(self, count: int) -> pd.Index:
        """Give the labels of the next periods, of the same kind as the given ones."""
        ticks = self._grid.ticks
        # Python's integers do not wrap round.
        last = ticks[-1].item()
        step = np.asarray(self._grid.step).item()
        if self._grid.tolerance and len(ticks) > 1:
            step = (ticks[-1] - ticks[0]) / (len(ticks) - 1)
        try:
            self._labels_at([last + step * count])
        except _OUT_OF_RANGE as error:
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
        dates = [self._grid.date_at(tick) for tick in ticks]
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


class _LeadTimes(Calendar):
    """The spacing of durations that lead to some dates. Months are even only as dates."""

    def __init__(self, leads: pd.Index, dates: pd.Index, dim: str) -> None:
        super().__init__(dates, dim)
        self._last_lead = leads[-1]

    def next_labels(self, count: int) -> pd.Index:
        dates = super().next_labels(count)
        return self._last_lead + _time_since(dates, self._labels[-1])


def _time_since(dates: pd.Index, start: Any) -> pd.Index:
    return pd.to_timedelta(dates - start)


def even_calendar(frame: Frame, purpose: Text) -> Calendar:
    """Give the calendar of the time labels, or refuse them as `purpose` needs even steps."""
    dim = frame.time_dim
    order = time_order(frame.labels(dim), dim)
    labels, dates = frame.labels(dim)[order], frame.dates[order]
    if (
        labels.dtype.kind == "m"
        and isinstance(dates, pd.DatetimeIndex | xr.CFTimeIndex)
        and (_time_since(dates, dates[0]) == labels - labels[0]).all()
        and (calendar := _LeadTimes(labels, dates, dim)).is_even
    ):
        return calendar
    return Calendar(labels, dim, purpose)


def calendar_ticks(dates: pd.Index, dim: str) -> Array:
    """Count dates in the unit of their calendar, such as months or business days."""
    distinct = dates.unique().sort_values()
    parsed = _without_nanoseconds(parse_time_labels(distinct, dim).dates)
    return np.asarray(_best_grid(parsed).ticks[distinct.get_indexer(dates)], float)


def calendar_beside(frame: Frame, purpose: Text) -> Calendar | None:
    """Give the calendar of any dates beside the time dim, or warn that they are uneven."""
    if frame.date_coord is None:
        return None
    calendar = Calendar(frame.dates.sort_values(), frame.date_coord)
    if calendar.is_even:
        return calendar
    unevenness = calendar.describe_uneven_step(purpose)
    cause = say("{} The periods were taken as consecutive.", unevenness)
    warn(FrequencyWarning(cause, calendar.spacing_remedy()))
    return None


def future_frame(frame: Frame, calendar: Calendar, steps: int) -> Frame:
    """Give the frame of the next periods, with the coordinates that do not depend on time."""
    time_dim = frame.time_dim
    dates = calendar.next_labels(steps)
    attrs = frame.coords[time_dim].attrs if time_dim in frame.coords else {}
    attrs = {
        name: value for name, value in attrs.items() if name not in RANGE_ATTRIBUTES
    }
    coords: dict[Any, Any] = {time_dim: (time_dim, dates, attrs)}
    if beside := calendar_beside(frame, "forecast"):
        coords[frame.date_coord] = time_dim, beside.next_labels(steps)
    for dims in ((), (frame.ensemble_dim,)):
        coords |= {name: v for name, v in frame.coords.items() if v.dims == dims}
    sizes = {dim: frame.sizes[dim] for dim in frame.period_dims} | {time_dim: steps}
    ahead = Frame.from_coords(xr.Coordinates(coords), sizes, time_dim, None, {})
    return frame.with_labels_of(replace(ahead, ensemble_dim=frame.ensemble_dim))
