"""What r="auto" leaves in the residuals, and what its verdict says."""

import numpy as np
import pytest
import sparse
import xarray as xr

import xtfm
from tests.support.helpers import labelled, planted


def auto(da, **options):
    return da.tfm.select_rank(method="auto", **options)


def ranks_of(result):
    return tuple(result.ranks.values())


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def two_variables():
    def variable(seed):
        parts = (normal(n, 2, seed=seed + n) for n in (200, 12, 14))
        return np.einsum("tk,ik,jk->tij", *parts)

    signal = np.stack([variable(0), variable(1)], axis=-1)
    return labelled(signal + 0.2 * normal(*signal.shape))


def twelve_weak_factors():
    first, second = (
        np.linalg.qr(normal(40, 12, seed=seed)).Q * 40**0.5 * 0.95 ** np.arange(12)
        for seed in (1, 2)
    )
    signal = first @ normal(200, 12, 12, seed=3) @ second.T
    return labelled(signal + 11 * normal(*signal.shape))


def test_each_of_two_variables_keeps_its_patterns():
    fit = two_variables().tfm.fit(r="auto")
    assert ranks_of(fit) == (4, 4, 2)
    facts = dict(fit.summary().facts)
    assert facts["verdict"].startswith("clear factors")
    assert "note" not in facts


@pytest.mark.parametrize(
    ("sizes", "ranks"),
    [((19, 2, 3), (3, 2, 3)), ((20, 20, 2), (6, 6, 2)), ((30, 3), (3, 3))],
)
def test_short_dims_get_their_full_rank(sizes, ranks):
    assert ranks_of(auto(planted(sizes, ranks, 150))) == ranks


def test_five_equally_strong_labels_get_their_full_rank():
    signal = normal(30, 6) @ normal(150, 6, 5, seed=1)
    assert ranks_of(auto(labelled(signal + 0.3 * normal(150, 30, 5)))) == (6, 5)


def test_the_residual_share_is_that_of_a_pattern_held_out():
    da = two_variables()
    selection = auto(da, r_max=(4, 4, 1))
    assert (selection.ranks["c"], selection.verdict) == (1, "no clear gap")
    errors = (da - da.tfm.fit(r=selection.ranks).signal()).values.reshape(200, -1)
    first, second = (half - half.mean(axis=0) for half in np.split(errors, 2))
    variances = [
        np.var(held_out @ np.linalg.svd(seen, full_matrices=False).Vh[0], ddof=1)
        for seen, held_out in [(first, second), (second, first)]
    ]
    expected = np.mean(variances) / da.values.var(axis=0, ddof=1).sum()
    assert selection.residual_share == pytest.approx(expected, rel=0.05)
    assert f"holds {selection.residual_share:.1%} of" in repr(selection)
    assert da.tfm.select_rank().residual_share is None


@pytest.mark.parametrize("holder", ["sparse", "dask"])
def test_the_residuals_do_not_depend_on_how_the_data_is_held(holder):
    da = labelled(normal(40, 8, 6).cumsum(axis=0))
    held = da.chunk(time=7) if holder == "dask" else da.copy(data=sparse.COO(da.values))
    assert auto(held).residual_share == pytest.approx(auto(da).residual_share, abs=2e-6)
    assert repr(auto(held)) == repr(auto(da))


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
def test_only_the_default_cap_gives_way_to_a_clear_drop():
    da = twelve_weak_factors()
    assert ranks_of(da.tfm.fit(r="auto")) == ranks_of(auto(da)) == (12, 12)
    assert max(ranks_of(da.tfm.fit(r="auto", r_max=8))) <= 8
    assert max(ranks_of(auto(da, r_max=8))) <= 8


@pytest.mark.parametrize("shape", [(200, 8, 6), (100, 40), (30, 120)])
def test_white_noise_has_no_factors(shape):
    selection = auto(labelled(normal(*shape)))
    assert (selection.verdict, max(ranks_of(selection))) == ("no factors", 1)


@pytest.mark.parametrize("standardize", [False, True])
def test_random_walks_are_named_and_their_differences_are_not(standardize):
    da = labelled(normal(200, 8, 6).cumsum(axis=0))
    text = repr(da.tfm.fit(r="auto", standardize=standardize))
    assert "look like random walks" in text
    assert "fit the differences" in text
    assert auto(da.diff("time"), standardize=standardize).verdict == "no factors"


def test_a_common_trend_over_white_noise_is_a_factor():
    trend = normal(200, 1, 1).cumsum(axis=0) * normal(8, 1) * normal(6, seed=1)
    selection = auto(labelled(trend + normal(200, 8, 6, seed=2)))
    assert (selection.verdict, ranks_of(selection)) == ("clear factors", (1, 1))


def test_an_ensemble_of_random_walks_is_named():
    walks = normal(6, 30, 8, 6).cumsum(axis=1)
    da = xr.DataArray(walks, dims=("member", "time", "a", "b"))
    assert "look like random walks" in repr(auto(da, ensemble_dim="member"))


def test_a_saved_fit_keeps_its_verdict(tmp_path):
    fit = labelled(normal(60, 8, 6).cumsum(axis=0)).tfm.fit(r="auto")
    fit.to_netcdf(tmp_path / "fit.nc")
    assert xtfm.open_fit(tmp_path / "fit.nc").summary() == fit.summary()


@pytest.mark.parametrize("series", [np.arange(60) // 30, np.arange(60) / 30])
def test_the_residual_share_sees_steps_and_trends(series):
    lasting = series[:, None, None] * normal(8, 6, seed=1)
    da = labelled(4 * normal(60, 1, 1, seed=2) + lasting + 0.1 * normal(60, 8, 6))
    errors = da.tfm.fit(r=1, center=True).residuals(da).values.reshape(60, -1)
    expected = np.linalg.norm(errors, 2) ** 2 / (60 * da.values.var(axis=0).sum())
    share = auto(da, r_max=1, center=True).residual_share
    assert share == pytest.approx(expected, rel=0.1)


@pytest.mark.filterwarnings("ignore::xtfm.MissingDataWarning")
def test_empty_periods_do_not_change_the_residuals():
    da = two_variables().assign_coords(time=np.arange(200))
    padded, whole = (
        auto(x, r_max=(4, 4, 1)) for x in (da.reindex(time=np.arange(-200, 200)), da)
    )
    assert padded.ranks == whole.ranks
    assert padded.residual_share == pytest.approx(whole.residual_share, rel=1e-3)


@pytest.mark.filterwarnings("ignore::xtfm.ConvergenceWarning")
def test_gaps_and_order_hide_neither_random_walks_nor_noise():
    noise = labelled(normal(60, 8, 6)).assign_coords(time=np.arange(60))
    is_seen = normal(60, 8, 6, seed=1) > -0.85
    assert auto(noise.where(is_seen)).verdict == "no factors"
    walks = noise.copy(data=noise.values.cumsum(axis=0)).where(is_seen)
    assert "random walks" in repr(auto(walks[normal(60).argsort()], center=True))


def test_gaps_do_not_dilute_the_residual_share():
    da = two_variables()
    with_gaps = da.where(normal(*da.shape, seed=5) > -0.85)
    expected = auto(da, r_max=(4, 4, 1)).residual_share
    share = auto(with_gaps, r_max=(4, 4, 1)).residual_share
    assert share == pytest.approx(expected, rel=0.15)
