"""Places on a field, in words: those of cells, and where a pattern peaks."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xtfm._fit.record import Record
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame
from xtfm._labels.geography import lon_lat_coords, mapped_dims
from xtfm._plot.elements import shorten_label
from xtfm._plot.maps import degrees_text


def is_field(frame: Frame) -> bool:
    """Say whether cells are known by their places, and not by names, as cities are."""
    grid = frame.grid
    dims = mapped_dims(grid)
    return bool(dims) and all(
        grid.labels(dim).inferred_type != "string" for dim in dims
    )


def _place(grid: Frame, index: Mapping[str, int]) -> str:
    """Name a cell by its latitude and longitude, and then by its other labels."""
    lon, lat = (
        float(coord.isel(index, missing_dims="ignore").values)
        for coord in lon_lat_coords(grid).values()
    )
    mapped = mapped_dims(grid)
    labels = [
        f"{dim} {label_text(round_grid_labels(grid.labels(dim))[k])}"
        for dim, k in index.items()
        if dim not in mapped
    ]
    if not np.isfinite(lon + lat):
        return ", ".join(f"{dim} {k}" for dim, k in index.items())
    return ", ".join([f"{degrees_text(lat, False)} {degrees_text(lon, True)}", *labels])


def cell_text(frame: Frame, dim: str, row: int) -> str:
    """Name one label of a dim: by its place, if the dim is a field's stack."""
    if dim in frame.stacks and mapped_dims(frame) == [dim] and is_field(frame):
        stack = frame.stacks[dim]
        position = map(int, np.unravel_index(stack.kept[row], stack.shape))
        return _place(frame.grid, dict(zip(stack.sizes, position, strict=True)))
    return shorten_label(round_grid_labels(frame.labels(dim))[row])


def peak_location(record: Record, pattern: xr.DataArray) -> str:
    """Say where a pattern in the data's units is strongest."""
    frame, grid, values = record.frame, record.frame.grid, pattern.variable
    if len(mapped := mapped_dims(grid)) < values.ndim:
        # Variables differ in unit, so they are compared on the scale that was fitted.
        unit = np.broadcast_to(record.model.preprocessing.unit, record.model.sizes)
        as_fitted = values / frame.wrap(unit, frame.dims, None, {}).variable
        sizes = (as_fitted**2).sum(mapped)
        values = values.where(sizes == sizes.max())
    position = np.unravel_index(np.nanargmax(abs(values.values)), values.shape)
    return _place(
        grid, dict(zip(map(str, values.dims), map(int, position), strict=True))
    )
