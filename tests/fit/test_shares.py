"""Shares by label and by factor, against sums of squares by hand."""

import numpy as np
import pytest
import xarray as xr

from tests.support.helpers import RANKS, assert_close, planted

WEIGHTS = xr.DataArray(np.arange(1.0, 8), dims="a")
pytestmark = pytest.mark.filterwarnings("ignore:.*were fitted as zeros")


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"center": True, "weights": WEIGHTS},
        {"missing": "zero"},
        {"missing": "ignore"},
        {"effects": "b"},
    ],
)
def test_fit_by_label(options, gaps):
    da = planted(noise=3) + 1
    da[:, 0, 1] = np.nan
    da = da.where(np.random.default_rng(0).random(da.shape) >= gaps)
    fit = da.tfm.fit(r=RANKS, **options)
    saved, weights = fit.to_dataset(), options.get("weights", 1)
    values = (da - saved.get("mean", 0) - sum(fit.effects.values())) * weights
    errors = (da - fit.signal()) * weights
    for by in ([], ["a"], ["b"], ["c"], ["c", "time"]):
        rest = [dim for dim in da.dims if dim not in by]
        expected = 1 - (errors**2).sum(rest) / (values**2).sum(rest)
        found = fit.explained_variance(da, by or None)
        assert found.dims == tuple(by)
        assert_close(found, expected, 1e-5)
        if len(by) == 1:
            assert_close(saved[f"{by[0]}_explained_variance"], expected)


@pytest.mark.parametrize("rotation", [None, "varimax", "promax"])
def test_a_factors_share_is_that_of_its_own_signal(da, rotation):
    fit = da.tfm.fit(r=RANKS, rotation=rotation)
    for number, share in enumerate(fit.factor_shares["b"].values, 1):
        own = fit.inverse_transform(fit.factors.sel(b_factor=[number]))
        assert share == pytest.approx(float((own**2).sum() / (da**2).sum()))


def test_the_summary_shows_what_one_share_hides(trade, trade_fit):
    facts = dict(trade_fit.summary().facts)
    assert facts["fit by exporter"].startswith("median 0.14, worst NOR 0.00; IRL 0.01")
    whole = trade_fit.signal().mean("time")
    share = float(len(trade) * (whole**2).sum() / (trade.astype(float) ** 2).sum())
    assert float(facts["of which the mean"].split()[0]) == pytest.approx(
        share, abs=0.005
    )
    assert "exporter   1       0.629  USA" in repr(trade_fit)
    assert "of which the mean" not in repr(trade.tfm.fit(r=1, center=True))


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("weights", [None, xr.DataArray(np.arange(1.0, 7), dims="a")])
def test_the_summary_says_when_the_means_alone_fit_better(missing, weights):
    rng = np.random.default_rng(0)
    x = 9 + 3 * rng.normal(size=(6, 7)) + rng.normal(size=(30, 6, 7))
    x[rng.random(x.shape) < missing] = np.nan
    da = xr.DataArray(x, dims=("time", "a", "b"))
    z = da if weights is None else da * weights
    share = float(1 - ((z - z.mean("time")) ** 2).sum() / (z**2).sum())
    said = f"mean alone fits better: it explains {share:.4f}"
    assert said in repr(da.tfm.fit(r=1, weights=weights))
    moving = da + 20 * rng.normal(size=(30, 1, 1))
    assert "mean alone" not in repr(moving.tfm.fit(r=1, weights=weights))
    assert "mean alone" not in repr(moving.tfm.fit(r=1, center=True))


def test_an_unknown_dim_is_refused(da):
    with pytest.raises(ValueError, match="by='z'"):
        da.tfm.fit(r=1).explained_variance(da, "z")
