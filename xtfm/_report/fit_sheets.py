"""A fit as the sheets of a workbook. The first explains the others."""

import calendar
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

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
_MOST_VALUES = 2_000_000
_MINUTES_OF_A_DAY = 1440


class _Sheet(NamedTuple):
    """A table that is made only if it is written."""

    name: str
    about: str
    table: Callable[[], pd.DataFrame]
    #: Its rows and columns, if it may be left out for its size.
    shape: tuple[int, int] = (0, 0)


def _labels(frame: Frame, dim: str) -> pd.DataFrame:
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
        _labels(frame, dim).iloc[at].reset_index(drop=True)
        for dim, at in zip(dims, places, strict=True)
    ]
    return pd.concat(
        [*labels, pd.DataFrame(np.reshape(values, (-1, len(titles))), columns=titles)],
        axis=1,
    )


def _groups(grouping: Grouping) -> pd.DataFrame:
    sections = grouping.sections()
    rows = np.concatenate([own for *_, own in sections])
    table = _table(
        grouping.record.frame,
        [grouping.dim],
        grouping.explained[rows],
        ["explained"],
        rows,
    )
    table.insert(
        0,
        "group",
        [title for title, _, own in sections for _ in own],
        allow_duplicates=True,
    )
    return table


def _by_factor(record: Record) -> pd.DataFrame:
    frame, rows = record.frame, list[Any]()
    for dim, shares in zip(frame.dims, record.factor_shares, strict=True):
        rows += zip(
            [dim] * len(shares),
            frame.factor_labels(dim, len(shares)),
            shares,
            strict=True,
        )
    return pd.DataFrame(rows, columns=["dim", "factor", "share"])


def _eigenvalues(record: Record) -> pd.DataFrame:
    pairs = zip(record.frame.dims, record.model.eigenvalues, strict=True)
    rows = [(dim, *entry) for dim, values in pairs for entry in enumerate(values, 1)]
    return pd.DataFrame(rows, columns=["dim", "number", "eigenvalue"])


def _phase_name(cycle: Cycle, phase: int) -> str:
    if cycle.name == "year":
        return (
            calendar.month_abbr[phase + 1]
            if cycle.n_phases == 12
            else f"step {phase + 1} of {cycle.n_phases}"
        )
    n_days = 7 if cycle.name == "week" else 1
    day, minutes = divmod(
        phase * n_days * _MINUTES_OF_A_DAY // cycle.n_phases, _MINUTES_OF_A_DAY
    )
    # A week's phases count from Thursday, as the days since 1970 do.
    parts = [calendar.day_abbr[(calendar.THURSDAY + day) % 7]] * (n_days > 1)
    return " ".join(
        parts + [f"{minutes // 60:02}:{minutes % 60:02}"] * (cycle.n_phases > n_days)
    )


def _by_cell(
    frame: Frame, name: str, about: str, columns: Mapping[str, Array]
) -> _Sheet:
    sizes = tuple(frame.cell_sizes.values())

    def table() -> pd.DataFrame:
        values = np.stack(
            [np.broadcast_to(own, sizes) for own in columns.values()], axis=-1
        )
        return _table(frame, frame.dims, values, list(columns))

    return _Sheet(name, about, table, (prod(sizes), len(columns) + len(sizes)))


def _what_was_taken_out(record: Record) -> Iterator[_Sheet]:
    frame, preprocessing = record.frame, record.model.preprocessing
    for effect in wrap_effects(record).values():
        dims = list(map(str, effect.dims))
        name = " ".join([*dims[len(frame.period_dims) :], "effect"])
        about = (
            "The log of each label's multiplier"
            if preprocessing.find(Intensity)
            else "Each label's effect"
        )
        table = partial(_table, frame, dims, effect.values, ["effect"])
        yield _Sheet(
            name, f"{about} in each period.", table, (effect.size, effect.ndim + 1)
        )
    mean, seasonality = preprocessing.mean, preprocessing.find(Seasonality)
    course = None if seasonality is None else seasonality.estimate
    scaling, weighting = preprocessing.standardization, preprocessing.find(Weighting)
    if isinstance(mean, SparseBlock):
        table = partial(
            _table,
            frame,
            frame.dims,
            mean.data,
            ["mean"],
            mean.flat_positions(range(1, mean.ndim)),
        )
        yield _Sheet(
            "means", "The means that are not zero.", table, (len(mean.data), mean.ndim)
        )
        mean = None
    parts = {
        "mean": mean,
        "trend": course and course.slope,
        "scale": scaling and scaling.scale,
        "weight": weighting and weighting.weights,
    }
    if columns := {name: own for name, own in parts.items() if own is not None}:
        about = f"Each cell's {', '.join(columns)}."
        about += (
            " A trend is the change in a day, or in one unit of time labels that are no dates."
            * ("trend" in columns)
        )
        yield _by_cell(
            frame, "means" if mean is not None else "weights", about, columns
        )
    if course is not None:
        for cycle, profile in zip(course.clock.cycles, course.profiles, strict=True):
            names = [_phase_name(cycle, phase) for phase in cycle.observed_phases]
            if len(set(names)) < len(names):  # Steps of under a minute.
                names = [
                    f"step {phase + 1} of {cycle.n_phases}"
                    for phase in cycle.observed_phases
                ]
            about = f"What each point of the {cycle.name} adds to each cell's mean."
            yield _by_cell(
                frame,
                f"{cycle.name} cycle",
                about,
                dict(zip(names, profile, strict=True)),
            )


def _sheets(record: Record) -> Iterator[_Sheet]:
    """Give the sheets after the first. New kinds go last, since programs may read by position."""
    frame, model = record.frame, record.model
    labels = list(map(frame.factor_labels, frame.dims, model.ranks))
    for dim, own, loadings in zip(frame.dims, labels, model.loadings, strict=True):
        table = partial(
            _table, frame, [dim], loadings, [f"{own.name} {x}" for x in own]
        )
        yield _Sheet(
            f"{dim} loadings",
            "How strongly each label belongs to each factor. Each column has a mean square of 1.",
            table,
        )
    titles = list(
        map(
            ", ".join,
            product(
                *(
                    [f"{dim} {x}" for x in own]
                    for dim, own in zip(frame.dims, labels, strict=True)
                )
            ),
        )
    )
    by_period = partial(_table, frame, frame.period_dims)
    yield _Sheet(
        "factors",
        "The series that join one factor of each dim.",
        partial(by_period, model.factors, titles),
    )
    yield _Sheet(
        "shares",
        "Each factor's name or number, and its share of the variance.",
        partial(_by_factor, record),
    )
    for dim in frame.dims:
        about = "The labels by group, with the share of each one's variance that is explained."
        yield _Sheet(f"{dim} groups", about, partial(_groups, Grouping(record, dim)))
    yield from _what_was_taken_out(record)
    if model.period_weights is not None:
        yield _Sheet(
            "period weights",
            "Below 1 for a period that counted less.",
            partial(by_period, model.period_weights, ["weight"]),
        )
    yield _Sheet(
        "eigenvalues",
        "How much each further factor would add.",
        partial(_eigenvalues, record),
    )


def fit_sheets(record: Record) -> list[tuple[str, pd.DataFrame]]:
    """Give a guide to the sheets with the summary, and then the sheets."""
    summary, tables, guide = summarize(record), dict[str, pd.DataFrame](), []
    for sheet in _sheets(record):
        if fits_a_sheet(*sheet.shape) and prod(sheet.shape) <= _MOST_VALUES:
            tables[name := sheet_name(sheet.name, ["summary", *tables])] = sheet.table()
            guide.append((name, sheet.about))
        else:
            guide.append(
                (
                    sheet.name,
                    f"LEFT OUT: its {prod(sheet.shape):,} values are too many. A fit "
                    "saved as netCDF has them.",
                )
            )
    pairs = [("sheet", "what it holds"), *guide, ("", ""), *summary.facts, ("", "")]
    factors = [
        (dim, number, share, text)
        for (dim, number, text), share in zip(
            summary.factors, summary.shares, strict=True
        )
    ]
    overview = pd.DataFrame(
        [*((*pair, "", "") for pair in pairs), FACTOR_HEADER, *factors], dtype=object
    )
    return [
        ("summary", overview.set_axis([summary.title, "", "", ""], axis=1)),
        *tables.items(),
    ]
