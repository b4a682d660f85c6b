"""Results laid out as tables, each a DataFrame whose index means nothing."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._display.summary import FACTOR_HEADER, leaders, summarize
from xtfm._labels.frame import Frame
from xtfm._labels.record import Record

from .marks import marks_of_fills, spellings_in

_SCALE = ("loadings", "On their own sheets, each column has a mean square of 1.")


def long_table(ds: xr.Dataset) -> pd.DataFrame:
    """Give a row per combination of labels that has a value."""
    dims, values = next(iter(ds.values())).dims, list(ds.data_vars)
    spellings = spellings_in(ds.coords.variables).items()
    ds = ds.assign_coords({dim: ds[name].to_numpy() for dim, name in spellings})
    ds = ds.reset_coords(marks := marks_of_fills(ds))
    extra = [
        name
        for name, coord in ds.coords.items()
        if name not in ds.xindexes and set(coord.dims) <= set(ds.xindexes)
    ]
    stacked = [dim for dim in dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)]
    table = ds.drop_vars(extra).reset_index(stacked).to_dataframe(dims).reset_index()
    labels = [
        name for name in table if name not in ds.data_vars and name not in stacked
    ]
    return table[[*labels, *values, *marks]].dropna(how="all", subset=values)


def component_table(frame: Frame, found: xr.Dataset) -> pd.DataFrame:
    """Give a row for each single component, with its verdict and its leading labels."""
    verdicts = np.where(found["stable"], "stable", "UNSTABLE")
    table = (
        found[["share", "stability"]]
        .reset_coords(drop=True)
        .to_dataframe()
        .reset_index()
    )
    leading = {
        dim: [
            "; ".join(f"{label} {value:.2f}" for label, value in own)
            for own in leaders(frame.labels(dim), found[f"{dim}_loadings"].values)
        ]
        for dim in frame.dims
    }
    return pd.concat([table.assign(verdict=verdicts), pd.DataFrame(leading)], axis=1)


def _beside_labels(
    frame: Frame, dim: str, values: Any, titles: list[str]
) -> pd.DataFrame:
    labels = frame.labels(dim).to_frame(index=False)
    names = {
        name: variable.to_numpy()
        for name, variable in frame.fixed_coords.items()
        if variable.dims == (dim,) and name not in frame.indexes
    }
    if spelling := spellings_in(frame.fixed_coords).get(dim):
        labels[dim] = names.pop(spelling)
    return pd.concat(
        [labels, pd.DataFrame(names), pd.DataFrame(values, columns=titles)], axis=1
    )


def fit_sheets(record: Record) -> list[tuple[str, pd.DataFrame]]:
    """Give the summary, each dim's loadings, and the factors."""
    frame, model, summary = record.frame, record.model, summarize(record)
    factors = [
        (dim, number, share, labels)
        for (dim, number, labels), share in zip(
            summary.factors, summary.shares, strict=True
        )
    ]
    overview = pd.DataFrame(
        [
            *((*fact, "", "") for fact in (*summary.facts, _SCALE, ("", ""))),
            FACTOR_HEADER,
            *factors,
        ],
        dtype=object,
    )
    sheets = [("summary", overview.set_axis([summary.title, "", "", ""], axis=1))]
    for dim, loadings in zip(frame.dims, model.loadings, strict=True):
        own = frame.factor_labels(dim, loadings.shape[1])
        titles = [f"{own.name} {label}" for label in own]
        sheets.append((f"{dim} loadings", _beside_labels(frame, dim, loadings, titles)))
    numbered = (
        [f"{dim} {label}" for label in frame.factor_labels(dim, rank)]
        for dim, rank in zip(frame.dims, model.ranks, strict=True)
    )
    titles = list(map(", ".join, product(*numbered)))
    by_member = np.split(np.reshape(model.factors, (-1, len(titles))), frame.n_members)
    table = pd.concat(
        [_beside_labels(frame, frame.time_dim, x, titles) for x in by_member]
    )
    if frame.ensemble_dim is not None:
        table.insert(
            0,
            frame.ensemble_dim,
            frame.periods.get_level_values(0),
            allow_duplicates=True,
        )
    return [*sheets, ("factors", table)]
