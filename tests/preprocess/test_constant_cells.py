"""With `standardize`, a cell that does not vary has no say, in any unit."""

import numpy as np
import pytest

import xtfm
from tests.support.helpers import assert_close, assert_same_fit, planted


@pytest.fixture
def field():
    return xtfm.simulate({"lat": 12, "lon": 10}, 2, 100, rng=0)["data"]


@pytest.mark.filterwarnings("ignore:The noise is correlated")
@pytest.mark.parametrize("unit", [1e-7, 1e-5, 1e7])
@pytest.mark.parametrize("missing", ["auto", "ignore", "impute", "zero"])
def test_the_signal_is_the_constant_in_any_unit(field, unit, missing):
    field[:, 0, 0], field[:, 3, 4] = 0.0, 1e20 / 3
    field[:40, 3, 4] = field[5, 6, 7] = np.nan
    fit, plain = (
        x.tfm.fit(r=2, standardize=True, missing=missing) for x in (unit * field, field)
    )
    assert_same_fit(fit, plain, 1e-6)
    assert (fit.signal()[:, 0, 0] == 0).all()
    np.testing.assert_allclose(fit.impute(unit * field)[:, 3, 4], unit * 1e20 / 3)
    np.testing.assert_allclose(fit.signal() / unit, plain.signal(), 1e-5, 1e-5)
    for bounds in (fit.forecast(2, 0.9), fit.inference(unit * field).signal()):
        assert (bounds["upper"][:, 0, 0] == 0).all()


@pytest.mark.parametrize("rounded_as", ["float64", "float32"])
def test_rounding_is_no_variation(field, rounded_as):
    days = np.resize([31, 28, 30], 100)
    ice = [np.full(n, -1.8, rounded_as).cumsum()[-1] / n for n in days]
    assert np.ptp(ice) > 0
    field[:, 0, 0] = ice
    fit = field[:80].tfm.fit(r=2, standardize=True)
    melted = field[80:].copy()
    melted[:, 0, 0] = 5.0
    assert_close(fit.transform(melted), fit.transform(field[80:]))
    np.testing.assert_allclose(fit.residuals(melted)[:, 0, 0], 6.8, rtol=1e-5)


@pytest.mark.parametrize(("mean", "spread"), [(1e9, 1), (0, 1e-12), (1, 1e-4)])
def test_a_small_but_real_spread_counts(field, mean, spread):
    expected = field.tfm.fit(r=2, standardize=True)
    field[:, 0, 0] = mean + spread * field[:, 0, 0]
    assert_same_fit(field.tfm.fit(r=2, standardize=True), expected, 1e-6)


def test_constant_cells_are_ignored_like_land():
    field = planted((12, 10), (2, 2), n_time=40)
    ice, land = field.copy(), field.copy()
    ice[:, :6, :5], land[:, :6, :5] = -1.8, np.nan
    options = {"r": 2, "standardize": True, "missing": "ignore"}
    assert_same_fit(ice.tfm.fit(**options), land.tfm.fit(**options))
    with pytest.warns(xtfm.InferenceWarning, match="constant.*missing='ignore'"):
        ice.tfm.fit(r=2, standardize=True).inference(ice)
