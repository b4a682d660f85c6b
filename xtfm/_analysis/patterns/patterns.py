"""The signal's principal components, labelled."""

from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._fit.apply import open_data, projector_at
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array, zero_missing

from .principal_components import Components, principal_components

COMPONENT = "component"
DEFAULT_COUNT = 4
_LONG_NAMES = {
    "unit": "pattern of unit length",
    "regression": "change for one standard deviation of the score",
    "correlation": "correlation with the score",
}
_SCORE = {"long_name": "strength of each pattern"}
#: A correlation needs this many periods, and a cell that varies by more than rounding.
_FEWEST_PERIODS, _ROUNDING = 3, 1e-12


def _components(record: Record, n: int | None, rotation: str | None) -> Components:
    """Give the first `n` components, or by default up to four."""
    check_free_names(
        record.frame, [COMPONENT, "pattern", "score", "share", "share_error"]
    )
    count = DEFAULT_COUNT if n is None else n
    check_memory(
        (2 if rotation is None else 8)
        * min(count, len(record.model.factors))
        * prod(record.model.sizes),
        say("{n} patterns", n=count),
        say("Pass a smaller {n}."),
    )
    found = principal_components(record.model, count)
    if n is not None and len(found.shares) < count:
        raise InputError(
            say(
                "{n} is more than the {} components that the signal has.",
                len(found.shares),
                n=n,
            ),
            say("Pass {n}, or fit higher ranks.", n=len(found.shares)),
        )
    return found if rotation is None else found.rotated()


def _regression(record: Record, found: Components) -> Array:
    preprocessing, n_periods = (
        record.model.preprocessing,
        (~record.model.empty_periods).sum(),
    )
    free = max(1, n_periods - (preprocessing.is_centered))
    spreads = np.sqrt(np.nansum(found.series**2, axis=0) / free)
    return np.asarray((found.patterns.T * spreads).T * preprocessing.unit)


def _correlation(record: Record, found: Components, da: xr.DataArray | None) -> Array:
    """Make a pass. Each cell is compared with the score in the periods that both have."""
    if da is None:
        raise InputError(
            say(
                "{kind} needs the data, which a fit does not hold.", kind="correlation"
            ),
            InPython("Pass it as da.", "Give its file after the fit's."),
        )
    panel, frame = open_data(record, da)
    projector, to_series = projector_at(record, frame), found.to_series

    def visit(block: Array, span: slice) -> list[Array]:
        scores, effects = projector.scores(block, span)
        series = scores.reshape(len(block), -1) @ to_series
        values = projector.preprocessing.forward(block, span, effects)[0].reshape(
            len(block), -1
        )
        is_known = ~np.isnan(values + series[:, :1])
        x, y = np.nan_to_num(series).T, np.where(is_known, zero_missing(values), 0.0)
        counts = is_known.astype(float)
        return [
            counts.sum(axis=0),
            x @ counts,
            (x * x) @ counts,
            y.sum(axis=0),
            np.vecdot(y.T, y.T),
            x @ y,
        ]

    n, x, xx, y, yy, xy = panel.scan(visit)
    varies = (n >= _FEWEST_PERIODS) & (n * yy - y * y > _ROUNDING * n * yy)
    sizes = np.sqrt(np.where(varies, (n * xx - x * x) * (n * yy - y * y), np.nan))
    return np.clip((n * xy - x * y) / sizes, -1, 1).reshape(found.patterns.shape)


def patterns(
    record: Record,
    n: int | None,
    kind: str = "unit",
    rotation: str | None = None,
    da: xr.DataArray | None = None,
) -> xr.Dataset:
    """Give the maps, their scores, and their shares with North's errors."""
    frame, found = record.frame, _components(record, n, rotation)
    maps, attrs = found.patterns, {"long_name": _LONG_NAMES[kind]}
    if kind == "correlation":
        maps = _correlation(record, found, da)
    elif kind == "regression":
        maps = _regression(record, found)
        if name := record.settings.transformation:
            attrs["transformation"] = name
        elif "units" in frame.attrs:
            attrs["units"] = str(frame.attrs["units"])
    shares = found.shares * record.settings.explained_variance_ratio
    errors = shares * np.sqrt(2 / (~record.model.empty_periods).sum())
    parts: dict[str, Any] = {
        "pattern": (maps, (COMPONENT, *frame.dims), attrs),
        "score": (found.series, (frame.time_dim, COMPONENT), _SCORE),
        "share": (shares, (COMPONENT,), {"long_name": "share of the variance"}),
        "share_error": (
            errors,
            (COMPONENT,),
            {"long_name": "error of the share, by North's rule"},
        ),
    }
    return xr.Dataset(
        {
            name: frame.wrap(values, dims, name, own)
            for name, (values, dims, own) in parts.items()
        }
    )


def pattern_scores(
    record: Record, da: xr.DataArray, n: int | None, rotation: str | None
) -> xr.DataArray:
    """Give the scores of any data."""
    to_series = _components(record, n, rotation).to_series
    panel, frame = open_data(record, da, takes_sparse=True)
    projector = projector_at(record, frame)

    def series(block: Array, span: slice) -> Array:
        return np.asarray(
            projector.scores(block, span)[0].reshape(len(block), -1) @ to_series
        )

    values = panel.map_blocks(series, to_series.shape[1:]).to_array()
    return frame.wrap(values, (frame.time_dim, COMPONENT), "score", _SCORE)


def scale_text(found: xr.Dataset, kind: str) -> str:
    """Word the colour bar of some patterns."""
    if kind != "regression":
        return "correlation" if kind == "correlation" else ""
    attrs = found["pattern"].attrs
    own = (
        found["units"].item()
        if "units" in found.coords and not found["units"].ndim
        else ""
    )
    return f"{attrs.get('transformation') or attrs.get('units') or own or 'change'} per s.d."
