"""Time intensity on sparse flows beside log1p, and `cp` beside tensorly. Linux only."""

import time
from pathlib import Path

import numpy as np
from measure import (
    best_seconds,
    in_new_process,
    machine,
    print_header,
    print_row,
    race,
    resident_megabytes,
)
from sparse_trade import RANKS, draw, traded_cells
from tensorly.decomposition import parafac

import xtfm


def sparse_fit(transformation: str) -> tuple[float, float]:
    """Give the seconds of a fit of eleven million flows, and the MB held before it."""
    countries = [f"c{number}" for number in range(200)]
    da = draw(8, (200, 200, 4000), 11_000_000).assign_coords(
        exporter=countries, importer=countries
    )
    traded_cells.cache_clear()
    # The peak of memory starts anew, at what is held now.
    Path("/proc/self/clear_refs").write_text("5")
    held = resident_megabytes()
    start = time.perf_counter()
    da.tfm.fit(r=RANKS, transformation=transformation, progress=False)
    return time.perf_counter() - start, held


if __name__ == "__main__":
    print(machine())
    print_header("Transformation", "Seconds", "Extra MB", "Peak MB, with the data")
    for name in ("log1p", "intensity"):
        (seconds, held), _, peak = in_new_process(sparse_fit, name)
        print_row(name, f"{seconds:.1f}", f"{peak - held:.0f}", f"{peak:.0f}")

    trade = xtfm.datasets.food_trade().astype(float)
    print_header("Food trade", "Fit and cp(8), s", "parafac, s")
    for name, da in {"tonnes": trade, "roots": np.sqrt(trade)}.items():
        values = da.fillna(0).values
        jobs = {
            "ours": lambda da=da: da.tfm.fit(r=10).cp(8),
            "theirs": lambda x=values: parafac(x, 8),
        }
        print_row(name, *(f"{x:.2f}" for x in race(jobs).values()))
    for name in ("log1p", "intensity"):
        seconds = best_seconds(
            lambda name=name: trade.tfm.fit(r=(6, 6, 4), transformation=name)
        )
        print(f"A fit of food trade with {name}: {1000 * seconds:.0f} ms")
