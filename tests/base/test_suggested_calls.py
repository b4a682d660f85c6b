"""A fit that complains must be quiet once the message's own advice is followed."""

import re
from decimal import Decimal

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support.helpers import RANKS, planted

KEYWORD = re.compile(r"(?<![\w(])(\w+)=('\w+'|\{.*?\}|\w+)")
CALL = re.compile(r"\bda[. ][\w/].*?\)(?=[.,]? |\.$)")


def land(da):
    return da.where((da.a > "a2") | (da.b > "b2"))


def holed_weights(da):
    return {"weights": land(da[0].drop_vars("time")).notnull()}


#: How the data is spoilt, the arguments, and the words after which the advice stands.
CASES = {
    "too large": (lambda da: da * 1e200, {}, "as in"),
    "too small": (lambda da: da * 1e-200, {}, "as in"),
    "infinite": (lambda da: da.where(da < da.max(), np.inf), {}, "Mark"),
    "raise": (lambda da: da.where(da < da.max()), {"missing": "raise"}, "or pass"),
    "constant": (lambda da: da[:1], {"r": 1, "standardize": True}, "Pass"),
    "empty label": (lambda da: da.where(da.a != "a1"), {}, "leave them out"),
    "zero weights": (lambda da: da, holed_weights, "zero weight"),
    "deficient": (lambda _: planted(noise=0), {"r": 3}, "arbitrary"),
    "far from zero": (lambda da: land(da) + 290, {}, "Pass"),
    "land": (land, {}, "pass"),
    "no mean": (
        lambda da: da.where(da[0] < da[0].max()),
        {"missing": "impute", "center": True},
        "Pass",
    ),
    "past the cap": (lambda _: planted((12, 11, 10)), {"r": None, "r_max": 2}, "Pass"),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_following_the_advice(da, case):
    spoil, options, lead = CASES[case]
    da = spoil(da)
    options = {"r": RANKS} | (options(da) if callable(options) else options)
    with pytest.raises((ValueError, xtfm.XtfmWarning)) as complaint:
        xtfm.fit(da, **options)
    advice = str(complaint.value).partition(lead)[2]
    for call in CALL.findall(advice):
        da = eval(call, {"np": np, "da": da, **options})
    options |= {
        name: eval(value) for name, value in KEYWORD.findall(CALL.sub("", advice))
    }
    assert xtfm.fit(da, **options).explained_variance_ratio > 0.2


def test_advice_of_inference(da):
    for data, options in [(da, {"method": "initial"}), (land(da), {"missing": "zero"})]:
        data = xr.concat([data, -data], "time").assign_coords(time=range(60))
        with pytest.raises(xtfm.InferenceWarning) as complaint:
            data.tfm.fit(r=RANKS, **options).inference(data)
        [(name, value)] = KEYWORD.findall(str(complaint.value))
        assert (
            data.tfm.fit(r=RANKS, **{name: eval(value)}).inference(data).level == 0.95
        )


def test_advice_for_labels_that_cannot_be_saved(da):
    da = da.assign_coords(c=[Decimal(k) for k in range(5)])
    with pytest.raises(TypeError) as complaint:
        da.tfm.fit(r=1).to_dataset()
    mended = eval(CALL.search(str(complaint.value))[0], {"da": da})
    assert list(mended.tfm.fit(r=1).to_dataset()["c"]) == list("01234")
