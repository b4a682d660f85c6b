"""Clustered standard errors, against refits that leave a label out, and planted pair effects."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xtfm


def with_pair_effects(sizes=(20, 20), strength=1.0, n_time=60, seed=0):
    """Give data whose factors have a level, and its loadings along the first dim."""
    rng = np.random.default_rng(seed)
    loadings = [rng.normal(size=(size, 2)) for size in sizes]
    signal = rng.normal(size=(n_time, *[2] * len(sizes)))
    signal[:, *[0] * len(sizes)] += 5
    signal[:, *[1] * len(sizes)] += 3
    for axis, matrix in enumerate(loadings, 1):
        signal = np.moveaxis(np.tensordot(matrix, signal, (1, axis)), 0, axis)
    effects = rng.normal(size=(*sizes[:2], *[1] * (len(sizes) - 2)))
    values = signal + strength * effects + rng.normal(size=signal.shape)
    return xr.DataArray(values, dims=("time", *"abc"[: len(sizes)])), loadings[0]


def jackknife(da, fit):
    """Regress each label of a again without each label of b, and give the covariances."""
    regressors = fit.factors
    for dim in da.dims[2:]:
        regressors = xr.dot(regressors, fit.loadings[dim], dim=f"{dim}_factor")
    z = regressors.transpose("b", ..., "a_factor").values.reshape(da.sizes["b"], -1, 2)
    covariances = []
    for y in da.transpose("a", "b", ...).values.reshape(da.sizes["a"], len(z), -1):

        def solve(kept, y=y):
            return np.linalg.lstsq(z[kept].reshape(-1, 2), y[kept].ravel())[0]

        seen = np.flatnonzero(~np.isnan(y).all(axis=1))
        moves = np.array([solve(seen[seen != g]) - solve(seen) for g in seen])
        covariances.append(moves.T @ moves * (1 - 1 / len(seen)))
    return np.array(covariances)


@pytest.mark.parametrize("sizes", [(9, 12), (7, 12, 4)])
@pytest.mark.filterwarnings("ignore::xtfm.InferenceWarning")
@pytest.mark.parametrize("gaps", [False, True])
def test_covariances_are_those_of_leaving_each_label_out(sizes, gaps):
    da, _ = with_pair_effects(sizes, n_time=30)
    if gaps:
        da[:, 0, :3] = da[:, 4, 7] = np.nan
    fit = da.tfm.fit(r=2, method="iterative", missing="ignore")
    inference = fit.inference(da, cluster="b")
    assert inference.cluster["a"] == "b"
    # The fit leaves a label with gaps slightly off its own least squares.
    tol = 1e-2 if gaps else 1e-3
    np.testing.assert_allclose(inference.covariance["a"], jackknife(da, fit), tol)


def test_pair_effects_are_covered_by_default_and_not_over_time():
    shares = {"auto": [], "time": []}
    for seed in range(6):
        da, truth = with_pair_effects(seed=seed)
        fit = da.tfm.fit(r=2, method="debiased")
        for cluster, covered in shares.items():
            got = fit.inference(da, cluster=cluster).loadings["a"]
            target = truth @ np.linalg.lstsq(truth, got["estimate"].values)[0]
            covered.append((got["lower"] <= target) & (target <= got["upper"]))
    assert 0.92 <= np.mean(shares["auto"]) <= 0.99
    assert np.mean(shares["time"]) < 0.4


def test_clean_data_keeps_the_intervals_over_time():
    da = with_pair_effects(strength=0)[0].rename(time="year")
    fit = da.tfm.fit(r=2, time_dim="year")
    inference = fit.inference(da)
    assert inference.cluster == {"a": "year", "b": "year"}
    assert "would other periods give" in repr(inference)
    for name in ("time", "year"):
        expected = fit.inference(da, cluster=name).loadings["a"]
        xr.testing.assert_allclose(inference.loadings["a"], expected)


def test_the_clusters_reach_the_wald_test_the_signal_and_the_repr():
    da, _ = with_pair_effects()
    fit = da.tfm.fit(r=2, method="debiased")
    inference, over_time = fit.inference(da), fit.inference(da, cluster="time")
    assert inference.cluster == {"a": "b", "b": "a"}
    assert "would other labels of 'b' give" in repr(inference)
    rows, df = fit.loadings["a"].values, inference.degrees_of_freedom["a"]
    wald = np.einsum(
        "ia,iab,ib->i", rows, np.linalg.inv(inference.covariance["a"]), rows
    )
    expected = stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1)
    np.testing.assert_allclose(inference.wald("a")["p_value"], expected, 1e-6)
    errors = [each.signal()["std_error"].mean() for each in (inference, over_time)]
    assert errors[0] > 2 * errors[1]


def test_chunks_change_nothing_with_gaps():
    da, _ = with_pair_effects()
    da[:25, 3, :8] = np.nan
    fit = da.tfm.fit(r=2, method="debiased")
    whole, chunked = (fit.inference(x) for x in (da, da.chunk(time=25)))
    assert chunked.cluster == {"a": "b", "b": "a"}
    xr.testing.assert_allclose(whole.covariance["a"], chunked.covariance["a"])


def test_a_label_with_too_few_partners_has_no_interval():
    da, _ = with_pair_effects()
    da[:, 5, 2:] = np.nan
    fit = da.tfm.fit(r=2, method="debiased", missing="ignore")
    with pytest.warns(xtfm.InferenceWarning, match="at most 2 labels of 'b' at 5"):
        errors = fit.inference(da).loadings["a"]["std_error"].values
    assert np.flatnonzero(np.isnan(errors).any(axis=1)).tolist() == [5]


def test_a_dim_that_is_too_short_to_cluster_by_warns():
    da, _ = with_pair_effects((30, 3))
    fit = da.tfm.fit(r=(2, 2), method="debiased")
    with pytest.warns(xtfm.InferenceWarning, match="Too few of those labels"):
        assert fit.inference(da).cluster["a"] == "time"
    with pytest.warns(xtfm.InferenceWarning, match="degrees of freedom"):
        assert fit.inference(da, cluster="b").cluster["a"] == "b"


def test_persistent_noise_is_clustered_or_warns():
    da = xtfm.simulate({"a": 30, "b": 30}, 3, 100, 0.9, 0.9, rng=0)["data"]
    assert da.tfm.fit(r=3).inference(da).cluster == {"a": "b", "b": "a"}
    da = xtfm.simulate({"a": 120}, 3, 100, 0.9, 0.9, rng=0)["data"]
    with pytest.warns(xtfm.InferenceWarning, match="slowest waves"):
        da.tfm.fit(r=3).inference(da)


@pytest.mark.parametrize(
    ("cluster", "text"),
    [("z", "'auto', 'time', 'a'"), (None, "not known"), ("a", "another")],
)
def test_what_cannot_be_clustered_by_is_refused(cluster, text):
    da = xtfm.simulate({"a": 40}, 2, 30, rng=0)["data"]
    with pytest.raises(xtfm.InputError, match=text):
        da.tfm.fit(r=2).inference(da, cluster=cluster)
