"""Maps, sections and summaries of fields, above all of stacked ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xtfm
from xtfm._cli import main

pyplot = pytest.importorskip("matplotlib.pyplot")

SPACE = {"space": ("lat", "lon")}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def field():
    """A Pacific field of rank 1 with one cell of land. It peaks at 20 N, 160 W and 1000 hPa."""
    coords = {
        "level": ("level", [1000, 925, 850, 700, 500, 300, 100], {"units": "hPa"}),
        "lat": [-10.0, 0, 10, 20],
        "lon": [160.0, 170, -180, -170, -160],
    }
    rng = np.random.default_rng(0)
    maps = np.arange(7.0, 0, -1)[:, None, None] * np.arange(1, 21).reshape(4, 5)
    values = (
        rng.normal(size=(40, 1, 1, 1)) * maps + rng.normal(size=(40, 7, 4, 5)) / 100
    )
    values[..., 0, 0] = np.nan
    return xr.DataArray(values, coords, ("time", "level", "lat", "lon"))


@pytest.fixture
def fit(field):
    return field.tfm.fit(r=1, stack=SPACE, center=True)


def shown(ax):
    return ax.collections[0].get_array().filled(np.nan)


def test_stacked_loadings_are_a_map_beside_a_profile(fit):
    chart, profile = fit.plot.loadings()
    assert_allclose(shown(chart), fit.loadings["space"][..., 0])
    assert chart.get_xlim() == (155, 205)
    assert_allclose(profile.lines[0].get_xdata(), fit.loadings["level"][:, 0])
    assert profile.yaxis_inverted()


def test_a_section_is_at_the_nearest_longitude(fit):
    ax = fit.plot.patterns(1, sel={"lon": 191})
    expected = fit.patterns(1)["pattern"][0].sel(lon=-170).sortby("level")
    assert_allclose(shown(ax), expected)
    assert ax.yaxis_inverted()
    assert "lon -170" in ax.get_title()
    with pytest.raises(xtfm.InputError, match="does not have"):
        fit.plot.patterns(1, sel={"lon": 20})


def test_a_few_levels_have_the_ground_at_the_bottom(field):
    ax = field[:, :3, 1:].tfm.fit(r=1).plot.loadings("level")
    assert [text.get_text() for text in ax.get_yticklabels()] == ["850", "925", "1000"]


def test_a_stack_of_categories_is_a_heat_map():
    trade = xtfm.datasets.food_trade()[:, :5, :4, :3]
    fit = trade.tfm.fit(r=2, stack={"pair": ("exporter", "importer")})
    ax = fit.plot.loadings("pair", factors=2)
    assert_allclose(shown(ax), fit.loadings["pair"][..., 1])
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("exporter", "importer")
    with pytest.raises(xtfm.InputError, match="only for the stack 'pair'"):
        fit.hub_network()


def test_a_regression_is_stippled_where_it_is_significant(field):
    slope = field[:2, 0].drop_vars("level").rename(time="component")
    q_value = xr.ones_like(slope)
    q_value[1, 2, 3] = 0.01
    first, second = xtfm.plot_regression(
        xr.Dataset({"slope": slope, "q_value": q_value})
    )
    assert len(first.collections) == 1
    assert_allclose(shown(second), slope[1])
    assert second.collections[1].get_offsets().tolist() == [[190, 10]]
    assert "q < 0.05, in 5% of the cells" in second.get_title()


def test_the_summary_and_the_report_lead_with_the_peak(fit, tmp_path):
    peak = "strongest at 20°N 160°W, level 1000"
    assert fit.summary().facts[0] == ("pattern 1", f"100.0% of the variance, {peak}")
    fit.to_html(tmp_path / "field.html", figures=False)
    assert peak in (tmp_path / "field.html").read_text("utf-8")


def test_a_plain_fit_with_land_names_the_stack(field):
    assert f"stack={SPACE}" in repr(field.tfm.fit(r=1, center=True, missing="ignore"))


def test_stacked_fits_are_compared_on_the_cells_that_they_share(field, fit):
    other = field[:, :, :0:-1].transpose(..., "lat")
    moved = fit.compare(other.tfm.fit(r=1, stack=SPACE, center=True))["space_moved"]
    assert moved[0].isnull().all()
    assert (moved[1:] < 1e-4).all()


@pytest.mark.parametrize(
    ("lat", "is_wrong"),
    [
        (np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(12)[0])), False),
        (np.r_[-70:-10:10, 20:80:10], False),
        (np.rad2deg(np.arcsin(np.linspace(-0.95, 0.95, 12))), True),
    ],
    ids=["gaussian", "no tropics", "equal area"],
)
def test_coslat_warns_where_the_cosine_is_not_the_area(lat, is_wrong, recwarn):
    da = xtfm.simulate({"lat": 12, "lon": 4}, 1, 20, rng=0)["data"]
    da.assign_coords(lat=lat).tfm.fit(r=1, weights="coslat")
    assert any("np.sqrt(area)" in str(w.message) for w in recwarn) == is_wrong


@pytest.mark.filterwarnings("ignore::xtfm.InferenceWarning")
def test_the_commands_tabulate_a_stack(field, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    field.rename("t").to_netcdf("t.nc")
    flags = ["-r", "1", "--stack", "space=lat:lon", "--center"]
    assert main(["fit", "t.nc", *flags, "-o", "fit.nc"]) == 0
    for name in "errors.tex", "errors.csv":
        assert main(["inference", "fit.nc", "t.nc", "-o", name]) == 0
    table = pd.read_csv("errors.csv", index_col="label")
    expected = xtfm.open_fit("fit.nc").loadings["space"].sel(lat=20, lon=170).item()
    assert table.loc["(20, 170)", "estimate"] == pytest.approx(expected)
