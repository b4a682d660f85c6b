"""Arrays from several files as one. Their values stay in the files until they are needed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items
from xtfm._labels.attributes import Attributes
from xtfm._labels.cf import Metadata, grid_mappings, has_dates, reference
from xtfm._labels.coords import are_equal
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array

#: A file's name, and an array of it.
Part = tuple[Path, xr.DataArray]

#: Where files differ in these attributes, all their texts are kept. Others are dropped.
_CREDITS = ("history", "institution", "licence", "license", "references", "source")
#: Grids are the same within this share, since one may be in single precision.
_GRID_TOLERANCE = 2e-7
_SAME_GRID = "Put them on one grid first, or pass them one at a time."


class _JoinedArray(xr.backends.BackendArray):
    """Variables end to end along an axis, with their periods in some order."""

    def __init__(self, parts: Sequence[xr.Variable], dim: str, order: Array) -> None:
        self._parts, self._order, self._dims = parts, order, parts[0].dims
        self._axis = self._dims.index(dim)
        self._starts = np.cumsum([0, *(part.sizes[dim] for part in parts)])
        self.shape = tuple({**parts[0].sizes, dim: len(order)}.values())
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def _read(self, key: tuple[Any, ...]) -> Array:
        wanted = [np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)]
        values = np.empty([at.size for at in wanted], self.dtype)
        places = {
            dim: at if isinstance(at, slice) else np.atleast_1d(at)
            for dim, at in zip(self._dims, key, strict=True)
        }
        periods = self._order[np.atleast_1d(wanted[self._axis])]
        files = np.searchsorted(self._starts, periods, side="right") - 1
        for file in np.unique(files):
            rows = periods[files == file] - self._starts[file]
            is_run = (np.diff(rows) == 1).all()
            span = slice(rows[0], rows[-1] + 1) if is_run else rows
            part = self._parts[file].isel(places | {self._dims[self._axis]: span})
            target = (*[slice(None)] * self._axis, files == file)
            values[target] = part.compute().transpose(*self._dims).to_numpy()
        return values.reshape([at.size for at in wanted if at.ndim])

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


def _refusal(first: Path, second: Path, fault: str, remedy: str) -> InputError:
    return InputError(f"{str(first)!r} and {str(second)!r} {fault}.", remedy)


def _are_close(first: xr.Variable, second: xr.Variable) -> bool:
    if dict(first.sizes) != dict(second.sizes):
        return False
    second = second.transpose(*first.dims)
    if first.dtype.kind == second.dtype.kind == "f":
        is_single = first.dtype != second.dtype or first.ndim > 1
        tolerance = _GRID_TOLERANCE if is_single else 1e-12
        return np.allclose(first, second, tolerance, 0, equal_nan=True)
    return are_equal(first, second)


def _projections(da: xr.DataArray) -> list[dict[str, list[Any]]]:
    """Give the name and the numbers of each grid mapping."""
    return [
        {
            key: np.ravel(
                value if isinstance(value, str) else np.float32(value)
            ).tolist()
            for key, value in da[name].attrs.items()
            if key == "grid_mapping_name" or np.asarray(value).dtype.kind in "iuf"
        }
        for name in grid_mappings(reference(da.variable, "grid_mapping"))
        if name in da.coords
    ]


def check_same_grid(first: Part, second: Part, along: str | None = None) -> None:
    """Refuse two arrays whose cells differ. Their labels may differ `along` one dim."""
    (path, a), (other, b) = first, second
    if set(a.dims) != set(b.dims):
        dims = f"{quote_items(a.dims, 10)} against {quote_items(b.dims, 10)}"
        raise _refusal(path, other, f"have different dimensions: {dims}", _SAME_GRID)
    differing = [dim for dim in a.dims if dim != along and a.sizes[dim] != b.sizes[dim]]
    differing += [
        name
        for name, coord in a.coords.variables.items()
        if name in b.coords
        and along not in coord.dims
        # Two variables may lie at two heights, and each file may have its own start.
        and (coord.ndim or (along and coord.dtype.kind in "iufU"))
        and name not in grid_mappings(reference(a.variable, "grid_mapping"))
        and not _are_close(coord, b[name].variable)
    ]
    if differing:
        fault = f"have different labels of {differing[0]!r}"
        raise _refusal(path, other, fault, "Give them the same ones first.")
    ours, theirs = _projections(a), _projections(b)
    if ours and theirs and ours != theirs:
        raise _refusal(path, other, "have different grid mappings", _SAME_GRID)


def shared_attrs(all_attrs: Sequence[Mapping[Any, Any]]) -> Attributes:
    """Keep the attributes on which no two files disagree, and every credit."""
    kept = {}
    for name in dict.fromkeys(name for attrs in all_attrs for name in attrs):
        values = [attrs[name] for attrs in all_attrs if name in attrs]
        texts = dict.fromkeys(map(str, values))
        if len(texts) == 1:
            kept[name] = values[0]
        elif name in _CREDITS:
            kept[name] = "\n".join(texts)
    return kept


def _calendar(time: xr.Variable) -> str:
    """Name what the labels of time count in."""
    if not has_dates(time):
        return f"numbers in {time.attrs.get('units', 'no unit')}"
    name = getattr(time.values.flat[0], "calendar", "standard")
    return "standard" if name == "proleptic_gregorian" else name


def _end_to_end(variables: Sequence[xr.Variable], dim: str) -> xr.Variable:
    """Join coordinates. If only some have dates that numpy can hold, all become cftime's."""
    variables = [variable.to_base_variable() for variable in variables]
    dates = [v.values.flat[0] for v in variables if v.dtype == object and has_dates(v)]
    if dates and len({type(v.values.flat[0]) for v in variables}) > 1:
        kind = type(dates[0])
        convert = np.frompyfunc(lambda d: kind(*d.timetuple()[:6]), 1, 1)
        variables = [
            v.copy(data=convert(v.values.astype("M8[s]" if v.dtype != object else "O")))
            for v in variables
        ]
    joined = xr.Variable.concat(variables, dim)
    if len({(v.encoding.get("units"), v.encoding.get("dtype")) for v in variables}) > 1:
        joined.encoding["dtype"] = "float64"  # Not all are whole in the first's units.
    return joined


def _check_joinable(first: Part, second: Part, dim: str) -> None:
    check_same_grid(first, second, dim)
    (path, a), (other, b) = first, second
    if dim not in a.indexes or dim not in b.indexes:
        fault = f"cannot be put in order, since {dim!r} lacks labels"
        raise _refusal(path, other, fault, "Give each file its dates first.")
    for what, ours, theirs in (
        ("calendars", _calendar(a[dim].variable), _calendar(b[dim].variable)),
        (f"units of {a.name!r}", *(str(da.attrs.get("units", "")) for da in (a, b))),
    ):
        if ours.strip() != theirs.strip():
            fault = f"have different {what}: {ours!r} and {theirs!r}"
            raise _refusal(path, other, fault, "Convert one of them first.")


def _joined_metadata(arrays: Sequence[xr.DataArray], dim: str) -> Metadata:
    each = [Metadata.carried_by(da.variable) for da in arrays]
    bounds = {}
    for name, (key, bounds_name, labels, limits) in each[0].bounds.items():
        if dim in labels.dims:
            entries = [m.bounds[name] for m in each if name in m.bounds]
            if len(entries) < len(each):
                continue
            labels = _end_to_end([entry[2] for entry in entries], dim)
            renamed = [xr.Variable(limits.dims, entry[3].data) for entry in entries]
            limits = _end_to_end(renamed, dim)
        bounds[name] = key, bounds_name, labels, limits
    return replace(each[0], attrs=shared_attrs([m.attrs for m in each]), bounds=bounds)


def join_in_time(parts: Sequence[Part], dim: str) -> xr.DataArray:
    """Join one variable's files in the order of their dates."""
    if len(parts) == 1:
        return parts[0][1]
    parts = [
        (path, da.expand_dims(dim) if dim in da.coords and not da[dim].ndim else da)
        for path, da in parts
    ]
    parts = [part for part in parts if part[1].size] or parts
    for part in parts[1:]:
        _check_joinable(parts[0], part, dim)
    times = _end_to_end([da[dim].variable for _, da in parts], dim).to_numpy()
    files = np.repeat(range(len(parts)), [da.sizes[dim] for _, da in parts])
    ranked = np.argsort(times, kind="stable")
    times, files = times[ranked], files[ranked]
    for at in np.flatnonzero((times[1:] == times[:-1]) & (files[1:] != files[:-1]))[:1]:
        fault = f"both have {parts[0][1].name!r} at {label_text(times[at])}"
        remedy = "Pass files whose dates do not overlap."
        raise _refusal(parts[files[at]][0], parts[files[at + 1]][0], fault, remedy)
    # The earliest file speaks for all, whatever the order of the arguments.
    arrays = [parts[file][1] for file in dict.fromkeys(files)]
    first = arrays[0]
    order = np.argsort(_end_to_end([da[dim].variable for da in arrays], dim).values)
    coords = {}
    for name, coord in first.coords.variables.items():
        each = [da[name].variable for da in arrays if name in da.coords]
        if dim in coord.dims and len(each) == len(arrays):
            coords[name] = _end_to_end(each, dim).isel({dim: order})
        elif dim not in coord.dims and (
            not has_dates(coord) or all(_are_close(coord, other) for other in each)
        ):
            coords[name] = coord
    values = _JoinedArray([da.variable for da in arrays], dim, order)
    attrs = shared_attrs([da.attrs for da in arrays])
    if mapping := reference(first.variable, "grid_mapping"):
        attrs["grid_mapping"] = mapping
    lazy = xr.Variable(first.dims, indexing.LazilyIndexedArray(values), attrs)
    joined = xr.DataArray(lazy, coords, name=first.name)
    joined.encoding = first.encoding | _joined_metadata(arrays, dim).encoding
    return joined
