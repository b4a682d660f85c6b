"""Another array's labels, coordinates and units against a fit's."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, assert_identical_fit, planted
from xtfm._base.errors import CoordinateWarning

ORDER = [3, 0, 5, 1, 4, 2]
CALLS = {
    "transform": lambda fit, da: fit.transform(da),
    "residuals": lambda fit, da: fit.residuals(da),
    "inference": lambda fit, da: fit.inference(da).signal()["upper"],
    "forecast": lambda fit, da: fit.forecast(2, 0.9, da=da)["upper"],
}


@pytest.fixture
def field():
    return planted((6, 6), (2, 2))


@pytest.fixture
def stations(field):
    return field.assign_coords(name=field.a.variable.to_base_variable()).drop_vars("a")


@pytest.fixture(params=["fresh", "reopened"])
def fitted(request):
    def fit(da, **options):
        found = da.tfm.fit(r=2, **options)
        return found if request.param == "fresh" else xtfm.open_fit(found.to_dataset())

    return fit


def assert_same_results(fit, da, other):
    for call in CALLS.values():
        np.testing.assert_allclose(call(fit, other), call(fit, da), atol=1e-9)


def curved(field):
    y, x = np.mgrid[:6, :6]
    grid = {"lat": (("a", "b"), 40.1 + y + x / 7), "lon": (("a", "b"), 0.3 + x - y / 9)}
    return field.drop_vars(["a", "b"]).assign_coords(grid)


def wrf(field):
    da = curved(field)
    return da.assign_coords(lat=da.lat.variable.set_dims(da.sizes).copy())


def test_stations_are_matched_by_their_names(stations, fitted):
    fit, other = fitted(stations), stations.isel(a=ORDER)
    for given in (other, other.chunk(time=9), other.set_index(a="name")):
        assert_same_results(fit, stations, given)
    assert_same_results(fitted(stations.set_index(a="name")), stations, other)
    assert list(fit.residuals(other)["name"]) == list(stations["name"])
    with pytest.raises(ValueError, match="by 'name', lacks the labels a0"):
        fit.transform(stations[:, 1:])


def test_impute_keeps_the_given_order_and_extra_labels(stations):
    fit, gappy = stations[:, :5].tfm.fit(r=2), stations.copy()
    gappy[3, :, 0] = np.nan
    imputed = fit.impute(gappy.isel(a=ORDER)).isel(a=np.argsort(ORDER))
    xr.testing.assert_allclose(imputed[:, :5], fit.impute(gappy[:, :5]))
    xr.testing.assert_equal(imputed[:, 5], gappy[:, 5])


def test_weights_are_matched_by_other_coordinates(stations, field):
    weights = xr.DataArray(np.arange(1.0, 7), {"name": stations["name"]}, "a")
    assert_identical_fit(
        stations.tfm.fit(r=2, weights=weights.isel(a=ORDER)),
        stations.tfm.fit(r=2, weights=weights),
    )
    with pytest.raises(ValueError, match="'lat' of weights"):
        curved(field).tfm.fit(r=2, weights=curved(field).lat[::-1])


@pytest.mark.parametrize("grid", [curved, wrf])
@pytest.mark.parametrize(
    "change", [lambda da: da[:, ::-1], lambda da: da.assign_coords(lat=da.lat + 0.5)]
)
def test_another_grid_is_refused(field, fitted, grid, change):
    da = grid(field).drop_vars("lon")
    fit = fitted(da)
    for call in (*CALLS.values(), xtfm.TensorFactorFit.impute):
        with pytest.raises(ValueError, match="coordinate 'lat' of da"):
            call(fit, change(da))
    assert_same_results(fit, da, da.assign_coords(lat=da.lat.astype("f4").T))


def test_coordinates_that_contradict_an_index(field):
    da = field.assign_coords(name=("a", list("uvwxyz")), z=("a", [np.nan, *range(5)]))
    fit = da.tfm.fit(r=2)
    assert_same_results(fit, da, da.isel(a=ORDER).assign_coords(z=da.z.astype("f4")))
    with pytest.warns(CoordinateWarning, match="has T where u"):
        residuals = fit.residuals(da.assign_coords(name=("a", list("Tvwxyz"))))
    assert residuals["name"][0] == "T"
    with pytest.raises(ValueError, match="another order"):
        fit.transform(da.assign_coords(name=("a", list("vuwxyz"))))


def test_stacked_dims_are_matched_by_level_name(field, fitted):
    square = field.assign_coords(a=np.arange(6) / 10, b=np.arange(6) / 10)
    da, turned = square.stack(cell=("a", "b")), square.stack(cell=("b", "a"))
    fit = fitted(da)
    single = square.assign_coords(a=square.a.astype("f4")).stack(cell=("b", "a"))
    for other in (turned, turned.reset_index("cell"), turned.rename(a="y"), single):
        np.testing.assert_allclose(fit.transform(other), fit.factors)
        np.testing.assert_allclose(fit.residuals(other), fit.residuals(da))
        np.testing.assert_array_equal(fit.impute(other), other)
    with pytest.warns(xtfm.CoordinateWarning, match="which is which"):
        fit.transform(turned.rename(a="y", b="x"))
    distinct = fitted(field.stack(cell=("a", "b")))
    renamed = field.rename(a="y", b="x").stack(cell=("x", "y"))
    np.testing.assert_allclose(distinct.transform(renamed), distinct.factors)


LATITUDES = np.linspace(-69.9, 70.1, 6)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LATITUDES, LATITUDES.astype("f4")),
        (LATITUDES.astype("f4"), LATITUDES),
        (LATITUDES, LATITUDES.astype("f4").astype("f8")),
        (np.arange(6), np.arange(6) + 1e-12),
        (np.array(list("uvwxyz")), np.array(list("uvwxyz"), "S")),
        (pd.CategoricalIndex(list("uvwxyz")), list("uvwxyz")),
    ],
)
def test_labels_of_another_type(field, fitted, ours, theirs):
    da, other = field.assign_coords(a=ours), field.assign_coords(a=theirs)
    assert_same_results(fitted(da), da, other.isel(a=ORDER))
    assert (other - fitted(da).residuals(other)).shape == da.shape


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (LATITUDES, LATITUDES + 0.01),
        (1e8 * np.arange(1, 7), 1e8 * np.arange(1, 7) + 1),
        (np.logspace(-9, 1, 6), [3e-8, *np.logspace(-9, 1, 6)[1:]]),
        (np.arange(6), np.arange(6).astype(str)),
    ],
)
def test_labels_that_are_only_close(field, ours, theirs):
    with pytest.raises(ValueError, match="lacks the labels"):
        field.assign_coords(a=ours).tfm.fit(r=2).transform(
            field.assign_coords(a=theirs)
        )


def test_dates_in_another_unit_or_calendar(field):
    forms = [
        field,
        field.assign_coords(time=field.indexes["time"].as_unit("s")),
        field.convert_calendar("noleap"),
        field.convert_calendar("all_leap"),
    ]
    for da in forms[::2]:
        fit = da.tfm.fit(r=2)
        for other in forms:
            found = fit.inference(other[::-1]).factors["upper"]
            np.testing.assert_allclose(found, fit.inference(da).factors["upper"])


@pytest.mark.parametrize("chunks", [None, 7])
def test_results_carry_the_given_coordinates(field, fitted, chunks):
    fit = fitted(field.assign_coords(level=500, run="a", moving=field.variable))
    other = field.assign_coords(
        level=850,
        moving=-field.variable,
        track=field[:, 0].variable,
        height=("b", range(6)),
    ).isel(b=ORDER)
    other = other.chunk(time=chunks) if chunks else other
    xr.testing.assert_equal(fit.impute(other), other)
    assert fit.residuals(other).coords.equals(other.sortby("b").coords)
    assert set(other.tfm.unfold("a").coords) == set(other.coords)
    signal = fit.inverse_transform(fit.transform(other))
    assert signal["level"] == 850
    assert set(signal.coords) == {"time", "a", "b", "level"}


def test_a_grid_kept_for_comparison_stays_out_of_results(field, fitted):
    fit = fitted(wrf(field))
    assert set(fit.signal().coords) == set(fit.forecast(1).coords) == {"time", "lon"}
    assert fit.residuals(wrf(field).isel(time=3))["lat"].dims == ("a", "b")


@pytest.mark.parametrize("call", [*CALLS.values(), xtfm.TensorFactorFit.impute])
def test_other_units_warn(field, fitted, call):
    with pytest.warns(xtfm.UnitsWarning, match="'degC'.*'K'"):
        call(fitted(field.assign_attrs(units="K")), field.assign_attrs(units="degC"))


def test_results_are_labelled_in_the_given_units(field):
    fit = field.assign_attrs(units="K").tfm.fit(r=2)
    assert fit.residuals(field).attrs["units"] == "K"
    with pytest.warns(xtfm.UnitsWarning):
        assert fit.residuals(field.assign_attrs(units="degC")).attrs["units"] == "degC"


@pytest.mark.parametrize("chunks", [None, 7])
def test_quantities_are_converted(field, fitted, chunks):
    quantity = pytest.importorskip("pint").Quantity

    def measured(da, unit):
        da = da.chunk(time=chunks) if chunks else da
        return da.copy(data=quantity(da.data, unit))

    weights = xr.DataArray(quantity(np.arange(1.0, 7), "m"), dims="a")
    fit = fitted(measured(field, "m"), weights=weights)
    assert_same_results(fit, field, measured(field / 1000, "km"))
    assert fit.residuals(measured(field, "km")).attrs["units"] == "meter"
    field[3, 0, 0] = np.nan
    imputed = fit.impute(measured(field / 1000, "km"))
    assert imputed.attrs["units"] == "kilometer"
    assert_close(1000 * imputed, fit.impute(field))


def test_area_weights_work_at_a_pole(field):
    da = field.assign_coords(a=np.linspace(-90, 90, 6, dtype="f4"))
    da = da.rename(a="lat")
    for weights in ("coslat", np.cos(np.deg2rad(da.lat))):
        assert np.isfinite(da.tfm.fit(r=2, weights=weights).signal()).all()


def test_array_and_reserved_attributes_are_saved(field, tmp_path):
    given = {
        "standard_parallel": np.array([30, 60], "f4"),
        "one": np.array([1]),
        "flags": ("x", "y"),
        "NAME": "grid",
        "huge": 2**70,
        "nested": [[1, 2], [3, 4]],
        "mixed": [1, "x"],
    }
    kept = {"standard_parallel": [30, 60], "one": 1, "flags": ["x", "y"]}
    kept |= {"NAME_": "grid", "huge": str(2**70)}
    da = field.assign_coords(crs=((), 0, given)).assign_attrs(given)
    da.a.attrs = given
    fit = da.tfm.fit(r=2)
    fit.signal().a.attrs["flags"].clear()
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.to_zarr(tmp_path / "fit.zarr")
    reopened = [xtfm.open_fit(tmp_path / name) for name in ("fit.nc", "fit.zarr")]
    for each in (fit, pickle.loads(pickle.dumps(fit)), *reopened):
        assert each.signal().crs.attrs == each.loadings["a"].a.attrs == kept
    for result in (fit.residuals(da), fit.impute(da), da.tfm.unfold("a")):
        result.to_netcdf(tmp_path / "result.nc")
    assert da.tfm.unfold("a").attrs["standard_parallel"] == [30, 60]
