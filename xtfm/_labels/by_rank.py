"""Arrays whose dims are numbered from 1."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtfm._linalg.blocks import Array

from .frame import rank_dim


def wrap_by_rank(
    dims: Sequence[str], vectors: Sequence[Array], name: str
) -> dict[str, xr.DataArray]:
    """Label one vector per dim whose entries belong to the ranks 1, 2, ..."""
    arrays = {}
    for dim, vector in zip(dims, vectors, strict=True):
        coords = [(rank_dim(dim), np.arange(1, len(vector) + 1))]
        attrs = {"long_name": f"{name} of {dim}"}
        arrays[dim] = xr.DataArray(vector.copy(), coords, name=name, attrs=attrs)
    return arrays
