"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import pandas as pd
import xarray as xr

from xtfm._analysis.cp.cp import cp
from xtfm._analysis.forecast import signal_forecast
from xtfm._analysis.groups import hubs
from xtfm._analysis.inference.inference import Inference, infer
from xtfm._analysis.patterns.patterns import pattern_scores, patterns
from xtfm._base.arguments import check_flag, check_range, check_whole_number
from xtfm._base.errors import check_choice
from xtfm._base.paths import PathLike
from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.rotation import ROTATIONS
from xtfm._export.workbook import write_workbook
from xtfm._fit import apply, naming, outputs, reconstruction
from xtfm._fit.loading_tables import loading_table
from xtfm._fit.record import Record
from xtfm._labels.by_rank import wrap_by_rank
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._report.fit_sheets import fit_sheets
from xtfm._report.report import write_report
from xtfm._report.summary import Summary, summarize
from xtfm._storage import stores
from xtfm._storage.format import to_dataset
from xtfm._storage.pickling import reduce_record

from .plots import FitPlots


@dataclass(frozen=True, eq=False, repr=False)
class TensorFactorFit:
    """A fitted tensor factor model, as returned by `fit` and `open_fit`.

    It is immutable and holds no reference to the data. Every array that it gives is
    a fresh copy.

    Examples
    --------
    >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    >>> fit.ranks
    {'exporter': 4, 'importer': 4, 'commodity': 6}
    >>> fit.loadings["exporter"].dims
    ('exporter', 'exporter_factor')
    >>> fit.factors.shape
    (22, 4, 4, 6)
    """

    _record: Record

    @property
    def time_dim(self) -> str:
        """The name of the time dim."""
        return self._record.frame.time_dim

    @property
    def ranks(self) -> dict[str, int]:
        """The number of factors of each non-time dim."""
        return dict(zip(self._record.frame.dims, self._record.model.ranks, strict=True))

    @property
    def loadings(self) -> dict[str, xr.DataArray]:
        """For each dim, ``(dim, f"{dim}_factor")``; ``A'A / p = I``, promax aside."""
        return outputs.wrap_loadings(self._record.frame, self._record.model.loadings)

    @property
    def initial_loadings(self) -> dict[str, xr.DataArray]:
        """For each dim, the unrotated estimate that the method started from."""
        matrices = self._record.model.initial_loadings
        return outputs.wrap_loadings(self._record.frame, matrices, "initial_loadings")

    @property
    def factors(self) -> xr.DataArray:
        """The factors, ``(time_dim, *factor dims)``."""
        record = self._record
        factors = record.model.factors.copy()
        return outputs.wrap_factors(record.frame, factors, record.settings)

    @property
    def eigenvalues(self) -> dict[str, xr.DataArray]:
        """For each dim, the leading spectrum of the method's final matrix."""
        vectors = self._record.model.eigenvalues
        return wrap_by_rank(self._record.frame.dims, vectors, "eigenvalues")

    @property
    def rotation_matrices(self) -> dict[str, xr.DataArray]:
        """For each dim, the matrix that takes unrotated loadings to `loadings`."""
        return outputs.wrap_rotations(self._record)

    @property
    def period_weights(self) -> xr.DataArray:
        """Each period's weight: below 1 for the outliers of "huber", otherwise 1."""
        return outputs.wrap_period_weights(self._record)

    @property
    def explained_variance_ratio(self) -> float:
        """1 - RSS/TSS of the array as it was fitted, imputed values left out."""
        return self._record.settings.explained_variance_ratio

    @property
    def factor_shares(self) -> dict[str, xr.DataArray]:
        """For each dim, its factors' shares; they sum to the above, promax aside."""
        return outputs.wrap_factor_shares(self._record)

    @property
    def effects(self) -> dict[Any, xr.DataArray]:
        """Each effect, ``(time_dim, *its dims)``, by dim or tuple. Intensity has logs."""
        return outputs.wrap_effects(self._record)

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._record.settings.method

    @property
    def rotation(self) -> str | None:
        """The name of the rotation."""
        return self._record.settings.rotation

    @property
    def converged(self) -> bool:
        """Whether the estimator's iteration converged before `max_iter`."""
        return self._record.settings.converged

    @property
    def n_iter(self) -> int:
        """The number of steps or sweeps after the start."""
        return self._record.settings.n_iter

    def signal(self) -> xr.DataArray:
        """Give the common component, in the input's dim order and units.

        Returns
        -------
        DataArray
            NaN at cells never observed, unless they were imputed. It is lazy if the
            fitted data was chunked.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.signal().dims
        ('time', 'exporter', 'importer', 'commodity')
        """
        return reconstruction.signal(self._record)

    def transform(self, da: xr.DataArray) -> xr.DataArray:
        """Estimate the factors of any dates, with this fit's loadings and scaling.

        Parameters
        ----------
        da : DataArray
            Data with the fitted dims. Labels are matched by name: extra ones are
            ignored and absent ones refused.

        Returns
        -------
        DataArray
            Like `factors`, with the dates of `da`; lazy if `da` is chunked.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> fit = trade.sel(time=slice(None, "2020")).tfm.fit(r=2)
        >>> fit.transform(trade.sel(time=slice("2021", None))).shape
        (3, 2, 2, 2)
        """
        return apply.transform(self._record, da)

    def inverse_transform(self, factors: xr.DataArray) -> xr.DataArray:
        """Give the signal of any factors.

        Parameters
        ----------
        factors : DataArray
            With the dims of `factors`. Factors that are left out count as zero. A fit
            with effects takes only its own dates, by position if time has no labels.

        Returns
        -------
        DataArray
            Like `signal`, with the dates of `factors`; lazy if they are chunked.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.inverse_transform(fit.factors.tail(time=2)).shape
        (2, 22, 22, 15)
        """
        return reconstruction.inverse_transform(self._record, factors)

    def residuals(self, da: xr.DataArray) -> xr.DataArray:
        """Subtract the signal from data of any dates.

        Parameters
        ----------
        da : DataArray
            As for `transform`.

        Returns
        -------
        DataArray
            In the data's units, on the fitted labels; lazy if `da` is chunked.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> trade.tfm.fit(r=2).residuals(trade).attrs["units"]
        't'
        """
        return apply.residuals(self._record, da)

    def explained_variance(
        self, da: xr.DataArray, by: str | Sequence[str] | None = None
    ) -> xr.DataArray:
        """Say how well each label is fitted, which one overall share can hide.

        It is 1 - RSS/TSS over the observed cells, after any transformation, effects,
        centring, scaling and weights.

        Parameters
        ----------
        da : DataArray
            As for `transform`.
        by : str or list of str, optional
            The dims to keep, which may include time. The default gives one number.

        Returns
        -------
        DataArray
            Negative where the signal is worse than none, and NaN where all is zero.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> shares = trade.tfm.fit(r=(4, 4, 6)).explained_variance(trade, by="exporter")
        >>> round(float(shares.median()), 2)
        0.14
        """
        return apply.explained_variance(self._record, da, by)

    @with_options
    def patterns(
        self,
        n: option.PatternCount = None,
        kind: option.PatternKind = "unit",
        rotation: option.PatternRotation = None,
        *,
        da: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Give the signal's leading principal components. At full ranks they are the EOFs.

        They are those of the array as it was fitted, so fit with ``deseasonalize=True`` or
        ``center=True`` for anomalies. They do not depend on the rotation of the loadings.

        Parameters
        ----------
        da : DataArray, optional
            The data, for correlations. They are those of its anomalies, as it is fitted.

        Returns
        -------
        Dataset
            ``pattern`` ``(component, *dims)``; ``score`` ``(time_dim, component)``; each one's
            ``share`` of the variance; and ``share_error``, by North's rule. Patterns whose shares
            differ by less than that are mixed up with each other.

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field.tfm.fit(r=2, center=True).patterns(3, "regression")["pattern"].shape
        (3, 12, 10)
        """
        return patterns(self._record, n, kind, rotation, da)

    @with_options
    def pattern_scores(
        self,
        da: xr.DataArray,
        n: option.PatternCount = None,
        rotation: option.PatternRotation = None,
    ) -> xr.DataArray:
        """Give the strength of each of the `patterns` in other data.

        Parameters
        ----------
        da : DataArray
            As for `transform`.

        Returns
        -------
        DataArray
            ``(time_dim, component)``, in the units of the patterns' own ``score``.

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field[:40].tfm.fit(r=2, center=True).pattern_scores(field[40:], 3).shape
        (10, 3)
        """
        return pattern_scores(self._record, da, n, rotation)

    @with_options
    def cp(self, n: option.ComponentCount = 4) -> xr.Dataset:
        """Give the signal as a few components, each one vector per dim and one series.

        In trade, a component reads as "these exporters sell these goods to these importers".
        Each cell's part is the score times its labels' loadings, so a negative loading means less.
        This is the CP decomposition, and needs no rotation. Fit ranks of about ``n + 2``.

        Parameters
        ----------
        n : int, default 4
            The number of components. Another number gives other components.

        Returns
        -------
        Dataset
            For each dim, ``f"{dim}_loadings"`` with a mean square of 1; ``score``; each
            component's ``share`` of the variance; and its ``stability`` from 0 to 1, which is how
            alike it comes out in the two halves of time. The coordinate ``stable`` is false
            below 0.85, and for components that are that alike each other: do not quote those.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=6, transformation="sqrt")
        >>> fit.cp(4)["exporter_loadings"].idxmax("exporter").values.tolist()
        ['ESP', 'USA', 'FRA', 'CAN']
        """
        with single_threaded_blas():
            return cp(self._record, n)

    def impute(self, da: xr.DataArray) -> xr.DataArray:
        """Impute the missing values of data, at any dates, with the signal.

        Use it for the model's own view, for new dates, or for data larger than memory.
        For the most accurate imputation, use `xtfm.impute`.

        Parameters
        ----------
        da : DataArray
            As for `transform`.

        Returns
        -------
        DataArray
            `da` with its observed values untouched; lazy if it is chunked. NaN remains
            where there is no signal: in a period or label with no data, and in cells
            never observed unless the fit had ``missing="impute"``.

        Examples
        --------
        >>> data = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0, missing=0.1)["data"]
        >>> int(data.tfm.fit(r=2).impute(data).isnull().sum())
        0
        """
        return apply.impute(self._record, da)

    @overload
    def forecast(self, steps: int, level: None = None) -> xr.DataArray: ...

    @overload
    def forecast(
        self, steps: int, level: float, *, da: xr.DataArray | None = None
    ) -> xr.Dataset: ...

    def forecast(
        self, steps: int, level: float | None = None, *, da: xr.DataArray | None = None
    ) -> xr.DataArray | xr.Dataset:
        """Forecast the signal by a vector autoregression on the factors.

        An information criterion chooses the lags, and a smaller model when the periods
        are few. Effects stay at their last values. No rotation changes the forecast.

        What the factors miss is left out, so to forecast the data, use `xtfm.forecast`.

        Parameters
        ----------
        steps : int
            The number of periods. The fitted ones must be evenly spaced.
        level : float, optional
            Also give prediction intervals for the signal, of this nominal coverage.
        da : DataArray, optional
            Data from which to measure each cell's noise. The intervals are then for
            future observations.

        Returns
        -------
        DataArray or Dataset
            Like `signal`, with the time index continued. With `level`, a Dataset of
            ``estimate``, ``std_error``, ``lower`` and ``upper``. The attributes name the
            model.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.forecast(2)["time"].dt.year.values.tolist()
        [2024, 2025]
        >>> list(fit.forecast(2, level=0.9))
        ['estimate', 'std_error', 'lower', 'upper']
        """
        level = None if level is None else check_range("level", level, 0, 1)
        steps = check_whole_number("steps", steps)
        return signal_forecast.forecast(self._record, steps, level, da)

    def rotate(
        self, kind: option.RotationName, kaiser: bool = False
    ) -> "TensorFactorFit":
        """Give a fit with the same signal and another rotation.

        Parameters
        ----------
        kind : {"varimax", "quartimax", "promax", None}
            None undoes the rotation.
        kaiser : bool
            Judge each row at unit length, as R does by default. That gives the
            smallest labels the weight of the largest.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=3)
        >>> fit.rotate("promax", kaiser=True).rotation
        'promax'
        """
        check_choice("kind", kind, ROTATIONS)
        kaiser = check_flag("kaiser", kaiser) and kind is not None
        return TensorFactorFit(self._record.with_rotation(kind, kaiser))

    def name_factors(self, dim: str, names: Sequence[str]) -> "TensorFactorFit":
        """Give a fit whose factors have names, in every table, figure and file.

        Another rotation has other factors, so `rotate` drops the names.

        Parameters
        ----------
        dim : str
            A non-time dim.
        names : sequence of str
            One for each of its factors, in their order.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.name_factors("exporter", ["north", "south"]).table("exporter").columns.tolist()
        ['north', 'south']
        """
        return TensorFactorFit(naming.with_factor_names(self._record, dim, names))

    def flip(
        self, dim: str, factors: int | str | Sequence[int | str]
    ) -> "TensorFactorFit":
        """Give a fit with the same signal, in which some loadings and their factors change sign.

        Parameters
        ----------
        dim : str
            A non-time dim.
        factors : int, str or a sequence of them
            Numbers from 1, or names.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.flip("exporter", 1).table("exporter")[1].idxmin()
        'USA'
        """
        return TensorFactorFit(naming.with_flipped_signs(self._record, dim, factors))

    def inference(
        self,
        da: xr.DataArray,
        level: float = 0.95,
        cluster: str = "auto",
        *,
        progress: bool | None = None,
    ) -> Inference:
        """Give standard errors and intervals for the loadings, factors and signal.

        They allow for noise that is autocorrelated, heteroskedastic, and correlated along
        each dim, and for lasting effects of pairs of labels. "huber" and the lag methods
        are not covered.

        Parameters
        ----------
        da : DataArray
            The data that was fitted. Its periods must be evenly spaced.
        level : float
            The nominal coverage, between 0 and 1.
        cluster : str, default "auto"
            "time" asks whether other periods would give these loadings. A dim's name asks
            whether other labels of that dim would; its own loadings are left to "auto".
            "auto" clusters by a dim where that shows clearly larger errors than time does.
        progress : bool, optional
            As in `fit`.

        Returns
        -------
        Inference

        Examples
        --------
        >>> data = xtfm.simulate({"row": 20, "column": 20}, 2, 100, rng=0)["data"]
        >>> data.tfm.fit(r=2).inference(data).factors["std_error"].shape
        (100, 2, 2)
        """
        level = check_range("level", level, 0, 1)
        with progress_bar(progress, "inference") as bar, single_threaded_blas():
            return infer(self._record, da, level, cluster, bar)

    def hub_network(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        grouped: bool = False,
        da: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Give the signal as flows from exporters, through hubs, to importers.

        Each factor of the two country dims is a hub, named after its leading members.
        What enters a hub leaves it. Flows are in the data's units and can be negative;
        those of a fit with centring or effects are deviations from these. After a
        transformation they are on its scale, since only there do they add up.

        A fit of intensity gives amounts of trade. Each country then belongs to the one hub on
        which it loads most, or if that loading is under 0.5, to "the rest". The coordinates
        ``exporter_hub`` and ``importer_hub`` say where.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        grouped : bool
            Give flows by factor of the remaining dims, such as the paper's condensed
            product groups, rather than by label.
        da : DataArray, optional
            For a fit of intensity, sum this data's observed cells in place of the signal. Pass
            it for figures to quote: the signal can miss a small link by several times.

        Returns
        -------
        Dataset
            ``exports`` (exporter to ``export_hub``), ``between_hubs`` and ``imports``
            (``import_hub`` to importer), each by period and the remaining dims. A fit of
            intensity adds ``expected``: what would pass between hubs if only size mattered.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.hub_network()["export_hub"].values.tolist()
        ['E1 USA', 'E2 MEX', 'E3 FRA', 'E4 CAN']
        """
        grouped = check_flag("grouped", grouped)
        return hubs.hub_network(self._record, exporter, importer, grouped, da=da)

    @property
    def plot(self) -> FitPlots:
        """The figures, such as ``plot.loadings()``."""
        return FitPlots(self._record)

    def to_html(self, path: PathLike, *, figures: bool = True) -> None:
        """Write a self-contained page that opens with what was found, and a picture of it.

        For trade, a reader can switch the hub network by period and commodity.

        Parameters
        ----------
        path : str or path
        figures : bool
            False leaves them out. A field's maps need the extra ``plot``; without it, the
            page says so in their place.

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_html("hubs.html")
        """
        write_report(self._record, path, check_flag("figures", figures))

    def table(self, dim: str) -> pd.DataFrame:
        """Give the paper's table: unit-length loadings times 30, truncated.

        Parameters
        ----------
        dim : str
            A non-time dim.

        Returns
        -------
        DataFrame
            Integers, with a row per label and a column per factor.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> sorted(fit.table("exporter").idxmax())
        ['CAN', 'FRA', 'MEX', 'USA']
        """
        return loading_table(self._record, dim)

    def summary(self) -> Summary:
        """Describe the fit: its settings, its quality and each factor's leaders.

        Returns
        -------
        Summary

        Examples
        --------
        >>> print(xtfm.datasets.food_trade().tfm.fit(r=1).summary())
        Tensor factor model of trade
        method              projected...
        """
        return summarize(self._record)

    def to_dataset(self) -> xr.Dataset:
        """Lay the whole fit out as one flat Dataset, in the saved format.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.to_dataset()["exporter_loadings"].shape
        (22, 2)
        """
        return to_dataset(self._record)

    def to_netcdf(self, path: PathLike) -> None:
        """Save the fit as a netCDF file. An old file survives a failed save.

        A pipe, a device, a read-only file or an open file of data is never replaced.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_netcdf("hubs.nc")
        """
        stores.write_netcdf(self._record, path)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook of all that the fit holds. Its first sheet explains the others.

        It needs the extra ``xlsx``. Labels stay text, even if they look like a formula or
        a number. Unlike a netCDF file, it cannot be opened as a fit again.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_excel("hubs.xlsx")
        """
        write_workbook(fit_sheets(self._record), path)

    def to_zarr(self, store: Any) -> None:
        """Save the fit as a zarr store. An old store survives a failed save.

        Parameters
        ----------
        store : str, path or zarr store
            A folder is replaced only if it holds a fit and nothing else. A URL or a
            store object must be empty, since it cannot be replaced safely.

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_zarr("hubs.zarr")
        """
        stores.write_zarr(self._record, store)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_record(self._record)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def open_fit(path: Any) -> TensorFactorFit:
    """Reopen a saved fit.

    Parameters
    ----------
    path : str, path, zarr store or Dataset
        What `to_netcdf`, `to_zarr` or `to_dataset` made.

    Returns
    -------
    TensorFactorFit
        Wholly in memory; the file is closed.

    Examples
    --------
    >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_netcdf("hubs.nc")
    >>> xtfm.open_fit("hubs.nc").ranks
    {'exporter': 2, 'importer': 2, 'commodity': 2}
    """
    return TensorFactorFit(stores.read(path))
