"""One plan for all tiles of a forecast, and the bounds that it keeps."""

import pickle

import numpy as np
import pandas as pd
import pytest

from tests.support.helpers import labelled
from xtfm._analysis.forecast.trials import apply_forecast, plan_forecast
from xtfm._time.phases import clock_of

SHOCKS = np.random.default_rng(0).normal(size=(63, 12, 12))
TRUTH = 20 + 5 * np.sin(np.pi * np.arange(63.0).reshape(-1, 1, 1) / 6 + SHOCKS[0])
PAST, FUTURE = np.split(TRUTH + SHOCKS, [60])
PAST.flags.writeable = False
CLOCK = clock_of(pd.date_range("2000", periods=63, freq="MS"), "time")
NO_LIMITS = -np.inf, np.inf


@pytest.fixture(scope="module")
def plan():
    samples = [PAST[:, :5, :6], np.nan * PAST[:, :2], PAST[:, 6:, 6:]]
    return pickle.loads(pickle.dumps(plan_forecast(samples, CLOCK, 3, 12, 0.9)))


def test_tiles_near_the_best_forecast_and_their_intervals_cover(plan):
    tiles = [apply_forecast(x, plan, NO_LIMITS) for x in np.split(PAST, 4, axis=1)]
    estimate, lower, upper = np.concatenate(tiles, axis=2)
    assert plan.cycles == ["year"]
    assert (estimate - FUTURE).std() < 1.1 * SHOCKS[60:].std()
    assert 0.87 < ((lower <= FUTURE) & (upper >= FUTURE)).mean() < 0.97


@pytest.mark.parametrize("fill", [np.nan, 0.0, -3.0])
@pytest.mark.parametrize("n_cells", [0, 1])
def test_any_tile_is_forecast(plan, fill, n_cells):
    tile = np.full((60, 2, 3), fill)
    tile[:50, 0, :n_cells] = PAST[:50, 0, :n_cells]
    estimate = apply_forecast(tile, plan, NO_LIMITS)[0]
    np.testing.assert_allclose(estimate[:, 1], fill, atol=1e-9)
    assert np.isfinite(estimate[:, 0, :n_cells]).all()


def test_a_plan_from_constant_cells_still_forecasts_the_others():
    plan = plan_forecast([np.ones((60, 2, 2))], CLOCK, 3, 12, None)
    assert np.isfinite(apply_forecast(PAST, plan, NO_LIMITS)[0]).all()


@pytest.mark.parametrize("bounds", [(0, 1), (None, 1), (0.1, None)])
def test_bounds_cut_off_estimates_and_intervals(bounds):
    shares = labelled((0.55 + 0.4 * SHOCKS).clip(0.1, 1))
    free = shares.tfm.forecast(steps=2, level=0.99).to_array()
    bounded = shares.tfm.forecast(steps=2, level=0.99, bounds=bounds).to_array()
    assert not bounded.equals(free)
    np.testing.assert_allclose(bounded, free.clip(*bounds))
