"""Dates with a time zone in a saved fit."""

import datetime

import pandas as pd
import pytest
from dateutil import tz

import xtfm


@pytest.mark.parametrize(
    "zone",
    [
        "Europe/Zurich",
        tz.gettz("Europe/Zurich"),
        tz.tzoffset(None, 19800),
        datetime.timezone(datetime.timedelta(hours=1), "CET"),
    ],
)
def test_a_saved_fit_keeps_the_clock_of_any_time_zone(da, zone, tmp_path):
    try:
        dates = pd.date_range("2021-10-20", periods=da.sizes["time"], tz=zone)
    except AttributeError:
        pytest.skip("This pandas cannot read the zones of this dateutil.")
    da.assign_coords(time=dates).tfm.fit(r=1).to_netcdf(tmp_path / "fit.nc")
    found = xtfm.open_fit(tmp_path / "fit.nc").factors.indexes["time"]
    assert list(map(str, found)) == list(map(str, dates))
