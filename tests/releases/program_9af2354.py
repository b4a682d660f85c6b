"""A program for commit 9af2354. Each part yields results, which must stay as they were."""

import io
import json
import pickle
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm

METHODS = "initial projected joint iterative debiased huber tipup topup itipup itopup"
RULES = "pe-gr pe-er ie-er tcorth tip-er top-er itip-er itop-er"
RULES += " tip-ic top-ic itip-ic itop-ic"
RANKS = {"a": 2, "b": 2}


def truth():
    simulated = xtfm.simulate({"a": 9, "b": 8}, (2, 2), 48, 0.7, 0.1, 0)
    return simulated.assign_coords(time=pd.date_range("2001", periods=48, freq="MS"))


def command(line):
    """Run the command line, and give its exit status and what it printed."""
    with (
        mock.patch.object(sys, "argv", ["xtfm", *line.split()]),
        redirect_stdout(io.StringIO()) as printed,
        pytest.raises(SystemExit) as ended,
    ):
        runpy.run_module("xtfm", run_name="__main__")
    return ended.value.code or 0, printed.getvalue()


def fitting():
    da = truth()["data"]
    yield "simulated", da
    yield "heavy", xtfm.simulate({"a": 4}, 1, 9, rng=1, df=4, uneven=1.0)["data"]
    for method in METHODS.split():
        yield method, xtfm.fit(da, "time", RANKS, method=method).signal()
    for rotation in ("varimax", "quartimax", "promax", None):
        yield str(rotation), da.tfm.fit(r=2, rotation=rotation).loadings["a"]
    weights = 1 + da["a"] / 9
    scaled = da.tfm.fit(r=2, center=True, standardize=True, weights=weights, steps=2)
    yield "scaled", scaled.factors
    yield (
        "lags",
        da.tfm.fit(r=2, method="itipup", lags=2, tol=1e-9, max_iter=99).factors,
    )
    gappy = da.where(np.random.default_rng(0).random(da.shape) > 0.05)
    yield "gaps", gappy.tfm.fit(r=2, missing="impute", tol=1e-9).impute(gappy)
    yield "zeros", gappy.tfm.fit(r=2, missing="zero").factors
    with pytest.raises(ValueError):
        gappy.tfm.fit(r=2, missing="raise")
    yield "dataset", truth().tfm.fit("data", r=2, progress=False).factors
    yield "unfolded", xtfm.unfold(da, "b", "time") + da.tfm.unfold("b")


def choosing():
    da = truth()["data"]
    yield "default", list(da.tfm.fit().ranks.values())
    for rule in RULES.split():
        chosen = xtfm.select_rank(da, "time", rule, 4)
        yield rule, list(chosen.ranks.values())
    chosen = da.tfm.select_rank(method="pe-er", r_max=4, c=0.5, center=True)
    yield "criterion", chosen.criterion["a"]
    yield "eigenvalues", chosen.eigenvalues["b"]
    yield "facts", [chosen.method, chosen.converged, chosen.n_iter]
    errors = xtfm.rolling_validation(da, "time", 2, "initial", train=24, test=12)
    yield "validation", errors


def results():
    da = truth()["data"]
    fit = da.tfm.fit(r=2)
    assert isinstance(fit, xtfm.TensorFactorFit)
    for member in ("loadings", "initial_loadings", "eigenvalues", "rotation_matrices"):
        yield member, getattr(fit, member)["b"]
    yield "dims", [*fit.factors.dims, *fit.loadings["a"].dims]
    yield "facts", [fit.time_dim, fit.method, fit.rotation, fit.converged, fit.n_iter]
    yield "ratio", fit.explained_variance_ratio
    yield "weights", da.tfm.fit(r=2, method="huber").period_weights
    yield "residuals", fit.residuals(da)
    yield "round trip", fit.inverse_transform(fit.transform(da[:5]))
    yield "kaiser", fit.rotate("varimax", True).loadings["a"]
    yield "table", fit.table("a")
    yield "title", fit.summary().title
    yield "distance", xtfm.subspace_distance(fit.loadings["a"], np.eye(9)[:, :2])
    ahead = fit.forecast(3, 0.9, da=da)
    yield "dates", ahead.indexes["time"].strftime("%F")
    yield "forecast", ahead.to_dataarray()
    inference = fit.inference(da, 0.9)
    yield "inference", inference.loadings["a"].to_dataarray()
    yield "covariance", inference.covariance["a"]
    # The next release widened these intervals, which were too narrow under correlated noise.
    yield "factor estimates", inference.factors["estimate"]
    yield "signal estimates", inference.signal()["estimate"]
    yield "intervals", [*inference.factors.data_vars, *inference.signal().data_vars]
    yield "wald", inference.wald("a").to_dataarray()
    yield "level", inference.level


def saving():
    fit = truth()["data"].tfm.fit(r=2)
    fit.to_netcdf("fit.nc")
    fit.to_zarr("fit.zarr")
    noted = fit.to_dataset().assign_attrs(history="checked")
    noted.to_zarr("fit.zarr", mode="a", consolidated=False)
    fit.rotate("promax").to_zarr("fit.zarr")
    named = fit.to_dataset().assign_coords(a_factor=["north", "south"])
    for name, source in {"nc": "fit.nc", "zarr": "fit.zarr", "named": named}.items():
        yield name, xtfm.open_fit(source).loadings["a"]
    yield "pickled", pickle.loads(pickle.dumps(fit)).signal()
    yield "plain", xr.load_dataset("fit.nc")["a_loadings"]
    fit.to_html("fit.html", figures=False)
    assert "varimax" in Path("fit.html").read_text("utf-8")


def trade():
    from matplotlib.figure import Figure

    fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    yield "table", fit.table("exporter")
    hubs = fit.hub_network("exporter", "importer", grouped=False)
    yield from ((name, hubs[name]) for name in sorted(hubs.data_vars))
    fit.plot.eigenvalues("exporter", ax=(ax := Figure().subplots()))
    assert ax.has_data()


def reading():
    rows = "day;shop;n\n01/02/2024;Köln;1,5\n01/02/2024;Köln;2\n02/02/2024;Bern;4\n"
    Path("t.csv").write_text(rows, "cp1252")
    options = {
        "day_first": True,
        "encoding": "cp1252",
        "decimal": ",",
        "max_bytes": 1e6,
    }
    da = xtfm.read_table("t.csv", ["day", "shop"], "n", duplicates="sum", **options)
    yield "values", da
    yield "labels", [*da.indexes["day"].strftime("%F"), *da["shop"].values]
    write_trade()
    flows = xtfm.read_trade(["trade.csv"], "exporter", None, "chapters", rolling_mean=2)
    yield "trade", flows
    yield "countries", [*flows.dims, *flows["exporter"].values]


def write_trade():
    rng, countries = np.random.default_rng(0), ["DEU", "FRA", "ITA"]
    rows = [
        f"{year},{source},{target},X,{code},{rng.integers(1, 99)}\n"
        for year in range(2010, 2018)
        for source in countries
        for target in countries
        for code in ("0101", "0102", "8501")
        if source != target
    ]
    header = "period,reporterISO,partnerISO,flowCode,cmdCode,primaryValue\n"
    Path("trade.csv").write_text(header + "".join(rows))


def commands():
    ds = truth()[["data"]].assign(w=lambda ds: 1 + ds["a"] / 9).rename(time="month")
    ds.to_netcdf("in.nc")
    write_trade()
    Path("groups.json").write_text(json.dumps({"live": ["01"], "made": ["85"]}))
    source = "in.nc -v data --time-dim month"
    fits = {
        "plain": f"{source} -r a=2,b=1 --steps 2 --missing raise --rotation none",
        "scaled": f"{source} -r 2 2 --center --standardize --weights w --kaiser",
        "lags": f"{source} -r 2 --method itopup --lags 2 --tol 1e-9 --max-iter 99",
        "trade": "trade.csv -r 1 --reported-by exporter --countries DEU,FRA ITA "
        "--commodities groups.json --rolling-mean 2 --encoding utf-8 --decimal . "
        "--max-bytes 1e6 --missing impute --tol 1e-9",
    }
    for name, flags in fits.items():
        assert command(f"fit {flags} -o {name}.nc")[0] == 0
        yield name, xtfm.open_fit(f"{name}.nc").factors
    status, printed = command(f"rank {source} --method pe-er --r-max +3 -c 0.5")
    assert status == 0 and "pe-er" in printed
    yield "table", command("show plain.nc --dim a")[1].split()[-27:]
    yield "statuses", [command(x)[0] for x in ("fit none.nc", "rank in.nc --r-max x")]


PARTS = [fitting, choosing, results, saving, trade, reading, commands]
