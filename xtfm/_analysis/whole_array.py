"""An array for the calls that need all of its periods at once: in memory, or in tiles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base import memory
from xtfm._base.errors import InputError, XtfmWarning, warn
from xtfm._base.threads import single_threaded_blas
from xtfm._labels.array_checks import validate_array
from xtfm._labels.attributes import RANGE_ATTRIBUTES, SCORE
from xtfm._labels.data_access import (
    executor_for,
    is_in_memory,
    magnitude,
    refuse_sparse,
)
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._labels.missing_codes import MissingCodes
from xtfm._linalg.blocks import Array, Shape, with_quiet_nans
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.panel import Panel, Parts
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.checks import MARK_INFINITE
from xtfm._preprocess.label_checks import check_labels
from xtfm._preprocess.outlier_alarm.alarm import warn_of_spikes
from xtfm._preprocess.outlier_alarm.spikes import Screen
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._time.order import time_order
from xtfm._time.time_dim import warn_of_unordered_dates

from .floors import Limits
from .scoring import Score
from .survey import CellSummary, survey_slab
from .tiles.graph import as_slice, compute, join, map_parts, task
from .tiles.sizing import choose_tiling, warn_of_slow_chunks
from .tiles.tiling import Tile, Tiling

#: With few missing values, the work takes up to this many copies in double precision.
WORKING_COPIES = 7
#: The variables of a result with intervals.
BOUNDS = ("estimate", "lower", "upper")
#: The doubles for each value of a tile that reading it and passing on its results take.
_TILE_COPIES = 3
#: The doubles that the first pass holds for each cell, even in tiles.
_DOUBLES_PER_CELL = 16

#: Takes a tile's values, its cells' limits and a `Progress`, and gives arrays over its cells.
Work = Callable[[Array, Any, Progress], Sequence[Array]]


def fits_in_memory(n_doubles: int) -> bool:
    """Say whether memory can hold so many numbers."""
    return 8 * n_doubles <= memory.memory_size()


class Needs(NamedTuple):
    """The memory of a call, in doubles."""

    #: For each value of an array that is done whole.
    whole: int
    #: For each value of a tile.
    tile: int
    #: For each cell of a tile, beside that.
    cell: int = 0
    #: In all for the whole array, if that depends on its counts of values and of periods.
    by_counts: Callable[[Array, int], int] = lambda counts, n_time: 0


def _arranged(axes: Sequence[int], orders: Sequence[Array], raw: Array) -> Array:
    """Copy values in double precision, with their axes and then their labels in order."""
    return with_quiet_nans(raw.transpose(axes)[np.ix_(*orders)])


def _limits_of(limits: Limits | None, window: Sequence[Array]) -> Any:
    return limits and Limits(*(ends[np.ix_(*window)] for ends in limits))


def _work_on_tile(
    work: Work,
    arrange: Callable[[Array], Array],
    limits: Limits | None,
    core: tuple[Any, ...],
    dtypes: Sequence[Any],
    raw: Array,
) -> list[Array]:
    with single_threaded_blas():
        outputs = work(arrange(raw), limits, SILENT)
    return [x[core].astype(dtype) for x, dtype in zip(outputs, dtypes, strict=True)]


def _survey(codes: MissingCodes, ranks: Array, slab: Array, span: slice) -> Parts:
    return Parts(survey_slab(codes, ranks, slab, span))


@dataclass(frozen=True)
class WholeArray:
    """Values with dims and labels in a fixed order, so that no result depends on the user's."""

    frame: Frame
    dims: tuple[str, ...]
    #: For each dim, the user's position of each of its labels here.
    orders: dict[str, Array]
    #: The values in that order; or with tiles the user's array, which may be on disk.
    values: Any
    tiling: Tiling | None
    cells: CellSummary
    #: The positions of the periods that have any value, in order.
    periods_with_data: Array
    #: The type of the results.
    dtype: Any
    #: What shows spikes, or None if the user has been warned of missing-value codes.
    screen: Screen | None

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        time_dim: str,
        call: str,
        needs: Needs,
        tile: Mapping[str, int] | None,
        progress: bool | None,
        time_last: bool = False,
    ) -> "WholeArray":
        """Check an array in one pass, and load it if it fits and no `tile` is given."""
        da = validate_array(da, time_dim)
        refuse_sparse(da, call)
        n_time = da.sizes[time_dim]
        fits = fits_in_memory(needs.whole * da.size)
        if not fits:
            memory.check_memory(
                _DOUBLES_PER_CELL * (da.size // n_time),
                f"Even in tiles, {call} holds a few numbers for each cell, and so",
                "Pass a part of the cells at a time.",
            )
        frame = Frame.of(da, time_dim, whole=True)
        others = frame.sorted_dims
        dims = (*others, time_dim) if time_last else (time_dim, *others)
        orders = {dim: frame.label_order(dim) for dim in others}
        orders[time_dim] = np.arange(n_time)[
            time_order(frame.labels(time_dim), time_dim)
        ]
        variable = magnitude(da.variable)
        per_cell = (needs.tile + _TILE_COPIES) * n_time + needs.cell
        lay_tiles = partial(choose_tiling, variable, frame, tile, per_cell, call)
        tiling = None if fits and tile is None else lay_tiles()
        if tiling and not fits:
            warn_of_slow_chunks(variable, frame, tiling)

        missing_codes = MissingCodes.of(da)
        survey = partial(_survey, missing_codes, np.argsort(orders[time_dim]))
        if tiling:
            with progress_bar(progress, call) as bar:
                parts = executor_for(da, frame.axes, bar).reduce(survey)
        else:
            raw = variable.compute().transpose(*frame.axes).to_numpy()
            parts = survey(raw, slice(0, n_time))
        codes, infinite, cells, periods, excerpt, screen = parts
        if codes.count:
            where = frame.cells_text(codes.positions, codes.count)
            warn(missing_codes.warning(codes.count, where))
        if infinite.count:
            where = frame.cells_text(infinite.positions, infinite.count)
            raise InputError(f"There are infinite values: {where}.", MARK_INFINITE)
        if not periods:
            raise InputError(
                "The array is all NaN.",
                "Check the selection, mask or alignment that made it.",
            )
        warn_of_unordered_dates(frame)
        check_labels(frame, excerpt)

        if not (tiling or fits_in_memory(needs.by_counts(cells.counts, n_time))):
            tiling = lay_tiles()
        values: Any = da
        if not tiling:
            axes = [frame.axes.index(dim) for dim in dims]
            values = _arranged(axes, [orders[dim] for dim in dims], raw)
        elif da.chunks is None and is_in_memory(variable) and fits_in_memory(da.size):
            # The tiles are read later, when the user may have changed the array.
            values = da.copy(deep=True)
        axes = [frame.dims.index(dim) for dim in others]
        key = np.ix_(*(orders[dim] for dim in others))
        cells = CellSummary(*(x.transpose(axes)[key] for x in vars(cells).values()))
        dtype = variable.dtype if variable.dtype.kind == "f" else np.float64
        screen = None if codes.count else screen
        return cls(
            frame, dims, orders, values, tiling, cells, np.sort(periods), dtype, screen
        )

    @property
    def shape(self) -> Shape:
        """The length of each dim, in this array's order."""
        return tuple(self.frame.sizes[dim] for dim in self.dims)

    @property
    def window(self) -> Shape:
        """The shape of the cells that are worked on at once."""
        return self.tiling.window if self.tiling else self.cells.counts.shape

    def _with_time(self, cells: Sequence[Any], time: Any) -> tuple[Any, ...]:
        return (time, *cells) if self.dims[0] == self.frame.time_dim else (*cells, time)

    def _map_tiles(
        self, tiles: Sequence[Tile], job: Callable[[Tile, Any], Callable[[Array], Any]]
    ) -> list[Any]:
        """Give a node for each tile. Its `job` gets the function that orders the raw values."""
        variable = magnitude(self.values.variable)
        axes = [variable.dims.index(dim) for dim in self.dims]
        keys, functions = [], []
        for tile in tiles:
            spans = self._with_time(tile.window, slice(None))
            places = [self.orders[d][s] for d, s in zip(self.dims, spans, strict=True)]
            # A file is read in its own order, which is much faster.
            keys.append(tuple(as_slice(np.sort(places[k])) for k in np.argsort(axes)))
            orders = [np.argsort(np.argsort(positions)) for positions in places]
            functions.append(job(tile, partial(_arranged, axes, orders)))
        return map_parts(variable, keys, functions)

    def samples(
        self, weights: Array, limits: Limits | None = None
    ) -> tuple[list[Array], list[Limits]]:
        """Give the values to make a plan on, and their limits. Heavy cells are preferred."""
        if not self.tiling:
            return [self.values], [_limits_of(limits, ())]
        tiles = self.tiling.samples(weights, len(self.dates))
        values = compute(self._map_tiles(tiles, lambda _, arrange: arrange), SILENT)
        return values, [_limits_of(limits, tile.window) for tile in tiles]

    def apply(
        self,
        work: Work,
        limits: Limits | None,
        dtypes: Sequence[Any],
        progress: Progress,
        n_periods: int | None = None,
    ) -> list[Any]:
        """Run `work` on the whole array now, or lazily on each tile. It gives `n_periods`."""
        if not self.tiling:
            return list(work(self.values, limits, progress))

        def job(tile: Tile, arrange: Any) -> Callable[[Array], Any]:
            core = self._with_time(tile.inner, slice(None))
            cell_limits = _limits_of(limits, tile.window)
            return partial(_work_on_tile, work, arrange, cell_limits, core, dtypes)

        nodes = self._map_tiles(self.tiling.tiles, job)
        chunks = self._with_time(self.tiling.chunks, (n_periods or len(self.dates),))
        return [
            join([task(getitem, node, k) for node in nodes], chunks, dtype)
            for k, dtype in enumerate(dtypes)
        ]

    @property
    def dates(self) -> pd.Index:
        """The labels of the periods, in order."""
        return self.frame.labels(self.frame.time_dim)[self.orders[self.frame.time_dim]]

    @property
    def true_dates(self) -> pd.Index:
        """The same, or the dates beside them if they only count the periods."""
        return self.frame.dates[self.orders[self.frame.time_dim]]

    def cells_text(self, marks: Array) -> str:
        """Name the first of the marked cells, whose dims are in this array's order."""
        dims = [dim for dim in self.dims if dim != self.frame.time_dim]
        marks = marks[np.ix_(*(np.argsort(self.orders[dim]) for dim in dims))]
        marks = marks.transpose([dims.index(dim) for dim in self.frame.dims])
        cells = np.argwhere(marks[np.newaxis])
        examples = cells[:MAX_EXAMPLES].tolist()
        return self.frame.cells_text(examples, len(cells), range(1, marks.ndim + 1))

    def warn_of_spikes(self) -> None:
        """Warn if a few spikes outweigh the rest, unless they were named as missing-value codes."""
        time_dim = self.frame.time_dim
        dims = [time_dim, *(dim for dim in self.dims if dim != time_dim)]

        def to_frame(position: Sequence[int]) -> list[int]:
            return [self.orders[d][position[dims.index(d)]] for d in self.frame.axes]

        if self.screen is None:
            return
        if self.tiling:
            executor = executor_for(self.values, self.frame.axes)
            panel = Panel(executor, executor.shape[1:])
            warn_of_spikes(panel, self.frame, Preprocessing(), self.screen)
        else:
            values = np.moveaxis(self.values, self.dims.index(time_dim), 0)
            warn_of_spikes(
                Panel.of(values), self.frame, Preprocessing(), to_frame=to_frame
            )

    def wrap(
        self, values: Array, frame: Frame, name: str | None, attrs: dict[str, Any]
    ) -> xr.DataArray:
        """Label a copy of an array, in the user's order. `frame` has its dates."""
        inverse = {dim: np.argsort(order) for dim, order in self.orders.items()}
        if frame is not self.frame:
            inverse[frame.time_dim] = np.arange(frame.sizes[frame.time_dim])
        if self.tiling:
            ordered = values
            for axis, dim in enumerate(self.dims):
                ordered = ordered[(*[slice(None)] * axis, as_slice(inverse[dim]))]
        else:
            ordered = values[np.ix_(*(inverse[dim] for dim in self.dims))]
        return frame.wrap(ordered, self.dims, name, attrs).transpose(*frame.sizes)

    def wrap_result(
        self, arrays: list[Array], frame: Frame, attrs: dict[str, Any]
    ) -> xr.DataArray | xr.Dataset:
        """Label an estimate, or one with its bounds, in the user's order. `frame` has its dates."""
        # Readers of netCDF would mask the estimates that leave the input's range.
        kept = {k: v for k, v in frame.attrs.items() if k not in RANGE_ATTRIBUTES}

        def label(values: Array, name: str | None) -> xr.DataArray:
            return self.wrap(values.astype(self.dtype, copy=False), frame, name, kept)

        if len(arrays) == 1:
            return label(arrays[0], frame.name).assign_attrs(attrs)
        named = zip(BOUNDS, arrays, strict=True)
        return xr.Dataset(
            {name: label(values, name) for name, values in named}, attrs=attrs
        )


def warn_of_loss(score: Score, call: str, category: type[XtfmWarning]) -> None:
    """Warn if a simple baseline clearly won on the held-out values."""
    if score.has_lost:
        warn(
            category(
                f"On {score.n_held_out:,} held-out values, {call} has an RMSE of "
                f"{score.rmse:.4g}, and {score.best_baseline} only "
                f"{score.best_baseline_rmse:.4g}.",
                "That baseline may serve this data better.",
            )
        )


def score_attrs(score: Score, baseline: str, level: float | None) -> dict[str, Any]:
    """Give the attributes that say how a result did on held-out values."""
    values = score.n_held_out, score.rmse, baseline, score.baseline_rmse
    best = score.best_baseline, score.best_baseline_rmse
    attrs = dict(zip(SCORE, (*values, *best), strict=True))
    return attrs if level is None else attrs | {"level": level}
