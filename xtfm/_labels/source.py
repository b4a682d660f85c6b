"""Choosing the executor that suits the way an array's values are held."""

from collections.abc import Sequence

import xarray as xr

from .._core.executor import SILENT, Executor, Progress, ThreadedExecutor
from .._core.tensor import Shape


def executor_for(
    da: xr.DataArray,
    axes: Sequence[str],
    progress: Progress = SILENT,
    output: Shape = (),
) -> Executor:
    """Wrap an array's values with their dims in the order of `axes`, without a copy."""
    variable = da.variable
    order = [variable.dims.index(dim) for dim in axes]
    return ThreadedExecutor.of(variable.to_numpy().transpose(order), progress)
