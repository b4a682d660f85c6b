"""Writing a lazy Dataset block by block, in one computation."""

from contextlib import closing
from dataclasses import dataclass, field
from math import ceil, prod
from typing import Any

import xarray as xr

from xtfm._base.process_lock import PROCESS_LOCK
from xtfm._passes.executor import Progress

#: The most values in a stored chunk.
_CHUNK_VALUES = 2**18
#: netCDF would cache 64 MB of each variable, though no block is written twice.
_CACHE_BYTES = 2**22


def is_lazy(ds: xr.Dataset) -> bool:
    """Say whether any variable is a dask array."""
    return any(variable.chunks for variable in ds.variables.values())


def _stored_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Cut a block along its longest dim. Writing one to a contiguous file would be slow."""
    lengths = [max(1, *chunks) for chunks in variable.chunks or ()]
    while prod(lengths) > _CHUNK_VALUES:
        lengths[lengths.index(max(lengths))] = ceil(max(lengths) / 2)
    return tuple(lengths)


@dataclass
class _Writer:
    """Takes each variable from xarray, and keeps the lazy ones for later."""

    progress: Progress
    sources: list[Any] = field(default_factory=list)
    targets: list["_Target"] = field(default_factory=list)
    #: After Ctrl-C or an error, dask's threads still finish their tasks.
    is_open: bool = True

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if hasattr(source, "dask"):
            self.sources.append(source)
            self.targets.append(_Target(self, target))
        else:
            target[...] = source


class _Target:
    """A stored variable. It is no dataclass, since dask would search and copy that."""

    def __init__(self, writer: _Writer, array: Any) -> None:
        self.writer, self.array = writer, array

    def __setitem__(self, key: Any, block: Any) -> None:
        with PROCESS_LOCK:
            if self.writer.is_open:
                self.array[key] = block
                self.writer.progress.advance(1)

    def __dask_tokenize__(self) -> int:
        return id(self)


def stream(ds: xr.Dataset, store: Any, chunks_key: str, progress: Progress) -> None:
    """Write to one of xarray's stores, and close it. `chunks_key` is its encoding of chunks.

    The caller holds `PROCESS_LOCK` once. It is free while dask's threads run, since they
    take it for each read and write.
    """
    import dask.array

    ds, writer = ds.copy(), _Writer(progress)
    for variable in ds.variables.values():
        if variable.chunks:
            variable.encoding[chunks_key] = _stored_chunks(variable)
    with closing(store):
        ds.dump_to_store(store, writer=writer)
        if isinstance(store, xr.backends.NetCDF4DataStore):
            for stored in store.ds.variables.values():
                stored.set_var_chunk_cache(_CACHE_BYTES)
        progress.start_pass(sum(source.npartitions for source in writer.sources))
        targets: Any = writer.targets
        PROCESS_LOCK.release()
        try:
            dask.array.store(writer.sources, targets, lock=False, scheduler="threads")
        finally:
            PROCESS_LOCK.acquire()
            writer.is_open = False
