"""Results laid out as tables, each a DataFrame whose index means nothing."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._fit.loading_tables import leading_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._time.time_dim import period_dates

from .marks import Marks, label_texts

#: A table, after the name of its sheet.
NamedTable = tuple[str, pd.DataFrame]


def long_table(ds: xr.Dataset, marks: Marks) -> pd.DataFrame:
    """Give a row per combination of labels that has a value."""
    dims = next(iter(ds.values())).dims
    values = list(ds.data_vars)
    spellings = marks.spellings_by_dim(ds.coords.variables)
    ds = ds.assign_coords({dim: ds[name].to_numpy() for dim, name in spellings.items()})
    masks = marks.imputed_among(ds.coords.variables)
    ds = ds.reset_coords(masks)
    dates = [name for dim in dims for name in period_dates(ds.coords.variables, dim)]
    auxiliary = [
        name
        for name, coord in ds.coords.items()
        if name not in (*ds.xindexes, *dates) and set(coord.dims) <= set(ds.xindexes)
    ]
    stacked = [dim for dim in dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)]
    flat = ds.drop_vars(auxiliary).reset_index(stacked)
    table = flat.to_dataframe(dims).reset_index()
    labels = [name for name in table if name not in (*ds.data_vars, *stacked)]
    return table[[*labels, *values, *masks]].dropna(how="all", subset=values)


def variable_sheets(
    ds: xr.Dataset, groups: Iterable[Sequence[Hashable]], marks: Marks
) -> list[NamedTable]:
    """Give a long table for each group of variables, named after the group's first."""
    return [(str(names[0]), long_table(ds[list(names)], marks)) for names in groups]


def break_sheets(
    verdicts: Mapping[str, Any],
    paths: Mapping[str, xr.DataArray],
    contributions: Mapping[str, xr.DataArray],
    marks: Marks,
) -> list[NamedTable]:
    """Lay out a break test. `verdicts` has the first sheet's columns, each by dim."""
    statistics = xr.Dataset({f"{dim} statistic": path for dim, path in paths.items()})
    sheets = [
        ("breaks", pd.DataFrame(verdicts).rename_axis("dim").reset_index()),
        ("statistics", long_table(statistics, marks)),
    ]
    for dim, shares in contributions.items():
        sheets.append((f"{dim} shares", long_table(shares.to_dataset(), marks)))
    return sheets


def rank_sheets(selection: xr.Dataset) -> list[NamedTable]:
    """Lay out a choice of ranks: the ranks with the rule's facts, and then its criterion."""
    ranks = long_table(selection[["rank"]], Marks()).assign(**selection.attrs)
    criterion = long_table(selection[["criterion", "eigenvalue"]], Marks())
    return [("ranks", ranks), ("criterion", criterion)]


def stacked_table(
    frame: Frame, by_dim: Mapping[str, xr.Dataset], clusters: Mapping[str, str]
) -> pd.DataFrame:
    """Give one table of every dim's intervals or tests, by label and by any factor."""
    tables = []
    for dim, ds in by_dim.items():
        levels = {"dim": [dim], "label": label_texts(frame, dim)}
        if factor_dim(dim) in ds.dims:
            levels["factor"] = ds[factor_dim(dim)].values.tolist()
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        columns = {
            name: frame.on_stacks(array.variable).values.ravel()
            for name, array in ds.items()
        }
        table = pd.DataFrame(columns, index).reset_index()
        tables.append(table.assign(cluster=clusters[dim], **ds.attrs))
    return pd.concat(tables, ignore_index=True)


def component_table(frame: Frame, components: xr.Dataset) -> pd.DataFrame:
    """Give a row for each CP component, with its verdict and its leading labels."""
    numbers = components[["share", "stability"]].reset_coords(drop=True)
    table = numbers.to_dataframe().reset_index()
    table["verdict"] = np.where(components["stable"], "stable", "UNSTABLE")
    leading = {
        dim: [
            "; ".join(f"{label} {loading:.2f}" for label, loading in top)
            for top in leading_labels(
                frame.labels(dim),
                frame.on_stacks(components[f"{dim}_loadings"].variable).values,
            )
        ]
        for dim in frame.dims
    }
    return pd.concat([table, pd.DataFrame(leading)], axis=1)


def component_sheets(components: xr.Dataset, marks: Marks) -> list[NamedTable]:
    """Give a sheet for each matrix of a CP decomposition. All say which parts are stable."""
    groups = [(name, "stable") for name in components if components[name].ndim > 1]
    return variable_sheets(components.reset_coords("stable"), groups, marks)
