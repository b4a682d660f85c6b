"""A forecast with and without cycles, blended by how each did on the last periods."""

from typing import NamedTuple

import numpy as np

from xtfm._analysis.floors import floors
from xtfm._analysis.scoring import Score
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress
from xtfm._preprocess.seasons.detection import STRONG
from xtfm._preprocess.seasons.estimation import cycles_of
from xtfm._preprocess.seasons.seasonal_trend import Course
from xtfm._time.clock import Clock

from .pooled import MIN_PERIODS, carried_forward, forecast_cells

_TRIALS = 3
#: A trial that finds less of the cycles' strength is too short to judge them.
_SEEN = 0.25
#: A smaller weight is not worth the second forecast.
_LEAST_WEIGHT = 0.05


class Forecast(NamedTuple):
    """The estimate with any bounds, how the method did in its trials, and the cycles it used."""

    values: list[Array]
    score: Score
    #: How many periods each trial forecast.
    tested: int
    cycles: list[str]


def trial_origins(n_time: int, steps: int) -> tuple[int, list[int]]:
    """Give how many periods each trial forecasts, and how many it is given."""
    length = max(1, min(steps, n_time // 6))
    ends = (n_time - k * length for k in range(1, _TRIALS + 1))
    return length, [end for end in ends if end >= MIN_PERIODS]


def _by_cycles(
    array: Array, course: Course, steps: int, level: float | None
) -> list[Array]:
    """Give the cycles plus a forecast of the rest."""
    rest = course.add_to(array.copy(), slice(len(array)), -1)
    # Centred, so that no roots are taken and no floor is set.
    means = np.nansum(rest, axis=0) / np.maximum((~np.isnan(rest)).sum(axis=0), 1)
    rest -= means
    ahead, floor = slice(len(array), len(array) + steps), floors(np.fmin.reduce(array))
    return [
        np.maximum(course.add_to(part + means, ahead), floor)
        for part in forecast_cells(rest, steps, 1, level)
    ]


class _Trials(NamedTuple):
    """Flat errors of the trials: without cycles, of the last value, and what cycles change."""

    plain: Array
    last_value: Array
    changes: Array

    @classmethod
    def of(
        cls, array: Array, steps: int, season: int, course: Course, progress: Progress
    ) -> "_Trials":
        length, origins = trial_origins(len(array), steps)
        found: list[tuple[Array, Array, Array]] = [(np.empty(0),) * 3]
        for end in origins:
            past, future = array[:end], array[end : end + length]
            if np.isnan(past).all():
                continue
            plain = cyclic = forecast_cells(past, length, season, None, progress)[0]
            own = cycles_of(past, course.clock) if course.profiles else course
            if own.strength > _SEEN * course.strength:
                cyclic = _by_cycles(past, own, length, None)[0]
            found.append(
                (plain - future, carried_forward(past)[-1] - future, cyclic - plain)
            )
        return cls(
            *(np.concatenate(parts, axis=None) for parts in zip(*found, strict=True))
        )

    def weight(self, course: Course) -> float:
        """Give the cycles' weight by least squares. With no trial, strong ones get all."""
        known = np.isfinite(self.plain + self.changes)
        errors, changes = self.plain[known], self.changes[known]
        if not changes.any():
            return float(course.strength >= STRONG)
        weight = min(-np.vdot(errors, changes) / np.vdot(changes, changes), 1.0)
        return float(weight) if weight >= _LEAST_WEIGHT else 0.0


def tried_forecast(
    array: Array,
    steps: int,
    season: int,
    level: float | None,
    clock: Clock,
    progress: Progress,
) -> Forecast:
    """Forecast every cell. The clock has the array's periods and then those ahead."""
    length, origins = trial_origins(len(array), steps)
    progress.start_pass(array[0].size * (1 + len(origins)))
    course = cycles_of(array, clock)
    trials = _Trials.of(array, steps, season, course, progress)
    weight = trials.weight(course)
    score = Score.of(trials.plain + weight * trials.changes, trials.last_value)
    del trials
    values = forecast_cells(array, steps, season, level, progress)
    if weight:
        for plain, cyclic in zip(
            values, _by_cycles(array, course, steps, level), strict=True
        ):
            plain += weight * (cyclic - plain)
    return Forecast(values, score, length, course.names if weight else [])
