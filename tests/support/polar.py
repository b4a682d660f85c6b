"""A small monthly field on a polar stereographic grid, with all that CF gives it."""

import numpy as np
import xarray as xr

PROJECTION = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": -45.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 70.0,
}
UNITS = "days since 1970-01-01"


def month_bounds(start, periods, calendar="standard"):
    edges = xr.date_range(start, periods=periods + 1, freq="MS", calendar=calendar)
    return np.c_[edges[:-1], edges[1:]]


def polar(calendar="standard", mapping="crs"):
    """Its 24 dates are the middles of the months, and its first cell is land."""
    rng = np.random.default_rng(0)
    values = np.sin(np.arange(24) * np.pi / 6)[:, None, None] * rng.uniform(
        1, 2, (4, 5)
    )
    values += rng.normal(0, 0.02, values.shape)
    values[:, 0, 0] = values[3, 1, 2] = values[17, 2, 2] = np.nan
    bounds = month_bounds("2000", 24, calendar)
    middles = bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2
    x, y = np.arange(5) * 25e3, np.arange(4) * 25e3
    attrs = {"units": "1", "grid_mapping": mapping, "cell_methods": "time: mean"}
    ds = xr.Dataset(
        {
            "sic": (("time", "y", "x"), values.astype("f4"), attrs),
            "time_bnds": (("time", "nv"), bounds),
            "x_bnds": (("x", "nv"), np.c_[x - 12.5e3, x + 12.5e3]),
            "crs": ((), np.int32(0), PROJECTION),
        },
        {
            "time": ("time", middles, {"bounds": "time_bnds"}),
            "y": ("y", y, {"standard_name": "projection_y_coordinate", "units": "m"}),
            "x": ("x", x, {"standard_name": "projection_x_coordinate", "units": "m"}),
        },
        {"Conventions": "CF-1.8", "license": "CC BY 4.0", "history": "made up"},
    )
    ds["x"].attrs["bounds"] = "x_bnds"
    ds["time"].encoding = {"units": UNITS, "dtype": "float64"}
    return ds
