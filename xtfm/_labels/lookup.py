"""Telling whether labels are the same, whatever type they came in."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._linalg.blocks import Array

#: The relative error that single precision, and a little arithmetic, leave in a coordinate.
_RELATIVE_ROUNDING = 4 * float(np.finfo(np.float32).eps)
#: A number never matches a label that is further off than this share of the axis's step.
_MAX_SHARE_OF_STEP = 0.1


def is_text(labels: pd.Index) -> bool:
    """Tell names from numbers and dates."""
    return _plain_labels(labels).inferred_type == "string"


def _plain_labels(labels: pd.Index) -> pd.Index:
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    if labels.inferred_type == "bytes":
        return pd.Index([label.decode(errors="surrogateescape") for label in labels])
    return labels


def _make_comparable(ours: pd.Index, theirs: pd.Index) -> list[pd.Index]:
    """Bring two sets of labels to one precision, or one way of writing dates."""
    pair = [_plain_labels(ours), _plain_labels(theirs)]
    if all(labels.dtype.kind == "f" for labels in pair):
        is_narrow = any(labels.dtype.itemsize < 8 for labels in pair)
        dtype = "float32" if is_narrow else "float64"
        with np.errstate(over="ignore"):
            return [labels.astype(dtype) for labels in pair]
    are_dates = [hasattr(labels[0], "timetuple") for labels in pair]
    if all(are_dates) and any(hasattr(labels[0], "calendar") for labels in pair):
        # Dates of different calendars refuse to be compared.
        return [pd.Index([str(date) for date in labels]) for labels in pair]
    return pair


def _equal_but_for_rounding(ours: Array, theirs: Array) -> Array:
    """Mark numbers that differ by rounding only. Whole ones may be codes, and do not."""
    ours, theirs = ours.astype(float), theirs.astype(float)
    size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    with np.errstate(invalid="ignore"):
        whole = (ours % 1 == 0) & (theirs % 1 == 0)
        return (abs(ours - theirs) <= _RELATIVE_ROUNDING * size) & ~whole


def _nearest_labels(labels: pd.Index, numbers: pd.Index) -> tuple[Array, Array]:
    """Give the position of each number's nearest label, and whether only rounding parts them.

    `labels` are distinct. Both results are ``(numbers,)``.
    """
    values = labels.to_numpy(float, na_value=np.nan)
    offered = numbers.to_numpy(float, na_value=np.nan)
    order = np.argsort(values)
    values = values[order]
    with np.errstate(invalid="ignore"):
        nearest = np.searchsorted((values[1:] + values[:-1]) / 2, offered)
        steps = np.r_[np.inf, np.diff(values), np.inf]
        reach = _MAX_SHARE_OF_STEP * np.fmin(steps[:-1], steps[1:])
        is_near = abs(values[nearest] - offered) <= reach[nearest]
    return order[nearest], is_near & _equal_but_for_rounding(values[nearest], offered)


def _common_codes(ours: pd.Index, theirs: pd.Index) -> tuple[Array, Array]:
    """Give each of our distinct labels a number, and theirs the same one or -1."""
    ours, theirs = _make_comparable(ours, theirs)
    distinct = ours.unique()
    our_codes, their_codes = distinct.get_indexer(ours), distinct.get_indexer(theirs)
    absent = np.setdiff1d(our_codes, their_codes)
    if len(absent) and {ours.dtype.kind, theirs.dtype.kind} <= set("iuf"):
        nearest, is_close = _nearest_labels(distinct, theirs)
        is_match = is_close & np.isin(nearest, absent) & (their_codes < 0)
        their_codes = np.where(is_match, nearest, their_codes)
    return our_codes, their_codes


def look_up(ours: Sequence[pd.Index], theirs: Sequence[pd.Index]) -> Array | None:
    """Give the position of each of our labels among theirs, or -1 if it is absent.

    Each side has one index for each level of its labels. The answer is None if labels
    repeat, so that they do not single out a position.
    """
    our_codes, their_codes = zip(*map(_common_codes, ours, theirs), strict=True)
    known = np.flatnonzero(np.min(their_codes, axis=0) >= 0)
    wanted = pd.MultiIndex.from_arrays(our_codes)
    offered = pd.MultiIndex.from_arrays([codes[known] for codes in their_codes])
    if not (wanted.is_unique and offered.is_unique):
        return None
    return np.r_[known, -1][offered.get_indexer(wanted)]


def flat_labels(variable: xr.Variable) -> pd.Index:
    """Give a coordinate's values as labels."""
    values = variable.to_numpy().ravel()
    if values.dtype.kind in "iuf":  # pandas has no half floats, and one byte order.
        size = max(4, values.dtype.itemsize)
        values = values.astype(f"{values.dtype.kind}{size}", copy=False)
    return pd.Index(values, tupleize_cols=False)


def differing_positions(ours: pd.Index, theirs: pd.Index) -> Array:
    """Give the positions at which two sets of labels of one length disagree."""
    our_codes, their_codes = _common_codes(ours, theirs)
    differ = our_codes != their_codes
    if ours.dtype.kind == theirs.dtype.kind == "f":
        differ &= ~_equal_but_for_rounding(ours.to_numpy(), theirs.to_numpy())
    return np.flatnonzero(differ)
