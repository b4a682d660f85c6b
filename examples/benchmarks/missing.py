"""Time fits with land and with gaps, beside xeofs, a complete fit and plain refilling."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import plain
import xarray as xr
from measure import (
    MEGABYTE,
    best_seconds,
    draw,
    extra_megabytes,
    machine,
    print_header,
    print_row,
    race,
)
from scipy.ndimage import gaussian_filter
from speed import labelled_fit

import xtfm

LAND = {"center": True, "missing": "ignore"}


def sea(n_time: int) -> xr.DataArray:
    """Draw a global field with 30% land. As in real ones, its spectrum falls with no gap."""
    rng, shape = np.random.default_rng(0), (180, 360)
    waves = np.hypot(
        *np.meshgrid(np.fft.rfftfreq(360, 1 / 360), np.fft.fftfreq(180, 1 / 360))
    )
    values = np.empty((n_time, *shape), np.float32)
    for period in values:
        period[:] = 285 + 300 * np.fft.irfft2(
            np.fft.rfft2(rng.normal(size=shape)) * (4 + waves**2) ** -1
        )
    height = gaussian_filter(rng.normal(size=shape), 10, mode="wrap")
    values[:, height > np.quantile(height, 0.7)] = np.nan
    coords = {
        "time": range(n_time),
        "lat": np.arange(-89.5, 90),
        "lon": np.arange(0.5, 360),
    }
    return xr.DataArray(values, coords)


def land() -> None:
    """Compare a fit with ten EOFs."""
    import xeofs

    da = sea(480)
    jobs = {
        "xtfm": partial(labelled_fit, da, 8, **LAND),
        "xeofs": lambda: xeofs.single.EOF(n_modes=10).fit(da, "time").components(),
    }
    seconds = race(jobs, rounds=2)
    memory = (f"{extra_megabytes(job):.0f}" for job in jobs.values())
    remark = (
        f"extra MB: {' and '.join(memory)}; {da.tfm.fit(r=8, **LAND).n_iter} sweeps"
    )
    show("Land, beside xeofs", seconds, remark)


def show(task: str, seconds: dict[str, float], remark: str) -> None:
    """Print xtfm's time, the other's, and the first over the second."""
    ours, theirs = seconds.values()
    print_row(task, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}", remark)


def automatic_ranks(air: xr.DataArray) -> None:
    """Compare real gaps with the same data filled."""
    arrays = {"gaps": air, "filled": air.tfm.impute(progress=False).astype(air.dtype)}
    jobs = {
        name: partial(da.tfm.fit, r="auto", standardize=True, progress=False)
        for name, da in arrays.items()
    }
    ranks = " and ".join(str(tuple(job().ranks.values())) for job in jobs.values())
    show("Beijing, beside its gaps filled", race(jobs), f"ranks {ranks}")


def gaps() -> None:
    """Compare fits with a fifth of the values missing."""
    for true, ranks in [((4, 4, 6),) * 2, ((8, 8, 8),) * 2, ((4, 4, 6), (6, 6, 7))]:
        da = draw(70, (22, 22, 15), true, missing=0.2)
        fit, (bases, sweeps) = da.tfm.fit(r=ranks), plain.refilled(da.values, ranks)
        apart = max(map(xtfm.subspace_distance, fit.loadings.values(), bases))
        jobs = {
            "xtfm": partial(labelled_fit, da, ranks),
            "numpy": partial(plain.refilled, da.values, ranks),
        }
        remark = f"{fit.n_iter} and {sweeps} sweeps, {apart:.0e} apart"
        show(f"Ranks {ranks} fitted to {true}, beside refilling", race(jobs), remark)


def growth(air: xr.DataArray) -> None:
    """Time ten times the periods, and give the memory of the longer fit beside its bound."""
    print_header("Case", "T", "Seconds", "At 10 T", "Ratio", "Extra MB", "Bound MB")
    cases = {
        "Land": (sea(1200), {"r": 8, **LAND}),
        "Beijing": (air[:1460], {"r": "auto", "standardize": True}),
        "20% gaps": (draw(700, (22, 22, 15), (4, 4, 6), missing=0.2), {"r": (4, 4, 6)}),
    }
    for name, (da, options) in cases.items():
        jobs = [
            partial(
                labelled_fit,
                x,
                options["r"],
                **{k: v for k, v in options.items() if k != "r"},
            )
            for x in (da[: len(da) // 10], da)
        ]
        short, long = (best_seconds(job, 2) for job in jobs)
        memory = extra_megabytes(jobs[1]), da.nbytes / MEGABYTE / 10 + 64
        print_row(
            name,
            len(da) // 10,
            f"{short:.2f}",
            f"{long:.2f}",
            f"{long / short:.1f}",
            *(f"{x:.0f}" for x in memory),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("beijing", type=Path, help="beijing_air_12x24x6_daily.nc")
    beijing = xr.load_dataarray(parser.parse_args().beijing)
    print(machine())
    print_header("Task", "xtfm, s", "Other, s", "Ratio", "Check")
    land()
    automatic_ranks(beijing)
    gaps()
    growth(beijing)
