"""Measure how well intensity fits trade, and how well `cp` finds components.

Beside the files that real_data.py describes, the folder holds wiod_41x41x35_annual.nc (the
World Input-Output Database) and hangzhou_metro.nc. The comparison needs tensorly.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table
from real_data import load_imf
from scipy.optimize import linear_sum_assignment
from scipy.special import kl_div
from tensorly.decomposition import parafac
from tensorly.tenalg import khatri_rao

import xtfm


def trade(folder: Path) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the three data sets on which the constant 10 was chosen, and one other."""
    yield "Food trade", xtfm.datasets.food_trade().astype(float)
    yield "IMF", load_imf(folder)
    wiod = xr.load_dataarray(folder / "wiod_41x41x35_annual.nc").astype(float)
    yield "WIOD", 1e6 * wiod.clip(min=0).where(wiod["exporter"] != wiod["importer"])
    metro = xr.load_dataarray(folder / "hangzhou_metro.nc").astype(float)
    yield "Hangzhou", metro


def deviances(da: xr.DataArray) -> dict:
    """Give each signal's Poisson deviance, and its total, over the data's total."""
    dims = [dim for dim in da.dims if dim != "time"]
    options = {"r": (6, 6, 4)[: len(dims)], "progress": False}
    fit = da.tfm.fit(transformation="intensity", **options)
    signals = {
        "margins alone": np.exp(sum(fit.effects.values())).fillna(0),
        "log1p": da.tfm.fit(transformation="log1p", effects=dims, **options).signal(),
        "intensity": fit.signal(),
    }
    row, floor = {}, 1e-6 * da.mean()  # Under log1p a flow can come back negative.
    for name, signal in signals.items():
        row[f"Deviance, {name}"] = float(
            2 * kl_div(da, signal.clip(min=floor)).sum() / da.sum()
        )
        row[f"Total, {name}"] = float(signal.where(da.notnull()).sum() / da.sum())
    return row


def ours(da: xr.DataArray, n: int) -> list[np.ndarray]:
    """Give each dim's vectors by `cp`."""
    found = da.tfm.fit(r=n + 2).cp(n)
    return [found[f"{dim}_loadings"].values for dim in da.dims[1:]]


def theirs(da: xr.DataArray, n: int) -> list[np.ndarray]:
    """Give them by tensorly."""
    return parafac(da.fillna(0).values, n, random_state=0).factors[1:]


def planted(seed: int) -> dict:
    """Say whether each finds four correlated components of unlike size under noise."""
    rng = np.random.default_rng(seed)
    truth = [rng.normal(0.5, 1, (size, 4)) for size in (20, 15, 10)]
    series = rng.normal(size=(50, 4)) * [2, 1.5, 1, 0.5]
    signal = np.einsum("tn,in,jn,kn->tijk", series, *truth)
    da = xr.DataArray(rng.normal(signal, 2), dims=["time", "a", "b", "c"])

    def is_found(vectors: list[np.ndarray]) -> bool:
        a, b = (khatri_rao(own) for own in (vectors, truth))
        cosines = abs(a.T @ b) / np.outer(*(np.linalg.norm(x, axis=0) for x in (a, b)))
        return cosines[linear_sum_assignment(-cosines)].min() > 0.95

    return {"cp": is_found(ours(da, 4)), "parafac": is_found(theirs(da, 4))}


def held_out(n: int) -> dict:
    """Give the share of the last six years of the roots of food trade that each explains."""
    roots = np.sqrt(xtfm.datasets.food_trade().astype(float))
    later = roots[-6:].fillna(0).values.reshape(6, -1)
    bases = {"cp": ours(roots[:-6], n), "parafac": theirs(roots[:-6], n)}
    return {
        name: np.sum((later @ np.linalg.qr(khatri_rao(own)).Q) ** 2) / np.sum(later**2)
        for name, own in bases.items()
    } | {"stable": int(roots.tfm.fit(r=n + 2).cp(n)["stable"].sum())}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = {name: deviances(da) for name, da in trade(parser.parse_args().folder)}
    print_table("At ranks (6, 6, 4)", pd.DataFrame(rows).T.rename_axis("data").round(3))
    found = pd.DataFrame(map(planted, range(50))).sum().rename_axis("method")
    print_table("Of 50 simulations, all components found", found.to_frame("runs"))
    shares = pd.DataFrame({n: held_out(n) for n in (4, 8)}).T.rename_axis("components")
    print_table("Held-out years of food trade", shares.round(3))
