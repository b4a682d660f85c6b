"""The signal's principal components, labelled."""

from math import isclose, prod

import numpy as np
import xarray as xr

from xtfm._base.errors import CoordinateWarning, InputError, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._fit.new_data import open_data, validate_dims, with_member_dim
from xtfm._fit.outputs import factor_axes
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.cf import without_scalar_levels
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import expand

from .data_maps import anomaly_correlations, field_maps, project_data, scores_if_fitted
from .principal_components import Components, principal_components

COMPONENT = "component"
_NAMES = COMPONENT, "pattern", "score", "share", "share_error"
_DEFAULT_COUNT = 4
_LONG_NAMES = {
    "unit": "pattern of unit length",
    "regression": "change for one standard deviation of the score",
    "correlation": "correlation with the score",
}
#: The comment on maps whose data is not the fitted variable.
OTHER_FIELD = "of another field as it is, on the scores of the fit"
#: The comments on the other maps that data may go into.
_OF_FITTED = {
    "regression": "of the signal of the fit",
    "correlation": "of the anomalies of the fitted variable, with its own scores",
}
#: The long name of regression maps whose scores have a mean.
PER_ROOT_MEAN_SQUARE = "change for one root mean square of the score"
#: The attribute by which scores tell their fit.
_CHECKSUM = "fit_checksum"
#: Those of one fit differ by less than this share, even in single precision.
_CHECKSUM_TOL = 2e-6
_NO_ROTATION = "none"


def check_request(record: Record, n: int | None, rotation: str | None = None) -> int:
    """Refuse patterns that cannot be named or held, and give their number."""
    check_free_names(record.frame, _NAMES)
    count = _DEFAULT_COUNT if n is None else n
    check_memory(
        (2 if rotation is None else 8)
        * min(count, len(record.model.factors))
        * prod(record.model.sizes),
        say("{n} patterns", n=count),
        say("Pass a smaller {n}."),
    )
    return count


def check_available(n: int | None, available: int, owner: str) -> None:
    """Refuse more components than there are."""
    if n is not None and available < n:
        raise InputError(
            say("{n} is more than the {} components that {}.", available, owner, n=n),
            say("Pass {n}, or fit higher ranks.", n=available),
        )


def _components(record: Record, n: int | None, rotation: str | None) -> Components:
    """Give the first `n` components, or by default up to four."""
    components = principal_components(record.model, check_request(record, n, rotation))
    check_available(n, len(components.shares), "the signal has")
    if rotation is None:
        return components
    return components.varimax(record.model.preprocessing.gain)


def _regression_maps(record: Record, components: Components) -> Array:
    """Give each cell's change for one standard deviation, or root mean square, of each series."""
    preprocessing = record.model.preprocessing
    degrees = max(1, (~record.model.empty_periods).sum() - preprocessing.is_centered)
    stds = np.sqrt(np.nansum(components.series**2, axis=0) / degrees)
    return np.asarray((components.patterns.T * stds).T * preprocessing.unit)


def _checksum(record: Record) -> float:
    """Give a norm of the signal, which no rotation, sign or order of labels changes."""
    scores = np.nan_to_num(record.model.scores).reshape(len(record.model.scores), -1)
    peak = abs(scores).max() or 1.0
    norm = peak * np.linalg.norm(np.linalg.norm(scores / peak, axis=1), 4)
    return float(f"{norm:.10g}")


def _wrap_scores(
    record: Record, frame: Frame, values: Array, rotation: str | None
) -> xr.DataArray:
    """Label scores, with what `factors_of` needs to find their patterns again."""
    attrs: dict[str, str | float] = {
        "long_name": "strength of each pattern",
        "rotation": rotation or _NO_ROTATION,
        _CHECKSUM: _checksum(record),
    }
    if rotation is not None:
        attrs["n_rotated"] = values.shape[1]
    return frame.wrap(values, (frame.time_dim, COMPONENT), "score", attrs)


def as_dataset(pattern: xr.DataArray, *others: xr.DataArray) -> xr.Dataset:
    """Join maps and what goes with them. The maps may be of another grid, whose labels win."""
    taken = {*pattern.coords, *pattern.dims} - {COMPONENT}
    rest = {x.name: x.drop_vars(taken, errors="ignore") for x in others}
    return without_scalar_levels(xr.Dataset({pattern.name: pattern} | rest))


def _maps(
    record: Record, components: Components, kind: str, da: xr.DataArray | None
) -> xr.DataArray:
    """Give the maps of some kind: of the fit, of its variable, or of another field."""
    frame, maps = record.frame, components.patterns
    attrs, transformation = (
        {"long_name": _LONG_NAMES[kind]},
        record.settings.transformation,
    )
    if kind in _OF_FITTED:
        attrs["comment"] = _OF_FITTED[kind]
    scores = None if da is None else scores_if_fitted(record, components, da)
    if da is not None and scores is None and kind != "unit":
        maps, frame = field_maps(record, components.series, da, kind)
        check_free_names(frame, _NAMES)
        attrs["comment"], transformation = OTHER_FIELD, None
    elif kind == "regression":
        maps = _regression_maps(record, components)
        if not record.model.preprocessing.is_centered:
            attrs["long_name"] = PER_ROOT_MEAN_SQUARE
    elif kind == "correlation":
        if da is None or scores is None:
            raise InputError(
                say("{kind} needs the data, which a fit does not hold.", kind=kind),
                InPython("Pass it as da.", "Give its file after the fit's."),
            )
        maps = anomaly_correlations(record, da, scores)
    elif da is not None and scores is None:
        warn(
            CoordinateWarning(
                say(
                    "The data is not what was fitted, and {kind} does not use it.",
                    kind=kind,
                ),
                say("For maps of that data, pass {kind}.", kind="regression"),
            )
        )
    if kind == "regression" and transformation:
        attrs["transformation"] = transformation
    elif kind == "regression" and "units" in frame.attrs:
        attrs["units"] = str(frame.attrs["units"])
    return frame.wrap(maps, (COMPONENT, *frame.dims), "pattern", attrs)


def patterns(
    record: Record,
    n: int | None,
    kind: str = "unit",
    rotation: str | None = None,
    da: xr.DataArray | None = None,
) -> xr.Dataset:
    """Give the maps, their scores, and their shares with North's errors."""
    frame, components = record.frame, _components(record, n, rotation)
    shares = components.shares * record.settings.explained_variance_ratio
    errors = shares * np.sqrt(2 / (~record.model.empty_periods).sum())
    share_attrs = {"long_name": f"share of the {record.model.preprocessing.total_name}"}
    error_attrs = {"long_name": "error of the share, by North's rule"}
    return as_dataset(
        _maps(record, components, kind, da),
        _wrap_scores(record, frame, components.series, rotation),
        frame.wrap(shares, [COMPONENT], "share", share_attrs),
        frame.wrap(errors, [COMPONENT], "share_error", error_attrs),
    )


def pattern_scores(
    record: Record, da: xr.DataArray, n: int | None, rotation: str | None
) -> xr.DataArray:
    """Give the scores of any data."""
    to_series = _components(record, n, rotation).to_series
    panel, frame = open_data(record, da, takes_sparse=True)
    values = project_data(record, panel, frame, to_series).to_array()
    return _wrap_scores(record, frame, values, rotation)


def are_scores(record: Record, array: object) -> bool:
    """Tell the scores of patterns from factors."""
    if not isinstance(array, xr.DataArray):
        return False
    names = {*array.dims, *array.coords}
    return COMPONENT in names and names.isdisjoint(factor_axes(record.frame)[1:])


def factors_of(record: Record, scores: xr.DataArray) -> xr.DataArray:
    """Give the factors whose signal is the sum of some patterns times their scores."""
    frame, model = record.frame, record.model
    axes = frame.time_dim, COMPONENT
    dims = with_member_dim(axes, frame, scores)
    scores = validate_dims(scores, dims, frame.time_dim, "scores", axes)
    rotation, count = scores.attrs.get("rotation"), scores.attrs.get("n_rotated")
    if rotation != _NO_ROTATION and (rotation != "varimax" or count is None):
        raise InputError(
            "The scores do not say which patterns they belong to. Only those of patterns and "
            "pattern_scores can be rebuilt, and arithmetic may drop their attributes.",
            "Put those back, as in scores.assign_attrs(fit.patterns(n)['score'].attrs).",
        )
    checksum = scores.attrs.get(_CHECKSUM)
    if isinstance(checksum, float) and not isclose(
        checksum, _checksum(record), rel_tol=_CHECKSUM_TOL
    ):
        warn(
            CoordinateWarning(
                "The scores are those of another fit, so this may not be their signal.",
                "Use the fit that they came from.",
            )
        )
    has_labels = COMPONENT in scores.coords
    numbers = (
        scores.get_index(COMPONENT) if has_labels else scores.get_index(COMPONENT) + 1
    )
    largest = len(model.factors) if rotation == _NO_ROTATION else int(count or 0)
    if len(unknown := numbers[~numbers.isin(range(1, largest + 1))]):
        raise InputError(
            f"The scores have the components {labels_text(unknown)}, which the fit has not.",
            "Pass scores from this fit's patterns.",
        )
    positions = numbers.to_numpy(int) - 1
    if rotation == _NO_ROTATION:
        components = _components(record, int(positions.max()) + 1, None)
    else:
        components = _components(record, largest, rotation)
    cores = expand(
        components.cores[positions].reshape(-1, *model.ranks), model.unmixings
    )
    weights = xr.DataArray(cores, dims=(COMPONENT, *factor_axes(frame)[1:]))
    return xr.dot(scores, weights, dim=COMPONENT).drop_attrs(deep=False)
