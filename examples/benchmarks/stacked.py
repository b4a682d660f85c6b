"""Time a stacked fit of a field with land beside xeofs, and count its reads of a lazy file."""

import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
from measure import extra_megabytes, machine, print_header, print_row, race
from scipy.ndimage import gaussian_filter
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import xtfm

OPTIONS = {"stack": {"space": ("lat", "lon")}, "center": True, "weights": "coslat"}
MODES = 10


def sea(n_time: int, n_lat: int, n_lon: int) -> xr.DataArray:
    """Draw a field of 40 smooth patterns that fall off slowly, with noise and 30% land."""
    rng = np.random.default_rng(0)
    maps = gaussian_filter(rng.normal(size=(41, n_lat, n_lon)), (0, 6, 6))
    height, patterns = maps[0], maps[1:] / maps.std()
    series = rng.normal(size=(n_time, 40)) / np.sqrt(np.arange(1, 41))
    values = np.tensordot(series.astype("f4"), patterns.astype("f4"), 1)
    values += 288 + rng.standard_normal(values.shape, "f4")
    values[:, height > np.quantile(height, 0.7)] = np.nan
    coords = {"time": np.arange(n_time), "lat": np.linspace(-80, 80, n_lat)}
    coords["lon"] = np.linspace(0, 360, n_lon, endpoint=False)
    return xr.DataArray(values, coords, name="sst")


def reads(path: Path, r: int | str) -> float:
    """Count how many times over a fit reads a lazily opened file."""
    original, sizes = NetCDF4ArrayWrapper.__getitem__, []

    def counted(wrapper: NetCDF4ArrayWrapper, key: object) -> np.ndarray:
        values = original(wrapper, key)
        sizes.append(values.size)
        return values

    with (
        xr.open_dataarray(path) as da,
        mock.patch.object(NetCDF4ArrayWrapper, "__getitem__", counted),
    ):
        xtfm.fit(da, r=r, **OPTIONS)
        return sum(sizes) / da.size


def compare(da: xr.DataArray) -> None:
    """Print the times and the memory of both, and how far their shares differ."""
    from xeofs.single import EOF

    jobs = {
        "xtfm": lambda: xtfm.fit(da, r=MODES, **OPTIONS),
        "xeofs": lambda: EOF(MODES, use_coslat=True).fit(da, "time"),
    }
    seconds = race(jobs, rounds=2)
    ours = jobs["xtfm"]().patterns(MODES)["share"].values
    theirs = jobs["xeofs"]().explained_variance_ratio().values
    print_row(
        da.shape,
        da.dtype,
        *(f"{value:.2f}" for value in seconds.values()),
        f"{seconds['xeofs'] / seconds['xtfm']:.1f}",
        *(f"{extra_megabytes(job):.0f}" for job in jobs.values()),
        f"{abs(ours / theirs - 1).max():.0e}",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(machine())
    print_header(
        "Shape",
        "Type",
        "xtfm, s",
        "xeofs, s",
        "Ratio",
        "MB",
        "xeofs, MB",
        "Shares differ",
    )
    for shape in (600, 160, 320), (3650, 72, 144):
        for dtype in "f4", "f8":
            compare(sea(*shape).astype(dtype))
    print_header("Ranks", "Reads of a lazy file")
    with tempfile.TemporaryDirectory() as folder:
        sea(600, 160, 320).to_netcdf(path := Path(folder, "sea.nc"))
        for r in MODES, "auto":
            print_row(r, f"{reads(path, r):.1f}")
