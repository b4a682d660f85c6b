"""The choice and the fit of the forecast's model, against plain regressions."""

import numpy as np
import pytest
from scipy import signal

from tests.support.helpers import labelled


def series(coefficients, n_time, seed=0):
    """Independent AR(1) series of falling size, one for each coefficient."""
    shocks = np.random.default_rng(seed).normal(size=(len(coefficients), n_time))
    pairs = enumerate(zip(coefficients, shocks, strict=True))
    return np.transpose([signal.lfilter([2.0**-k], [1, -c], e) for k, (c, e) in pairs])


def forecast_of(y, steps=1):
    return labelled(y).tfm.fit(r=y.shape[1]).forecast(steps)


def components(y):
    axes = np.linalg.svd(y - y.mean(axis=0), full_matrices=False)[2]
    return y @ axes.T, axes


def shared_step(y):
    past, present = y[:-1] - y[:-1].mean(axis=0), y[1:] - y[1:].mean(axis=0)
    slope = (past * present).sum() / (past * past).sum()
    return y[1:].mean(axis=0) + slope * (y[-1] - y[:-1].mean(axis=0))


def test_noise_is_forecast_by_its_mean():
    y = 5 + series([0, 0, 0], 200)
    found = forecast_of(y)
    assert (found.attrs["model"], found.attrs["lags"]) == ("mean", 0)
    np.testing.assert_allclose(found[0], y.mean(axis=0))


def test_unlike_components_get_a_coefficient_each():
    y = series([0.8, -0.6, 0.2], 300)
    found, (parts, axes) = forecast_of(y), components(y)
    assert (found.attrs["model"], found.attrs["lags"]) == ("diagonal", 1)
    expected = [shared_step(part) for part in parts.T]
    np.testing.assert_allclose(found[0], expected @ axes)


def test_components_beyond_a_fifth_of_the_periods_share_a_coefficient():
    y = series([0.9] * 6, 20)
    found, (parts, axes) = forecast_of(y), components(y)
    assert [found.attrs[k] for k in ("model", "lags", "components")] == ["shared", 1, 4]
    expected = np.r_[shared_step(parts[:, :4]), shared_step(parts[:, 4:])]
    np.testing.assert_allclose(found[0], expected @ axes)


def corrected_aic(y, structure):
    """The criterion of a model of one lag or none, from its stacked regression."""
    n, width = len(y) - 1, y.shape[1]
    past, present = y[:-1] - y[:-1].mean(axis=0), y[1:] - y[1:].mean(axis=0)
    design = {
        "mean": np.zeros((n * width, 0)),
        "shared": past.reshape(-1, 1),
        "diagonal": np.vstack([np.diag(row) for row in past]),
        "full": np.kron(past, np.eye(width)),
    }[structure]
    shocks = present - (design @ np.linalg.pinv(design) @ present.ravel()).reshape(
        n, -1
    )
    slopes, axes = design.shape[1], (structure == "diagonal") * width * (width - 1) / 2
    count = width + slopes + width * (width + 1) / 2 + axes
    room = n - (1 + slopes / width) - width - 1
    return np.log(np.linalg.det(shocks.T @ shocks / n)) + 2 * count / room


def test_the_structure_has_the_least_corrected_aic():
    structures, chosen = ["mean", "shared", "diagonal", "full"], set()
    for seed in range(40):
        y = series([0.7, 0], 15, seed)  # So few periods allow one lag at most.
        y[1:, 1] += seed % 2 * 0.4 * y[:-1, 0]
        parts = components(y)[0]
        best = min(structures, key=lambda structure: corrected_aic(parts, structure))
        assert forecast_of(y).attrs["model"] == best
        chosen.add(best)
    assert chosen == set(structures)


def test_an_explosive_cycle_is_damped_and_keeps_its_period():
    t = np.arange(20)
    found = forecast_of((1.1**t * np.cos(t * np.pi / 3))[:, None], 18).values[:, 0]
    assert np.ptp(found) > 1
    assert found[6:] == pytest.approx(found[:-6])


def test_many_small_components_of_noise_do_not_hide_those_that_persist():
    noise = 0.02 * np.random.default_rng(1).normal(size=(240, 40))
    y = np.c_[series([0.9, 0.9], 240), noise]
    ahead = forecast_of(y)
    assert ahead.attrs["lags"] > 0
    assert np.linalg.norm(ahead[0, :2] - 0.9 * y[-1, :2]) < 0.3 * np.linalg.norm(
        y[-1, :2]
    )
