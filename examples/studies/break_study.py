"""Measure the false alarms and the power of `break_test`, and apply it to real trade."""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from coverage_study import report
from monte_carlo import replicate
from real_data import load_imf

import xtfm

N_TIME, BREAK, SHIFT, MOVERS = 100, 60, 0.1, [2, 5]


class Design(NamedTuple):
    """The paper's design at rank 3 and T=100, with one complication."""

    order: int
    twist: str = "none"

    def __str__(self) -> str:
        return f"{'x'.join(['15'] * self.order)}, {self.twist}"

    def draw(self, rng: np.random.Generator) -> xr.DataArray:
        """Draw one sample."""
        rho = 0.6 if self.twist == "autocorrelation 0.6" else 0.1
        sizes, gaps = (
            dict.fromkeys("abc"[: self.order], 15),
            0.1 * (self.twist == "10% gaps"),
        )
        n_time = {"22 periods": 22, "slow plus white noise": 240}.get(
            self.twist, N_TIME
        )
        truth = xtfm.simulate(sizes, 3, n_time, rho, rho, rng, missing=gaps)
        data = truth["data"]
        if self.twist == "slow plus white noise":
            # With persistent factors too, or their products with the noise would be white.
            slow = xtfm.simulate(sizes, 3, n_time, 0.9, 0.9, rng)
            data = slow["data"] + (data - truth["signal"])
        if self.twist == "volatility doubles":
            data.values[N_TIME // 2 :] += truth["signal"].values[N_TIME // 2 :]
        if self.twist == "two labels shift":
            others = [truth[f"{dim}_loadings"] for dim in list(sizes)[1:]]
            added = SHIFT * xr.dot(
                truth["factors"].sum("a_factor"), *others, optimize=True
            )
            data.values[BREAK:, MOVERS] += added.values[BREAK:, np.newaxis]
        return data


def false_alarms(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication with constant loadings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        p_values = design.draw(rng).tfm.break_test(r=3, rng=rng).p_values
    found = {f"rejects {dim}": p <= 0.05 for dim, p in p_values.items()}
    return {
        ("projected", name): x for name, x in (found | {"warns": bool(caught)}).items()
    }


def power(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication in which two labels of the first dim move."""
    data, found = design.draw(rng), {}
    for r in (3, "auto"):
        test = data.tfm.break_test(r=r, rng=rng)
        own = {f"rejects {dim}": p <= 0.05 for dim, p in test.p_values.items()}
        movers = sorted(np.argsort(test.contributions["a"].values)[-2:])
        is_dated = abs(test.dates["a"] - BREAK) <= 2
        own["found, dated and named"] = (
            own["rejects a"] and is_dated and movers == MOVERS
        )
        found |= {(f"r={r}", name): value for name, value in own.items()}
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument(
        "--data", type=Path, help="the folder that real_data.py describes"
    )
    given = parser.parse_args()
    twists = ["none", "autocorrelation 0.6", "volatility doubles", "10% gaps"]
    twists += ["slow plus white noise", "22 periods"]
    designs = [Design(order, twist) for order in (2, 3) for twist in twists]
    report(
        "False alarms at 5% (%)", replicate(false_alarms, designs, given.replications)
    )
    report(
        "Power (%)",
        replicate(power, [Design(3, "two labels shift")], given.replications),
    )
    if given.data:
        flows, effects = load_imf(given.data), ["exporter", "importer"]
        for part in (flows, flows[-120:], flows[-60:]):
            test = part.tfm.break_test(transformation="log1p", effects=effects)
            first, last = part.indexes["time"][[0, -1]]
            print(f"\nFrom {first:%Y-%m} to {last:%Y-%m}\n{test}")
