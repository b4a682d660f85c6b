import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support import oracle
from tests.support.helpers import (
    RANKS,
    assert_close,
    assert_same_fit,
    assert_spans,
    example,
    hide,
    planted,
    shared_file,
)
from xtfm._estimate import regression
from xtfm._estimate.methods import METHODS
from xtfm._ranks.rules import RULES


@pytest.fixture(scope="module")
def study():
    return example("messy_data_study")


@given(st.integers(0, 999), st.floats(0.05, 0.4))
def test_noiseless_values_are_recovered(seed, share):
    da = planted(noise=0, seed=seed)
    gappy = hide(da, share, seed)
    assert_close(gappy.tfm.fit(r=RANKS, tol=1e-9).impute(gappy), da, 1e-6)


def test_the_limit_is_that_of_plain_refilling(da):
    gappy = hide(da)
    gaps = gappy.isnull().values
    x = gappy.fillna(gappy.mean("time")).values
    for _ in range(80):
        loadings = oracle.projected(x, RANKS)
        x[gaps] = oracle.signal(x, loadings)[gaps]
    fit = gappy.tfm.fit(r=RANKS, tol=1e-10)
    assert_spans(fit.loadings, loadings)
    np.testing.assert_allclose(fit.impute(gappy), x, atol=1e-6)
    ratio = 1 - (fit.residuals(gappy) ** 2).sum() / (gappy**2).sum()
    assert fit.explained_variance_ratio == pytest.approx(float(ratio))
    assert f"{gaps.sum()} gaps (imputed)" in repr(fit)


@pytest.mark.parametrize("method", METHODS)
def test_every_method(da, method):
    gappy = hide(da)
    fit = gappy.tfm.fit(r=RANKS, method=method)
    assert_close(fit.transform(gappy), fit.factors)
    assert_spans(
        fit.loadings, da.tfm.fit(r=RANKS, method=method).loadings.values(), 0.06
    )


@pytest.mark.parametrize("method", [rule for rule in RULES if rule.endswith("r")])
def test_rank_rules(method):
    gappy = hide(planted((14, 13, 12), n_time=60), 0.3)
    assert tuple(gappy.tfm.select_rank(method=method).ranks.values()) == RANKS


@pytest.mark.parametrize("cached", [True, False])
def test_scaling_weights_and_chunks(da, cached, monkeypatch):
    gappy = hide(da) + 5
    gappy[:, 0, 0] = np.nan
    weights = xr.DataArray(np.arange(1.0, 8), {"a": da.a})
    mean, scale = (
        gappy.mean("time"),
        np.sqrt(((gappy - gappy.mean("time")) ** 2).mean("time")),
    )
    by_hand = ((gappy - mean) / scale * weights).tfm.fit(r=RANKS, center=True)
    monkeypatch.setattr("xtfm._passes.panel._CACHE_BYTES", cached * 2**20)
    chunked = gappy.chunk(time=16)
    fit = chunked.tfm.fit(r=RANKS, standardize=True, weights=weights)
    assert_same_fit(fit, by_hand)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        imputed = fit.impute(chunked)
    assert_close(imputed, gappy.fillna(by_hand.signal() / weights * scale + mean))


def test_impute_keeps_values_labels_and_layout(da):
    gappy = hide(da).astype("float32").assign_attrs(units="t")
    fit = gappy[:20, :6].tfm.fit(r=RANKS)
    later = gappy[20:, ::-1].T
    imputed = fit.impute(later)
    xr.testing.assert_equal(imputed.where(later.notnull()), later.astype(float))
    assert (imputed.isnull() == (later.isnull() & (later.a == "a6"))).all()
    assert float(abs(imputed - da).max()) < 3
    assert imputed.attrs["units"] == "t"
    assert da.tfm.fit(r=RANKS, missing="raise").impute(gappy).notnull().all()


def test_impute_along_a_reordered_multiindex(da):
    stacked = hide(da).stack(cell=["b", "c"])
    fit = stacked.tfm.fit(r=(2, 6))
    xr.testing.assert_allclose(
        fit.impute(stacked[..., ::-1]), fit.impute(stacked)[..., ::-1]
    )


@pytest.mark.parametrize("missing", ["auto", "impute"])
@pytest.mark.parametrize("method", ["projected", "huber"])
def test_nothing_is_invented_for_an_empty_period_or_label(da, missing, method):
    gappy = hide(da)
    options = {"r": RANKS, "missing": missing, "method": method}
    expected = gappy.drop_isel(time=2, b=4).tfm.fit(**options)
    gappy[2] = gappy[:, :, 4] = np.nan
    with pytest.warns(xtfm.MissingDataWarning) as raised:
        fit = gappy.tfm.fit(**options)
    assert ["2000-03-01" in str(raised[0].message), "b4" in str(raised[1].message)] == [
        True,
        True,
    ]
    assert fit.factors[2].isnull().all()
    assert np.isnan(fit.period_weights[2])
    assert fit.loadings["b"][4].isnull().all()
    assert_close(fit.signal(), expected.signal(), 1e-5)
    with pytest.warns(xtfm.MissingDataWarning, match="2000-03-01"):
        imputed = fit.impute(gappy)
    assert (imputed.isnull() == ((da.time == da.time[2]) | (da.b == "b4"))).all()


def test_cells_never_observed_are_imputed_only_on_request():
    da = planted(noise=0)
    gappy = da.copy()
    gappy[:, 1, 1] = np.nan
    with pytest.warns(xtfm.ZeroFillWarning):
        assert gappy.tfm.fit(r=RANKS).impute(gappy)[:, 1, 1].isnull().all()
    assert_close(gappy.tfm.fit(r=RANKS, missing="impute").impute(gappy), da, 1e-4)
    with pytest.warns(xtfm.ImputationWarning, match="no mean"):
        fit = gappy.tfm.fit(r=RANKS, missing="impute", center=True)
    assert fit.signal()[:, 1, 1].isnull().all()


@pytest.mark.filterwarnings("ignore::xtfm.ConvergenceWarning")
def test_imputing_self_trade_warns(trade):
    with pytest.warns(xtfm.ImputationWarning, match="missing='auto'"):
        trade.tfm.fit(r=(4, 4, 6), missing="impute")


def test_the_iteration_can_be_limited(da):
    with pytest.warns(xtfm.ConvergenceWarning, match="with imputation"):
        assert not hide(da).tfm.fit(r=RANKS, max_iter=1).converged
    with pytest.raises(ValueError, match="no argument 'max_iter'"):
        da.tfm.fit(r=RANKS, max_iter=1, missing="raise")


def test_rolling_validation_counts_observed_cells(da):
    gappy = hide(da)
    mse = gappy.tfm.rolling_validation(r=RANKS, train=20, test=10)
    expected = (gappy[:20].tfm.fit(r=RANKS).residuals(gappy[20:]) ** 2).mean()
    assert mse.item() == pytest.approx(float(expected))
    assert 0.07 < mse.item() < 0.1


def test_beats_tensormiss(study):
    assert study.against_tensormiss() <= 1 / 3


def test_ranks_on_the_papers_design(study):
    rng, design = (
        np.random.default_rng(0),
        study.Design((20, 20, 20), noise=(("missing", 0.2),)),
    )
    assert (
        np.mean([list(study.rank_with_gaps(design, rng).values()) for _ in range(10)])
        >= 0.9
    )


@pytest.mark.filterwarnings("ignore::xtfm.RankLimitWarning")
def test_the_imf_data(study):
    imf = study.load_imf(shared_file("imf_dots_23x23_monthly.nc").parent)
    with pytest.warns(xtfm.ConvergenceWarning, match="rank rule.*cycle"):
        assert imf.tfm.fit().converged
    assert study.hidden_cells(imf)["RMSE ratio"] <= 0.5


def test_the_beijing_data(study):
    air = xr.load_dataarray(shared_file("beijing_air_12x24x6_daily.nc"))
    assert study.hidden_cells(air, r=(3, 4, 4))["RMSE ratio"] <= 0.5


@pytest.mark.parametrize(("sizes", "ranks"), [((30, 30), (3, 3)), ((12, 12, 8), RANKS)])
def test_a_block_of_gaps_does_not_pass_for_factors(sizes, ranks):
    da = planted(sizes, ranks, n_time=60, noise=0.1)
    da[:30, : sizes[0] // 2, : sizes[1] // 2] = np.nan
    assert tuple(da.tfm.select_rank().ranks.values()) == ranks


@pytest.mark.parametrize("share", [0.15, 0.55])
def test_many_factors_reach_the_limit_of_plain_refilling(share):
    ranks = (4, 4, 3)
    gappy = hide(planted((12, 11, 10), ranks, n_time=20), share)
    gaps, fit = gappy.isnull().values, gappy.tfm.fit(r=ranks, tol=1e-10)
    x = fit.impute(gappy).values
    loadings = oracle.projected(x, ranks)
    assert_spans(fit.loadings, loadings)
    np.testing.assert_allclose(oracle.signal(x, loadings)[gaps], x[gaps], atol=1e-6)


@pytest.mark.parametrize("case", ["late reporter", "land"])
def test_every_solver_gives_the_same_fit(case, monkeypatch):
    gappy = hide(planted((9, 8, 7), n_time=25))
    gappy[np.s_[:, :3, :3] if case == "land" else np.s_[-1, 2:]] = np.nan
    # How little a shrunk period shows is measured only now and then, without matrices.
    tolerance = 1e-7 if case == "land" else 2e-4
    options = {"r": RANKS, "missing": "ignore", "tol": 1e-9}
    expected = gappy.tfm.fit(**options).signal()
    for limit in ("_FEW_FACTORS", "_SOME_FACTORS", "_MANY_FACTORS"):
        monkeypatch.setattr(regression, limit, 0)
        assert_close(gappy.tfm.fit(**options).signal(), expected, tolerance)


def test_a_warning_points_at_the_users_line(da):
    with pytest.warns(xtfm.MissingDataWarning) as raised:
        da.where(da.a != da.a[0]).tfm.fit(r=RANKS)
    assert {warning.filename for warning in raised} == {__file__}
