"""Compare the tensor model with PCA on later periods of real data."""

import argparse
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from monte_carlo import print_table
from real_data import tuned_on

SHORT, LOW, HIGH = 12, 3, 8


def pca_residuals(past: xr.DataArray, future: xr.DataArray, count: int) -> np.ndarray:
    """Project later periods on the leading principal components of the earlier ones."""
    mean = past.mean("time")
    old, new = ((x - mean).fillna(0).values.reshape(len(x), -1) for x in (past, future))
    components = np.linalg.svd(old, full_matrices=False).Vh[:count]
    return new - new @ components.T @ components


def compare(past: xr.DataArray, future: xr.DataArray) -> dict[str, str]:
    """Give each model's explained share, and how many loadings it estimates."""
    total = float(np.square(future - past.mean("time")).sum())
    n_cells = int(past[0].count())

    def entry(residuals: np.ndarray, n_loadings: int) -> str:
        return f"{1 - np.nansum(residuals**2) / total:.2f} ({n_loadings:,})"

    found = {}
    for rank in (LOW, HIGH):
        ranks = [min(rank, size // 2) for size in past.shape[1:]]
        count = min(prod(ranks), len(past) - 1)
        fit = past.tfm.fit(r=ranks, center=True, missing="ignore", progress=False)
        found[f"Tensor, rank {rank}"] = entry(
            fit.residuals(future).values, np.dot(ranks, past.shape[1:])
        )
        found[f"PCA, as many as rank {rank}"] = entry(
            pca_residuals(past, future, count), count * n_cells
        )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", type=Path, help="the folder that real_data.py describes"
    )
    rows = {}
    for name, da in tuned_on(parser.parse_args().folder):
        da = np.log1p(da) if "exporter" in da.dims else da
        # PCA takes no gaps, so both models get the same straight lines through them.
        da = da.astype(float).interpolate_na("time", use_coordinate=False)
        da = da.where(da.notnull().all("time"))
        cut = len(da) * 4 // 5
        for start in (cut - SHORT, 0):
            rows[name, cut - start] = compare(da[start:cut], da[cut:])
    table = pd.DataFrame(rows).T.rename_axis(["Data", "Periods"])
    print_table("The share of later periods that is explained (loadings)", table)
