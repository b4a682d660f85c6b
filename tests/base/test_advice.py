"""The calls that messages suggest are taken out of them and run."""

import re

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_same_fit


def follow(message, **names):
    """Evaluate the longest expression that starts at the message's first call."""
    text = str(message)
    start = re.search(r"\(?\b(abs\(|(da|ds|xr|weights)(\.\w| [-/] ))", text).start()
    ends = [end.start() for end in re.finditer(r"\.( |$)", text) if end.start() > start]
    return eval(text[start : ends[0]], {"np": np, "xr": xr, **names})


def refusal(call, *arguments, **options):
    with pytest.raises((ValueError, TypeError)) as error:
        call(*arguments, **options)
    return error.value


def unknown_chunks(da):
    lazy = da.chunk(time=10).data
    return xr.DataArray(lazy[lazy[:, 0, 0, 0] < np.inf], dims=da.dims)


SPOILERS = {
    "repeated month": lambda da: da.isel(time=[*range(30), 4]),
    "complex": lambda da: da * 1j,
    "text": lambda da: da.astype(str),
    "durations": lambda da: da.copy(data=da.values * np.timedelta64(10**15, "ns")),
    "dates": lambda da: da.time[0].values + (9 * da).astype(int).astype("m8[D]"),
    "plain array": lambda da: da.values[:, 0],
    "dim twice": lambda da: xr.DataArray(
        da.values[:, :5, 0], {"c": da.c.values}, ("time", "c", "c")
    ),
    "name that is no text": lambda da: da.assign_coords({1: 0}),
    "clash": lambda da: da.rename(b="a_factor", c="a_factor_"),
    "unknown chunks": unknown_chunks,
    "hole": lambda da: da.drop_isel(time=4)[::-1],
    "no order": lambda da: da.assign_coords(time=[f"t{k}" for k in range(30)]),
    "stacked time": lambda da: da.assign_coords(
        year=da.time.dt.year, month=da.time.dt.month
    ).set_index(time=["year", "month"]),
}


@pytest.mark.filterwarnings("ignore:Duplicate dimension")
@pytest.mark.parametrize("kind", SPOILERS)
def test_advice_makes_an_array_fit(da, kind):
    spoilt, options = SPOILERS[kind](da), {"r": 1, "method": "tipup"}
    mended = follow(refusal(xtfm.fit, spoilt, **options), da=spoilt)
    assert 0 < xtfm.fit(mended, **options).explained_variance_ratio < 1
    if kind in ("repeated month", "text", "unknown chunks", "no order", "stacked time"):
        np.testing.assert_array_equal(mended, da)
    if kind == "hole":
        np.testing.assert_array_equal(mended, da.drop_isel(time=4))


def test_a_repeated_month_is_not_summed(da):
    assert "sum" not in str(refusal(xtfm.fit, SPOILERS["repeated month"](da)))


def test_advice_for_one_series(da):
    series = [da[:, k, 0, 0] for k in range(3)]
    assert follow(refusal(xtfm.fit, series[0]), series=series).tfm.fit(r=1).ranks


def test_advice_for_a_dataset(da):
    ds = da.rename(time="year").to_dataset()
    fit = follow(refusal(ds.tfm.fit, time_dim="year"), ds=ds)
    assert_same_fit(fit, ds["x"].tfm.fit("year"))


def test_advice_decodes(da):
    packed = (4 * da).assign_attrs(scale_factor=0.25)
    with pytest.warns(xtfm.UndecodedDataWarning) as seen:
        packed.tfm.fit(r=2)
    assert_close(follow(seen[0].message, da=packed), da)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1, None])
def test_advice_for_weights(da, bad):
    weights = np.ones(6) if bad is None else xr.DataArray([bad, *[1] * 5], dims="b")
    mended = follow(refusal(da.tfm.fit, r=2, weights=weights), weights=weights)
    assert np.isfinite(da.tfm.fit(r=2, weights=mended).signal()[:, :, 1:]).all()


def test_advice_for_weights_of_unknown_size(da):
    lazy = xr.DataArray(np.arange(7.0)).chunk().data
    weights = xr.DataArray(lazy[lazy > 0], dims="b")
    mended = follow(refusal(da.tfm.fit, r=2, weights=weights), weights=weights)
    assert_same_fit(*(da.tfm.fit(r=2, weights=w) for w in (mended, mended.compute())))


@pytest.mark.parametrize("r", [{"z": 1}, {"a": 2}, (2, 2), 6])
def test_advice_for_ranks(da, r):
    ranks = eval(re.search(r" r=(\{.*?\})", str(refusal(da.tfm.fit, r=r)))[1])
    assert da.tfm.fit(r=ranks).ranks == ranks


def test_advice_for_new_data(da):
    da = da.assign_coords(z=("a", np.arange(7.0)))
    fit = da.tfm.fit(r=2)
    moved = da.assign_coords(z=("a", np.arange(7.0)[::-1]))
    mended = follow(refusal(fit.transform, moved), da=moved)
    assert_close(fit.transform(mended), fit.factors)
    with pytest.warns(xtfm.XtfmWarning) as seen:
        fit.transform(shifted := da.assign_coords(z=da.z + 0.5))
    assert_close(fit.transform(follow(seen[0].message, da=shifted)), fit.factors)
    da[0, 0, 0, 0] = np.inf
    assert np.isfinite(fit.transform(follow(refusal(fit.transform, da), da=da))).all()


@pytest.mark.parametrize("units", ["kg", "1000 US$", "m s-1 ("])
def test_advice_for_a_quantity(da, units):
    fit = da.assign_attrs(units=units).tfm.fit(r=2)
    measured = da.copy(data=pytest.importorskip("pint").Quantity(da.values, "m"))
    mended = follow(refusal(fit.transform, measured), da=measured)
    assert_close(fit.transform(mended), fit.factors)


def test_advice_for_arguments(da):
    def arguments(error):
        return eval(f"dict({re.search(r'(?:as in|fit with) (.*)[.]$', str(error))[1]})")

    fit = da.tfm.fit(r=2, missing="raise")
    assert "exports" in fit.hub_network(**arguments(refusal(fit.hub_network)))
    assert "upper" in fit.forecast(
        1, da=da, **arguments(refusal(fit.forecast, 1, da=da))
    )
    sizes = re.search(r"\{.*\}", str(refusal(xtfm.simulate, [9, 8], 1, 5)))[0]
    assert xtfm.simulate(eval(sizes), 1, 5)["data"].shape == (5, 9, 8)
    gappy = da.where(da < da.max())
    refit = da.tfm.fit(r=2, **arguments(refusal(fit.transform, gappy)))
    assert np.isfinite(refit.transform(gappy)).all()
