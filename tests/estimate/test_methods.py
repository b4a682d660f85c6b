import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support import oracle
from tests.support.helpers import (
    RANKS,
    assert_close,
    assert_spans,
    labelled,
    planted,
    reference,
)
from xtfm._estimate.methods import METHODS

LAG_METHODS = ["tipup", "topup", "itipup", "itopup"]
ORDERS = ["order2", "order3", "order4"]


@st.composite
def problems(draw):
    sizes = draw(st.lists(st.integers(1, 6), min_size=1, max_size=4))
    ranks = [draw(st.integers(1, size)) for size in sizes]
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    return rng.normal(size=(draw(st.integers(8, 14)), *sizes)), ranks


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize("method", ["initial", "projected"])
def test_matches_r(name, method):
    ref = reference(name)
    fit = labelled(ref["X"]).tfm.fit(r=ref["ranks"], method=method)
    dims = range(len(ref["ranks"]))
    assert_spans(fit.loadings, [ref[f"{method}_Q{k}"] for k in dims])
    assert_spans(fit.initial_loadings, [ref[f"initial_Q{k}"] for k in dims])


@pytest.mark.parametrize("name", ORDERS)
def test_factors_match_r(name):
    ref = reference(name)
    fit = labelled(ref["X"]).tfm.fit(r=ref["ranks"], method="initial", rotation=None)
    ours = abs(fit.factors) * np.sqrt(ref["X"][0].size)
    np.testing.assert_allclose(ours, abs(ref["initial_core"]), atol=1e-8)


@given(problems())
def test_projected_follows_the_papers_algorithm(problem):
    x, ranks = problem
    fit = labelled(x).tfm.fit(r=ranks)
    expected = oracle.projected(x, ranks)
    assert_spans(fit.loadings, expected)
    signal = oracle.signal(x, expected)
    np.testing.assert_allclose(fit.signal(), signal, atol=1e-8)
    ratio = 1 - ((x - signal) ** 2).sum() / (x**2).sum()
    assert fit.explained_variance_ratio == pytest.approx(ratio)
    for a in fit.loadings.values():
        np.testing.assert_allclose(
            a.values.T @ a.values / len(a), np.eye(a.shape[1]), atol=1e-12
        )


def test_eigenvalues_are_those_of_the_final_matrix(da):
    b = oracle.kron_others(oracle.initial(da.values, RANKS), 1)
    expected = np.linalg.eigvalsh(oracle.m_tilde(da.values, 1, b))[::-1]
    np.testing.assert_allclose(da.tfm.fit(r=RANKS).eigenvalues["b"], expected)


@pytest.mark.parametrize("center", [False, True])
def test_many_slabs_give_the_one_shot_result(center):
    da = planted((20, 21, 22), n_time=91) + 3
    x = da.values - center * da.values.mean(axis=0)
    fit = da.tfm.fit(r=RANKS, center=center)
    assert_spans(fit.loadings, oracle.projected(x, RANKS))
    assert_spans(fit.initial_loadings, oracle.initial(x, RANKS))


def test_food_trade_hubs(trade_fit):
    hubs = trade_fit.loadings["exporter"].idxmax("exporter")
    assert set(hubs.values) == {"USA", "MEX", "CAN", "FRA"}
    assert trade_fit.explained_variance_ratio == pytest.approx(0.9050, abs=5e-5)


@pytest.mark.parametrize("name", ORDERS)
@pytest.mark.parametrize(
    ("method", "lags"),
    [
        ("iterative", None),
        *((method, lags) for method in LAG_METHODS for lags in (1, 2)),
    ],
)
def test_rivals_match_r(name, method, lags):
    ref = reference(name)
    fit = labelled(ref["X"]).tfm.fit(r=ref["ranks"], method=method, lags=lags)
    key = f"{method}_lags{lags}" if lags else method
    assert_spans(
        fit.loadings, [ref[f"{key}_Q{k}"] for k in range(len(fit.ranks))], 1e-6
    )
    assert fit.converged


@given(problems(), st.integers(2, 4))
def test_joint_and_steps_follow_the_papers_algorithms(problem, steps):
    x, ranks = problem
    assert_spans(
        labelled(x).tfm.fit(r=ranks, method="joint").loadings, oracle.joint(x, ranks)
    )
    fit = labelled(x).tfm.fit(r=ranks, steps=steps)
    assert_spans(fit.loadings, oracle.projected(x, ranks, steps))
    assert fit.n_iter == steps


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize("method", ["tipup", "topup"])
@pytest.mark.parametrize("sizes", [(3, 4), (5, 4, 3)], ids=["few cells", "few periods"])
@pytest.mark.parametrize("chunk", [None, 1, 7])
def test_lagged_products_cross_every_border(method, sizes, chunk, monkeypatch):
    monkeypatch.setattr("xtfm._estimate.lagged._BATCH_BYTES", 2000)
    da = planted(sizes, (2,) * len(sizes), n_time=15)
    fit = (da.chunk(time=chunk) if chunk else da).tfm.fit(r=2, method=method, lags=3)
    for k, values in enumerate(fit.eigenvalues.values()):
        expected = oracle.lagged_matrix(da.values, k, 3, method == "topup")
        np.testing.assert_allclose(values, np.linalg.eigvalsh(expected)[::-1])


@pytest.mark.parametrize(
    "method", ["iterative", "debiased", "huber", "itipup", "itopup"]
)
def test_hitting_max_iter_warns_and_shows(da, method):
    with pytest.warns(xtfm.ConvergenceWarning, match="after 1 sweeps"):
        fit = da.tfm.fit(r=RANKS, method=method, max_iter=1)
    assert (fit.converged, fit.n_iter) == (False, 1)
    assert "NO, after 1" in repr(xtfm.open_fit(fit.to_dataset()))


@pytest.mark.parametrize("method", METHODS)
def test_noiseless_data_of_lower_rank_converges(method):
    da = planted(noise=0)
    with pytest.warns(xtfm.RankDeficiencyWarning):
        fit = da.tfm.fit(r=3, method=method)
    assert_close(fit.signal(), da)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_every_method_is_free_of_scale(da, method, scale):
    fit, expected = (x.tfm.fit(r=RANKS, method=method) for x in (scale * da, da))
    assert_spans(fit.loadings, expected.loadings.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 2}, "no argument 'lags'.*'tipup'"),
        ({"method": "joint", "steps": 2}, "no argument 'steps'.*'projected'"),
        ({"method": "tipup", "tol": 0.1, "missing": "zero"}, "no argument 'tol'"),
        ({"method": "tipup", "lags": 30}, "31 periods"),
        ({"method": "iterative", "tol": 0}, "above 0"),
        ({"steps": 0}, "at least 1"),
    ],
)
def test_bad_options(da, options, message):
    with pytest.raises(ValueError, match=message):
        da.tfm.fit(r=RANKS, **options)
