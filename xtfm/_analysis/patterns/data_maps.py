"""Maps of data on a fit's scores. The data may be the fitted variable, or another field."""

import numpy as np
import xarray as xr

from xtfm._analysis.regression.regress import (
    CLEAR,
    PairedData,
    anomalies_remedy,
    pair_data,
    parts_text,
)
from xtfm._analysis.regression.regular_parts import TREND
from xtfm._analysis.regression.shared_periods import pair_periods
from xtfm._analysis.regression.statistics import comoments
from xtfm._base.errors import CoordinateWarning, InputError, XtfmWarning, warn
from xtfm._base.messages import InPython
from xtfm._base.process_lock import ignoring
from xtfm._fit.new_data import as_fitted_array, open_data, projector_at
from xtfm._fit.record import Record
from xtfm._labels.array_checks import validate_array
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._passes.panel import Panel
from xtfm._time.time_dim import time_dim_of

from .principal_components import Components

#: Data is the fitted variable if it gives each score to this share of its standard deviation.
_SAME_SCORES = 0.05
#: A field has seasons or a trend if this share of its cells clearly do.
_MANY_CELLS = 0.25


def project_data(record: Record, panel: Panel, frame: Frame, to_series: Array) -> Panel:
    """See data that was opened against a fit as its scores, ``(periods, components)``."""
    projector = projector_at(record, frame)

    def series(block: Array, span: slice) -> Array:
        scores, _ = projector.scores(block, span)
        return np.asarray(scores.reshape(len(block), -1) @ to_series)

    return panel.map_blocks(series, to_series.shape[1:])


def scores_if_fitted(
    record: Record, components: Components, da: xr.DataArray
) -> Array | None:
    """Give the data's scores if it is the fitted variable, and None for another field.

    A fit holds no data, but that data gives the fit's scores again at the dates they share.
    """
    try:
        # Other units or coordinates are no fault in another field.
        with ignoring(category=XtfmWarning):
            panel, frame = open_data(record, da, takes_sparse=True)
        scores = project_data(record, panel, frame, components.to_series).collect()
    except InputError:
        return None
    with ignoring(category=XtfmWarning):
        partners, _, problem = pair_periods(
            frame, record.frame, ("the data", "the fit")
        )
    errors = (scores - components.series[partners])[partners >= 0]
    errors = errors[~np.isnan(errors[:, 0])]
    limits = _SAME_SCORES**2 * np.nanvar(components.series, axis=0)
    if len(errors) and (np.square(errors).mean(axis=0) <= limits).all():
        return scores
    if problem is None:
        return None
    names = {frame.name, record.frame.name} - {None}
    units = {str(f.attrs.get("units")) for f in (frame, record.frame)} - {"None"}
    if len(errors) or len(names) > 1 or len(units) > 1:
        warn(
            CoordinateWarning(
                "The data cannot be paired with the fit's dates, so it is taken for the fitted "
                "variable, with scores of its own. But its name, units or values differ.",
                "For a map of another field, give it the fit's dates.",
            )
        )
    return scores


def anomaly_correlations(record: Record, da: xr.DataArray, scores: Array) -> Array:
    """Correlate the fitted variable's anomalies with its scores, as ``(components, *cells)``."""
    panel, frame = open_data(record, da)
    preprocessing = projector_at(record, frame).preprocessing
    anomalies = panel.map_blocks(
        lambda block, span: preprocessing.forward(block, span)[0]
    )
    return comoments(anomalies, scores)[0].correlation.reshape(-1, *panel.sizes)


def _warn_if_not_anomalies(record: Record, paired: PairedData, sample: Array) -> None:
    """Warn if a field, of which `sample` has some cells, still has what the fit took out."""
    settings, frame = record.settings, paired.frame
    names = [
        name
        for name, p in paired.regular_parts(sample).items()
        if (settings.detrend if name == TREND else settings.deseasonalize)
        and (p < CLEAR).sum() > _MANY_CELLS * np.isfinite(p).sum()
    ]
    # Values do not show whether they were transformed, but a name does.
    is_namesake = frame.name is not None and frame.name == record.frame.name
    if names:
        fault = f"has {parts_text(names)}, which the fit took out of its own data"
    elif settings.transformation and is_namesake:
        fault = f"is used without the fit's transformation, {settings.transformation!r}"
    else:
        return
    warn(
        XtfmWarning(
            "The data differs from what was fitted in its grid, units or values, so it is taken "
            f"as it is, for another field. But it {fault}.",
            anomalies_remedy(names) if names else None,
            "If it is the fitted variable, pass it on the fit's grid and in its units.",
        )
    )


def field_maps(
    record: Record, series: Array, da: xr.DataArray, kind: str
) -> tuple[Array, Frame]:
    """Regress or correlate another field on the fit's scores, as ``(components, *cells)``."""
    fitted = record.frame
    da = as_fitted_array(fitted.grid, da)
    has_fitted_time = fitted.time_dim in getattr(da, "dims", ())
    time_dim = fitted.time_dim if has_fitted_time else time_dim_of(da, "time")
    da = validate_array(da, time_dim)
    frame = Frame.of(da, time_dim, ensemble_dim=fitted.ensemble_dim)
    standardized = series / np.nanstd(series, axis=0, ddof=1)
    paired = pair_data(da, frame, standardized, fitted, "the fit")
    moments, sample = comoments(paired.panel, paired.series)
    maps = moments.slope if kind == "regression" else moments.correlation
    if np.isnan(maps).all():
        raise InputError(
            "No cell of the data varies over the dates that it shares with the fit.",
            InPython("Check the selection that made it.", "Check the file."),
        )
    _warn_if_not_anomalies(record, paired, sample)
    return maps.reshape(-1, *paired.panel.sizes), frame
