import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from . import oracle
from .helpers import RANKS, assert_spans, labelled, planted, reference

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
