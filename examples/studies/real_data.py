"""The real data sets of the studies. They are their publishers', and not part of this project.

The folder holds imf_dots_23x23_monthly.nc (the IMF's Direction of Trade Statistics),
beijing_air_12x24x6_daily.nc (Beijing Multi-Site Air Quality, from the UCI repository),
fama_french_size_op_10x10_monthly.nc (Kenneth French's library), and the Met Office's
ostia_monthly.nc and A1B_north_america.nc.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xtfm


def load_imf(folder: Path) -> xr.DataArray:
    """Load the IMF's flows without a stray value of self-trade."""
    flows = xr.load_dataarray(folder / "imf_dots_23x23_monthly.nc")
    return flows.where(flows["exporter"] != flows["importer"])


def tuned_on(folder: Path) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the six data sets on which the fills and forecasts were tuned."""
    yield "Food trade", xtfm.datasets.food_trade().astype(float)
    yield "IMF", load_imf(folder)
    yield "Beijing", xr.load_dataarray(folder / "beijing_air_12x24x6_daily.nc")[-365:]
    yield (
        "Fama-French",
        xr.load_dataset(folder / "fama_french_size_op_10x10_monthly.nc")[
            "value_weight"
        ],
    )
    yield (
        "OSTIA",
        xr.load_dataset(folder / "ostia_monthly.nc")["surface_temperature"][..., ::3],
    )
    yield (
        "A1B",
        xr.load_dataset(folder / "A1B_north_america.nc")["air_temperature"][
            :, ::2, ::2
        ],
    )


def not_tuned_on() -> Iterator[tuple[str, xr.DataArray]]:
    """Yield two data sets that ship with statsmodels, and had no part in any choice."""
    from statsmodels.datasets import fertility, grunfeld

    firms = (
        grunfeld.load_pandas().data.astype({"year": int}).set_index(["year", "firm"])
    )
    yield (
        "Grunfeld's firms",
        firms.to_xarray().to_dataarray().rename(year="time").transpose("time", ...),
    )
    births = (
        fertility.load_pandas()
        .data.set_index("Country Code")
        .loc[:, "1960":"2011"]
        .dropna(how="all")
    )
    coords = {
        "time": np.arange(1960, 2012),
        "country": pd.Index(births.index, name="country"),
    }
    yield "World Bank fertility", xr.DataArray(births.to_numpy(float).T, coords)
