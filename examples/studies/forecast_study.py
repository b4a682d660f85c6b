"""Measure `forecast` on real data, beside the last value, AutoETS and Theta.

It needs the extra bench.
"""

import argparse
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table
from real_data import not_tuned_on, tuned_on

#: The further horizon, the number of origins, and the periods between them.
PLANS = {
    "Food trade": (3, 6, 1),
    "IMF": (12, 60, 1),
    "Beijing": (7, 12, 5),
    "Fama-French": (12, 24, 5),
    "OSTIA": (12, 12, 1),
    "A1B": (3, 20, 2),
    "Grunfeld's firms": (3, 6, 1),
    "World Bank fertility": (3, 12, 1),
}
#: The peers are slow, so they get a sample of cells and the recent past.
PEER_PERIODS = 240


def rmse(errors: np.ndarray) -> np.ndarray:
    """Pool the origins and cells of each horizon."""
    return np.sqrt(np.nanmean(errors**2, axis=(0, 2)))


def backtest(name: str, da: xr.DataArray) -> xr.Dataset:
    """Forecast from each origin. Arrays are by origin, horizon and cell."""
    steps, count, stride = PLANS[name]
    origins, rows = len(da) - steps - stride * np.arange(count), []
    for origin in origins:
        found = da[:origin].tfm.forecast(steps=steps, level=0.95, progress=False)
        last = (
            pd.DataFrame(da.values[:origin].reshape(origin, -1)).ffill().to_numpy()[-1]
        )
        arrays = {key: part.values.reshape(steps, -1) for key, part in found.items()}
        arrays["truth"] = da.values[origin : origin + steps].reshape(steps, -1)
        arrays["last"] = np.tile(last, (steps, 1))
        variables = {key: (("horizon", "cell"), x) for key, x in arrays.items()}
        rows.append(xr.Dataset(variables, {"origin": origin}, found.attrs))
    return xr.concat(rows, "origin")


def over_peers(da: xr.DataArray, tried: xr.Dataset, n_draws: int) -> np.ndarray:
    """Estimate the RMSE over that of the better peer, at each horizon.

    A few large cells decide the RMSE. So each draw of an origin and a cell favours cells by
    the size of their changes, and is weighted back by as much.
    """
    from statsforecast.models import AutoETS, Theta

    table = pd.DataFrame(da.values.reshape(len(da), -1)).astype(float)
    usable = table.notna().mean() > 0.9
    sizes = (table.diff()[-PEER_PERIODS:].pow(2).mean() * usable).fillna(0).to_numpy()
    cells = np.random.default_rng(0).choice(len(sizes), n_draws, p=sizes / sizes.sum())
    season, squares = tried.attrs["season"], []
    for draw, cell in enumerate(cells):
        own = tried.isel(origin=draw % tried.sizes["origin"], cell=cell)
        past = (
            table[cell][: int(own["origin"])].ffill().bfill().to_numpy()[-PEER_PERIODS:]
        )
        guesses = [own["estimate"].values] + [
            model(season).forecast(past, own.sizes["horizon"])["mean"]
            for model in (AutoETS, Theta)
        ]
        squares.append((guesses - own["truth"].values) ** 2 / sizes[cell])
    ours, *peers = np.sqrt(np.nanmean(squares, axis=0))
    return ours / np.min(peers, axis=0)


def measure(name: str, da: xr.DataArray, n_draws: int) -> dict:
    """Give the ratios one period ahead and at the further horizon, and the coverage."""
    tried = backtest(name, da)
    truth = tried["truth"].where(tried["lower"].notnull())
    ours, last = (rmse((tried[key] - truth).values) for key in ("estimate", "last"))
    if name == "IMF":
        print("IMF at 1, 3 and 12 months:", ours[[0, 2, 11]].round(), end=" ")
        print("The last value:", last[[0, 2, 11]].round())
    inside = (tried["lower"] <= truth) & (truth <= tried["upper"])
    peers = over_peers(da, tried, n_draws) if n_draws else np.full(1, np.nan)
    return {
        "further": len(ours),
        "last value, 1 ahead": ours[0] / last[0],
        "last value, further": ours[-1] / last[-1],
        "peers, 1 ahead": peers[0],
        "peers, further": peers[-1],
        "coverage": float(inside.sum() / truth.count()),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder that real_data.py describes"
    )
    parser.add_argument("--draws", type=int, default=300, help="the peers' sample")
    arguments = parser.parse_args()
    results = {
        name: measure(name, da, arguments.draws)
        for name, da in chain(tuned_on(arguments.data), not_tuned_on())
    }
    table = pd.DataFrame(results).T.rename_axis("data")
    print_table("RMSE over a baseline's; coverage at 95%", table.round(2))
    for baseline in ("last value", "peers"):
        mean = np.exp(np.log(table[:6].filter(like=baseline).to_numpy()).mean())
        print(f"Geometric mean of the first six over the {baseline}: {mean:.3f}")
