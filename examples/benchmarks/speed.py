"""Time the whole labelled, rotated fit beside its peers and the arithmetic floor."""

import argparse
from math import prod
from statistics import geometric_mean

import numpy as np
import plain
import pyttb
import xarray as xr
from measure import Job, draw, extra_megabytes, machine, print_header, print_row, race
from tensorly.decomposition import partial_tucker

import xtfm

SHAPES = [
    (70, (22, 22, 15), (4, 4, 6)),
    (200, (30, 30, 30), (3, 3, 3)),
    (100, (16, 16, 16, 16), (3, 3, 3, 3)),
    (500, (200, 200), (5, 5)),
    (120, (100, 100, 50), (4, 4, 6)),
]


def labelled_fit(da: xr.DataArray, ranks: tuple[int, ...], **options: object) -> tuple:
    """Fit, and build the labelled loadings and factors."""
    fit = da.tfm.fit(r=ranks, progress=False, **options)
    return list(fit.loadings.values()), fit.factors


def contenders(da: xr.DataArray, ranks: tuple[int, ...]) -> dict[str, Job]:
    """Give each library the data in the form that suits it best."""
    x = da.values
    modes = list(range(1, x.ndim))
    tensor = pyttb.tensor(x)
    return {
        "xtfm": lambda: labelled_fit(da, ranks),
        "numpy": lambda: plain.fit(x, ranks),
        "pyttb": lambda: pyttb.hosvd(
            tensor, 0, verbosity=0, dimorder=[*modes, 0], ranks=[len(x), *ranks]
        ),
        "tensorly": lambda: partial_tucker(x, list(ranks), modes, n_iter_max=1),
    }


def matrix_product_rate() -> float:
    """Measure flops per second on a large matrix product."""
    square = np.random.default_rng(0).random((2000, 2000))
    return 2 * 2000**3 / race({"product": lambda: square @ square})["product"]


def compare_shapes(rounds: int) -> None:
    """Print times, ratios and memory for the five shapes."""
    rate = matrix_product_rate()
    print(f"{machine()}; matrix products at {rate / 1e9:.0f} Gflop/s")
    peers = ["numpy", "pyttb", "tensorly"]
    print_header(
        "T, sizes", "xtfm", *peers, "floor", "extra MB: xtfm, " + ", ".join(peers)
    )
    gains: dict[str, list[float]] = {peer: [] for peer in peers}
    for n_time, sizes, ranks in SHAPES:
        jobs = contenders(draw(n_time, sizes, ranks), ranks)
        pairs = zip(jobs["xtfm"]()[0], jobs["numpy"]()[0], strict=True)
        if max(xtfm.subspace_distance(*pair) for pair in pairs) > 1e-8:
            raise SystemExit("xtfm and the numpy version disagree.")
        seconds = race(jobs, rounds)
        seconds["floor"] = n_time * prod(sizes) * (sum(sizes) + 6 * max(ranks)) / rate
        ours = seconds.pop("xtfm")
        for peer in peers:
            gains[peer].append(seconds[peer] / ours)
        print_row(
            f"{n_time}, {'x'.join(map(str, sizes))}",
            f"{1e3 * ours:.1f} ms",
            *(f"{1e3 * time:.1f} ms ({time / ours:.2f}x)" for time in seconds.values()),
            ", ".join(f"{extra_megabytes(job):.0f}" for job in jobs.values()),
        )
    means = (f"{geometric_mean(gains[peer]):.2f}x" for peer in peers)
    print_row("Geometric mean", "", *means, "", "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=8)
    compare_shapes(parser.parse_args().rounds)
