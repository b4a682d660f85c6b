"""Reading tiles, and the dask graph that works on them.

Each task reads its own window. Windows that are cut from shared chunks, as in dask's overlap,
keep whole rows of chunks alive, so that memory would grow with the array.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from xtfm._base.memory import dense_limit
from xtfm._base.process_lock import PROCESS_LOCK
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import Progress


def as_slice(positions: Array) -> Array | slice:
    """Give a slice for positions that run up or down in steps of one, since it reads faster."""
    first, last = int(positions[0]), int(positions[-1])
    steps = np.diff(positions)
    if (steps == 1).all():
        return slice(first, last + 1)
    return (
        slice(first, last - 1 if last else None, -1)
        if (steps == -1).all()
        else positions
    )


@dataclass(frozen=True)
class Piece:
    """A part of an array in memory, in a file or in a dask graph, which is read on demand."""

    variable: xr.Variable

    def read(self) -> Array:
        """Give the values, which may be a view of the user's."""
        with PROCESS_LOCK:
            # xarray would keep what is read in the variable, so read from a new one.
            return self.variable[...].compute(scheduler="synchronous").to_numpy()


def opaque(value: Any) -> Any:
    """Put an object in a graph, without dask looking into it or hashing it."""
    import dask

    return dask.delayed(value, name=f"xtfm-{uuid4().hex}", traverse=False)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Make a node that calls a function."""
    import dask

    return dask.delayed(function, pure=False)(*arguments)


def _is_shared(variable: xr.Variable) -> bool:
    """Say whether tiles should be cut from shared chunks, as those are small or on a cluster."""
    if variable.chunks is None:
        return False
    distributed = sys.modules.get("distributed")
    is_persisted = distributed is not None and distributed.futures_of(variable.data)
    return bool(is_persisted) or 4 * variable.nbytes <= dense_limit()


def _run(function: Callable[[Array], Any], part: Piece | Array) -> Any:
    values = part.read() if isinstance(part, Piece) else part
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return function(values)


def map_parts(
    variable: xr.Variable,
    keys: Sequence[tuple[Any, ...]],
    functions: Sequence[Callable[[Array], Any]],
) -> list[Any]:
    """Give a node for each function of ``variable[key]``."""
    is_shared, nodes = _is_shared(variable), []
    for key, function in zip(keys, functions, strict=True):
        part = variable[key]
        if is_shared:
            source = part.data.rechunk(-1).to_delayed(optimize_graph=False).item()
        else:
            source = opaque(Piece(part))
        nodes.append(task(_run, opaque(function), source))
    return nodes


def join(nodes: Sequence[Any], chunks: Sequence[Sequence[int]], dtype: Any) -> Any:
    """Make a dask array of nodes that give its blocks, with the last dim changing fastest."""
    import dask.array
    from dask.highlevelgraph import HighLevelGraph

    name = f"xtfm-tiles-{uuid4().hex}"
    places = product(*(range(len(lengths)) for lengths in chunks))
    layer = {(name, *at): node.key for at, node in zip(places, nodes, strict=True)}
    graph = HighLevelGraph.from_collections(name, layer, nodes)
    return dask.array.Array(
        graph, name, chunks, meta=np.empty([0] * len(chunks), dtype)
    )


def lazy_test(
    variable: xr.Variable, like: xr.Variable, test: Callable[[Array], Array]
) -> xr.Variable:
    """Test each value of a variable, lazily and in the chunks of another if that has some."""
    if like.chunks is None:
        return xr.Variable(variable.dims, test(variable.to_numpy()))
    chunks = [like.chunksizes[dim] for dim in variable.dims]
    edges = (pairwise(accumulate(lengths, initial=0)) for lengths in chunks)
    keys = list(product(*([slice(*pair) for pair in pairs] for pairs in edges)))
    nodes = map_parts(variable, keys, [test] * len(keys))
    return xr.Variable(variable.dims, join(nodes, chunks, bool))


def compute(nodes: Sequence[Any], progress: Progress) -> list[Any]:
    """Compute nodes together on the current scheduler. A local one reports each to `progress`."""
    import dask
    from dask.callbacks import Callback

    if not progress.active:
        return list(dask.compute(*nodes))
    keys = {node.key for node in nodes}
    progress.start_pass(len(keys))

    def report(key: Any, *_: Any) -> None:
        progress.advance(key in keys)

    callbacks = [*Callback.active, (None, None, None, report, None)]
    return list(dask.compute(*nodes, callbacks=callbacks))
