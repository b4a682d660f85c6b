"""Data that would make a result wrong without a word."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import xtfm
from tests.support.helpers import planted
from xtfm._cli import main


def rms(x):
    return float(np.sqrt((x**2).mean()))


def test_a_nearly_constant_cell_cannot_take_over_later_factors(trade):
    past, later = trade[:18].astype(float), trade[18:]
    fit = past.tfm.fit(r=(4, 4, 6), standardize=True)
    errors = fit.impute(later.where(later.exporter != "USA")) - later
    assert rms(errors) < 1.3 * rms(
        (past.mean("time") - later).where(later.exporter == "USA", 0 * later)
    )
    assert rms(fit.residuals(later)) < 1.1 * rms(past.mean("time") - later)


def test_a_period_that_is_large_throughout_keeps_its_factors():
    da = planted()
    fit = da.tfm.fit(r=2, standardize=True)
    mean = da.mean("time")
    np.testing.assert_allclose(
        fit.transform(mean + 99 * (da - mean)).transpose("time", ...), 99 * fit.factors
    )


def test_the_wald_test_has_its_size_for_a_label_that_joins_late():
    rejected = []
    for seed in range(15):
        truth = xtfm.simulate({"a": 20, "b": 16}, 2, 100, rng=seed, correlation=0)
        x = truth["data"]
        x[:, :4] -= truth["signal"][:, :4]
        x[:80, :4] = np.nan
        with pytest.warns(xtfm.InferenceWarning, match="fewer than 30 periods at 0, 1"):
            rejected += list(x.tfm.fit(r=2).inference(x).wald("a").p_value[:4] < 0.05)
    assert np.mean(rejected) < 0.15


def test_a_label_with_a_few_periods_has_no_standard_error():
    x = planted(n_time=100)
    x[:95, 0] = np.nan
    with pytest.warns(xtfm.InferenceWarning, match="a0"):
        errors = x.tfm.fit(r=2).inference(x).loadings["a"]["std_error"]
    assert errors.isnull().all("a_factor").values.tolist() == [True] + [False] * 6


@pytest.mark.parametrize("seen", [1, 3, 10])
def test_the_mean_of_a_cell_that_is_seldom_seen_is_uncertain(seen):
    truth = xtfm.simulate({"a": 20, "b": 16}, 2, 100, rng=0, correlation=0)
    x = truth["data"]
    x[seen:, :8, :8] = np.nan
    bounds = x.tfm.fit(r=2, center=True).inference(x).signal()
    inside = (bounds["lower"] < truth["signal"]) & (truth["signal"] < bounds["upper"])
    assert 0.9 < inside[:, :8, :8].mean() < 0.995


def test_uncertain_scales_are_named():
    x = planted(n_time=60)
    x[5:, 0, 0] = np.nan
    with pytest.warns(xtfm.InferenceWarning, match="5 cells have fewer than 30"):
        x.tfm.fit(r=2, standardize=True).inference(x).signal()


def test_flows_that_cancel_are_not_drawn(trade):
    plot = trade.tfm.fit(r=3, center=True).plot
    with pytest.raises(ValueError, match="sum to nothing"):
        plot.hub_network(ax=Figure().subplots())
    sel = {"time": trade["time"].values[-1]}
    assert "2023" in plot.hub_network(sel=sel, ax=Figure().subplots()).get_title()


def test_factors_of_another_rotation(trade_fit):
    with pytest.warns(xtfm.CoordinateWarning, match="rotation 'none'"):
        trade_fit.inverse_transform(trade_fit.rotate(None).factors)


def test_a_forecasts_noise_is_not_measured_on_fills():
    x = xtfm.simulate({"a": 9, "b": 8}, 2, 40, rng=0, missing=0.2)["data"]
    fit, whole = x.tfm.fit(r=2), x.fillna(0).tfm.fit(r=2)
    fit.forecast(1, 0.9, da=x)
    for fitted, filled in ((fit, fit.impute(x)), (whole, whole.signal())):
        with pytest.warns(xtfm.InferenceWarning, match="no noise"):
            fitted.forecast(1, 0.9, da=filled)


def test_a_saved_fit_is_not_data(trade_fit, tmp_path, capsys):
    trade_fit.to_netcdf(tmp_path / "fit.nc")
    assert main(["fit", str(tmp_path / "fit.nc")]) == 1
    assert "xtfm show" in capsys.readouterr().err


def test_packed_dates_and_wrapped_longitudes_are_drawn_in_a_row():
    months = [100 * year + month for year in (2013, 2014) for month in range(1, 13)]
    da = planted((48, 3), (2, 2), 24).assign_coords(
        time=months, a=np.arange(-48.0, 48, 2) % 360
    )
    plot = da.tfm.fit(r=2).plot
    x = plot.factors(ax=Figure().subplots()).lines[0].get_xydata()[:, 0]
    assert np.diff(x).max() == 31
    assert plot.loadings("a", ax=Figure().subplots()).get_ylim() == (-49, 47)
