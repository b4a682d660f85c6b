"""Choosing the executor that suits the way an array's values are held."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import InPython, Text, say
from xtfm._base.process_lock import PROCESS_LOCK
from xtfm._linalg.blocks import MEGABYTE, Array, Shape, period_bytes
from xtfm._linalg.tensor import replace_size
from xtfm._passes.dask_graph import DaskExecutor
from xtfm._passes.executor import SILENT, Executor, Progress, slab_periods
from xtfm._passes.sparse_periods import sparse_executor
from xtfm._passes.threaded import ThreadedExecutor

#: Slabs follow the data's own chunks along time only while they stay this small.
_MAX_STRETCH_BYTES = 128 * MEGABYTE


def _first_value(variable: xr.Variable) -> Any:
    """Give one value in the type that holds them all, without reading a whole file."""
    with PROCESS_LOCK:
        return variable[(slice(1),) * variable.ndim].data


def is_sparse(variable: xr.Variable) -> bool:
    """Say whether values, or their chunks, are arrays of the package sparse."""
    sparse = sys.modules.get("sparse")
    if sparse is None or isinstance(variable, xr.IndexVariable):
        return False
    if variable.chunks is not None:
        return isinstance(_meta_of(variable.data), sparse.SparseArray)
    # Asking for `data` would load a file, and slicing a sparse array compiles for seconds.
    is_packed = variable.nbytes != variable.size * variable.dtype.itemsize
    values = variable.data if is_packed else _first_value(variable)
    return isinstance(values, sparse.SparseArray)


def _meta_of(array: Any) -> Any:
    """Give an empty array of the kind that a dask array's chunks are."""
    from dask.array.utils import meta_from_array

    return meta_from_array(array)


def refuse_sparse(da: xr.DataArray, what: Text) -> None:
    """Refuse sparse data for something that needs every value."""
    if is_sparse(da.variable):
        raise InputError(
            say("{} does not work on sparse data.", what),
            say(
                "Make it dense {}, which takes {:.3g} GB.",
                InPython("with da.as_numpy()", say("by leaving out {sparse}")),
                8 * da.size / 2**30,
            ),
        )


def quantity_unit(variable: xr.Variable) -> Any:
    """Give the unit of values that are a pint quantity, and None for any others."""
    pint = sys.modules.get("pint")
    if pint is None or isinstance(variable, xr.IndexVariable) or is_sparse(variable):
        return None
    value = _first_value(variable)
    return value.units if isinstance(value, pint.Quantity) else None


def magnitude(variable: xr.Variable) -> xr.Variable:
    """Convert a pint quantity to plain numbers, with its unit as an attribute."""
    if (unit := quantity_unit(variable)) is None:
        return variable
    attrs = variable.attrs | {"units": f"{unit:D}"}
    return xr.Variable(variable.dims, variable.data.magnitude, attrs)


def executor_for(
    da: xr.DataArray,
    axes: Sequence[str],
    progress: Progress = SILENT,
    output: Shape = (),
    ensemble_dim: str | None = None,
) -> Executor:
    """Wrap an array's values with their dims in the order of `axes`, without a copy.

    `output` is the shape of a period of the result, if that is larger than the input.
    """
    if ensemble_dim is not None:
        refuse_sparse(da, "An ensemble")
        executors: list[Any] = [
            executor_for(da.isel({ensemble_dim: member}), axes, progress, output)
            for member in range(da.sizes[ensemble_dim])
        ]
        return type(executors[0]).from_executors(executors)
    variable = magnitude(da.variable)
    order = [variable.dims.index(dim) for dim in axes]
    shape = tuple(variable.shape[axis] for axis in order)
    max_periods = max(1, _MAX_STRETCH_BYTES // period_bytes(shape[1:]))
    file_chunks = variable.encoding.get("preferred_chunks", {}).get(axes[0], 1)
    chunk_length = int(np.max(file_chunks))

    if variable.chunks is not None:
        array = variable.data
        if chunk_length <= max_periods < max(variable.chunks[order[0]]):
            periods = (
                max(1, slab_periods(shape[0], shape[1:]) // chunk_length) * chunk_length
            )
            array = _read_in_slabs(array, order[0], periods)
        return DaskExecutor.of(array.transpose(order), progress, output)
    if is_sparse(variable):
        return sparse_executor(variable.data, order, progress)
    if is_in_memory(variable):
        return ThreadedExecutor.of(variable.to_numpy().transpose(order), progress)

    def read(span: slice) -> Array:
        # Transposing before the read would turn it into a slow pointwise one.
        with PROCESS_LOCK:
            return np.transpose(variable.isel({axes[0]: span}).to_numpy(), order)

    if shape[0] <= min(chunk_length, max_periods):
        # One chunk spans all of time, so every pass would unpack the same slab.
        return ThreadedExecutor.of(read(slice(None)), progress)
    return ThreadedExecutor(read, shape, progress, min(chunk_length, max_periods))


def is_in_memory(variable: xr.Variable) -> bool:
    """Tell values in memory from a lazily opened file, which each read copies afresh."""
    return np.may_share_memory(_first_value(variable), _first_value(variable))


def _read_in_slabs(array: Any, axis: int, periods: int) -> Any:
    """Read a file in slabs of time, if the dask array does nothing but read it.

    ``chunks="auto"`` cuts a large file into long stretches of time, and rechunking
    would hold a whole stretch in memory.
    """
    import dask.array

    # `from_array` keeps its source under this key. Any arithmetic gives an array a new
    # name, even if its tasks are then fused with the reads.
    source = array.__dask_graph__().get(f"original-{array.name}")
    if not type(source).__module__.startswith("xarray.") or source.shape != array.shape:
        return array
    chunks = replace_size(array.shape, axis, periods)
    return dask.array.from_array(source, chunks, name=False, meta=array)
