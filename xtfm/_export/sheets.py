"""Results laid out as tables, each a DataFrame whose index means nothing."""

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._fit.loading_tables import leaders
from xtfm._labels.frame import Frame

from .marks import marks_of_fills, spellings_in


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
