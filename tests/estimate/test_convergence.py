"""The loop with missing values runs until it converges, and `max_iter` only counts its sweeps."""

import numpy as np
import pytest

import xtfm
from tests.support.helpers import RANKS, assert_close, assert_spans, hide, planted


@pytest.fixture
def gappy():
    return hide(planted((14, 12), (2, 2), n_time=30, noise=1), 0.3)


def test_a_slow_fit_at_ranks_that_are_too_high_is_not_stopped(gappy):
    fit = gappy.tfm.fit(r=4)
    assert fit.converged
    assert fit.n_iter > 60
    just_enough = gappy.tfm.fit(r=4, max_iter=fit.n_iter)
    assert just_enough.converged
    assert_close(just_enough.signal(), fit.signal(), 1e-12)


@pytest.mark.parametrize("max_iter", [1, 50])
def test_max_iter_counts_sweeps(gappy, max_iter):
    with pytest.warns(
        xtfm.ConvergenceWarning, match=f"after {max_iter} sweeps.*lower ranks"
    ):
        fit = gappy.tfm.fit(r=4, max_iter=max_iter)
    assert (fit.n_iter, fit.converged) == (max_iter, False)


@pytest.mark.parametrize("noise", [0.1, 1])
@pytest.mark.parametrize("n_hidden", [5, 30])
@pytest.mark.parametrize("rule", ["pe-gr", "auto"])
def test_two_sweeps_do_not_take_a_block_of_gaps_for_factors(noise, n_hidden, rule):
    da = planted((12, 12, 8), n_time=60, noise=noise)
    da[:n_hidden, :6, :6] = np.nan
    assert tuple(da.tfm.select_rank(method=rule).ranks.values()) == RANKS


def test_periods_with_no_data_do_not_slow_a_fit():
    da = planted((10, 9), (2, 2), n_time=80)
    fit = da[:20].tfm.fit(r=2, center=True)
    with pytest.warns(xtfm.MissingDataWarning):
        padded = da[:20].reindex_like(da).tfm.fit(r=2, center=True)
    assert_spans(padded.loadings, fit.loadings.values(), 1e-6)
    assert padded.n_iter < 8
