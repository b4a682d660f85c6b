"""The seasonality that a fit has not taken out."""

import numpy as np

from xtfm._base.errors import InputError
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame
from xtfm._preprocess.seasons.detection import (
    STRONG_SEASONALITY,
    detect_seasonality,
    has_two_repeats,
    seasonality_dominates,
)
from xtfm._preprocess.seasons.estimation import draw_cell_sample
from xtfm._preprocess.seasons.step import Seasonality
from xtfm._time.clock import Clock
from xtfm._time.phases import clock_of

#: A record of fewer days than this shows no yearly cycle worth a note.
_DAYS_OF_A_SEASON = 90


def _clock(frame: Frame) -> Clock:
    clock = clock_of(frame.dates, frame.time_dim)
    return clock.for_members(frame.n_members)


def cycles_left_in(record: Record) -> list[str]:
    """Name the strong cycles of a fit's leading factors."""
    model = record.model
    try:
        clock = _clock(record.frame)
    except InputError:
        return []
    if not clock.cycles or record.settings.deseasonalize:
        return []
    scores = model.scores.reshape(len(model.scores), -1)
    seen = ~model.empty_periods
    variances = np.var(scores[seen], axis=0)
    leading = np.flatnonzero(variances >= variances.max() / 4)
    series = scores[:, draw_cell_sample(leading, variances, len(scores))]
    return [
        clock.cycles[k].name
        for k, test in detect_seasonality(series, clock).items()
        if test.strength >= STRONG_SEASONALITY
        and seasonality_dominates(series[seen], clock.slots[k][seen])
    ]


def lacks_two_years(record: Record) -> bool:
    """Say whether a deseasonalized fit spans seasons, but too few to take their cycle out."""
    step = record.model.preprocessing.find(Seasonality)
    if step is None or not step.deseasonalize or "year" in step.estimate.names:
        return False
    clock = _clock(record.frame)
    is_long = np.ptp(clock.times) > _DAYS_OF_A_SEASON
    return bool(is_long and not has_two_repeats(clock.slots[-1], clock.repeats[-1]))
