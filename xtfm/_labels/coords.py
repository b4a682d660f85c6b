"""Single coordinates: numbering a dim, copying one, and finding its grid or its dates."""

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .attributes import inherited_attrs, portable_attrs
from .data_access import magnitude


@lru_cache
def numbering(dim: str, names: int | tuple[str, ...]) -> tuple[Any, xr.Variable]:
    """Give the index and the coordinate of a dim with these names, or this many numbers."""
    labels = np.arange(1, names + 1) if isinstance(names, int) else np.array(names)
    index = xr.indexes.PandasIndex(labels, dim)
    return index, index.create_variables()[dim]


def without_time(variable: xr.Variable, time_dim: str) -> xr.Variable | None:
    """Give a coordinate as it is at every date, or None if it is no fixed grid."""
    variable = magnitude(variable)
    if time_dim not in variable.dims:
        return variable
    if variable.ndim == 1 or variable.dtype.kind not in "fUSO":
        return None
    # Three periods stand for all, since the whole is as large as the data.
    periods = 0, variable.sizes[time_dim] // 2, -1
    first, *others = (variable.isel({time_dim: t}).compute() for t in periods)
    return first.copy() if all(map(first.equals, others)) else None


def dates_along(
    coords: Mapping[Any, xr.Variable], dim: Hashable
) -> dict[str, pd.Index]:
    """Give the coordinates that lie beside a dim, and have another date at each position."""
    indexes = {
        str(name): variable.compute().to_index()
        for name, variable in coords.items()
        if variable.dims == (dim,) and name != dim and variable.dtype.kind in "MO"
    }
    return {
        name: index
        for name, index in indexes.items()
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex | xr.CFTimeIndex)
        and index.is_unique
        and not index.hasnans
    }


def clean_copy(variable: xr.Variable, deep: bool) -> xr.Variable:
    """Copy a coordinate without its encoding, and with only its portable attributes."""
    copy = variable.copy(deep=deep)
    attrs = inherited_attrs(variable.attrs, variable.encoding)
    copy.attrs = dict(portable_attrs(attrs, variable.dtype.kind in "MmO"))
    copy.encoding = {}
    return copy


def are_equal(first: xr.Variable, second: xr.Variable | None) -> bool:
    """Say whether two coordinates have the same labels. Dates of two calendars do not."""
    try:
        return bool(first.equals(second))
    except TypeError:
        return False
