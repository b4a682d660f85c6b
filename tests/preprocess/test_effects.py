"""Effects and transformations, against dummy regressions and fits by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import RANKS, assert_close, assert_same_fit, planted
from xtfm._estimate.methods import METHODS

FUNCTIONS = {
    "log": (np.log, np.exp),
    "log1p": (np.log1p, np.expm1),
    "sqrt": (np.sqrt, lambda x: x.clip(0) ** 2),
    "asinh": (np.arcsinh, np.sinh),
}
EFFECTS = [
    ["a"],
    ["a", "b", "c"],
    [("c", "a"), ("b", "c")],
    ["b", ("a", "b")],
    [("a", "b"), ("b", "c"), ("a", "c")],
]
pytestmark = pytest.mark.filterwarnings("ignore:.*were fitted as zeros")


def dummy_regression(da, effects, center):
    """Give the fitted values of one regression on all the dummies."""
    rows = da.to_series().dropna()
    keys = rows.index.to_frame().astype(str)
    terms = [["time", *np.atleast_1d(dims)] for dims in effects] + [
        list("abc")
    ] * center
    dummies = np.hstack(
        [pd.get_dummies(keys[t].sum(axis=1)).to_numpy(float) for t in terms]
    )
    fitted = dummies @ np.linalg.lstsq(dummies, rows.to_numpy())[0]
    return pd.Series(fitted, rows.index).to_xarray().reindex_like(da)


def positive():
    return np.exp(planted() / 12) * 40


@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
@given(
    st.sampled_from(EFFECTS),
    st.booleans(),
    st.sampled_from([0, 0.1, 0.3]),
    st.booleans(),
    st.integers(0, 99),
)
def test_effects_equal_a_dummy_regression(effects, center, share, never, seed):
    da = planted((5, 4, 4), n_time=5, seed=seed) + 1e3
    da = da.where(np.random.default_rng(seed).random(da.shape) >= share)
    if never:
        da[:, 0, 1] = np.nan
    fit = da.tfm.fit(r=1, effects=effects, center=center, missing="zero")
    total = sum(fit.effects.values()) + (fit.to_dataset()["mean"] if center else 0)
    expected = dummy_regression(da, effects, center)
    assert_close(total.where(da.notnull()) - 1e3, expected - 1e3)


def test_the_first_effect_holds_what_they_share(da):
    effects = da.tfm.fit(r=1, effects=["b", ("c", "a")]).effects
    assert list(effects) == ["b", ("c", "a")]
    assert effects["c", "a"].dims == ("time", "c", "a")
    assert_close(effects["b"], da.mean(["a", "c"]))
    assert_close(effects["c", "a"], da.mean("b") - da.mean(["a", "b", "c"]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("chunks", [None, 13])
def test_every_method_fits_what_is_left(method, chunks):
    da, options = positive(), {"r": RANKS, "method": method, "standardize": True}
    left = np.log(da) - np.log(da).mean(["b", "c"])
    data = da.chunk(time=chunks) if chunks else da
    fit, by_hand = (
        data.tfm.fit(transformation="log", effects="a", **options),
        left.tfm.fit(**options),
    )
    assert_same_fit(fit, by_hand, 1e-6)
    assert_close(fit.signal(), np.exp(by_hand.signal() + np.log(da) - left), 1e-6)


@pytest.mark.filterwarnings("ignore:The residuals are persistent")
@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("share", [0, 0.1])
def test_results_come_back_in_the_datas_units(name, share):
    there, back = FUNCTIONS[name]
    da = positive().where(np.random.default_rng(0).random((30, 7, 6, 5)) >= share)
    fit = da.tfm.fit(r=RANKS, transformation=name, center=True)
    plain = there(da).tfm.fit(r=RANKS, center=True)
    assert_close(fit.signal(), back(plain.signal()))
    assert_close(fit.residuals(da), da - back(plain.signal()), 1e-5)
    assert_close(fit.impute(da), back(plain.impute(there(da))))
    assert_close(fit.transform(2 * da), plain.transform(there(2 * da)))
    pairs = [
        (fit.inference(da).signal(), plain.inference(there(da)).signal()),
        (fit.forecast(2, 0.9, da=da), plain.forecast(2, 0.9, da=there(da))),
    ]
    for ours, theirs in pairs:
        for part in ("estimate", "lower", "upper"):
            assert_close(ours[part], back(theirs[part]))
        step = back(theirs["estimate"] + 1e-6 * theirs["std_error"]) - ours["estimate"]
        assert_close(ours["std_error"], 1e6 * step, 1e-5)


@pytest.mark.parametrize(
    ("name", "value"), [("log", 0), ("log1p", -1), ("sqrt", -1e-9)]
)
@pytest.mark.parametrize("options", [{}, {"effects": "a", "center": True}])
def test_a_value_outside_the_domain_is_named(name, value, options):
    good, bad = positive(), positive()
    bad[3, 1, 2, 3], bad[3, 1, 0, 0] = value, np.nan
    fit = good.tfm.fit(r=1, transformation=name, **options)
    calls = [
        fit.transform,
        fit.impute,
        lambda da: da.tfm.fit(r=1, transformation=name, **options),
    ]
    for call in calls:
        with pytest.raises(
            ValueError, match="time=2000-04-01, a=a1, b=b2, c=c3.*asinh"
        ):
            call(bad)
    bad.tfm.fit(r=1, transformation="asinh", **options)


def test_later_dates_get_their_own_effects(da):
    fit, later = da[:20].tfm.fit(r=RANKS, effects=["a", "b"]), da[20:]
    moved = later + later.isel(b=0, c=0, drop=True) * 50
    assert_close(fit.transform(moved), fit.transform(later))
    assert_close(fit.residuals(moved), fit.residuals(later))
    assert_close(fit.inverse_transform(fit.factors[::-3]), fit.signal()[::-3])
    with pytest.raises(ValueError, match="none for the factors at 2001-09-01"):
        fit.inverse_transform(fit.transform(later))


def test_a_forecast_carries_effects_forward_with_their_drift():
    da = planted(n_time=200, noise=0.01) / 1000
    walk = xr.DataArray(
        np.random.default_rng(0).normal(size=(200, 7)).cumsum(0), dims=("time", "a")
    )
    found = (
        (da + walk)[::-1].tfm.fit(r=2, effects="a").forecast(150, 0.9).isel(b=0, c=0)
    )
    np.testing.assert_allclose(found["estimate"][3], walk[-1], atol=0.05)
    for steps in (1, 4):
        expected = np.sqrt(((walk[steps:] - walk[:-steps]) ** 2).mean("time"))
        np.testing.assert_allclose(found["std_error"][steps - 1], expected, 0.01)
    np.testing.assert_allclose(
        found["std_error"][149], found["std_error"][99] * 1.5**0.5, 0.01
    )


@pytest.mark.parametrize("options", [{}, {"standardize": True}])
def test_intervals_allow_for_the_error_in_the_effects(options):
    truth = xtfm.simulate({"a": 30, "b": 25}, 2, 100, rng=0, correlation=0)
    data = truth["data"] * 7
    fit = data.tfm.fit(r=3 if options else 2, effects=["a", "b"], **options)
    bounds = fit.inference(data).signal()
    inside = (bounds["lower"] < 7 * truth["signal"]) & (
        7 * truth["signal"] < bounds["upper"]
    )
    assert 0.88 < inside.mean() < 0.97


def test_a_label_with_no_data_in_a_period_has_no_effect(da):
    da[4, 2] = np.nan
    with pytest.warns(xtfm.MissingDataWarning, match=r"\(time=2000-05-01, a=a2\)"):
        fit = da.tfm.fit(r=RANKS, effects=["a", "b"])
    assert fit.effects["a"].isnull().sum() == 1
    with pytest.warns(xtfm.MissingDataWarning, match="30 values stay NaN"):
        assert fit.impute(da).isnull().sum() == 30


@pytest.mark.parametrize("options", [{}, {"standardize": True}])
def test_data_that_is_all_effects_is_refused(da, options):
    additive = (da.mean(["b", "c"]) + da.mean(["a", "c"])).broadcast_like(da)
    with pytest.raises(ValueError, match="fit the data exactly"):
        additive.tfm.fit(r=1, effects=["a", "b"], **options)


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        (["z"], "non-time dimensions are"),
        ([("time", "a")], "already varies"),
        (["a", ("a",)], "repeated"),
        ([()], "empty"),
        ([("a", "b", "c")], "center=True"),
        (3, "must list dims"),
    ],
)
def test_bad_effects(da, effects, message):
    with pytest.raises((ValueError, TypeError), match=message):
        da.tfm.fit(r=1, effects=effects)


def test_regions_appear_once_size_is_taken_out(trade):
    fit = trade.tfm.fit(r=(4, 4, 6), transformation="log1p", effects=trade.dims[1:])
    leaders = [set(c.nlargest(3).index) for _, c in fit.table("importer").items()]
    assert {"MEX", "USA", "CAN"} in leaders
    assert any(names <= {"NOR", "SWE", "DNK", "FIN", "ISL"} for names in leaders)


@pytest.mark.parametrize("effects", [["a", "b"], ["b", "a"]])
def test_a_late_label_keeps_its_level_in_a_forecast(effects):
    da = planted((7, 6), (2, 2), noise=0.01) / 1000
    da += xr.DataArray(np.arange(6.0), dims="b") + xr.DataArray(
        np.arange(7.0), dims="a"
    )
    expected = da.tfm.fit(r=2, effects=effects).forecast(1)
    da[-1, :, 4:] = np.nan
    with pytest.warns(xtfm.MissingDataWarning):
        assert_close(da.tfm.fit(r=2, effects=effects).forecast(1), expected, 0.01)


def test_effects_that_mislead_are_named(da):
    with pytest.warns(xtfm.WeightsWarning, match="still count"):
        da.tfm.fit(r=2, effects="a", weights=xr.DataArray([0, 1, 1, 1, 1], dims="c"))
    gappy = da.where(np.random.default_rng(0).random(da.shape) > 0.1)
    with pytest.warns(xtfm.ZeroFillWarning, match="fillna"):
        gappy.tfm.fit(r=2, effects="a", missing="zero")
    with pytest.warns(xtfm.InferenceWarning, match="before the factors"):
        gappy.tfm.fit(r=(3, 4, 3), effects="a").inference(gappy)
    da[-1, :3, 3:] = da[-1, 3:, :3] = np.nan
    with pytest.warns(xtfm.ImputationWarning, match="time=2002-06-01, a=a0, b=b3"):
        da.tfm.fit(r=2, effects=["a", "b"])
