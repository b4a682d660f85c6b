"""Amounts and periods as the hub figures and the report write them."""

import numpy as np
import pandas as pd

from xtfm._labels.formatting import round_grid_labels
from xtfm._linalg.blocks import Array
from xtfm._time.order import time_as_numbers


def chronological(dates: pd.Index) -> Array:
    """Give the positions of the periods, from the earliest to the latest."""
    return np.argsort(time_as_numbers(dates), kind="stable")


def amount(value: float) -> str:
    """Write a number to three digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 100 <= abs(rounded) < 1e15 else f"{rounded:zg}"


def plain_labels(labels: pd.Index) -> pd.Index:
    """Give years for dates that are each the first of January, and round a grid's numbers."""
    are_dates = isinstance(labels, pd.DatetimeIndex)
    if are_dates and labels.is_year_start.all() and labels.year.is_unique:
        return labels.year
    return round_grid_labels(labels)
