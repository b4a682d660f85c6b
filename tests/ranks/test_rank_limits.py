"""The ranks that a rule may consider, and eigenvalues that are zero."""

import numpy as np
import pytest

from tests.support.helpers import assert_same_fit, planted


@pytest.mark.parametrize(
    ("options", "n_columns"),
    [
        ({"method": "ie-er"}, 5 * 3),
        ({"method": "ie-er", "center": True}, 4 * 3),
        ({"method": "tip-er"}, 4 * 3),
        ({"method": "tcorth"}, 5 * 3),
    ],
)
def test_ranks_stop_one_short_of_either_side_of_the_unfolding(options, n_columns):
    found = planted((40, 3), (2, 2), n_time=5).tfm.select_rank(r_max=30, **options)
    assert [len(found.criterion[dim]) for dim in "ab"] == [n_columns - 1, 2]


def test_eigenvalues_that_are_only_rounding_count_as_equal():
    da = planted((9,), (1,), noise=0)
    found = da.tfm.select_rank(method="pe-gr", c=0, r_max=5)
    growth = np.log1p(1 / (9 - np.arange(2, 7)))
    np.testing.assert_allclose(found.criterion["a"][1:], growth[:-1] / growth[1:])


def test_a_rules_projections_serve_only_the_first_step():
    da = planted(noise=2)
    chosen = da.tfm.fit(steps=3)
    assert_same_fit(chosen, da.tfm.fit(r=chosen.ranks, steps=3))
