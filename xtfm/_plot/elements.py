"""The elements that figures share: labels, legends, markers and the time axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, check_keys
from xtfm._base.messages import InPython, say
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._labels.geography import vertical_sign
from xtfm._linalg.blocks import Array

from .time_axis import time_positions

#: Keeps a user's text from being read as mathematics or as TeX.
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The look of an interval around a line.
BAND_STYLE = {"alpha": 0.25, "linewidth": 0}
#: The most ticks on a time axis whose labels are only names.
_MAX_TICKS = 10
#: Up to this many float labels are categories, not a continuous axis.
_MAX_FLOAT_CATEGORIES = 6
#: The same for evenly spaced integers.
_MAX_INTEGER_CATEGORIES = 25


def shorten_label(label: Any, limit: int = 30) -> str:
    """Write a label on one line, cut to a length."""
    letters = (c if c.isprintable() else " " for c in label_text(label))
    text = " ".join("".join(letters).split())
    return text if len(text) <= limit else text[: limit - 1] + "…"


def unwrap_longitudes(labels: pd.Index) -> pd.Index:
    """Make longitudes that cross 0 or 180 degrees monotonic. Other labels stay as they are."""
    if labels.dtype.kind != "f" or not 300 < np.ptp(labels.to_numpy()) < 360:
        return labels
    shifted = pd.Index(np.unwrap(labels.to_numpy(float), period=360), name=labels.name)
    if is_continuous(labels) or not is_continuous(shifted):
        return labels
    return shifted - 360 if shifted.max() > 360 else shifted


def axis_places(frame: Frame, dim: str) -> pd.Index:
    """Give a dim's labels as places along an axis. Levels are no codes, even if they are whole."""
    labels = frame.labels(dim)
    return (
        labels.astype(float) if vertical_sign(frame, dim) else unwrap_longitudes(labels)
    )


def axis_title(frame: Frame, dim: str) -> str:
    """Name a dim, with its unit."""
    unit = getattr(frame.coords.get(dim), "attrs", {}).get("units")
    return shorten_label(dim) + (f" ({shorten_label(unit)})" if unit else "")


def set_upright(ax: Any, frame: Frame, dim: str) -> None:
    """Let pressure or depth grow downwards along the y axis."""
    if vertical_sign(frame, dim) < 0:
        ax.yaxis.set_inverted(True)


def is_continuous(labels: pd.Index) -> bool:
    """Say whether labels are a long, ordered axis such as latitude."""
    if labels.dtype.kind == "f":
        is_long = len(labels) > _MAX_FLOAT_CATEGORIES
        is_sorted = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
        return is_sorted and is_long and np.isfinite(labels).all()
    # Integers with uneven steps are codes, such as those of countries.
    is_long = labels.dtype.kind in "iu" and len(labels) > _MAX_INTEGER_CATEGORIES
    return is_long and np.ptp(np.diff(labels)) == 0


def is_ordered(labels: pd.Index) -> bool:
    """Say whether labels have an order of their own, as levels, ages and dates do."""
    if isinstance(labels, pd.CategoricalIndex):
        return bool(labels.ordered)
    labels = unwrap_longitudes(labels)
    is_quantity = labels.dtype.kind in "iufmM" or hasattr(labels, "year")
    if not (is_quantity or labels.inferred_type in ("date", "time", "interval")):
        return False
    return bool(labels.is_monotonic_increasing or labels.is_monotonic_decreasing)


def select_labels(data: Any, sel: Mapping[str, Any] | None, dims: Sequence[str]) -> Any:
    """Apply a user's `sel`, which may name only `dims`, to a Dataset or a DataArray."""
    check_keys("sel", sel or (), dims)
    try:
        return data.sel(sel or {})
    except (KeyError, IndexError) as error:
        message = say("{sel} names a label that the fit does not have.", sel=sel)
        raise InputError(message) from error


def largest_entries(values: Array, count: int) -> list[tuple[Any, ...]]:
    """Give the indices of an array's largest entries, the largest first."""
    order = np.argsort(-values, axis=None, kind="stable")[:count]
    return [np.unravel_index(flat, values.shape) for flat in order]


def legend(
    ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any
) -> None:
    """Add a legend that, unlike matplotlib's, keeps names with a leading underscore."""
    placeholders = ["name"] * len(handles)
    box = ax.legend(handles, placeholders, fontsize="small", frameon=False, **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN_TEXT)


def place_periods(ax: Any, dates: pd.Index) -> Array:
    """Place periods on the x axis: by their dates, or else one after another."""
    if (positions := time_positions(ax, dates)) is not None:
        return positions
    ticks = range(0, len(dates), 1 + len(dates) // _MAX_TICKS)
    texts = [shorten_label(dates[tick]).removesuffix(" 00:00:00") for tick in ticks]
    ax.set_xticks(ticks, texts, rotation=30, ha="right", **PLAIN_TEXT)
    return np.arange(len(dates))


def largest_note(n_shown: int, total: int) -> str:
    """Say in a title that only some are shown, if so."""
    return f" (the largest {n_shown} of {total})" if n_shown < total else ""


def interval_bounds(intervals: Any, estimate: Array) -> Array:
    """Stack the lower and the upper bounds, after checking that they are this estimate's."""
    centres = intervals["estimate"].to_numpy()
    is_same_shape = centres.shape == estimate.shape
    if not (is_same_shape and np.allclose(centres, estimate, equal_nan=True)):
        raise InputError(
            say("{inference} is of another fit or rotation."),
            InPython("Pass this fit's inference(da)."),
        )
    return np.stack([intervals["lower"], intervals["upper"]])


def isolated_markers(values: Array) -> dict[str, Any]:
    """Give the line style that marks values with no neighbour, which a line would not show."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": "o", "markersize": 3, "markevery": alone} if alone.any() else {}
