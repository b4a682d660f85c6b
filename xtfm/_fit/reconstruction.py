"""The signal of factors, as labelled data."""

from dataclasses import replace
from importlib.util import find_spec
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import CoordinateWarning, InputError, warn
from xtfm._base.memory import check_memory, dense_limit
from xtfm._base.messages import InPython
from xtfm._labels.data_access import (
    executor_for,
)
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame
from xtfm._labels.lookup import look_up
from xtfm._labels.matching import positions_in
from xtfm._linalg.blocks import Array
from xtfm._passes.executor import SILENT
from xtfm._passes.panel import Panel
from xtfm._preprocess.step import Effects, effects_during

from .new_data import (
    projector_at,
    validate_dims,
    with_member_dim,
)
from .outputs import factor_axes, wrap_anomalies
from .record import Record


def inverse_transform(record: Record, factors: xr.DataArray) -> xr.DataArray:
    """Give the signal of factors. Those that are left out count as zero."""
    fitted, axes = record.frame, factor_axes(record.frame)
    dims = with_member_dim(axes, fitted, factors)
    factors = validate_dims(factors, dims, fitted.time_dim, "factors", axes)
    expected = record.settings.rotation_text
    rotation = str(factors.attrs.get("rotation", expected))
    if rotation != expected:
        warn(
            CoordinateWarning(
                f"The factors have the rotation {rotation!r}, and the fit has {expected!r}, so "
                f"this is not their signal.",
                "Use the fit that they came from.",
            )
        )
    factor_frame = Frame.of(factors, fitted.time_dim, ensemble_dim=fitted.ensemble_dim)
    for dim, rank in zip(fitted.dims, record.model.ranks, strict=True):
        factors = _complete_factors(factors, fitted.factor_labels(dim, rank))
    frame = fitted.with_labels_of(replace(factor_frame, name=None, attrs={}))
    return _signal(record, factors, frame, _effects_at(record, factor_frame))


def _effects_at(record: Record, frame: Frame) -> Effects:
    """Give the fit's effects at the dates of some factors."""
    if not record.model.effects:
        return ()
    fitted, wanted = record.frame.periods, frame.periods
    if fitted.nlevels != wanted.nlevels:
        positions = None
    elif frame.time_dim in frame.indexes and frame.time_dim in record.frame.indexes:
        levels = range(fitted.nlevels)
        positions = look_up(
            [wanted.get_level_values(k) for k in levels],
            [fitted.get_level_values(k) for k in levels],
        )
    else:
        positions = np.arange(len(fitted)) if len(fitted) == len(wanted) else None
    if positions is None or (positions < 0).any():
        dates = "" if positions is None else f" at {labels_text(wanted[positions < 0])}"
        raise InputError(
            f"Effects belong to their period, and the fit has none for the factors{dates}.",
            InPython("For the signal of other dates, use da - fit.residuals(da)."),
        )
    return effects_during(record.model.effects, positions)


def _complete_factors(factors: xr.DataArray, fitted: pd.Index) -> xr.DataArray:
    """Put factors in the fit's order, by name or number, with zeros for those left out."""
    dim = fitted.name
    if dim not in factors.coords:
        positions_in(factors, dim, len(fitted), "factors")
        return factors
    labels = factors.coords.variables[dim].to_index()
    if labels.dtype.kind in "iuf":
        fitted = pd.RangeIndex(1, len(fitted) + 1)
    if labels.equals(fitted):
        return factors
    unknown = labels[~labels.isin(fitted)]
    if len(unknown):
        raise InputError(
            f"Dimension {dim!r} of factors has the labels {labels_text(unknown)}, but the "
            f"fit's factors there are {labels_text(fitted)}.",
            "Pass factors from this fit.",
        )
    return factors.reset_coords(drop=True).reindex({dim: fitted.values}, fill_value=0)


def signal(record: Record, anomalies: bool = False) -> xr.DataArray:
    """Give the signal at the fitted dates."""
    frame, model = record.frame, record.model
    factors = frame.wrap(model.factors, factor_axes(frame), None, {})
    if record.settings.chunked and find_spec("dask"):
        factors = factors.chunk()
    return _signal(record, factors, frame, model.effects, anomalies)


def _signal(
    record: Record,
    factors: xr.DataArray,
    frame: Frame,
    effects: Effects,
    anomalies: bool = False,
) -> xr.DataArray:
    model, projector = record.model, projector_at(record, frame)
    n_values = frame.n_members * factors.sizes[frame.time_dim] * prod(model.sizes)
    if factors.chunks is None and 8 * n_values > dense_limit() and find_spec("dask"):
        factors = factors.chunk()
    if factors.chunks is None:
        check_memory(n_values, "The signal", "Install dask, which makes it lazy.")
    executor = executor_for(
        factors, factor_axes(frame), SILENT, model.sizes, frame.ensemble_dim
    )

    def block_signal(block: Array, span: slice) -> Array:
        if anomalies:
            return projector.signal_anomalies(block, span)
        return projector.signal(block, span, effects_during(effects, span))

    panel = Panel(executor, model.ranks).map_blocks(block_signal, model.sizes)
    if anomalies:
        return wrap_anomalies(record, frame, panel.to_array(), "signal")
    return frame.wrap_like_data(panel.to_array(), "signal")
