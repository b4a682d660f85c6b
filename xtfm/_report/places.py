"""Places on a field, in words: those of cells, and where a pattern peaks."""

import numpy as np
import xarray as xr

from xtfm._fit.record import Record
from xtfm._labels.formatting import round_grid_labels
from xtfm._labels.frame import Frame
from xtfm._labels.geography import mapped_dims
from xtfm._plot.cell_names import place_texts, stack_places
from xtfm._plot.elements import shorten_label


def cell_text(frame: Frame, dim: str, row: int) -> str:
    """Name one label of a dim: by its place, if the dim is a field's stack."""
    if places := stack_places(frame, dim, slice(row, row + 1)):
        return places[0]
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
    positions = zip(map(str, values.dims), np.c_[list(position)], strict=True)
    return place_texts(grid, dict(positions))[0]
