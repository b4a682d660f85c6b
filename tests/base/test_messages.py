"""Advice leaves out what was passed, and text cuts long labels."""

import numpy as np
import pytest

import xtfm
from xtfm._base.messages import say
from xtfm._options import modelling as option
from xtfm._options.option import with_options


@with_options
def refuse(da, center: option.Center = False, r: option.Rank = None):
    raise xtfm.InputError(
        say("{center} failed.", center=center),
        say("Pass {center}.", center=True),
        say("Pass {center} and {r}.", center=True, r="auto"),
        say("Lower {r}."),
    )


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ((), "Pass center=True. Pass center=True and r='auto'. Lower r."),
        ((True, np.ones(2, int)), "Pass center=True and r='auto'. Lower r."),
        ((True, "auto"), "Lower r."),
    ],
)
def test_a_remedy_that_the_call_follows_is_left_out(arguments, advice):
    with pytest.raises(xtfm.InputError) as refusal:
        refuse(None, *arguments)
    assert str(refusal.value).endswith(f" failed. {advice}")
    assert xtfm.InputError("", say("Pass {center}.", center=True)).remedies


@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
def test_long_labels_do_not_flood_the_terminal():
    da = xtfm.simulate({"shop": 6, "product": 6}, 2, 40, rng=0)["data"]
    da["product"] = [f"{'fresh or chilled; ' * 200}{k}" for k in range(6)]
    da[20, 2, 3] = 1e4
    fit = da.tfm.fit(r=2)
    results = fit, da.tfm.break_test(r=2), da.tfm.outliers(), fit.inference(da)
    assert max(len(line) for x in results for line in repr(x).splitlines()) <= 250
    da[20, 2, 3] = np.inf
    with pytest.raises(xtfm.InputError, match=r"….*chilled; 3\)") as refusal:
        da.tfm.fit(r=2)
    assert len(str(refusal.value)) <= 250
