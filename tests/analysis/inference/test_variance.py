"""The sources of error that inference adds up, each against its formula."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

from tests.support import oracle
from tests.support.helpers import RANKS, planted

N_TIME, TERMS = 40, 4


@pytest.fixture
def da():
    return planted(n_time=N_TIME)


def oracle_variances(x, fit):
    loadings = [a.values for a in fit.loadings.values()]
    return oracle.variances(x, loadings, fit.factors.values, TERMS)


@pytest.mark.filterwarnings("ignore:.*were fitted as zeros", "ignore:.*are persistent")
@pytest.mark.parametrize("gaps", [False, True])
def test_cells_that_were_set_to_zero_are_not_noise(da, gaps):
    da[:, 0, 0] = da[:, 3, 2] = np.nan
    blank = da.isnull().all("time").values
    da[:5, 1, 1, :] *= np.nan if gaps else 1
    fit = da.tfm.fit(r=RANKS)
    whole = reduce(np.kron, [a.values for a in fit.loadings.values()])
    signal = (fit.factors.values.reshape(N_TIME, -1) @ whole.T).reshape(da.shape)
    # With the signal itself in those cells, they are regressed on and leave no residual.
    _, expected, _ = oracle_variances(np.where(blank, signal, da), fit)
    found = fit.inference(da).factors["std_error"]
    np.testing.assert_allclose(found, np.sqrt(expected), 1e-5)


@pytest.mark.parametrize("share", [0, 0.1])
def test_centring_adds_the_long_run_variance_of_the_mean(da, share):
    da = da.where(np.random.default_rng(0).random(da.shape) >= share)
    fit = da.tfm.fit(r=RANKS, center=True)
    mean, count = fit.signal().mean("time"), da.count("time")
    _, _, of_signal = oracle_variances((da - mean).values, fit)
    # A mean is estimated with the signal, so only the noise that was seen moves it.
    errors = (da - fit.signal()).fillna(0) / count
    waves = np.outer(np.arange(1, TERMS + 1), np.arange(N_TIME) + 0.5) * np.pi / N_TIME
    of_mean = (np.tensordot(np.sqrt(2) * np.cos(waves), errors, 1) ** 2).mean(axis=0)
    # Cosines see less of a cell with gaps. The rest is taken to be white noise.
    squares = ((errors * count) ** 2).sum("time").values
    pooled = squares.sum() / float((count - 1).sum())
    for cell in np.ndindex(count.shape):
        seen = np.sqrt(2) * np.cos(waves[:, da.notnull().values[:, *cell]])
        n = seen.shape[1]
        missed = max(0, n - n * seen.var(axis=1).mean())
        of_mean[cell] += missed * (squares[cell] + 4 * pooled) / (n + 3) / n**2
    found = fit.inference(da).signal()["std_error"]
    np.testing.assert_allclose(found, np.sqrt(of_signal + of_mean), 1e-5)


def test_each_source_of_the_signals_error_has_its_own_quantile(da):
    fit = da.tfm.fit(r=RANKS)
    whole = reduce(np.kron, [a.values for a in fit.loadings.values()])
    hat = whole @ np.linalg.pinv(whole)
    squares = fit.residuals(da).values.reshape(N_TIME, -1) ** 2
    from_factors = (squares @ hat**2).reshape(da.shape)
    loadings = [a.values for a in fit.loadings.values()]
    from_factors *= oracle.inflation(da.values, loadings, fit.factors.values)[1]
    from_loadings = oracle_variances(da.values, fit)[2] - from_factors
    reach = np.sqrt(
        from_factors * stats.norm.ppf(0.9) ** 2
        + from_loadings * stats.t.ppf(0.9, TERMS) ** 2
    )
    found = fit.inference(da, level=0.8).signal()
    np.testing.assert_allclose(found["upper"] - found["estimate"], reach, 1e-5)


@pytest.mark.parametrize(
    ("n_time", "n_empty", "expected"),
    [(30, 0, (3, 4)), (125, 0, (10, 10)), (125, 1, (9, 9))],
)
@pytest.mark.filterwarnings("ignore::xtfm.MissingDataWarning")
def test_degrees_of_freedom_follow_the_periods_with_data(n_time, n_empty, expected):
    da = planted((7, 6), (2, 3), n_time)
    da[:n_empty] = np.nan
    inference = da.tfm.fit(r=(2, 3)).inference(da)
    assert tuple(inference.degrees_of_freedom.values()) == expected
