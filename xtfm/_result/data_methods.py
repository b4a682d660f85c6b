"""The methods of `TensorFactorFit` that apply it to data, and give its signal."""

from collections.abc import Sequence
from typing import overload

import xarray as xr

from xtfm._analysis.forecast import signal_forecast
from xtfm._analysis.inference.infer import infer
from xtfm._analysis.inference.inference import Inference
from xtfm._analysis.patterns.patterns import are_scores, factors_of
from xtfm._base.arguments import check_flag, check_range, check_whole_number
from xtfm._base.threads import single_threaded_blas
from xtfm._fit import apply, reconstruction
from xtfm._fit.record import Record
from xtfm._passes.progress_bar import progress_bar


class DataMethods:
    """A part of `TensorFactorFit`."""

    _record: Record

    def signal(self, anomalies: bool = False) -> xr.DataArray:
        """Give the common component, in the input's dim order and units.

        Parameters
        ----------
        anomalies : bool
            Give it on the scale of `anomalies` instead: transformed, and less the means,
            seasons, trend and effects.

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
        return reconstruction.signal(self._record, check_flag("anomalies", anomalies))

    def anomalies(self, da: xr.DataArray) -> xr.DataArray:
        """Transform data as the fit did, and subtract its means, seasons, trend and effects.

        The result is not standardized or weighted. Less ``signal(anomalies=True)``, it
        is the idiosyncratic component.

        Parameters
        ----------
        da : DataArray
            As for `transform`. At other dates, the fitted ones are the base period of the
            means, seasons and trend. Effects are always those of each period of `da`.

        Returns
        -------
        DataArray
            On the fitted labels, in the dim order of `da`; lazy if it is chunked. Missing
            values stay NaN.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> base = trade.sel(time=slice(None, "2011")).tfm.fit(r=2, center=True)
        >>> base.anomalies(trade).shape
        (22, 22, 22, 15)
        """
        return apply.anomalies(self._record, da)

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
        """Give the signal of any factors, or rebuild the data from some patterns.

        Parameters
        ----------
        factors : DataArray
            With the dims of `factors`. Factors that are left out count as zero. A fit
            with effects takes only its own dates, by position if time has no labels.
            Or the scores of `patterns` or `pattern_scores`, or of some of their components.

        Returns
        -------
        DataArray
            Like `signal`, with the dates of `factors`; lazy if they are chunked.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.inverse_transform(fit.factors.tail(time=2)).shape
        (2, 22, 22, 15)
        >>> fit.inverse_transform(fit.patterns(2)["score"]).shape
        (22, 22, 22, 15)
        """
        if are_scores(self._record, factors):
            factors = factors_of(self._record, factors)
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
