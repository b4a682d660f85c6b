"""Decoding a file variable by variable, so that one's bad metadata spoils no other."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from xtfm._base.errors import InputError
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array

_PACKING = ("scale_factor", "add_offset", "missing_value", "_FillValue")
# What xarray, numpy and cftime raise on attributes that make no sense to them.
_UNDECODABLE = (ValueError, TypeError, LookupError, OverflowError, AttributeError)


def _tidied(variable: xr.Variable) -> xr.Variable:
    """Read numbers that were written as text, which as fill values would match nothing."""
    tidy = variable.copy(deep=False)
    for key in _PACKING:
        if isinstance(tidy.attrs.get(key), str) and tidy.dtype.kind in "iuf":
            with suppress(ValueError):
                tidy.attrs[key] = float(tidy.attrs[key])
    return tidy


def _decoded(
    name: Hashable, raw: xr.Variable, whole: bool, **options: Any
) -> xr.Variable:
    """Decode a variable, and try it on all of its values or on the first."""
    alone = xr.Dataset({name: _tidied(raw)})
    variable = xr.decode_cf(alone, decode_coords=False, **options).variables[name]
    (variable if whole else variable[(slice(1),) * variable.ndim]).compute()
    return variable


class _Masked(xr.backends.BackendArray):
    """A file's values with NaN for their codes, read as lazily as the file is."""

    def __init__(self, variable: xr.Variable, codes: MissingCodes) -> None:
        self._variable, self._codes = variable, codes
        self.shape, self.dtype = (
            variable.shape,
            np.result_type(variable.dtype, np.float32),
        )

    def _read(self, key: tuple[Any, ...]) -> Array:
        values = self._variable[key].to_numpy()
        if (marks := self._codes.marks(values)).any():
            values = np.where(marks, np.nan, values)
        return values.astype(self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def _masked(da: xr.DataArray) -> xr.DataArray:
    """Mask unwritten values, and those outside the valid range, as the netCDF library does."""
    lazy = indexing.LazilyIndexedArray(_Masked(da.variable, MissingCodes.of(da)))
    attrs = {
        key: value for key, value in da.attrs.items() if not key.startswith("valid_")
    }
    masked = xr.DataArray(xr.Variable(da.dims, lazy, attrs), da.coords, name=da.name)
    masked.encoding = {"preferred_chunks": da.encoding.get("preferred_chunks", {})}
    return masked


class Decoded:
    """A file's variables, each decoded as far as it can be."""

    def __init__(self, raw: xr.Dataset) -> None:
        self._left_as_numbers: set[Hashable] = set()
        self._unreadable: dict[Hashable, Exception] = {}
        every_attrs = [
            raw.attrs,
            *(variable.attrs for variable in raw.variables.values()),
        ]
        named = " ".join(
            str(attrs.get("coordinates", "")) for attrs in every_attrs
        ).split()
        coords = [name for name in raw.variables if name in named or name in raw.coords]
        variables = {
            name: self._decode(name, variable, name in coords and variable.ndim < 2)
            for name, variable in raw.variables.items()
        }
        self.dataset = xr.Dataset(variables).set_coords(coords)

    def _decode(self, name: Hashable, raw: xr.Variable, whole: bool) -> xr.Variable:
        try:
            return _decoded(name, raw, whole)
        except _UNDECODABLE:
            self._left_as_numbers.add(name)
        try:
            return _decoded(
                name, raw, whole, decode_times=False, decode_timedelta=False
            )
        except _UNDECODABLE as error:
            self._unreadable[name] = error
        return raw

    def take(self, name: str) -> xr.DataArray:
        """Give a variable, and say what of it or its coordinates was not decoded."""
        da = self.dataset[name]
        for key in (name, *da.coords):
            if key in self._unreadable:
                raise InputError(
                    f"The values of {key!r} cannot be decoded from its attributes "
                    f"({self._unreadable[key]}).",
                    "Correct those in the file.",
                )
            if key in self._left_as_numbers:
                self._left_as_numbers.remove(key)
                attrs = self.dataset.variables[key].attrs
                calendar = attrs.get("calendar", "standard")
                print(
                    f"Left {key!r} as numbers: they are not dates in {attrs.get('units')!r} "
                    f"on the calendar {calendar!r}.\n"
                )
        return (
            _masked(da)
            if da.dtype.kind in "iuf" and da.ndim and name in self.dataset.data_vars
            else da
        )
