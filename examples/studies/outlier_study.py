"""Spoil real data, and measure what `outliers` finds and what dropping it restores.

Usage: python examples/studies/outlier_study.py FOLDER, with the files that real_data.py names.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from real_data import not_tuned_on, tuned_on

import xtfm

#: The share of the values that get each of the two gross errors, and a subtle one.
GROSS_SHARE, SUBTLE_SHARE = 0.001, 0.002
CODE, SLIP, THRESHOLD = 9999, 1000, 6
HIDDEN_SHARE, STEPS = 0.1, 3
#: Subtle errors add or take this much. In other data they are a factor of ten.
SHIFTS = {"OSTIA": 0.5, "A1B": 3.0, "Fama-French": 20.0}
#: Small data sets are spoiled again, until they have had this many values.
FEWEST_VALUES = 100_000


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))


def with_gross_errors(da: xr.DataArray, seed: int = 0) -> xr.DataArray:
    """Multiply some values by 1,000, and set as many to 9999."""
    draws = da.copy(data=np.random.default_rng(seed).random(da.shape))
    slipped = da.where(draws > GROSS_SHARE, da * SLIP)
    return slipped.where((draws < 1 - GROSS_SHARE) | da.isnull(), CODE)


def with_subtle_errors(da: xr.DataArray, name: str, seed: int = 0) -> xr.DataArray:
    """Move some values up or down."""
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], da.shape) * (rng.random(da.shape) < SUBTLE_SHARE)
    return da + SHIFTS[name] * signs if name in SHIFTS else da * 10.0**signs


def by_model(da: xr.DataArray) -> np.ndarray:
    """Flag by `outliers`."""
    return da.tfm.outliers(threshold=THRESHOLD, progress=False).mask.to_numpy()


def by_rolling_median(da: xr.DataArray) -> np.ndarray:
    """Flag by a median of seven periods and each cell's MAD about it, in logs if they suit."""
    values = pd.DataFrame(da.to_numpy().reshape(len(da), -1))
    if (values < 0).sum().sum() <= 0.01 * values.count().sum():
        values = np.log(values.where(values > 0))
    misses = (values - values.rolling(7, center=True, min_periods=1).median()).abs()
    # A value is often its window's median, and those zeros would shrink the MAD.
    scales = 1.4826 * misses.where(misses > 0).median()
    return (misses > THRESHOLD * scales).to_numpy().reshape(da.shape)


def alarm_sounds(da: xr.DataArray) -> bool:
    """Say whether a plain fit warns."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        da.tfm.fit(r=1, method="initial", missing="zero", progress=False)
    return any(each.category is xtfm.OutlierWarning for each in raised)


def detection(name: str, da: xr.DataArray) -> list[str]:
    """Give each method's shares of gross errors, subtle errors and untouched values."""
    seeds, cells = range(1 + FEWEST_VALUES // da.size), []
    for copies in (
        [with_gross_errors(da, seed) for seed in seeds],
        [with_subtle_errors(da, name, seed) for seed in seeds],
    ):
        wrong = [(x, w) for x in copies if (w := (abs(x - da) > 0).to_numpy()).any()]
        shares = (
            np.concatenate([flag(x)[w] for x, w in wrong]).mean()
            for flag in (by_model, by_rolling_median)
        )
        cells.append("{:.0%} ({:.0%})".format(*shares))
    shares = (
        flag(da).sum() / int(da.count()) for flag in (by_model, by_rolling_median)
    )
    return [*cells, "{:.2%} ({:.2%})".format(*shares)]


def rmse(estimate: xr.DataArray, truth: xr.DataArray) -> float:
    """Give the error where both have a value."""
    return float(np.sqrt(np.nanmean((estimate.to_numpy() - truth.to_numpy()) ** 2)))


def dropped(da: xr.DataArray) -> xr.DataArray:
    """Make gaps of the flagged values."""
    return da.where(~by_model(da))


def restoration(da: xr.DataArray) -> list[str]:
    """Compare results from spoiled data, and from what is left of it, with the untouched."""
    spoiled = with_gross_errors(da)
    clean = da.tfm.fit(r="auto", center=True, progress=False)
    hidden = np.random.default_rng(1).random(da.shape) < HIDDEN_SHARE

    def errors(gappy: xr.DataArray, past: xr.DataArray) -> np.ndarray:
        filled = gappy.tfm.impute(progress=False)
        ahead = past.tfm.forecast(steps=STEPS, progress=False)
        return np.array([rmse(filled, da.where(hidden)), rmse(ahead, da[-STEPS:])])

    least, columns = errors(da.where(~hidden), da[:-STEPS]), []
    for treat in (lambda x: x), dropped, lambda x: x.where(x == da):
        data = treat(spoiled)
        ranks = data.tfm.fit(r="auto", center=True, progress=False).ranks
        fit = data.tfm.fit(r=clean.ranks, center=True, progress=False)
        distance = max(
            xtfm.subspace_distance(fit.loadings[dim].fillna(0), own.fillna(0))
            for dim, own in clean.loadings.items()
        )
        ratios = errors(treat(spoiled.where(~hidden)), treat(spoiled[:-STEPS])) / least
        columns.append(
            [tuple(ranks.values()), f"{distance:.3f}", *(f"{x:.2f}" for x in ratios)]
        )
    cells = ["{} to {} [{}]".format(*own) for own in zip(*columns, strict=True)]
    return [str(tuple(clean.ranks.values())), *cells]


def every_array(folder: Path) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield each variable of each netCDF file in the folder."""
    for path in sorted(folder.glob("*.nc")):
        for name, da in xr.load_dataset(path).items():
            if da.ndim > 1 and da.dtype.kind in "fi" and "bnds" not in da.dims:
                yield f"{path.stem}: {name}", da


def flags_by_year(da: xr.DataArray) -> pd.Series:
    """Give the share of each year's values that are flagged."""
    flags = da.tfm.outliers(progress=False).mask.where(da.notnull())
    return flags.groupby("time.year").mean(...).to_series()


def main(folder: Path) -> None:
    """Print the study's tables."""
    real = {name: da.astype(float) for name, da in tuned_on(folder)}
    print("The share that is flagged; in brackets, by a rolling median and its MAD.")
    print_header("Data", "Gross errors", "Subtle errors", "Untouched data")
    for name, da in (*real.items(), *not_tuned_on()):
        print_row(name, *detection(name, da))

    print("\nSpoiled, to flagged values dropped [just the wrong values dropped].")
    print_header("Data", "Untouched", "Ranks", "Distance", "Fill", "Forecast")
    for name, da in real.items():
        print_row(name, *restoration(da))

    print_header("Untouched data", "Flagged", "Alarm", "Alarm with gross errors")
    for name, da in every_array(folder):
        share = by_model(da).sum() / int(da.count())
        alarms = alarm_sounds(da), alarm_sounds(with_gross_errors(da))
        print_row(name, f"{share:.2%}", *alarms)

    print_header("Data", "Crisis", "Flagged then", "In the median year", "At most")
    for name, year in ("IMF", 2009), ("Food trade", 2009), ("Food trade", 2020):
        shares = flags_by_year(real[name])
        numbers = shares[year], shares.median(), shares.max()
        print_row(name, year, *(f"{x:.2%}" for x in numbers))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    warnings.simplefilter("ignore", xtfm.XtfmWarning)
    main(parser.parse_args().folder)
