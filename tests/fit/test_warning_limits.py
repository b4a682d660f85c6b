"""Warnings start at their limits, and no sooner."""

from contextlib import nullcontext

import numpy as np
import pytest

import xtfm
from tests.support.helpers import labelled, planted


def warns_if(expected, category, match):
    return pytest.warns(category, match=match) if expected else nullcontext()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("last", "far"), [(2.6, False), (2.8, True)])
def test_a_fill_may_leave_the_range_by_its_own_width(sign, last, far):
    values = sign * np.outer([1, 1.5, last], [1, 1.5, 3])
    values[2, 2] = np.nan
    seen = abs(values[np.isfinite(values)])
    assert (3 * last - seen.max() > np.ptp(seen)) == far
    with warns_if(far, xtfm.ImputationWarning, "imputed for gaps"):
        labelled(values).tfm.fit(r=1)


@pytest.mark.parametrize(("last", "far"), [(1.05, False), (1.2, True)])
def test_a_cell_never_observed_may_leave_the_range_by_a_tenth(last, far):
    values = np.einsum("t,i,j->tij", [1, 2, 3], *[[0.5, 1, last]] * 2)
    values[:, 2, 2] = np.nan
    with warns_if(far, xtfm.ImputationWarning, "cells never observed run from"):
        labelled(values).tfm.fit(r=1, missing="impute")


@pytest.mark.filterwarnings("ignore:.*pulls the fit")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("low", "far"), [(0.9, False), (1.1, True)])
def test_zeros_mislead_when_they_lie_further_from_the_data_than_its_width(
    sign, low, far
):
    da = planted()
    da[:, 0, 0] = np.nan
    with warns_if(far, xtfm.ZeroFillWarning, "center=True"):
        (sign * ((da - da.min()) / (da.max() - da.min()) + low)).tfm.fit(r=2)


@pytest.mark.parametrize(("n_time", "short"), [(36, False), (37, True)])
def test_inference_without_a_projection_needs_long_dims(n_time, short):
    da = planted((6,), (2,), n_time)
    with warns_if(short, xtfm.InferenceWarning, "Only more labels help"):
        da.tfm.fit(r=2).inference(da)


@pytest.mark.parametrize(("n_time", "few"), [(4, True), (29, True), (30, False)])
def test_inference_needs_thirty_periods(n_time, few):
    da = planted(n_time=n_time)
    with warns_if(few, xtfm.InferenceWarning, "too few"):
        da.tfm.fit(r=2).inference(da)


@pytest.mark.parametrize(("noise", "biased"), [(0.3, True), (8, False)])
def test_gaps_of_zero_bias_intervals_only_beside_little_noise(noise, biased):
    da = planted(noise=noise)
    da[::3, 1, 2] = np.nan
    with warns_if(biased, xtfm.InferenceWarning, "50 gaps were fitted as zeros"):
        da.tfm.fit(r=(2, 3, 2), missing="zero").inference(da)
