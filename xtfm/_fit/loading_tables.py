"""A fit's loadings as a reader sees them: tables, leading labels and factors' names."""

import numpy as np
import pandas as pd

from xtfm._base.errors import check_choice
from xtfm._labels.formatting import label_text, round_grid_labels
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array

from .record import Record

#: The paper's tables multiply columns of unit length by this.
_TABLE_SCALE = 30
#: The ways in which a table's values become integers.
ROUNDINGS = ("truncate", "round")
#: The number of leading labels that describe a factor.
N_LEADERS = 3


def column_lengths(loadings: Array) -> Array:
    """Give each column's Euclidean length, without the labels that have no data."""
    return np.sqrt(np.nansum(loadings**2, axis=0))


def unit_columns(loadings: Array) -> Array:
    """Scale columns to unit length."""
    return loadings / column_lengths(loadings)


def loading_table(record: Record, dim: str, rounding: str = "truncate") -> pd.DataFrame:
    """Give the paper's table: unit-length columns times 30, as integers."""
    check_choice("rounding", rounding, ROUNDINGS)
    loadings = record.model.loadings[record.frame.position(dim)]
    # Rounding first keeps an exact 30 from being cut to 29.
    values = np.round(_TABLE_SCALE * unit_columns(loadings), 9)
    if rounding == "round":
        values += np.copysign(0.5, values)
    values = np.trunc(values)
    columns = record.frame.factor_labels(dim, values.shape[1])
    table = pd.DataFrame(values, record.frame.labels(dim).copy(), columns)
    return table.astype("Int64" if np.isnan(values).any() else "int64")


def label_share_series(record: Record, dim: str) -> pd.Series | None:
    """Give each label's explained share, unless the fit was saved without."""
    position, shares = record.frame.position(dim), record.model.label_shares
    if not shares:
        return None
    labels = record.frame.labels(dim)
    return pd.Series(shares[position], labels, name="explained", copy=True)


def leading_labels(labels: pd.Index, loadings: Array) -> list[list[tuple[str, float]]]:
    """Give each factor's largest entries, by size, with columns of unit length."""
    by_factor, labels = [], round_grid_labels(labels)
    for column in np.nan_to_num(unit_columns(loadings)).T:
        largest = np.argsort(-np.abs(column), kind="stable")[:N_LEADERS]
        by_factor.append([(label_text(labels[i]), float(column[i])) for i in largest])
    return by_factor


def factor_names(frame: Frame, dim: str, loadings: Array) -> list[str]:
    """Give the user's names, or else the labels that load half as much as the first, or more."""
    if user_names := frame.factor_names.get(factor_dim(dim)):
        return list(user_names)
    names, labels = [], frame.labels(dim)
    kinds = {frame.grid.labels(part).dtype.kind for part in frame.unstacked([dim])}
    for largest in leading_labels(labels, loadings):
        top = largest[0][1]
        members = [label for label, value in largest if value * top >= top * top / 2]
        # Along a continuous axis the runners-up are only the peak's neighbours.
        members = members[:1] if "f" in kinds else members
        names.append("+".join(members) or largest[0][0])
    return names


def names_by_dim(record: Record) -> list[list[str]]:
    """Name every dim's factors."""
    pairs = zip(record.frame.dims, record.model.loadings, strict=True)
    return [factor_names(record.frame, *pair) for pair in pairs]
