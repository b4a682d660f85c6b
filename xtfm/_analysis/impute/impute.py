"""Filling gaps, with nothing to tune."""

from typing import overload

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.whole_array import (
    BOUNDS,
    WORKING_COPIES,
    WholeArray,
    check_room,
    score_facts,
)
from xtfm._base.errors import FrequencyWarning, ImputationWarning, warn
from xtfm._base.memory import memory_size
from xtfm._base.messages import say
from xtfm._base.threads import single_threaded_blas
from xtfm._labels.array_checks import check_free_names
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._time.calendar import Calendar
from xtfm._time.phases import clock_of
from xtfm._time.time_dim import time_dim_of

from .blend import fill_gaps

_FEW_PERIODS, _LONG = 3, 12
#: The doubles that the work holds for each gap and each series, beside its copies.
_PER_GAP, _PER_SERIES = 15, 45
#: Cycles and a second dim take up to this many times as much.
_FOR_MORE_FILLS = 1.6


def _numbers_held(values: np.ndarray) -> int:
    gaps = np.isnan(values).sum(axis=-1)
    n_gaps = int(gaps[gaps < values.shape[-1]].sum())
    for_fills = _PER_GAP * n_gaps + _PER_SERIES * gaps.size if n_gaps else 0
    return WORKING_COPIES * values.size + for_fills


def _ordered_axes(data: WholeArray) -> list[int]:
    """List the axes, time aside, whose labels are many numbers or times of day."""
    labels = [data.frame.labels(dim) for dim in data.dims[:-1]]
    return [
        axis
        for axis, own in enumerate(labels)
        if len(own) >= _LONG
        and (
            own.dtype.kind in "iufmM"
            or own.inferred_type == "time"
            or _are_clock_times(own)
        )
    ]


def _are_clock_times(labels: pd.Index) -> bool:
    return (
        labels.inferred_type == "string"
        and labels.str.fullmatch(r"\d\d:\d\d(:\d\d)?").all()
    )


def _warn_of_extrapolation(data: WholeArray, limit: int) -> None:
    seen = ~np.isnan(data.values)
    counts, tails = seen.sum(axis=-1), seen[..., ::-1].argmax(axis=-1)
    heads, tails = (
        np.where(ends > limit, 0, ends) for ends in (seen.argmax(axis=-1), tails)
    )
    if (empty := tails[counts > 0].min()) >= _FEW_PERIODS:
        warn(
            ImputationWarning(
                f"The last {empty} periods have no data, and their fill knows no trend.",
                "Leave them out, and use forecast for them.",
            )
        )
    elif (far := np.maximum(heads, tails) > np.maximum(counts / 3, _LONG)).any():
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
    progress: bool | None = ...,
) -> xr.DataArray: ...


@overload
def impute(
    da: xr.DataArray,
    time_dim: str = ...,
    *,
    level: float,
    limit: int | None = ...,
    progress: bool | None = ...,
) -> xr.Dataset: ...


@with_options
def impute(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    level: option.Level = None,
    *,
    limit: option.Limit = None,
    progress: option.ShowProgress = None,
) -> xr.DataArray | xr.Dataset:
    """Fill the gaps of an array from each cell's own past and future, and from the other cells.

    Several fills are blended by how well they recover some of your own values, which are
    hidden in the pattern of the real gaps. Cycles, and interpolation along a second
    ordered dim, join them where they help.
    On real data it mostly beats `TensorFactorFit.impute`,
    but works in memory, and takes up to 7 times the array's size, plus 15 times that of
    its gaps.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims, with NaN in the gaps.

    Returns
    -------
    DataArray or Dataset
        Like `da`. Observed values are untouched, cells never observed stay NaN, and a
        label with no negative value gets none. With `level`, a Dataset of ``estimate``, ``lower``
        and ``upper``. The attributes ``holdout_rmse`` and ``baseline_rmse`` are the errors
        of the fill and of linear interpolation on ``holdout_count`` hidden values.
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
    data = WholeArray.of(da, time_dim, "impute", time_last=True)
    check_room(held := _numbers_held(data.values), "impute")
    check_free_names(data.frame, BOUNDS if level else ())
    if not (calendar := Calendar(data.dates, time_dim)).is_even:
        cause = say(
            "{} The periods were taken as consecutive.", calendar.unevenness("impute")
        )
        warn(FrequencyWarning(cause, calendar.mending()))
    data.warn_of_spikes()
    _warn_of_extrapolation(data, limit or len(data.dates))
    clock, ordered = clock_of(data.dates, time_dim), _ordered_axes(data)
    if (clock.cycles or ordered) and 8 * _FOR_MORE_FILLS * held > memory_size():
        warn(
            ImputationWarning(
                "There is too little memory to try cycles or a second dim, so the fills "
                "may be less accurate.",
                "Pass a part of the cells at a time.",
            )
        )
        clock, ordered = clock.only([]), []
    with progress_bar(progress, "impute", "steps") as bar, single_threaded_blas():
        filled = fill_gaps(data.values, clock, ordered, level, limit, bar)
    arrays = [data.values, *(data.values.copy() for _ in filled.values[1:])]
    for array, fill in zip(arrays, filled.values, strict=True):
        array.reshape(-1)[filled.at] = fill
    facts = score_facts(filled.score, "linear interpolation", level) | {
        "cycles": ", ".join(filled.cycles),
        "second_dim": "" if filled.axis is None else data.dims[filled.axis],
    }
    return data.labelled(arrays, data.frame, facts)
