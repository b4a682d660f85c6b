"""Reproduce the simulations of Barigozzi, He, Li and Trapani.

The paper is "Statistical inference for large-dimensional tensor factor model by
iterative projections". This prints its three tables, draws its two figures, and runs
its rolling validation on the food-trade data.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from monte_carlo import print_table, replicate

import xtfm

Design = tuple[int, int, int, int]

PAPER = Path(__file__).parents[2] / "tests" / "reference" / "paper_tables.csv"
KEYS = ["quantity", "p1", "p2", "p3", "T", "method"]
DIMS = ("A1", "A2", "A3")
PERIODS = (20, 50, 100, 200)
METHODS = ["projected", "initial", "iterative", "topup", "tipup", "itopup", "itipup"]
RULES = ["pe-er", "ie-er", "tcorth", "top-er", "tip-er", "itop-er", "itip-er", "pe-gr"]
IC_RULES = ["top-ic", "tip-ic", "itop-ic", "itip-ic"]
IC_PERIODS = 50
# Far below the errors that are measured, and much quicker than the default.
TOLERANCE = {"tol": 1e-4, "max_iter": 100}


def draw(design: Design, rng: np.random.Generator) -> xr.Dataset:
    """Draw one sample of the paper's design."""
    return xtfm.simulate(
        dict(zip(DIMS, design[:3], strict=True)), 3, design[3], rng=rng
    )


def fit(truth: xr.Dataset, method: str, **options: int) -> xtfm.TensorFactorFit:
    """Fit a sample with its true ranks."""
    stop = TOLERANCE if method in ("iterative", "itopup", "itipup") else {}
    return truth["data"].tfm.fit(r=3, method=method, rotation=None, **stop, **options)


def distances(fitted: xtfm.TensorFactorFit, truth: xr.Dataset) -> dict[str, float]:
    """Measure each loading space's distance from the truth."""
    return {
        dim: xtfm.subspace_distance(loadings.values, truth[f"{dim}_loadings"].values)
        for dim, loadings in fitted.loadings.items()
    }


def estimation_errors(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the first two tables."""
    truth, found = draw(design, rng), {}
    for method in METHODS:
        fitted = fit(truth, method)
        for dim, distance in distances(fitted, truth).items():
            found[f"distance_{dim}", method] = distance
        error = fitted.signal().values - truth["signal"].values
        found["signal_mse", method] = np.mean(error**2)
    return found


def rank_accuracy(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the third table."""
    data = draw(design, rng)["data"]
    return {
        ("ranks_exact", rule): set(data.tfm.select_rank(method=rule).ranks.values())
        == {3}
        for rule in RULES + IC_RULES * (design[3] == IC_PERIODS)
    }


def error_by_periods(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the first figure."""
    truth = draw(design, rng)
    return {
        method: np.log(distances(fit(truth, method), truth)["A1"])
        for method in ("initial", "projected")
    }


def error_by_step(design: Design, rng: np.random.Generator) -> dict:
    """Run one replication of the second figure."""
    truth = draw(design, rng)
    fits = [
        fit(truth, "initial"),
        *(fit(truth, "projected", steps=s) for s in range(1, 11)),
    ]
    return {
        (dim, step): distance
        for step, fitted in enumerate(fits)
        for dim, distance in distances(fitted, truth).items()
    }


def beside_the_paper(results: pd.DataFrame) -> pd.DataFrame:
    """Add the paper's values, and mark the cells that fall short of them."""
    keys = [
        (n[0], *d, n[1])
        for d, n in zip(results["design"], results["name"], strict=True)
    ]
    cells = pd.concat([pd.DataFrame(keys, columns=KEYS), results], axis=1)
    cells = cells.merge(pd.read_csv(PAPER), "left", KEYS)
    ours, paper = cells["mean"], cells["value"]
    far = (ours - paper).abs() > np.maximum(0.1 * paper, 3 * cells["error"])
    # Where every run agrees the sample's error is zero, so take the paper's share.
    spread = np.sqrt(
        (paper * (1 - paper)).clip(lower=0) / results.attrs["replications"]
    )
    worse = paper - ours > 3 * np.maximum(cells["error"], spread)
    cells["off"] = worse.where(cells["quantity"] == "ranks_exact", far)
    return cells


def print_cells(cells: pd.DataFrame) -> None:
    """Print a table per quantity."""
    for quantity, part in cells.groupby("quantity", sort=False):
        digits = 3 if quantity == "ranks_exact" else 4
        part["sizes"] = [f"{p1}x{p2}x{p3}" for p1, p2, p3, _ in part["design"]]
        part["text"] = [
            f"{row.mean:.{digits}f} ± {row.error:.{digits}f}"
            + ("" if np.isnan(row.value) else f" ({row.value:.{digits}f})")
            + " !" * row.off
            for row in part.itertuples()
        ]
        table = part.pivot_table("text", ["sizes", "T"], "method", "first", sort=False)
        print_table(str(quantity), table)
    compared = cells["value"].notna().sum()
    print(f"\n{cells['off'].sum()} of {compared} cells are off; they are marked with !")


def tables(
    trial: object, sizes: list[tuple[int, ...]], replications: int
) -> pd.DataFrame:
    """Run a trial at every size and length, and print it beside the paper."""
    designs = [(*size, n_time) for size, n_time in product(sizes, PERIODS)]
    results = replicate(trial, designs, replications)
    results.attrs["replications"] = replications
    print_cells(cells := beside_the_paper(results))
    return cells[[*KEYS, "mean", "error", "value", "off"]].rename(
        columns={"value": "paper"}
    )


def figures(replications: int, path: Path) -> None:
    """Draw the error against T, and the error by step."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    periods = 2 ** np.arange(4, 11)
    results = replicate(
        error_by_periods, [(40, 10, 10, int(n)) for n in periods], replications
    )
    x = np.log(np.sqrt(100 * periods))
    for method, part in results.groupby("name"):
        slope = np.polyfit(x, part["mean"], 1)[0]
        label = f"{method} (slope {slope:.2f})"
        left.errorbar(x, part["mean"], part["error"], marker="o", label=label)
    left.set(
        title="40x10x10, T from 16 to 1024",
        xlabel=r"$\log\sqrt{T p_2 p_3}$",
        ylabel="mean log distance of $A_1$",
    )
    results = replicate(error_by_step, [(100, 10, 10, 100)], replications)
    for k, dim in enumerate(DIMS[:2], 1):
        part = results[[name[0] == dim for name in results["name"]]]
        right.errorbar(
            range(11), part["mean"], part["error"], marker="o", label=f"$A_{k}$"
        )
    right.set(
        title="100x10x10, T = 100",
        xlabel="projection steps (0 is the initial estimator)",
        ylabel="mean distance",
        ylim=(0, None),
    )
    left.legend()
    right.legend()
    figure.savefig(path, dpi=110)
    print(f"\nSaved the figures to {path}")


def food_trade() -> None:
    """Validate on the last three years, with training windows of three lengths."""
    trade = xtfm.datasets.food_trade()
    trade = trade / trade.std()
    errors = {
        train: trade[-train - 3 :]
        .tfm.rolling_validation(r=[3, 4, 5, 6], method=METHODS, train=train, test=1)
        .mean("time")
        .T.to_pandas()
        for train in (5, 10, 15)
    }
    table = pd.concat(errors, names=["years"]).map("{:.4f}".format)
    print_table("Rolling validation on food trade", table)


def main() -> None:
    """Run the parts that are asked for."""
    parts = ["errors", "ranks", "figures", "trade"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--figure", type=Path, default=Path("replication.png"))
    parser.add_argument("--cells", type=Path, help="a CSV file for the tables' cells")
    arguments = parser.parse_args()
    if (count := arguments.replications) < 2:
        parser.error("a Monte Carlo error needs at least 2 replications")
    print(
        f"Each cell is: ours ± Monte Carlo error (the paper's). {count} replications."
    )
    trials = {
        "errors": (estimation_errors, [(10, 10, 10), (100, 10, 10), (20, 20, 20)]),
        "ranks": (rank_accuracy, [(size,) * 3 for size in (10, 15, 20, 30)]),
    }
    cells = [tables(*trials[part], count) for part in trials if part in arguments.only]
    if cells and arguments.cells:
        pd.concat(cells).round(4).to_csv(arguments.cells, index=False)
    if "figures" in arguments.only:
        figures(count, arguments.figure)
    if "trade" in arguments.only:
        food_trade()


if __name__ == "__main__":
    main()
