"""The call `regress`: every cell of an array on a few series."""

from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InferenceWarning, InputError, InputTypeError, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, Text, quote_items, say
from xtfm._base.threads import single_threaded_blas
from xtfm._fit.new_data import first_cells_text
from xtfm._labels.array_checks import check_free_names, validate_array
from xtfm._labels.cf import without_scalar_levels
from xtfm._labels.data_access import executor_for, magnitude, refuse_sparse
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, as_float, with_quiet_nans
from xtfm._linalg.tensor import sum_of_squares
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.panel import Panel
from xtfm._time.clock import Clock
from xtfm._time.phases import CYCLES, clock_of
from xtfm._time.time_dim import time_dim_of

from .regular_parts import TREND, regular_parts
from .shared_periods import pair_periods
from .statistics import MIN_PERIODS, Comoments, regression_maps

_LONG_NAMES = {
    "slope": "slope",
    "correlation": "correlation",
    "p_value": "p-value",
    "q_value": "false discovery rate",
}
#: A pass holds about this many numbers for each pair of a cell and a series.
_WORKING_COPIES = 30
#: A cycle or a trend is clear below this p-value.
CLEAR = 0.001


class PairedData(NamedTuple):
    """An array at the dates that it shares with some series, in the order of time."""

    panel: Panel
    frame: Frame
    #: ``(periods, series)``.
    series: Array
    #: ``(periods - 1,)``: the periods from each row to the next, or 0 between members.
    steps: Array

    def regular_parts(self, values: Array) -> dict[str, Array]:
        """Give the p-values of the trend and the cycles of ``(periods, series)``."""
        frame = self.frame
        try:
            clock = clock_of(frame.dates, frame.time_dim)
        except InputError:  # Labels that have no order.
            clock = Clock(np.arange(frame.sizes[frame.time_dim], dtype=float))
        periods = np.tile(np.arange(len(clock.times)), frame.n_members)
        return regular_parts(values, clock.during(periods), self.steps)


def parts_text(names: list[str]) -> str:
    """Name a trend and cycles."""
    return " and ".join(
        "a trend" if name == TREND else f"a {CYCLES[name]} cycle" for name in names
    )


def anomalies_remedy(names: list[str]) -> Text:
    """Say how to take a trend and cycles out of a field."""
    options = {"detrend" if name == TREND else "deseasonalize" for name in names}
    call = ", ".join(f"{option}=True" for option in sorted(options))
    flags = " ".join(f"--{option}" for option in sorted(options))
    return say(
        "Pass anomalies, {}.",
        InPython(
            f"as in da.tfm.fit(r=1, {call}).anomalies(da)",
            f"which xtfm signal --anomalies writes for a fit with {flags}",
        ),
    )


def _open_values(da: xr.DataArray, frame: Frame) -> Panel:
    """Give an array's values, which are checked as they are read."""
    codes = MissingCodes.of(da)

    def prepare(block: Array, span: slice) -> Array:
        block = as_float(block)
        with np.errstate(all="ignore"):
            squares = sum_of_squares(block)
        if not np.isfinite(squares):
            block = with_quiet_nans(block)
            if (is_infinite := np.isinf(block)).any():
                where = first_cells_text(block, is_infinite, span, frame)
                raise InputError(
                    f"The data has infinite values, first at {where}.",
                    InPython("Mark them as missing with da.where(np.isfinite(da))."),
                )
        if codes.may_be_among(squares):
            codes.warn_if_any(block, frame, span.start)
        return block

    executor = executor_for(da, frame.axes, ensemble_dim=frame.ensemble_dim)
    return Panel(executor, executor.shape[1:], prepare)


def pair_data(
    da: xr.DataArray,
    frame: Frame,
    series: Array,
    series_frame: Frame,
    subject: str,
    lag: int = 0,
) -> PairedData:
    """Pair an array with ``(periods, series)``, which messages call `subject`."""
    refuse_sparse(da, "A regression")
    count = series.shape[1]
    check_memory(
        _WORKING_COPIES * count * prod(frame.cell_sizes.values()),
        f"A regression on {count} series",
        "Take fewer series or cells at a time.",
    )
    partners, numbers, _ = pair_periods(
        frame, series_frame, ("the data", subject), lag
    ).check()
    partners = partners.reshape(frame.n_members, -1)
    order = np.argsort(numbers)
    paired = np.flatnonzero((partners[:, order] >= 0).any(axis=0))
    rows = order[paired[0] : paired[-1] + 1]
    # A slice copies nothing.
    is_run = (np.diff(rows) == 1).all()
    da = da.isel({frame.time_dim: slice(rows[0], rows[-1] + 1) if is_run else rows})
    frame = Frame.of(da, frame.time_dim, ensemble_dim=frame.ensemble_dim)
    partners = partners[:, rows].ravel()
    series = np.where(partners[:, np.newaxis] < 0, np.nan, series[partners])
    steps = np.tile(np.r_[np.diff(numbers[rows]), 0], frame.n_members)[:-1]
    return PairedData(_open_values(da, frame), frame, series, steps)


def _as_series(on: Any, time_dim: str) -> tuple[xr.DataArray, str]:
    """Check `on`, and give it as an array in memory with the name of its time dim."""
    if isinstance(on, pd.Series | pd.DataFrame):
        if isinstance(on, pd.DataFrame):
            on = on.rename_axis(columns=on.columns.name or "series")
        if on.index.nlevels == 1:
            on = on.rename_axis(index=time_dim)
        try:
            on = xr.DataArray(on.astype(float))
        except (TypeError, ValueError) as error:
            raise InputTypeError(
                "on holds values that are not numbers.",
                "Keep its columns of numbers, and make the dates its index.",
            ) from error
    if not isinstance(on, xr.DataArray):
        raise InputTypeError(
            f"on must be a DataArray or a pandas Series, not {type(on).__name__}.",
            "Take one variable, such as fit.patterns()['score']."
            if isinstance(on, xr.Dataset)
            else f"Give it dates, as in pd.Series(on, da.get_index({time_dim!r})).",
        )
    dim = str(on.dims[0]) if on.ndim == 1 else time_dim_of(on, time_dim)
    dim = dim if dim in on.dims else time_dim_of(on, "time")
    if dim not in on.dims:
        raise InputError(
            f"The series has no dimension of time: it has {quote_items(on.dims) or 'none'}.",
            f"Call that dimension {time_dim!r}.",
        )
    # The check is that of a field, which has a second dim.
    extra = "_".join(map(str, [*on.coords, *on.dims, ""]))
    return validate_array(on.expand_dims(extra), dim, "on").squeeze(extra), dim


def _check_dims(frame: Frame, series_frame: Frame, ensemble_dim: str | None) -> None:
    pooled = {frame.ensemble_dim, series_frame.ensemble_dim}
    if pooled != {ensemble_dim} or ensemble_dim in (
        frame.time_dim,
        series_frame.time_dim,
    ):
        raise InputError(
            say(
                "{ensemble_dim} must be a dimension of both the data and the series, beside time.",
                ensemble_dim=ensemble_dim,
            ),
            "Leave it out, and each member gets a map.",
        )
    for dim in series_frame.dims:
        if dim in frame.sizes:
            raise InputError(
                f"The data and the series both have the dimension {dim!r}.",
                say(
                    "To pool an ensemble's members, pass {ensemble_dim}.",
                    ensemble_dim=dim,
                ),
                "To regress every cell on every series, rename it in one of them.",
            )
    check_free_names(frame, [*_LONG_NAMES, *series_frame.dims])
    check_free_names(series_frame, list(_LONG_NAMES))


def _check_series(series: Array, frame: Frame) -> None:
    """Refuse any of ``(periods, series)`` that no cell could be regressed on."""

    def refuse(is_bad: Any, fault: str, remedy: str) -> None:
        if is_bad.any():
            position = np.unravel_index(
                is_bad.argmax(), [*frame.cell_sizes.values()] or 1
            )
            place = "".join(
                f" {dim}={label_text(frame.labels(dim)[index])}"
                for dim, index in zip(frame.dims, position, strict=False)
            )
            raise InputError(f"The series{place} {fault} at the shared dates.", remedy)

    refuse(np.isinf(series).any(axis=0), "has infinite values", "Mark them as missing.")
    moments = Comoments.of(series, series, crossed=False)
    refuse(
        moments.n < MIN_PERIODS,
        f"has fewer than {MIN_PERIODS} values",
        "Leave it out, or pass a longer record.",
    )
    refuse(
        np.isnan(moments.slope), "is constant", "Leave it out, or pass one that varies."
    )


def _warn_of_regular_parts(paired: PairedData) -> None:
    """Warn of a trend or a cycle in the series, with which any cell that shares it correlates."""
    parts = paired.regular_parts(paired.series)
    if names := [name for name, p in parts.items() if (p < CLEAR / len(p)).any()]:
        warn(
            InferenceWarning(
                f"The series has {parts_text(names)}, so the p-values are far too small in "
                "any cell that has the same.",
                anomalies_remedy(names),
                InPython(
                    "Do that for the series too, with da = on.expand_dims('series').",
                    "Take the series from anomalies too.",
                ),
            )
        )


def _slope_units(frame: Frame, series_frame: Frame) -> dict[str, str]:
    """Divide the units. A series with none is a pure number."""
    ours, theirs = frame.attrs.get("units"), str(series_frame.attrs.get("units", "1"))
    if ours is None:
        return {}
    if theirs in ("", "1"):
        return {"units": str(ours)}
    parts = (unit if unit.isalnum() else f"({unit})" for unit in (str(ours), theirs))
    return {"units": "/".join(parts)}


@with_options
def regress(
    da: xr.DataArray,
    on: xr.DataArray | pd.Series | pd.DataFrame,
    time_dim: option.TimeDim = "time",
    lag: option.Lag = 0,
    *,
    ensemble_dim: option.EnsembleDim = None,
) -> xr.Dataset:
    """Regress each cell on a series, or on each of several, at the dates that they share.

    Records of years, quarters, months or days are matched by period, whatever their stamps and
    calendars. Remove seasons and trends first: the p-values do not allow for them, and a series
    that clearly has them gets a warning.

    Parameters
    ----------
    da : DataArray
        The field. Each cell uses the periods in which it has a value.
    on : DataArray, Series or DataFrame
        An index, or several, such as pattern scores or factors. Each has a regression of its own.
    ensemble_dim : str, optional
        A dim of both, whose members are pooled in one regression.

    Returns
    -------
    Dataset
        ``slope``, ``correlation``, ``p_value`` and ``q_value``, over the dims of `on` and
        of `da` but time. The p-values are two-sided, and allow for lag-1 autocorrelation. Of a
        map's cells with a q-value below 0.05, at most 5% are expected to be false discoveries.

    Examples
    --------
    >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
    >>> result = field.tfm.regress(field[:, 0, 0].drop_vars(["lat", "lon"]))
    >>> list(result), result["slope"].shape
    (['slope', 'correlation', 'p_value', 'q_value'], (12, 10))
    """
    time_dim = time_dim_of(da, time_dim)
    da = validate_array(da, time_dim)
    on, series_time = _as_series(on, time_dim)
    frame = Frame.of(da, time_dim, ensemble_dim=ensemble_dim)
    series_frame = Frame.of(on, series_time, ensemble_dim=ensemble_dim)
    _check_dims(frame, series_frame, ensemble_dim)
    values = magnitude(on.variable).transpose(*series_frame.period_dims, ...).to_numpy()
    series = values.astype(float).reshape(len(series_frame.periods), -1)
    paired = pair_data(da, frame, series, series_frame, "the series", lag)
    _check_series(paired.series, series_frame)
    with single_threaded_blas():
        maps = regression_maps(paired.panel, paired.series, paired.steps)
        _warn_of_regular_parts(paired)

    shape = (*series_frame.cell_sizes.values(), *frame.cell_sizes.values())
    series_name = series_frame.name or "the series"
    arrays = {}
    for name, long_name in _LONG_NAMES.items():
        attrs = {"long_name": f"{frame.describe(long_name)} on {series_name}"}
        attrs |= (
            _slope_units(frame, series_frame) if name == "slope" else {"units": "1"}
        )
        array = frame.wrap(
            maps[name].reshape(shape), (*series_frame.dims, *frame.dims), name, attrs
        )
        arrays[name] = array.drop_vars(series_frame.dims)
    labels = on.isel(dict.fromkeys(series_frame.period_dims, 0), drop=True).coords
    unwanted = [
        name
        for name, coord in labels.items()
        if not coord.ndim or name in frame.coords or name in frame.sizes
    ]
    n_periods = int((~np.isnan(paired.series)).any(axis=1).sum())
    result = xr.Dataset(arrays, attrs={"lag": lag, "n_periods": n_periods})
    result = result.assign_coords(labels.to_dataset().drop_vars(unwanted).coords)
    return without_scalar_levels(result) if series_frame.dims else result
