"""Time `outliers`, and what the alarm adds to a plain fit. Linux only.

It counts the processor's time, so that other work disturbs it little. Run it on one core:
taskset -c 0 python wrong_values.py
"""

import time
from unittest.mock import patch

import numpy as np
import xarray as xr
from measure import (
    MEGABYTE,
    Job,
    draw,
    extra_megabytes,
    machine,
    print_header,
    print_row,
)

import xtfm

SECONDS_PER_RACE = 3


def seconds(job: Job) -> float:
    """Give the processor's time for one run."""
    start = time.process_time()
    job()
    return time.process_time() - start


def time_outliers(name: str, da: xr.DataArray) -> float:
    """Print a row of the first table, and give its seconds."""

    def job() -> None:
        da.tfm.outliers(progress=False)

    extra = extra_megabytes(job) * MEGABYTE / da.nbytes
    best = min(seconds(job) for _ in range(2))
    print_row(name, f"{best:.2f}", f"{best / da.size * 1e6:.2f}", f"{extra:.1f}")
    return best


def time_alarm(name: str, da: xr.DataArray) -> None:
    """Print a row of the second table, from fits with and without the alarm in turn."""

    def job() -> None:
        da.tfm.fit(r=3, progress=False)

    pairs: list[tuple[float, float]] = []
    while np.sum(pairs) < SECONDS_PER_RACE or len(pairs) < 7:
        with (
            patch("xtfm._preprocess.first_pass.stride_for", lambda *_: None),
            patch("xtfm._preprocess.labelled_data.warn_of_spikes", lambda *_: None),
        ):
            without = seconds(job)
        pairs.append((without, seconds(job)))
    before, after = np.array(pairs).T
    added = np.median(after / before) - 1
    print_row(name, f"{np.median(before) * 1e3:.1f}", f"{added:.1%}")


if __name__ == "__main__":
    print(machine())
    draw(20, (5, 5), 1).tfm.outliers()  # Imports are not timed.
    print_header(
        "T, sizes", "Seconds", "Per million values", "Extra memory over the input"
    )
    short = time_outliers("200, 30x30", draw(200, (30, 30), 3))
    long = time_outliers("2000, 30x30", draw(2000, (30, 30), 3))
    time_outliers("100, 22x22x20, half gaps", draw(100, (22, 22, 20), 3, missing=0.5))
    time_outliers("50, 2000x10", draw(50, (2000, 10), 3))
    print(f"\nTen times the periods take {long / short:.1f} times as long.")

    print_header("T, sizes", "A fit without the alarm, ms", "The alarm adds")
    time_alarm("Food trade", xtfm.datasets.food_trade())
    for n_time, sizes in (70, (22, 22, 15)), (200, (30, 30, 30)), (500, (200, 200)):
        time_alarm(f"{n_time}, {'x'.join(map(str, sizes))}", draw(n_time, sizes, 3))
