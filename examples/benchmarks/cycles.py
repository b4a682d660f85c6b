"""Time what cycles add to fills and forecasts, and fit anomalies from a file. Linux only.

The same values on plain positions have no cycles, so they take the way without them.
"""

import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from measure import (
    MEGABYTE,
    best_seconds,
    draw,
    extra_megabytes,
    in_new_process,
    machine,
    print_header,
    print_row,
)

CALLS = {
    "impute": lambda da: da.tfm.impute(level=0.9, progress=False),
    "forecast": lambda da: da.tfm.forecast(steps=12, level=0.9, progress=False),
}


def monthly(amplitude: float) -> xr.DataArray:
    """Draw 40 years of 40 x 40 series, with a fifth missing and a yearly wave of this size."""
    da = draw(480, (40, 40), 3, phi=0.7, missing=0.2)
    shifts = np.random.default_rng(0).uniform(0, 6, da.shape[1:])
    da += amplitude * np.sin(np.add.outer(np.arange(480) * np.pi / 6, shifts))
    return da.assign_coords(time=pd.date_range("1980", periods=480, freq="MS"))


def write_field(path: Path) -> None:
    """Write 16 years of days on 300 x 300 cells in single precision: 2 GB."""
    rng = np.random.default_rng(0)
    wave, pattern = rng.normal(size=(300, 300)), np.outer(*rng.normal(size=(2, 300)))
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in {"time": 5840, "y": 300, "x": 300}.items():
            file.createDimension(dim, size)
        time = file.createVariable("time", "i4", "time")
        time.setncatts({"units": "days since 2000-01-01", "calendar": "noleap"})
        time[:] = np.arange(5840)
        field = file.createVariable("field", "f4", ("time", "y", "x"))
        for day in range(5840):
            season = 9 * np.sin(2 * np.pi * day / 365) * wave
            field[day] = (
                season + rng.normal() * pattern + rng.standard_normal((300, 300), "f4")
            )


def anomalies(path: Path) -> float:
    """Fit a file that is opened lazily."""
    with xr.open_dataarray(path) as da:
        return da.tfm.fit(
            r=1, deseasonalize=True, progress=False
        ).explained_variance_ratio


if __name__ == "__main__":
    print(machine())
    print_header(
        "Call",
        "Data",
        "Seconds",
        "Over the way without cycles",
        "Extra memory over the input",
    )
    for name, call in CALLS.items():
        for kind, da in {"a yearly cycle": monthly(5), "no cycle": monthly(0)}.items():
            jobs = [lambda call=call, x=x: call(x) for x in (da, da.drop_vars("time"))]
            if name == "forecast":
                jobs[1] = lambda da=da: da.tfm.forecast(steps=12, level=0.9, season=12)
            ours, plain = np.min(
                [[best_seconds(job) for job in jobs] for _ in range(3)], 0
            )
            extra = extra_megabytes(jobs[0]) * MEGABYTE / da.nbytes
            print_row(name, kind, f"{ours:.2f}", f"{ours / plain:.2f}", f"{extra:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        write_field(path := Path(folder, "field.nc"))
        explained, seconds, peak = in_new_process(anomalies, path)
    print(
        f"\nA 2 GB file: {seconds:.0f} s, a peak of {peak:.0f} MB, {explained:.2f} explained"
    )
