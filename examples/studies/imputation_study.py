"""Measure `impute` on real data, beside the cell's mean, linear interpolation and DINEOF."""

import argparse
from itertools import chain, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table
from real_data import not_tuned_on, tuned_on

KINDS = ("at random", "runs", "absent labels")
WHOLE_DATES = "whole dates"
SHARE = 0.2


def hide(shape: tuple[int, ...], kind: str, rng: np.random.Generator) -> np.ndarray:
    """Mark about a fifth of the values. A run or an absence lasts a tenth of the periods."""
    if kind == "at random":
        return rng.random(shape) < SHARE
    if kind == WHOLE_DATES:
        return np.broadcast_to(rng.random(shape[0]) < SHARE, shape[::-1]).T
    own = shape[1:] if kind == "runs" else (shape[1], *[1] * (len(shape) - 2))
    length, dates = (
        max(2, shape[0] // 10),
        np.arange(shape[0]).reshape(-1, *[1] * len(own)),
    )
    starts = rng.integers(0, shape[0] - length + 1, (2, 1, *own))
    return np.broadcast_to(
        ((dates >= starts) & (dates < starts + length)).any(axis=0), shape
    )


def linear(x: np.ndarray) -> np.ndarray:
    """Interpolate each cell over time."""
    frame = pd.DataFrame(x.reshape(len(x), -1))
    return frame.interpolate(limit_direction="both").to_numpy().reshape(x.shape)


def dineof(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Refill from ever more principal components, while 3% of held-out values gain."""
    flat = x.reshape(len(x), -1)
    live = ~np.isnan(flat).all(axis=0)
    means = np.nanmean(flat[:, live], axis=0)
    z = (flat[:, live] - means).astype(np.float32)
    check = np.flatnonzero(~np.isnan(z) & (rng.random(z.shape) < 0.03))
    gaps = np.flatnonzero(np.isnan(z))
    truth, z = z.flat[check], np.nan_to_num(z, copy=False).copy()

    def settled(z: np.ndarray, rank: int, holes: np.ndarray) -> np.ndarray:
        z, vectors = z.copy(), rng.standard_normal((z.shape[1], rank), np.float32)
        for _ in range(15):
            basis = np.linalg.qr(z @ vectors).Q
            vectors = z.T @ basis
            z.reshape(-1)[holes] = (basis @ vectors.T).reshape(-1)[holes]
        return z

    z.flat[check], tried = 0, []
    for rank in (
        r for r in (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48) if r < min(z.shape)
    ):
        z = settled(z, rank, np.r_[gaps, check])
        tried.append((np.mean((z.flat[check] - truth) ** 2), rank, z))
        if len(tried) > 2 and min(tried[-2][0], tried[-1][0]) > tried[-3][0]:
            break
    _, rank, z = min(tried, key=lambda each: each[0])
    z.flat[check] = truth
    filled = np.full(flat.shape, np.nan)
    filled[:, live] = settled(z, rank, gaps) + means
    return filled.reshape(x.shape)


def measure(da: xr.DataArray, kind: str, seed: int) -> dict:
    """Give the fill's RMSE over the best baseline's, and its intervals' coverage."""
    rng = np.random.default_rng(seed)
    seen = da.where(~hide(da.shape, kind, rng))
    scored = (da.notnull() & seen.isnull() & seen.notnull().any("time")).values
    found = seen.tfm.impute(level=0.9, progress=False)

    def rmse(fill: np.ndarray) -> float:
        return float(np.sqrt(np.mean((fill - da.values)[scored] ** 2)))

    baselines = [linear(seen.values)]
    if kind != WHOLE_DATES:
        baselines += [seen.mean("time").values, dineof(seen.values, rng)]
    inside = ((found["lower"] <= da) & (da <= found["upper"])).values[scored].mean()
    return {
        "ratio": rmse(found["estimate"].values) / min(map(rmse, baselines)),
        "covered": inside,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", type=Path, help="the folder that real_data.py describes"
    )
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    tuned = dict(tuned_on(arguments.data))
    results = pd.DataFrame(
        {"data": name, "kind": kind} | measure(da, kind, seed)
        for name, da in chain(tuned.items(), not_tuned_on())
        for kind, seed in product((*KINDS, WHOLE_DATES), range(arguments.seeds))
    )
    table = results.pivot_table("ratio", "data", "kind", sort=False)
    table["worst run"] = results.groupby("data")["ratio"].max()
    table["coverage"] = results.groupby("data")["covered"].mean()
    print_table("RMSE over the best baseline's; coverage at 90%", table.round(2))
    main = results[results["data"].isin(tuned) & results["kind"].isin(KINDS)]
    mean = np.exp(np.log(main["ratio"]).mean())
    print(f"\nGeometric mean of the first six, whole dates aside: {mean:.3f}")
    print(results.pivot_table("covered", "data", "kind", sort=False).round(3))
