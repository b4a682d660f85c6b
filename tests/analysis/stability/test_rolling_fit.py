"""Rolling fits, against separate fits of each window."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import orthogonal_procrustes

import xtfm
from tests.support.helpers import RANKS, planted

DATA = planted(n_time=24)
GAPPY = DATA.where((DATA.time != DATA.time[13]) | (DATA.b != "b1"))


@given(
    st.integers(8, 24),
    st.integers(2, 12),
    st.sampled_from([DATA, GAPPY]),
    st.sampled_from(
        [{}, {"center": True}, {"standardize": True}, {"effects": "a", "center": True}]
    ),
)
def test_each_window_is_its_own_fit_turned_towards_the_whole(window, step, da, options):
    rolling = da.tfm.rolling_fit(r=RANKS, window=window, step=step, **options)
    whole = da.tfm.fit(r=RANKS, **options).loadings["c"]
    assert (
        rolling.distance["c"]
        .indexes["time"]
        .equals(da.indexes["time"][window - 1 :: step])
    )
    for found, distance in zip(
        rolling.loadings["c"], rolling.distance["c"], strict=True
    ):
        own = (
            da.sel(time=slice(found.time))[-window:]
            .tfm.fit(r=RANKS, **options)
            .loadings["c"]
        )
        turn = orthogonal_procrustes(own, whole)[0]
        np.testing.assert_allclose(found, own.values @ turn, atol=1e-6)
        assert distance == pytest.approx(xtfm.subspace_distance(own, whole), abs=1e-6)


@pytest.mark.parametrize("rotation", ["promax", None])
def test_one_whole_window_is_the_fit(rotation):
    rolling = DATA.tfm.rolling_fit(r=RANKS, window=24, rotation=rotation)
    expected = DATA.tfm.fit(r=RANKS, rotation=rotation).loadings["b"]
    np.testing.assert_allclose(rolling.loadings["b"][0], expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::xtfm.OutlierWarning")
def test_a_huge_value_harms_no_window_that_it_is_not_in():
    spiked = DATA.copy()
    spiked[0] *= 1e9
    ours = spiked.tfm.rolling_fit(r=RANKS, window=12).loadings["a"][-1]
    assert (
        xtfm.subspace_distance(ours, DATA[-12:].tfm.fit(r=RANKS).loadings["a"]) < 1e-9
    )


def test_a_label_that_joins_late_has_no_loadings_before():
    late = DATA.where((DATA.a != "a3") | (DATA.time > DATA.time[11]))
    with pytest.warns(xtfm.MissingDataWarning, match="a3"):
        loadings = late.tfm.rolling_fit(r=RANKS, window=12, step=12).loadings["a"]
    assert loadings.isnull().all("a_factor").sum("a").values.tolist() == [1, 0]


def test_the_figure_follows_the_largest_labels():
    rolling = DATA.tfm.rolling_fit(r=RANKS, window=12)
    ax, loadings = (
        rolling.plot("b", max_labels=2)[1],
        rolling.loadings["b"].sel(b_factor=2),
    )
    leader = abs(loadings).max("time").idxmax().item()
    assert ax.get_legend().get_texts()[0].get_text() == leader
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), loadings.sel(b=leader))


def test_refusals_name_the_window():
    with pytest.raises(ValueError, match="window=25 is longer than the 24"):
        DATA.tfm.rolling_fit(window=25)
    with pytest.raises(
        ValueError, match="window from 2001-01-01: The array is all zero"
    ):
        DATA.where(DATA.time < DATA.time[12], 0).tfm.rolling_fit(
            r=1, window=12, step=12
        )


def test_a_cell_that_starts_late_is_not_taken_for_zero():
    late = DATA.copy()
    late[:12, 0, :3] = np.nan
    distances = late.tfm.rolling_fit(r=RANKS, window=12, step=12).distance
    assert max(float(each.max()) for each in distances.values()) < 0.03


def test_empty_windows_are_nan_with_one_warning_and_positions_date_them():
    holed = DATA.drop_vars("time")
    holed[6:14] = np.nan
    with pytest.warns(xtfm.MissingDataWarning) as caught:
        distance = holed.tfm.rolling_fit(r=RANKS, window=6, step=3).distance["a"]
    assert distance.time[distance.isnull()].values.tolist() == [11, 14]
    assert ["window to 8 (and 3 more)" in str(w.message) for w in caught] == [
        False,
        True,
    ]
