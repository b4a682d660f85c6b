"""Measure imputation, the Huber estimator and forecasts.

The part on real data needs the folder that real_data.py describes.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from coverage_study import CUBE, SMALL, Design, accuracy, covered, report
from monte_carlo import print_table, replicate
from real_data import load_imf

import xtfm

GAPS = Path(__file__).parents[2] / "tests" / "reference" / "gaps.npz"
HORIZONS = (1, 3, 12)
ORIGINS = 60


def rank_with_gaps(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the default rank rule."""
    ranks = design.draw(rng)["data"].tfm.select_rank().ranks
    return {("pe-gr", "all ranks right"): set(ranks.values()) == {3}}


def land(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication with a 16x16 corner never observed."""
    truth = design.draw(rng)
    data, found = truth["data"], {}
    data[:, :16, :16] = np.nan
    with warnings.catch_warnings(action="ignore", category=xtfm.XtfmWarning):
        for missing in ("auto", "ignore"):
            fit = data.tfm.fit(r=3, missing=missing)
            bounds = fit.inference(data).signal()
            inside = (bounds["lower"] <= truth["signal"]) & (
                truth["signal"] <= bounds["upper"]
            )
            ranks = data.tfm.select_rank(missing=missing).ranks
            found[missing, "distance"] = np.mean(
                [
                    xtfm.subspace_distance(a, truth[f"{dim}_loadings"])
                    for dim, a in fit.loadings.items()
                ]
            )
            found[missing, "coverage of signal"] = float(
                inside.where(data.notnull()).mean()
            )
            found[missing, "all ranks right"] = set(ranks.values()) == {3}
    return found


def late_reporters(da: xr.DataArray, **options: object) -> dict:
    """Hide each exporter's last period in turn, and fill it from a fit of the others."""
    fit, last = da[:-1].tfm.fit(**options), da[-1:]
    fills = xr.concat(
        [
            fit.impute(last.where(da["exporter"] != label)).sel(exporter=[label])
            for label in da["exporter"].values
        ],
        "exporter",
    )
    ours, mean, previous = (
        float(np.sqrt(np.nanmean((fill.values - last.values) ** 2)))
        for fill in (fills, da[:-1].mean("time"), da[-2])
    )
    return {
        "arguments": ", ".join(f"{k}={v}" for k, v in options.items()),
        "over the cell's mean": round(ours / mean, 2),
        "over the last value": round(ours / previous, 2),
    }


def forecast_errors(design: Design, rng: np.random.Generator) -> dict:
    """Forecast the last period from the others, beside the true model."""
    truth = xtfm.simulate(
        dict.fromkeys("abc", 10), 3, design.n_time + 1, design.rho, 0, rng
    )
    fit = truth["data"][:-1].tfm.fit(r=3)
    ours, ideal = fit.forecast(1, 0.95), design.rho * truth["signal"].values[-2]
    widened = fit.forecast(1, 0.95, da=truth["data"][:-1])
    found = {}
    for target, intervals in (("signal", ours), ("data", widened)):
        actual = truth[target].values[-1]
        found["xtfm", f"MSE of {target}"] = np.mean(
            (ours["estimate"].values - actual) ** 2
        )
        found["true model", f"MSE of {target}"] = np.mean((ideal - actual) ** 2)
        found["xtfm", f"coverage of {target}"] = covered(intervals, actual)
    return found


def against_tensormiss() -> float:
    """Give the imputed values' mean squared error as a share of tensorMiss's."""
    with np.load(GAPS) as ref:
        da = xr.DataArray(ref["X"], dims=("time", *"abc"))
        loadings = (ref[f"true_A{k}"] for k in range(3))
        signal = np.einsum("tpqr,ip,jq,kr->tijk", ref["true_F"], *loadings)
        fills = da.tfm.fit(r=ref["ranks"]).impute(da).values, ref["tensormiss_signal"]
    ours, theirs = (
        np.mean((fill - signal)[np.isnan(da.values)] ** 2) for fill in fills
    )
    return ours / theirs


def hidden_cells(da: xr.DataArray, **options: object) -> dict:
    """Hide a tenth of the values, and compare the fill with each cell's mean."""
    hidden = da.notnull() & (np.random.default_rng(0).random(da.shape) < 0.1)
    seen = da.where(~hidden)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", xtfm.XtfmWarning)
        fit = seen.tfm.fit(**options)
    ours, means = (
        ((fill - da) ** 2).where(hidden).mean()
        for fill in (fit.impute(seen), seen.mean("time"))
    )
    return {
        "arguments": ", ".join(f"{k}={v}" for k, v in options.items()) or "defaults",
        "ranks": tuple(fit.ranks.values()),
        "sweeps": fit.n_iter,
        "RMSE ratio": round(float(np.sqrt(ours / means)), 2),
        "warned": ", ".join(w.category.__name__ for w in raised) or "no",
    }


def real_forecasts(da: xr.DataArray) -> pd.DataFrame:
    """Give the RMSE of forecasts from the last origins, each fitted on all its past."""
    errors: dict[str, list] = {}
    last = len(da) - max(HORIZONS)
    for origin in range(last - ORIGINS + 1, last + 1):
        past, future = da[:origin], da.values[origin : origin + max(HORIZONS)]
        fits = {
            "xtfm, defaults": past.tfm.fit(),
            "xtfm, r=8, standardize=True": past.tfm.fit(r=8, standardize=True),
        }
        forecasts = {name: fit.forecast(max(HORIZONS)) for name, fit in fits.items()}
        forecasts |= {"last value": past[-1], "mean": past.mean("time")}
        for name, forecast in forecasts.items():
            errors.setdefault(name, []).append(
                np.nanmean((forecast.values - future) ** 2, (1, 2))
            )
    rmse = {
        name: np.sqrt(np.mean(e, axis=0))[np.array(HORIZONS) - 1]
        for name, e in errors.items()
    }
    table = pd.DataFrame(rmse, [f"{h} ahead" for h in HORIZONS]).T
    return table.round().astype(int).rename_axis("forecast")


def real_data(folder: Path) -> None:
    """Print the results on the IMF's and Beijing's data."""
    imf = load_imf(folder)
    air = xr.load_dataarray(folder / "beijing_air_12x24x6_daily.nc")
    cases = [
        ("IMF", imf, {}),
        ("IMF", imf, {"r": 4, "standardize": True}),
        ("Beijing", air, {}),
        ("Beijing", air, {"r": (3, 4, 4)}),
        ("Beijing", air, {"r": (4, 6, 4), "standardize": True}),
    ]
    rows = [{"data": name} | hidden_cells(da, **options) for name, da, options in cases]
    print_table("A tenth of the values hidden", pd.DataFrame(rows).set_index("data"))
    trade = xtfm.datasets.food_trade()
    rows = [
        {"data": name} | late_reporters(da, r=r, center=center)
        for name, da, r in [("Food trade", trade, (4, 4, 6)), ("IMF", imf[-120:], 6)]
        for center in (False, True)
    ]
    print_table("A late reporter's RMSE", pd.DataFrame(rows).set_index("data"))
    print_table("Forecasts of the IMF data (RMSE, million USD)", real_forecasts(imf))


def simulations(count: int) -> None:
    """Print the results on simulated data."""
    print(f"MSE of imputed values over tensorMiss's: {against_tensormiss():.3f}")
    gappy = (("missing", 0.2),)
    report(
        "Ranks with gaps (%)",
        replicate(rank_with_gaps, [Design(CUBE, noise=gappy)], count),
    )
    report("Land", replicate(land, [Design((30, 30))], count), scale=1, digits=3)
    noises = (("df", 3),), (("df", 3), *gappy), ()
    designs = [
        Design(SMALL, methods=("projected", "iterative", "huber"), noise=n)
        for n in noises
    ]
    report("Outliers", replicate(accuracy, designs, count), scale=1, digits=4)
    forecasts = replicate(forecast_errors, [Design(SMALL, 300, 0.7)], count)
    forecasts["design"] = "10x10x10, T=300, phi=0.7, psi=0"
    report("One-step forecasts", forecasts, scale=1, digits=3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--data", type=Path, help="the folder of the real data")
    arguments = parser.parse_args()
    simulations(arguments.replications)
    if arguments.data:
        real_data(arguments.data)
