"""Compare `impute` with pydineof on ten days of sea temperature under real clouds.

The field is alboran_sst_clouds.nc, AVHRR data of the Copernicus Marine Service from the example
of DINEOF (GHER, University of Liege). It had no part in any choice. In each trial, three of
the clearer days also get the clouds of a cloudier one.
"""

import argparse
import contextlib
import io
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table
from pydineof import run_2D

import xtfm

#: For each trial, the days that are covered and the days whose clouds cover them.
TRIALS = [([0, 2, 6], [4, 5, 9]), ([1, 3, 5], [5, 4, 8]), ([0, 1, 3], [8, 9, 5])]
#: The strengths of DINEOF's filter in time. Its default is 0.01.
FILTERS = (0, 0.01, 0.1, 0.3)


def dineof(seen: xr.DataArray, alpha: float) -> xr.DataArray:
    """Run pydineof with as many modes as it allows for ten days."""
    sea = seen.notnull().any("time")
    # It counts dates in seconds, which would switch off a filter that is meant for days.
    days = ((seen["time"] - seen["time"][0]) / np.timedelta64(1, "D")).values
    by_day = seen.assign_coords(time=days)
    with contextlib.redirect_stdout(io.StringIO()):
        filled = run_2D(by_day, sea, nev=3, ncv=9, alpha=alpha, rec=False, seed=0)
    return filled.assign_coords(time=seen["time"])


def linear(seen: xr.DataArray) -> xr.DataArray:
    """Interpolate each cell over time, and repeat its ends."""
    table = pd.DataFrame(seen.values.reshape(len(seen), -1))
    values = table.interpolate(limit_direction="both").to_numpy()
    return seen.copy(data=values.reshape(seen.shape))


def trial(sst: xr.DataArray, days: list[int], donors: list[int]) -> list[dict]:
    """Give each method's error and time, on the values that all of them fill."""
    seen = sst.copy()
    seen[days] = sst[days].where(sst[donors].notnull().values)
    methods: dict[str, Callable[[xr.DataArray], xr.DataArray]] = {
        "xtfm": partial(xtfm.impute, progress=False),
        **{f"pydineof, alpha={a}": partial(dineof, alpha=a) for a in FILTERS},
        "linear interpolation": linear,
    }
    errors, seconds = {}, {}
    for name, method in methods.items():
        start = time.perf_counter()
        filled = method(seen.copy())
        seconds[name] = time.perf_counter() - start
        errors[name] = (filled - sst).transpose(*sst.dims).values
    scored = seen.isnull().values & np.isfinite(sum(errors.values()))
    bounds = xtfm.impute(seen, level=0.9, progress=False)
    inside = ((bounds["lower"] <= sst) & (sst <= bounds["upper"])).values[scored]
    print(f"{scored.sum():,} hidden values; 90% intervals cover {inside.mean():.0%}")
    return [
        {"method": name, "days": str(days), "seconds": seconds[name]}
        | {"rmse": np.sqrt(np.mean(error[scored] ** 2))}
        for name, error in errors.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("field", type=Path, help="alboran_sst_clouds.nc")
    ds = xr.load_dataset(parser.parse_args().field)
    warnings.simplefilter("ignore")
    sst = ds["SST"].where(ds["mask"] == 1)
    results = pd.DataFrame(row for pair in TRIALS for row in trial(sst, *pair))
    table = results.pivot_table("rmse", "method", "days", sort=False)
    table["seconds"] = results.groupby("method")["seconds"].mean()
    print_table("RMSE in kelvin, by the days that were covered", table.round(3))
