"""Group a large BACI-layout file into the 15 categories, beside pandas. Linux only."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from measure import in_new_process, machine, print_header, print_row

import xtfm

LAST_CHAPTERS = [5, 15, 24, 27, 38, 40, 43, 49, 63, 67, 71, 83, 85, 89, 97]


def write_file(path: Path, n_rows: int) -> None:
    """Write one year of 200 countries and 5,000 products, sorted as BACI's files are."""
    rng = np.random.default_rng(0)
    countries = np.setdiff1d(np.arange(4, 900, 4), [472, 492, 536, 568, 636])[:200]
    products = np.sort(rng.choice(np.arange(10_000, 980_000), 5000, replace=False))
    with path.open("w") as file:
        file.write("t,i,j,k,v,q\n")
        for exporter in countries:
            others = countries[countries != exporter]
            cells = np.sort(rng.choice(199 * 5000, n_rows // 200, replace=False))
            value, quantity = rng.lognormal(2, 3, (2, len(cells))).round(3)
            columns = (
                2021,
                exporter,
                others[cells // 5000],
                products[cells % 5000],
                value,
                quantity,
            )
            pd.DataFrame(dict(enumerate(columns))).to_csv(
                file, header=False, index=False
            )


def with_xtfm(path: Path) -> np.ndarray:
    """Read and group, with every check."""
    trade = xtfm.read_trade(path, commodities="sections")
    return trade.sum(["time", "exporter", "importer"]).values


def with_pandas(path: Path) -> np.ndarray:
    """Read the needed columns and group them, with no check."""
    rows = pd.read_csv(path, usecols=["t", "i", "j", "k", "v"])
    rows["group"] = np.searchsorted(LAST_CHAPTERS, np.arange(98))[rows["k"] // 10_000]
    sums = rows.groupby(["t", "i", "j", "group"])["v"].sum()
    return 1000 * sums.groupby("group").sum().to_numpy()


def timed(read: Callable[[Path], np.ndarray], path: Path, small: Path) -> tuple:
    """Time a reader after a small file has paid for the imports that it triggers."""
    read(small)
    start = time.perf_counter()
    return read(path), time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder) / "baci.csv", Path(folder) / "small.csv"
        write_file(path, parser.parse_args().rows)
        write_file(small, 1000)
        print(
            f"{machine()}, pandas {pd.__version__}; {path.stat().st_size / 2**20:.0f} MB"
        )
        readers = {"xtfm": with_xtfm, "pandas": with_pandas}
        runs = {name: [] for name in readers}
        for name in list(readers) * 5:
            (sums, seconds), _, peak = in_new_process(timed, readers[name], path, small)
            runs[name].append((sums, seconds, peak))
    np.testing.assert_allclose(runs["xtfm"][0][0], runs["pandas"][0][0])
    print_header("Reader", "Seconds", "Peak resident MB")
    for name, results in runs.items():
        _, times, peaks = zip(*results, strict=True)
        print_row(name, f"{min(times):.1f}", f"{max(peaks):.0f}")
