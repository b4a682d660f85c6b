"""Labels as text, for messages and tables."""

from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.messages import abridge, first_few, printable

#: The steps of an even grid differ by less than this share of their mean.
_EVEN_GRID_TOLERANCE = 0.1
#: The labels of an even grid are rounded to this many significant digits of its step.
_DIGITS_OF_STEP = 4


def label_text(label: Any) -> str:
    """Write a label as a reader would, without a midnight's time or float32's noise."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label).partition(" ")[0]  # Python's dates end in the year 9999.
    if isinstance(label, float | np.floating):
        size = abs(float(label))
        if size.is_integer() and size < 1e15:
            return str(int(label))
        return f"{label:.7g}" if size < 1e4 else f"{label:.12g}"
    if isinstance(label, tuple):
        return f"({', '.join(map(label_text, label))})"
    if hasattr(label, "calendar"):
        return str(label).removesuffix(" 00:00:00")
    return printable(label)


def labels_text(labels: pd.Index) -> str:
    """List the first few labels and count the rest."""
    return first_few(map(abridge, map(label_text, labels)), len(labels))


def round_grid_labels(labels: pd.Index) -> pd.Index:
    """Round the labels of an even grid, in which rounding has left 7.6e-06 for 0."""
    if isinstance(labels, pd.MultiIndex):
        return labels.set_levels(list(map(round_grid_labels, labels.levels)))
    if labels.dtype.kind != "f" or len(labels) < 3:
        return labels
    steps = np.diff(np.sort(labels.to_numpy(float)))
    if not np.ptp(steps) < _EVEN_GRID_TOLERANCE * steps.mean():
        return labels
    digits = _DIGITS_OF_STEP - int(np.ceil(np.log10(steps.mean())))
    return pd.Index(labels.to_numpy(float).round(digits) + 0.0, name=labels.name)
