"""Applying a fit to labelled data or factors."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import (
    CoordinateWarning,
    InputError,
    MissingDataWarning,
    check_choice,
    warn,
)
from xtfm._base.memory import check_memory, dense_limit
from xtfm._base.messages import InPython, Text, say
from xtfm._labels.array_checks import validate_array
from xtfm._labels.data_access import (
    executor_for,
    magnitude,
    quantity_unit,
    refuse_sparse,
)
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._labels.lookup import look_up
from xtfm._labels.matching import (
    check_same_dims,
    convert_quantity,
    in_units_of,
    match,
    positions_in,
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
from xtfm._linalg.tensor import project, sum_of_squares
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.panel import Panel
from xtfm._preprocess.checks import sparse_with_nan, warn_of_empty_periods
from xtfm._preprocess.intensity.step import Intensity
from xtfm._preprocess.step import Effects, effects_during

from .outputs import factor_axes, wrap_factors
from .projector import Projector
from .record import Record
from .self_flows import lacking_self_flows
from .shares import share_explained, squares_by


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


def match_data(
    record: Record, da: xr.DataArray
) -> tuple[xr.DataArray, dict[str, Array]]:
    """Check data, and give the positions of the fit's labels along its dims."""
    fitted = record.frame
    if isinstance(da, xr.Dataset) and VARIABLE in fitted.dims:
        da = stack_variables(da, fitted.labels(VARIABLE).tolist())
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
    by_axis = {fitted.axes.index(dim): indices for dim, indices in positions.items()}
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

    executor = executor_for(da, fitted.axes, progress, ensemble_dim=frame.ensemble_dim)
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


def _warn_of_empty(frame: Frame, values: Any) -> None:
    """Name the periods that came out all NaN. A lazy result cannot know them yet."""
    if isinstance(values, np.ndarray):
        largest = np.fmax.reduce(values.reshape(len(values), -1), axis=1)
        warn_of_empty_periods(frame, np.flatnonzero(np.isnan(largest)))


def refuse_intensity(record: Record, what: str, *remedies: Text) -> None:
    """Refuse a result that a fit of intensity cannot give."""
    if record.model.preprocessing.find(Intensity):
        raise InputError(
            f"A fit of intensity has no {what}, since its signal is scaled to meet the margins, "
            f"whose own error is not known.",
            *remedies,
        )


def transform(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Estimate the factors of data."""
    panel, frame = open_data(record, da, takes_sparse=True)
    projector = projector_at(record, frame)
    factors = panel.map_blocks(projector.factors, record.model.ranks).to_array()
    _warn_of_empty(frame, factors)
    return wrap_factors(frame, factors, record.settings)


def residuals(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Subtract the signal from data."""
    panel, frame = open_data(record, da)
    values = panel.map_blocks(projector_at(record, frame).residuals).to_array()
    labelled = frame.wrap_like_data(values, "residuals", is_level=False)
    return labelled.transpose(*da.dims, ...)


def residual_squares(
    record: Record, da: xr.DataArray, transformed: bool = False
) -> tuple[Array, Array]:
    """Give each cell's sum of squared residuals over time, and their count."""
    panel, frame = open_data(record, da)
    projector = projector_at(record, frame)

    def visit(block: Array, span: slice) -> list[Array]:
        if transformed and not projector.preprocessing.is_linear:
            errors = np.subtract(*projector.values_and_signal(block, span))
            errors *= projector.preprocessing.unit
        else:
            errors = projector.residuals(block, span)
        return [np.nansum(errors * errors, axis=0), (~np.isnan(errors)).sum(axis=0)]

    squares, counts = panel.scan(visit)
    return squares, counts


def explained_variance(record: Record, da: xr.DataArray, by: Any) -> xr.DataArray:
    """Give 1 - RSS/TSS in the fitted units, for each label of some dims."""
    panel, frame = open_data(record, da, takes_sparse=True)
    if not isinstance(by, list | tuple):
        by = [] if by is None else [by]
    for dim in by:
        check_choice("by", dim, (*frame.period_dims, *frame.dims))
    kept = list(dict.fromkeys(by))
    keeps_time = not set(kept).isdisjoint(frame.period_dims)
    axes = [axis for axis, dim in enumerate(frame.dims, 1) if dim in kept]
    if keeps_time:
        axes.insert(0, 0)
    projector, self_flows = projector_at(record, frame), lacking_self_flows(record)

    def visit(block: Array, span: slice) -> list[Any]:
        residual, total = squares_by(projector, block, span, axes)
        if isinstance(block, SparseBlock) and self_flows is not None:
            values, _ = projector.preprocessing.prepare(block, span)
            scores = project(values, projector.bases)
            residual = residual - self_flows.squares(scores, projector.bases, axes)
        return [[residual], [total]] if keeps_time else [residual, total]

    dims = [frame.axes[axis] for axis in axes]
    residual, total = (
        frame.wrap(np.concatenate(s) if keeps_time else np.asarray(s), dims, None, {})
        for s in panel.scan(visit)
    )
    if others := set(total.dims) - set(kept):
        residual, total = residual.sum(others), total.sum(others)
    shares = total.copy(data=np.asarray(share_explained(residual.values, total.values)))
    shares = shares.assign_attrs(long_name="explained share of the variance")
    return shares.rename("explained_variance").transpose(*kept)


def _warn_of_missing_effects(record: Record, frame: Frame, values: Any) -> None:
    """Name the values that stay NaN because their effect is not known."""
    if not record.model.effects or not isinstance(values, np.ndarray):
        return
    unknown = np.isnan(values)
    if (has_no_signal := record.model.preprocessing.cells.has_no_signal) is not None:
        unknown &= ~has_no_signal
    if unknown.any():
        where = first_cells_text(values, unknown, slice(0, 0), frame)
        warn(
            MissingDataWarning(
                f"{unknown.sum():,} values stay NaN, first at {where}, because a label with "
                f"no data in a period has no effect there."
            )
        )


def impute(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Replace the NaN of data by the signal, and keep its labels as they are."""
    if record.settings.missing == "raise":
        record = replace(record, settings=replace(record.settings, missing="auto"))
    da, positions = match_data(record, da)
    panel, frame = open_matched(record, da, positions)
    values = panel.map_blocks(projector_at(record, frame).fitted_values).to_array()
    _warn_of_empty(frame, values)
    _warn_of_missing_effects(record, frame, values)
    original = Frame.of(da, frame.time_dim, True, frame.ensemble_dim)
    if (unit := quantity_unit(da.variable)) is not None:
        values = convert_quantity(type(da.data)(values, frame.attrs["units"]), unit)
    fitted = frame.wrap(values, frame.axes, None, {}).variable
    for dim, indices in positions.items():
        inverse = np.full(original.sizes[dim], -1)
        inverse[indices] = np.arange(len(indices))
        fitted = fitted.isel({dim: inverse}).where(xr.Variable(dim, inverse >= 0))
    with np.errstate(invalid="ignore"):  # The cast of a signalling NaN.
        merged = magnitude(da.variable).fillna(fitted)
    original = replace(original, attrs=frame.attrs | original.attrs, name=frame.name)
    imputed = original.wrap_like_data(merged.data, "imputed values", dims=merged.dims)
    return imputed.rename("imputed" if da.name is None else str(da.name))


def inverse_transform(record: Record, factors: xr.DataArray) -> xr.DataArray:
    """Give the signal of factors. Those that are left out count as zero."""
    fitted, axes = record.frame, factor_axes(record.frame)
    dims = with_member_dim(axes, fitted, factors)
    factors = validate_dims(factors, dims, fitted.time_dim, "factors", axes)
    expected = record.settings.rotation_text
    rotation = str(factors.attrs.get("rotation", expected))
    if rotation != expected:
        warn(
            CoordinateWarning(
                f"The factors have the rotation {rotation!r}, and the fit has {expected!r}, so "
                f"this is not their signal.",
                "Use the fit that they came from.",
            )
        )
    factor_frame = Frame.of(factors, fitted.time_dim, ensemble_dim=fitted.ensemble_dim)
    for dim, rank in zip(fitted.dims, record.model.ranks, strict=True):
        factors = _complete_factors(factors, fitted.factor_labels(dim, rank))
    frame = fitted.with_labels_of(replace(factor_frame, name=None, attrs={}))
    return _signal(record, factors, frame, _effects_at(record, factor_frame))


def _effects_at(record: Record, frame: Frame) -> Effects:
    """Give the fit's effects at the dates of some factors."""
    if not record.model.effects:
        return ()
    fitted, wanted = record.frame.periods, frame.periods
    if fitted.nlevels != wanted.nlevels:
        positions = None
    elif frame.time_dim in frame.indexes and frame.time_dim in record.frame.indexes:
        levels = range(fitted.nlevels)
        positions = look_up(
            [wanted.get_level_values(k) for k in levels],
            [fitted.get_level_values(k) for k in levels],
        )
    else:
        positions = np.arange(len(fitted)) if len(fitted) == len(wanted) else None
    if positions is None or (positions < 0).any():
        dates = "" if positions is None else f" at {labels_text(wanted[positions < 0])}"
        raise InputError(
            f"Effects belong to their period, and the fit has none for the factors{dates}.",
            InPython("For the signal of other dates, use da - fit.residuals(da)."),
        )
    return effects_during(record.model.effects, positions)


def _complete_factors(factors: xr.DataArray, fitted: pd.Index) -> xr.DataArray:
    """Put factors in the fit's order, by name or number, with zeros for those left out."""
    dim = fitted.name
    if dim not in factors.coords:
        positions_in(factors, dim, len(fitted), "factors")
        return factors
    labels = factors.coords.variables[dim].to_index()
    if labels.dtype.kind in "iuf":
        fitted = pd.RangeIndex(1, len(fitted) + 1)
    if labels.equals(fitted):
        return factors
    unknown = labels[~labels.isin(fitted)]
    if len(unknown):
        raise InputError(
            f"Dimension {dim!r} of factors has the labels {labels_text(unknown)}, but the "
            f"fit's factors there are {labels_text(fitted)}.",
            "Pass factors from this fit.",
        )
    return factors.reset_coords(drop=True).reindex({dim: fitted.values}, fill_value=0)


def signal(record: Record) -> xr.DataArray:
    """Give the signal at the fitted dates."""
    frame, model = record.frame, record.model
    factors = frame.wrap(model.factors, factor_axes(frame), None, {})
    if record.settings.chunked and find_spec("dask"):
        factors = factors.chunk()
    return _signal(record, factors, frame, model.effects)


def _signal(
    record: Record, factors: xr.DataArray, frame: Frame, effects: Effects
) -> xr.DataArray:
    model, projector = record.model, projector_at(record, frame)
    n_values = frame.n_members * factors.sizes[frame.time_dim] * prod(model.sizes)
    if factors.chunks is None and 8 * n_values > dense_limit() and find_spec("dask"):
        factors = factors.chunk()
    if factors.chunks is None:
        check_memory(n_values, "The signal", "Install dask, which makes it lazy.")
    executor = executor_for(
        factors, factor_axes(frame), SILENT, model.sizes, frame.ensemble_dim
    )

    def block_signal(block: Array, span: slice) -> Array:
        return projector.signal(block, span, effects_during(effects, span))

    panel = Panel(executor, model.ranks).map_blocks(block_signal, model.sizes)
    return frame.wrap_like_data(panel.to_array(), "signal")


def projector_at(record: Record, frame: Frame) -> Projector:
    """Give a fit's projector for data with the periods of a frame."""
    projector = record.projector
    if frame is record.frame:
        return projector
    steps = projector.preprocessing.map_steps(
        lambda step: step.at_dates(frame, record.frame)
    )
    return replace(projector, preprocessing=steps)
