import importlib
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from .oracle import distance

ROOT = Path(__file__).parents[2]
DIMS = "abcde"
RANKS = (2, 3, 2)


def shared_file(name):
    """Third-party data lives beside the checkout, where there is any."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not part of the project")
    return path


def example(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples" / "studies")
        return importlib.import_module(name)


def reference(name):
    with np.load(ROOT / "tests" / "reference" / f"{name}.npz") as file:
        return dict(file)


def labelled(values):
    dims = DIMS[: values.ndim - 1]
    coords = {"time": pd.date_range("2000-01-01", periods=len(values), freq="MS")}
    for dim, size in zip(dims, values.shape[1:], strict=True):
        coords[dim] = [f"{dim}{i}" for i in range(size)]
    return xr.DataArray(values, coords, list(coords), name="x")


def planted(sizes=(7, 6, 5), ranks=RANKS, n_time=30, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    loadings = [rng.normal(size=shape) for shape in zip(sizes, ranks, strict=True)]
    factors = rng.normal(size=(n_time + 2, np.prod(ranks)))
    factors = factors[2:] + factors[1:-1] + factors[:-2]
    signal = (factors @ reduce(np.kron, loadings).T).reshape(n_time, *sizes)
    return labelled(signal + noise * rng.normal(size=signal.shape))


def hide(da, share=0.15, seed=0):
    return da.where(np.random.default_rng(seed).random(da.shape) > share)


def assert_spans(loadings, expected, tol=1e-8):
    for ours, theirs in zip(loadings.values(), expected, strict=True):
        assert distance(ours, theirs) < tol


def assert_close(actual, expected, tol=1e-8):
    """Compare by label, relative to the largest expected value."""
    actual = actual.reindex_like(expected).transpose(*expected.dims)
    scale = float(abs(expected).max())
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * scale)


def assert_same_fit(actual, expected, tol=1e-8):
    assert actual.ranks == expected.ranks
    for dim, loadings in expected.loadings.items():
        assert_close(actual.loadings[dim], loadings, tol)
    assert_close(actual.factors, expected.factors, tol)
    ratio = expected.explained_variance_ratio
    assert actual.explained_variance_ratio == pytest.approx(ratio, abs=tol)


def assert_identical_fit(actual, expected):
    for name in ("loadings", "initial_loadings", "eigenvalues", "rotation_matrices"):
        for dim, array in getattr(expected, name).items():
            xr.testing.assert_identical(getattr(actual, name)[dim], array)
    xr.testing.assert_identical(actual.factors, expected.factors)
    xr.testing.assert_identical(actual.signal(), expected.signal())
    assert actual.summary() == expected.summary()
