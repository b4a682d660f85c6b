"""Compare `impute`, `forecast` and `outliers` in tiles with the whole array, on real fields.

The folder must hold A1B_north_america.nc, ostia_monthly.nc and global_temperature_annual.nc.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

import xtfm

STEPS = 3


def fields(folder: Path) -> Iterator[tuple[str, xr.DataArray, tuple[int, int]]]:
    """Yield each field, with the lengths of its tiles."""
    a1b = xr.load_dataset(folder / "A1B_north_america.nc")["air_temperature"]
    yield "A1B", a1b, (19, 25)
    ostia = xr.load_dataset(folder / "ostia_monthly.nc")["surface_temperature"]
    yield "OSTIA", ostia, (18, 72)
    ds = xr.load_dataset(folder / "global_temperature_annual.nc")
    globe = max(ds.values(), key=lambda da: da.size)
    members = [dim for dim in globe.dims if globe.sizes[dim] <= 2]
    yield "Global temperature", globe.isel(dict.fromkeys(members, 0)), (32, 32)


def scores(result: xr.Dataset, truth: xr.DataArray) -> tuple[np.ndarray, str]:
    """Give the errors, and their RMSE with the intervals' coverage."""
    errors = result["estimate"].values - truth.values
    is_inside = abs(errors) < np.inf
    covered = (result["lower"].values <= truth.values) & (
        truth.values <= result["upper"].values
    )
    rmse = np.sqrt(np.nanmean(errors**2))
    return errors, f"{rmse:.4f}, {covered[is_inside].mean():.1%}"


def main() -> None:
    """Print the table, and draw the maps."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--maps", type=Path, help="where to draw the fills' errors")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xtfm.XtfmWarning)
    figure, axes = plt.subplots(3, 2, figsize=(14, 10), layout="constrained")
    print("| Field | Tiles | Fills | Forecasts | Outliers found, false |")
    for row, (name, da, lengths) in zip(axes, fields(arguments.folder), strict=True):
        rng = np.random.default_rng(0)
        noise = gaussian_filter(rng.normal(size=da.shape), (0, 3, 3))
        is_clear = noise > np.quantile(noise, 0.4)
        cloudy = da.where(is_clear)
        planted = (rng.random(da.shape) < 1e-3) & cloudy.notnull().values
        sizes = rng.choice([-1, 1], da.shape) * rng.uniform(2, 8, da.shape)
        wrong = cloudy + planted * sizes * da.diff("time").std("time").values
        tiles = dict(zip(da.dims[1:], lengths, strict=True))
        for ax, tile in zip(row, (None, tiles), strict=True):
            filled = xtfm.impute(cloudy, level=0.9, tile=tile).compute()
            errors, fills = scores(filled, da.where(~is_clear))
            ahead = xtfm.forecast(cloudy[:-STEPS], steps=STEPS, level=0.9, tile=tile)
            _, forecasts = scores(ahead.compute(), da[-STEPS:])
            mask = xtfm.outliers(wrong, tile=tile).mask.values
            flags = f"{mask[planted].mean():.1%}, {mask[~planted].sum()}"
            print(f"| {name} | {tile} | {fills} | {forecasts} | {flags} |", flush=True)
            rmse = np.sqrt(xr.DataArray(errors**2).mean("dim_0"))
            if tile is None:
                top = float(rmse.quantile(0.98))
            ax.pcolormesh(rmse, vmin=0, vmax=top)
            ax.set_title(f"{name}: RMSE of fills, {tile or 'whole'}")
    if arguments.maps:
        figure.savefig(arguments.maps, dpi=80)


if __name__ == "__main__":
    main()
