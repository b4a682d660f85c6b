"""A fit as the sheets of a workbook. The first explains the others."""

import calendar
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.groups.fitted_data import fitted_data
from xtfm._analysis.groups.grouping import Grouping
from xtfm._export.marks import saved_spellings
from xtfm._export.workbook import fits_a_sheet, sheet_name
from xtfm._fit.outputs import wrap_effects
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._preprocess.intensity.step import Intensity
from xtfm._preprocess.seasons.step import Seasonality
from xtfm._preprocess.weighting import Weighting
from xtfm._time.clock import Cycle

from .summary import FACTOR_HEADER, summarize

#: A larger sheet of means, cycles or effects would take minutes to write and to open.
_MAX_VALUES = 2_000_000
_MINUTES_OF_A_DAY = 1440


class _Sheet(NamedTuple):
    """A table that is made only if it is written."""

    name: str
    about: str
    table: Callable[[], pd.DataFrame]
    #: Its rows and columns, if it may be left out for its size.
    shape: tuple[int, int] = (0, 0)


def _label_columns(frame: Frame, dim: str) -> pd.DataFrame:
    """Give a dim's labels as they were written, and its other coordinates, such as names."""
    labels = frame.labels(dim).to_frame(index=False)
    names = {
        name: variable.to_numpy()
        for name, variable in frame.fixed_coords.items()
        if variable.dims == (dim,) and name not in frame.indexes
    }
    if spelling := saved_spellings(frame.fixed_coords).get(dim):
        labels[dim] = names.pop(spelling)
    return pd.concat([labels, pd.DataFrame(names)], axis=1)


def _table(
    frame: Frame,
    dims: Sequence[str],
    values: Any,
    titles: Sequence[str],
    rows: Array | None = None,
) -> pd.DataFrame:
    """Put values beside the labels of some dims' cells: all of them, or those at flat positions."""
    sizes = [frame.sizes[dim] for dim in dims]
    places = np.unravel_index(np.arange(prod(sizes)) if rows is None else rows, sizes)
    labels = [
        _label_columns(frame, dim).iloc[positions].reset_index(drop=True)
        for dim, positions in zip(dims, places, strict=True)
    ]
    numbers = pd.DataFrame(np.reshape(values, (-1, len(titles))), columns=titles)
    return pd.concat([*labels, numbers], axis=1)


def _group_table(grouping: Grouping) -> pd.DataFrame:
    frame, groups = grouping.record.frame, grouping.groups
    rows = groups.order
    table = _table(frame, [grouping.dim], grouping.explained[rows], ["explained"], rows)
    codes = groups.codes[rows]
    table.insert(0, "group", list(map(grouping.title, codes)), allow_duplicates=True)
    added = pd.DataFrame({"group name": np.array([*groups.names, ""], object)[codes]})
    if groups.support is not None:
        added["support"] = groups.support[rows]
    return pd.concat([table, added], axis=1)


def _share_table(record: Record) -> pd.DataFrame:
    frame = record.frame
    rows = [
        (dim, *entry)
        for dim, shares in zip(frame.dims, record.factor_shares, strict=True)
        for entry in zip(frame.factor_labels(dim, len(shares)), shares, strict=True)
    ]
    return pd.DataFrame(rows, columns=["dim", "factor", "share"])


def _eigenvalue_table(record: Record) -> pd.DataFrame:
    pairs = zip(record.frame.dims, record.model.eigenvalues, strict=True)
    rows = [(dim, *entry) for dim, values in pairs for entry in enumerate(values, 1)]
    return pd.DataFrame(rows, columns=["dim", "number", "eigenvalue"])


def _time_name(cycle: Cycle, phase: int) -> str:
    """Name a phase of a day or a week by its weekday, its time of day, or both."""
    n_days = 7 if cycle.name == "week" else 1
    elapsed = phase * n_days * _MINUTES_OF_A_DAY // cycle.n_phases
    day, minutes = divmod(elapsed, _MINUTES_OF_A_DAY)
    words = []
    if n_days > 1:
        # A week's phases count from Thursday, as the days since 1970 do.
        words.append(calendar.day_abbr[(calendar.THURSDAY + day) % 7])
    if cycle.n_phases > n_days:
        words.append(f"{minutes // 60:02}:{minutes % 60:02}")
    return " ".join(words)


def _phase_names(cycle: Cycle) -> list[str]:
    phases = cycle.observed_phases
    if cycle.name != "year":
        names = [_time_name(cycle, phase) for phase in phases]
        if len(set(names)) == len(names):  # Steps of under a minute would share names.
            return names
    elif cycle.n_phases == 12:
        return [calendar.month_abbr[phase + 1] for phase in phases]
    return [f"step {phase + 1} of {cycle.n_phases}" for phase in phases]


def _cell_sheet(
    frame: Frame, name: str, about: str, columns: Mapping[str, Array]
) -> _Sheet:
    """Give a sheet with a row for each cell."""
    sizes = tuple(frame.cell_sizes.values())

    def table() -> pd.DataFrame:
        arrays = [np.broadcast_to(column, sizes) for column in columns.values()]
        return _table(frame, frame.dims, np.stack(arrays, axis=-1), list(columns))

    return _Sheet(name, about, table, (prod(sizes), len(columns) + len(sizes)))


def _effect_sheets(record: Record) -> Iterator[_Sheet]:
    frame, about = record.frame, "Each label's effect in each period."
    if record.model.preprocessing.find(Intensity):
        about = "The log of each label's multiplier in each period."
    for effect in wrap_effects(record).values():
        values = frame.on_stacks(effect.variable) if frame.stacks else effect.variable
        dims = list(map(str, values.dims))
        name = " ".join([*dims[len(frame.period_dims) :], "effect"])
        table = partial(_table, frame, dims, values.values, ["effect"])
        yield _Sheet(name, about, table, (values.size, effect.ndim + 1))


def _preprocessing_sheets(record: Record) -> Iterator[_Sheet]:
    """Give each cell's mean, trend, scale and weight, and then its seasonality."""
    frame, preprocessing = record.frame, record.model.preprocessing
    mean = preprocessing.mean
    if isinstance(mean, SparseBlock):
        rows = mean.flat_positions(range(1, mean.ndim))
        table = partial(_table, frame, frame.dims, mean.data, ["mean"], rows)
        about = "The means that are not zero."
        yield _Sheet("means", about, table, (len(mean.data), mean.ndim))
        mean = None
    step = preprocessing.find(Seasonality)
    seasons = None if step is None else step.estimate
    scaling, weighting = preprocessing.standardization, preprocessing.find(Weighting)
    candidates = {
        "mean": mean,
        "trend": seasons and seasons.slope,
        "scale": scaling and scaling.scale,
        "weight": weighting and weighting.weights,
    }
    columns = {name: array for name, array in candidates.items() if array is not None}
    if columns:
        about = f"Each cell's {', '.join(columns)}."
        if "trend" in columns:
            about += " A trend is the change in a day, or in one unit of time labels"
            about += " that are no dates."
        yield _cell_sheet(frame, "weights" if mean is None else "means", about, columns)
    if seasons is not None:
        for cycle, profile in zip(seasons.clock.cycles, seasons.profiles, strict=True):
            about = f"What each point of the {cycle.name} adds to each cell's mean."
            columns = dict(zip(_phase_names(cycle), profile, strict=True))
            yield _cell_sheet(frame, f"{cycle.name} cycle", about, columns)


def _sheets(record: Record, da: xr.DataArray | None) -> Iterator[_Sheet]:
    """Give the sheets after the first. New kinds go last, since programs may read by position."""
    frame, model = record.frame, record.model
    factor_titles, total = [], model.preprocessing.total_name
    for dim, loadings in zip(frame.dims, model.loadings, strict=True):
        factors = frame.factor_labels(dim, loadings.shape[1])
        factor_titles.append([f"{dim} {factor}" for factor in factors])
        titles = [f"{factors.name} {factor}" for factor in factors]
        yield _Sheet(
            f"{dim} loadings",
            "How strongly each label belongs to each factor. Each column has a mean square of 1.",
            partial(_table, frame, [dim], loadings, titles),
        )
    titles = list(map(", ".join, product(*factor_titles)))
    table = partial(_table, frame, frame.period_dims, model.factors, titles)
    yield _Sheet("factors", "The series that join one factor of each dim.", table)
    about = f"Each factor's name or number, and its share of the {total}."
    yield _Sheet("shares", about, partial(_share_table, record))
    for dim in frame.dims:
        about = f"The labels by group, with the share of each one's {total} that is explained."
        if da is not None:
            da = fitted_data(record, da)
            about += " Support is the share of refits that keep a label in its group."
        table = partial(_group_table, Grouping(record, dim, da))
        yield _Sheet(f"{dim} groups", about, table)
    yield from _effect_sheets(record)
    yield from _preprocessing_sheets(record)
    if (weights := model.period_weights) is not None:
        table = partial(_table, frame, frame.period_dims, weights, ["weight"])
        yield _Sheet("period weights", "Below 1 for a period that counted less.", table)
    about = "The strength of each factor along a dim, whether it was kept or not."
    yield _Sheet("eigenvalues", about, partial(_eigenvalue_table, record))


def fit_sheets(
    record: Record, da: xr.DataArray | None
) -> list[tuple[str, pd.DataFrame]]:
    """Give a guide to the sheets with the summary, and then the sheets."""
    summary = summarize(record)
    tables: dict[str, pd.DataFrame] = {}
    guide = [("sheet", "what it holds")]
    for sheet in _sheets(record, da):
        n_values = prod(sheet.shape)
        if fits_a_sheet(*sheet.shape) and n_values <= _MAX_VALUES:
            name = sheet_name(sheet.name, ["summary", *tables])
            tables[name] = sheet.table()
            guide.append((name, sheet.about))
        else:
            reason = f"LEFT OUT: its {n_values:,} values are too many."
            guide.append((sheet.name, f"{reason} A fit saved as netCDF has them."))
    facts = [(*pair, "", "") for pair in [*guide, ("", ""), *summary.facts, ("", "")]]
    pairs = zip(summary.factors, summary.shares, strict=True)
    factors = [(dim, number, share, text) for (dim, number, text), share in pairs]
    overview = pd.DataFrame([*facts, FACTOR_HEADER, *factors], dtype=object)
    overview.columns = [summary.title, "", "", ""]
    return [("summary", overview), *tables.items()]
