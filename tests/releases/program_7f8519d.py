"""A program for what commit 7f8519d added. Each part yields results that must stay.

Fills, forecasts and p-values may become more accurate, so they are held to the truth.
"""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xtfm

from .program_9af2354 import command, truth, write_trade


def fitting():
    da = truth()["data"]
    yield "auto", list(da.tfm.fit(r="auto", r_max=4).ranks.values())
    inference = da.tfm.fit(r=2).inference(da)
    yield "factor intervals", inference.factors.to_dataarray()
    yield "signal intervals", inference.signal().to_dataarray()
    yield "share", list(xtfm.fit(da, r=0.5).ranks.values())
    yield "whitened", da.tfm.select_rank(method="whitened", r_max=4).criterion["a"]
    for name in ("log", "log1p", "sqrt", "asinh"):
        yield name, np.exp(da / 4).tfm.fit(r=2, transformation=name).signal()
    fit = da.tfm.fit(r=2, effects=["a", "b"], center=True)
    yield "effects", fit.effects["a"]
    yield "shares", fit.factor_shares["a"]
    yield "summary", sorted(fit.summary().shares)
    yield "by label", fit.explained_variance(da, "b")
    yield from fit.patterns(2).data_vars.items()
    holed = da.where((da["a"] != 3) | (da["b"] != 4))
    yield "ignored", holed.tfm.fit(r=2, missing="ignore", tol=1e-9).factors
    fit.to_excel("fit.xlsx")
    book = pd.read_excel("fit.xlsx", None, index_col=0, engine="openpyxl")
    yield "sheets", list(book)[:4]  # Later sheets come after these.
    yield "sheet", book["a loadings"]
    yield "titles", list(book["factors"])


def changes():
    da = xtfm.simulate({"a": 15, "b": 15}, 2, 100, rng=0)["data"]
    da[60:, 3] *= -1
    test = xtfm.break_test(da, "time", 2, rng=1, center=True)
    assert isinstance(test, xtfm.BreakTest)
    assert test.p_values["a"] < 0.05 < test.p_values["b"]
    yield "facts", [test.dates["a"], test.ranks["a"]]
    yield "path", test.path["a"]
    yield "contributions", test.contributions["a"]
    test.to_netcdf("test.nc")
    yield "saved", sorted(xr.load_dataset("test.nc").data_vars)
    rolling = da.tfm.rolling_fit(r=2, window=50, step=25, rotation="quartimax")
    yield "loadings", rolling.loadings["a"]
    yield "distance", rolling.distance["b"]
    rolling.to_netcdf("rolling.nc")
    yield "rolling", sorted(rolling.to_dataset().data_vars)
    options = {"train": 50, "test": 25, "effects": "a"}
    yield "validation", da.tfm.rolling_validation(r=1, **options)


def lines():
    """Give sales on straight lines, whose gaps and future are known, and those with gaps."""
    coords = {
        "month": pd.date_range("2020", periods=26, freq="MS"),
        "shop": list("abc"),
    }
    sales = xr.DataArray(100.0 + np.outer(range(26), [1, 2, 3]), coords, name="sales")
    given = sales[:24].copy()
    given[[5, 9], 1] = np.nan
    return sales, given


def filling():
    sales, given = lines()
    filled = xtfm.impute(given, "month", 0.9)
    xr.testing.assert_allclose(filled["estimate"], sales[:24], rtol=0.01)
    ahead = given.tfm.forecast("month", steps=2, level=0.8, season=None)
    xr.testing.assert_allclose(ahead["estimate"], sales[24:], rtol=0.01)
    yield "variables", [*filled.data_vars, *ahead.data_vars]
    yield "facts", [ahead.attrs[key] for key in ("baseline", "level", "season")]
    assert filled.attrs["holdout_count"] > 0 <= filled.attrs["holdout_rmse"]
    assert ahead.attrs["holdout_rmse"] < ahead.attrs["baseline_rmse"]


def reading():
    write_trade()
    yield "frame", xtfm.read_trade(pd.read_csv("trade.csv", dtype=str), progress=False)
    table = pd.read_csv("trade.csv", dtype=str).drop(columns="flowCode")
    roles = ["time", "exporter", "importer", "commodity", "value"]
    table.set_axis(list("vwxyz"), axis=1).to_csv("own.csv", index=False)
    columns = dict(zip(roles, "vwxyz", strict=True))
    flows = xtfm.read_trade("own.csv", columns=columns, measure="value", sparse=True)
    yield "sparse", flows.data.todense()
    yield "table", xtfm.read_table(lines()[1].to_dataframe(), ["month", "shop"])


def commands():
    sales, given = lines()
    given.to_series().dropna().to_csv("sales.csv")
    table = "sales.csv --dims month shop --value sales --duplicates sum --no-day-first"
    for output in ("filled.nc", "filled.csv", "filled.xlsx"):
        assert command(f"impute {table} -o {output}")[0] == 0
    for filled in (
        xr.load_dataarray("filled.nc"),
        xtfm.read_table("filled.csv", ["month", "shop"]),
        xtfm.read_table("filled.xlsx", ["month", "shop"], sheet="data"),
    ):
        np.testing.assert_allclose(filled, sales[:24], rtol=0.01)
    with Path("filled.csv").open(encoding="utf-8") as file:
        first = next(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    yield "first row", [first["month"], first["shop"], first["sales"]]
    flags = "--steps 2 --level 0.8 --season 1"
    assert command(f"forecast {table} {flags} -o ahead.zarr")[0] == 0
    ahead = xr.load_dataset("ahead.zarr", consolidated=False)
    xr.testing.assert_allclose(ahead["estimate"], sales[24:], rtol=0.01)

    truth()["data"].to_netcdf("in.nc")
    flags = "-r auto --r-max 3 --transformation asinh --effects a b --missing ignore"
    assert command(f"fit in.nc {flags} -o fit.nc")[0] == 0
    yield "fit", xtfm.open_fit("fit.nc").factors
    status, printed = command("show fit.nc --by b -o fit.xlsx")
    yield "by", [status, *printed.split()[:18]]
    yield "patterns", command("show fit.nc --patterns 1")[1].split()
    assert command("breaks in.nc -r 2 --seed 3 -o breaks.csv")[0] == 0
    yield "breaks", (verdicts := pd.read_csv("breaks.csv")).drop(columns="p_value")
    assert verdicts["p_value"].between(0.001, 1).all()


PARTS = [fitting, changes, filling, reading, commands]
