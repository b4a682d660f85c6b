"""Simulated data with known truth, and the distance to it."""

from collections.abc import Hashable, Mapping
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xtfm._base.arguments import Ranks, check_range, check_whole_number, parse_ranks
from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.memory import check_memory
from xtfm._base.messages import say
from xtfm._labels.array_checks import check_unique
from xtfm._labels.frame import Frame, factor_dim
from xtfm._labels.matching import match
from xtfm._linalg import tensor
from xtfm._linalg.blocks import Array

from . import random_draws

#: The arrays of the data's size that are held: signal, shocks, noise and a working copy.
_ARRAYS_AT_ONCE = 4


def simulate(
    sizes: Mapping[str, int],
    r: Ranks,
    n_time: int,
    phi: float = 0.1,
    psi: float = 0.1,
    rng: np.random.Generator | int | None = None,
    *,
    correlation: float | None = None,
    df: float | None = None,
    uneven: float = 0.0,
    missing: float = 0.0,
) -> xr.Dataset:
    """Draw data from the paper's simulation design.

    Loadings are uniform on (-1, 1). Factors and noise are Gaussian AR(1) series of unit
    variance, and the noise is correlated along every dim.

    Parameters
    ----------
    sizes : mapping
        The length of each non-time dim.
    r : int, sequence or mapping
        The ranks.
    n_time : int
        The number of periods.
    phi, psi : float
        The autocorrelations of the factors and of the noise.
    rng : Generator or int, optional
        The source of randomness, or its seed.
    correlation : float, optional
        The noise's correlation between two labels of a dim. The default is the paper's,
        one over the dim's length; 0 gives independent cells.
    df : float, optional
        Make the noise's shocks multivariate t with these degrees of freedom.
    uneven : float
        Scale each label's noise by a lognormal(0, `uneven`) draw, normalised to a mean
        square of 1 along each dim.
    missing : float
        The chance that a value of ``data`` is NaN.

    Returns
    -------
    Dataset
        ``data``, ``signal``, ``factors`` and ``f"{dim}_loadings"``, with time along
        ``"time"``.

    Examples
    --------
    >>> truth = xtfm.simulate({"row": 20, "column": 10}, r=(3, 2), n_time=50, rng=0)
    >>> truth["data"].tfm.select_rank().ranks
    {'row': 3, 'column': 2}
    """
    shape = _parse_sizes(sizes)
    ranks = parse_ranks(r, dict(zip(sizes, shape, strict=True)))
    n_time = check_whole_number("n_time", n_time)
    check_range("phi", phi, -1, 1)
    check_range("psi", psi, -1, 1)
    check_range("uneven", uneven, 0, np.inf, closed=True)
    check_range("missing", missing, 0, 1, closed=True)
    if correlation is not None:
        check_range("correlation", correlation, 0, 1, closed=True)
    if df is not None:
        check_range("df", df, 0, np.inf)
    check_memory(
        _ARRAYS_AT_ONCE * n_time * prod(shape)
        + sum(size * rank for size, rank in zip(shape, ranks, strict=True)),
        say("Simulating {n_time} periods of {sizes}", n_time=n_time, sizes=dict(sizes)),
        "Pass fewer periods or shorter dims.",
    )

    rng = np.random.default_rng(rng)
    loadings = [rng.uniform(-1, 1, pair) for pair in zip(shape, ranks, strict=True)]
    factors = random_draws.autoregression(rng.standard_normal((n_time, *ranks)), phi)
    signal = tensor.expand(factors, loadings)
    correlations = [1 / size if correlation is None else correlation for size in shape]
    shocks = random_draws.tensor_normal(rng, n_time, shape, correlations)
    if df is not None:
        shocks = random_draws.multivariate_t(rng, shocks, df)
    data = random_draws.autoregression(shocks, psi)
    if uneven:
        data *= random_draws.heteroskedastic_scales(rng, shape, uneven)
    data += signal
    if missing:
        data[rng.random(data.shape) < missing] = np.nan
    return _as_dataset(list(sizes), data, signal, factors, loadings)


def _as_dataset(
    dims: list[str], data: Array, signal: Array, factors: Array, loadings: list[Array]
) -> xr.Dataset:
    axes = ("time", *dims)
    factor_dims = [factor_dim(dim) for dim in dims]
    ranks = factors.shape[1:]
    arrays = {"data": (axes, data), "signal": (axes, signal)}
    arrays["factors"] = ("time", *factor_dims), factors
    for dim, matrix in zip(dims, loadings, strict=True):
        arrays[f"{dim}_loadings"] = (dim, factor_dim(dim)), matrix
    coords = {dim: np.arange(size) for dim, size in zip(axes, data.shape, strict=True)}
    coords |= {d: np.arange(1, n + 1) for d, n in zip(factor_dims, ranks, strict=True)}
    variables = {
        name: (*array, {"long_name": f"simulated {name.replace('_', ' ')}"})
        for name, array in arrays.items()
    }
    return xr.Dataset(variables, coords)


def _parse_sizes(sizes: Any) -> tuple[int, ...]:
    if not isinstance(sizes, Mapping) or not sizes:
        raise InputTypeError(
            "sizes must map each dim to its length, as in {'a': 9, 'b': 8}."
        )
    taken = {"time", "data", "signal", "factors"}
    taken.update(f"{dim}_{end}" for dim in sizes for end in ("factor", "loadings"))
    for dim in sizes:
        if dim in taken or not isinstance(dim, str):
            raise InputError(
                f"sizes cannot have a dim named {dim!r}.", "Choose another name."
            )
    return tuple(
        check_whole_number("sizes", n, f" for {dim!r}") for dim, n in sizes.items()
    )


def subspace_distance(
    a: xr.DataArray | ArrayLike, b: xr.DataArray | ArrayLike
) -> float:
    """Measure the paper's distance between the column spaces of two loading matrices.

    It is ``sqrt(1 - trace(P_a P_b) / r)``, where P is a space's projector and r is the
    larger rank: 0 for the same space and 1 for orthogonal ones.

    Parameters
    ----------
    a, b : DataArray or array_like
        Matrices with a row per label and a column per factor. The rows of two
        DataArrays or DataFrames are matched by label, unless their dims have other
        names and no label in common.

    Returns
    -------
    float

    Examples
    --------
    >>> round(xtfm.subspace_distance([[1], [0]], [[1], [1]]), 4)
    0.7071
    """
    a = _labels_first(a)
    b = _labels_first(b, getattr(a, "dims", ()))
    first, second = _orthonormal_basis(a, "a"), _orthonormal_basis(b, "b")
    if len(first) != len(second):
        raise InputError(
            f"a has {len(first)} rows and b has {len(second)}.",
            "Pass loadings of the same dim, with a row per label.",
        )
    if isinstance(a, xr.DataArray) and isinstance(b, xr.DataArray):
        second = second[_rows_like(a, b)]
    return tensor.subspace_distance(first, second)


def _labels_first(loadings: Any, like: tuple[Hashable, ...] = ()) -> Any:
    """Transpose labelled loadings, if that gives a row per label or the dims `like`."""
    if isinstance(loadings, pd.DataFrame | pd.Series):
        if isinstance(loadings.index, pd.RangeIndex):
            return loadings
        values = loadings.to_numpy(float, na_value=np.nan).reshape(len(loadings), -1)
        labels = xr.DataArray(pd.Series(0, loadings.index), dims="row").coords
        return xr.DataArray(values, labels, ("row", "column"))
    if not isinstance(loadings, xr.DataArray) or loadings.ndim != 2:
        return loadings
    rows, columns = map(str, loadings.dims)
    suffix = factor_dim("")
    only_rows_are_factors = rows.endswith(suffix) and not columns.endswith(suffix)
    is_transposed = only_rows_are_factors or rows == factor_dim(columns)
    return loadings.T if is_transposed or (columns, rows) == like else loadings


def _rows_like(a: xr.DataArray, b: xr.DataArray) -> Array | slice:
    """Give the rows of `b` in the order of those of `a`."""
    dim, b_dim = str(a.dims[0]), b.dims[0]
    a = a.isel(dict.fromkeys(a.dims[1:], 0), drop=True)
    b = b.isel(dict.fromkeys(b.dims[1:], 0), drop=True)
    if b_dim != dim:
        indexed = dim in a.indexes and b_dim in b.indexes
        if indexed and not a.indexes[dim].isin(b.indexes[b_dim]).any():
            return slice(None)  # Nothing says that the two list the same things.
        b = b.drop_vars(dim, errors="ignore").rename({b_dim: dim})
    if dim in a.indexes:
        check_unique(a.indexes[dim], dim, "a")
    return match(b, Frame.of(a, time_dim=""), [dim], "b").get(dim, slice(None))


def _orthonormal_basis(loadings: Any, name: str) -> Array:
    """Give an orthonormal ``(labels, rank)`` basis of the space that loadings span."""
    try:
        matrix = np.asarray(loadings, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputTypeError(
            f"{name} must be a matrix of numbers, and this {type(loadings).__name__} is not.",
            "Pass the loadings of one dim, as in fit.loadings[dim].",
        ) from error
    matrix = matrix[:, np.newaxis] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or not np.isfinite(matrix).all() or not matrix.any():
        raise InputError(
            f"{name} must be a finite matrix that is not all zero.",
            "If some labels have NaN loadings, leave them out of both.",
        )
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, values > values[0] * max(matrix.shape) * np.finfo(float).eps]
