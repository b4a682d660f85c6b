"""Maps in the data's units, against eofs and xeofs; and ranks that keep the patterns."""

import numpy as np
import pytest
import sparse
import xarray as xr
from eofs.xarray import Eof
from scipy.ndimage import gaussian_filter

import xtfm
from tests.support.helpers import assert_close, planted, reference
from xtfm._cli import main


def field(n_time=80, shape=(12, 16), seed=0):
    """Smooth noise, whose spectrum has no gap."""
    noise = np.random.default_rng(seed).normal(size=(n_time, *shape))
    coords = {
        "time": np.arange(n_time),
        "lat": np.linspace(-60, 70, shape[0]),
        "lon": np.linspace(0, 200, shape[1]),
    }
    return xr.DataArray(
        280 + gaussian_filter(noise, (0, 2, 2)), coords, attrs={"units": "K"}
    )


SEA = field().where(lambda da: (da["lat"] < 40) | (da["lon"] > 50))


@pytest.fixture(scope="module")
def fit():
    return SEA.tfm.fit(r=(12, 16), center=True, weights="coslat")


def test_at_full_ranks_all_is_as_in_eofs(fit):
    solver = Eof(SEA, weights=np.sqrt(np.cos(np.deg2rad(SEA["lat"].values)))[:, None])
    found, later = (
        fit.patterns(3, "regression"),
        field(9, seed=1).where(SEA[0].notnull().values),
    )
    signs = np.sign(np.vecdot(found["score"].values.T, solver.pcs(npcs=3).values.T))
    correlations = fit.patterns(3, "correlation", da=SEA)["pattern"]
    anomalies = later - SEA.mean("time")
    pairs = [
        (found["score"], solver.pcs(npcs=3)),
        (found["pattern"].T, solver.eofsAsCovariance(neofs=3).T),
        (correlations.T, solver.eofsAsCorrelation(neofs=3).T),
        (fit.pattern_scores(later, 3), solver.projectField(anomalies, neofs=3)),
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours * signs, theirs, atol=1e-8)
    np.testing.assert_allclose(found["share_error"], solver.northTest(3, vfscaled=True))
    assert found["pattern"].attrs["units"] == "K"


def test_rotated_maps_are_as_in_xeofs(fit):
    found, expected = fit.patterns(5, rotation="varimax"), reference("xeofs_varimax")
    cosines = abs(
        np.nansum(found["pattern"].values * expected["components"], axis=(1, 2))
    )
    assert cosines.min() > 0.999
    np.testing.assert_allclose(found["share"], expected["shares"], rtol=1e-3)


def test_a_rotation_keeps_what_the_maps_explain_together(fit):
    plain, rotated = fit.patterns(4), fit.patterns(4, rotation="varimax")
    assert_close(*(x["score"].dot(x["pattern"].fillna(0)) for x in (rotated, plain)))
    assert_close(fit.pattern_scores(SEA, 4, "varimax"), rotated["score"])
    slopes = xr.cov(SEA, rotated["score"], "time") / rotated["score"].std(
        "time", ddof=1
    )
    assert_close(
        fit.patterns(4, "regression", "varimax")["pattern"].fillna(0), slopes.fillna(0)
    )


def test_correlations_take_the_periods_that_a_cell_has():
    holed = SEA.where(np.random.default_rng(0).random(SEA.shape) > 0.1)
    fit = holed.tfm.fit(r=3, center=True, missing="ignore")
    found = fit.patterns(2, "correlation", da=holed.chunk(time=30))
    assert_close(found["pattern"], xr.corr(holed, found["score"], "time"), 1e-5)
    with pytest.raises(xtfm.InputError, match="needs the data"):
        fit.patterns(2, "correlation")


def test_the_figures_show_units_and_errors(fit):
    ax = fit.plot.patterns(1, "regression")
    assert ax.child_axes[0].get_ylabel() == "K per s.d."
    found, bars = fit.patterns(3), fit.plot.shares(3).collections[0].get_segments()
    ends = np.array(bars)[..., 1]
    np.testing.assert_allclose(ends.mean(axis=1), 100 * found["share"])
    np.testing.assert_allclose(np.ptp(ends, axis=1), 200 * found["share_error"])


def test_the_command_writes_the_maps(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.to_netcdf("fit.nc")
    SEA[:30].rename("t").to_netcdf("in.nc")
    flags = [
        "-n",
        "2",
        "--kind",
        "correlation",
        "--rotation",
        "varimax",
        "-o",
        "maps.nc",
    ]
    assert main(["patterns", "fit.nc", "in.nc", *flags]) == 0
    found, expected = (
        xr.load_dataset("maps.nc"),
        fit.patterns(2, "correlation", "varimax", da=SEA[:30]),
    )
    assert_close(found["pattern"], expected["pattern"])
    assert_close(found["score"], expected["score"][:30])


def test_where_there_is_no_gap_the_ranks_keep_the_leading_patterns():
    da = field(300, (24, 32))
    selection, fit = (
        da.tfm.select_rank(method="auto", center=True),
        da.tfm.fit(r="auto", center=True),
    )
    assert selection.verdict == "no clear gap"
    assert (
        fit.ranks
        == selection.ranks
        != da.tfm.select_rank(method="whitened", center=True).ranks
    )
    assert dict(fit.summary().facts)["verdict"].startswith("no clear gap")
    eofs = Eof(da).eofs(neofs=3).values.reshape(3, -1)
    kept = np.square(
        eofs @ np.kron(*(x.values / np.sqrt(len(x)) for x in fit.loadings.values()))
    )
    assert kept.sum(axis=1).min() > 0.85


def test_clear_factors_keep_their_ranks_dense_or_sparse(da):
    for held in (da, da.copy(data=sparse.COO(da.values))):
        selection = held.tfm.select_rank(method="auto")
        assert (selection.verdict, tuple(selection.ranks.values())) == (
            "clear factors",
            (2, 3, 2),
        )


def test_ranks_that_explain_next_to_nothing_do_not_pass():
    noise = planted((20, 20), (1, 1), noise=1e3)
    assert "no common factors" in dict(noise.tfm.fit(r="auto").summary().facts)["note"]
    selection = noise.tfm.select_rank(method="auto")
    assert selection.verdict == "no factors"
    assert "no common factors" in repr(selection)
