"""Centring, scaling, weights, and the missing cells that are set to zero."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import RANKS, assert_close, assert_same_fit, planted


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.filterwarnings("ignore::xtfm.ZeroFillWarning")
def test_options_equal_doing_it_by_hand(center, standardize, gap):
    da = planted((20, 19, 18), n_time=50) + 2
    da[:, 1, 1] = np.nan
    da[: 30 * gap, 2, 3] = np.nan
    weights = (da[0, 0, 0].drop_vars(["time", "a", "b"]) ** 2 + 1) * (
        da.a.str.len() - np.linspace(0, 1, 20)
    )
    mean = da.mean("time") * (center or standardize)
    scale = np.sqrt(((da - mean) ** 2).mean("time")) if standardize else 1
    by_hand = ((da - mean) / scale * weights).fillna(0).tfm.fit(r=RANKS)
    fit = da.tfm.fit(
        r=RANKS,
        center=center,
        standardize=standardize,
        weights=weights.isel(a=slice(None, None, -1)),
        missing="zero" if gap else "auto",
    )
    assert_same_fit(fit, by_hand)
    assert_close(fit.signal(), by_hand.signal() / weights * scale + mean)
    assert_close(fit.residuals(da), da - fit.signal())
    assert_close(fit.transform(da), fit.factors)


def test_a_zero_weight_leaves_no_signal(da):
    signal = da.tfm.fit(r=RANKS, weights=da.a != "a2").signal()
    assert (signal.isnull() == (da.a == "a2")).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda w: w[1:], "lacks the labels a0"),
        (lambda w: w.where(w.a != "a3"), "a=a3"),
        (lambda w: -w, "negative"),
        (lambda w: 0 * w, "All weights are zero"),
        (lambda w: w.expand_dims(time=2), "non-time"),
        (lambda w: w.values, "DataArray"),
        (lambda w: w[1:].drop_vars("a"), "length 6, not 7"),
    ],
)
def test_bad_weights(da, make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        da.tfm.fit(r=RANKS, weights=make(xr.ones_like(da.a, dtype=float)))


def test_raise_counts_and_names(da):
    da[4:6, 1, 2, 3] = np.nan
    with pytest.raises(
        ValueError, match=r"2 values.*time=2000-05-01, a=a1, b=b2, c=c3"
    ):
        da.tfm.fit(r=RANKS, missing="raise")


@pytest.mark.filterwarnings("ignore:.*pulls the fit")
def test_zero_far_from_the_data_warns(da):
    da[:, 0, 0] = np.nan
    with pytest.warns(xtfm.ZeroFillWarning, match="center=True"):
        (da + 290).tfm.fit(r=RANKS)
    assert_same_fit(
        (da + 290).tfm.fit(r=RANKS, center=True), da.tfm.fit(r=RANKS, center=True)
    )


def test_a_label_with_no_data(da):
    da[:, :, 2] = np.nan
    with pytest.warns(xtfm.MissingDataWarning, match="'b' has no data at b2"):
        fit = da.tfm.fit(r=RANKS)
    assert (fit.loadings["b"].isnull() == (da.b == "b2")).all()
    assert fit.table("b").loc["b2"].isna().all()
    assert_close(fit.signal(), da.dropna("b").tfm.fit(r=RANKS).signal())
