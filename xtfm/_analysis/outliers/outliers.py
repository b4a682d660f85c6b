"""Finding the values that are probably wrong."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.tiles.graph import compute, task
from xtfm._analysis.whole_array import Needs, WholeArray
from xtfm._base.arguments import check_whole_number
from xtfm._base.caching import cached_property
from xtfm._base.errors import InputError
from xtfm._base.messages import abridge
from xtfm._base.tables import Tabular
from xtfm._base.threads import single_threaded_blas
from xtfm._export.marks import saved_spellings, unused_name
from xtfm._labels.array_checks import validate_array
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array, Shape
from xtfm._options import modelling as option
from xtfm._options import values as value_option
from xtfm._options.option import with_options
from xtfm._passes.executor import SILENT, Progress
from xtfm._passes.progress_bar import progress_bar
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import PLAIN_TEXT
from xtfm._plot.label_texts import fitted_unit, label_texts
from xtfm._plot.layout import finish
from xtfm._time.phases import clock_of
from xtfm._time.time_dim import time_dim_of

from .figures import suspect_series
from .suspects import (
    APPLY_COPIES,
    COPIES_HELD,
    MIN_PERIODS,
    OutlierPlan,
    Suspects,
    apply_outliers,
    plan_outliers,
)

#: The summary lists this many of the worst values.
_ROWS_SHOWN = 5
#: The characters in a figure's title, which the dims share.
_TITLE_WIDTH = 48


class _Digest(NamedTuple):
    """What the table and the figure need of some cells. Positions are flat, in the whole array."""

    #: These four are of the flagged values.
    positions: Array
    value: Array
    expected: Array
    score: Array
    #: These three are of the cells.
    cells: Array
    largest_score: Array
    has_flag: Array


def _digest(
    shape: Shape,
    corner: Shape,
    values: Array,
    mask: Array,
    score: Array,
    expected: Array,
) -> _Digest:
    """Sum up a tile whose first cell is at `corner`, in an array of `shape`."""
    places = np.indices(mask.shape[1:]).reshape(len(corner), -1)
    cells = np.ravel_multi_index(tuple(places + np.c_[list(corner)]), shape[1:])
    periods, flagged = np.nonzero(mask.reshape(len(mask), -1))
    return _Digest(
        periods * np.prod(shape[1:]) + cells[flagged],
        values[mask],
        expected[mask],
        score[mask],
        cells,
        np.fmax.reduce(abs(score)).ravel(),
        mask.any(axis=0).ravel(),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Outliers(Tabular):
    """The values that are probably wrong, as returned by `outliers`.

    If they were sought in tiles, `mask`, `score` and `expected` are lazy. The table, the
    summary and the figure then share one computation of all tiles.

    Examples
    --------
    >>> data = xtfm.simulate({"row": 9, "column": 8}, 2, 60, rng=0)["data"]
    >>> data[20, 3, 4] = 9999
    >>> found = data.tfm.outliers()
    >>> int(data.where(~found.mask).isnull().sum())
    1
    """

    _data: WholeArray
    _values: Array
    _suspects: Suspects
    _progress: bool | None

    def _like_data(self, values: Array, name: str, text: str) -> xr.DataArray:
        frame = self._data.frame
        attrs = {"long_name": frame.describe(text)}
        return self._data.wrap(values, frame, name, attrs)

    @property
    def mask(self) -> xr.DataArray:
        """True for each flagged value. ``da.where(~found.mask)`` makes them missing."""
        return self._like_data(self._suspects.mask, "mask", "flagged values")

    @property
    def score(self) -> xr.DataArray:
        """Each value's prediction error over its cell's typical error; NaN where missing."""
        return self._like_data(self._suspects.score, "score", "outlier score")

    @property
    def expected(self) -> xr.DataArray:
        """What the other values predict for each, in the data's units; NaN where missing."""
        array = self._like_data(self._suspects.expected, "expected", "expected values")
        attrs = self._data.frame.attrs
        return array.assign_attrs({k: attrs[k] for k in ["units"] if k in attrs})

    @cached_property
    def _summary(self) -> _Digest:
        shape, tiling = self._data.shape, self._data.tiling
        arrays: list[Any] = [self._values, *self._suspects]
        if tiling is None:
            return _digest(shape, (0,) * (len(shape) - 1), *arrays)
        blocks = (array.to_delayed(optimize_graph=False).ravel() for array in arrays)
        nodes = [
            task(_digest, shape, tuple(span.start for span in tile.core), *parts)
            for tile, *parts in zip(tiling.tiles, *blocks, strict=True)
        ]
        with progress_bar(self._progress, "outliers", "tiles") as bar:
            digests = compute(nodes, bar)
        return _Digest(*map(np.concatenate, zip(*digests, strict=True)))

    @cached_property
    def _worst_first(self) -> Array:
        """The order of the summary's flagged values."""
        return np.lexsort((self._summary.positions, -abs(self._summary.score)))

    def _series(self, cells: Array) -> list[Array]:
        """Give the values, the expected ones and the mask of some cells, each ``(3, periods)``."""
        arrays = self._values, self._suspects.expected, self._suspects.mask
        places = zip(*np.unravel_index(cells, self._data.shape[1:]), strict=True)
        series = [np.stack([array[:, *place] for array in arrays]) for place in places]
        return compute(series, SILENT) if self._data.tiling else series

    def _places(self, positions: Array) -> dict[str, Array]:
        """Give the place along each dim of some flat positions, all in the user's order."""
        data = self._data
        places = np.unravel_index(positions, data.shape)
        return {
            dim: data.orders[dim][places[data.dims.index(dim)]]
            for dim in data.frame.sizes
        }

    def _labels(self, flagged: Array) -> dict[str, pd.Index]:
        places = self._places(self._summary.positions[flagged]).items()
        return {dim: self._data.frame.labels(dim)[rows] for dim, rows in places}

    def _numbers(self, flagged: Array) -> dict[str, Array]:
        return {
            "value": self._summary.value[flagged].astype(self._data.dtype),
            "expected": self._summary.expected[flagged],
            "score": self._summary.score[flagged],
        }

    def table(self) -> pd.DataFrame:
        """List the flagged values, worst first.

        Returns
        -------
        DataFrame
            A column for each dim's labels, then ``value``, ``expected`` and ``score``.
            If a dim has one of those names, the other column gets an underscore.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 9, "column": 8}, 2, 60, rng=0)["data"]
        >>> data[20, 3, 4] = 9999
        >>> data.tfm.outliers().table()[["time", "row", "column", "value"]]
           time  row  column   value
        0    20    3       4  9999.0
        """
        frame = self._data.frame
        columns: dict[Any, Any] = {}
        spellings = saved_spellings(frame.coords)
        for dim, labels in self._labels(self._worst_first).items():
            if isinstance(labels, pd.MultiIndex):
                columns |= {
                    name: labels.get_level_values(name) for name in labels.names
                }
            elif dim in spellings:
                texts = frame.coords[spellings[dim]].to_numpy()
                columns[dim] = texts[frame.labels(dim).get_indexer(labels)]
            else:
                columns[dim] = labels
        for name, numbers in self._numbers(self._worst_first).items():
            columns[unused_name(name, columns)] = numbers
        return pd.DataFrame(columns)

    def plot(self, n: int = 4, *, width: float | None = None, ax: Any = None) -> Any:
        """Draw the worst series, with their flagged values marked. It needs the extra ``plot``.

        Parameters
        ----------
        n : int
            The number of series. Those with a flagged value come first, by their
            largest score.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
        ax : Axes or sequence of Axes, optional
            One for each series.

        Returns
        -------
        Axes, or an array of them if there are several series

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.outliers().plot(2).shape
        (2,)
        """
        n = check_whole_number("n", n)
        data, summary = self._data, self._summary
        order = np.lexsort((summary.cells, -summary.largest_score, ~summary.has_flag))
        cells = summary.cells[order[~np.isnan(summary.largest_score[order])][:n]]
        axes, frame = resolve_axes(ax, len(cells), (5.0, 2.6), 2, width), data.frame
        limit = _TITLE_WIDTH // len(frame.dims)
        places = self._places(cells)
        texts = {dim: label_texts(frame, dim, limit) for dim in frame.dims}
        for k, (panel, rows) in enumerate(zip(axes, self._series(cells), strict=True)):
            title = " / ".join(texts[dim][places[dim][k]] for dim in frame.dims)
            panel.set_ylabel("value" + fitted_unit(frame, ""), **PLAIN_TEXT)
            series = rows[0], rows[1], rows[2] > 0
            suspect_series(panel, title, data.dates, *series, with_legend=k == 0)
        return finish(axes)

    def _title(self) -> str:
        count = len(self._worst_first)
        n_values = int(self._data.cells.counts.sum())
        worst = f"; the worst {_ROWS_SHOWN}" if count > _ROWS_SHOWN else ""
        subject = self._data.frame.describe("Outliers")
        return f"{subject}: {count:,} of {n_values:,} values{worst}"

    def _rows(self) -> list[tuple[object, ...]]:
        shown = self._worst_first[:_ROWS_SHOWN]
        labels, numbers = self._labels(shown), self._numbers(shown)
        columns = [
            *(map(abridge, map(label_text, index)) for index in labels.values()),
            (f"{number:.6g}" for number in numbers["value"]),
            (f"{number:.4g}" for number in numbers["expected"]),
            (f"{number:.3g}" for number in numbers["score"]),
        ]
        return [(*labels, *numbers), *zip(*columns, strict=True)]


def _judge_tile(
    plan: OutlierPlan, values: Array, _: None, progress: Progress
) -> list[Array]:
    return [values, *apply_outliers(values, plan, progress)]


def _check_periods(n_periods: int, time_dim: str) -> None:
    if n_periods < MIN_PERIODS:
        raise InputError(
            f"Finding outliers needs at least {MIN_PERIODS} periods with data, and "
            f"{time_dim!r} has {n_periods}.",
            "Pass more periods.",
        )


@with_options
def outliers(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    threshold: value_option.Threshold = 6,
    *,
    tile: value_option.Tile = None,
    progress: option.ShowProgress = None,
) -> Outliers:
    """Find the values that are probably wrong, such as a wrong unit or a 9999.

    Each value is predicted from its cell's past and future and from the other cells, and
    its error is divided by the cell's typical error. It needs no ranks, and changes nothing.
    A real jump in the last periods is flagged too, and false zeros are mostly missed.
    It takes up to 10 times the array's size in double precision, and an array that is too
    large for that is done in tiles.

    Parameters
    ----------
    da : DataArray
        Real numbers over at least eight periods and one or more other dims. It may have
        missing values, zeros, seasonality and values of any sign.

    Returns
    -------
    Outliers

    Examples
    --------
    >>> trade = xtfm.datasets.food_trade()
    >>> trade.loc["2010", "FRA", "DEU", "dairy"] *= 1000
    >>> found = trade.tfm.outliers()
    >>> bool(found.mask.loc["2010-01-01", "FRA", "DEU", "dairy"])
    True
    >>> cleaned = trade.where(~found.mask)
    """
    time_dim = time_dim_of(da, time_dim)
    da = validate_array(da, time_dim)
    refuse_sparse(da, "Finding outliers")
    _check_periods(da.sizes[time_dim], time_dim)
    needs = Needs(COPIES_HELD, APPLY_COPIES)
    data = WholeArray.of(da, time_dim, "outliers", needs, tile, progress)
    _check_periods(len(data.periods_with_data), time_dim)
    clock = clock_of(data.true_dates, time_dim)
    with progress_bar(progress, "outliers", "rounds") as bar, single_threaded_blas():
        plan = plan_outliers(data.samples(data.cells.counts)[0], clock, threshold)
        dtypes = data.dtype, bool, float, float
        values, *suspects = data.apply(partial(_judge_tile, plan), None, dtypes, bar)
    return Outliers(data, values, Suspects(*suspects), progress)
