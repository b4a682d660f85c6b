"""The option `stack`, which comes before every step: it changes the cells that they see."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.messages import quote_items, say
from xtfm._labels.data_access import is_sparse
from xtfm._labels.frame import Frame
from xtfm._labels.frame_values import executor_in
from xtfm._labels.stack import Stack
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Executor, Progress
from xtfm._passes.panel import Parts

from .cells import whole_labels


def stacked_frame(
    da: xr.DataArray, frame: Frame, request: Any, progress: Progress
) -> Frame:
    """Stack dims, and leave out the cells with no value. Finding those may take a pass."""
    stacks = _requested_stacks(request, frame)
    if not stacks or is_sparse(da.variable):
        return frame.stacked(stacks)
    whole = frame.stacked(stacks)
    dims = [whole.position(name) for name in stacks]
    counts = _counts(executor_in(da, whole).window(slice(0, 1)), dims)
    if not all(map(np.all, counts)):
        counts = _counts(executor_in(da, whole, progress), dims)
    # An array that is all NaN stays whole, and is refused with any other such array.
    return frame.stacked(
        {
            name: replace(stack, kept=np.flatnonzero(count)) if count.any() else stack
            for (name, stack), count in zip(stacks.items(), counts, strict=True)
        }
    )


def _counts(executor: Executor, dims: Sequence[int]) -> Parts:
    """Count, for each label of some dims, the slabs in which it has a value."""

    def task(slab: Array, _: slice) -> Parts:
        is_empty = np.asarray(np.isnan(slab).all(axis=0))
        return Parts(1 - whole_labels(is_empty, dim).ravel() for dim in dims)

    return Parts(executor.reduce(task))


def _requested_stacks(request: Any, frame: Frame) -> dict[str, Stack]:
    if request is None:
        return {}
    example = say("Pass, say, {stack}.", stack={"space": frame.dims[-2:]})
    if not isinstance(request, Mapping) or not all(
        isinstance(name, str) and isinstance(dims, list | tuple) and name and dims
        for name, dims in request.items()
    ):
        raise InputTypeError(
            say(
                "{stack} does not give each new name a list of dimensions.",
                stack=request,
            ),
            example,
        )
    used: list[str] = []
    for name, dims in request.items():
        if name in frame.sizes or name in frame.coords:
            raise InputError(
                say(
                    "{stack} makes the dimension {!r}, and the array has that name already.",
                    name,
                ),
                "Give the stack another name.",
            )
        for dim in dims:
            _check_stackable(dim, frame, used)
            used.append(dim)
    return {
        name: Stack.whole({dim: frame.sizes[dim] for dim in dims})
        for name, dims in request.items()
    }


def _check_stackable(dim: Any, frame: Frame, used: Sequence[str]) -> None:
    if dim in used:
        raise InputError(say("{stack} names {!r} twice.", dim), "Name it once.")
    if dim not in frame.dims:
        reason = "is not a dimension of the array"
        if dim in frame.period_dims:
            reason = "runs over the periods, and so cannot be stacked"
        raise InputError(
            say("{stack} names {!r}, which {}.", dim, reason),
            f"Choose among {quote_items(frame.dims, 10)}.",
        )
