"""The call behind `TensorFactorFit.inference`: its checks, and its pass over the residuals."""

from itertools import permutations

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError, check_choice
from xtfm._base.messages import say
from xtfm._fit.new_data import as_fitted_array, open_data, projector_at
from xtfm._fit.outputs import INTERVAL
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names, validate_array
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.frame import Frame
from xtfm._labels.matching import check_same_dims, match, positions_in
from xtfm._passes.executor import Progress
from xtfm._time.calendar import even_calendar
from xtfm._time.order import time_order

from . import checks
from .clusters import Pair
from .inference import Inference, other_factor_dim, period_order
from .variance import (
    Residuals,
    cosine_terms,
    label_counts,
    record_phases,
)


def _select_fitted_periods(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Select the fitted dates in order, and refuse a calendar with missing periods."""
    frame, time_dim = record.frame, record.frame.time_dim
    da = validate_array(as_fitted_array(frame, da), time_dim)
    refuse_sparse(da, "inference")
    dates = frame.labels(time_dim)
    if time_dim in frame.indexes:
        if time_dim not in da.coords and da.sizes[time_dim] == len(dates):
            da = da.assign_coords({time_dim: dates})
        dates = dates[time_order(dates, time_dim)]
        even_calendar(frame, "inference")
    if (members := frame.ensemble_dim) is not None:
        check_same_dims(da, frame.grid.sizes, "da")
        da = da.isel(match(da, frame.grid, [members], "da"))
    wanted = dates if time_dim in frame.indexes else len(dates)
    positions = positions_in(da, time_dim, wanted, "da")
    return da if positions is None else da.isel({time_dim: positions})


def _clusterings(frame: Frame, cluster: str) -> tuple[list[Pair], int | None]:
    """Give the clusterings to measure, and the dim that was asked for, if any."""
    keywords = ["auto", "time", frame.time_dim]
    check_choice("cluster", cluster, list(dict.fromkeys([*keywords, *frame.dims])))
    if cluster in keywords[1:]:
        return [], None
    forced = None if cluster == "auto" else frame.position(cluster)
    pairs = [
        (k, by)
        for k, by in permutations(range(len(frame.dims)), 2)
        if frame.sizes[frame.dims[by]] > 1 and forced in (None, k, by)
    ]
    if forced is not None and all(by != forced for _, by in pairs):
        raise InputError(
            f"Clustering by {cluster!r} needs two or more of its labels, and another "
            f"non-time dimension, whose loadings it is for.",
            say("Pass {cluster}.", cluster="auto"),
        )
    return pairs, forced


def infer(
    record: Record, da: xr.DataArray, level: float, cluster: str, progress: Progress
) -> Inference:
    """Check that the theory applies, and make the pass over the residuals."""
    pairs, forced = _clusterings(record.frame, cluster)
    model = record.model
    n_time = int((~model.empty_periods).sum())
    scores = np.nan_to_num(model.scores[period_order(record.frame)])
    da = _select_fitted_periods(record, da)
    checks.check_assumptions(record, scores, n_time)
    outputs = [*INTERVAL, "t_statistic", "p_value", "statistic"]
    check_free_names(
        record.frame, [*outputs, *map(other_factor_dim, record.frame.dims)]
    )

    panel, frame = open_data(record, da, progress)
    terms = [cosine_terms(n_time, rank) for rank in model.ranks]
    if record.settings.n_gaps and not model.preprocessing.zeroes_gaps:
        counts = label_counts(panel)
    else:
        counts = [np.ones((len(scores), 1))] * len(terms)
    phases = list(map(record_phases, counts))
    residuals = Residuals(projector_at(record, frame), scores, terms, phases, pairs)
    variances = residuals.variances(panel, forced)
    checks.check_same_data(record, variances, scores)
    checks.warn_of_few_periods(n_time, variances)
    checks.warn_of_zero_filling(record)
    checks.warn_of_leaked_factors(record)
    checks.warn_of_biased_loadings(record, variances, scores)
    for k, rows in enumerate(variances.rows):
        checks.warn_of_persistent_noise(frame, frame.dims[k], variances.loadings[k])
        checks.warn_of_few_clusters(frame, frame.dims[k], variances.loadings[k])
        periods = np.broadcast_to(np.count_nonzero(counts[k], axis=0), len(rows))
        checks.warn_of_short_records(frame, frame.dims[k], periods, n_time)
        rows[np.isnan(model.loadings[k][:, 0]) | (periods <= terms[k])] = np.nan
    return Inference(level, record, frame, da, residuals, variances)
