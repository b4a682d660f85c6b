"""Applying a fit to labelled data or factors."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xtfm._base.errors import (
    InputError,
    MissingDataWarning,
    check_choice,
    warn,
)
from xtfm._base.messages import Text
from xtfm._labels.data_access import (
    magnitude,
    quantity_unit,
)
from xtfm._labels.frame import Frame
from xtfm._labels.geography import longitude_order
from xtfm._labels.matching import (
    convert_quantity,
)
from xtfm._linalg.blocks import (
    Array,
)
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._linalg.tensor import project
from xtfm._passes.panel import Panel
from xtfm._preprocess.checks import warn_of_empty_periods
from xtfm._preprocess.intensity.step import Intensity

from .new_data import (
    first_cells_text,
    match_data,
    open_data,
    open_matched,
    projector_at,
)
from .outputs import wrap_anomalies, wrap_factors
from .record import Record
from .self_flows import lacking_self_flows
from .shares import share_explained, squares_by

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def _arranged_like(da: xr.DataArray, record: Record, result: Result) -> Result:
    """Give a result the data's order of dims, and of longitudes if they have another range."""
    order = longitude_order(result.coords, da, record.frame.grid)
    return result.isel(order).transpose(*da.dims, ..., missing_dims="ignore")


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
    return _arranged_like(da, record, labelled)


def _warn_of_lost_values(
    record: Record, frame: Frame, panel: Panel, values: Any
) -> None:
    """Name the observed values that have no anomaly. A lazy result cannot know them yet."""
    if not isinstance(values, np.ndarray) or not np.isnan(values.sum()):
        return
    self_flows = record.model.preprocessing.cells.structural_zeros

    def visit(block: Array, span: slice) -> list[Any]:
        lost = np.isnan(values[span]) & ~np.isnan(block)
        if self_flows is not None:
            lost &= ~self_flows | (block != 0)
        where = [first_cells_text(block, lost, span, frame)] if lost.any() else []
        return [lost.sum(), where]

    count, where = panel.scan(visit)
    if count:
        warn(
            MissingDataWarning(
                f"{count:,} observed values have no anomaly, and are NaN, first at {where[0]}, "
                f"because the fit has no usual level for them.",
                "Fit data that has values in those cells.",
            )
        )


def anomalies(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Transform data, and subtract the means, seasons, trend and effects."""
    panel, frame = open_data(record, da)
    values = panel.map_blocks(projector_at(record, frame).anomalies).to_array()
    _warn_of_lost_values(record, frame, panel, values)
    return _arranged_like(
        da, record, wrap_anomalies(record, frame, values, "anomalies")
    )


def split_data(record: Record, da: xr.DataArray, as_anomalies: bool) -> xr.Dataset:
    """Give the signal and the residuals of data, or its anomalies and those of them."""
    panel, frame = open_data(record, da)
    projector = projector_at(record, frame)

    def signal_anomalies(block: Array, span: slice) -> Array:
        return projector.signal_anomalies(projector.factors(block, span), span)

    if as_anomalies:
        total = panel.map_blocks(projector.anomalies).to_array()
        _warn_of_lost_values(record, frame, panel, total)
        signal = panel.map_blocks(signal_anomalies).to_array()
        values = {"anomalies": total, "signal": signal, "residuals": total - signal}
        parts = {k: wrap_anomalies(record, frame, v, k) for k, v in values.items()}
    else:
        signal = panel.map_blocks(projector.fitted_values).to_array()
        errors = panel.to_array() - signal
        parts = {
            "signal": frame.wrap_like_data(signal, "signal"),
            "residuals": frame.wrap_like_data(errors, "residuals", is_level=False),
        }
    return _arranged_like(da, record, xr.Dataset(parts))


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
        check_choice("by", dim, (*frame.period_dims, *frame.grid.dims, *frame.stacks))
    kept = list(dict.fromkeys(frame.unstacked(by)))
    keeps_time = not set(kept).isdisjoint(frame.period_dims)
    axes = [
        axis
        for axis, dim in enumerate(frame.dims, 1)
        if set(frame.unstacked([dim])) & set(kept)
    ]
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
    shares = shares.assign_attrs(
        long_name=f"explained share of the {record.model.preprocessing.total_name}"
    )
    return (
        _arranged_like(da, record, shares).rename("explained_variance").transpose(*kept)
    )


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
    if original.metadata.is_single:
        merged = merged.astype(np.float32)
    original = replace(original, attrs=frame.attrs | original.attrs, name=frame.name)
    imputed = original.wrap_like_data(merged.data, "imputed values", dims=merged.dims)
    return imputed.rename("imputed" if da.name is None else str(da.name))
