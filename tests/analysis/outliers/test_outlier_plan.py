"""One plan for all tiles in which outliers are sought."""

import pickle

import numpy as np
import pandas as pd
import pytest

from xtfm._analysis.outliers.robust import running_medians
from xtfm._analysis.outliers.suspects import apply_outliers, plan_outliers
from xtfm._time.phases import clock_of

SHOCKS = np.random.default_rng(0).normal(size=(60, 12, 12))
VALUES = 20 + SHOCKS + 2 * SHOCKS[:, :1, :1]
CLOCK = clock_of(pd.date_range("2000", periods=60, freq="MS"), "time")


@pytest.fixture(scope="module")
def plan():
    stuck = VALUES[:, :4].copy()
    stuck[20:30, 0, 0] = -999
    samples = [stuck, np.nan * stuck, VALUES[:, 8:, :5]]
    return pickle.loads(pickle.dumps(plan_outliers(samples, CLOCK, 6)))


@pytest.mark.parametrize("shift", [0, -40], ids=["like the samples", "negative"])
def test_tiles_flag_the_planted_values_alone(plan, shift):
    planted = np.zeros(VALUES.shape, bool)
    planted[np.arange(5, 53, 4), np.arange(12), 5] = True
    values = VALUES + shift - 14 * planted
    values.flags.writeable = False
    masks = [apply_outliers(x, plan).mask for x in np.split(values, 4, axis=1)]
    np.testing.assert_array_equal(np.concatenate(masks, axis=1), planted)


@pytest.mark.parametrize("fill", [np.nan, 0.0, 3.0, -999.0])
@pytest.mark.parametrize("n_cells", [0, 1])
def test_any_tile_is_judged_and_knows_the_codes_of_others(plan, fill, n_cells):
    tile = np.full((60, 2, 3), fill)
    tile[:, 0, :n_cells] = VALUES[:, 0, :n_cells]
    np.testing.assert_array_equal(apply_outliers(tile, plan).mask, tile == -999)


def test_a_still_tile_takes_the_scale_of_the_samples(plan):
    tile = np.full((60, 2, 3), 20.0)
    tile[30, 0, 0] = 20.01
    assert not apply_outliers(tile, plan).mask.any()


def test_running_medians_hold_for_every_pattern_of_gaps(monkeypatch):
    monkeypatch.setattr("xtfm._analysis.outliers.robust._WINDOWS_AT_ONCE", 500)
    table = np.where(SHOCKS[::-1] > 0, SHOCKS, np.nan).reshape(60, -1)
    around = [pd.DataFrame(table).shift(k) for k in (-4, -3, -2, -1, 1, 2, 3, 4)]
    expected = pd.concat(around).groupby(level=0).median()
    np.testing.assert_allclose(running_medians(table), expected)
