"""The one-call forecast, against processes whose best forecast is known."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import example, labelled, shared_file
from xtfm._cli.printing import holdout_text

SHOCKS = np.random.default_rng(0).normal(size=(126, 15, 14))
DATES = np.arange(126.0).reshape(-1, 1, 1)
WAVE = 5 * np.sin(np.pi * DATES / 6 + SHOCKS[0])


@pytest.mark.parametrize(
    ("values", "ideal"),
    [
        (SHOCKS, 0 * SHOCKS[120:]),
        (SHOCKS.cumsum(axis=0), SHOCKS[:120].sum(axis=0)),
        (SHOCKS + WAVE, WAVE[120:]),
        (SHOCKS + DATES * SHOCKS[1], DATES[120:] * SHOCKS[1]),
    ],
    ids=["noise", "walk", "season", "trend"],
)
def test_it_nears_the_best_forecast_and_its_intervals_cover(values, ideal):
    found, future = (
        labelled(values[:120]).tfm.forecast(steps=6, level=0.9),
        values[120:],
    )
    ours, best = (
        np.sqrt(np.mean((x - future) ** 2)) for x in (found["estimate"].values, ideal)
    )
    assert ours < 1.15 * best
    assert (
        0.87 < ((found["lower"] <= future) & (future <= found["upper"])).mean() < 0.96
    )
    assert found.attrs["holdout_rmse"] == pytest.approx(ours, rel=0.15)


def test_the_baseline_is_the_last_value_on_held_out_periods():
    found = labelled(SHOCKS).tfm.forecast(steps=2)
    errors = [SHOCKS[end : end + 2] - SHOCKS[end - 1] for end in (120, 122, 124)]
    assert found.attrs["baseline_rmse"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors)))
    )
    assert found.attrs["holdout_count"] == np.size(errors)


def test_one_factor_foretells_another():
    leader, rows = SHOCKS.ravel()[:202], np.repeat(np.eye(2), 5, axis=1)
    factors = np.c_[leader[1:], leader[:-1]]
    values = (factors @ rows)[..., None] * np.ones(6) + SHOCKS.ravel()[
        -201 * 60 :
    ].reshape(201, 10, 6) / 9
    errors = [
        labelled(values[:end]).tfm.forecast(steps=1, season=None).values[0]
        - values[end]
        for end in range(185, 201)
    ]
    # The followers are white noise, so their own past would leave all of their size.
    assert np.std(errors, axis=0)[5:].mean() < 0.6 * values[185:, 5:].std()


@pytest.mark.parametrize(
    ("freq", "season"),
    [
        ("YS", 1),
        ("QE", 4),
        ("MS", 12),
        ("W", 52),
        ("D", 7),
        ("B", 5),
        ("h", 24),
        ("6h", 4),
    ],
)
def test_the_season_and_the_dates_come_from_the_index(freq, season):
    dates = pd.date_range("2001-01-01", periods=112, freq=freq)
    found = (
        labelled(SHOCKS[:110, :2, :2])
        .assign_coords(time=dates[:110])
        .tfm.forecast(steps=2)
    )
    assert found.attrs["season"] == season
    assert found.indexes["time"].equals(dates[110:])


@pytest.mark.filterwarnings("ignore:The (last|series at)")
@given(
    st.integers(6, 30),
    st.integers(1, 3),
    st.integers(1, 40),
    st.floats(0, 0.6),
    st.integers(0, 99),
)
def test_promises_hold_for_any_small_array(n_time, size, steps, share, seed):
    rng = np.random.default_rng(seed)
    values = rng.poisson(2.0, (n_time, size, 3)).astype(float)
    values[rng.random(values.shape) < share] = np.nan
    values[..., 0], values[..., 2] = 7.0, np.nan
    found = labelled(values).tfm.forecast(steps=steps, level=0.9)
    assert found.sizes["time"] == steps
    np.testing.assert_allclose(found["estimate"][..., 0], 7.0)
    assert (found["estimate"].notnull() == labelled(values).notnull().any("time")).all()
    assert not (found["lower"] < 0).any()
    assert not (
        (found["lower"] > found["estimate"]) | (found["upper"] < found["estimate"])
    ).any()


def test_labels_attributes_and_order_are_kept(da):
    given = (
        da.transpose("b", "c", "time", "a").assign_attrs(units="K").assign_coords(z=2)
    )
    found = given.tfm.forecast(steps=3)
    assert (found.dims, found.name, found.attrs["units"]) == (given.dims, "x", "K")
    xr.testing.assert_identical(
        found.coords.to_dataset().drop_vars("time"),
        given.coords.to_dataset().drop_vars("time"),
    )


@pytest.mark.parametrize(
    ("periods", "arguments", "message"),
    [
        (slice(5), {"steps": 1}, "at least 6 periods"),
        ([0, 1, 2, 4, 5, 6, 7, 8], {"steps": 1}, "2000-0[345]"),
        (slice(None), {"steps": 10**6}, "limit"),
        (slice(None), {"steps": 1, "season": 16}, "two cycles"),
        (slice(None), {"steps": 1, "season": 0}, "season=0"),
        (slice(None), {"steps": 1, "level": 95}, "level=95"),
    ],
)
def test_refusals(da, periods, arguments, message):
    with pytest.raises(ValueError, match=message):
        da[periods].tfm.forecast(**arguments)


def test_monthly_trade_beats_the_last_value():
    flows = example("real_data").load_imf(
        shared_file("imf_dots_23x23_monthly.nc").parent
    )
    found = flows[:-20].tfm.forecast(steps=1)
    assert found.attrs["holdout_rmse"] < 0.9 * found.attrs["baseline_rmse"]


@pytest.mark.parametrize("mean", [0.3, 1.2, 2, 5])
def test_counts_keep_their_mean(mean):
    counts = labelled(np.random.default_rng(0).poisson(mean, (120, 12, 12)))
    assert counts.tfm.forecast(steps=6).mean() == pytest.approx(mean, rel=0.04)


def test_a_series_that_has_stopped_is_named(da):
    da[12:, 3, 1, 4] = np.nan
    with pytest.warns(
        xtfm.MissingDataWarning, match=r"\(a=a3, b=b1, c=c4\) stopped up to 18"
    ):
        da.tfm.forecast(steps=1)


@pytest.mark.parametrize(
    ("values", "name", "cycle"),
    [
        (SHOCKS, "each cell's mean", 1),
        (SHOCKS + WAVE, "the climatology of the year", 12),
    ],
    ids=["noise", "season"],
)
def test_the_best_simple_baseline_is_reported(values, name, cycle):
    ahead = labelled(values).tfm.forecast(steps=1)
    errors = [
        values[t] - values[t % cycle : t : cycle].mean(0) for t in (123, 124, 125)
    ]
    assert ahead.attrs["best_baseline"] == name
    assert ahead.attrs["best_baseline_rmse"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors)))
    )


def test_the_command_line_says_a_loss():
    attrs = labelled(SHOCKS).tfm.forecast(steps=1).attrs | {"best_baseline_rmse": 1.0}
    assert holdout_text(attrs | {"holdout_rmse": 0.9}).endswith(
        "and 1 for each cell's mean."
    )
    assert holdout_text(attrs | {"holdout_rmse": 1.1}).endswith(
        "loses to each cell's mean."
    )


def test_no_baseline_is_best_if_nothing_was_held_out():
    attrs = labelled(SHOCKS[:6]).tfm.forecast(steps=1).attrs
    assert (attrs["holdout_count"], attrs["best_baseline"]) == (0, "")
