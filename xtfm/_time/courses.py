"""A fit's cycles and trend on its own dates and on others."""

from dataclasses import replace

import numpy as np

from xtfm._core.cycles.course import Clock
from xtfm._core.cycles.estimation import sampled_cells
from xtfm._core.cycles.judging import STRONG, dominates, has_two_repeats, judged
from xtfm._core.model.projector import Projector
from xtfm._errors import CoordinateWarning, InputError, warn
from xtfm._labels.frame import Frame, label_text, labels_text
from xtfm._labels.record import Record
from xtfm._messages import InPython, say

from .phases import clock_of, has_dates

_DAYS_OF_A_SEASON = 90


def checked_clock(frame: Frame, with_cycles: bool) -> Clock:
    """Give the clock of data that is to be fitted, or refuse dates that show no cycle twice."""
    dim, labels = frame.time_dim, frame.labels(frame.time_dim)
    if not with_cycles:
        return clock_of(labels, dim, ()).for_members(frame.n_members)
    clock = clock_of(labels, dim)
    if not has_dates(labels, dim):
        raise InputError(
            say(
                "{deseasonalize} needs dates, and {!r} has {}.",
                dim,
                f"the numbers {labels_text(labels)}"
                if dim in frame.indexes
                else "no labels",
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


def projector_at(record: Record, frame: Frame) -> Projector:
    """Give a fit's projector for data with the periods of a frame."""
    projector, fitted, dim = record.projector, record.frame, frame.time_dim
    course = projector.preparation.course
    if (
        course is None
        or frame is fitted
        or not (course.profiles or course.slope is not None)
    ):
        return projector
    own, labels = fitted.labels(dim), frame.labels(dim)
    if dim not in frame.indexes and len(labels) == len(own):
        labels = own
    elif dim not in frame.indexes or has_dates(labels, dim) != has_dates(own, dim):
        raise InputError(
            f"The fit has cycles or a trend, so it needs to know when each period of {dim!r} is.",
            InPython(
                "Label them by dates, as the fitted periods were."
                if has_dates(own, dim)
                else "Label them by numbers that go on from those of the fitted periods, which "
                "count from 0 if they had no labels."
            ),
        )
    calendars = [getattr(x, "calendar", "standard") for x in (own, labels)]
    if (
        len(
            {name if name.startswith(("no", "all", "36")) else "" for name in calendars}
        )
        > 1
    ):
        raise InputError(
            f"The fit's dates are on the calendar {calendars[0]!r}, and these on {calendars[1]!r}.",
            InPython(
                f"Convert them with da.convert_calendar({calendars[0]!r}, align_on='year')."
            ),
        )
    zones = {getattr(x, "tz", None) is None for x in (own, labels)}
    if len(zones) > 1 and "day" in course.names:
        warn(
            CoordinateWarning(
                "Only one of the fit and this data has a time zone, so both are taken "
                "as local time.",
                "If one is in UTC, give both their zone.",
            )
        )
    clock = clock_of(labels, dim, course.clock.cycles, getattr(own, "tz", None))
    clock = clock.for_members(frame.n_members)
    moved = replace(projector.preparation, course=replace(course, clock=clock))
    return replace(projector, preparation=moved)


def cycles_left_in(record: Record) -> list[str]:
    """Name the strong cycles of a fit's leading factors."""
    frame, model = record.frame, record.model
    try:
        clock = clock_of(frame.labels(frame.time_dim), frame.time_dim).for_members(
            frame.n_members
        )
    except InputError:
        return []
    if not clock.cycles or record.settings.deseasonalize:
        return []
    scores = model.scores.reshape(len(model.scores), -1)
    variances = np.var(scores[~model.empty_periods], axis=0)
    leading = np.flatnonzero(variances >= variances.max() / 4)
    series = scores[:, sampled_cells(leading, variances, len(scores))]
    seen = ~model.empty_periods
    return [
        clock.cycles[k].name
        for k, own in judged(series, clock).items()
        if own.strength >= STRONG and dominates(series[seen], clock.slots[k][seen])
    ]


def lacks_two_years(record: Record) -> bool:
    """Say whether a deseasonalized fit spans seasons, but too few to take their cycle out."""
    frame, course = record.frame, record.model.preparation.course
    if course is None or not record.settings.deseasonalize or "year" in course.names:
        return False
    clock = clock_of(frame.labels(frame.time_dim), frame.time_dim).for_members(
        frame.n_members
    )
    is_long = np.ptp(clock.times) > _DAYS_OF_A_SEASON
    return bool(is_long and not has_two_repeats(clock.slots[-1], clock.repeats[-1]))
