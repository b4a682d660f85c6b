"""The whitened rule, and ranks for a share of the variance."""

from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy.linalg import eigh

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, example, planted, shared_file


def ranks_of(da, **options):
    return tuple(da.tfm.fit(**{"r": "auto"} | options).ranks.values())


@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
@pytest.mark.parametrize("number", range(7))
def test_it_finds_the_ranks_of_each_design(number):
    design = example("rank_study").TUNED[number]
    draws = (design.draw(np.random.default_rng(seed)) for seed in range(12))
    assert sum(ranks_of(data) == design.ranks for data in draws) >= 11


def test_its_values_solve_the_whitened_problem():
    da = planted((9, 30), (2, 1), 40, noise=0.5)
    found = da.tfm.select_rank(method="whitened")
    other = da.tfm.fit(r=(2, 1), method="iterative").loadings["b"].values[:, 0]
    part = da.values @ (other / np.linalg.norm(other))
    kept = part.T @ part / da.size
    _, directions = eigh(kept, oracle.m_hat(da.values, 0) - kept)
    squares = (part @ directions) ** 2 / da.size
    expected = np.sort(squares.sum(axis=0) - squares.max(axis=0))[::-1]
    np.testing.assert_allclose(found.eigenvalues["a"], expected, 0.02)


@pytest.mark.parametrize(
    ("sizes", "ranks", "noise"),
    [
        ((30,), (3,), 1),
        ((9, 8, 7), (2, 3, 2), 0),
        ((300, 12), (3, 2), 1),
        ((9, 1, 2), (2, 1, 1), 0.3),
    ],
)
def test_odd_shapes_and_exact_data(sizes, ranks, noise):
    assert ranks_of(planted(sizes, ranks, 40, noise)) == ranks


def test_gaps_an_empty_label_and_an_outlier():
    da = planted((12, 11, 10), n_time=40)
    da[:, 0] = 0
    assert ranks_of(da.where(np.random.default_rng(0).random(da.shape) > 0.2)) == RANKS
    da[7, 3, 4, 5] = 300
    with pytest.warns(xtfm.OutlierWarning, match="at 2000-08-01 that"):
        assert ranks_of(da) == RANKS


@pytest.mark.parametrize("value", [1e3, 1e20])
@pytest.mark.parametrize("case", ["centred", "gaps"])
def test_an_outlier_that_spreads_is_named(case, value):
    da = planted((12, 11, 10), n_time=40)
    da[7, 3, 4, 5], da[9, 0, 0, 0] = value, np.nan if case == "gaps" else 0
    with pytest.warns(xtfm.XtfmWarning) as raised:
        da.tfm.select_rank(method="whitened", center=case == "centred")
    assert "at 2000-08-01 that" in str(raised.pop(xtfm.OutlierWarning).message)


@pytest.mark.filterwarnings(
    "ignore:The rank rule .* went round:xtfm.ConvergenceWarning"
)
def test_it_looks_past_the_first_factor_of_real_data(trade):
    assert max(ranks_of(trade, transformation="log1p")) > 1
    imf = example("real_data").load_imf(shared_file("imf_dots_23x23_monthly.nc").parent)
    assert max(ranks_of(imf[-60:], transformation="log1p")) > 1
    air = xr.load_dataset(shared_file("A1B_north_america.nc"))["air_temperature"]
    assert max(ranks_of(air, center=True)) > 1


def test_the_summary_says_where_a_rule_stopped():
    da = planted((12, 11, 10))
    assert 'r="auto"' in repr((da + 100).tfm.fit())
    assert 'r="auto"' in repr((da + 100).tfm.select_rank())
    assert "rank of b is at its cap" in repr(da.tfm.fit(r="auto", r_max=3))
    assert "note" not in dict(da.tfm.fit(r="auto").summary().facts)
    with pytest.warns(xtfm.RankLimitWarning, match="rank 3 along 'b'"):
        da.tfm.fit(r="auto", r_max=2)


@pytest.mark.parametrize("share", [0.3, 0.6, 0.8, 0.95])
def test_a_share_takes_the_ranks_of_least_sum(share):
    da = planted((6, 5, 4), noise=4)

    def explained(ranks):
        signal = oracle.signal(da.values, oracle.initial(da.values, ranks))
        return (signal**2).sum() / (da.values**2).sum()

    enough = [
        r
        for r in product(*(range(1, n + 1) for n in da.shape[1:]))
        if explained(r) >= share
    ]
    fit = da.tfm.fit(r=share)
    assert tuple(fit.ranks.values()) == min(
        enough, key=lambda r: (sum(r), -explained(r))
    )
    assert fit.explained_variance_ratio >= share


@pytest.mark.parametrize(("method", "gaps"), [("tipup", 0), ("projected", 0.2)])
def test_a_share_is_checked_after_the_fit(method, gaps):
    da = planted(noise=4)
    da = da.where(np.random.default_rng(0).random(da.shape) >= gaps)
    fit = da.tfm.fit(r=0.72, method=method)
    assert 0.72 <= fit.explained_variance_ratio < 0.8
    assert "(to explain 0.72)" in repr(fit)


def test_a_share_out_of_reach_warns(da):
    with pytest.warns(xtfm.RankLimitWarning, match="not r=0.999"):
        assert ranks_of(da, r=0.999, r_max=2) == (2, 2, 2)


def test_candidates_are_labelled(da):
    mse = da.tfm.rolling_validation(r=["auto", None, 0.9, 2], train=29)
    assert mse["r"].values.tolist() == ["auto", "pe-gr", "0.9", "2,2,2"]


@pytest.mark.parametrize("noise", [0.5, 1])
def test_gaps_add_no_factor_to_a_share_that_one_factor_reaches(noise):
    da = planted((9, 8), (1, 1), noise=noise)
    da = da.where(np.random.default_rng(0).random(da.shape) > 0.5)
    reached = da.tfm.fit(r=1).explained_variance_ratio
    assert ranks_of(da, r=reached - 0.01) == (1, 1)
