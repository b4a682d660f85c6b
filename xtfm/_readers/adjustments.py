"""Changes to an array between reading and analysis. Each also returns what it changed."""

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._analysis.outliers.outliers import outliers
from xtfm._labels.data_access import is_sparse
from xtfm._time.calendar import Calendar


def insert_absent_periods(
    da: xr.DataArray, time_dim: str
) -> tuple[xr.DataArray, pd.Index]:
    """Insert, as missing values, the few periods that no row has, and list them."""
    if time_dim not in da.indexes or is_sparse(da.variable):
        return da, pd.Index([])
    labels = da.indexes[time_dim]
    periods = Calendar(labels, time_dim).with_skipped_labels()
    if len(periods) == len(labels):
        return da, pd.Index([])
    return da.reindex({time_dim: periods}), periods[~periods.isin(labels)]


def clip_negative(da: xr.DataArray) -> tuple[xr.DataArray, int]:
    """Set negative values to zero, and count them."""
    count = int((da < 0).sum().as_numpy())
    return da.copy(data=np.maximum(da.data, 0)), count


def drop_outliers(da: xr.DataArray, time_dim: str) -> tuple[xr.DataArray, int]:
    """Set the values that `outliers` flags to NaN, and count them."""
    is_outlier = outliers(da, time_dim).mask.variable
    count = int(is_outlier.sum())
    if count:
        da = da.copy(data=da.variable.where(~is_outlier).data)
        da = da.assign_attrs(dropped_outliers=count)
    return da, count
