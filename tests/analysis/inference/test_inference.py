import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, assert_close, example, planted


@pytest.fixture
def da():
    return planted(n_time=40)


@pytest.fixture(scope="module")
def study():
    return example("coverage_study")


def assert_matches_the_oracle(da, fit):
    inference = fit.inference(da, level=0.9)
    loadings = [a.values for a in fit.loadings.values()]
    covariances, factors, signal = oracle.variances(
        da.values, loadings, fit.factors.values, 4
    )
    for dim, expected in zip("abc", covariances, strict=True):
        np.testing.assert_allclose(inference.covariance[dim], expected, rtol=1e-5)
        found = inference.loadings[dim]
        error = np.sqrt(np.einsum("iaa->ia", expected))
        np.testing.assert_allclose(
            found["upper"], stats.t.ppf(0.95, 4, fit.loadings[dim], error)
        )
        np.testing.assert_allclose(
            found["p_value"], 2 * stats.t.sf(abs(fit.loadings[dim]) / error, 4), 1e-5
        )
    np.testing.assert_allclose(
        inference.factors["lower"],
        stats.norm.ppf(0.05, fit.factors, np.sqrt(factors)),
        1e-5,
    )
    np.testing.assert_allclose(inference.signal()["std_error"], np.sqrt(signal), 1e-5)
    assert_close(inference.signal()["estimate"], fit.signal())
    a = loadings[0]
    wald = np.einsum("ia,iab,ib->i", a, np.linalg.inv(covariances[0]), a)
    np.testing.assert_allclose(
        inference.wald("a")["p_value"], stats.f.sf(wald * 3 / 8, 2, 3), 1e-5
    )


@pytest.mark.usefixtures("tiny_slabs")
@pytest.mark.parametrize("rotation", [None, "varimax", "promax"])
def test_variances_follow_their_formulas(da, rotation):
    assert_matches_the_oracle(da, da.tfm.fit(r=RANKS, rotation=rotation))


@pytest.mark.usefixtures("tiny_slabs")
def test_with_gaps_only_observed_cells_count(da):
    da.values[5:][np.random.default_rng(0).random(da[5:].shape) < 0.2] = np.nan
    assert_matches_the_oracle(da, da.tfm.fit(r=RANKS, rotation="promax"))


def test_empty_periods_and_labels_have_no_intervals(da):
    da[3] = da[:, 1] = np.nan
    with pytest.warns(xtfm.MissingDataWarning):
        inference = da.tfm.fit(r=RANKS, center=True).inference(da)
    assert (inference.signal()["upper"].isnull() == da.isnull()).all()
    assert (inference.factors["std_error"].isnull() == (da.time == da.time[3])).all()
    assert (inference.loadings["a"]["std_error"].isnull() == (da.a == "a1")).all()


def test_the_wald_test_and_the_signal_ignore_the_rotation(da):
    plain, oblique = (
        da.tfm.fit(r=RANKS, rotation=kind).inference(da) for kind in (None, "promax")
    )
    xr.testing.assert_allclose(plain.wald("b"), oblique.wald("b"))
    xr.testing.assert_allclose(plain.signal(), oblique.signal())


def test_scaling_and_weights_are_followed(da):
    weights = xr.DataArray(np.arange(1.0, 8), {"a": da.a})
    scale = da.std("time") / weights
    scaled = (da - da.mean("time")) / scale
    found = da.tfm.fit(r=RANKS, standardize=True, weights=weights).inference(da)
    expected = scaled.tfm.fit(r=RANKS, center=True).inference(scaled)
    xr.testing.assert_allclose(found.loadings["a"], expected.loadings["a"])
    assert_close(found.signal()["std_error"], expected.signal()["std_error"] * scale)


def test_reopened_shuffled_and_chunked(da, tmp_path):
    da[:, 0, 0] = np.nan
    expected = da.tfm.fit(r=RANKS).inference(da)
    shuffled = da.isel(time=np.random.default_rng(0).permutation(40))
    shuffled.tfm.fit(r=RANKS).to_netcdf(tmp_path / "fit.nc")
    found = xtfm.open_fit(tmp_path / "fit.nc").inference(da[::-1, ::-1].T.chunk(time=9))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        signal = found.signal()
    assert signal["upper"].chunks
    assert signal["std_error"][:, 0, 0].isnull().all()
    for ours, theirs in [
        (signal, expected.signal()),
        (found.factors, expected.factors),
        (found.loadings["b"], expected.loadings["b"]),
        (found.wald("c"), expected.wald("c")),
    ]:
        xr.testing.assert_allclose(ours.compute(), theirs)
        ours.to_netcdf(tmp_path / "output.nc")


def test_a_label_that_is_always_zero_has_no_test(da):
    da[:, 2] = 0.0
    inference = da.tfm.fit(r=RANKS).inference(da)
    assert (inference.wald("a")["p_value"].isnull() == (da.a == "a2")).all()
    assert inference.loadings["a"]["p_value"][2].isnull().all()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda da: da.tfm.fit(r=2, method="tipup").inference(da),
            "do not cover.*'projected'",
        ),
        (lambda da: da.tfm.fit(r=2).inference(da + 1), "not the data that was fitted"),
        (lambda da: da.tfm.fit(r=2).inference(da[1:]), "lacks the labels 2000-01-01"),
        (lambda da: da.tfm.fit(r=2).inference(da, level=95), "below 1"),
        (lambda da: da[:3].tfm.fit(r=2).inference(da), "at least 4 periods"),
        (
            lambda da: da.drop_isel(time=4).tfm.fit(r=2).inference(da),
            "between 2000-04-01 and",
        ),
    ],
)
def test_refusals(da, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(da)


def test_warnings_where_the_theory_fails(da):
    with pytest.warns(xtfm.InferenceWarning, match="bias larger"):
        da.tfm.fit(r=RANKS, method="initial").inference(da)
    with pytest.warns(xtfm.InferenceWarning, match="20 periods are too few"):
        da[:20].tfm.fit(r=RANKS).inference(da)


def mean_of(trial, design, count):
    rng = np.random.default_rng(0)
    runs = [trial(design, rng) for _ in range(count)]
    return {key: np.mean([run[key] for run in runs]) for key in runs[0]}


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"sizes": (20, 20, 20)}, 10),
        ({"sizes": (30, 30), "rho": 0.6, "methods": ("joint", "iterative")}, 25),
        ({"sizes": (30, 30), "center": True}, 25),
        ({"sizes": (30, 30), "center": True, "noise": (("missing", 0.2),)}, 25),
        ({"sizes": (10, 10, 10), "n_time": 200, "methods": ("debiased",)}, 30),
    ],
)
def test_intervals_cover(study, options, count):
    shares = mean_of(study.coverage, study.Design(**options), count)
    assert all(0.92 <= share <= 0.97 for share in shares.values()), shares


def test_the_wald_test_has_its_size(study):
    [size] = mean_of(study.wald_size, study.Design((30, 30)), 150).values()
    assert 0.03 <= size <= 0.08


def test_debiased_is_more_accurate(study):
    paper, uneven, independent = (
        list(mean_of(study.accuracy, d, 25).values()) for d in study.ACCURACY
    )
    assert paper[2] <= 0.015
    assert uneven[2] <= uneven[1] / 3
    assert independent[2] <= 1.03 * independent[1]


def test_debiased_solves_its_equation(da):
    fit = da.tfm.fit(r=RANKS, method="debiased")
    loadings = [a.values for a in fit.loadings.values()]
    m = oracle.m_tilde(da.values, 1, oracle.kron_others(loadings, 1))
    n = oracle.m_hat(da.values, 1) - m
    outside = np.eye(6) - loadings[1] @ loadings[1].T / 6
    corrected = m - np.trace(outside @ m) / np.trace(outside @ n) * n
    assert oracle.distance(loadings[1], oracle.top(corrected, 3)) < 1e-8
    start = da.tfm.fit(r=RANKS, method="iterative").loadings["b"]
    assert oracle.distance(fit.initial_loadings["b"], start) < 1e-12


@pytest.mark.parametrize(("sizes", "ranks"), [((9,), (2,)), ((9, 3), (2, 3))])
def test_debiased_says_when_it_cannot_correct(sizes, ranks):
    da = planted(sizes, ranks)
    with pytest.warns(xtfm.NoCorrectionWarning, match="'a'"):
        fit = da.tfm.fit(r=ranks, method="debiased")
    assert_close(fit.signal(), da.tfm.fit(r=ranks, method="iterative").signal())


@pytest.mark.parametrize("options", [{}, {"standardize": True}])
@pytest.mark.parametrize("n_gaps", [1, 1500])
def test_filled_or_smoothed_data_is_refused(da, options, n_gaps):
    gappy = da.copy()
    gappy.values.flat[np.random.default_rng(0).choice(da.size, n_gaps, False)] = np.nan
    fit, whole = (x.tfm.fit(r=RANKS, **options) for x in (gappy, da))
    assert fit.inference(gappy.astype("float32")).level == 0.95
    for fitted, other, cause in [
        (fit, fit.impute(gappy), "0 missing values"),
        (fit, fit.signal().where(gappy.notnull()), "residuals differ"),
        (whole, whole.signal(), "residuals differ"),
        (whole, da + whole.residuals(da), "residuals differ"),
    ]:
        with pytest.raises(ValueError, match=f"not the data that was fitted.*{cause}"):
            fitted.inference(other)


@pytest.mark.parametrize("chunked", [False, True])
def test_an_inference_can_be_pickled(da, chunked):
    data = da[:, ::-1].chunk(time=15) if chunked else da[:, ::-1]
    inference = da.tfm.fit(r=RANKS, center=True).inference(data, 0.9, progress=True)
    pickled = pickle.dumps(inference)
    xr.testing.assert_allclose(pickle.loads(pickled).signal(), inference.signal())


@pytest.mark.parametrize("change", [1e-3, 1e-4])
def test_slightly_other_factors_are_refused_though_the_residuals_are_the_same(
    da, change
):
    fit = da.tfm.fit(r=RANKS)
    with pytest.raises(ValueError, match="factors differ"):
        fit.inference(da + change * fit.signal())


@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
def test_an_empty_period_beside_missing_self_flows_leaves_no_residual():
    da = np.sqrt(xtfm.datasets.food_trade()[:, :8, :8, :3])
    da[3] = np.nan
    fit = da.tfm.fit(r=2)
    expected = da.drop_isel(time=3).tfm.fit(r=2).explained_variance_ratio
    assert fit.explained_variance_ratio == pytest.approx(expected, abs=2e-4)
    assert fit.inference(da).level == 0.95


@pytest.mark.filterwarnings("ignore::xtfm.InferenceWarning")
def test_a_fit_of_several_variables_takes_their_dataset():
    da = xtfm.simulate({"row": 6, "variable": 3}, 1, 30, rng=0)["data"]
    da = da.assign_coords(variable=list("xyz"))
    ds = da.to_dataset("variable")
    fit = ds.tfm.fit(list(ds), r=1)
    xr.testing.assert_allclose(fit.inference(ds).factors, fit.inference(da).factors)
