"""Reading variables from netCDF files or zarr stores.

Variables are decoded one by one, so that bad metadata in one does not spoil the others.
"""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.core import indexing

from xtfm._base.errors import InputError, XtfmWarning, warn
from xtfm._base.messages import Argument, quote_items, say
from xtfm._labels.cf import (
    BOUNDS_ATTRIBUTES,
    Metadata,
    grid_mappings,
    reference,
    with_metadata,
)
from xtfm._labels.coords import are_equal
from xtfm._labels.missing_codes import MissingCodes
from xtfm._labels.variables import fittable_variables, stack_variables
from xtfm._linalg.blocks import Array
from xtfm._storage.format import VERSION_ATTRIBUTE
from xtfm._storage.opening import open_dataset
from xtfm._time.time_dim import time_dim_of

from .joining import Part, check_same_grid, join_in_time, shared_attrs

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


def _share_time_units(raw: xr.Dataset) -> None:
    """Give bounds the units and the calendar of their dates, which CF lets them omit."""
    for variable in raw.variables.values():
        if " since " in str(variable.attrs.get("units")):
            names = {reference(variable, key) for key in BOUNDS_ATTRIBUTES}
            for name in names.intersection(raw.variables):
                for key in {"units", "calendar"}.intersection(variable.attrs):
                    raw.variables[name].attrs.setdefault(key, variable.attrs[key])


class _File:
    """An open file's variables, each decoded as far as it can be."""

    def __init__(self, raw: xr.Dataset) -> None:
        self._left_as_numbers: set[Hashable] = set()
        self._errors: dict[Hashable, Exception] = {}
        self.notes: list[UndecodedDates] = []
        coords = _coordinate_names(raw)
        _share_time_units(raw)
        variables = {
            name: self._decode(name, variable, name in coords and variable.ndim < 2)
            for name, variable in raw.variables.items()
        }
        self.dataset = xr.Dataset(variables, attrs=raw.attrs).set_coords(coords)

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

    def read(self, name: str) -> xr.DataArray:
        """Give a variable, unless it or one of its coordinates could not be decoded."""
        da = self.dataset[name]
        for key in (name, *da.coords):
            if key in self._errors:
                raise InputError(
                    f"The values of {key!r} cannot be decoded from its attributes "
                    f"({self._errors[key]}).",
                    "Correct those in the file.",
                )
            if key in self._left_as_numbers:
                self._left_as_numbers.remove(key)  # One note is enough.
                attrs = self.dataset.variables[key].attrs
                calendar = attrs.get("calendar", "standard")
                self.notes.append(UndecodedDates(key, attrs.get("units"), calendar))
        if da.dtype.kind in "iuf" and da.ndim and name in self.dataset.data_vars:
            da = _mask_invalid(da)
        return with_metadata(da, self.dataset.drop_vars(self._errors))


class ArrayFiles:
    """Open files as one: each variable is joined along time from those that hold it."""

    def __init__(self, files: Sequence[tuple[Path, _File]], time_dim: str) -> None:
        self._files, self._time_dim = files, time_dim

    @classmethod
    def of_one(cls, path: Path, raw: xr.Dataset, time_dim: str) -> "ArrayFiles":
        """Read from a file that is open, and not decoded."""
        return cls([(path, _File(raw))], time_dim)

    def __contains__(self, name: object) -> bool:
        return any(name in file.dataset.variables for _, file in self._files)

    def read_data(self, name: str | None) -> xr.DataArray:
        """Read one variable, several as in "u,v", or with None the only one to fit."""
        each = [fittable_variables(f.dataset, self._time_dim) for _, f in self._files]
        # A file of areas or a mask offers nothing to fit, if another has dates.
        timed = [
            names
            for names, (_, file) in zip(each, self._files, strict=True)
            if self._time_dim in file.dataset.variables
        ]
        choices = list(dict.fromkeys(chain(*(timed or each))))
        names = self._choose(name, choices, Argument("variable"))
        for path, file in self._files:
            is_unused = file.dataset.variables.keys().isdisjoint(names)
            if is_unused and self._time_dim in file.dataset.dims:
                warn(
                    XtfmWarning(
                        f"{str(path)!r} has no {quote_items(names)}, so no data was taken from it."
                    )
                )
        return self._read(names)

    def read_weights(self, name: str) -> xr.DataArray:
        """Read any variable or coordinate as weights."""
        names = (str(key) for _, file in self._files for key in file.dataset.variables)
        choices = list(dict.fromkeys(names))
        return self._read(self._choose(name, choices, Argument("weights")))

    def pop_notes(self) -> list[UndecodedDates]:
        """List what was read since the last call with its dates left as numbers."""
        notes = [note for _, file in self._files for note in file.notes]
        for _, file in self._files:
            file.notes.clear()
        return list({str(note): note for note in notes}.values())

    def _choose(
        self, name: str | None, choices: list[str], argument: Argument
    ) -> list[str]:
        if name is None and len(choices) == 1:
            return choices
        if name is not None and name in self:
            return [name]
        if name is not None and set(name.split(",")) <= set(choices):
            return list(dict.fromkeys(name.split(",")))
        subject = "The file has" if len(self._files) == 1 else "The files have"
        if not choices:
            raise InputError(
                f"{subject} no numeric variable with two or more dimensions."
            )
        problem = "several variables" if name is None else f"no variable {name!r}"
        raise InputError(
            f"{subject} {problem}.",
            say("Pass {} with one of {}.", argument, quote_items(choices, 20)),
        )

    def _join(self, name: str) -> Part:
        """Give a variable, and the first file that holds it."""
        parts = [
            (path, file.read(name))
            for path, file in self._files
            if name in file.dataset.variables
        ]
        path, first = parts[0]
        dim = self._time_dim
        if len(parts) > 1 and first.ndim > 1 and dim not in first.coords:
            dim = time_dim_of(first, dim)
        is_dated = first.ndim > 1 and dim in (*first.dims, *first.coords)
        if is_dated and (dim in first.dims or name not in first.coords):
            return path, join_in_time(parts, dim)
        for other, da in parts[1:]:
            if not are_equal(first.variable, da.variable):
                raise InputError(
                    f"{str(path)!r} and {str(other)!r} have different values of {name!r}, "
                    f"and no {dim!r} to join them along.",
                    say("If time has another name, pass {}.", Argument("time_dim")),
                )
        return path, first

    def _read(self, names: list[str]) -> xr.DataArray:
        (_, first), *others = parts = list(map(self._join, names))
        if not others:
            return first
        for other in others:
            if len(self._files) > 1:
                check_same_grid(parts[0], other)
        arrays = [da for _, da in parts]
        attrs = shared_attrs([Metadata.carried_by(da.variable).attrs for da in arrays])
        # Such as the heights of two variables, which hold for neither's neighbour.
        clashing = [
            key
            for key, coord in first.coords.variables.items()
            if not coord.ndim
            and key not in grid_mappings(reference(first.variable, "grid_mapping"))
            and not all(
                key in da.coords and are_equal(coord, da[key].variable) for da in arrays
            )
        ]
        variables = {da.name: da.variable for da in arrays}
        return stack_variables(
            xr.Dataset(variables, first.drop_vars(clashing).coords, attrs), names
        )


@contextmanager
def open_array_files(
    paths: Sequence[Path], time_dim: str, allow_saved_fit: bool
) -> Iterator[ArrayFiles]:
    """Open netCDF files or zarr stores. Their values can be read until the block ends."""
    with ExitStack() as opened:
        files = []
        for path in paths:
            raw = opened.enter_context(open_dataset(path, decode_cf=False))
            if VERSION_ATTRIBUTE in raw.attrs and not allow_saved_fit:
                raise InputError(
                    f"{path} is a saved fit, not data.", "Print it with xtfm show."
                )
            files.append((path, _File(raw)))
        yield ArrayFiles(files, time_dim)
