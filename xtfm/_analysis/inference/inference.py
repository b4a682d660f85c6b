"""Standard errors, intervals and tests for a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np
import xarray as xr

from xtfm._analysis.distributions import f_tail, t_quantile, t_tail
from xtfm._base.caching import cached_property
from xtfm._base.errors import InferenceWarning, InputError, warn
from xtfm._base.messages import quote_items, say
from xtfm._estimate.methods import METHODS
from xtfm._fit.apply import open_data, projector_at, refuse_intensity
from xtfm._fit.outputs import INTERVAL, factor_axes, interval, wrap_interval_like_data
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names, validate_array
from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame, factor_dim
from xtfm._labels.matching import check_same_dims, match, positions_in
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import expand, gram, sum_of_squares
from xtfm._passes.executor import Progress
from xtfm._passes.panel import Panel
from xtfm._preprocess.step import Effects, effects_during
from xtfm._time.calendar import Calendar
from xtfm._time.order import time_order

from .bias import warn_of_biased_intervals, warn_of_leaked_factors
from .variance import (
    Residuals,
    Variances,
    cosine_terms,
    label_counts,
    own_times,
    wald_statistics,
)

_FEW_PERIODS = 30
# Loose enough for data that has been through single precision since the fit.
_SAME_DATA, _SAME_RESIDUALS = 1e-10, 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """Uncertainty of a fit, as returned by `TensorFactorFit.inference`.

    An interval is for the true loadings, factors or signal, expressed in the estimate's
    own basis; the ranks and the rotation are taken as given.

    Attributes
    ----------
    level : float
        The intervals' nominal coverage.

    Examples
    --------
    >>> data = xtfm.simulate({"row": 20, "column": 20}, 2, 100, rng=0)["data"]
    >>> inference = data.tfm.fit(r=2).inference(data)
    >>> list(inference.loadings["row"])
    ['estimate', 'std_error', 'lower', 'upper', 't_statistic', 'p_value']
    """

    level: float
    _record: Record
    _frame: Frame
    _data: xr.DataArray
    _residuals: Residuals
    _variances: Variances

    @property
    def _panel(self) -> Panel:
        return open_data(self._record, self._data)[0]

    @property
    def degrees_of_freedom(self) -> dict[str, int]:
        """For each dim, the degrees of freedom of its loadings' t distribution."""
        return dict(zip(self._frame.dims, self._residuals.terms, strict=True))

    def _covariance(self, k: int) -> Array:
        mixing = self._record.model.mixings[k]
        return mixing.T @ self._variances.rows[k] @ mixing

    @property
    def covariance(self) -> dict[str, xr.DataArray]:
        """For each dim, each label's covariance between its loadings."""
        return {
            dim: self._frame.wrap(
                self._covariance(k),
                (dim, factor_dim(dim), _other_factor_dim(dim)),
                "covariance",
                {"long_name": f"covariance of the loadings of {dim}"},
            )
            for k, dim in enumerate(self._frame.dims)
        }

    @property
    def loadings(self) -> dict[str, xr.Dataset]:
        """For each dim, the intervals and the two-sided test of each loading being 0."""
        found = {}
        for k, (dim, terms) in enumerate(self.degrees_of_freedom.items()):
            estimate = self._record.model.loadings[k].copy()
            error = np.sqrt(np.maximum(self._covariance(k).diagonal(0, 1, 2), 0.0))
            arrays = interval(estimate, error, error * t_quantile(self.level, terms))
            # An error that is only rounding would make any loading significant.
            arrays["t_statistic"] = estimate / np.where(error > ROUNDING, error, np.nan)
            arrays["p_value"] = t_tail(arrays["t_statistic"], terms)
            axes = (dim, factor_dim(dim))
            found[dim] = self._frame.wrap_many(
                arrays, axes, f"loadings of {dim}", {"level": self.level}
            )
        return found

    @property
    def factors(self) -> xr.Dataset:
        """The factors' ``estimate``, ``std_error``, ``lower`` and ``upper``."""
        order = _order(self._record.frame)
        estimate = self._record.model.factors[order].copy()
        error = np.where(np.isnan(estimate), np.nan, np.sqrt(self._variances.factors))
        arrays = interval(estimate, error, error * t_quantile(self.level))
        return self._frame.wrap_many(
            arrays, factor_axes(self._frame), "factors", {"level": self.level}
        )

    @cached_property
    def _mean_variance(self) -> Array | float:
        preprocessing = self._record.model.preprocessing
        if not preprocessing.is_centered:
            return 0.0
        variances, counts = self._residuals.mean_variance(self._panel)
        # Each number of a cycle or a trend is about as uncertain as the mean.
        variances = variances * preprocessing.n_parameters
        scaling = preprocessing.standardization
        if scaling is None or scaling.by is not None:
            return variances
        if few := np.count_nonzero(
            (counts > 0) & (counts < min(_FEW_PERIODS, counts.max() / 2))
        ):
            warn(
                InferenceWarning(
                    f"{few:,} cells have fewer than {_FEW_PERIODS} values, so their scales "
                    f"are uncertain, and their intervals too narrow.",
                    say("Fit with {center} instead.", center=True),
                )
            )
        return np.where(counts > 1, variances, np.nan)

    def signal(self) -> xr.Dataset:
        """Give intervals for the signal, in the data's units.

        It reads the data again, and is lazy if that is chunked. For a centred fit, the
        first call also makes a pass at once, for the variance of the means.

        Returns
        -------
        Dataset
            ``estimate``, ``std_error``, ``lower`` and ``upper``, like the input.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 20, "column": 20}, 2, 100, rng=0)["data"]
        >>> data.tfm.fit(r=2).inference(data).signal()["upper"].shape
        (100, 20, 20)
        """
        refuse_intensity(
            self._record,
            "intervals for the signal",
            "Use those of the loadings and the factors.",
        )
        block_intervals = partial(
            _signal_intervals,
            self._residuals,
            self._variances.rows,
            self._variances.noise.inflation(self._record.model.bases),
            self._mean_variance,
            self._record.model.empty_periods[_order(self._record.frame)],
            effects_during(self._record.model.effects, _order(self._record.frame)),
            [t_quantile(self.level, terms) for terms in (None, *self._residuals.terms)],
        )
        sizes = (len(INTERVAL), *self._record.model.sizes)
        stacked = self._panel.map_blocks(block_intervals, sizes).to_array()
        arrays = {name: stacked[:, at] for at, name in enumerate(INTERVAL)}
        return wrap_interval_like_data(
            self._frame, arrays, "signal", {"level": self.level}
        )

    def wald(self, dim: str) -> xr.Dataset:
        """Test, for each label of a dim, that it has no loading on any factor.

        The test does not depend on the rotation.

        Parameters
        ----------
        dim : str
            A non-time dim.

        Returns
        -------
        Dataset
            The F ``statistic`` and its ``p_value``. The attributes ``df_numerator`` and
            ``df_denominator`` give the distribution.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 20, "column": 20}, 2, 100, rng=0)["data"]
        >>> test = data.tfm.fit(r=2).inference(data).wald("row")
        >>> bool(test["p_value"].median() < 0.001)
        True
        """
        k = self._frame.position(dim)
        basis, terms = self._record.model.bases[k], self._residuals.terms[k]
        statistic = wald_statistics(basis, self._variances.rows[k], terms)
        degrees = {
            "df_numerator": basis.shape[1],
            "df_denominator": terms - basis.shape[1] + 1,
        }
        arrays = {
            "statistic": statistic,
            "p_value": f_tail(statistic, *degrees.values()),
        }
        return self._frame.wrap_many(arrays, [dim], "Wald test of no loading", degrees)

    def __repr__(self) -> str:
        return (
            f"Inference at level {self.level:g}, with degrees of freedom "
            f"{self.degrees_of_freedom}.\n"
            "See .loadings[dim], .covariance[dim], .factors, .signal() and .wald(dim)."
        )


def _other_factor_dim(dim: str) -> str:
    return f"{dim}_other_factor"


def _signal_intervals(
    residuals: Residuals,
    rows: Sequence[Array],
    inflation: Array,
    mean_variance: Array | float,
    empty: Array,
    effects: Effects,
    quantiles: Sequence[float],
    block: Array,
    span: slice,
) -> Array:
    """Stack a block's interval. Each source of error keeps its own quantile."""
    projector = residuals.projector
    from_factors, from_loadings = residuals.signal_variances(
        rows, inflation, block, span
    )
    sources = zip([from_factors, *from_loadings], quantiles, strict=True)
    variance, reach = mean_variance, mean_variance * max(quantiles) ** 2
    for source, quantile in sources:
        variance, reach = variance + source, reach + source * quantile**2
    preprocessing, signal = (
        projector.preprocessing,
        expand(residuals.scores[span], projector.bases),
    )
    estimate = preprocessing.inverse_linear(signal, span, effects_during(effects, span))
    estimate[empty[span]] = np.nan
    unit = np.where(np.isnan(estimate), np.nan, preprocessing.unit)
    arrays = preprocessing.interval(
        estimate, np.sqrt(variance) * unit, np.sqrt(reach) * unit, span
    )
    return np.stack(arrays, axis=1)


def _order(frame: Frame) -> Array | slice:
    return frame.in_each_member(
        time_order(frame.labels(frame.time_dim), frame.time_dim)
    )


def _fitted_periods(record: Record, da: xr.DataArray) -> xr.DataArray:
    """Take the fitted dates of the data, in order, and refuse holes among them."""
    frame, time_dim = record.frame, record.frame.time_dim
    da = validate_array(da, time_dim)
    refuse_sparse(da, "inference")
    dates = frame.labels(time_dim)
    if time_dim in frame.indexes:
        if time_dim not in da.coords and da.sizes[time_dim] == len(dates):
            da = da.assign_coords({time_dim: dates})
        dates = dates[time_order(dates, time_dim)]
        Calendar(dates, time_dim, "inference")
    if (members := frame.ensemble_dim) is not None:
        check_same_dims(da, frame.sizes, "da")
        da = da.isel(match(da, frame, [members], "da"))
    wanted = dates if time_dim in frame.indexes else len(dates)
    positions = positions_in(da, time_dim, wanted, "da")
    return da if positions is None else da.isel({time_dim: positions})


def _check_theory(record: Record, scores: Array, n_time: int) -> None:
    method, sizes, ranks = (
        record.settings.method,
        record.model.sizes,
        record.model.ranks,
    )
    if not METHODS[method].has_inference:
        covered = [name for name, other in METHODS.items() if other.has_inference]
        raise InputError(
            say("The variance formulas do not cover {method}.", method=method),
            f"Fit with one of {quote_items(covered)}.",
        )
    if n_time < max(ranks) + 2:
        raise InputError(
            f"Inference at rank {max(ranks)} needs at least {max(ranks) + 2} periods, and "
            f"the fit has {n_time}.",
            "Fit more periods or lower ranks.",
        )
    for k, dim in enumerate(record.frame.dims):
        values = np.linalg.eigvalsh(gram(scores, k))
        if values[0] <= ROUNDING * values[-1]:
            raise InputError(
                f"The fit is rank deficient along {dim!r}, so some loadings are arbitrary "
                f"and have no standard error.",
                "Fit with a lower rank.",
            )
    if n_time < _FEW_PERIODS:
        warn(
            InferenceWarning(
                f"{n_time} periods are too few to measure the noise's autocorrelation, so "
                f"the intervals may be too narrow. The theory needs {_FEW_PERIODS} or more."
            )
        )
    # Its bias is of order 1 / p_k, and its standard error 1 / sqrt(T p_-k).
    dims = zip(record.frame.dims, sizes, strict=True)
    short = [dim for dim, size in dims if size**3 < n_time * prod(sizes)]
    if short and (method == "initial" or len(sizes) == 1):
        fix = (
            say("Fit with {method}.", method="projected")
            if len(sizes) > 1
            else "Only more labels help."
        )
        warn(
            InferenceWarning(
                f"Without a projection, loadings of dims as short as {quote_items(short)} can "
                f"have a bias larger than their standard error, so intervals may miss.",
                fix,
            )
        )


def _warn_of_short_records(frame: Frame, dim: str, periods: Array, n_time: int) -> None:
    short = (periods > 0) & (periods < min(_FEW_PERIODS, n_time / 2))
    if short.any():
        warn(
            InferenceWarning(
                f"Dimension {dim!r} has data in fewer than {_FEW_PERIODS} periods at "
                f"{labels_text(frame.labels(dim)[short])}, so their intervals may be too "
                f"narrow, and are NaN where the periods are very few."
            )
        )


def _warn_of_tilted_loadings(record: Record, found: Variances, scores: Array) -> None:
    """Warn if correlated or uneven noise biases the loadings by more than their errors."""
    ratios = {
        dim: found.noise.bias_over_error(scores, k, found.rows[k])
        for k, dim in enumerate(record.frame.dims)
    }
    tilted = [dim for dim, ratio in ratios.items() if ratio > 1]
    if tilted and record.settings.method != "debiased":
        warn(
            InferenceWarning(
                f"The noise is correlated or uneven along {quote_items(tilted)}, which biases "
                f"those loadings by up to {max(ratios.values()):.1f} times their standard "
                f"error, so their intervals will miss.",
                say("Fit with {method}.", method="debiased"),
            )
        )


def _check_same_data(record: Record, found: Variances, score_squares: float) -> None:
    """Refuse other values, whose residuals would give the wrong standard errors."""
    settings, preprocessing = record.settings, record.model.preprocessing
    never, blank = (
        0 if cells is None else int(cells.sum())
        for cells in (
            preprocessing.cells.never_observed,
            preprocessing.cells.has_no_signal,
        )
    )
    n_missing = settings.n_gaps + len(record.model.factors) * (never - blank)
    expected = (1 - settings.explained_variance_ratio) * found.total_squares
    slack = _SAME_DATA * found.total_squares + _SAME_RESIDUALS * expected
    if not found.mismatch <= _SAME_DATA * score_squares:
        cause = "its factors differ from the fit's"
    elif found.n_missing != n_missing and not preprocessing.zeroes_gaps:
        cause = f"it has {found.n_missing:,} missing values, not {n_missing:,}"
    elif abs(found.residual_squares - expected) > slack:
        cause = "its residuals differ from the fit's"
    else:
        return
    raise InputError(
        f"da is not the data that was fitted: {cause}.",
        "Pass the same values, with their gaps, and before any centring, scaling or weights.",
    )


def infer(
    record: Record, da: xr.DataArray, level: float, progress: Progress
) -> Inference:
    """Check that the theory applies, and make the pass over the residuals."""
    model = record.model
    n_time = int((~model.empty_periods).sum())
    scores = np.nan_to_num(model.scores[_order(record.frame)])
    da = _fitted_periods(record, da)
    _check_theory(record, scores, n_time)
    outputs = [*INTERVAL, "t_statistic", "p_value", "statistic"]
    check_free_names(
        record.frame, [*outputs, *map(_other_factor_dim, record.frame.dims)]
    )

    panel, frame = open_data(record, da, progress)
    terms = [cosine_terms(n_time, rank) for rank in model.ranks]
    if record.settings.n_gaps and not model.preprocessing.zeroes_gaps:
        counts = label_counts(panel)
    else:
        counts = [np.ones((len(scores), 1))] * len(terms)
    residuals = Residuals(
        projector_at(record, frame), scores, terms, list(map(own_times, counts))
    )
    variances = residuals.variances(panel)
    _check_same_data(record, variances, sum_of_squares(scores))
    warn_of_biased_intervals(record)
    warn_of_leaked_factors(record)
    _warn_of_tilted_loadings(record, variances, scores)
    for k, rows in enumerate(variances.rows):
        periods = np.broadcast_to(np.count_nonzero(counts[k], axis=0), len(rows))
        _warn_of_short_records(frame, frame.dims[k], periods, n_time)
        rows[np.isnan(model.loadings[k][:, 0]) | (periods <= terms[k])] = np.nan
    return Inference(level, record, frame, da, residuals, variances)
