"""An array in memory, for the calls that need all of it at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError, XtfmWarning, collect_warnings, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython
from xtfm._labels.array_checks import validate_array
from xtfm._labels.attributes import RANGE_ATTRIBUTES, SCORE
from xtfm._labels.data_access import magnitude, refuse_sparse
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, first_positions, with_quiet_nans
from xtfm._passes.panel import Panel
from xtfm._preprocess.checks import MARK_INFINITE
from xtfm._preprocess.excerpt import Excerpt
from xtfm._preprocess.label_checks import check_labels
from xtfm._preprocess.outlier_alarm.alarm import warn_of_spikes
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._time.order import time_order
from xtfm._time.time_dim import warn_of_unordered_dates

from .scoring import Score

#: With few missing values, the work takes up to this many copies in double precision.
WORKING_COPIES = 7
#: The variables of a result with intervals.
BOUNDS = ("estimate", "lower", "upper")


def check_fits_in_memory(n_values: int, call: str) -> None:
    """Refuse a call that would hold more numbers than memory can."""
    check_memory(
        n_values,
        f"{call} works in memory, and for this array",
        InPython(
            "Pass a part of it, or use the method of the same name of a fit, "
            "which streams.",
            "Pass a part of it.",
        ),
    )


@dataclass(frozen=True)
class WholeArray:
    """Values with dims and labels in a fixed order, so that no result depends on the user's."""

    frame: Frame
    dims: tuple[str, ...]
    #: For each dim, the user's position of each of its labels here.
    orders: dict[str, Array]
    values: Array
    #: The type of the results.
    dtype: Any
    #: Whether it has missing-value codes, of which the user has been warned.
    has_codes: bool

    @classmethod
    def of(
        cls, da: xr.DataArray, time_dim: str, call: str, time_last: bool
    ) -> "WholeArray":
        """Check an array and its size, and load it."""
        da = validate_array(da, time_dim)
        refuse_sparse(da, call)
        check_fits_in_memory(WORKING_COPIES * da.size, call)
        frame = Frame.of(da, time_dim, whole=True)
        others = frame.sorted_dims
        dims = (*others, time_dim) if time_last else (time_dim, *others)
        orders = {dim: frame.label_order(dim) for dim in others}
        dates = frame.labels(time_dim)
        orders[time_dim] = np.arange(len(dates))[time_order(dates, time_dim)]
        raw = magnitude(da.variable).compute().transpose(*frame.axes).to_numpy()
        with collect_warnings() as codes:
            MissingCodes.of(da).warn_if_any(raw, frame)
        for warning in codes:
            warn(warning)
        is_infinite = np.isinf(raw)
        if is_infinite.any():
            examples = first_positions(raw, is_infinite, MAX_EXAMPLES).tolist()
            where = frame.cells_text(examples, is_infinite.sum())
            raise InputError(f"There are infinite values: {where}.", MARK_INFINITE)
        if np.isnan(raw).all():
            raise InputError(
                "The array is all NaN.",
                "Check the selection, mask or alignment that made it.",
            )
        warn_of_unordered_dates(frame)
        check_labels(frame, Excerpt.of(raw, slice(0, len(raw)), len(raw)))
        transposed = raw.transpose([frame.axes.index(dim) for dim in dims])
        values = with_quiet_nans(transposed[np.ix_(*(orders[dim] for dim in dims))])
        dtype = raw.dtype if raw.dtype.kind == "f" else np.float64
        return cls(frame, dims, orders, values, dtype, bool(codes))

    @property
    def dates(self) -> pd.Index:
        """The labels of the periods, in order."""
        return self.frame.labels(self.frame.time_dim)[self.orders[self.frame.time_dim]]

    @property
    def true_dates(self) -> pd.Index:
        """The same, or the dates beside them if they only count the periods."""
        return self.frame.dates[self.orders[self.frame.time_dim]]

    def cells_text(self, marks: Array) -> str:
        """Name the first of the marked cells, whose dims are in this array's order."""
        dims = [dim for dim in self.dims if dim != self.frame.time_dim]
        marks = marks[np.ix_(*(np.argsort(self.orders[dim]) for dim in dims))]
        marks = marks.transpose([dims.index(dim) for dim in self.frame.dims])
        cells = np.argwhere(marks[np.newaxis])
        examples = cells[:MAX_EXAMPLES].tolist()
        return self.frame.cells_text(examples, len(cells), range(1, marks.ndim + 1))

    def warn_of_spikes(self) -> None:
        """Warn if a few spikes outweigh the rest, unless they were named as missing-value codes."""
        time_dim = self.frame.time_dim
        dims = [time_dim, *(dim for dim in self.dims if dim != time_dim)]

        def to_frame(position: Sequence[int]) -> list[int]:
            return [self.orders[d][position[dims.index(d)]] for d in self.frame.axes]

        if not self.has_codes:
            values = np.moveaxis(self.values, self.dims.index(time_dim), 0)
            warn_of_spikes(
                Panel.of(values), self.frame, Preprocessing(), to_frame=to_frame
            )

    def wrap(
        self, values: Array, frame: Frame, name: str | None, attrs: dict[str, Any]
    ) -> xr.DataArray:
        """Label a copy of an array, in the user's order. `frame` has its dates."""
        inverse = {dim: np.argsort(order) for dim, order in self.orders.items()}
        if frame is not self.frame:
            inverse[frame.time_dim] = np.arange(frame.sizes[frame.time_dim])
        ordered = values[np.ix_(*(inverse[dim] for dim in self.dims))]
        return frame.wrap(ordered, self.dims, name, attrs).transpose(*frame.sizes)

    def wrap_result(
        self, arrays: list[Array], frame: Frame, attrs: dict[str, Any]
    ) -> xr.DataArray | xr.Dataset:
        """Label an estimate, or one with its bounds, in the user's order. `frame` has its dates."""
        # Readers of netCDF would mask the estimates that leave the input's range.
        kept = {k: v for k, v in frame.attrs.items() if k not in RANGE_ATTRIBUTES}

        def label(values: Array, name: str | None) -> xr.DataArray:
            return self.wrap(values.astype(self.dtype, copy=False), frame, name, kept)

        if len(arrays) == 1:
            return label(arrays[0], frame.name).assign_attrs(attrs)
        named = zip(BOUNDS, arrays, strict=True)
        return xr.Dataset(
            {name: label(values, name) for name, values in named}, attrs=attrs
        )


def warn_of_loss(score: Score, call: str, category: type[XtfmWarning]) -> None:
    """Warn if a simple baseline clearly won on the held-out values."""
    if score.has_lost:
        warn(
            category(
                f"On {score.n_held_out:,} held-out values, {call} has an RMSE of "
                f"{score.rmse:.4g}, and {score.best_baseline} only "
                f"{score.best_baseline_rmse:.4g}.",
                "That baseline may serve this data better.",
            )
        )


def score_attrs(score: Score, baseline: str, level: float | None) -> dict[str, Any]:
    """Give the attributes that say how a result did on held-out values."""
    values = score.n_held_out, score.rmse, baseline, score.baseline_rmse
    best = score.best_baseline, score.best_baseline_rmse
    attrs = dict(zip(SCORE, (*values, *best), strict=True))
    return attrs if level is None else attrs | {"level": level}
