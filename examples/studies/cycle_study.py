"""Measure fills and forecasts of data with cycles. The comparison with MSTL needs the extra bench.

Beside the files that real_data.py describes, the folder holds giss_temperature_daily.nc (NASA
GISS), hangzhou_metro.nc (Tianchi), snow_daily.nc (Environment and Climate Change Canada) and
cities_weather_daily.nc (ERA5).
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table

import xtfm  # noqa: F401


def load(path: Path) -> xr.DataArray:
    """Load a file's one variable of three or more dims."""
    [da] = (x for x in xr.load_dataset(path).values() if x.ndim > 2)
    return da.astype(float)


def rmse(errors: xr.DataArray | np.ndarray) -> float:
    """Give the root mean square of the errors that are known."""
    return float(np.sqrt(np.nanmean(np.square(errors))))


def hours(seed: int = 0) -> xr.DataArray:
    """Draw six weeks of hours, with a daily cycle that is low at weekends, and noise of 0.5."""
    rng, dates = (
        np.random.default_rng(seed),
        pd.date_range("2024-01-01", periods=1008, freq="h"),
    )
    daily = 10 * np.sin(np.pi * dates.hour.to_numpy() / 24) ** 2
    load = 20 + np.where(dates.day_of_week < 5, daily, 0.3 * daily - 5)
    values = np.multiply.outer(load, rng.uniform(0.5, 1.5, (6, 5)))
    return xr.DataArray(rng.normal(values, 0.5), {"time": dates}, ("time", "a", "b"))


def forecasts(da: xr.DataArray, steps: int, origins: range, key: str) -> dict:
    """Forecast from several origins, beside each cell's mean at that point of the cycle."""
    ours, usual, inside = [], [], []
    for origin in origins:
        past, future = da[:origin], da[origin : origin + steps]
        found = past.tfm.forecast(steps=steps, level=0.9, progress=False)
        ours.append(found["estimate"].values - future.values)
        usual.append((future.groupby(key) - past.groupby(key).mean()).values)
        inside.append((found["lower"] <= future) & (future <= found["upper"]))
    return {"xtfm": rmse(ours), "baseline": rmse(usual), "coverage": np.mean(inside)}


def fills(da: xr.DataArray, hidden: np.ndarray, baseline: str) -> dict:
    """Fill the hidden values, beside the month's mean or linear interpolation."""
    seen = da.where(~hidden)
    found = seen.tfm.impute(level=0.9, progress=False)
    if baseline == "month":
        simple = seen.groupby("time.month").mean().sel(month=da["time.month"]).values
    else:
        table = pd.DataFrame(seen.values.reshape(len(da), -1))
        simple = table.interpolate(limit_direction="both").to_numpy().reshape(da.shape)
    scored = hidden & da.notnull().values
    inside = ((found["lower"] <= da) & (da <= found["upper"])).values[scored]
    errors = ((fill - da.values)[scored] for fill in (found["estimate"].values, simple))
    return dict(zip(("xtfm", "baseline"), map(rmse, errors), strict=True)) | {
        "coverage": inside.mean()
    }


def tuned_cases(folder: Path) -> Iterator[tuple[str, dict]]:
    """Yield the cases on which the recipe was chosen."""
    rng, giss = np.random.default_rng(0), load(folder / "giss_temperature_daily.nc")
    origins = range(len(giss) - 90, len(giss) - 90 - 12 * 61, -61)
    yield "GISS, 90 days ahead", forecasts(giss, 90, origins, "time.dayofyear")
    weekly = hours().assign_coords(slot=("time", np.arange(1008) % 168))
    yield "Hours, 2 days ahead", forecasts(weekly, 48, range(792, 961, 24), "slot")
    monthly = giss.resample(time="MS").mean()
    years = [
        (monthly["time.year"] == year).values
        for year in np.unique(monthly["time.year"])
    ]
    lost = [
        fills(monthly, np.broadcast_to(year[:, None, None], monthly.shape), "month")
        for year in years
    ]
    yield "GISS, its middle year lost", lost[len(lost) // 2]
    yield "GISS, each year lost in turn", pd.DataFrame(lost).mean().to_dict()
    ostia = load(folder / "ostia_monthly.nc")
    yield "OSTIA, 20% hidden", fills(ostia, rng.random(ostia.shape) < 0.2, "line")
    metro = load(folder / "hangzhou_metro.nc")
    # As in the published scores, zeros count as missing.
    yield (
        "Hangzhou, 30% hidden",
        fills(metro.where(metro > 0), rng.random(metro.shape) < 0.3, "line"),
    )


def beside_mstl(
    da: xr.DataArray, steps: int, seasons: list[int], n_origins: int
) -> dict:
    """Give both RMSEs, with each series in units of its standard deviation."""
    from statsforecast.models import MSTL

    table = da.stack(cell=da.dims[1:]).dropna("cell")
    table = table.isel(cell=(table.std("time") > 0).values)
    spreads, errors = table.std("time").values, {"xtfm": [], "MSTL": []}
    for origin in len(da) - steps - 47 * np.arange(n_origins):
        future = table.values[origin : origin + steps]
        ours = da[:origin].tfm.forecast(steps=steps, progress=False)
        theirs = [
            MSTL(seasons).forecast(x, steps)["mean"] for x in table.values[:origin].T
        ]
        found = (
            ours.stack(cell=da.dims[1:]).sel(cell=table["cell"]).values,
            np.transpose(theirs),
        )
        for own, forecast in zip(errors.values(), found, strict=True):
            own.append((forecast - future) / spreads)
    return {name: rmse(own) for name, own in errors.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the data")
    parser.add_argument(
        "--origins", type=int, default=8, help="for MSTL; 0 leaves it out"
    )
    given = parser.parse_args()
    table = pd.DataFrame(dict(tuned_cases(given.data))).T.rename_axis("case")
    print_table("RMSE; coverage at 90%", table.round(3))
    if given.origins:
        cities = xr.load_dataset(given.data / "cities_weather_daily.nc").to_dataarray()
        untuned = {
            "Snow": load(given.data / "snow_daily.nc"),
            "Cities": cities.astype(float),
        }
        results = {
            name: beside_mstl(da.transpose("time", ...), 60, [365], given.origins)
            for name, da in untuned.items()
        }
        print_table(
            "RMSE, 60 days ahead", pd.DataFrame(results).T.rename_axis("data").round(3)
        )
