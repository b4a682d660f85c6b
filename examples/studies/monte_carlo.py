"""Seeded replications on every core, shared by the simulation studies."""

import multiprocessing
import os
import warnings
import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import xtfm

#: Runs one replication of a design, and gives its measurements by name.
Trial = Callable[[Any, np.random.Generator], Mapping[Hashable, float]]


def _start_worker() -> None:
    threadpool_limits(1)
    # Runs that do not settle, and intervals that are not valid, are part of a study.
    warnings.simplefilter("ignore", xtfm.XtfmWarning)


def _run(job: tuple[Trial, Any, int]) -> Mapping[Hashable, float]:
    trial, design, replication = job
    seed = [zlib.crc32(repr(design).encode()), replication]
    return trial(design, np.random.default_rng(seed))


def replicate(trial: Trial, designs: Sequence[Any], replications: int) -> pd.DataFrame:
    """Give the mean and the Monte Carlo error of each design's measurements."""
    jobs = [(trial, design, k) for k, design in product(range(replications), designs)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(cores, context, _start_worker) as pool:
        results = pool.map(_run, jobs, chunksize=4)
        shown = tqdm(results, trial.__name__.replace("_", " "), len(jobs), leave=False)
        values: dict[tuple, list[float]] = {}
        for result, (_, design, _) in zip(shown, jobs, strict=True):
            for name, value in result.items():
                values.setdefault((design, name), []).append(float(value))
    rows = [
        (design, name, np.mean(drawn), np.std(drawn, ddof=1) / np.sqrt(len(drawn)))
        for (design, name), drawn in values.items()
    ]
    return pd.DataFrame(rows, columns=["design", "name", "mean", "error"])


def print_table(title: str, table: pd.DataFrame) -> None:
    """Print a table of text as Markdown, with its index as the first columns."""
    flat = table.reset_index().fillna("")
    print(f"\n### {title}\n")
    for row in (flat.columns, ["---"] * flat.shape[1], *flat.itertuples(index=False)):
        print("|", " | ".join(map(str, row)), "|", flush=True)
