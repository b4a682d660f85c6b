"""The words in figures: short labels that stay distinct, and the periods that are covered."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from os.path import commonprefix
from typing import Any

import numpy as np
import pandas as pd

from xtfm._labels.formatting import round_grid_labels
from xtfm._labels.frame import Frame

from .elements import PLAIN_TEXT, shorten_label

#: Labels that differ only in this many last letters of a shortened text look alike.
_TELLING_LETTERS = 5
#: No label is longer than this before it is shortened.
_LONGEST = 10_000


def _without_shared_middle(texts: list[str], limit: int) -> list[str]:
    """Shorten texts that start alike, keeping their start and the words that differ."""
    shared, head = commonprefix(texts), limit // 3  # noqa: RUF071
    start = max(shared.rfind(" ") + 1, len(shared) - head)
    if start <= head + 1:
        return [shorten_label(text, limit) for text in texts]
    tails = _shorten_all([text[start:] for text in texts], limit - head - 1)
    head = min(start - 1, limit - 1 - max(map(len, tails)))
    return [
        text if len(text) <= limit else f"{text[:head].rstrip()}…{tail}"
        for text, tail in zip(texts, tails, strict=True)
    ]


def _shorten_all(texts: list[str], limit: int) -> list[str]:
    alike, short = defaultdict(list), dict[str, str]()
    for text in dict.fromkeys(texts):
        alike[text[: max(1, limit - _TELLING_LETTERS)]].append(text)
    for family in alike.values():
        if len(family) > 1 and limit > _TELLING_LETTERS:
            cut = _without_shared_middle(family, limit)
        else:
            cut = [shorten_label(text, limit) for text in family]
        short.update(zip(family, cut, strict=True))
    return [short[text] for text in texts]


def distinct_labels(labels: Iterable[Any], limit: int) -> list[str]:
    """Shorten labels to a length. Any that would still read alike end with their position."""
    texts = _shorten_all([shorten_label(label, _LONGEST) for label in labels], limit)
    counts = Counter(texts)
    return [
        text
        if counts[text] == 1
        else f"{shorten_label(text, max(2, limit - len(str(k)) - 2))} #{k}"
        for k, text in enumerate(texts, 1)
    ]


def label_texts(
    frame: Frame, dim: str, limit: int, full_names: bool | None = None
) -> list[str]:
    """Write a dim's labels, or the full names in its coordinate ``{dim}_name``.

    By default, names replace only codes with digits, which tell a reader nothing.
    """
    labels, names = frame.labels(dim), frame.coords.get(f"{dim}_name")
    if dim in frame.stacks:
        labels = round_grid_labels(labels)
    if names is None or names.dims != (dim,):
        return distinct_labels(labels, limit)
    if full_names is None:
        full_names = any(map(str.isdigit, "".join(map(str, labels))))
    chosen = (
        name if full_names and isinstance(name, str) and name else label
        for label, name in zip(labels, names.values, strict=True)
    )
    return distinct_labels(chosen, limit)


def period_span(dates: pd.Index) -> str:
    """Name the first and the last period, as years or months if the periods are such."""
    is_date = hasattr(dates, "year")
    is_sortable = is_date or dates.dtype.kind in "iufm"
    ends = (dates.min(), dates.max()) if is_sortable else (dates[0], dates[-1])
    texts = [shorten_label(end, 19) for end in ends]
    if is_date and len(dates) > 1 and not isinstance(dates, pd.PeriodIndex):
        steps = np.diff(np.sort(12 * np.asarray(dates.year) + dates.month))
        if steps.all() and not (steps % 12).any():
            texts = [str(end.year) for end in ends]
        elif steps.all() and np.ptp(steps) == 0:
            texts = [f"{end.year}-{end.month:02d}" for end in ends]
    return " to ".join(dict.fromkeys(texts))


def name_periods(ax: Any, dates: pd.Index, name: str | None = None) -> None:
    """Say on the x axis which periods it covers, unless it already names a unit."""
    if not ax.get_xlabel():
        text = f"{shorten_label(name or dates.name or 'period')}, {period_span(dates)}"
        ax.set_xlabel(text, **PLAIN_TEXT)


def loading_scale(loadings: Any) -> str:
    """Name the scale of ``(labels, ...)`` loadings."""
    squares = np.nansum(np.square(loadings), axis=0)
    counts = len(loadings), np.isfinite(loadings).sum(axis=0)
    if any(np.allclose(squares, count) for count in counts):
        return "loading (mean square 1)"
    return "loading (unit length)" if np.allclose(squares, 1) else "loading"


def fitted_unit(frame: Frame, steps: str) -> str:
    """Give the data's unit and the steps that changed it, in brackets, or else nothing."""
    unit = shorten_label(frame.attrs.get("units", ""))
    if steps not in ("", "centred"):
        unit = f"data in {unit}; {steps}" if unit else steps
    return f" ({unit})" if unit else ""
