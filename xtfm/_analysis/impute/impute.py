"""Imputing missing values, with nothing to tune."""

from functools import partial
from typing import overload

import numpy as np
import xarray as xr

from xtfm._analysis.floors import Bounds, Limits, warn_of_values_outside
from xtfm._analysis.tiles.sizing import MIN_ORDERED_LABELS, are_ordered
from xtfm._analysis.whole_array import (
    BOUNDS,
    WORKING_COPIES,
    Needs,
    WholeArray,
    score_attrs,
    warn_of_loss,
)
from xtfm._base.errors import FrequencyWarning, ImputationWarning, warn
from xtfm._base.memory import memory_size
from xtfm._base.messages import say
from xtfm._base.threads import single_threaded_blas
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array
from xtfm._options import modelling as option
from xtfm._options import values as value_option
from xtfm._options.option import with_options
from xtfm._passes.executor import Progress
from xtfm._passes.progress_bar import progress_bar
from xtfm._time.calendar import Calendar
from xtfm._time.phases import clock_of
from xtfm._time.time_dim import time_dim_of

from .blend import PEAK_DOUBLES, ImputationPlan, apply_imputation, plan_imputation

#: This many empty periods at the end get a warning, since they call for a forecast.
_MIN_EMPTY_PERIODS = 3
#: A series may start late or stop early by this many periods with no warning.
_MAX_EXTRAPOLATION = 12
#: The doubles that the work holds for each gap, beside its copies of the array.
_DOUBLES_PER_GAP = 15
#: The same for each series.
_DOUBLES_PER_SERIES = 45
#: Seasonality and a second dim take up to this many times as much memory.
_EXTRA_MEMORY_RATIO = 1.6


def _gap_counts(counts: Array, n_time: int) -> Array:
    return np.where(counts, n_time - counts, 0)


def _doubles_needed(counts: Array, n_time: int) -> int:
    needed = WORKING_COPIES * n_time * counts.size
    if n_gaps := int(_gap_counts(counts, n_time).sum()):
        needed += _DOUBLES_PER_GAP * n_gaps + _DOUBLES_PER_SERIES * counts.size
    return needed


def _ordered_axes(data: WholeArray) -> list[int]:
    """List the axes, time aside, that could be interpolated along."""
    return [
        axis
        for axis, length in enumerate(data.window)
        if length >= MIN_ORDERED_LABELS
        and are_ordered(data.frame.labels(data.dims[axis]))
    ]


def _impute_tile(
    plan: ImputationPlan, values: Array, limits: Limits, progress: Progress
) -> list[Array]:
    return apply_imputation(values, plan, limits, progress)


def _warn_of_extrapolation(data: WholeArray, limit: int) -> None:
    counts = data.cells.counts
    # The missing periods at each end of a series. Runs above the limit are not imputed.
    heads, tails = (
        np.where((counts > 0) & (run <= limit), run, 0)
        for run in (data.cells.heads, data.cells.tails)
    )
    empty = tails[counts > 0].min()
    far = np.maximum(heads, tails) > np.maximum(counts / 3, _MAX_EXTRAPOLATION)
    if empty >= _MIN_EMPTY_PERIODS:
        warn(
            ImputationWarning(
                f"The last {empty} periods have no data, and their fill knows no trend.",
                "Leave them out, and use forecast for them.",
            )
        )
    elif far.any():
        warn(
            ImputationWarning(
                f"The series at {data.cells_text(far)} start late or stop early by more "
                f"than a third of their length. Their fills there can be far off, well "
                f"outside the intervals."
            )
        )


@overload
def impute(
    da: xr.DataArray,
    time_dim: str = ...,
    level: None = ...,
    *,
    limit: int | None = ...,
    bounds: Bounds = ...,
    tile: value_option.Tile = ...,
    progress: bool | None = ...,
) -> xr.DataArray: ...


@overload
def impute(
    da: xr.DataArray,
    time_dim: str = ...,
    *,
    level: float,
    limit: int | None = ...,
    bounds: Bounds = ...,
    tile: value_option.Tile = ...,
    progress: bool | None = ...,
) -> xr.Dataset: ...


@with_options
def impute(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    level: value_option.Level = None,
    *,
    limit: value_option.Limit = None,
    bounds: value_option.Bounds = None,
    tile: value_option.Tile = None,
    progress: option.ShowProgress = None,
) -> xr.DataArray | xr.Dataset:
    """Fill the gaps of an array from each cell's own past and future, and from the other cells.

    Several imputations are blended by how well they recover some of your own values, which
    are hidden in the pattern of the real gaps. Seasonality, and interpolation along a second
    ordered dim, join them where they help. On real data it mostly beats
    `TensorFactorFit.impute`, but takes up to 7 times the array's size in memory,
    plus 15 times that of its gaps. An array that is too large for that is done in tiles.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims, with NaN in the gaps.

    Returns
    -------
    DataArray or Dataset
        Like `da`, and lazy if it is done in tiles. Observed values are untouched, even
        outside `bounds`. Cells never observed stay NaN, and a
        label with no negative value gets none. With `level`, a Dataset of ``estimate``, ``lower``
        and ``upper``. The attributes ``holdout_rmse`` and ``baseline_rmse`` are the errors
        of the blend and of linear interpolation on ``holdout_count`` hidden values.
        ``best_baseline`` names the best of that, the cell's mean and its climatology, and
        ``best_baseline_rmse`` is its error. A clear loss to it gives a warning.
        ``cycles`` lists those that were used, as in "day, week", and ``second_dim`` names a
        dim that was interpolated along.

    Examples
    --------
    >>> data = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0, missing=0.1)["data"]
    >>> filled = data.tfm.impute()
    >>> int(filled.isnull().sum())
    0
    >>> filled.attrs["holdout_rmse"] < filled.attrs["baseline_rmse"]
    True
    """
    time_dim = time_dim_of(da, time_dim)
    needs = Needs(WORKING_COPIES, PEAK_DOUBLES, _DOUBLES_PER_SERIES, _doubles_needed)
    data = WholeArray.of(da, time_dim, "impute", needs, tile, progress, time_last=True)
    counts, n_time = data.cells.counts, len(data.dates)
    check_free_names(data.frame, BOUNDS if level else ())
    calendar = Calendar(data.true_dates, time_dim)
    if not calendar.is_even:
        unevenness = calendar.describe_uneven_step("impute")
        cause = say("{} The periods were taken as consecutive.", unevenness)
        warn(FrequencyWarning(cause, calendar.spacing_remedy()))
    data.warn_of_spikes()
    minima, maxima = data.cells.minima, data.cells.maxima
    warn_of_values_outside(
        bounds, minima, maxima, data.dtype, data.cells_text, ImputationWarning
    )
    limits = Limits.of(minima, bounds, data.dtype)
    _warn_of_extrapolation(data, limit or len(data.dates))
    clock = clock_of(data.true_dates, time_dim)
    ordered = _ordered_axes(data)
    n_bytes = 8 * _EXTRA_MEMORY_RATIO * _doubles_needed(counts, n_time)
    if (clock.cycles or ordered) and not data.tiling and n_bytes > memory_size():
        warn(
            ImputationWarning(
                "There is too little memory to try cycles or a second dim, so the fills "
                "may be less accurate.",
                say("Pass {tile}, to work on a part of the cells at a time."),
            )
        )
        clock = clock.select_cycles([])
        ordered = []
    with progress_bar(progress, "impute", "steps") as bar, single_threaded_blas():
        weights = np.minimum(counts, _gap_counts(counts, n_time))
        plan = plan_imputation(
            *data.samples(weights, limits), clock, ordered, level, limit, bar
        )
        dtypes = [data.dtype] * (len(BOUNDS) if level else 1)
        arrays = data.apply(partial(_impute_tile, plan), limits, dtypes, bar)
    warn_of_loss(plan.score, "impute", ImputationWarning)
    attrs = score_attrs(plan.score, "linear interpolation", level) | {
        "cycles": ", ".join(plan.cycles),
        "second_dim": "" if plan.axis is None else data.dims[plan.axis],
    }
    return data.wrap_result(arrays, data.frame, attrs)
