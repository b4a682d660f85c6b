"""The step that subtracts each cell's seasonality and linear trend."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import CoordinateWarning, InputError, warn
from xtfm._base.messages import Argument, InPython, Text, say
from xtfm._labels.formatting import label_text, labels_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._options.modelling import PreprocessOptions
from xtfm._passes.panel import Panel
from xtfm._preprocess.step import Effects, Step
from xtfm._preprocess.stored import (
    DamageError,
    Role,
    Saved,
    Stored,
    missing_rows,
    require,
)
from xtfm._time.calendar import Calendar, calendar_beside, calendar_ticks
from xtfm._time.clock import Clock, Cycle
from xtfm._time.grid import low_median
from xtfm._time.phases import CYCLES, MAX_PHASES, clock_of, cycles_text, has_dates

from .detection import has_two_repeats
from .estimation import estimate_seasonal_trend
from .seasonal_trend import SeasonalTrend


@dataclass(frozen=True)
class Seasonality(Step):
    """Subtracts daily, weekly and yearly cycles, a straight line, or both. It keeps the means."""

    deseasonalize: bool
    detrend: bool
    _learned: SeasonalTrend | None = None

    learns_from_whole_record: ClassVar[bool] = True
    roles: ClassVar[Mapping[str, Role]] = {
        "cycles": Role(("extra", "label"), several=True),
        "trend": Role(("label",)),
    }

    @classmethod
    def requested(
        cls, options: PreprocessOptions, da: xr.DataArray, frame: Frame
    ) -> Self | None:
        deseasonalize, detrend = options["deseasonalize"], options["detrend"]
        return cls(deseasonalize, detrend) if deseasonalize or detrend else None

    @property
    def estimate(self) -> SeasonalTrend:
        """What it has learned."""
        assert self._learned is not None
        return self._learned

    @np.errstate(all="ignore")  # Values that are too large are named later.
    def learn(self, values: Panel, frame: Frame) -> Self:
        if self._learned is not None:
            return self
        clock = _clock_to_fit(frame, self.deseasonalize)
        estimate = estimate_seasonal_trend(
            values, clock, self.detrend, frame.cell_order()
        )
        return replace(self, _learned=estimate.mask_unobserved_slots())

    def forward(self, block: Any, span: slice) -> Any:
        return self.estimate.add_to(block, span, -1)

    def inverse(self, block: Array, span: slice) -> Array:
        return self.estimate.add_to(block, span)

    @property
    def n_parameters(self) -> float:
        return self.estimate.effective_dof

    @property
    def description(self) -> str:
        names, words = self.estimate.names, []
        if self.deseasonalize:
            words.append(
                f"{cycles_text(names)} taken out"
                if names
                else "no cycle found to take out"
            )
        if self.detrend:
            words.append("detrended")
        return ", ".join(words)

    @property
    def request(self) -> Text:
        return Argument("deseasonalize" if self.deseasonalize else "detrend", True)

    def during(self, periods: slice | Array) -> Self:
        return replace(self, _learned=self.estimate.during(periods))

    def at_dates(self, frame: Frame, fitted: Frame) -> Self:
        estimate, dim = self.estimate, frame.time_dim
        if not estimate.profiles and estimate.slope is None:
            return self
        fitted_dates = _dates_of(fitted, self.deseasonalize)
        times = None if self.deseasonalize else _times_by_date(frame, fitted)
        if times is not None:
            clock = Clock(times).for_members(frame.n_members)
            return replace(self, _learned=replace(estimate, clock=clock))
        dates = _comparable_dates(frame, fitted_dates)
        zone = getattr(fitted_dates, "tz", None)
        if (zone is None) != (
            getattr(dates, "tz", None) is None
        ) and "day" in estimate.names:
            warn(
                CoordinateWarning(
                    "Only one of the fit and this data has a time zone, so both are taken "
                    "as local time.",
                    "If one is in UTC, give both their zone.",
                )
            )
        clock = clock_of(dates, dim, estimate.clock.cycles, zone)
        moved = replace(estimate, clock=clock.for_members(frame.n_members))
        return replace(self, _learned=moved)

    def save(self, frame: Frame, effects: Effects) -> Iterator[Stored]:
        estimate = self.estimate
        for cycle, profile in zip(
            estimate.clock.cycles, estimate.profiles, strict=True
        ):
            yield Stored(
                "cycles",
                profile,
                f"cycle of the {cycle.name} that was subtracted",
                frame.dims,
                name=f"{cycle.name}_cycle",
                extra_dim=f"phase_of_{cycle.name}",
                extra_labels=np.array(cycle.observed_phases, np.int64),
            )
        if estimate.slope is not None:
            text = "change in a day, or in a unit of the time labels"
            yield Stored("trend", estimate.slope, text)

    @property
    def notes(self) -> dict[str, Any]:
        estimate = self.estimate
        note = {
            "phases": {cycle.name: cycle.n_phases for cycle in estimate.clock.cycles},
            "origin": estimate.origin,
            "freedom": float(estimate.effective_dof),
        }
        return {"course": note}

    @classmethod
    def restore(cls, saved: Saved, frame: Frame) -> Self | None:
        deseasonalize, detrend = (
            saved.settings["deseasonalize"],
            saved.settings["detrend"],
        )
        note, profiles = saved.notes["course"], saved.arrays["cycles"]
        slope = saved.single("trend")
        require(
            len(profiles) == len(note.get("phases", ())),
            "its settings do not list 'cycles' in full",
        )
        require(
            bool(note) == (deseasonalize or detrend) and (slope is not None) == detrend,
            "its settings do not fit its cycles or its trend",
        )
        if not note:
            return None
        for profile in profiles:
            missing_rows(profile, "cycles")
        numbers = slope, note["origin"], note["freedom"]
        require(
            all(x is None or np.isfinite(x).all() for x in numbers),
            "its trend is not finite",
        )
        clock = _restored_clock(
            note["phases"], saved.extra_labels["cycles"], frame, deseasonalize
        )
        return cls(deseasonalize, detrend, SeasonalTrend(clock, profiles, *numbers))


def _dates_of(frame: Frame, needs_dates: bool) -> pd.Index:
    """Give the time labels, or the dates beside them. A trend alone is per unit of the labels."""
    labels = frame.labels(frame.time_dim)
    is_beside = (
        needs_dates and frame.date_coord and not has_dates(labels, frame.time_dim)
    )
    return frame.dates if is_beside else labels


def _times_by_date(frame: Frame, fitted: Frame) -> Array | None:
    """Place a frame's periods on the scale of the fitted labels, if both have dates."""
    dim = fitted.time_dim
    if fitted.date_coord is None or has_dates(fitted.labels(dim), dim):
        return None
    order = fitted.label_order(dim)
    old = fitted.dates[order]
    new = frame.dates_beside.get(fitted.date_coord, frame.dates)
    if len(old) < 2 or not has_dates(new, dim):
        return None
    _check_same_calendar(old, new)
    numbers = clock_of(fitted.labels(dim)[order], dim, ()).times
    zone = getattr(old, "tz", None)
    scales = [np.concatenate([clock_of(d, dim, (), zone).times for d in (old, new)])]
    with suppress(TypeError, ValueError):  # Dates of two types share only their days.
        scales.insert(0, calendar_ticks(old.append(new), dim))

    def unevenness(scale: Array) -> float:
        rates = np.diff(scale[: len(old)]) / np.diff(numbers)
        return float(np.ptp(rates) / rates.mean())

    # Labels may count the calendar's periods, or the time that has passed.
    known, wanted = np.split(min(scales, key=unevenness), [len(old)])
    beyond = wanted - wanted.clip(known[0], known[-1])
    rate = low_median(np.diff(numbers) / np.diff(known))
    return np.asarray(np.interp(wanted, known, numbers) + rate * beyond)


def _clock_to_fit(frame: Frame, with_cycles: bool) -> Clock:
    """Give the clock of data that is to be fitted, or refuse dates that show no cycle twice."""
    dim = frame.time_dim
    labels = _dates_of(frame, with_cycles)
    if not with_cycles:
        if frame.date_coord and Calendar(labels.sort_values(), dim).is_even:
            calendar_beside(frame, Argument("detrend", True))
        return clock_of(labels, dim, ()).for_members(frame.n_members)
    clock = clock_of(labels, dim)
    if not clock.cycles and not has_dates(labels, dim):
        instead = (
            f"the numbers {labels_text(labels)}"
            if dim in frame.indexes
            else "no labels"
        )
        raise InputError(
            say(
                "{deseasonalize} needs dates, and {!r} has {}.",
                dim,
                instead,
                deseasonalize=True,
            ),
            say(
                "Label the periods by their months, days or hours, or pass {center}.",
                center=True,
            ),
        )
    whole = clock.for_members(frame.n_members)
    if not any(map(has_two_repeats, whole.slots, whole.repeats)):
        raise InputError(
            say(
                "{deseasonalize} needs two full days, weeks or years, each of several periods. "
                "{!r} has {} periods, from {} to {}.",
                dim,
                len(labels),
                label_text(labels[clock.times.argmin()]),
                label_text(labels[clock.times.argmax()]),
                deseasonalize=True,
            ),
            say("Give it more periods, or pass {center} in its place.", center=True),
        )
    return whole


def _comparable_dates(frame: Frame, fitted: pd.Index) -> pd.Index:
    """Give a frame's dates, or refuse them if they cannot be placed beside the fitted ones."""
    dim = frame.time_dim
    dates = _dates_of(frame, has_dates(fitted, dim))
    is_labelled = dim in frame.indexes or has_dates(dates, dim)
    if not is_labelled and len(dates) == len(fitted):
        return fitted
    if not is_labelled or has_dates(dates, dim) != has_dates(fitted, dim):
        raise InputError(
            f"The fit has cycles or a trend, so it needs to know when each period of {dim!r} is.",
            InPython(
                "Label them by dates, as the fitted periods were."
                if has_dates(fitted, dim)
                else "Label them by numbers that go on from those of the fitted periods, which "
                "count from 0 if they had no labels."
            ),
        )
    _check_same_calendar(fitted, dates)
    return dates


def _check_same_calendar(fitted: pd.Index, dates: pd.Index) -> None:
    old, new = (getattr(index, "calendar", "standard") for index in (fitted, dates))
    # The calendars with real years are close enough to each other.
    if old != new and any(name.startswith(("no", "all", "36")) for name in (old, new)):
        raise InputError(
            f"The fit's dates are on the calendar {old!r}, and these on {new!r}.",
            InPython(
                f"Convert them with da.convert_calendar({old!r}, align_on='year')."
            ),
        )


def _restored_clock(
    n_phases: Mapping[str, int],
    phases: tuple[Array | None, ...],
    frame: Frame,
    with_cycles: bool,
) -> Clock:
    cycles = []
    for (name, count), seen in zip(n_phases.items(), phases, strict=True):
        if seen is None:
            raise DamageError("a cycle has lost its phases")
        require(
            name in CYCLES
            and seen.dtype.kind in "iu"
            and len(set(seen)) == len(seen) > 0
            and 0 <= seen[0] <= seen[-1] < count <= MAX_PHASES,
            f"it cannot have such a cycle as {name!r}",
        )
        cycles.append(Cycle(name, count, tuple(seen.tolist())))
    try:
        clock = clock_of(_dates_of(frame, with_cycles), frame.time_dim, cycles)
    except InputError as error:
        raise DamageError("its dates do not fit its cycles") from error
    require(len(clock.cycles) == len(cycles), "it has cycles and no dates")
    return clock.for_members(frame.n_members)
