"""Measure how often `regress` rejects at a nominal 5% where there is nothing to find.

With a folder, as described in field_study.py, it also regresses real fields on their own
indexes, rolled in time by a quarter to three quarters of the record.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from field_study import fields
from scipy.signal import lfilter

import xtfm

LENGTHS = 20, 30, 50, 100, 300, 1000
N_SERIES = 300


def independent_series(case: str, length: int, rng: np.random.Generator) -> np.ndarray:
    """Give ``(length, N_SERIES)`` of unit variance, with an autocorrelation of 0.8 by default."""
    rho = {"white": 0.0, "0.95": 0.95}.get(case, 0.8)
    noise = rng.normal(size=(length + 200, N_SERIES)) * np.sqrt(1 - rho**2)
    values = lfilter([1], [1, -rho], noise, axis=0)[200:]
    time = np.arange(length)[:, np.newaxis]
    if case == "gaps":
        values[rng.random(values.shape) < 0.2] = np.nan
    elif case == "trend":
        values += 3 * time / length
    elif case == "seasons":
        values += 2 * np.sin(time * np.pi / 6)
    return values


def simulated_rate(case: str, length: int) -> float:
    """Give the share of pairs of independent series that are rejected."""
    rng = np.random.default_rng(length)
    da, on = (
        xr.DataArray(independent_series(case, length, rng), dims=("time", dim))
        for dim in ("cell", "series")
    )
    return float((xtfm.regress(da, on)["p_value"] < 0.05).mean())


def real_rates(folder: Path) -> Iterator[dict[str, object]]:
    """Regress each field, and its anomalies, on 20 rolled copies of its first score."""
    for name, field, option in fields(folder):
        anomalies = field.tfm.fit(r=1, missing="ignore", **{option: True}).anomalies(
            field
        )
        for kind, da in ("anomalies", anomalies), ("as it is", field):
            score = (
                da.tfm.fit(r=3, center=True, missing="ignore")
                .patterns(1)["score"]
                .squeeze(drop=True)
            )
            [time] = score.dims
            shifts = np.linspace(0.25, 0.75, 20) * score.size
            on = xr.concat([score.roll({time: int(k)}) for k in shifts], "shift")
            result = xtfm.regress(da, on).stack(cell=[d for d in da.dims if d != time])
            p_values = result["p_value"]
            yield {
                "field": name,
                "data": kind,
                "cells rejected": float((p_values < 0.05).sum() / p_values.count()),
                "maps with a discovery": float(
                    (result["q_value"] < 0.05).any("cell").mean()
                ),
            }


def main() -> None:
    """Print the rates."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", xtfm.InferenceWarning)
    cases = "0.8", "white", "0.95", "gaps", "trend", "seasons"
    rates = {n: {case: simulated_rate(case, n) for case in cases} for n in LENGTHS}
    print(pd.DataFrame(rates).round(3))
    if folder is not None:
        print(pd.DataFrame(real_rates(folder)).round(3))


if __name__ == "__main__":
    main()
