"""Count the passes that the ranks' safeguard adds, and time an ensemble beside a long record."""

from collections.abc import Callable
from unittest import mock

import xarray as xr
from measure import draw, extra_megabytes, machine, print_header, print_row, race

from xtfm._passes.threaded import ThreadedExecutor


def passes(job: Callable[[], object], shape: tuple[int, ...]) -> int:
    """Count a job's passes over the array of this shape."""
    with mock.patch.object(
        ThreadedExecutor, "reduce", autospec=True, side_effect=ThreadedExecutor.reduce
    ) as spy:
        job()
    return sum(call.args[0].shape == shape for call in spy.call_args_list)


if __name__ == "__main__":
    print(machine())
    print_header("Shape", "Passes of whitened", "Of auto", "Of a fit with auto")
    for sizes in (120, 200), (30, 30, 30):
        da = draw(480, sizes, 3)
        jobs = [
            lambda da=da: da.tfm.select_rank(method="whitened"),
            lambda da=da: da.tfm.select_rank(method="auto"),
            lambda da=da: da.tfm.fit(r="auto"),
        ]
        print_row(da.shape, *(passes(job, da.shape) for job in jobs))

    print_header(
        "Ensemble", "Time over that in a row", "Extra MB", "In a row", "Data MB"
    )
    long = draw(1200, (100, 120), 3)
    first = xr.DataArray(
        long.values.reshape(10, 120, 100, 120), dims=["member", *long.dims]
    )
    later = first.transpose("time", "member", ...)
    later = later.copy(data=later.values.copy(order="C"))
    for da in first, later:
        jobs = {
            "ensemble": lambda da=da: da.tfm.fit(
                r=3, center=True, ensemble_dim="member"
            ),
            "row": lambda: long.tfm.fit(r=3, center=True),
        }
        seconds = race(jobs)
        memory = (f"{extra_megabytes(job):.0f}" for job in jobs.values())
        ratio = f"{seconds['ensemble'] / seconds['row']:.2f}"
        print_row(" x ".join(da.dims), ratio, *memory, da.nbytes // 2**20)
