"""From the texts in a column to the labels of a dim."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import quoted
from xtfm._linalg.blocks import Array
from xtfm._time.order import time_order
from xtfm._time.text.columns import column_dates, joined_periods
from xtfm._time.text.instants import as_index

from .rows import Vocabulary

_INTEGER = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)
_DECIMAL = re.compile(r"-?(?:[1-9]\d*|0)(?:\.(\d+))?", re.ASCII)


class NoDateError(InputError):
    """Columns that were to be joined hold no parts of dates at all."""


def _numbers(texts: Sequence[str]) -> pd.Index | None:
    """Read labels as numbers if all are, unless that would merge or change any."""
    if all(map(_INTEGER.fullmatch, texts)):
        return pd.Index([int(text) for text in texts])
    if not all(map(_DECIMAL.fullmatch, texts)):
        return None
    decimals = [text.partition(".")[2] for text in texts]
    # 1.10 beside 1.2 is a version or a code. Beside 1.25 it is a number, padded as all are.
    is_padded = any(len(own) > 1 and own.endswith("0") for own in decimals)
    if is_padded and len(set(map(len, filter(None, decimals)))) > 1:
        return None
    numbers = pd.Index([float(text) for text in texts])
    return numbers if numbers.is_unique else None


def typed(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> pd.Index:
    """Read labels as dates or numbers if all are, and else leave them as text."""
    dates = column_dates(texts, dim, day_first, is_time)
    for labels in (dates, _numbers(texts)):
        if labels is not None:
            return labels
    return pd.Index(texts)


def joined_labels(
    names: Sequence[str],
    vocabulary: Vocabulary,
    day_first: bool | None,
    has_value: Array,
) -> pd.Index:
    """Make one date of each entry of several columns.

    A date that does not exist is NaT if it has no value, as in a form with 31 rows a month.
    """
    periods = joined_periods(names, vocabulary.entries, day_first)
    known = [period for period in periods if period]
    wrong = [
        at for at, period in enumerate(periods) if period is None and has_value[at]
    ]
    if wrong or not known:
        at = wrong[0] if wrong else 0
        refusal = InputError if 2 * len(known) > len(periods) else NoDateError
        raise refusal(
            f"The columns {quoted(names)} make no date of "
            f"{quoted(vocabulary.entries[at])}, in {vocabulary.where(at)}.",
            "Correct or remove that row. Columns of time go from the year to the finest part.",
        )
    if len(spans := {period.span for period in known}) > 1:
        raise InputError(
            f"The columns {quoted(names)} mix periods of different lengths: "
            f"{quoted(sorted(spans))}.",
            "Keep the rows of one frequency.",
        )
    dates = as_index([(period or known[0]).start for period in periods])
    assert dates is not None  # No part has an offset from UTC.
    return dates.where(np.array([period is not None for period in periods]))


def in_order(
    labels: pd.Index, dim: str, is_time: bool, own_order: Sequence[str]
) -> tuple[Array, pd.Index]:
    """Give each entry's position among the distinct labels, and those labels, sorted.

    Text that is time is sorted by time, or else by the order that its file gave it.
    """
    positions, distinct = pd.factorize(labels, sort=True)
    if distinct.inferred_type != "string":
        return positions, distinct
    order = np.arange(len(distinct))
    try:
        order = order[time_order(distinct, dim)] if is_time else order
        is_dated = is_time
    except InputError:
        is_dated = False
    if own_order and not is_dated:
        order = np.argsort(
            pd.Index(own_order).str.strip().unique().get_indexer(distinct),
            kind="stable",
        )
    return np.argsort(order)[positions], distinct[order]
