"""Opening data against a fit: its labels, units, values and dates."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import (
    InputError,
)
from xtfm._base.messages import InPython, say
from xtfm._labels.array_checks import validate_array
from xtfm._labels.data_access import (
    refuse_sparse,
)
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._labels.frame_values import executor_in
from xtfm._labels.matching import (
    check_same_dims,
    in_units_of,
    match,
)
from xtfm._labels.missing_codes import MissingCodes
from xtfm._labels.variables import VARIABLE, stack_variables
from xtfm._linalg.blocks import (
    Array,
    as_float,
    first_positions,
    stored_values,
    with_quiet_nans,
)
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import sum_of_squares
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.panel import Panel
from xtfm._preprocess.checks import sparse_with_nan

from .projector import Projector
from .record import Record


def validate_dims(
    array: Any,
    dims: Collection[str],
    time_dim: str,
    owner: str,
    scalar_dims: Iterable[str],
) -> xr.DataArray:
    """Refuse anything but real numbers over exactly these dims.

    For the dims in `scalar_dims`, the one label that ``sel`` leaves as a scalar will do.
    """
    if isinstance(array, xr.DataArray):
        for dim in scalar_dims:
            if dim in array.coords and array.coords.variables[dim].ndim == 0:
                array = array.expand_dims(dim)
        check_same_dims(array, dims, owner)
    return validate_array(array, time_dim, owner)


def with_member_dim(dims: Iterable[str], fitted: Frame, array: Any) -> list[str]:
    """Add the ensemble's dim if an array has it. An array without it counts as one member."""
    has_members = fitted.ensemble_dim in getattr(array, "dims", ())
    return [*fitted.period_dims[:-1], *dims] if has_members else list(dims)


def as_fitted_array(fitted: Frame, da: xr.DataArray) -> xr.DataArray:
    """Stack a Dataset's variables, if the fit was of several."""
    if isinstance(da, xr.Dataset) and VARIABLE in fitted.dims:
        return stack_variables(da, fitted.labels(VARIABLE).tolist())
    return da


def match_data(
    record: Record, da: xr.DataArray
) -> tuple[xr.DataArray, dict[str, Array]]:
    """Check data, and give the positions of the fit's labels along its dims."""
    fitted = record.frame.grid
    da = as_fitted_array(fitted, da)
    dims = with_member_dim(fitted.axes, fitted, da)
    da = validate_dims(da, dims, fitted.time_dim, "da", [fitted.time_dim])
    return da, match(da, fitted, fitted.dims, "da")


def open_data(
    record: Record,
    da: xr.DataArray,
    progress: Progress = SILENT,
    takes_sparse: bool = False,
) -> tuple[Panel, Frame]:
    """Give data in the fit's label order and units, and its frame in that order."""
    return open_matched(record, *match_data(record, da), progress, takes_sparse)


def open_matched(
    record: Record,
    da: xr.DataArray,
    positions: Mapping[str, Array],
    progress: Progress = SILENT,
    takes_sparse: bool = False,
) -> tuple[Panel, Frame]:
    if not takes_sparse:
        refuse_sparse(da, "This call")
    elif not record.model.preprocessing.keeps_zeros:
        refuse_sparse(
            da, "A fit with dense means, scales, weights, effects or unseen cells"
        )
    fitted, refuse_nan = record.frame, record.settings.missing == "raise"
    da = in_units_of(da, fitted)
    domains = record.model.preprocessing.domains
    by_axis = {
        fitted.axes.index(dim): indices
        for dim, indices in positions.items()
        if dim in fitted.axes
    }
    frame = Frame.of(da, fitted.time_dim, True, fitted.ensemble_dim)
    frame = fitted.with_labels_of(frame.take_positions(positions))
    codes = MissingCodes.of(da)

    def prepare(block: Array, span: slice) -> Array:
        for axis, indices in by_axis.items():
            block = block.take(indices, axis)
        block = as_float(block)
        with np.errstate(all="ignore"):
            squares = sum_of_squares(block)
        if not np.isfinite(squares):
            _check_block(block, span, frame, refuse_nan)
            block = with_quiet_nans(block) if isinstance(block, np.ndarray) else block
        if codes.may_be_among(squares):
            codes.warn_if_any(block, frame, span.start)
        for domain in domains:
            excluded = domain.excludes(stored_values(block))
            if excluded.any():
                where = first_cells_text(block, excluded, span, frame)
                raise domain.error(f"da has others, first at {where}")
        return block

    executor = executor_in(da, frame, progress, positions)
    return Panel(executor, record.model.sizes, prepare), frame


def first_cells_text(block: Array, mask: Array, span: slice, frame: Frame) -> str:
    """Name the first few marked values of a block by their labels."""
    positions = first_positions(block, mask, MAX_EXAMPLES)
    positions[:, 0] += span.start
    return frame.cells_text(positions.tolist(), len(positions))


def _check_block(block: Array, span: slice, frame: Frame, refuse_nan: bool) -> None:
    where = partial(first_cells_text, block, span=span, frame=frame)
    if isinstance(block, SparseBlock) and (missing := np.isnan(block.data)).any():
        raise sparse_with_nan(where(missing))
    if (infinite := np.isinf(stored_values(block))).any():
        raise InputError(
            f"da has infinite values, first at {where(infinite)}.",
            InPython(
                "Replace them, or mark them as missing with da.where(np.isfinite(da))."
            ),
        )
    if refuse_nan and (missing := np.isnan(stored_values(block))).any():
        raise InputError(
            say(
                "The fit has {missing}, and da has missing values (NaN), first at {}.",
                where(missing),
                missing="raise",
            ),
            say("Fill them, or fit with {missing}.", missing="auto"),
        )


def projector_at(record: Record, frame: Frame) -> Projector:
    """Give a fit's projector for data with the periods of a frame."""
    projector = record.projector
    if frame is record.frame:
        return projector
    steps = projector.preprocessing.map_steps(
        lambda step: step.at_dates(frame, record.frame)
    )
    return replace(projector, preprocessing=steps)
