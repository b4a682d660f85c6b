"""Anomalies are the transformed data less its means, seasons, trend and effects."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, hide, planted

DATA = np.exp(planted((6, 5), (2, 2), n_time=48) / 9).assign_attrs(units="t")
WEIGHTS = xr.DataArray(np.linspace(1, 2, 6), [DATA.a])


def test_a_base_period_lazily_and_in_the_order_of_the_input():
    options = {"transformation": "log", "standardize": True, "weights": WEIGHTS}
    fit = DATA[:30].tfm.fit(r=2, **options)
    anomalies = fit.anomalies(DATA[20:, ::-1].T.chunk(time=9))
    assert anomalies.chunks
    assert anomalies.dims == ("b", "a", "time")
    assert "units" not in anomalies.attrs
    assert_close(anomalies, np.log(DATA[20:]) - np.log(DATA[:30]).mean("time"))


def test_the_trend_is_extended():
    fit = DATA[:30].tfm.fit(r=2, detrend=True)
    line = np.column_stack(
        [np.ones(48), DATA.time.to_index().to_julian_date() - 2451545]
    )
    values = DATA.values.reshape(48, -1)
    expected = values - line @ np.linalg.lstsq(line[:30], values[:30])[0]
    np.testing.assert_allclose(
        fit.anomalies(DATA).values.reshape(48, -1), expected, 0, 1e-9
    )


def test_seasons_are_taken_out():
    da = DATA + 50 * np.sin(DATA["time.month"])
    anomalies = da.tfm.fit(r=2, deseasonalize=True).anomalies(da)
    assert abs(anomalies.groupby("time.month").mean().mean(["a", "b"])).max() < 0.1


@pytest.mark.filterwarnings("ignore:Effects are estimated")
def test_effects_leave_the_residuals_of_a_regression_on_dummies():
    da = hide(DATA, 0.1)
    fit = da[1:].tfm.fit(r=1, transformation="log", effects=["a", "b"])
    dummies = np.hstack([np.repeat(np.eye(6), 5, 0), np.tile(np.eye(5), (6, 1))])
    logs = np.log(da[0].values.ravel())
    seen = ~np.isnan(logs)
    expected = logs - dummies @ np.linalg.lstsq(dummies[seen], logs[seen])[0]
    np.testing.assert_allclose(fit.anomalies(da)[0].values.ravel(), expected, 0, 1e-7)


def test_intensity():
    fit = DATA.tfm.fit(r=2, transformation="intensity")
    logs = np.log1p(10 * DATA * DATA.sum(["a", "b"]) / DATA.sum("a") / DATA.sum("b"))
    assert_close(fit.anomalies(DATA), logs - logs.mean(["a", "b"]), 1e-6)
    common = xr.dot(fit.factors, *fit.loadings.values(), dim=["a_factor", "b_factor"])
    assert_close(fit.signal(anomalies=True), common)


@pytest.mark.filterwarnings("ignore:Effects are estimated")
@pytest.mark.parametrize(
    "options",
    [{}, {"standardize": True, "weights": WEIGHTS}, {"effects": "a", "detrend": True}],
)
def test_the_two_parts_differ_by_the_residuals(options):
    da = hide(DATA, 0.05).where((DATA.a != "a0") | (DATA.b != "b0"))
    fit = da.tfm.fit(r=2, missing="ignore", **options)
    anomalies, common = fit.anomalies(da), fit.signal(anomalies=True)
    assert_close(anomalies - common, fit.residuals(da), 1e-4)
    assert anomalies.attrs["units"] == common.attrs["units"] == "t"
    assert not np.shares_memory(anomalies.values, da.values)


def test_the_flag_is_checked():
    with pytest.raises(xtfm.InputError, match="anomalies"):
        DATA.tfm.fit(r=1).signal(DATA)
