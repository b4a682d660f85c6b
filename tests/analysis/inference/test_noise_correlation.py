"""Intervals where neighbouring cells share their noise."""

import numpy as np
import pytest

import xtfm
from tests.support.helpers import example

study = example("coverage_study")


@pytest.mark.parametrize("noise", [(), (("missing", 0.3),)], ids=["whole", "gaps"])
def test_intervals_cover_on_a_smooth_field(noise):
    design = study.Design(
        (16, 16, 16), 80, noise=noise, methods=("debiased",), twist="smooth"
    )
    found = study.coverage(design, np.random.default_rng(0))
    for name in ("factors", "factors, varimax", "signal"):
        assert 0.92 < found["debiased", name] < 0.97


def test_tilted_loadings_are_named_and_debiased_cures_them():
    data = xtfm.simulate({"a": 30, "b": 30}, 3, 100, rng=0, correlation=0.3)["data"]
    with pytest.warns(xtfm.InferenceWarning, match="'a', 'b'.*method='debiased'"):
        data.tfm.fit(r=3).inference(data)
    assert data.tfm.fit(r=3, method="debiased").inference(data).level == 0.95


def test_the_estimated_bias_is_what_debiased_removes():
    data = xtfm.simulate({"a": 30, "b": 30}, 3, 400, rng=0, correlation=0.3)["data"]
    plain, cured = (data.tfm.fit(r=3, method=m) for m in ("projected", "debiased"))
    with pytest.warns(xtfm.InferenceWarning) as caught:
        errors = plain.inference(data).loadings
    ratios = [
        xtfm.subspace_distance(plain.loadings[d], cured.loadings[d])
        / np.sqrt(np.mean(errors[d]["std_error"].values ** 2))
        for d in "ab"
    ]
    stated = float(str(caught[0].message).split("up to ")[1].split()[0])
    assert stated == pytest.approx(max(ratios), rel=0.3)
