"""Periods that show too little of some factors, and means that gaps would bias."""

import numpy as np
import pytest

import xtfm
from tests.support.helpers import assert_close, labelled


def rms(errors):
    return float(np.sqrt((errors**2).mean()))


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("dim", ["exporter", "importer"])
def test_a_late_reporter_is_filled_within_reason(trade, dim, center):
    fit = trade[:-1].tfm.fit(r=(4, 4, 6), center=center)
    late = trade[-1:].where(trade[dim] != "USA")
    filled = fit.impute(late)
    assert -0.05 * trade.max() < filled.min() < filled.max() < 1.1 * trade.max()
    usa = {dim: "USA"}
    assert rms((filled - trade).sel(usa)) < 1.3 * rms(
        (trade[:-1].mean("time") - trade[-1]).sel(usa)
    )
    assert abs(fit.transform(late)).max() < 1.5 * abs(fit.factors).max()


def stations():
    rng = np.random.default_rng(0)
    season = 15 + 10 * np.sin(np.arange(730) * 2 * np.pi / 365)
    coast, inland = 3 * rng.normal(size=(2, 730))
    values = np.c_[season + coast, season + coast + 1, 0.7 * season + inland]
    return labelled(values + rng.normal(size=values.shape))


@pytest.mark.parametrize("options", [{}, {"center": True}, {"standardize": True}])
def test_a_station_with_its_own_factor_borrows_from_the_others(options):
    truth = stations()
    gappy = truth.copy()
    gappy[200:400, 2] = np.nan
    fit = gappy.tfm.fit(r=2, **options)
    by_mean = rms((gappy.mean("time") - truth).T[200:400, 2])
    assert rms((fit.impute(gappy) - truth)[200:400, 2]) < 0.7 * by_mean
    assert_close(fit.transform(gappy), fit.factors, 1e-5)


def test_intervals_widen_where_a_period_is_shrunk():
    rng = np.random.default_rng(0)
    truth = xtfm.simulate({"a": 12, "b": 12}, 3, 200, rng=0, correlation=0)
    data = truth["data"].copy()
    data[::5] = data[::5].where(rng.random(data[::5].shape) < 0.07)
    data = data.where(data.notnull().any(["a", "b"]), truth["data"])
    bounds = data.tfm.fit(r=3).inference(data).signal()
    inside = (bounds["lower"] <= truth["signal"]) & (truth["signal"] <= bounds["upper"])
    assert 0.9 <= inside[::5].mean() <= 0.99


@pytest.mark.parametrize("method", ["projected", "iterative"])
@pytest.mark.parametrize("chunk", [None, 25])
def test_means_are_estimated_with_the_fill(method, chunk):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(12, 2)), rng.normal(size=(10, 2))
    factors = rng.normal(size=(60, 2, 2)) + np.linspace(0, 10, 60)[:, None, None]
    truth = labelled(a @ factors @ b.T + 5 * rng.normal(size=(12, 10)))
    gappy = truth.copy()
    gappy[:30, :4] = np.nan
    gappy = gappy.chunk(time=chunk) if chunk else gappy
    fit = gappy.tfm.fit(r=2, center=True, method=method)
    assert_close(fit.impute(gappy), truth, 1e-5)
    assert_close(fit.to_dataset()["mean"], truth.mean("time"), 1e-5)
