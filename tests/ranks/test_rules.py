import numpy as np
import pytest

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, assert_same_fit, labelled, planted
from xtfm._ranks.rules import RULES

FORMS_OF_C = [
    (None, lambda trace: trace / 1000),
    ("trace", lambda trace: trace),
    (0.25, lambda trace: 0.25),
    (0, lambda trace: 0),
]


@pytest.mark.parametrize(("c", "value"), FORMS_OF_C)
@pytest.mark.parametrize("method", ["pe-gr", "pe-er", "ie-er"])
@pytest.mark.parametrize("n_time", [7, 30])
def test_rules_follow_their_formulas(method, c, value, n_time):
    da = planted((8, 7, 6), n_time=n_time, noise=2)
    found = da.tfm.select_rank(method=method, r_max=4, c=c)
    x = da.values
    if method == "ie-er":
        expected = [
            oracle.ratio_rank(oracle.m_hat(x, k), x, k, 4, value, False)
            for k in range(3)
        ]
    else:
        expected = oracle.projected_criteria(x, 4, value, method == "pe-gr")
    for dim, criterion in zip("abc", expected, strict=True):
        np.testing.assert_allclose(found.criterion[dim], criterion)
        assert found.ranks[dim] == criterion.argmax() + 1


@pytest.mark.parametrize("c", [None, "adaptive"])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_planted_ranks_at_any_scale(c, scale):
    da = scale * planted((12, 11, 10))
    assert tuple(da.tfm.select_rank(c=c).ranks.values()) == RANKS


@pytest.mark.parametrize("c", [None, 0])
def test_noiseless_data(c):
    found = planted((12, 11, 10), noise=0).tfm.select_rank(c=c)
    assert tuple(found.ranks.values()) == RANKS


@pytest.mark.parametrize("method", ["pe-gr", "pe-er", "ie-er"])
def test_short_dims(method):
    da = planted((1, 2, 40), (1, 1, 2))
    assert da.tfm.select_rank(method=method).ranks == {"a": 1, "b": 1, "c": 2}


def test_few_periods_do_not_pass_for_the_rank():
    da = planted((60,), (2,), n_time=7)
    assert da.tfm.select_rank(method="ie-er", c=0, center=True).ranks == {"a": 2}


@pytest.mark.parametrize("n_time", [8, 40])
def test_automatic_ranks_give_the_fit_of_those_ranks(n_time):
    da = planted((12, 11, 10), n_time=n_time)
    assert_same_fit(da.tfm.fit(), da.tfm.fit(r=RANKS))


def test_a_cycle_is_reported():
    da = labelled(np.random.default_rng(4).normal(size=(6, 7, 7)))
    with pytest.warns(xtfm.ConvergenceWarning, match="cycle"):
        found = da.tfm.select_rank(method="pe-er", r_max=4)
    assert not found.converged
    assert "did not converge" in repr(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": -1}, "at least 0"),
        ({"c": "big"}, "'adaptive'"),
        ({"method": "bic"}, "'pe-gr'"),
        ({"r_max": 0}, "r_max=0"),
        ({"method": "tcorth", "c": 1}, "no argument 'c'"),
        ({"lags": 1}, "no argument 'lags'"),
    ],
)
def test_bad_arguments(da, options, message):
    with pytest.raises(ValueError, match=message):
        da.tfm.select_rank(**options)


@pytest.mark.filterwarnings("ignore:The rank rule")
def test_the_default_rule_on_the_papers_hardest_design():
    rng = np.random.default_rng(0)
    sizes = dict.fromkeys("abc", 10)
    draws = (xtfm.simulate(sizes, 3, 20, rng=rng)["data"] for _ in range(400))
    right = [set(da.tfm.select_rank().ranks.values()) == {3} for da in draws]
    assert np.mean(right) >= 0.86


@pytest.mark.parametrize("source", ["tip", "top"])
def test_lag_rules_follow_their_formulas(da, source):
    ratio, information = (
        da.tfm.select_rank(method=f"{source}-{rule}", lags=2, r_max=4)
        for rule in ("er", "ic")
    )
    values = np.linalg.eigvalsh(oracle.lagged_matrix(da.values, 1, 2, source == "top"))[
        ::-1
    ]
    np.testing.assert_allclose(ratio.criterion["b"], values[:4] / values[1:5])
    penalty = 2 * np.log(210 * 30 / 240) / 30
    expected = [values[j:].sum() / 210**2 + j * penalty for j in range(1, 5)]
    np.testing.assert_allclose(information.criterion["b"], expected)
    assert information.ranks["b"] == np.argmin(expected) + 1


def test_tcorth_follows_its_formula(da):
    found = (da + 5).tfm.select_rank(method="tcorth")
    stacked = np.moveaxis((da - da.mean("time")).values, 1, 0).reshape(7, -1)
    values = np.linalg.eigvalsh(np.corrcoef(stacked))[::-1]
    np.testing.assert_allclose(found.eigenvalues["a"], values)
    assert found.ranks["a"] == (values > 1 + np.sqrt(7 / 30)).sum()


@pytest.mark.parametrize("method", RULES)
def test_every_rule_on_an_easy_design(method):
    sizes = {"a": 30, "b": 2, "c": 25, "d": 1}
    da = xtfm.simulate(sizes, (2, 1, 3, 1), 300, 0.8, 0, rng=1, correlation=0)["data"]
    da = 3 * da  # The information criterion depends on the scale.
    for data in (da, da.chunk(time=100)):
        assert data.tfm.select_rank(method=method).ranks == {
            "a": 2,
            "b": 1,
            "c": 3,
            "d": 1,
        }


def test_a_cycle_is_reported_when_there_are_gaps():
    values = np.random.default_rng(4).normal(size=(6, 7, 7))
    values[0, 0, 0] = np.nan
    with pytest.warns(xtfm.ConvergenceWarning, match="cycle"):
        assert not labelled(values).tfm.select_rank(method="pe-er", r_max=4).converged


@pytest.mark.parametrize("method", ["pe-gr", "pe-er", "ie-er", "top-er"])
def test_a_larger_gap_past_the_cap_warns(method):
    data = xtfm.simulate({"a": 60, "b": 60}, (10, 3), 100, phi=0.7, rng=0)["data"]
    with pytest.warns(xtfm.RankLimitWarning, match="rank 10 along 'a'.*r_max=12"):
        data.tfm.select_rank(method=method)
    assert data.tfm.select_rank(method=method, r_max=12).ranks == {"a": 10, "b": 3}


def test_fit_and_validation_take_the_cap():
    data = xtfm.simulate({"a": 60, "b": 60}, (10, 3), 100, rng=0)["data"]
    with pytest.warns(xtfm.RankLimitWarning):
        data.tfm.fit()
    assert data.tfm.fit(r_max=12).ranks == {"a": 10, "b": 3}
    mse = data.tfm.rolling_validation(r=[None, (10, 3)], r_max=12, train=90, test=10)
    assert mse[0].item() == pytest.approx(mse[1].item())
    with pytest.raises(ValueError, match="Leave out r or r_max"):
        data.tfm.fit(r=2, r_max=12)
