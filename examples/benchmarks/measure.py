"""Timing and memory measurements that the benchmarks share."""

import multiprocessing
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_info, threadpool_limits

import xtfm

Job = Callable[[], Any]

MEGABYTE = 2**20
# A job this slow is timed once at each thread count.
SLOW_SECONDS = 5
CORES = (
    len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
)


def machine() -> str:
    """Describe the hardware and the libraries."""
    return (
        f"{CORES} cores, {platform.machine()}, Python {platform.python_version()}, "
        f"numpy {np.__version__} with {threadpool_info()[0].get('architecture')} kernels, "
        f"xarray {xr.__version__}"
    )


def draw(n_time: int, sizes: tuple[int, ...], r: Any, **options: Any) -> xr.DataArray:
    """Draw seeded data from the paper's design."""
    named = dict(zip("abcd", sizes, strict=False))
    return xtfm.simulate(named, r, n_time, rng=0, **options)["data"]


def best_seconds(job: Job, budget: float = 0.5) -> float:
    """Repeat a job for `budget` seconds, and give its best time."""
    times: list[float] = []
    while sum(times) < budget:
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def race(jobs: Mapping[str, Job], rounds: int = 3) -> dict[str, float]:
    """Time jobs in turn, each at its better BLAS thread count."""
    best = dict.fromkeys(jobs, np.inf)
    for repeat in range(rounds):
        for threads in sorted({1, CORES}):
            for name, job in jobs.items():
                if repeat and best[name] > SLOW_SECONDS:
                    continue
                with threadpool_limits(threads):
                    best[name] = min(best[name], best_seconds(job))
                time.sleep(0.2)  # BLAS threads spin for a while, slowing the next job.
    return best


def extra_megabytes(job: Job) -> float:
    """Give the peak of the memory that a job allocates through numpy and Python."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / MEGABYTE


def resident_megabytes(field: str = "VmRSS") -> float:
    """Give this process's resident memory, or with "VmHWM" its peak. Linux only."""
    status = Path("/proc/self/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


def _run_and_measure(function: Callable[..., Any], arguments: tuple) -> tuple:
    start = time.perf_counter()
    result = function(*arguments)
    seconds = time.perf_counter() - start
    # Unlike getrusage, this does not inherit the peak of the parent process.
    return result, seconds, resident_megabytes("VmHWM")


def in_new_process(function: Callable[..., Any], *arguments: Any) -> tuple:
    """Give a function's result, its seconds and its peak resident MB. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run_and_measure, function, arguments).result()


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))
