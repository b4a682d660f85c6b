"""Example data that ships with the package."""

from pathlib import Path

import xarray as xr

from xtfm._base.process_lock import PROCESS_LOCK

__all__ = ["food_trade"]


def food_trade() -> xr.DataArray:
    """Load annual food exports between 22 countries, in 15 groups, from 2002 to 2023.

    The source is FAO's FAOSTAT Detailed Trade Matrix, licensed under CC BY 4.0. FAO's
    items are summed into groups that are model-labelled, loosely by HS chapter. The
    unit (tonnes) and the reporting side (the exporter) are inferred from magnitudes.

    Returns
    -------
    DataArray
        ``(time, exporter, importer, commodity)``. A country's trade with itself is NaN.

    Examples
    --------
    >>> dict(xtfm.datasets.food_trade().sizes)
    {'time': 22, 'exporter': 22, 'importer': 22, 'commodity': 15}
    """
    path = Path(__file__).with_name("food_trade.nc")
    with PROCESS_LOCK:
        return xr.load_dataarray(path, engine="netcdf4").drop_encoding()
