import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import xtfm


def noise_of(**options):
    truth = xtfm.simulate({"a": 3, "b": 4}, 2, 20_000, rng=0, **options)
    return (truth["data"] - truth["signal"]).values.reshape(20_000, -1)


def lag_one(series):
    return (series[1:] * series[:-1]).mean()


def test_the_signal_is_factors_times_loadings():
    truth = xtfm.simulate({"a": 5, "b": 4}, (3, 2), 5000, phi=0.6, rng=0)
    parts = truth["factors"], truth["a_loadings"], truth["b_loadings"]
    xr.testing.assert_allclose(
        xr.dot(*parts, dim=["a_factor", "b_factor"]), truth["signal"]
    )
    assert truth["factors"].var() == pytest.approx(1, abs=0.05)
    assert lag_one(truth["factors"].values) == pytest.approx(0.6, abs=0.05)


def test_the_noise_has_the_papers_covariance():
    noise = noise_of(psi=0.4)
    sigmas = [np.full((p, p), 1 / p) + (1 - 1 / p) * np.eye(p) for p in (3, 4)]
    np.testing.assert_allclose(np.cov(noise.T), np.kron(*sigmas), atol=0.04)
    assert lag_one(noise) == pytest.approx(0.4, abs=0.02)


def test_noise_options():
    np.testing.assert_allclose(np.cov(noise_of(correlation=0).T), np.eye(12), atol=0.04)
    lengths = (noise_of(df=3, psi=0, correlation=0) ** 2).mean(axis=1)
    assert stats.kstest(lengths, stats.f(12, 3).cdf).pvalue > 0.01
    variances = noise_of(uneven=0.5).var(axis=0)
    assert variances.mean() == pytest.approx(1, abs=0.03)
    assert variances.max() > 3 * variances.min()
    assert np.isnan(noise_of(missing=0.2)).mean() == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize(
    "options", [{"phi": 1}, {"psi": np.nan}, {"df": 0}, {"missing": 1}, {"uneven": -1}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        xtfm.simulate({"a": 3}, 1, 5, **options)


@pytest.mark.parametrize(
    ("sizes", "n_time"),
    [({"a": 10**6, "b": 10**6}, 10), ({"a": 3}, 10**13), ({"a": 10**400}, 1)],
)
def test_sizes_beyond_memory_are_refused(sizes, n_time):
    with pytest.raises(ValueError, match="GB of memory"):
        xtfm.simulate(sizes, 1, n_time)


def test_distance_matches_labels_across_dims_and_tables(trade_fit):
    a, b = trade_fit.loadings["exporter"], trade_fit.loadings["importer"]
    expected = pytest.approx(xtfm.subspace_distance(a.values, b.values))
    assert xtfm.subspace_distance(a, b[::-1]) == expected
    assert xtfm.subspace_distance(a[::-1].T, b) == expected
    assert xtfm.subspace_distance(a.to_pandas(), b[::-1].to_pandas()) == expected
    assert xtfm.subspace_distance(a[:, 0], a[::-1, 0].rename(exporter="x")) < 1e-12
    unindexed = a.drop_vars("exporter")
    assert xtfm.subspace_distance(unindexed, unindexed[::-1]) < 1e-12
    assert xtfm.subspace_distance(a, b.assign_coords(importer=range(22))) == expected
    with pytest.raises(ValueError, match="lacks the labels BEL"):
        xtfm.subspace_distance(
            a, b.assign_coords(importer=["x", *b.importer.values[1:]])
        )


@given(st.integers(1, 4), st.integers(0, 999))
def test_distance_is_the_rms_sine_of_the_principal_angles(rank, seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 9, rank))
    expected = np.sqrt(np.mean(np.sin(linalg.subspace_angles(a, b)) ** 2))
    assert xtfm.subspace_distance(a, b) == pytest.approx(expected)
    assert xtfm.subspace_distance(a, a @ b[:rank]) < 1e-12


def test_distance_matches_labels_and_counts_absent_columns(trade_fit):
    a = trade_fit.loadings["exporter"]
    assert xtfm.subspace_distance(a, a[::-1].T) < 1e-12
    assert xtfm.subspace_distance(a[:, :3], a) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="22 rows"):
        xtfm.subspace_distance(a, a[1:])
