"""Checking the user's tile, or choosing one that fits in memory."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base import memory
from xtfm._base.errors import InputError, XtfmWarning, import_extra, warn
from xtfm._base.messages import InPython, quote_items, say
from xtfm._labels.frame import Frame

from .tiling import MIN_CELLS, Tiling

#: A dim needs this many labels to count as ordered.
MIN_ORDERED_LABELS = 12
#: The tiles that are being worked on may take this share of the memory.
_MEMORY_SHARE = 0.6
#: No larger window is chosen, however much memory there is, so that all threads have work.
_MAX_VALUES = 2**23
#: Stored chunks are slow if each is read for more than this many tiles.
_MAX_READS = 8
#: A file is rewritten this many periods at a time.
_REWRITTEN_PERIODS = 10


def are_ordered(labels: pd.Index) -> bool:
    """Say whether the labels are many numbers, dates or times of day."""
    if len(labels) < MIN_ORDERED_LABELS:
        return False
    if labels.dtype.kind in "iufmM" or labels.inferred_type == "time":
        return True
    is_text = labels.inferred_type == "string"
    return bool(is_text and labels.str.fullmatch(r"\d\d:\d\d(:\d\d)?").all())


def _is_circle(labels: pd.Index) -> bool:
    """Say whether the labels are longitudes that go round the globe in even steps."""
    if labels.dtype.kind not in "iuf" or len(labels) < MIN_ORDERED_LABELS:
        return False
    steps = np.diff(np.sort(labels))
    is_longitude = str(labels.name).lower().startswith("lon")
    return is_longitude and np.allclose(steps, 360 / len(labels), rtol=0.01, atol=0)


def _bytes_per_tile() -> int:
    """Share the memory among the threads of dask's current scheduler."""
    import dask
    from dask.system import CPU_COUNT

    size = memory.memory_size()
    client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
    workers = client.scheduler_info()["workers"] if hasattr(client, "nthreads") else {}
    shares = [
        (worker["memory_limit"] or size / len(workers)) / worker["nthreads"]
        for worker in workers.values()
    ] or [size / (dask.config.get("num_workers", None) or CPU_COUNT)]
    # The plan is made here, on two tiles at once.
    return int(_MEMORY_SHARE * min(*shares, size / 2))


def _stored_chunks(variable: xr.Variable, dims: Sequence[str]) -> dict[int, int]:
    chunks = variable.chunksizes or variable.encoding.get("preferred_chunks", {})
    lengths = {axis: chunks[dim] for axis, dim in enumerate(dims) if dim in chunks}
    return {k: max(n) if isinstance(n, tuple) else n for k, n in lengths.items()}


def _check_dims(tile: Mapping[str, int], frame: Frame) -> None:
    for dim in tile:
        if dim not in frame.dims:
            fault = "is time, which every tile needs whole"
            raise InputError(
                say(
                    "In {tile}, {!r} {}.",
                    dim,
                    fault if dim == frame.time_dim else "is not a dimension",
                    tile=tile,
                ),
                f"Choose among {quote_items(frame.dims, len(frame.dims))}.",
            )


def choose_tiling(
    variable: xr.Variable,
    frame: Frame,
    tile: Mapping[str, int] | None,
    doubles_per_cell: int,
    call: str,
) -> Tiling:
    """Lay tiles over the frame's sorted dims, or refuse. Without `tile`, say which was chosen."""
    _check_dims(tile or {}, frame)
    purpose = "Working in tiles" if tile else "An array that is too large for memory"
    import_extra("dask.array", "dask", purpose)
    dims, n_time = frame.sorted_dims, frame.sizes[frame.time_dim]
    sizes = tuple(frame.sizes[dim] for dim in dims)
    lengths = tuple(
        min((tile or {}).get(d, frame.sizes[d]), frame.sizes[d]) for d in dims
    )
    labels = list(map(frame.labels, dims))
    tiling = Tiling(
        sizes, lengths, [*map(are_ordered, labels)], [*map(_is_circle, labels)]
    )
    if tile is not None:
        if prod(lengths) < min(MIN_CELLS, prod(sizes)):
            raise InputError(
                say(
                    "{tile} gives tiles of {} cells, which is too few to learn from.",
                    prod(lengths),
                    tile=tile,
                ),
                f"Pass lengths that give at least {MIN_CELLS} cells, and better hundreds.",
            )
        memory.check_memory(
            doubles_per_cell * prod(tiling.window),
            say("Each tile of {tile}", tile=tile),
            say("Pass shorter lengths, or leave out {tile}."),
        )
        return tiling
    available = _bytes_per_tile()
    max_cells = available // (8 * doubles_per_cell)
    tiling = tiling.shrunk(
        min(max_cells, _MAX_VALUES // n_time), _stored_chunks(variable, dims)
    )
    if prod(tiling.window) > max_cells:
        raise InputError(
            f"With {n_time:,} periods, even the smallest tile of {call} would need about "
            f"{8e-9 * doubles_per_cell * prod(tiling.window):.3g} GB of memory, and each "
            f"thread has {available / 1e9:.3g}.",
            "Pass a part of the periods at a time.",
        )
    chosen = {dim: tiling.lengths[dims.index(dim)] for dim in frame.dims}
    warn(
        XtfmWarning(
            say(
                "The array is too large to be held in memory, so {} works in {:,} tiles, as "
                "with {tile}.",
                call,
                prod(tiling.counts),
                tile=chosen,
            ),
            InPython("The result is lazy.", ""),
            say("Pass {tile} to choose them yourself."),
        )
    )
    return tiling


def warn_of_slow_chunks(variable: xr.Variable, frame: Frame, tiling: Tiling) -> None:
    """Warn if each stored chunk is read again for many tiles."""
    chunks = _stored_chunks(variable, frame.sorted_dims)
    reads = prod(max(1, length / tiling.lengths[k]) for k, length in chunks.items())
    if reads > _MAX_READS:
        slabs = {frame.time_dim: _REWRITTEN_PERIODS}
        code = (
            f"xarray.open_dataset('old.nc', chunks={slabs}).drop_encoding()"
            ".to_netcdf('new.nc')"
        )
        warn(
            XtfmWarning(
                f"Each chunk of the data spans about {reads:.0f} tiles and is read again "
                f"for each, which is slow.",
                InPython(
                    f"Rewrite the data once without chunks, as in {code}, and open that "
                    f"without chunks.",
                    f"Rewrite the file once without chunks, as in: python -c "
                    f'"import xarray; {code}"',
                ),
            )
        )
