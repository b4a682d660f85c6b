"""A record's numbers as labelled arrays. Each is a fresh copy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array

from .record import Record, Settings

#: The variables of a result with an interval.
INTERVAL = ("estimate", "std_error", "lower", "upper")


def factor_axes(frame: Frame) -> tuple[str, ...]:
    """Name the dims of the factors."""
    return (frame.time_dim, *map(factor_dim, frame.dims))


def wrap_factors(frame: Frame, values: Any, settings: Settings) -> xr.DataArray:
    """Label factors."""
    attrs = {"long_name": "factors", "rotation": settings.rotation_text}
    return frame.wrap(values, factor_axes(frame), "factors", attrs)


def wrap_loadings(
    frame: Frame, matrices: Sequence[Array], name: str = "loadings"
) -> dict[str, xr.DataArray]:
    """Label one loading matrix per dim."""
    arrays = {}
    for dim, matrix in zip(frame.dims, matrices, strict=True):
        attrs = {"long_name": f"{name.replace('_', ' ')} of {dim}"}
        arrays[dim] = frame.wrap(matrix.copy(), (dim, factor_dim(dim)), name, attrs)
    return arrays


def wrap_rotations(record: Record) -> dict[str, xr.DataArray]:
    """Label the rotation matrices."""
    frame, arrays = record.frame, {}
    for dim, matrix in zip(frame.dims, record.model.rotations, strict=True):
        axes = f"{dim}_unrotated", factor_dim(dim)
        attrs = {"long_name": f"rotation of {dim}"}
        array = frame.wrap(matrix.copy(), axes, "rotation", attrs)
        arrays[dim] = array.reset_coords(drop=True)
    return arrays


def wrap_period_weights(record: Record) -> xr.DataArray:
    """Label the periods' weights, which are NaN where there is no data."""
    frame, model = record.frame, record.model
    if model.period_weights is None:
        weights = np.where(model.empty_periods, np.nan, 1.0)
    else:
        weights = model.period_weights.copy()
    attrs = {"long_name": "weight of each period"}
    return frame.wrap(weights, [frame.time_dim], "period_weights", attrs)


def wrap_factor_shares(record: Record) -> dict[str, xr.DataArray]:
    """Label each factor's share of the variance."""
    frame, arrays = record.frame, {}
    for dim, shares in zip(frame.dims, record.factor_shares, strict=True):
        attrs = {"long_name": f"share of each factor of {dim}"}
        array = frame.wrap(shares, [factor_dim(dim)], "share", attrs)
        arrays[dim] = array.reset_coords(drop=True)
    return arrays


def wrap_effects(record: Record) -> dict[Any, xr.DataArray]:
    """Label the effects, each under its dim's name or its tuple of names."""
    frame, preprocessing = record.frame, record.model.preprocessing
    step = preprocessing.effect_step
    if step is None:
        return {}
    spellings = {frame.effect_axes([dims])[0]: dims for dims in record.settings.effects}
    has_units = preprocessing.is_linear and "units" in frame.attrs
    arrays = {}
    for group, effect in step.by_group(record.model.effects).items():
        axes = [frame.dims[k] for k in sorted(group)]
        dims = spellings.get(group, axes)
        values = step.additive(effect).reshape(-1, *(frame.sizes[dim] for dim in axes))
        attrs: dict[str, Any] = {"long_name": f"effect of {' and '.join(dims)}"}
        if has_units:
            attrs["units"] = frame.attrs["units"]
        array = frame.wrap(values.copy(), [frame.time_dim, *axes], "effect", attrs)
        key = dims[0] if len(dims) == 1 else tuple(dims)
        arrays[key] = array.transpose(*frame.period_dims, *frame.unstacked(dims))
    return arrays


def interval(estimate: Array, error: Array, reach: Array) -> dict[str, Array]:
    """Name the parts of an interval that extends `reach` to each side."""
    parts = estimate, error, estimate - reach, estimate + reach
    return dict(zip(INTERVAL, parts, strict=True))


def wrap_interval_like_data(
    frame: Frame, arrays: Mapping[str, Any], what: str, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label an interval in the data's units and dim order."""
    ds = frame.wrap_many(arrays, frame.axes, frame.describe(what), attrs)
    if "units" in frame.attrs:
        for name in arrays:
            ds.variables[name].attrs["units"] = frame.attrs["units"]
    return ds.transpose(*frame.grid.sizes)


def wrap_anomalies(
    record: Record, frame: Frame, values: Any, name: str
) -> xr.DataArray:
    """Label values on the scale of the anomalies, which has no units after a transformation."""
    array = frame.wrap_like_data(values, name, is_level=False)
    if name != "anomalies":
        array.attrs["long_name"] = frame.describe(f"{name} of the anomalies")
    if not record.model.preprocessing.is_linear:
        array.attrs.pop("units", None)
        array.attrs["transformation"] = record.settings.transformation
    return array
