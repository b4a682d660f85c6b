"""The labelled fit."""

from dataclasses import replace

import xarray as xr

from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.methods import METHODS
from xtfm._estimate.tuning import given_tuning, refuse_foreign
from xtfm._fit.fitting import fitted
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._preprocess.labelled_data import LabelledData
from xtfm._ranks.choice import rank_choices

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
    transformation: option.Transformation = None,
    effects: option.Effects = None,
    center: option.Center = False,
    deseasonalize: option.Deseasonalize = False,
    detrend: option.Detrend = False,
    standardize: option.Standardize = False,
    weights: option.Weights = None,
    missing: option.Missing = "auto",
    steps: option.Projections = None,
    lags: option.Lags = None,
    tol: option.Tolerance = None,
    max_iter: option.MaxSweeps = None,
    progress: option.ShowProgress = None,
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
    arguments = dict(locals())
    given = given_tuning(arguments)
    with progress_bar(progress, "fit") as bar, single_threaded_blas():
        data = LabelledData.of(arguments, bar, in_order=METHODS[method].uses_lags)
        [ranks] = rank_choices([r], r_max, data.frame)
        refuse_foreign(given, method, METHODS, missing)
        if METHODS[method].takes_a_rough_start:
            data = replace(data, start_ranks=ranks.ranks)
        return TensorFactorFit(fitted(data, ranks, method, given).rotated(rotation))
