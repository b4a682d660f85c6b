"""Arrays whose dims are numbered from 1."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtfm._linalg.blocks import Array

from .frame import rank_dim


def _numbered(values: Array, dims: Sequence[str], name: str, text: str) -> xr.DataArray:
    coords = [(d, np.arange(1, n + 1)) for d, n in zip(dims, values.shape, strict=True)]
    return xr.DataArray(values.copy(), coords, name=name, attrs={"long_name": text})


def wrap_by_rank(
    dims: Sequence[str], vectors: Sequence[Array], name: str
) -> dict[str, xr.DataArray]:
    """Label one vector per dim whose entries belong to the ranks 1, 2, ..."""
    return {
        dim: _numbered(vector, [rank_dim(dim)], name, f"{name} of {dim}")
        for dim, vector in zip(dims, vectors, strict=True)
    }
