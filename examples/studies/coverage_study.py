"""Measure how often nominal 95% intervals over time cover, and how accurate `debiased` is."""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table, replicate

import xtfm

PROJECTIONS = ("projected", "joint", "iterative")


class Design(NamedTuple):
    """The paper's design at rank 3, and the methods to try on it."""

    sizes: tuple[int, ...]
    n_time: int = 100
    #: Both phi and psi.
    rho: float = 0.1
    methods: tuple[str, ...] = ("projected",)
    #: Further arguments of `xtfm.simulate`, as pairs.
    noise: tuple[tuple[str, float], ...] = ()
    center: bool = False
    #: "smooth" for a field with smooth loadings and noise, or "cell scales".
    twist: str = ""

    def __str__(self) -> str:
        extras = [f"{name}={value}" for name, value in self.noise] + [
            "centred"
        ] * self.center
        size = "x".join(map(str, self.sizes))
        parts = [size, f"T={self.n_time}", f"phi=psi={self.rho}", *extras, self.twist]
        return ", ".join(filter(None, parts))

    def draw(self, rng: np.random.Generator) -> xr.Dataset:
        """Draw one sample."""
        sizes = dict(zip("abc", self.sizes, strict=False))
        truth = xtfm.simulate(
            sizes, 3, self.n_time, self.rho, self.rho, rng, **dict(self.noise)
        )
        if self.twist == "cell scales":
            noise = (truth["data"] - truth["signal"]) * rng.lognormal(
                -0.25, 0.5, self.sizes
            )
            truth["data"] = truth["signal"] + noise
        return smooth_field(truth, rng) if self.twist == "smooth" else truth


def smooth_field(truth: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Give a sample cosine loadings, and noise that is AR(0.6) along every dim."""
    signal, noise = truth["factors"].values, rng.standard_normal(truth["data"].shape)
    for axis, dim in enumerate(truth["data"].dims[1:], 1):
        places = np.arange(size := truth.sizes[dim])
        loadings = np.cos(np.pi * np.outer(places + 0.5, [1, 2, 3]) / size)
        root = np.linalg.cholesky(0.6 ** abs(places - places[:, np.newaxis]))
        signal, noise = (
            np.moveaxis(np.tensordot(matrix, x, (1, axis)), 0, axis)
            for matrix, x in ((loadings, signal), (root, noise))
        )
        truth[f"{dim}_loadings"].values = loadings
    truth["data"].values = signal + noise + 0 * truth["data"].values
    truth["signal"].values = signal
    return truth


CUBE, SQUARE, SMALL = (20, 20, 20), (30, 30), (10, 10, 10)
UNEVEN, INDEPENDENT = (("uneven", 0.5),), (("correlation", 0.0),)
SOUND = [
    *(
        Design(s, rho=rho, methods=PROJECTIONS)
        for s in (CUBE, SQUARE)
        for rho in (0.1, 0.6)
    ),
    Design(CUBE, noise=(("missing", 0.2),)),
    Design(SQUARE, center=True),
    Design(SQUARE, noise=(("df", 5),)),
    Design(CUBE, twist="cell scales"),
]
HARD = [
    Design(CUBE, methods=("projected", "debiased"), twist="smooth"),
    Design(SQUARE, methods=("projected", "debiased"), twist="smooth"),
    Design(CUBE, noise=(("missing", 0.2),), twist="smooth"),
    Design(SMALL, 200, methods=("initial", "projected", "debiased")),
    Design(CUBE, methods=("initial",)),
    Design(CUBE, methods=("projected", "debiased"), noise=UNEVEN),
    Design(SQUARE, rho=0.9),
    Design(SQUARE, 20, 0.6),
    Design(SQUARE, methods=("projected", "debiased"), noise=(("correlation", 0.3),)),
]
ACCURACY = [
    Design(SMALL, 200, methods=("projected", "iterative", "debiased"), noise=noise)
    for noise in ((), UNEVEN, INDEPENDENT)
]


def covered(intervals: xr.Dataset, target: np.ndarray) -> float:
    """Give the share of targets that lie inside their intervals."""
    return np.mean(
        (intervals["lower"].values <= target) & (target <= intervals["upper"].values)
    )


def coverage_of(
    fit: xtfm.TensorFactorFit, truth: xr.Dataset, centred: bool = False
) -> dict:
    """Compare intervals with the truth, expressed in the estimate's basis."""
    inference = fit.inference(truth["data"], cluster="time")
    factors, shares = truth["factors"].values, []
    if centred:
        factors = factors - factors.mean(axis=0)
    for axis, (dim, intervals) in enumerate(inference.loadings.items(), 1):
        true = truth[f"{dim}_loadings"].values
        change = np.linalg.lstsq(true, intervals["estimate"].values)[0]
        shares.append(covered(intervals, true @ change))
        factors = np.moveaxis(
            np.tensordot(np.linalg.inv(change), factors, (1, axis)), 0, axis
        )
    found = {
        "loadings": np.mean(shares),
        "factors": covered(inference.factors, factors),
    }
    if fit.rotation is None:  # The signal's intervals do not depend on the rotation.
        found["signal"] = covered(inference.signal(), truth["signal"].values)
    return found


def coverage(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication, unrotated and rotated."""
    truth, found = design.draw(rng), {}
    for method in design.methods:
        fit = truth["data"].tfm.fit(r=3, method=method, center=design.center)
        for suffix, turned in (("", fit.rotate(None)), (", varimax", fit)):
            for name, share in coverage_of(turned, truth, design.center).items():
                found[method, name + suffix] = share
    return found


def wald_size(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication in which four labels have no loading."""
    truth = design.draw(rng)
    data = truth["data"]
    data.values[:, :4] -= truth["signal"].values[:, :4]
    test = data.tfm.fit(r=3, rotation=None).inference(data, cluster="time").wald("a")
    return {("projected", "rejects"): np.mean(test["p_value"].values[:4] < 0.05)}


def mean_distance(truth: xr.Dataset, method: str) -> float:
    """Fit a sample, and average its loading spaces' distances from the truth."""
    loadings = truth["data"].tfm.fit(r=3, method=method, rotation=None).loadings
    return np.mean(
        [xtfm.subspace_distance(a, truth[f"{d}_loadings"]) for d, a in loadings.items()]
    )


def accuracy(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the loadings' mean distance."""
    truth = design.draw(rng)
    return {
        (method, "mean distance"): mean_distance(truth, method)
        for method in design.methods
    }


def report(
    title: str, results: pd.DataFrame, scale: int = 100, digits: int = 1
) -> None:
    """Print means and Monte Carlo errors, with a row per design and method."""
    results["design"] = [str(design) for design in results["design"]]
    results[["method", "measure"]] = results["name"].tolist()
    results["text"] = [
        f"{scale * row.mean:.{digits}f} ± {scale * row.error:.{digits}f}"
        for row in results.itertuples()
    ]
    print_table(
        title,
        results.pivot_table(
            "text", ["design", "method"], "measure", "first", sort=False
        ),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    count = parser.parse_args().replications
    report("Where the theory holds (%)", replicate(coverage, SOUND, count))
    report("Where coverage is poor (%)", replicate(coverage, HARD, count))
    report(
        "The Wald test of a true null at 5% (%)",
        replicate(wald_size, SOUND[:4], 2 * count),
    )
    report("Accuracy", replicate(accuracy, ACCURACY, count), scale=1, digits=4)
