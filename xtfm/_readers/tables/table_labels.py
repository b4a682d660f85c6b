"""From the texts in a column to the labels of a dim."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError
from xtfm._base.messages import quote_items
from xtfm._linalg.blocks import Array
from xtfm._time.order import time_order
from xtfm._time.text.columns import column_dates, join_date_parts
from xtfm._time.text.instants import as_index

from .rows import Vocabulary

#: A whole number that fits 64 bits. One with a leading zero is a code.
_INTEGER = re.compile(r"-?[1-9]\d{0,17}|0", re.ASCII)
#: A number with a decimal point, again with no leading zero.
_DECIMAL = re.compile(r"-?(?:[1-9]\d*|0)(?:\.(\d+))?", re.ASCII)


class NoDateError(InputError):
    """Columns that were to be joined hold no parts of dates at all."""


def _parse_numbers(texts: Sequence[str]) -> pd.Index | None:
    """Read labels as numbers if all are, unless that would merge or change any."""
    if all(map(_INTEGER.fullmatch, texts)):
        return pd.Index([int(text) for text in texts])
    if not all(map(_DECIMAL.fullmatch, texts)):
        return None
    decimals = [text.partition(".")[2] for text in texts]
    # 1.10 beside 1.2 is a version or a code. Beside 1.25 it is a number, padded as all are.
    is_padded = any(len(digits) > 1 and digits.endswith("0") for digits in decimals)
    if is_padded and len(set(map(len, filter(None, decimals)))) > 1:
        return None
    numbers = pd.Index([float(text) for text in texts])
    return numbers if numbers.is_unique else None


def parse_labels(
    texts: Sequence[str], dim: str, day_first: bool | None, is_time: bool
) -> pd.Index:
    """Read labels as dates or numbers if all are, and else leave them as text."""
    dates = column_dates(texts, dim, day_first, is_time)
    if dates is not None:
        return dates
    numbers = _parse_numbers(texts)
    return pd.Index(texts) if numbers is None else numbers


def join_date_columns(
    names: Sequence[str],
    vocabulary: Vocabulary,
    day_first: bool | None,
    has_value: Array,
) -> pd.Index:
    """Make one date of each entry of several columns.

    A date that does not exist is NaT if it has no value, as in a form with 31 rows a month.
    """
    periods = join_date_parts(names, vocabulary.entries, day_first)
    known = [period for period in periods if period]
    invalid = [
        number
        for number, period in enumerate(periods)
        if period is None and has_value[number]
    ]
    if invalid or not known:
        first = invalid[0] if invalid else 0
        refusal = InputError if 2 * len(known) > len(periods) else NoDateError
        raise refusal(
            f"The columns {quote_items(names)} make no date of "
            f"{quote_items(vocabulary.entries[first])}, in {vocabulary.where(first)}.",
            "Correct or remove that row. Columns of time go from the year to the finest part.",
        )
    spans = {period.span for period in known}
    if len(spans) > 1:
        raise InputError(
            f"The columns {quote_items(names)} mix periods of different lengths: "
            f"{quote_items(sorted(spans))}.",
            "Keep the rows of one frequency.",
        )
    dates = as_index([(period or known[0]).start for period in periods])
    assert dates is not None  # No part has an offset from UTC.
    return dates.where(np.array([period is not None for period in periods]))


def sort_labels(
    labels: pd.Index, dim: str, is_time: bool, file_order: Sequence[str]
) -> tuple[Array, pd.Index]:
    """Give each entry's position among the distinct labels, and those labels, sorted.

    Text that is time is sorted by time, or else by the order that its file gave it.
    """
    positions, distinct = pd.factorize(labels, sort=True)
    if distinct.inferred_type != "string":
        return positions, distinct
    order = np.arange(len(distinct))
    is_dated = False
    if is_time:
        with suppress(InputError):
            order = order[time_order(distinct, dim)]
            is_dated = True
    if file_order and not is_dated:
        in_file = pd.Index(file_order).str.strip().unique()
        order = np.argsort(in_file.get_indexer(distinct), kind="stable")
    return np.argsort(order)[positions], distinct[order]
