"""A fit's cycles and trend on its own dates and on others."""

from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._labels.frame import Frame, label_text, labels_text
from xtfm._time.clock import Clock
from xtfm._time.phases import clock_of, has_dates

from .detection import has_two_repeats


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
