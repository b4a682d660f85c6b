"""Telling whether labels are the same, whatever type they came in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array

# What a trip through single precision, and a little arithmetic, do to an axis.
_ROUNDING = 4 * float(np.finfo(np.float32).eps)
# A label never stands for one that is further off than this share of the axis's step.
_SHARE_OF_STEP = 0.1


def is_text(labels: pd.Index) -> bool:
    """Tell names from numbers and dates."""
    return _plain(labels).inferred_type == "string"


def _plain(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    if labels.inferred_type == "bytes":
        return pd.Index([label.decode(errors="surrogateescape") for label in labels])
    return labels


def _comparable(ours: pd.Index, theirs: pd.Index) -> list[pd.Index]:
    """Bring two sets of labels to one precision, or one way of writing dates."""
    pair = [_plain(ours), _plain(theirs)]
    if all(labels.dtype.kind == "f" for labels in pair):
        narrow = any(labels.dtype.itemsize < 8 for labels in pair)
        with np.errstate(over="ignore"):
            return [
                labels.astype("float32" if narrow else "float64") for labels in pair
            ]
    dates = [hasattr(labels[0], "timetuple") for labels in pair]
    if all(dates) and any(hasattr(labels[0], "calendar") for labels in pair):
        # Dates of different calendars refuse to be compared.
        return [pd.Index([str(date) for date in labels]) for labels in pair]
    return pair


def _rounded_alike(ours: Array, theirs: Array) -> Array:
    """Mark numbers that differ by rounding only. Whole ones may be codes, and do not."""
    ours, theirs = ours.astype(float), theirs.astype(float)
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    with np.errstate(invalid="ignore"):
        whole = (ours % 1 == 0) & (theirs % 1 == 0)
        return (abs(ours - theirs) <= _ROUNDING * size) & ~whole


def _codes(ours: pd.Index, theirs: pd.Index) -> tuple[Array, Array]:
    """Give each of our distinct labels a number, and theirs the same one or -1."""
    ours, theirs = _comparable(ours, theirs)
    distinct = ours.unique()
    own, codes = distinct.get_indexer(ours), distinct.get_indexer(theirs)
    absent = np.setdiff1d(own, codes)
    if len(absent) and {ours.dtype.kind, theirs.dtype.kind} <= set("iuf"):
        values, offered = (
            x.to_numpy(float, na_value=np.nan) for x in (distinct, theirs)
        )
        order = np.argsort(values)
        values = values[order]
        with np.errstate(invalid="ignore"):
            nearest = np.searchsorted((values[1:] + values[:-1]) / 2, offered)
            steps = np.r_[np.inf, np.diff(values), np.inf]
            reach = _SHARE_OF_STEP * np.fmin(steps[:-1], steps[1:])
            near = abs(values[nearest] - offered) <= reach[nearest]
        near &= _rounded_alike(values[nearest], offered) & np.isin(
            order[nearest], absent
        )
        codes = np.where(near & (codes < 0), order[nearest], codes)
    return own, codes


def look_up(ours: Sequence[pd.Index], theirs: Sequence[pd.Index]) -> Array | None:
    """Find each of our labels among theirs, or give -1. A label may have several parts.

    The answer is None if labels repeat, so that they do not single out a position.
    """
    own, offered = zip(*map(_codes, ours, theirs), strict=True)
    known = np.flatnonzero(np.min(offered, axis=0) >= 0)
    wanted = pd.MultiIndex.from_arrays(own)
    candidates = pd.MultiIndex.from_arrays([codes[known] for codes in offered])
    if not (wanted.is_unique and candidates.is_unique):
        return None
    return np.r_[known, -1][candidates.get_indexer(wanted)]


def flattened(variable: xr.Variable) -> pd.Index:
    """Give a coordinate's values as labels."""
    values = variable.to_numpy().ravel()
    if values.dtype.kind in "iuf":  # pandas has no half floats, and one byte order.
        size = max(4, values.dtype.itemsize)
        values = values.astype(f"{values.dtype.kind}{size}", copy=False)
    return pd.Index(values, tupleize_cols=False)


def differences(ours: pd.Index, theirs: pd.Index) -> Array:
    """Give the positions at which two sets of labels of one length disagree."""
    own, codes = _codes(ours, theirs)
    differ = own != codes
    if ours.dtype.kind == theirs.dtype.kind == "f":
        differ &= ~_rounded_alike(ours.to_numpy(), theirs.to_numpy())
    return np.flatnonzero(differ)
