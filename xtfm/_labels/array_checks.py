"""Checks of an array's dims, labels and type, made before any value is read."""

from collections.abc import Container, Hashable, Sequence
from math import isnan
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError, InputTypeError, UndecodedDataWarning, warn
from xtfm._base.messages import InPython, quote_items, say

from .attributes import packing_attributes
from .formatting import labels_text
from .frame import Frame
from .variables import pick_variable


def validate_array(da: Any, time_dim: str, owner: str = "da") -> xr.DataArray:
    """Refuse anything but a real-valued DataArray with time and other dims.

    `owner` is what messages call the array. The result has labels in native byte order.
    """
    if isinstance(da, xr.Dataset):
        pick_variable(da, None, time_dim)  # Raises an error that lists the variables.
    if not isinstance(da, xr.DataArray):
        dims = (time_dim, *(f"dim_{k}" for k in range(1, getattr(da, "ndim", 3))))
        call = f"xr.DataArray({owner}, dims={dims})"
        raise InputTypeError(
            f"Expected an xarray.DataArray, not {type(da).__name__}.",
            InPython(f"Wrap it and name its axes in their order, as in {call}."),
        )
    _check_dim_names(da, owner)
    _check_shape(da, time_dim, owner)
    _check_real(da, owner)
    da = _with_native_labels(da)
    for dim in da.dims:
        if dim in da.coords:
            check_unique(da.coords.variables[dim].to_index(), str(dim), owner)
    if names := packing_attributes(da.attrs):
        call = f"xr.decode_cf({owner}.to_dataset(name='values'))['values']"
        warn(
            UndecodedDataWarning(
                f"The attributes {quote_items(names)} suggest values that were not decoded, and "
                f"they are used as they stand.",
                InPython(f"Decode them with {call}."),
            )
        )
    return da


def _check_real(da: xr.DataArray, owner: str) -> None:
    if da.dtype.kind in "biuf":
        return
    day = "np.timedelta64(1, 'D')"
    by_kind = {
        "c": ("complex", f"Take a real part or size, as in abs({owner})"),
        "m": ("durations", f"Count them in a unit, as in {owner} / {day}"),
        "M": ("dates", f"Count days, as in ({owner} - {owner}.min()) / {day}"),
    }
    other = "text or objects", f"If they spell numbers, use {owner}.astype(float)"
    what, remedy = by_kind.get(da.dtype.kind, other)
    raise InputTypeError(
        f"The values are {what} (dtype {da.dtype}), and a fit needs real numbers.",
        InPython(f"{remedy}.", "Choose a variable that holds those."),
    )


def _free_name(name: str, taken: Container[Hashable]) -> str:
    while name in taken:
        name += "_"
    return name


def _check_dim_names(da: xr.DataArray, owner: str) -> None:
    dims = da.dims
    if len(set(dims)) < len(dims):
        distinct: tuple[Hashable, ...] = ()
        for axis, dim in enumerate(dims):
            earlier = dims[:axis].count(dim)
            distinct += (_free_name(f"{dim}_{earlier + 1}", dims) if earlier else dim,)
        coords = ", ".join(
            f"{new!r}: {owner}.indexes[{old!r}].values"
            for old, new in zip(dims, distinct, strict=True)
            if old in da.xindexes
        )
        raise InputError(
            f"The dimensions {dims} repeat a name.",
            InPython(
                f"Give each its own, as in xr.DataArray({owner}.data, {{{coords}}}, "
                f"dims={distinct}).",
                "Give each its own.",
            ),
        )
    for name in (*dims, *da.coords):
        if not isinstance(name, str):
            raise InputTypeError(
                f"The name {name!r} is not a string.",
                InPython(f"Rename it: {owner}.rename({{{name!r}: {str(name)!r}}})."),
            )


def _check_shape(da: xr.DataArray, time_dim: str, owner: str) -> None:
    dims = da.dims
    if time_dim not in dims:
        raise InputError(
            say("{time_dim} is not a dimension of the array.", time_dim=time_dim),
            say("Pass as {time_dim} one of {}.", quote_items(dims, len(dims))),
        )
    if len(dims) == 1:
        raise InputError(
            f"The array has only the dimension {time_dim!r}, and a factor model needs at "
            f"least one more.",
            InPython(
                "Stack several series with xr.concat(series, 'series').",
                say("For a table, add a column of labels to {dims}."),
            ),
        )
    check_known_sizes(da, owner)
    for dim, size in da.sizes.items():
        if size == 0:
            what = "periods" if dim == time_dim else "labels"
            raise InputError(
                f"Dimension {dim!r} has no {what}.", "Check the selection that made it."
            )


def check_known_sizes(da: xr.DataArray, owner: str) -> None:
    """Refuse a dim whose length dask has yet to compute, and gives as NaN."""
    for dim, size in da.sizes.items():
        if isnan(size):
            call = f"{owner}.copy(data={owner}.data.compute_chunk_sizes())"
            raise InputError(
                f"Dimension {dim!r} has chunks of unknown size, as after a selection by a "
                f"lazy mask.",
                InPython(f"Measure them first: {call}."),
            )


def check_unique(labels: pd.Index, dim: str, owner: str) -> None:
    """Refuse labels that occur twice, since they cannot be matched."""
    if not labels.is_unique:
        raise InputError(
            say(
                "Dimension {!r} of {} has duplicate labels: {}.",
                dim,
                InPython(owner, "the data"),
                labels_text(labels[labels.duplicated()].unique()),
            ),
            InPython(
                f"If they are copies, keep the first with {owner}.drop_duplicates({dim!r}).",
                "If they are copies, keep one.",
            ),
            "If they differ, correct the labels, or combine the values in a way that "
            "suits the quantity.",
        )


def check_free_names(frame: Frame, names: Sequence[str]) -> None:
    """Refuse an array that already uses a name that the results need."""
    taken = {*frame.sizes, *frame.grid.sizes, *frame.coords}
    for name in names:
        if name in taken:
            new = _free_name(name, taken)
            raise InputError(
                f"The array has a dimension or coordinate {name!r}, which clashes with a "
                f"name in the results.",
                InPython(f"Rename it: da.rename({{{name!r}: {new!r}}}).", "Rename it."),
            )


def _with_native_labels(da: xr.DataArray) -> xr.DataArray:
    """Convert labels to the native byte order. Old netCDF readers give the other one."""
    swapped = {}
    for name, index in da.indexes.items():
        if isinstance(index.dtype, np.dtype) and not index.dtype.isnative:
            labels = np.asarray(index).astype(index.dtype.newbyteorder("="))
            swapped[name] = name, labels, da[name].attrs
    return da.drop_vars(swapped).assign_coords(swapped) if swapped else da
