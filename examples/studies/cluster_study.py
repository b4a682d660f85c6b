"""Measure clustered intervals: their coverage in simulations, and a split-half check on real data.

Beside the files that real_data.py describes, the folder holds wiod_41x41x35_annual.nc (the
World Input-Output Database), global_temperature_annual.nc (NCAR) and, for --held-out,
australian_city_pairs.csv.gz (Australia's Bureau of Infrastructure and Transport Research
Economics).
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from coverage_study import covered
from monte_carlo import print_table, replicate
from real_data import load_imf
from scipy.linalg import orthogonal_procrustes

import xtfm


class Design(NamedTuple):
    """The paper's design, or one with pair effects beside factors that have a level."""

    sizes: tuple[int, ...]
    n_time: int
    #: "paper", or how the effects of the first two dims' pairs behave.
    kind: str
    #: The paper's autocorrelations, or the size of the effects over that of the noise.
    strength: float
    missing: float = 0.0

    def __str__(self) -> str:
        gaps = f", {self.missing:.0%} missing" if self.missing else ""
        size = "x".join(map(str, self.sizes))
        return f"{size}, T={self.n_time}, {self.kind} {self.strength}{gaps}"

    def draw(self, rng: np.random.Generator) -> tuple[xr.DataArray, np.ndarray, list]:
        """Draw the data, the signal and the loadings."""
        sizes = dict(zip("abc", self.sizes, strict=False))
        if self.kind == "paper":
            rho = self.strength
            truth = xtfm.simulate(sizes, 3, self.n_time, rho, rho, rng)
            loadings = [truth[f"{dim}_loadings"].values for dim in sizes]
            return truth["data"], truth["signal"].values, loadings
        loadings = [
            np.linalg.qr(rng.normal(size=(p, 2)))[0] * p**0.5 for p in self.sizes
        ]
        signal = 0.6 * rng.normal(size=(self.n_time, *[2] * len(sizes)))
        signal[:, *[0] * len(sizes)] += 4
        signal[:, *[1] * len(sizes)] += 2
        for axis, matrix in enumerate(loadings, 1):
            signal = np.moveaxis(np.tensordot(matrix, signal, (1, axis)), 0, axis)
        pairs = (*self.sizes[:2], *[1] * (len(sizes) - 2))
        if self.kind == "drifting":
            steps = rng.normal(size=(self.n_time, *pairs))
            effects = steps.cumsum(axis=0) / np.sqrt(self.n_time / 2)
        else:
            effects = rng.normal(size=pairs)
        values = signal + self.strength * effects + rng.normal(size=signal.shape)
        values[rng.random(values.shape) < self.missing] = np.nan
        return xr.DataArray(values, dims=("time", *sizes)), signal, loadings


PAIR_EFFECTS = [
    *(
        Design(sizes, n_time, kind, strength)
        for sizes, n_time in (((25, 25), 200), ((20, 20, 10), 40))
        for kind in ("constant", "drifting")
        for strength in (0.1, 0.3, 1.0)
    ),
    Design((25, 25), 50, "constant", 0.1),
    Design((25, 25), 100, "constant", 1.0, 0.2),
]
PAPER = [
    Design(sizes, 100, "paper", rho)
    for sizes in ((30, 30), (20, 20, 20))
    for rho in (0.1, 0.6, 0.9)
] + [Design((100,), 100, "paper", rho) for rho in (0.1, 0.9)]


def coverage(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication, over time and with the default."""
    data, signal, loadings = design.draw(rng)
    fit, results = data.tfm.fit(r=loadings[0].shape[1]), {}
    for cluster in ("time", "auto"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            inference = fit.inference(data, cluster=cluster)
        shares = []
        for true, intervals in zip(loadings, inference.loadings.values(), strict=True):
            change = np.linalg.lstsq(true, intervals["estimate"].values)[0]
            shares.append(covered(intervals, true @ change))
        results[f"loadings, {cluster}"] = np.mean(shares)
    results["signal, auto"] = covered(inference.signal(), signal)
    results["clustered"] = np.mean([by != "time" for by in inference.cluster.values()])
    results["warns of persistence"] = any(
        "persistent" in str(w.message) for w in caught
    )
    return results


def real_data(folder: Path) -> Iterator[tuple[str, xr.DataArray, dict]]:
    """Yield trade and fields, with the options of their fits."""
    intensity = {"transformation": "intensity"}
    wiod = xr.load_dataarray(folder / "wiod_41x41x35_annual.nc").astype(float)
    yield "Food trade", xtfm.datasets.food_trade().astype(float), intensity
    yield (
        "WIOD",
        wiod.clip(min=0).where(wiod["exporter"] != wiod["importer"]),
        intensity,
    )
    yield "IMF", load_imf(folder), intensity
    air = xr.load_dataset(folder / "A1B_north_america.nc")["air_temperature"]
    sea = xr.load_dataset(folder / "ostia_monthly.nc")["surface_temperature"]
    globe = xr.load_dataset(folder / "global_temperature_annual.nc")["TREFHT"]
    yield "A1B", air, {"center": True}
    yield "OSTIA", sea[..., ::3], {"center": True, "missing": "ignore"}
    yield "Global temperature", globe[0, :, ::2, ::2], {"center": True}


def held_out(folder: Path) -> Iterator[tuple[str, xr.DataArray, dict]]:
    """Yield air passengers between cities with five routes or more, in both directions."""
    table = pd.read_csv(folder / "australian_city_pairs.csv.gz")
    table["time"] = 12 * table["Year"] + table["Month_num"]
    table = table[(table["Year"] < 2020) & (table["Passenger_Trips"] > 0)]
    table = pd.concat(
        [table, table.rename(columns={"City1": "City2", "City2": "City1"})]
    )
    trips = (
        table.groupby(["time", "City1", "City2"])["Passenger_Trips"].sum().to_xarray()
    )
    cities = trips["City1"].values[trips.notnull().any("time").sum("City2") >= 5]
    trips = trips.sel(City1=cities, City2=cities)
    yield "City pairs", trips, {"r": 2, "transformation": "log", "missing": "ignore"}


def agreement(halves: list[xr.DataArray], split: str, options: dict) -> dict:
    """Give the share of loadings on which two halves agree within their intervals."""
    fits = [half.tfm.fit(**{"r": 3, "rotation": None} | options) for half in halves]
    results = {}
    for cluster in ("time", "auto"):
        first, second = (
            fit.inference(half, cluster=cluster)
            for fit, half in zip(fits, halves, strict=True)
        )
        agrees = []
        for dim in (dim for dim in first.cluster if dim != split):
            left, right = first.loadings[dim], second.loadings[dim]
            target, other = left["estimate"].values, right["estimate"].values
            turn = orthogonal_procrustes(np.nan_to_num(other), np.nan_to_num(target))[0]
            variances = (turn.T @ second.covariance[dim].values @ turn).diagonal(
                0, 1, 2
            )
            quantile = ((right["upper"] - other) / right["std_error"]).median().item()
            limit = (left["upper"].values - target) ** 2 + quantile**2 * variances
            agrees.extend(((target - other @ turn) ** 2 <= limit)[np.isfinite(limit)])
        results[cluster] = np.mean(agrees) if agrees else np.nan
    return results


def split_halves(data: xr.DataArray, options: dict, n_splits: int) -> Iterator[dict]:
    """Check the two halves of time, and random halves of each other dim."""
    rng = np.random.default_rng(0)
    for dim in map(str, data.dims):
        size = data.sizes[dim]
        orders = [rng.permutation(size) for _ in range(n_splits)]
        for order in [np.arange(size)] if dim == "time" else orders:
            halves = [
                data.isel({dim: np.sort(part)}) for part in np.array_split(order, 2)
            ]
            yield {"halves of": dim} | agreement(halves, dim, options)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="for the split-half check")
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--splits", type=int, default=4)
    parser.add_argument("--held-out", action="store_true")
    args = parser.parse_args()
    if args.folder is None:
        results = replicate(coverage, PAIR_EFFECTS + PAPER, args.replications)
        results["design"] = [str(design) for design in results["design"]]
        table = results.pivot_table("mean", "design", "name", sort=False)
        print_table("Coverage (%)", (100 * table).round(1))
        errors = results["error"][results["name"] == "loadings, auto"]
        print(f"Monte Carlo errors of the loadings: up to {100 * errors.max():.1f}")
    else:
        warnings.simplefilter("ignore", xtfm.XtfmWarning)
        for name, data, options in (held_out if args.held_out else real_data)(
            args.folder
        ):
            shares = pd.DataFrame(split_halves(data, options, args.splits))
            print_table(
                name, (100 * shares.groupby("halves of", sort=False).mean()).round()
            )
