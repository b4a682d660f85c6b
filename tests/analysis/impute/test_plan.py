"""Bounds, and a plan that is made once and applied to any tile."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import labelled, planted
from xtfm._analysis.floors import Limits
from xtfm._analysis.impute.blend import apply_imputation, plan_imputation
from xtfm._time.clock import Clock, Cycle

OPEN = Limits(np.array(-np.inf), np.array(np.inf))


def hidden(shape, share=0.3):
    return np.random.default_rng(1).random(shape) < share


@pytest.fixture
def ice():
    truth = (0.5 + planted((6, 5), (2, 2), n_time=40)).clip(0, 1)
    return truth.where(~hidden(truth.shape))


def test_bounds_limit_estimates_and_intervals_and_count_in_the_score(ice):
    free, bounded = (ice.tfm.impute(level=0.9, bounds=b) for b in (None, (None, 1)))
    assert free["estimate"].max() > 1
    for part in bounded.values():
        assert 0 <= part.min() < part.max() <= 1
        xr.testing.assert_equal(part.where(ice.notnull()), ice)
    assert bounded.attrs["holdout_rmse"] < free.attrs["holdout_rmse"]


@pytest.mark.filterwarnings("ignore:On .* held-out values")
@pytest.mark.parametrize("bounds", [(0.2, 0.7), (-2, -1)])
def test_values_outside_the_bounds_stay_with_a_warning(ice, bounds):
    with pytest.warns(xtfm.ImputationWarning, match="a=a0.* runs from 0 to 1"):
        filled = ice.tfm.impute(bounds=bounds)
    xr.testing.assert_equal(filled.where(ice.notnull()), ice)
    fills = filled.values[ice.isnull().values]
    assert bounds[0] <= fills.min() <= fills.max() <= bounds[1]


def test_a_bound_is_rounded_like_the_data(ice):
    assert (ice / 10).astype("f4").tfm.impute(bounds=(0, 0.1)).max() == np.float32(0.1)


@pytest.mark.parametrize(
    ("bounds", "error", "message"),
    [
        ((1, 0), ValueError, "not below"),
        ((0, np.nan), ValueError, "NaN"),
        *(
            (b, TypeError, "pair")
            for b in (1, "01", (0, "1"), (0, 1, 2), (False, True))
        ),
    ],
)
def test_bad_bounds_are_refused(bounds, error, message):
    with pytest.raises(error, match=message):
        labelled(np.full((3, 2), np.nan)).tfm.impute(bounds=bounds)


@pytest.fixture(scope="module")
def field():
    """Seasons in each cell, and anomalies that are smooth along the second axis."""
    rng = np.random.default_rng(0)
    seasons = np.tile(rng.normal(size=(6, 40, 12)), 4)
    return 2 * seasons + rng.normal(size=(6, 40, 48)).cumsum(axis=1) * 3


@pytest.fixture(scope="module")
def plan(field):
    seen = np.where(hidden(field.shape), np.nan, field)
    years, months = np.divmod(np.arange(48), 12)
    year = Cycle("year", 12, tuple(range(12)))
    clock = Clock(np.arange(48.0), (year,), (months,), (years,))
    samples = [seen[:3], seen[3:], field[:1], np.nan * field[:1]]
    plan = plan_imputation(samples, [OPEN] * 4, clock, [1], 0.9, None)
    return pickle.loads(pickle.dumps(plan))


def test_a_plan_from_several_samples_knows_its_error(field, plan):
    gaps = hidden(field.shape)
    estimate, lower, upper = apply_imputation(np.where(gaps, np.nan, field), plan, OPEN)
    assert plan.axis == 1
    rmse = np.sqrt(np.mean((estimate - field)[gaps] ** 2))
    assert 0.7 * plan.score.rmse < rmse < 1.1 * plan.score.rmse
    assert 0.87 < ((lower <= field) & (field <= upper))[gaps].mean() < 0.97


@pytest.mark.parametrize(
    "kept",
    [
        np.s_[:0],
        np.s_[:],
        np.s_[0, 0, ::2],
        np.s_[0, 0, 5],
        np.s_[..., 9:30],
        np.s_[..., 7],
    ],
)
@pytest.mark.parametrize("scale", [0, 1])
@pytest.mark.parametrize("sizes", [(3, 4), (1, 1)])
def test_a_plan_applies_to_any_tile(field, plan, kept, scale, sizes):
    tile = np.full((*sizes, 48), np.nan, "f4")
    tile[kept] = scale * field[: sizes[0], : sizes[1]][kept]
    tile.flags.writeable = False
    estimate, *_ = apply_imputation(tile, plan, OPEN)
    is_observed = ~np.isnan(tile)
    np.testing.assert_array_equal(estimate[is_observed], tile[is_observed])
    assert (np.isfinite(estimate) == is_observed.any(axis=-1, keepdims=True)).all()
