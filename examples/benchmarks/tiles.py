"""Run the commands that work in tiles on a cloudy netCDF file, under a cap on memory.

The defaults make a file of 4 GB, and need 9 GB of free disk. Each command also runs on a tenth
of the cells. The cap is on the address space, as with `ulimit -v`, so this needs Linux.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

import xtfm

COMMANDS = {
    "impute": ["-o", "out.nc"],
    "forecast": ["--steps", "3", "-o", "out.nc"],
    "outliers": ["-o", "out.csv"],
}


def make_file(
    path: Path, periods: int, side: int, dtype: str, chunks: list[int] | None
) -> None:
    """Write a few drifting waves with noise, a corner of land, and 40% under clouds."""
    rng = np.random.default_rng(0)
    axis = np.arange(side)
    waves = np.cos(np.outer(axis, rng.random(6) / 8) + 6 * rng.random(6))
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in ("time", periods), ("lat", side), ("lon", side):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", (dim,))[:] = np.arange(size)
        file["time"].units = "days since 2001-01-01"
        dims = "time", "lat", "lon"
        sst = file.createVariable(
            "sst", dtype, dims, fill_value=np.nan, chunksizes=chunks
        )
        sst.set_var_chunk_cache(2**29, 100_003)
        factors = rng.normal(size=(6, 6))
        for period in range(periods):
            factors = 0.9 * factors + 0.4 * rng.normal(size=(6, 6))
            field = 290 + waves @ factors @ waves.T / 3
            field += 0.1 * rng.standard_normal((side, side), np.float32)
            clouds = rng.random((side // 10 + 2,) * 2) < 0.4
            rows, columns = ((axis + rng.integers(10)) // 10 for _ in range(2))
            field[clouds[rows][:, columns]] = np.nan
            field[: side // 5, : side // 5] = np.nan
            sst[period] = field


def run(words: list[str], folder: str, cap: int) -> str:
    """Give a command's time and peak memory."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "xtfm", *words],
        cwd=folder,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    return (
        f"{time.perf_counter() - start:.0f} s, {usage.ru_utime + usage.ru_stime:.0f} s of CPU, "
        f"peak {usage.ru_maxrss / 1e3:.0f} MB{', FAILED' if status else ''}"
    )


def check_cluster(path: Path) -> None:
    """Compare threads with two worker processes, one of which is killed on the way."""
    from distributed import Client, as_completed, futures_of

    make_file(path, 30, 48, "f4", None)
    with xr.open_dataarray(path) as da:
        options = {"level": 0.9, "tile": {"lat": 16, "lon": 16}}
        expected = xtfm.impute(da, **options).compute()
        with Client(
            n_workers=2, threads_per_worker=1, dashboard_address=None
        ) as client:
            pids = list(client.run(os.getpid).values())
            result = xtfm.impute(da, **options).persist()
            next(as_completed(futures_of(result)))
            os.kill(pids[0], 9)
            xr.testing.assert_identical(result.compute(), expected)
    print("A cluster that lost a worker gave the same values as threads.", flush=True)


def main() -> None:
    """Print each command's time and peak memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", nargs="*", choices=COMMANDS, default=COMMANDS)
    parser.add_argument("--periods", type=int, default=1000)
    parser.add_argument("--side", type=int, default=720, help="of the square grid")
    parser.add_argument("--dtype", choices=["f4", "f8"], default="f8")
    parser.add_argument("--chunks", type=int, nargs=3, help="default: contiguous")
    parser.add_argument("--cap", type=float, default=2, help="in GB")
    parser.add_argument("--tile", type=int, help="default: xtfm chooses")
    parser.add_argument("--cluster", action="store_true", help="also check a cluster")
    arguments = parser.parse_args()
    tile = ["--tile", f"lat={arguments.tile}", f"lon={arguments.tile}"]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "in.nc")
        if arguments.cluster:
            check_cluster(Path(folder, "small.nc"))
        sides = round(arguments.side / 10**0.5), arguments.side
        for side in sides if arguments.commands else ():
            make_file(path, arguments.periods, side, arguments.dtype, arguments.chunks)
            size = f"{arguments.periods} x {side} x {side}, {path.stat().st_size / 1e9:.2f} GB"
            for command in arguments.commands:
                words = [command, path.name, *COMMANDS[command]]
                words += tile if arguments.tile else []
                outcome = run(words, folder, int(arguments.cap * 1e9))
                print(f"{command}, {size}: {outcome}", flush=True)
                Path(folder, "out.nc").unlink(missing_ok=True)


if __name__ == "__main__":
    main()
