import numpy as np
import pytest

import xtfm
from tests.support.helpers import RANKS, assert_spans, example, labelled, reference


@pytest.mark.parametrize("name", ["heavy_tails", "order2", "order3", "order4"])
def test_matches_r(name):
    ref = reference(name)
    da = labelled(ref["X"])
    fit = da.tfm.fit(r=ref["ranks"], method="huber")
    assert_spans(fit.loadings, [ref[f"huber_Q{k}"] for k in range(da.ndim - 1)], 1e-6)
    errors = np.sqrt((fit.residuals(da) ** 2).sum(list(fit.ranks)))
    np.testing.assert_allclose(
        fit.period_weights, np.minimum(1, errors.median() / errors)
    )


def test_weights_show_the_outlier_among_gaps(da):
    rng = np.random.default_rng(0)
    da[7] += 30 * rng.normal(size=da[7].shape)
    da[9] += 3 * rng.normal(size=da[9].shape)
    shares = np.where(np.arange(30) == 9, 0.6, 0.1).reshape(-1, 1, 1, 1)
    fit = da.where(rng.random(da.shape) > shares).tfm.fit(r=RANKS, method="huber")
    weights = xtfm.open_fit(fit.to_dataset()).period_weights
    np.testing.assert_allclose(weights[[7, 9]], [0.01, 0.1], rtol=0.3)
    assert weights.drop_isel(time=[7, 9]).min() > 0.8
    assert "2000-08-01 0.01" in repr(fit)


@pytest.mark.filterwarnings("ignore::xtfm.OutlierWarning")
def test_halves_the_error_under_heavy_tails():
    study = example("coverage_study")
    design = study.Design(
        (10, 10, 10), methods=("projected", "huber"), noise=(("df", 3),)
    )
    rng = np.random.default_rng(0)
    projected, huber = np.mean(
        [list(study.accuracy(design, rng).values()) for _ in range(60)], 0
    )
    assert huber <= projected / 2


@pytest.mark.parametrize("filler", [0.0, 3.0])
@pytest.mark.parametrize("center", [False, True])
def test_a_majority_of_idle_periods_does_not_set_the_threshold(filler, center):
    data = xtfm.simulate({"lat": 12, "lon": 10}, 2, 200, rng=0)["data"]
    data[:110] = filler
    huber, plain = (
        data.tfm.fit(r=2 + (filler > 0), method=m, center=center)
        for m in ("huber", "iterative")
    )
    assert_spans(huber.loadings, plain.loadings.values(), 0.02)
    assert huber.period_weights[110:].min() > 0.6
