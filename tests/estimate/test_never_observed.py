"""Cells with no value at any date: ignored, or fitted as zeros with a warning."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support import oracle
from tests.support.helpers import (
    RANKS,
    assert_close,
    assert_same_fit,
    assert_spans,
    planted,
    shared_file,
)
from xtfm._estimate.methods import METHODS


def with_land(seed=0, size=16):
    truth = xtfm.simulate({"lat": 30, "lon": 30}, 3, 100, rng=seed)
    truth["data"][:, :size, :size] = np.nan
    return truth, truth["data"]


def distance(fit, truth):
    return max(
        xtfm.subspace_distance(a, truth[f"{dim}_loadings"])
        for dim, a in fit.loadings.items()
    )


@pytest.mark.parametrize("seed", range(3))
def test_ignored_land_gives_the_ranks_loadings_and_coverage(seed):
    truth, data = with_land(seed)
    fit = data.tfm.fit(missing="ignore")
    assert fit.ranks == {"lat": 3, "lon": 3}
    assert distance(fit, truth) < 0.07
    assert (fit.signal().isnull() == data.isnull()).all()
    assert (fit.impute(data).isnull() == data.isnull()).all()
    assert_close(fit.transform(data.fillna(99)), fit.factors)
    bounds = fit.inference(data).signal()
    inside = (bounds["lower"] <= truth["signal"]) & (truth["signal"] <= bounds["upper"])
    assert 0.92 <= inside.where(data.notnull()).mean() <= 0.97


def test_ignoring_is_the_limit_of_damped_refilling(da):
    da[:, :2, :2] = da[4, 3, 3, 3] = np.nan
    fit = da.tfm.fit(r=RANKS, missing="ignore", tol=1e-10)
    kept = 1 - min(0.01, (1 - fit.explained_variance_ratio) / 10)
    unseen, x = da.isnull().values, da.fillna(0).values
    shares = np.where(unseen.all(axis=0), kept, 1.0)
    for _ in range(150):
        loadings = oracle.projected(x, RANKS)
        x[unseen] = (shares * oracle.signal(x, loadings))[unseen]
    assert_spans(fit.loadings, loadings, 1e-7)
    ratio = 1 - (fit.residuals(da) ** 2).sum() / (da**2).sum()
    assert fit.explained_variance_ratio == pytest.approx(float(ratio))


@pytest.mark.parametrize("noise", [0, 0.01, 1])
@pytest.mark.parametrize("center", [False, True])
def test_ranks_are_found_at_any_noise(noise, center):
    da = planted((20, 18), (3, 2), n_time=60, noise=noise) + 280 * center
    whole = da.copy()
    da[:, :10, :9] = np.nan
    fit = da.tfm.fit(missing="ignore", center=center)
    assert fit.ranks == {"a": 3, "b": 2}
    assert_spans(
        fit.loadings,
        whole.tfm.fit(r=(3, 2), center=center).loadings.values(),
        0.03 * noise + 1e-4,
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method_ignores(da, method):
    expected = da.tfm.fit(r=RANKS, method=method)
    da[:, :3, :2] = np.nan
    fit = da.tfm.fit(r=RANKS, method=method, missing="ignore")
    assert_spans(fit.loadings, expected.loadings.values(), 0.05)


@pytest.mark.parametrize("center", [False, True])
def test_zeros_that_pull_the_fit_warn(center):
    _, data = with_land()
    with pytest.warns(xtfm.ZeroFillWarning, match="256 cells.*missing='ignore'"):
        fit = data.tfm.fit(r=3, center=center)
    with pytest.warns(xtfm.InferenceWarning, match="missing='ignore'"):
        fit.inference(data)
    with pytest.warns(xtfm.ZeroFillWarning, match="missing='ignore'"):
        data.tfm.fit(r=6, center=center)
    with pytest.warns(xtfm.ZeroFillWarning, match="missing='ignore'"):
        data.tfm.select_rank(center=center)
    _, data = with_land(size=1)
    assert data.tfm.fit(r=3, center=center).inference(data).level == 0.95


@pytest.mark.filterwarnings("ignore:The residuals are persistent")
def test_self_flows_warn_only_in_inference():
    da = planted((6, 5), (2, 2), n_time=40, noise=0.01)
    da = da.assign_coords(a=list("uvwxyz"), b=list("zxuvw"))
    da = da.where(da.a != da.b)
    fit = da.tfm.fit(r=2)
    with pytest.warns(xtfm.InferenceWarning, match="5 cells"):
        fit.inference(da)


def test_zeroed_gaps_warn_in_inference():
    data = xtfm.simulate({"a": 20, "b": 20}, 3, 50, rng=0, missing=0.2)["data"]
    with pytest.warns(xtfm.InferenceWarning, match="gaps were fitted as zeros"):
        data.tfm.fit(r=3, missing="zero").inference(data)


def test_weights_that_are_no_product_warn(da):
    weights = xr.ones_like(da[0].drop_vars("time"))
    weights[1, 2, 3] = 0.01
    with pytest.warns(xtfm.WeightsWarning, match="no product.*signal can be off"):
        da.tfm.fit(r=RANKS, weights=weights)
    weights[1, 2, 3] = 0
    with pytest.warns(xtfm.WeightsWarning, match=r"da.where\(weights > 0\)"):
        da.tfm.fit(r=RANKS, weights=weights)
    masked = da.where(weights > 0)
    assert_same_fit(
        masked.tfm.fit(r=RANKS, weights=weights, missing="ignore"),
        masked.tfm.fit(r=RANKS, missing="ignore"),
    )


@pytest.mark.filterwarnings("ignore::xtfm.MissingDataWarning")
def test_sea_temperature_is_fitted_better_with_land_ignored():
    sst = xr.load_dataset(shared_file("ostia_monthly.nc"))["surface_temperature"]
    with pytest.warns(xtfm.ZeroFillWarning):
        zeros = sst.tfm.fit(r=4, center=True)
    ignoring = sst.tfm.fit(r=4, center=True, missing="ignore")
    errors = [(fit.residuals(sst) ** 2).sum() for fit in (ignoring, zeros)]
    assert errors[0] < 0.95 * errors[1]
