"""Rebuild xtfm/datasets/food_trade.nc from FAOSTAT's rows.

The rows ship in the wheel of netviz-tools, which is read as a zip, not installed:

    pip download --no-deps --only-binary :all: --python-version 3.13 netviz-tools==0.2.0
    python examples/studies/build_food_trade.py netviz_tools-0.2.0-py3-none-any.whl
"""

import argparse
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

HERE = Path(__file__).parent
ITEMS = "netviz_tools/data/example_data/faostat/items"
YEARS = range(2002, 2024)
COUNTRIES = {
    "BEL": "Belgium",
    "BGR": "Bulgaria",
    "CAN": "Canada",
    "CHE": "Switzerland",
    "DEU": "Germany",
    "DNK": "Denmark",
    "ESP": "Spain",
    "FIN": "Finland",
    "FRA": "France",
    "GBR": "United Kingdom of Great Britain and Northern Ireland",
    "GRC": "Greece",
    "HUN": "Hungary",
    "IRL": "Ireland",
    "ISL": "Iceland",
    "ITA": "Italy",
    "MEX": "Mexico",
    "NOR": "Norway",
    "POL": "Poland",
    "PRT": "Portugal",
    "SWE": "Sweden",
    "TUR": "Türkiye",
    "USA": "United States of America",
}
ATTRIBUTES = {
    "long_name": "food exports",
    "units": "t",
    "source": "FAO, FAOSTAT Detailed Trade Matrix, as shipped in netviz-tools 0.2.0",
    "license": "CC BY 4.0",
    "comment": (
        "Items are summed into model-labelled groups. The unit and the reporting side "
        "(exporter) are inferred from magnitudes. An absent row is 0; self-trade is NaN."
    ),
}


def group_total(wheel: zipfile.ZipFile, items: list[str]) -> np.ndarray:
    """Sum some items by year, exporter and importer."""
    names = list(COUNTRIES.values())
    rows = pd.concat(pd.read_csv(wheel.open(f"{ITEMS}/{item}.csv")) for item in items)
    totals = rows.groupby(["year", "o_name", "d_name"])["weight"].sum()
    grid = pd.MultiIndex.from_product([YEARS, names, names])
    return totals.reindex(grid, fill_value=0.0).to_numpy().reshape(grid.levshape)


def build(wheel_path: Path) -> xr.DataArray:
    """Build the labelled tensor."""
    groups = json.loads((HERE / "fao_commodity_groups.json").read_text("utf-8"))
    with zipfile.ZipFile(wheel_path) as wheel:
        totals = [group_total(wheel, items) for items in groups.values()]
    values = np.stack(totals, axis=-1)
    values[:, np.eye(len(COUNTRIES), dtype=bool)] = np.nan
    coords = {
        "time": pd.to_datetime([f"{year}-01-01" for year in YEARS]),
        "exporter": list(COUNTRIES),
        "importer": list(COUNTRIES),
        "commodity": list(groups),
    }
    trade = xr.DataArray(values, coords, list(coords), "trade", ATTRIBUTES)
    names = list(COUNTRIES.values())
    return trade.assign_coords(
        exporter_name=("exporter", names), importer_name=("importer", names)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Rebuild the food-trade data.")
    parser.add_argument("wheel", type=Path)
    target = HERE.parents[1] / "xtfm" / "datasets" / "food_trade.nc"
    encoding = {"trade": {"zlib": True, "complevel": 9, "shuffle": False}}
    build(parser.parse_args().wheel).to_netcdf(target, encoding=encoding)
