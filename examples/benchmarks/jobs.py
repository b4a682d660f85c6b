"""The whole jobs that compare.py times. Run alone, it measures one of them.

Each job prepares its data, and returns the call to measure. Jobs use only the public
interface, so that they run on every release that has their call.
"""

import json
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import xtfm

Call = Callable[[], Any]
JOBS: dict[str, Callable[[Path], Call]] = {}
#: A call is repeated until it has taken this many seconds in all.
BUDGET_SECONDS = 2.0
LAND = {"center": True, "missing": "ignore"}


def load(folder: Path, pattern: str, variable: str | None = None) -> xr.DataArray:
    """Load the largest variable of the one file that matches, or the one named."""
    [path] = folder.glob(pattern)
    ds = xr.load_dataset(path)
    return ds[variable or max(ds.data_vars, key=lambda name: ds[name].size)]


def imf(folder: Path) -> xr.DataArray:
    """Load the IMF's flows without their stray value of self-trade."""
    flows = load(folder, "imf_dots*")
    return flows.where(flows["exporter"] != flows["importer"])


def with_gaps(da: xr.DataArray, share: float) -> xr.DataArray:
    """Hide a share of the values, at random."""
    return da.where(np.random.default_rng(0).random(da.shape) > share)


def under_clouds(da: xr.DataArray) -> xr.DataArray:
    """Hide 40% of a field under patches, which are new in each period."""
    from scipy.ndimage import gaussian_filter

    noise = np.random.default_rng(0).standard_normal(da.shape)
    cover = gaussian_filter(noise, (0, 3, 3))
    return da.where(cover <= np.quantile(cover, 0.6))


def simulated(n_time: int, *sizes: int) -> xr.DataArray:
    """Draw from the paper's design, with three factors along each dim."""
    named = dict(zip("abc", sizes, strict=False))
    return xtfm.simulate(named, 3, n_time, rng=0)["data"]


def large_sea(_: Path) -> xr.DataArray:
    """Draw a global monthly field, of which 30% is a few continents."""
    field = simulated(480, 90, 180).astype(np.float32)
    lat, lon = np.ogrid[:90, :180]
    height = np.sin(lat / 9) * np.cos(lon / 14) + np.sin((lat + lon) / 23) / 2
    return field.where(height < np.quantile(height, 0.7))


def sparse_flows(_: Path) -> xr.DataArray:
    """Draw 1.5 million lognormal flows for each of eight periods."""
    import sparse

    rng, shape = np.random.default_rng(0), (8, 200, 200, 4000)
    cells = np.unique(rng.integers(np.prod(shape), size=12_000_000))
    coords = np.array(np.unravel_index(cells, shape), np.int32)
    values = rng.lognormal(0, 2, len(cells))
    array = sparse.COO(coords, values, shape, has_duplicates=False, sorted=True)
    return xr.DataArray(array, dims=["time", "exporter", "importer", "commodity"])


DATA: dict[str, Callable[[Path], xr.DataArray]] = {
    "food trade": lambda _: xtfm.datasets.food_trade(),
    "food trade, 10% gaps": lambda _: with_gaps(xtfm.datasets.food_trade(), 0.1),
    "WIOD": lambda folder: load(folder, "wiod*").clip(min=0),
    "IMF": imf,
    "Beijing": lambda folder: load(folder, "beijing*"),
    "OSTIA": lambda folder: load(folder, "ostia*", "surface_temperature"),
    "A1B": lambda folder: load(folder, "A1B*", "air_temperature"),
    "A1B, 20% gaps": lambda folder: with_gaps(DATA["A1B"](folder), 0.2),
    "A1B under clouds": lambda folder: under_clouds(DATA["A1B"](folder)),
    "OSTIA under clouds": lambda folder: under_clouds(DATA["OSTIA"](folder)),
    "GISS": lambda folder: load(folder, "giss*"),
    "simulated 200 x 200": lambda _: simulated(400, 200, 200),
    "simulated 1,000 x 1,000": lambda _: simulated(40, 1000, 1000),
    "simulated 40 x 40 x 40, 20% gaps": lambda _: with_gaps(
        simulated(100, 40, 40, 40), 0.2
    ),
    "simulated sea": large_sea,
    "simulated sparse flows": sparse_flows,
}


def add(data: str, call: str, **options: Any) -> None:
    """Add the job of calling a function of xtfm on a data set."""

    def prepare(folder: Path) -> Call:
        da, function = DATA[data](folder), getattr(xtfm, call)
        return lambda: function(da, **options)

    arguments = ", ".join(f"{name}={value!r}" for name, value in options.items())
    JOBS[f"{data}: {call}({arguments})"] = prepare


add("food trade", "fit", r=(4, 4, 6))
add("food trade", "fit", r="auto", transformation="intensity")
add("food trade, 10% gaps", "fit", r=(4, 4, 6), transformation="log1p", center=True)
add("WIOD", "fit", r="auto", transformation="log1p", effects=["exporter", "importer"])
add("WIOD", "fit", r=4, transformation="intensity")
add("IMF", "fit", r=4, transformation="log1p", center=True)
add("IMF", "break_test", r=3, transformation="log1p", center=True)
add("IMF", "rolling_fit", r=3, window=96, step=12, transformation="log1p", center=True)
add("IMF", "impute")
add("Beijing", "fit", r=(3, 4, 3), standardize=True)
add("Beijing", "fit", r="auto", standardize=True)
add("Beijing", "impute")
add("Beijing", "outliers")
add("OSTIA", "fit", r=(4, 8), **LAND)
add("OSTIA", "fit", r="auto", **LAND)
add("OSTIA", "forecast", steps=6)
add("A1B", "rolling_validation", r=[2, 4, 6], train=120, center=True)
add("A1B", "rolling_fit", r=4, window=60, center=True)
add("A1B, 20% gaps", "fit", r=5, center=True)
add("A1B, 20% gaps", "impute")
add("A1B under clouds", "impute")
add("OSTIA under clouds", "impute")
add("GISS", "fit", r=3, deseasonalize=True)
add("simulated 200 x 200", "fit", r=3)
add("simulated 200 x 200", "fit", r="auto")
add("simulated 40 x 40 x 40, 20% gaps", "fit", r=3)
add("simulated sea", "fit", r=3, **LAND)
add("simulated sparse flows", "fit", r=3)
add("simulated sparse flows", "fit", r="auto")


def add_method(data: str, method: str, *arguments: Any, **fitted_with: Any) -> None:
    """Add the job of calling a fit's method with the data that was fitted."""

    def prepare(folder: Path) -> Call:
        da = DATA[data](folder)
        call = getattr(da.tfm.fit(**fitted_with), method)
        return lambda: call(*arguments, da=da)

    JOBS[f"{data}: {method}"] = prepare


add_method("Beijing", "inference", r=(3, 4, 3), standardize=True)
add_method("WIOD", "inference", r=4, transformation="intensity")
add_method("simulated 200 x 200", "inference", r=3)
add_method("simulated 1,000 x 1,000", "inference", r=3)
add_method("food trade", "groups", "exporter", r=4, transformation="intensity")
add_method("WIOD", "groups", "exporter", r=4, transformation="intensity")


def many_groups(_: Path) -> Call:
    """Group 5,000 labels, without support."""
    fit = xtfm.simulate({"a": 5000, "b": 10}, 6, 30, rng=0)["data"].tfm.fit(r=6)
    return lambda: fit.groups("a")


JOBS["simulated 5,000 labels: groups"] = many_groups


def read_trade(folder: Path) -> Call:
    """Read a real download."""
    return lambda: xtfm.read_trade(folder / "exports" / "baci_hs92_2021_resaved.csv")


def read_table(folder: Path) -> Call:
    """Read WIOD's million flows from a long CSV file."""
    table = DATA["WIOD"](folder).to_series().rename("value")
    scratch = tempfile.TemporaryDirectory()
    pd.DataFrame(table).to_csv(Path(scratch.name, "flows.csv"))
    return lambda: xtfm.read_table(
        Path(scratch.name, "flows.csv"), list(table.index.names)
    )


JOBS["BACI: read_trade"] = read_trade
JOBS["WIOD: read_table"] = read_table


def _megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024


def measure(call: Call) -> dict[str, float]:
    """Give a call's best time, and how far its first run raised the resident memory."""
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, times = _megabytes("VmRSS"), []
    while sum(times) < BUDGET_SECONDS:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            extra = _megabytes("VmHWM") - before
    return {"seconds": min(times), "megabytes": extra}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, folder = sys.argv[1:]
    print(json.dumps(measure(JOBS[name](Path(folder)))))
