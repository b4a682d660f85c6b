"""A table's dates come back in order, alike in Python and on the command line, and continue."""

from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import xtfm
from tests.support.calendars import Written, calendars
from xtfm._cli import commands, main

NEW_YEAR = Written(
    pd.date_range("2023-12-30", periods=3),
    ["30.12.23", "31.12.23", "01.01.24"],
    pd.DatetimeIndex([]),
)


def write_table(path, texts, separator):
    """Write shuffled rows. A value is its period's position, plus 1000 at site b."""
    rows = pd.DataFrame(
        [
            (text, site, at + 1000 * (site == "b"))
            for at, text in enumerate(texts)
            for site in "ab"
        ],
        columns=["date", "site", "n"],
    )
    rows.sample(frac=1, random_state=0).to_csv(path, sep=separator, index=False)


def as_the_command_line_reads(path):
    found = {}
    with pytest.MonkeyPatch.context() as patch:
        spy = wraps(xtfm.select_rank)(lambda **call: found.update(call) or exit_early())
        patch.setattr(commands.checks, "select_rank", spy)
        main(["rank", str(path), "--dims", "date", "site"])
    return found["da"], found["time_dim"]


def exit_early():
    raise KeyboardInterrupt


def instants(dates):
    return [date.isoformat() for date in dates]


@settings(max_examples=60)
@given(calendars(), st.sampled_from(",;\t|"))
@example(NEW_YEAR, ";")
def test_python_and_the_command_line_read_the_same_dates_in_order(written, separator):
    with TemporaryDirectory() as folder:
        write_table(path := Path(folder, "table.csv"), written.texts, separator)
        in_python = xtfm.read_table(path, ["date", "site"])
        on_the_command_line, time_dim = as_the_command_line_reads(path)
    assert time_dim == "date"
    for da in (in_python, on_the_command_line):
        assert instants(da.indexes["date"]) == instants(written.dates)
        np.testing.assert_array_equal(
            da.sel(site="b"), 1000 + np.arange(len(written.dates))
        )


@settings(max_examples=60)
@given(calendars())
def test_a_forecast_has_the_calendars_next_dates(written):
    with TemporaryDirectory() as folder:
        write_table(path := Path(folder, "table.csv"), written.texts, ",")
        da = xtfm.read_table(path, ["date", "site"])
    ahead = da.tfm.forecast("date", steps=len(written.following), season=None)
    assert list(ahead.indexes["date"]) == list(written.following)
