"""The labelled fit."""

from typing import Unpack

import xarray as xr

from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.methods import METHODS
from xtfm._fit.fitting import Fitter
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData

from .tensor_factor_fit import TensorFactorFit


@with_options
def fit(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    r: option.Rank = None,
    *,
    r_max: option.RankCap = None,
    method: option.Method = "projected",
    rotation: option.Rotation = "varimax",
    ensemble_dim: option.EnsembleDim = None,
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> TensorFactorFit:
    """Fit a tensor factor model.

    Each period is modelled as a small array of factors, multiplied along every
    non-time dim by a matrix of loadings, plus noise.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims. It is never changed. A
        chunked array runs on dask, and a lazily opened file streams through.

    Returns
    -------
    TensorFactorFit

    References
    ----------
    Barigozzi, He, Li and Trapani, "Statistical inference for large-dimensional tensor
    factor model by iterative projections".

    Examples
    --------
    >>> trade = xtfm.datasets.food_trade()
    >>> fit = trade.tfm.fit(r={"exporter": 4, "importer": 4, "commodity": 6})
    >>> round(fit.explained_variance_ratio, 4)
    0.905
    >>> sorted(fit.loadings["exporter"].idxmax("exporter").values.tolist())
    ['CAN', 'FRA', 'MEX', 'USA']
    """
    in_order = METHODS[method].uses_lags
    with progress_bar(progress, "fit") as bar, single_threaded_blas():
        data = LabelledData.of(
            da,
            time_dim,
            options,
            in_order=in_order,
            ensemble_dim=ensemble_dim,
            progress=bar,
        )
        fitter = Fitter.of(data, r, r_max, method, options)
        return TensorFactorFit(fitter.fit(data.first_pass(bar)).with_rotation(rotation))
