"""Read one table of sales in each dialect of CSV, beside pandas' read_csv and groupby."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import machine, print_header, print_row, race

import xtfm

DIMS = ["date", "shop", "product"]
DIALECTS = {
    "Commas": {},
    "Semicolons, decimal commas, cp1252": {
        "sep": ";",
        "decimal": ",",
        "encoding": "cp1252",
    },
    "Tabs": {"sep": "\t"},
    "Bars": {"sep": "|"},
}


def sales(n_shops: int) -> pd.DataFrame:
    """Draw 600 days of 50 products in each shop."""
    days = pd.date_range("2020", periods=600).strftime("%Y-%m-%d")
    shops = [f"Zürich {number}" for number in range(n_shops)]
    products = [f"product {number}" for number in range(50)]
    index = pd.MultiIndex.from_product([days, shops, products], names=DIMS)
    values = np.random.default_rng(0).lognormal(3, 1, len(index)).round(2)
    return pd.DataFrame({"sales": values}, index)


def with_pandas(path: Path, dialect: dict) -> pd.Series:
    """Read and group, with the dialect given and no check."""
    return pd.read_csv(path, **dialect).groupby(DIMS)["sales"].sum()


if __name__ == "__main__":
    print(f"{machine()}, pandas {pd.__version__}")
    print_header("Dialect", "xtfm", "pandas", "Ratio", "Ten times the rows", "Ratio")
    tables = sales(20), sales(200)
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for name, dialect in DIALECTS.items():
            for table, path in zip(tables, (small, large), strict=True):
                table.to_csv(path, **dialect)
            read = partial(xtfm.read_table, dims=DIMS, progress=False)
            np.testing.assert_allclose(
                read(small).values.ravel(), with_pandas(small, dialect)
            )
            ours, theirs, longer = race(
                {
                    "xtfm": partial(read, small),
                    "pandas": partial(with_pandas, small, dialect),
                    "longer": partial(read, large),
                }
            ).values()
            print_row(
                name,
                f"{ours:.2f} s",
                f"{theirs:.2f} s",
                f"{ours / theirs:.2f}",
                f"{longer:.2f} s",
                f"{longer / ours:.1f}",
            )
