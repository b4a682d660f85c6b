import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.multivariate.factor_rotation import rotate_factors

from tests.support.helpers import (
    RANKS,
    assert_close,
    assert_same_fit,
    labelled,
    planted,
    reference,
)
from xtfm._estimate import rotation


def fit_spanning(loadings, seed=0):
    factors = np.random.default_rng(seed).normal(size=(40, loadings.shape[1]))
    return labelled(factors @ loadings.T).tfm.fit(r=loadings.shape[1])


def assert_same_columns(actual, expected, tol):
    actual = np.asarray(actual) / np.sqrt(len(actual))
    for column in expected.T:
        errors = [abs(actual.T - sign * column).max(axis=1).min() for sign in (1, -1)]
        assert min(errors) < tol


@pytest.mark.parametrize("k", range(3))
@pytest.mark.parametrize("kaiser", [False, True])
def test_varimax_matches_r(trade_fit, k, kaiser):
    ref = reference("varimax")
    expected = ref[f"{'kaiser' if kaiser else 'plain'}{k}"]
    ours = list(trade_fit.rotate("varimax", kaiser).loadings.values())[k]
    assert_same_columns(ours, expected / np.linalg.norm(expected, axis=0), 1e-6)


@given(st.integers(2, 9), st.integers(2, 9), st.integers(0, 999))
def test_varimax_recovers_two_blocs(first, second, seed):
    blocs = np.zeros((first + second, 2))
    blocs[:first, 0], blocs[first:, 1] = first**-0.5, second**-0.5
    assert_same_columns(fit_spanning(blocs, seed).loadings["a"], blocs, 1e-8)


def test_quartimax_matches_statsmodels(trade_fit):
    start = trade_fit.rotate(None).loadings["importer"].values / np.sqrt(22)
    expected, _ = rotate_factors(start, "quartimax", tol=1e-7, max_tries=5000)
    ours = trade_fit.rotate("quartimax").loadings["importer"]
    assert_same_columns(ours, expected, 1e-5)


def test_promax_applies_its_formula_to_rs_varimax(trade_fit):
    x = reference("varimax")["kaiser1"]
    x = x / np.linalg.norm(x, axis=0)
    u = np.linalg.solve(x.T @ x, x.T @ (x * abs(x) ** 3))
    expected = x @ u @ np.diag(np.sqrt(np.diag(np.linalg.inv(u.T @ u))))
    ours = trade_fit.rotate("promax", kaiser=True).loadings["importer"]
    assert_same_columns(ours, expected, 1e-6)


@pytest.mark.parametrize("kind", ["varimax", "quartimax", "promax"])
@pytest.mark.parametrize("kaiser", [False, True])
def test_conventions(da, kind, kaiser):
    plain = da.tfm.fit(r=RANKS, rotation=None)
    fit = plain.rotate("promax").rotate(kind, kaiser)
    assert_close(fit.signal(), plain.signal())
    assert_close(fit.transform(da), fit.factors)
    assert_same_fit(fit.rotate(None), plain)
    for dim, a in fit.loadings.items():
        turned = plain.loadings[dim].values @ fit.rotation_matrices[dim].values
        np.testing.assert_allclose(turned, a, atol=1e-12)
        assert (a.max(dim) > -a.min(dim)).all()
        moments = xr.dot(
            fit.factors, fit.factors, dim=set(fit.factors.dims) - {a.dims[1]}
        )
        assert (np.diff(moments) <= 0).all()


@pytest.mark.parametrize("kaiser", [False, True])
def test_rows_of_zeros_do_not_move_the_rotation(kaiser):
    da = planted((9,), (3,))
    padded = da.reindex(a=[*da.a.values, "nil"], fill_value=0.0)
    ours, expected = (x.tfm.fit(r=3).rotate("varimax", kaiser) for x in (padded, da))
    assert_close(ours.loadings["a"] / np.sqrt(10), expected.loadings["a"] / 3, 1e-7)


@pytest.mark.parametrize(("kind", "kaiser"), [("varimax", True), ("quartimax", False)])
def test_long_loadings_rotate_by_their_moments_as_by_their_rows(
    kind, kaiser, monkeypatch
):
    rng = np.random.default_rng(0)
    loadings = [rng.standard_t(4, shape) for shape in [(9, 2), (1500, 5), (12, 3)]]
    by_moments = rotation.rotation_matrices(loadings, kind, kaiser)
    monkeypatch.setattr(rotation, "_LONG", 2000)
    by_rows = rotation.rotation_matrices(loadings, kind, kaiser)
    for ours, theirs in zip(by_moments, by_rows, strict=True):
        np.testing.assert_allclose(abs(ours.T @ theirs).max(axis=0), 1, atol=1e-10)
