"""Measure groups and their support: on planted blocs, and by a split-half check on real trade.

Beside the files that real_data.py describes, the folder holds wiod_41x41x35_annual.nc (the
World Input-Output Database).
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from real_data import load_imf
from scipy.optimize import linear_sum_assignment

import xtfm

FIRM = 0.9
UNEQUAL, EQUAL = np.repeat(range(4), [9, 7, 5, 3]), np.repeat(range(4), 6)
#: The blocs, the logs' gain within one, the spread of lasting pair effects, and the share of gaps.
DESIGNS = {
    "easier, equal blocs": (EQUAL, 0.6, 0.25, 0.0),
    "easier": (UNEQUAL, 0.6, 0.25, 0.0),
    "hard": (UNEQUAL, 0.9, 0.5, 0.0),
    "hard, with gaps": (UNEQUAL, 0.9, 0.5, 0.3),
    "faint": (UNEQUAL, 0.6, 0.5, 0.0),
}


def planted(
    seed: int, blocs: np.ndarray, gain: float, spread: float, gaps: float
) -> xr.DataArray:
    """Draw flows among 24 countries of very different sizes, which favour their own bloc."""
    rng, n = np.random.default_rng(seed), len(blocs)
    sizes, loyalty = rng.normal(size=n), rng.uniform(0.5, 1.5, n)
    within = (blocs[:, np.newaxis] == blocs) * np.sqrt(np.outer(loyalty, loyalty))
    pairs = np.add.outer(sizes, sizes) + gain * within + rng.normal(0, spread, (n, n))
    logs = pairs[..., np.newaxis] + rng.normal(0, spread, (n, n, 8))
    flows = np.exp(logs + rng.normal(0, 0.5, (10, n, n, 8)))
    flows[rng.random(flows.shape) < gaps] = flows[:, range(n), range(n)] = np.nan
    dims = "time", "exporter", "importer", "commodity"
    return xr.DataArray(flows, dims=dims)


def agree(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Mark the labels on which two groupings agree, once their groups are paired at best."""
    a, b = (np.unique(names, return_inverse=True)[1] for names in (first, second))
    counts = np.zeros((max(a.max(), b.max()) + 1,) * 2)
    np.add.at(counts, (a, b), 1)
    return linear_sum_assignment(counts, maximize=True)[1][a] == b


def shares(is_right: list, support: list) -> dict[str, float]:
    """Give the share of labels that are right, by their support."""
    right, firm = np.concatenate(is_right), np.concatenate(support) >= FIRM
    return {
        "firm": firm.mean(),
        "of firm": right[firm].mean(),
        "of doubtful": right[~firm].mean(),
        "of all": right.mean(),
    }


def simulate(design: tuple, runs: int) -> dict[str, float]:
    """Compare with the planted blocs: groups, one group fewer or more, and hubs by factor."""
    blocs, is_right, support, others = design[0], [], [], []
    for seed in range(100, 100 + runs):  # The method was tuned on lower seeds.
        flows = planted(seed, *design)
        fit = flows.tfm.fit(r=(3, 3, 1), transformation="intensity")
        groups = fit.groups("exporter", da=flows)
        is_right.append(agree(groups["group"].values, blocs))
        support.append(groups["support"].values)
        wider = flows.tfm.fit(r=(4, 4, 1), transformation="intensity")
        rivals = {
            "n=3": fit.groups("exporter", 3)["group"],
            "n=5": fit.groups("exporter", 5)["group"],
            "hubs, r=3": fit.hub_network()["exporter_hub"],
            "hubs, r=4": wider.hub_network()["exporter_hub"],
        }
        others.append({k: agree(v.values, blocs).mean() for k, v in rivals.items()})
    return shares(is_right, support) | dict(pd.DataFrame(others).mean())


def real_data(folder: Path) -> Iterator[tuple[str, xr.DataArray, str]]:
    """Yield trade, with the dim to split."""
    wiod = xr.load_dataarray(folder / "wiod_41x41x35_annual.nc").astype(float)
    yield "Food trade", xtfm.datasets.food_trade(), "commodity"
    yield "WIOD", wiod.clip(min=0).where(wiod.exporter != wiod.importer), "sector"
    yield "IMF", load_imf(folder), "importer"


def split_half(flows: xr.DataArray, dim: str, splits: int) -> dict[str, float]:
    """Check each half's groups of exporters, by that half's support, against the other's."""
    rng, agreed, support = np.random.default_rng(0), [], []
    for _ in range(splits):
        orders = np.array_split(rng.permutation(flows.sizes[dim]), 2)
        halves = [flows.isel({dim: order}) for order in orders]
        first, second = (
            half.tfm.fit(r=4, transformation="intensity").groups("exporter", da=half)
            for half in halves
        )
        agreed += 2 * [agree(first["group"].values, second["group"].values)]
        support += [first["support"].values, second["support"].values]
    return shares(agreed, support)


def main() -> None:
    """Print the shares of labels that are right, and on which two halves agree."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="the real data")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--splits", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {name: simulate(design, arguments.runs) for name, design in DESIGNS.items()}
    print(pd.DataFrame(rows).T.round(3).to_string(), flush=True)
    if arguments.folder is not None:
        rows = {
            name: split_half(flows, dim, arguments.splits)
            for name, flows, dim in real_data(arguments.folder)
        }
        print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
