"""Stacked fits with land and weights, against eofs and xeofs."""

import warnings

import numpy as np
import pytest
from eofs.xarray import Eof

from .test_maps import SEA, field

with warnings.catch_warnings(action="ignore"):
    xeofs = pytest.importorskip("xeofs", exc_type=ImportError)

pytestmark = pytest.mark.filterwarnings("ignore:::xeofs")
EXACT = {"use_coslat": True, "solver": "full"}


def stacked(da, r):
    return da.tfm.fit(
        r=r, center=True, weights="coslat", stack={"space": ("lat", "lon")}
    )


def assert_same_maps(ours, theirs):
    theirs = theirs.transpose("mode", "lat", "lon").values
    theirs = theirs / np.sqrt(np.nansum(theirs**2, axis=(1, 2), keepdims=True))
    signs = np.sign(np.nansum(ours.values * theirs, axis=(1, 2), keepdims=True))
    np.testing.assert_allclose(ours, theirs * signs, rtol=0, atol=1e-6)


def test_patterns_and_shares():
    ours = stacked(SEA, 5).patterns(5)
    solver = Eof(SEA, weights=np.sqrt(np.cos(np.deg2rad(SEA["lat"].values)))[:, None])
    model = xeofs.single.EOF(5, **EXACT).fit(SEA, "time")
    assert_same_maps(ours["pattern"], solver.eofs(neofs=5))
    assert_same_maps(ours["pattern"], model.components())
    for shares in solver.varianceFraction(5), model.explained_variance_ratio():
        np.testing.assert_allclose(ours["share"], shares, rtol=1e-6)


def test_rotated_patterns():
    ours = stacked(SEA, 5).patterns(5, rotation="varimax")
    model = xeofs.single.EOF(5, **EXACT).fit(SEA, "time")
    rotated = xeofs.single.EOFRotator(5, max_iter=9999, rtol=1e-15).fit(model)
    assert_same_maps(ours["pattern"], rotated.components())
    np.testing.assert_allclose(
        ours["share"], rotated.explained_variance_ratio(), atol=1e-6
    )


def test_coupled_patterns_at_full_rank():
    sea, rain = SEA[:30], field(30, (7, 9), seed=3)
    ours = stacked(sea, 29).coupled_patterns(stacked(rain, 29), 3)
    model = xeofs.cross.MCA(3, use_pca=False, **EXACT).fit(sea, rain, "time")
    for side, maps, scores in zip(
        ours, model.components(), model.scores(), strict=True
    ):
        assert_same_maps(side["pattern"], maps)
        np.testing.assert_allclose(
            abs(side["score"]), abs(scores.transpose("time", ...)), atol=1e-6
        )
        np.testing.assert_allclose(
            side["share"], model.squared_covariance_fraction(), rtol=1e-6
        )
