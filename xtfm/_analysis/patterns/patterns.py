"""The signal's principal components, labelled."""

from math import prod

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._fit.new_data import open_data, projector_at
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array, zero_missing

from .principal_components import Components, principal_components

COMPONENT = "component"
_DEFAULT_COUNT = 4
_LONG_NAMES = {
    "unit": "pattern of unit length",
    "regression": "change for one standard deviation of the score",
    "correlation": "correlation with the score",
}
_SCORE_ATTRS = {"long_name": "strength of each pattern"}
#: A correlation needs this many periods.
_MIN_PERIODS = 3
#: A cell is constant if its variance is below this share of its mean square.
_CONSTANT_TOL = 1e-12


def _components(record: Record, n: int | None, rotation: str | None) -> Components:
    """Give the first `n` components, or by default up to four."""
    check_free_names(
        record.frame, [COMPONENT, "pattern", "score", "share", "share_error"]
    )
    count = _DEFAULT_COUNT if n is None else n
    check_memory(
        (2 if rotation is None else 8)
        * min(count, len(record.model.factors))
        * prod(record.model.sizes),
        say("{n} patterns", n=count),
        say("Pass a smaller {n}."),
    )
    components = principal_components(record.model, count)
    available = len(components.shares)
    if n is not None and available < count:
        raise InputError(
            say(
                "{n} is more than the {} components that the signal has.",
                available,
                n=n,
            ),
            say("Pass {n}, or fit higher ranks.", n=available),
        )
    return components if rotation is None else components.varimax()


def _regression_maps(record: Record, components: Components) -> Array:
    """Give each cell's change for one standard deviation of each series."""
    preprocessing = record.model.preprocessing
    degrees = max(1, (~record.model.empty_periods).sum() - preprocessing.is_centered)
    stds = np.sqrt(np.nansum(components.series**2, axis=0) / degrees)
    return np.asarray((components.patterns.T * stds).T * preprocessing.unit)


def _correlation_maps(
    record: Record, components: Components, da: xr.DataArray | None
) -> Array:
    """Make a pass to correlate each cell with each series, in the periods that both have."""
    if da is None:
        raise InputError(
            say(
                "{kind} needs the data, which a fit does not hold.", kind="correlation"
            ),
            InPython("Pass it as da.", "Give its file after the fit's."),
        )
    panel, frame = open_data(record, da)
    projector, to_series = projector_at(record, frame), components.to_series

    def visit(block: Array, span: slice) -> list[Array]:
        scores, effects = projector.scores(block, span)
        series = scores.reshape(len(block), -1) @ to_series
        values, _ = projector.preprocessing.forward(block, span, effects)
        values = values.reshape(len(block), -1)
        is_known = ~np.isnan(values + series[:, :1])
        x = np.nan_to_num(series).T  # (components, periods)
        y = np.where(is_known, zero_missing(values), 0.0)  # (periods, cells)
        weights = is_known.astype(float)
        sums = [weights.sum(axis=0), x @ weights, y.sum(axis=0)]
        return [*sums, (x * x) @ weights, np.vecdot(y.T, y.T), x @ y]

    n, x, y, xx, yy, xy = panel.scan(visit)
    varies = (n >= _MIN_PERIODS) & (n * yy - y * y > _CONSTANT_TOL * n * yy)
    norms = np.sqrt(np.where(varies, (n * xx - x * x) * (n * yy - y * y), np.nan))
    return np.clip((n * xy - x * y) / norms, -1, 1).reshape(components.patterns.shape)


def patterns(
    record: Record,
    n: int | None,
    kind: str = "unit",
    rotation: str | None = None,
    da: xr.DataArray | None = None,
) -> xr.Dataset:
    """Give the maps, their scores, and their shares with North's errors."""
    frame, components = record.frame, _components(record, n, rotation)
    maps, attrs = components.patterns, {"long_name": _LONG_NAMES[kind]}
    if kind == "correlation":
        maps = _correlation_maps(record, components, da)
    elif kind == "regression":
        maps = _regression_maps(record, components)
        if name := record.settings.transformation:
            attrs["transformation"] = name
        elif "units" in frame.attrs:
            attrs["units"] = str(frame.attrs["units"])
    shares = components.shares * record.settings.explained_variance_ratio
    errors = shares * np.sqrt(2 / (~record.model.empty_periods).sum())
    error_attrs = {"long_name": "error of the share, by North's rule"}
    arrays = [
        frame.wrap(maps, (COMPONENT, *frame.dims), "pattern", attrs),
        frame.wrap(
            components.series, (frame.time_dim, COMPONENT), "score", _SCORE_ATTRS
        ),
        frame.wrap(
            shares, [COMPONENT], "share", {"long_name": "share of the variance"}
        ),
        frame.wrap(errors, [COMPONENT], "share_error", error_attrs),
    ]
    return xr.Dataset({array.name: array for array in arrays})


def pattern_scores(
    record: Record, da: xr.DataArray, n: int | None, rotation: str | None
) -> xr.DataArray:
    """Give the scores of any data."""
    to_series = _components(record, n, rotation).to_series
    panel, frame = open_data(record, da, takes_sparse=True)
    projector = projector_at(record, frame)

    def series(block: Array, span: slice) -> Array:
        scores, _ = projector.scores(block, span)
        return np.asarray(scores.reshape(len(block), -1) @ to_series)

    values = panel.map_blocks(series, to_series.shape[1:]).to_array()
    return frame.wrap(values, (frame.time_dim, COMPONENT), "score", _SCORE_ATTRS)
