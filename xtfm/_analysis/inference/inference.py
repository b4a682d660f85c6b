"""Standard errors, intervals and tests for a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import xarray as xr

from xtfm._analysis.distributions import f_tail, t_quantile, t_tail
from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.messages import InPython, say
from xtfm._base.tables import html_table, notebook_html
from xtfm._export.datasets import make_storable
from xtfm._export.latex import StandardErrors
from xtfm._export.marks import unused_name
from xtfm._fit.apply import refuse_intensity
from xtfm._fit.new_data import open_data
from xtfm._fit.outputs import INTERVAL, factor_axes, interval, wrap_interval_like_data
from xtfm._fit.record import Record
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._linalg.eigen import ROUNDING
from xtfm._linalg.tensor import expand
from xtfm._passes.panel import Panel
from xtfm._preprocess.step import Effects, effects_during
from xtfm._time.order import time_order

from . import checks
from .variance import (
    Residuals,
    Variances,
    wald_statistics,
)

_SEE_ALSO = "See .loadings[dim], .covariance[dim], .factors, .signal() and .wald(dim)."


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
    _cache: dict[str, Array] = field(default_factory=dict, init=False)

    def _open_panel(self) -> Panel:
        return open_data(self._record, self._data)[0]

    @property
    def degrees_of_freedom(self) -> dict[str, int]:
        """For each dim, the degrees of freedom of its loadings' t distribution."""
        degrees = (errors.degrees for errors in self._variances.loadings)
        return dict(zip(self._frame.dims, degrees, strict=True))

    @property
    def cluster(self) -> dict[str, str]:
        """For each dim, the dim over which its loadings' errors were measured.

        The time dim asks whether other periods would give these loadings. Another dim asks
        whether other labels of that dim, such as other trade partners, would.
        """
        dims, time_dim = self._frame.dims, self._frame.time_dim
        return {
            dim: time_dim if errors.cluster is None else dims[errors.cluster]
            for dim, errors in zip(dims, self._variances.loadings, strict=True)
        }

    def _covariance(self, k: int) -> Array:
        mixing = self._record.model.mixings[k]
        return mixing.T @ self._variances.rows[k] @ mixing

    @property
    def covariance(self) -> dict[str, xr.DataArray]:
        """For each dim, each label's covariance between its loadings."""
        return {
            dim: self._frame.wrap(
                self._covariance(k),
                (dim, factor_dim(dim), other_factor_dim(dim)),
                "covariance",
                {"long_name": f"covariance of the loadings of {dim}"},
            )
            for k, dim in enumerate(self._frame.dims)
        }

    @property
    def loadings(self) -> dict[str, xr.Dataset]:
        """For each dim, the intervals and the two-sided test of each loading being 0."""
        by_dim = {}
        for k, (dim, terms) in enumerate(self.degrees_of_freedom.items()):
            estimate = self._record.model.loadings[k].copy()
            error = np.sqrt(np.maximum(self._covariance(k).diagonal(0, 1, 2), 0.0))
            arrays = interval(estimate, error, error * t_quantile(self.level, terms))
            # An error that is only rounding would make any loading significant.
            arrays["t_statistic"] = estimate / np.where(error > ROUNDING, error, np.nan)
            arrays["p_value"] = t_tail(arrays["t_statistic"], terms)
            axes = (dim, factor_dim(dim))
            by_dim[dim] = self._frame.wrap_many(
                arrays, axes, f"loadings of {dim}", {"level": self.level}
            )
        return by_dim

    @property
    def factors(self) -> xr.Dataset:
        """The factors' ``estimate``, ``std_error``, ``lower`` and ``upper``."""
        order = period_order(self._record.frame)
        estimate = self._record.model.factors[order].copy()
        error = np.where(np.isnan(estimate), np.nan, np.sqrt(self._variances.factors))
        arrays = interval(estimate, error, error * t_quantile(self.level))
        return self._frame.wrap_many(
            arrays, factor_axes(self._frame), "factors", {"level": self.level}
        )

    def _mean_variance(self) -> Array | float:
        """Give the variance of each cell's mean. The first call makes a pass, and may warn."""
        preprocessing = self._record.model.preprocessing
        if not preprocessing.is_centered:
            return 0.0
        if "mean_variance" not in self._cache:
            variances, counts = self._residuals.mean_variance(self._open_panel())
            # Each seasonal or trend parameter is about as uncertain as the mean.
            variances = variances * preprocessing.n_parameters
            scaling = preprocessing.standardization
            if scaling is not None and scaling.by is None:
                checks.warn_of_uncertain_scales(counts)
                variances = np.where(counts > 1, variances, np.nan)
            self._cache["mean_variance"] = variances
        return self._cache["mean_variance"]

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
        model, order = self._record.model, period_order(self._record.frame)
        block_intervals = partial(
            _signal_intervals,
            self._residuals,
            self._variances.rows,
            self._variances.noise.inflation(model.bases),
            self._mean_variance(),
            model.empty_periods[order],
            effects_during(model.effects, order),
            [
                t_quantile(self.level, df)
                for df in (None, *self.degrees_of_freedom.values())
            ],
        )
        sizes = (len(INTERVAL), *model.sizes)
        stacked = self._open_panel().map_blocks(block_intervals, sizes).to_array()
        arrays = {name: stacked[:, k] for k, name in enumerate(INTERVAL)}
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
        basis, terms = self._record.model.bases[k], self.degrees_of_freedom[dim]
        statistic = wald_statistics(basis, self._variances.rows[k], terms)
        rank = basis.shape[1]
        degrees = {"df_numerator": rank, "df_denominator": terms - rank + 1}
        arrays = {"statistic": statistic, "p_value": f_tail(statistic, **degrees)}
        return self._frame.wrap_many(arrays, [dim], "Wald test of no loading", degrees)

    def to_dataset(self) -> xr.Dataset:
        """Gather the loadings' and the factors' intervals, and the Wald tests.

        Labels and names that netCDF cannot hold take the nearest form that it can.

        Returns
        -------
        Dataset
            For each dim, the variables of `loadings` as ``f"{dim}_std_error"`` and so on,
            ``f"{dim}_covariance"``, ``f"{dim}_wald_statistic"`` and
            ``f"{dim}_wald_p_value"``. Their attributes say how they were clustered. Those
            of `factors` are ``factors_std_error`` and so on.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 20, "column": 20}, 2, 100, rng=0)["data"]
        >>> errors = data.tfm.fit(r=2).inference(data).to_dataset()
        >>> errors["row_std_error"].attrs["cluster"]
        'time'
        >>> errors.to_netcdf("errors.nc")
        """
        return make_storable(self._dataset())

    def _dataset(self) -> xr.Dataset:
        parts: list[tuple[str, xr.Dataset, dict[str, object]]] = []
        covariance = self.covariance
        for dim, loadings in self.loadings.items():
            cluster: dict[str, object] = {"cluster": self.cluster[dim]}
            attrs = cluster | {"degrees_of_freedom": self.degrees_of_freedom[dim]}
            wald = self.wald(dim)
            parts += [
                (dim, loadings, attrs),
                (dim, covariance[dim].to_dataset(), attrs),
            ]
            parts.append((f"{dim}_wald", wald, cluster | wald.attrs))
        parts.append(("factors", self.factors, {}))
        ds = xr.Dataset(attrs={"level": self.level})
        for _, part, _ in parts:
            ds = ds.assign_coords(part.coords)
        for prefix, part, attrs in parts:
            for name, array in part.items():
                free = unused_name(
                    f"{prefix}_{name}", {*ds.variables, *self._frame.sizes}
                )
                ds[free] = array.dims, array.data, array.attrs | attrs
        return ds

    def _questions(self) -> dict[str, tuple[str, str]]:
        """For each dim, say how its errors were measured, and which question they answer."""
        questions = {}
        for dim, by in self.cluster.items():
            if by == self._frame.time_dim:
                how, others = "over time", "periods"
            else:
                how, others = f"clustered by {by!r}", f"labels of {by!r}"
            questions[dim] = how, f"would other {others} give these loadings?"
        return questions

    def _repr_html_(self) -> str:
        header = (
            "dim",
            "errors",
            "degrees of freedom",
            "intervals without 0",
            "question",
        )
        rows, loadings = [], self.loadings
        for dim, (how, question) in self._questions().items():
            p_values = loadings[dim]["p_value"]
            count = (
                f"{int((p_values < 1 - self.level).sum())} of {int(p_values.count())}"
            )
            rows.append((dim, how, self.degrees_of_freedom[dim], count, question))
        title = f"Inference at level {self.level:g}"
        return notebook_html(title, f"{html_table(header, rows)}<p>{_SEE_ALSO}</p>")

    def __repr__(self) -> str:
        return f"{self._text()}\n{_SEE_ALSO}"

    def _text(self) -> str:
        lines = [
            f"Inference at level {self.level:g}, with degrees of freedom "
            f"{self.degrees_of_freedom}."
        ]
        for dim, (how, question) in self._questions().items():
            lines.append(f"Errors of {dim!r} are {how}: {question}")
        return "\n".join(lines)


def standard_errors(inference: Inference, record: Record) -> dict[str, StandardErrors]:
    """Give each dim's standard errors, after checking that they are this fit's."""
    remedy = InPython("Pass this fit's inference(da).")
    if not isinstance(inference, Inference):
        kind = type(inference).__name__
        raise InputTypeError(
            say("{inference} must be an Inference, not {}.", kind), remedy
        )
    frame, source = record.frame, inference._record
    is_same = (frame.dims, record.model.ranks) == (
        source.frame.dims,
        source.model.ranks,
    )
    if not is_same or not all(
        frame.labels(dim).equals(source.frame.labels(dim))
        and np.allclose(loadings, source.model.loadings[k], equal_nan=True)
        for k, (dim, loadings) in enumerate(
            zip(frame.dims, record.model.loadings, strict=True)
        )
    ):
        raise InputError(say("{inference} is of another fit or rotation."), remedy)
    return {
        dim: StandardErrors(
            source.frame.on_stacks(intervals["std_error"].variable).to_numpy(),
            inference.cluster[dim] if inference.cluster[dim] in frame.dims else None,
            inference.degrees_of_freedom[dim],
        )
        for dim, intervals in inference.loadings.items()
    }


def other_factor_dim(dim: str) -> str:
    return f"{dim}_other_factor"


def _signal_intervals(
    residuals: Residuals,
    rows: Sequence[Array],
    inflation: Array,
    mean_variance: Array | float,
    is_empty: Array,
    effects: Effects,
    quantiles: Sequence[float],
    block: Array,
    span: slice,
) -> Array:
    """Give a block's intervals, ``(periods, 4, *cells)``.

    Each source of error enters the half-width with its own quantile.
    """
    preprocessing = residuals.projector.preprocessing
    sources = residuals.signal_variances(rows, inflation, block, span)
    variance = mean_variance
    squared_half_width = mean_variance * max(quantiles) ** 2
    for source, quantile in zip(sources, quantiles, strict=True):
        variance = variance + source
        squared_half_width = squared_half_width + source * quantile**2
    signal = expand(residuals.scores[span], residuals.projector.bases)
    estimate = preprocessing.inverse_linear(signal, span, effects_during(effects, span))
    estimate[is_empty[span]] = np.nan
    unit = np.where(np.isnan(estimate), np.nan, preprocessing.unit)
    error, half_width = np.sqrt(variance) * unit, np.sqrt(squared_half_width) * unit
    return np.stack(preprocessing.interval(estimate, error, half_width, span), axis=1)


def period_order(frame: Frame) -> Array | slice:
    return frame.in_each_member(
        time_order(frame.labels(frame.time_dim), frame.time_dim)
    )
