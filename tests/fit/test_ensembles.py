"""Ensembles and several variables, against fits of the same periods in a row."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_spans, planted, shared_file
from xtfm._cli import main

LONG = planted((6, 5), (2, 2), n_time=60)
MEMBERS = ["x", "y", "z"]
ENSEMBLE = xr.DataArray(
    LONG.values.reshape(3, 20, 6, 5),
    {"member": MEMBERS, "time": LONG["time"][:20], "a": LONG["a"], "b": LONG["b"]},
    name="x",
).transpose("a", "time", "member", "b")
HELD = {
    "in memory": lambda da, _: da,
    "chunked": lambda da, _: da.chunk(time=7, member=2),
    "in a file": lambda da, path: da.to_netcdf(path) or xr.open_dataarray(path),
}


def in_a_row(result):
    return result.transpose("member", "time", ...).values.reshape(60, -1)


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize("held", HELD)
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True, "effects": "a", "method": "huber"}]
)
def test_members_are_fitted_as_further_periods(held, options, tmp_path):
    with HELD[held](ENSEMBLE.where(ENSEMBLE < 9), tmp_path / "in.nc") as da:
        fit = da.tfm.fit(r=2, ensemble_dim="member", **options)
        expected = LONG.where(LONG < 9).tfm.fit(r=2, **options)
        for own in (fit, xtfm.open_fit(fit.to_dataset().transpose())):
            assert_close(own.loadings["a"], expected.loadings["a"], 1e-6)
            assert own.signal().dims == da.dims
            pairs = [
                (own.factors, expected.factors),
                (own.signal(), expected.signal()),
                (own.transform(da), expected.transform(LONG.where(LONG < 9))),
                (own.impute(da), expected.impute(LONG.where(LONG < 9))),
                (own.inverse_transform(own.factors), expected.signal()),
                (own.patterns(2)["score"], expected.patterns(2)["score"]),
                (own.period_weights, expected.period_weights),
            ]
            for ours, theirs in pairs:
                np.testing.assert_allclose(
                    in_a_row(ours), theirs.values.reshape(60, -1), atol=1e-5
                )


def test_one_member_or_other_members_can_be_transformed():
    fit = ENSEMBLE[:, :, :2].tfm.fit(
        r=2, ensemble_dim="member", deseasonalize=False, detrend=True
    )
    whole = fit.transform(ENSEMBLE)
    assert_close(whole.sel(member=["x", "y"]), fit.factors)
    assert_close(
        fit.transform(ENSEMBLE.sel(member="z", drop=True)),
        whole.sel(member="z", drop=True),
    )
    shares = fit.explained_variance(ENSEMBLE, "member")
    assert shares.sel(member="z") == pytest.approx(
        fit.explained_variance(ENSEMBLE.sel(member="z"))
    )


@pytest.mark.parametrize(
    ("method", "n_time"), [*product(["tipup", "itopup"], [20]), ("topup", 6)]
)
def test_no_lag_runs_from_one_member_into_the_next(method, n_time):
    """Periods of zeros between the members pair with nothing."""
    da = ENSEMBLE.isel(time=slice(n_time))
    padded = np.pad(
        da.transpose("member", "time", "a", "b"), [(0, 0), (0, 1), (0, 0), (0, 0)]
    )
    apart = xr.DataArray(padded.reshape(-1, 6, 5), dims=["time", "a", "b"])
    expected = apart.tfm.fit(r=2, method=method)
    fit = da.tfm.fit(r=2, method=method, ensemble_dim="member")
    assert_spans(fit.loadings, expected.loadings.values(), 1e-6)


@pytest.mark.filterwarnings(
    "ignore::xtfm.TotalWarning"
)  # The loadings happen to add up.
def test_each_member_is_forecast_from_its_own_end():
    rng = np.random.default_rng(0)
    series = np.array([[9.0], [-5], [2]]) * 0.9 ** np.arange(20)
    values = np.multiply.outer(series, np.outer(rng.uniform(1, 2, 4), [1, 2, 3]))
    da = xr.DataArray(values, {"member": MEMBERS}, ("member", "time", "a", "b"))
    ahead = da[:, :15].tfm.fit(r=1, ensemble_dim="member").forecast(5, level=0.9)
    np.testing.assert_allclose(ahead["estimate"], da[:, 15:], atol=1e-6)
    assert ahead["member"].values.tolist() == MEMBERS


def test_members_share_their_cycle():
    cycle = np.random.default_rng(0).normal(size=(12, 6, 5)) * 30
    da = ENSEMBLE + xr.DataArray(cycle[np.arange(20) % 12], dims=["time", "a", "b"])
    saved = da.tfm.fit(r=2, ensemble_dim="member", deseasonalize=True).to_dataset()
    assert (
        np.corrcoef(
            saved["year_cycle"].values.ravel(), (cycle - cycle.mean(0)).ravel()
        )[0, 1]
        > 0.99
    )


def test_intervals_are_those_of_the_periods_in_a_row():
    found = ENSEMBLE.tfm.fit(r=2, ensemble_dim="member").inference(
        ENSEMBLE[:, ::-1, ::-1]
    )
    expected = LONG.tfm.fit(r=2).inference(LONG)
    assert_close(found.loadings["a"]["std_error"], expected.loadings["a"]["std_error"])
    np.testing.assert_allclose(
        in_a_row(found.signal()["upper"]),
        expected.signal()["upper"].values.reshape(60, -1),
    )


def test_an_ensemble_is_shown_and_written(tmp_path):
    ENSEMBLE.to_netcdf(tmp_path / "in.nc")
    outputs = f"-o {tmp_path / 'fit.xlsx'} --report {tmp_path / 'fit.html'}".split()
    assert (
        main(
            [
                "fit",
                str(tmp_path / "in.nc"),
                "-r",
                "2",
                "--ensemble-dim",
                "member",
                *outputs,
            ]
        )
        == 0
    )
    fit, sheet = (
        ENSEMBLE.tfm.fit(r=2, ensemble_dim="member"),
        pd.read_excel(tmp_path / "fit.xlsx", "factors", engine="openpyxl"),
    )
    assert sheet["member"].tolist() == np.repeat(MEMBERS, 20).tolist()
    np.testing.assert_allclose(sheet.iloc[:, 2:], in_a_row(fit.factors))
    drawn = fit.plot.factors(count=1).lines[0].get_ydata()
    assert (
        np.isclose(fit.factors.mean("member").values.reshape(20, -1).T, drawn)
        .all(axis=1)
        .any()
    )


def test_a_bad_value_is_named_with_its_member():
    da = ENSEMBLE.copy()
    da[1, 3, 2, 4] = np.inf
    with pytest.raises(xtfm.InputError, match="member=z, time=2000-04-01, a=a1, b=b4"):
        da.tfm.fit(r=2, ensemble_dim="member")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ensemble_dim": "run"}, "Choose one of 'a', 'member', 'b'"),
        ({"ensemble_dim": "time"}, "beside time"),
        ({"standardize": "run"}, "Choose one of 'a', 'member', 'b'"),
    ],
)
def test_a_dim_that_is_not_there(options, cause):
    with pytest.raises(xtfm.InputError, match=cause):
        ENSEMBLE.tfm.fit(r=2, **options)


WEATHER = xr.Dataset(
    {
        "u": (ENSEMBLE.sel(member="x", drop=True) + 280).assign_attrs(units="K"),
        "v": (ENSEMBLE.sel(member="y", drop=True).T * 1e-4).assign_attrs(units="m"),
    }
).where(lambda ds: (ds["a"] != "a0") | (ds["b"] != "b0"))


def test_variables_count_alike_and_come_back_in_their_units():
    fit = WEATHER.tfm.fit(["u", "v"], r=(2, 2, 2), missing="ignore")
    anomalies = WEATHER - WEATHER.mean("time")
    scales = np.sqrt((anomalies**2).mean())
    by_hand = (anomalies / scales).to_dataarray().tfm.fit(r=2, missing="ignore")
    assert_close(fit.loadings["a"], by_hand.loadings["a"], 1e-5)
    for own in (fit, xtfm.open_fit(fit.to_dataset())):
        assert own.signal()["units"].values.tolist() == ["K", "m"]
        expected = by_hand.signal().sel(variable="v") * scales["v"] + WEATHER["v"].mean(
            "time"
        )
        assert_close(own.signal().sel(variable="v"), expected, 1e-5)
        assert_close(own.transform(WEATHER), fit.factors, 1e-5)
    plain = WEATHER.tfm.fit(
        ["u", "v"], r=1, standardize=False, center=True, missing="ignore"
    )
    assert dict(plain.summary().facts)["scaling"] == "centred"


def test_several_variables_on_the_command_line(tmp_path):
    WEATHER.to_netcdf(tmp_path / "in.nc")
    flags = f"-v u,v -r 2 --missing ignore -o {tmp_path / 'fit.nc'}".split()
    assert main(["fit", str(tmp_path / "in.nc"), *flags]) == 0
    expected = WEATHER.tfm.fit(["u", "v"], r=2, missing="ignore")
    assert_close(xtfm.open_fit(tmp_path / "fit.nc").signal(), expected.signal())
    assert main(["fit", str(tmp_path / "in.nc"), *flags, "--standardize-by", "a"]) == 0
    assert "standardized by a" in repr(xtfm.open_fit(tmp_path / "fit.nc"))


def test_variables_on_different_grids_are_refused():
    with pytest.raises(
        xtfm.InputError, match="'u' has .*'b'.* and 'v' has .*'staggered'"
    ):
        WEATHER.assign(v=WEATHER["v"].rename(b="staggered")).tfm.fit(["u", "v"])


def test_the_real_weather_does_not_depend_on_a_unit():
    ds = xr.load_dataset(shared_file("cities_weather_daily.nc")).astype(float)
    other = ds.assign(tas=1.8 * ds["tas"] - 459.67, pr=86_400 * ds["pr"])
    first, second = (x.tfm.fit(list(ds), r=3, deseasonalize=True) for x in (ds, other))
    for dim, loadings in first.loadings.items():
        assert_close(second.loadings[dim], loadings, 1e-6)
