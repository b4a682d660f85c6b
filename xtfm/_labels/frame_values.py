"""An array's values with the axes of a frame, whose dims may be stacked."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from xtfm._linalg.blocks import Array
from xtfm._passes.executor import SILENT, Executor, Progress
from xtfm._passes.mapped import MappedExecutor

from .data_access import executor_for, is_sparse
from .frame import Frame
from .stack import Stack


def executor_in(
    da: xr.DataArray,
    frame: Frame,
    progress: Progress = SILENT,
    moved: Mapping[str, Array] | None = None,
) -> Executor:
    """Wrap an array's values, with time first and the frame's stacks.

    `moved` says where the frame's labels lie in `da`. Only those of stacked dims are followed.
    """
    axes = frame.unstacked(frame.axes)
    if not frame.stacks:
        return executor_for(da, axes, progress, ensemble_dim=frame.ensemble_dim)
    lengths = {str(dim): size for dim, size in da.sizes.items()}
    stacks = {
        frame.axes.index(name): stack.within(lengths, moved or {})
        for name, stack in frame.stacks.items()
    }
    sizes = tuple((lengths | frame.stacked_sizes)[dim] for dim in frame.dims)
    if is_sparse(da.variable) and frame.ensemble_dim is None:
        values = gather(stacks, da.variable.transpose(*axes).data)
        return executor_for(xr.DataArray(values, dims=frame.axes), frame.axes, progress)
    executor = executor_for(da, axes, progress, ensemble_dim=frame.ensemble_dim)
    return MappedExecutor(executor, partial(gather, stacks), sizes)


def gather(stacks: Mapping[int, Stack], values: Any) -> Any:
    """Apply stacks, each at the axis that it becomes."""
    for axis in sorted(stacks):
        values = stacks[axis].gather(values, axis)
    return values
