"""Maps of other fields, rebuilt fields and coupled patterns, against plain formulas."""

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import assert_close
from xtfm._cli import main

from .test_maps import SEA, field

RAIN = field(seed=2).rename("rain").assign_attrs(units="mm")


@pytest.fixture(scope="module", params=[None, {"space": ("lat", "lon")}])
def fit(request):
    sea = SEA.rename("sst").assign_coords(level=0)
    return sea.tfm.fit(
        r=6, center=True, weights="coslat", missing="ignore", stack=request.param
    )


@pytest.mark.parametrize("da", [RAIN, RAIN[:20:-1, :5].assign_coords(level=5)])
def test_another_field_goes_on_the_fits_scores(fit, da):
    result = fit.patterns(2, "regression", da=da)
    score = fit.patterns(2)["score"].drop_vars("level")
    shared = score.sel(time=da["time"])
    slopes = xr.cov(shared, da, "time") / shared.var("time", ddof=1)
    assert_close(result["pattern"], slopes * score.std("time", ddof=1))
    assert result["pattern"].attrs["units"] == "mm"
    assert_close(
        fit.patterns(2, "correlation", da=da)["pattern"], xr.corr(shared, da, "time")
    )


def test_the_fitted_variable_has_its_own_scores_at_other_dates(fit):
    later = field(seed=2).where(SEA.notnull()).assign_coords(time=RAIN["time"] + 100)
    expected = xr.corr(fit.pattern_scores(later, 2), later, "time")
    assert_close(
        fit.patterns(2, "correlation", da=later.rename("sst"))["pattern"], expected
    )
    with pytest.warns(xtfm.CoordinateWarning, match="taken for the fitted"):
        fit.patterns(2, "correlation", da=later.rename("rain"))
    with pytest.warns(xtfm.CoordinateWarning, match="does not use it"):
        fit.patterns(2, da=RAIN)
    xr.testing.assert_identical(
        fit.patterns(2, "regression", da=SEA), fit.patterns(2, "regression")
    )


@pytest.mark.parametrize("rotation", [None, "varimax"])
@pytest.mark.parametrize("kept", [[1, 2, 3], [3, 1], 2])
def test_a_field_is_rebuilt_from_any_patterns(fit, rotation, kept):
    result = fit.patterns(3, "regression", rotation).sel(component=np.atleast_1d(kept))
    parts = result["score"] / result["score"].std("time", ddof=1) * result["pattern"]
    expected = parts.sum("component") + SEA.mean("time")
    scores = fit.pattern_scores(SEA.chunk(), 3, rotation).sel(component=kept)
    assert_close(fit.inverse_transform(scores).compute(), expected)


def test_other_scores_are_refused(fit):
    with pytest.raises(xtfm.InputError, match="which patterns"):
        fit.inverse_transform(fit.patterns(2)["score"].drop_attrs())


def test_a_pole_has_no_weight_in_a_rotation():
    da = field(40, (8, 10)).assign_coords(lat=np.linspace(20, 90, 8))
    shares = [
        x.tfm.fit(r=(7, 10), center=True, weights="coslat").patterns(
            4, rotation="varimax"
        )["share"]
        for x in (da, da[:, :-1])
    ]
    assert_close(*shares, 1e-6)


def test_the_commands(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = RAIN[10:, :5]
    other = rain.tfm.fit(r=3, center=True)
    fit.to_netcdf("fit.nc"), other.to_netcdf("other.nc"), rain.to_netcdf("rain.nc")
    assert (
        main(
            [
                "coupled",
                "fit.nc",
                "other.nc",
                "-n",
                "2",
                "-o",
                "a.nc",
                "--other-output",
                "b.nc",
            ]
        )
        == 0
    )
    assert (
        main(["patterns", "fit.nc", "rain.nc", "--kind", "regression", "-o", "c.nc"])
        == 0
    )
    first, second = fit.coupled_patterns(other, 2)
    assert_close(first["correlation"], xr.corr(first["score"], second["score"], "time"))
    results = first, second, fit.patterns(kind="regression", da=rain)
    for name, expected in zip("abc", results, strict=True):
        xr.testing.assert_allclose(xr.load_dataset(f"{name}.nc"), expected)


def test_scores_of_another_fit_get_a_warning(fit, tmp_path):
    fit.patterns(2)["score"].to_netcdf(tmp_path / "scores.nc")
    scores = xr.load_dataarray(tmp_path / "scores.nc")
    fit.to_netcdf(tmp_path / "fit.nc")
    same = xtfm.open_fit(tmp_path / "fit.nc").rotate("promax").align(fit)
    assert_close(same.inverse_transform(scores), fit.inverse_transform(scores))
    with pytest.warns(xtfm.CoordinateWarning, match="another fit"):
        RAIN.tfm.fit(r=2).inverse_transform(scores)


def test_maps_of_an_uncentred_fit_are_per_root_mean_square():
    fit = (RAIN + 1).tfm.fit(r=2)
    maps = fit.patterns(1, "regression")
    score = maps["score"] / np.sqrt((maps["score"] ** 2).mean("time"))
    assert_close(maps["pattern"], (score * fit.signal()).mean("time"))
    assert "root mean square" in maps["pattern"].attrs["long_name"]
