"""Arrays as R, netCDF files and ocean models deliver them."""

import re

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_same_fit, planted
from xtfm._cli import main

GAPS = np.random.default_rng(0).random(planted().shape) < 0.05
CALLS = {
    "forecast": lambda da: da.tfm.forecast(steps=2),
    "impute": lambda da: da.tfm.impute(),
    "fit": lambda da: da.tfm.fit(r=2).signal(),
    "centred": lambda da: da.tfm.fit(r=2, center=True).signal(),
    "zero": lambda da: da.tfm.fit(r=2, missing="zero").signal(),
    "effects": lambda da: da.tfm.fit(r=2, effects="a").signal(),
    "residuals": lambda da: planted().tfm.fit(r=2).residuals(da),
    "fit.impute": lambda da: planted().tfm.fit(r=2).impute(da),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("kind", "bits"), [("8", 0x7FF00000000007A2), ("4", 0x7F8007A2)]
)
def test_rs_na_is_as_any_nan(da, call, kind, bits):
    plain = da.where(~GAPS).astype(f"f{kind}")
    from_r = plain.copy()
    from_r.values.view(f"u{kind}")[GAPS] = bits
    xr.testing.assert_identical(CALLS[call](from_r), CALLS[call](plain))


def write_file(path, values, kind, **attrs):
    """Write all but the gaps; or, with a valid range, write 900 there."""
    with netCDF4.Dataset(path, "w") as file:
        dims = [file.createDimension(*pair).name for pair in planted().sizes.items()]
        variable = file.createVariable("x", kind, dims)
        variable.setncatts(attrs)
        if any(key.startswith("valid") for key in attrs):
            variable[:] = np.where(GAPS, 900, values)
        else:
            variable[:] = np.ma.masked_array(values, GAPS)


@pytest.mark.parametrize(
    ("kind", "attrs"),
    [
        ("f4", {}),
        ("f8", {}),
        ("i2", {"scale_factor": 0.05}),
        ("f8", {"valid_range": [-500.0, 500.0]}),
        ("f4", {"valid_max": np.float32(500)}),
        ("i2", {"scale_factor": 0.05, "valid_range": np.int16([-10_000, 10_000])}),
    ],
)
def test_values_that_netcdf_takes_for_missing(da, kind, attrs, tmp_path):
    write_file(path := tmp_path / "in.nc", da.values, kind, **attrs)
    given = xr.load_dataarray(path)
    truth = given.where(~GAPS)
    for call in ("forecast", "centred", "residuals"):
        with pytest.warns(xtfm.XtfmWarning) as caught:
            CALLS[call](given)
        advice = re.search(
            r"da\.where\(.*\)", str(caught.pop(xtfm.UndecodedDataWarning).message)
        )
        xr.testing.assert_equal(eval(advice[0], {"da": given}), truth)
    assert main(["fit", str(path), "-r", "2", "-o", str(tmp_path / "fit.nc")]) == 0
    assert_same_fit(xtfm.open_fit(tmp_path / "fit.nc"), truth.tfm.fit(r=2), 1e-5)


def test_a_range_that_arithmetic_has_outdated_masks_nothing(da, tmp_path):
    da.assign_attrs(valid_range=[0.0, 40.0]).to_netcdf(path := tmp_path / "in.nc")
    assert main(["fit", str(path), "-r", "2", "-o", str(tmp_path / "fit.nc")]) == 0
    assert_same_fit(xtfm.open_fit(tmp_path / "fit.nc"), da.tfm.fit(r=2))


@pytest.mark.parametrize("is_a_dim", [True, False])
def test_longitudes_from_minus_180(is_a_dim):
    da = planted((4, 12), (2, 2)).drop_vars("b")
    da = da.assign_coords(lon=("b", np.arange(0, 360, 30.0) + 0.3))
    da = da.swap_dims(b="lon") if is_a_dim else da
    fit = da.tfm.fit(r=2)
    turned = da.assign_coords(lon=(da["lon"] + 180) % 360 - 180).sortby("lon")
    assert_close(fit.transform(turned), fit.factors)


def test_a_rate_that_is_never_negative_stays_so_beside_a_signed_one():
    rng = np.random.default_rng(0)
    falling = np.maximum(np.linspace(9, -1, 30)[:, None] + rng.normal(size=(30, 8)), 0)
    signed = np.linspace(3, -3, 30)[:, None] + rng.normal(size=(30, 8))
    da = xr.DataArray([falling, signed], dims=["indicator", "time", "country"])
    gaps = rng.random(da.shape) < 0.2
    for result in (
        da.tfm.forecast(steps=9, level=0.9),
        da.where(~gaps).tfm.impute(level=0.9),
    ):
        assert result["lower"][0].min() == 0
        assert result["estimate"][1, -1].mean() < -2


def test_a_call_is_valid_whatever_the_values(da):
    assert_same_fit(da.tfm.fit(r=2, max_iter=50, tol=1e-3), da.tfm.fit(r=2))
    with pytest.raises(xtfm.InputError, match="no argument 'max_iter'"):
        da.tfm.fit(r=2, max_iter=50, missing="zero")


def test_one_rank_for_all_leaves_a_dim_of_length_one_at_one(da):
    assert da.isel(c=[0]).tfm.fit(r=2).ranks == {"a": 2, "b": 2, "c": 1}
    with pytest.raises(xtfm.InputError, match="can hold"):
        da.isel(c=[0]).tfm.fit(r=(2, 2, 2))


def curved_grid():
    rows, columns = np.meshgrid(np.linspace(-1, 1, 20), np.arange(36), indexing="ij")
    lat = 65 * rows + 22 * rows.clip(0) ** 2 * np.sin(np.deg2rad(20 * columns))
    lon = (10 * columns + 80 + 6 * rows + 180) % 360 - 180
    series = np.random.default_rng(0).normal(size=(25, 1, 1))
    coords = {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}
    return xr.DataArray(series * (100 + lat), coords, ("time", "y", "x"))


def test_the_advice_on_area_weights_of_a_curved_grid_works():
    da = curved_grid()
    with pytest.warns(xtfm.WeightsWarning) as caught:
        da.tfm.fit(r=1, weights="coslat")
    area, product = (str(warning.message) for warning in caught)
    assert "weights=np.sqrt(area)" in area
    stack = eval(re.search(r"stack=({.*})", product)[1])
    weights = np.sqrt(np.cos(np.deg2rad(da["lat"])))
    assert_close(da.tfm.fit(r=1, weights=weights, stack=stack).signal(), da)


def test_the_map_of_a_grid_that_wraps_round_has_its_values_in_place():
    ax = curved_grid().tfm.fit(r=2).plot.patterns(1)
    image, (*_, south, north) = ax.images[0].get_array(), ax.images[0].get_extent()
    latitudes = np.linspace(south, north, len(image))[:, None] + 0 * image
    assert image.mask.mean() < 0.1
    assert np.ma.corrcoef(image.ravel(), latitudes.ravel())[0, 1] > 0.99


def test_a_series_that_never_changed_stays_as_it_is(da):
    da[:, 0, 0, 0] = 0
    assert (
        da.tfm.forecast(steps=2, level=0.9).isel(a=0, b=0, c=0).to_array() == 0
    ).all()


def test_rounding_noise_in_a_grid_is_not_shown():
    lat = np.float32([-1.111107, -0.5555496, 7.629395e-06, 0.5555573, 1.111115])
    values = np.random.default_rng(0).normal(size=(9, 1)) * [1, 2, 9, 3, 0]
    summary = xr.DataArray(values, {"lat": lat}, ("time", "lat")).tfm.fit(r=1).summary()
    assert summary.factors[0][2] == "0 0.92; 0.5556 0.31; -0.5555 0.21"


@pytest.mark.parametrize("names", [["north", "south"], ["2", "1"], [10, 20]])
def test_factors_that_were_named_in_the_dataset_keep_their_names(da, names, tmp_path):
    fit = da.tfm.fit(r=2)
    xtfm.open_fit(fit.to_dataset().assign_coords(a_factor=names)).to_netcdf(
        tmp_path / "fit.nc"
    )
    named, texts = xtfm.open_fit(tmp_path / "fit.nc"), list(map(str, names))
    parts = (
        named.loadings["a"],
        named.factors,
        named.transform(da),
        named.factor_shares["a"],
    )
    assert [part["a_factor"].values.tolist() for part in parts] == [texts] * len(parts)
    assert named.table("a").columns.tolist() == texts
    assert named.summary().factors[1][2].startswith(f"{texts[1]}: ")
    np.testing.assert_array_equal(named.loadings["a"], fit.loadings["a"])
    assert_close(
        named.inverse_transform(named.factors.isel(a_factor=[1, 0])), fit.signal()
    )
    assert named.rotate("promax").factors["a_factor"].values.tolist() == [1, 2]


@pytest.mark.parametrize("call", ["centred", "forecast", "residuals"])
@pytest.mark.parametrize("kind", [">i4", ">f8"])
def test_big_endian_labels(da, call, kind):
    da = da.drop_vars("time")
    swapped = da.assign_coords(time=np.arange(30).astype(kind))
    np.testing.assert_array_equal(CALLS[call](swapped), CALLS[call](da))
