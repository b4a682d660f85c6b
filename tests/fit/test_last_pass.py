"""What a fit reports beside its loadings, against values by hand."""

import numpy as np
import pytest

import xtfm
from tests.support.helpers import RANKS, planted


@pytest.mark.parametrize("center", [False, True])
def test_the_explained_variance_leaves_imputed_values_out(center):
    da = planted(noise=2)
    da = da.where(np.random.default_rng(0).random(da.shape) > 0.2)
    fit = da.tfm.fit(r=RANKS, center=center)
    total = ((da - center * fit.signal().mean("time")) ** 2).sum()
    expected = 1 - ((da - fit.signal()) ** 2).sum() / total
    assert fit.explained_variance_ratio == pytest.approx(float(expected))


def test_periods_weigh_one_unless_they_are_empty(da):
    da[3] = np.nan
    with pytest.warns(xtfm.MissingDataWarning):
        weights = da.tfm.fit(r=RANKS).period_weights
    np.testing.assert_array_equal(weights, np.where(np.arange(30) == 3, np.nan, 1))


@pytest.mark.parametrize(("rank", "kept"), [(2, 50), (55, 56)])
def test_fifty_eigenvalues_are_kept_or_one_past_the_rank(rank, kept):
    assert len(planted((60,), (2,), 70).tfm.fit(r=rank).eigenvalues["a"]) == kept


def test_unrotated_and_initial_loadings_have_their_largest_entry_positive(da):
    fit = da.tfm.fit(r=RANKS, rotation=None)
    for dim in "abc":
        for a in (fit.loadings[dim], fit.initial_loadings[dim]):
            assert (a.max(dim) == abs(a).max(dim)).all()
