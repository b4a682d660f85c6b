"""The cells of a field in words, by their places."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame
from xtfm._labels.geography import lon_lat_coords, mapped_dims
from xtfm._linalg.blocks import Array

from .maps import degrees_text


def is_field(frame: Frame) -> bool:
    """Say whether cells are known by their places, and not by names, as cities are."""
    grid = frame.grid
    dims = mapped_dims(grid)
    return bool(dims) and all(
        grid.labels(dim).inferred_type != "string" for dim in dims
    )


def place_texts(grid: Frame, positions: Mapping[str, Array]) -> list[str]:
    """Name some cells by their latitude and longitude, and then by their other labels."""
    cells = {dim: xr.Variable("cell", at) for dim, at in positions.items()}
    lons, lats = (
        coord.isel(cells, missing_dims="ignore").values.tolist()
        for coord in lon_lat_coords(grid).values()
    )
    mapped = mapped_dims(grid)
    others = [
        [
            f"{dim} {label_text(label)}"
            for label in round_grid_labels(grid.labels(dim))[at]
        ]
        for dim, at in positions.items()
        if dim not in mapped
    ]
    return [
        ", ".join([f"{degrees_text(lat, False)} {degrees_text(lon, True)}", *labels])
        if np.isfinite(lon + lat)
        else ", ".join(f"{dim} {at[k]}" for dim, at in positions.items())
        for k, (lon, lat, *labels) in enumerate(zip(lons, lats, *others, strict=True))
    ]


def stack_places(frame: Frame, dim: str, rows: slice = slice(None)) -> list[str]:
    """Name the labels of a dim by their places, or give none unless it is a field's stack."""
    if not (dim in frame.stacks and mapped_dims(frame) == [dim] and is_field(frame)):
        return []
    positions = frame.stacks[dim].positions
    return place_texts(frame.grid, {part: at[rows] for part, at in positions.items()})
