"""Measure how often the default rule, the whitened one and r="auto" find every rank."""

import argparse
from typing import NamedTuple

import numpy as np
import xarray as xr
from monte_carlo import print_table, replicate

import xtfm

RULES = ("pe-gr", "whitened", "auto")


class Design(NamedTuple):
    """The paper's design, with one thing changed."""

    name: str
    sizes: tuple[int, ...]
    n_time: int
    ranks: tuple[int, ...]
    #: Further arguments of `xtfm.simulate`, as pairs.
    options: tuple[tuple[str, float], ...] = ()
    #: The mean of the first factor.
    mean: float = 0.0
    #: Each column of the loadings is this much weaker than the one before.
    decay: float = 1.0
    #: The noise's correlation between neighbouring labels.
    smooth: float = 0.0

    def draw(self, rng: np.random.Generator) -> xr.DataArray:
        """Draw one sample."""
        sizes = dict(zip("abcd", self.sizes, strict=False))
        truth = xtfm.simulate(
            sizes, self.ranks, self.n_time, rng=rng, **dict(self.options)
        )
        signal, noise = (
            truth["factors"].values,
            (truth["data"] - truth["signal"]).values,
        )
        signal[:, *[0] * len(sizes)] += self.mean
        for axis, (dim, size) in enumerate(sizes.items(), 1):
            loadings = truth[f"{dim}_loadings"].values
            loadings = loadings * self.decay ** np.arange(loadings.shape[1])
            lags = abs(np.subtract.outer(np.arange(size), np.arange(size)))
            root = np.linalg.cholesky(self.smooth**lags)
            signal = np.moveaxis(np.tensordot(loadings, signal, (1, axis)), 0, axis)
            if self.smooth:
                noise = np.moveaxis(np.tensordot(root, noise, (1, axis)), 0, axis)
        return truth["data"].copy(data=signal + noise)


TEN, FIFTEEN, THREES = (10, 10, 10), (15, 15, 15), (3, 3, 3)
TUNED = [
    Design("The paper's", TEN, 20, THREES),
    Design("Every rank 1", TEN, 50, (1, 1, 1)),
    Design("One factor with mean 30", TEN, 50, THREES, mean=30),
    Design("One factor with mean 30", (20, 20), 50, (3, 3), mean=30),
    Design(
        "A lognormal(0, 0.5) noise scale per label", TEN, 50, THREES, (("uneven", 0.5),)
    ),
    Design("Loading columns scaled 1, 0.5, 0.25", FIFTEEN, 100, THREES, decay=0.5),
    Design("t(3) noise", FIFTEEN, 60, THREES, (("df", 3),)),
    Design(
        "Autocorrelation 0.8, ranks 6 and 2",
        (40, 12),
        80,
        (6, 2),
        (("phi", 0.8), ("psi", 0.8)),
    ),
]
UNTUNED = [
    Design("Four dims, ranks 1 to 4", (6, 8, 10, 12), 30, (1, 2, 3, 4)),
    Design("Few periods, a fifth missing", (40, 30), 12, (2, 4), (("missing", 0.2),)),
    Design("Neighbours' noise correlated 0.7", (24, 24), 60, (3, 3), smooth=0.7),
]


def all_ranks_right(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of each rule."""
    data = design.draw(rng)
    return {
        rule: tuple(data.tfm.select_rank(method=rule).ranks.values()) == design.ranks
        for rule in RULES
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=500)
    results = replicate(
        all_ranks_right, TUNED + UNTUNED, parser.parse_args().replications
    )
    results["Design"] = [
        f"{d.name}; {'x'.join(map(str, d.sizes))}, T={d.n_time}"
        for d in results["design"]
    ]
    table = results.pivot_table("mean", "Design", "name", sort=False)
    print_table("Runs with every rank right (%)", (100 * table).round(1))
