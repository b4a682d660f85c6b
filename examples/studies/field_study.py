"""Measure whether the patterns of a fit with r="auto" are a real field's EOFs.

Beside the files that real_data.py and cycle_study.py describe, the folder holds NCAR's
global_temperature_annual.nc.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from cycle_study import load
from monte_carlo import print_table

import xtfm  # noqa: F401

N_PATTERNS = 3


def fields(folder: Path) -> Iterator[tuple[str, xr.DataArray, str]]:
    """Yield each field, and the option that makes anomalies of it."""
    sea = load(folder / "ostia_monthly.nc").dropna("longitude", how="all")
    yield "OSTIA", sea, "deseasonalize"
    yield "A1B", load(folder / "A1B_north_america.nc"), "detrend"
    for number, member in enumerate(load(folder / "global_temperature_annual.nc"), 1):
        yield f"Global, member {number}", member, "detrend"
    yield "GISS", load(folder / "giss_temperature_daily.nc"), "deseasonalize"
    yield "Snow", load(folder / "snow_daily.nc"), "deseasonalize"


def cosines(da: xr.DataArray, **options: bool) -> dict:
    """Compare the maps with the EOFs, up to the first that North's rule does not set apart."""
    options |= {"center": True, "weights": "coslat", "progress": False}
    # At full ranks the patterns are the EOFs, which the tests check against the package eofs.
    exact = da.tfm.fit(r=da.shape[1:], **options).patterns(N_PATTERNS + 1)
    is_apart = -np.diff(exact["share"]) > exact["share_error"].values[:-1]
    count, options["missing"] = int(is_apart.cumprod().sum()), "ignore"
    plain = tuple(da.tfm.select_rank(method="whitened", **options).ranks.values())
    row = {"Patterns": count}
    for name, r in {"whitened": plain, "auto": "auto"}.items():
        fit = da.tfm.fit(r=r, **options)
        maps = fit.patterns()["pattern"].fillna(0)
        found = abs(maps.dot(exact["pattern"].fillna(0), dim=da.dims[1:]))
        found = found.reindex(component=np.arange(1, count + 1), fill_value=0)
        row[f"Ranks, {name}"] = tuple(fit.ranks.values())
        row[f"Least cosine, {name}"] = found.values.min() if count else np.nan
        row[f"Good, {name}"] = int((found >= 0.9).sum())
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = {}
    for name, da, option in fields(parser.parse_args().folder):
        rows[f"{name}, raw"] = cosines(da)
        rows[f"{name}, anomalies"] = cosines(da, **{option: True})
    table = pd.DataFrame(rows).T.rename_axis("Field").infer_objects()
    print_table("The well-separated leading patterns, beside the EOFs", table.round(2))
    print(table.filter(regex="Patterns|Good").sum())
