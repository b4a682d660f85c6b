"""Reading variables from a netCDF file or a zarr store.

Variables are decoded one by one, so that bad metadata in one does not spoil the others.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, quote_items, say
from xtfm._labels.missing_codes import MissingCodes
from xtfm._labels.variables import fittable_variables, stack_variables
from xtfm._linalg.blocks import Array
from xtfm._storage.format import VERSION_ATTRIBUTE
from xtfm._storage.opening import open_dataset

#: The attributes that turn stored numbers into values.
_PACKING_ATTRS = ("scale_factor", "add_offset", "missing_value", "_FillValue")
#: What xarray, numpy and cftime raise on attributes that make no sense to them.
_DECODING_ERRORS = (ValueError, TypeError, LookupError, OverflowError, AttributeError)


class UndecodedDates(NamedTuple):
    """A variable that was left as numbers, because its units give no dates."""

    name: Hashable
    units: str | None
    calendar: str


def _with_numeric_packing(variable: xr.Variable) -> xr.Variable:
    """Parse attributes that are numbers written as text, which would match no value."""
    variable = variable.copy(deep=False)
    for key in _PACKING_ATTRS:
        if isinstance(variable.attrs.get(key), str) and variable.dtype.kind in "iuf":
            with suppress(ValueError):
                variable.attrs[key] = float(variable.attrs[key])
    return variable


def _decode_cf(
    name: Hashable, raw: xr.Variable, check_all: bool, **options: Any
) -> xr.Variable:
    """Decode a variable lazily, and check that all its values, or the first, can be read."""
    alone = xr.Dataset({name: _with_numeric_packing(raw)})
    variable = xr.decode_cf(alone, decode_coords=False, **options).variables[name]
    sample = variable if check_all else variable[(slice(1),) * variable.ndim]
    sample.compute()
    return variable


class _MaskedArray(xr.backends.BackendArray):
    """A file's values with NaN for missing-value codes, read as lazily as the file is."""

    def __init__(self, variable: xr.Variable, codes: MissingCodes) -> None:
        self._variable = variable
        self._codes = codes
        self.shape = variable.shape
        self.dtype = np.result_type(variable.dtype, np.float32)

    def _read(self, key: tuple[Any, ...]) -> Array:
        values = self._variable[key].to_numpy()
        is_code = self._codes.code_mask(values)
        if is_code.any():
            values = np.where(is_code, np.nan, values)
        return values.astype(self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def _mask_invalid(da: xr.DataArray) -> xr.DataArray:
    """Mask unwritten values, and those outside the valid range, as the netCDF library does."""
    lazy = indexing.LazilyIndexedArray(_MaskedArray(da.variable, MissingCodes.of(da)))
    attrs = {key: da.attrs[key] for key in da.attrs if not key.startswith("valid_")}
    masked = xr.DataArray(xr.Variable(da.dims, lazy, attrs), da.coords, name=da.name)
    masked.encoding = {"preferred_chunks": da.encoding.get("preferred_chunks", {})}
    return masked


def _coordinate_names(raw: xr.Dataset) -> list[Hashable]:
    """Name the indexes, and the variables that any ``coordinates`` attribute lists."""
    all_attrs = [raw.attrs, *(variable.attrs for variable in raw.variables.values())]
    listed = " ".join(str(attrs.get("coordinates", "")) for attrs in all_attrs).split()
    return [name for name in raw.variables if name in listed or name in raw.coords]


class ArrayFile:
    """An open file's variables, each decoded as far as it can be."""

    def __init__(self, raw: xr.Dataset) -> None:
        self._left_as_numbers: set[Hashable] = set()
        self._errors: dict[Hashable, Exception] = {}
        self._notes: list[UndecodedDates] = []
        coords = _coordinate_names(raw)
        variables = {
            name: self._decode(name, variable, name in coords and variable.ndim < 2)
            for name, variable in raw.variables.items()
        }
        self._dataset = xr.Dataset(variables).set_coords(coords)

    def __contains__(self, name: object) -> bool:
        return name in self._dataset.variables

    def read_data(self, name: str | None, time_dim: str) -> xr.DataArray:
        """Read one variable, several as in "u,v", or with None the only one to fit."""
        choices = fittable_variables(self._dataset, time_dim)
        return self._choose(name, choices, Argument("variable"))

    def read_weights(self, name: str) -> xr.DataArray:
        """Read any variable or coordinate as weights."""
        choices = list(map(str, self._dataset.variables))
        return self._choose(name, choices, Argument("weights"))

    def pop_notes(self) -> list[UndecodedDates]:
        """List what was read since the last call with its dates left as numbers."""
        notes, self._notes = self._notes, []
        return notes

    def _decode(self, name: Hashable, raw: xr.Variable, check_all: bool) -> xr.Variable:
        try:
            return _decode_cf(name, raw, check_all)
        except _DECODING_ERRORS:
            self._left_as_numbers.add(name)
        try:
            return _decode_cf(
                name, raw, check_all, decode_times=False, decode_timedelta=False
            )
        except _DECODING_ERRORS as error:
            self._errors[name] = error
        return raw

    def _choose(
        self, name: str | None, choices: list[str], argument: Argument
    ) -> xr.DataArray:
        if name is None and len(choices) == 1:
            return self._read(choices[0])
        if name is not None and name in self:
            return self._read(name)
        if name is not None and set(name.split(",")) <= set(choices):
            arrays = {member: self._read(member) for member in name.split(",")}
            return stack_variables(xr.Dataset(arrays), list(arrays))
        if not choices:
            raise InputError(
                "The file has no numeric variable with two or more dimensions."
            )
        problem = "several variables" if name is None else f"no variable {name!r}"
        raise InputError(
            f"The file has {problem}.",
            say("Pass {} with one of {}.", argument, quote_items(choices, 20)),
        )

    def _read(self, name: str) -> xr.DataArray:
        """Give a variable, unless it or one of its coordinates could not be decoded."""
        da = self._dataset[name]
        for key in (name, *da.coords):
            if key in self._errors:
                raise InputError(
                    f"The values of {key!r} cannot be decoded from its attributes "
                    f"({self._errors[key]}).",
                    "Correct those in the file.",
                )
            if key in self._left_as_numbers:
                self._left_as_numbers.remove(key)  # One note is enough.
                attrs = self._dataset.variables[key].attrs
                calendar = attrs.get("calendar", "standard")
                self._notes.append(UndecodedDates(key, attrs.get("units"), calendar))
        if da.dtype.kind in "iuf" and da.ndim and name in self._dataset.data_vars:
            return _mask_invalid(da)
        return da


@contextmanager
def open_array_file(path: Path, allow_saved_fit: bool) -> Iterator[ArrayFile]:
    """Open a netCDF file or a zarr store. Its values can be read until the block ends."""
    with open_dataset(path, decode_cf=False) as raw:
        if VERSION_ATTRIBUTE in raw.attrs and not allow_saved_fit:
            raise InputError(
                f"{path} is a saved fit, not data.", "Print it with xtfm show."
            )
        yield ArrayFile(raw)
