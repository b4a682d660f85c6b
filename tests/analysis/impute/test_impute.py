"""The one-call fill, against planted truth, interpolation and its own promises."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xtfm
from tests.support.helpers import example, labelled, planted, shared_file


def with_gaps(da, share=0.2, seed=1):
    return da.where(np.random.default_rng(seed).random(da.shape) > share)


def rmse(fill, truth, seen):
    return float(np.sqrt(((fill - truth) ** 2).where(seen.isnull()).mean()))


def line(da):
    return da.copy(data=example("imputation_study").linear(da.values))


def test_the_fill_reaches_the_noise_and_its_score_is_honest():
    truth = planted((9, 8, 7), n_time=60, noise=0.3)
    seen = with_gaps(truth)
    found = seen.tfm.impute(level=0.9)
    error = rmse(found["estimate"], truth, seen)
    assert 0.3 < error < 0.4
    assert found.attrs["holdout_rmse"] == pytest.approx(error, rel=0.2)
    assert found.attrs["baseline_rmse"] == pytest.approx(
        rmse(line(seen), truth, seen), rel=0.2
    )
    inside = (found["lower"] <= truth) & (truth <= found["upper"])
    assert 0.87 < inside.where(seen.isnull()).mean() < 0.95


def test_a_late_reporter_is_filled_from_the_others():
    truth = planted((9, 8, 7), n_time=60)
    seen = truth.copy()
    seen[-8:, 2] = np.nan
    assert rmse(seen.tfm.impute(), truth, seen) < 0.3 * rmse(line(seen), truth, seen)


def test_whole_dates_missing_are_no_worse_than_a_line():
    truth = planted(n_time=80).cumsum("time")
    seen = truth.copy()
    seen[[5, 6, 20, 33, 50, 51, 52, 70]] = np.nan
    assert rmse(seen.tfm.impute(), truth, seen) < 1.05 * rmse(line(seen), truth, seen)


@pytest.mark.filterwarnings("ignore:The (last|series at)")
@given(
    st.lists(st.integers(1, 4), min_size=1, max_size=3),
    st.integers(1, 12),
    st.floats(0, 0.8),
    st.integers(0, 99),
)
def test_promises_hold_for_any_small_array(sizes, n_time, share, seed):
    rng = np.random.default_rng(seed)
    seen = with_gaps(
        labelled(rng.poisson(1.0, (n_time, *sizes)).astype(float)), share, seed
    )
    seen.values.flat[0] = 1.0
    before = seen.copy()
    found = seen.tfm.impute(level=0.8)
    xr.testing.assert_identical(seen, before)
    for part in found.values():
        xr.testing.assert_equal(part.where(seen.notnull()), seen)
        assert not (part < 0).any()
    assert (found["estimate"].notnull() == seen.notnull().any("time")).all()
    assert not (
        (found["lower"] > found["estimate"]) | (found["upper"] < found["estimate"])
    ).any()
    xr.testing.assert_equal(seen.tfm.impute(), found["estimate"])


def test_labels_attributes_order_and_type_are_kept(da):
    seen = (
        with_gaps(da)
        .astype("f4")
        .transpose("b", "c", "time", "a")
        .assign_attrs(units="K")
    )
    seen = seen.assign_coords(height=2.0, name=("a", list("tuvwxyz")))
    found = seen.tfm.impute()
    assert (found.dtype, found.attrs["units"]) == (np.float32, "K")
    xr.testing.assert_identical(
        found.where(seen.notnull()).drop_attrs(), seen.drop_attrs()
    )


def test_a_long_dim_forms_no_square_matrix(monkeypatch):
    truth = planted((1100, 2), (2, 2), n_time=20)
    seen, eigh, sizes = with_gaps(truth), np.linalg.eigh, []
    monkeypatch.setattr(np.linalg, "eigh", lambda m: sizes.append(len(m)) or eigh(m))
    assert rmse(seen.tfm.impute(), truth, seen) < 0.5 * rmse(line(seen), truth, seen)
    assert max(sizes) < 100


def test_a_hole_in_the_calendar_is_named(da):
    with pytest.warns(xtfm.FrequencyWarning, match="consecutive"):
        with_gaps(da).drop_isel(time=4).tfm.impute()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda da: da * np.nan, "all NaN"),
        (lambda da: da.where(da.a != "a3", np.inf), "infinite.*a=a3"),
        (lambda da: da.chunk().expand_dims(z=10**9), "Even in tiles.*GB of memory"),
    ],
)
@pytest.mark.parametrize("call", [xtfm.impute, lambda da: xtfm.forecast(da, steps=1)])
def test_refusals(da, spoil, message, call):
    with pytest.raises(ValueError, match=message):
        call(spoil(da))


def test_a_line_is_the_fallback_for_one_short_series():
    one = xr.DataArray(
        [[1.0], [np.nan], [3.0]], {"time": pd.RangeIndex(3)}, ["time", "a"]
    )
    assert one.tfm.impute().values.ravel().tolist() == [1, 2, 3]


def test_sea_temperature_is_filled_far_better_than_by_simple_means():
    field = xr.load_dataset(shared_file("ostia_monthly.nc"))["surface_temperature"]
    found = example("imputation_study").measure(field[..., ::6], "runs", 0)
    assert found["ratio"] < 0.6
    assert 0.86 < found["covered"] < 0.95


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (np.s_[-4:], "last 4 periods"),
        (np.s_[:15, 3, 1, 4], r"\(a=a3, b=b1, c=c4\) start"),
    ],
)
def test_extrapolation_is_warned_of(da, where, message):
    da[where] = np.nan
    with pytest.warns(xtfm.ImputationWarning, match=message):
        da.tfm.impute()


@pytest.mark.parametrize(
    ("size", "name"), [(0, "each cell's mean"), (1, "the climatology of the year")]
)
def test_the_best_simple_baseline_is_reported(size, name):
    rng = np.random.default_rng(0)
    season = size * np.tile(rng.normal(size=(12, 6, 5)), (20, 1, 1))
    filled = with_gaps(labelled(rng.normal(season))).tfm.impute()
    assert filled.attrs["best_baseline"] == name
    assert filled.attrs["best_baseline_rmse"] == pytest.approx(1, abs=0.08)
    assert filled.attrs["baseline_rmse"] > 1.15


def test_a_clear_loss_to_a_baseline_is_said():
    rng = np.random.default_rng(0)
    season = 5 * np.tile(rng.normal(size=(12, 6, 5)), (20, 1, 1))
    with pytest.warns(xtfm.ImputationWarning, match="climatology of the year only 1.0"):
        with_gaps(labelled(rng.normal(season))).tfm.impute()
