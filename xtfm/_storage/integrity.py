"""Checks that what was stored can be a fit: its size and its numbers."""

from collections.abc import Hashable, Mapping
from math import prod

import numpy as np
import xarray as xr

from xtfm._fit.model import Model
from xtfm._linalg.blocks import MEGABYTE
from xtfm._preprocess.cells import whole_labels
from xtfm._preprocess.stored import missing_rows, require

#: A file of any size may unpack to this many bytes.
ALLOWED_BYTES = 64 * MEGABYTE
#: The largest compression ratio. Deflate, which netCDF uses, reaches at most 1032 to 1.
_MAX_COMPRESSION = 1100
#: The error allowed in a norm or a share; enough for a fit saved again in single precision.
_TOLERANCE = 1e-3


def check_size(variables: Mapping[Hashable, xr.Variable], stored_bytes: int) -> None:
    """Refuse arrays far larger than their file, which can declare any size for free."""

    def unpacked_bytes(variable: xr.Variable) -> int:
        chunk = variable.encoding.get("chunksizes") or variable.encoding.get("chunks")
        return max(variable.size, prod(chunk or ())) * variable.dtype.itemsize

    declared = sum(map(unpacked_bytes, variables.values()))
    require(
        declared <= ALLOWED_BYTES + _MAX_COMPRESSION * stored_bytes,
        f"it declares {declared:,} bytes of values, and holds {stored_bytes:,}",
    )


def check_numbers(model: Model, dims: tuple[str, ...]) -> None:
    """Refuse numbers that no fit gives."""
    never = model.preprocessing.cells.never_observed
    missing_rows(model.factors, "factors")
    for k, dim in enumerate(dims):
        empty = False if never is None else whole_labels(never, k).ravel()
        for loadings in (model.loadings[k], model.initial_loadings[k]):
            require(
                not (missing_rows(loadings, f"loadings of {dim!r}") > empty).any(),
                f"a label of {dim!r} that has data has no loadings",
            )
        require(
            np.isfinite(model.eigenvalues[k]).all(),
            f"the eigenvalues of {dim!r} have missing or infinite values",
        )
        rotation = model.rotations[k]
        require(
            np.isfinite(rotation).all()
            and np.linalg.cond(rotation) < 1 / np.finfo(float).eps,
            f"the rotation of {dim!r} cannot be undone",
        )
    for dim, basis, loadings in zip(dims, model.bases, model.loadings, strict=True):
        lengths = np.linalg.svd(basis.clip(-2, 2), compute_uv=False)
        # A label with no data may have taken a part of a column with it.
        least = 0 if np.isnan(loadings).any() else 1 - _TOLERANCE
        require(
            least <= lengths.min() and lengths.max() <= 1 + _TOLERANCE,
            f"the loadings of {dim!r} are not orthogonal columns times its rotation",
        )

    require(
        not any(np.isinf(e).any() or np.isnan(e).all() for e in model.effects),
        "an effect is infinite, or missing throughout",
    )
    require(
        not any((shares > 1 + _TOLERANCE).any() for shares in model.label_shares),
        "a label is more than explained",
    )
    if model.period_weights is not None:
        weights = model.period_weights[~model.empty_periods]
        is_valid = (weights >= 0) & (weights <= 1)
        require(is_valid.all(), "a period's weight is not from 0 to 1")
