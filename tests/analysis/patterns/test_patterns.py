"""Patterns, area weights and maps."""

import numpy as np
import pytest
import xarray as xr
from eofs.standard import Eof
from matplotlib.figure import Figure

from tests.support.helpers import assert_close, assert_same_fit, planted
from xtfm._report.findings import percent

LATITUDES, LONGITUDES = np.linspace(-80.0, 80, 7), np.arange(-40.0, 50, 10) % 360


@pytest.fixture
def field():
    da = planted((7, 9), (3, 3), noise=1).rename(a="lat", b="lon") + 280
    return da.assign_coords(lat=LATITUDES, lon=LONGITUDES)


@pytest.mark.filterwarnings("ignore::xtfm.ZeroFillWarning")
@pytest.mark.parametrize("land", [False, True])
@pytest.mark.parametrize("missing", ["auto", "ignore"])
def test_at_full_ranks_they_are_the_eofs(field, land, missing):
    if land:
        field[:, :2, :3] = np.nan
    weights = np.sqrt(np.cos(np.deg2rad(LATITUDES)))[:, np.newaxis]
    solver = Eof(field.values, weights=weights)
    found = field.tfm.fit(
        r=(7, 9), center=True, weights="coslat", missing=missing
    ).patterns(5)
    signs = np.sign(
        np.nansum(found["pattern"].values * solver.eofs(neofs=5), axis=(1, 2))
    )
    np.testing.assert_allclose(
        found["pattern"] * signs[:, None, None], solver.eofs(neofs=5), atol=1e-6
    )
    np.testing.assert_allclose(found["score"] * signs, solver.pcs(npcs=5), atol=1e-6)
    np.testing.assert_allclose(found["share"], solver.varianceFraction(5), atol=1e-6)


def test_all_patterns_give_back_the_signal(field):
    field[:, :2, :3] = np.nan
    fit = field.tfm.fit(r=2, center=True, missing="ignore")
    found = fit.patterns(4)
    assert found["component"].values.tolist() == [1, 2, 3, 4]
    assert_close(
        xr.dot(found["score"], found["pattern"]), fit.signal() - field.mean("time")
    )
    np.testing.assert_allclose((found["pattern"] ** 2).sum(["lat", "lon"]), 1)
    assert found["share"].sum() == pytest.approx(fit.explained_variance_ratio)
    with pytest.raises(ValueError, match="Pass n=4"):
        fit.patterns(5)


@pytest.mark.parametrize(
    ("name", "attrs", "values"),
    [
        ("y", {"units": "degrees_north"}, LATITUDES),
        ("y", {"standard_name": "latitude", "units": "radians"}, np.deg2rad(LATITUDES)),
        ("nav_lat", {}, LATITUDES),
        ("rlat", {}, LATITUDES),
    ],
)
def test_the_latitude_is_found(field, name, attrs, values):
    weights = xr.DataArray(np.sqrt(np.cos(np.deg2rad(LATITUDES))), dims="row")
    da = (
        field.drop_vars("lat")
        .rename(lat="row")
        .assign_coords({name: ("row", values, attrs)})
    )
    if name == "rlat":  # The true latitude says nothing of a rotated cell's area.
        da.coords["lat"] = da[name] / 2 + da["lon"] / 100
    assert_same_fit(da.tfm.fit(r=2, weights="coslat"), da.tfm.fit(r=2, weights=weights))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da: da.rename(lat="plate"), "finds none"),
        (lambda da: da.assign_coords(lat=da.lat + 90), "from -90 to 90"),
        (
            lambda da: da.rename(lat="y").assign_coords(
                lat_u=("y", LATITUDES), lat_v=("y", LATITUDES)
            ),
            "several",
        ),
    ],
)
def test_an_unclear_latitude_is_refused(field, spoil, message):
    with pytest.raises(ValueError, match=message):
        spoil(field).tfm.fit(r=1, weights="coslat")


def drawn(fit, **options):
    ax = fit.plot.patterns(1, ax=Figure().subplots(), **options)
    return ax.collections[0]


def test_a_map_puts_each_value_at_its_place(field):
    lon, lat = xr.broadcast(field.lon, field.lat)
    curved = field.rename(lat="y", lon="x").drop_vars(["x", "y"])
    curved = curved.assign_coords(
        XLAT=(("x", "y"), lat.values), XLONG=(("x", "y"), lon.values)
    )
    expected = field.tfm.fit(r=2, center=True).patterns(1)["pattern"][0]
    for da in (field, field.sortby("lon").T, curved):
        mesh = drawn(da.tfm.fit(r=2, center=True))
        corners = mesh.get_coordinates()
        middles = ((corners[:-1, :-1] + corners[1:, 1:]) / 2).reshape(-1, 2)
        assert np.ptp(middles[:, 0]) == 80
        for (x, y), value in zip(middles, mesh.get_array().ravel(), strict=True):
            assert value == pytest.approx(
                expected.sel(lon=x % 360).sel(lat=y, method="nearest")
            )


def test_stations_are_dots_and_other_dims_are_selected(field):
    da = planted().assign_coords(lat=("a", LATITUDES), lon=("a", LATITUDES / 2))
    fit = da.tfm.fit(r=2)
    with pytest.raises(ValueError, match="sel={'b': 'b0', 'c': 'c0'}"):
        drawn(fit)
    dots = drawn(fit, sel={"b": "b0", "c": "c1"})
    np.testing.assert_allclose(dots.get_offsets()[:, 1], LATITUDES)
    np.testing.assert_allclose(dots.get_array(), fit.patterns(1)["pattern"][0, :, 0, 1])
    with pytest.raises(ValueError, match="needs a latitude"):
        drawn(planted().tfm.fit(r=1))


def test_the_report_has_maps_and_each_labels_share(field, tmp_path):
    fit = field.tfm.fit(r=2, center=True)
    fit.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Map of Pattern 1" in page
    for share in fit.explained_variance(field, "lon").values:
        assert f">{percent(share)}</td></tr>" in page


def test_a_map_leaves_skipped_stretches_empty(field):
    mesh = drawn(field.drop_isel(lon=[3, 4, 5]).tfm.fit(r=2, center=True))
    widths = np.diff(mesh.get_coordinates()[0, :, 0])
    np.testing.assert_allclose(widths[~mesh.get_array().mask[0]], 10)
