"""`align` and `compare` pair factors by label, and say where they cannot."""

from itertools import permutations

import numpy as np
import pytest

import xtfm
from tests.support.helpers import assert_close, assert_identical_fit, planted
from tests.support.oracle import distance

DATA = planted((9, 6), (3, 2), noise=0.05)
FIT = DATA.tfm.fit(r=(3, 2))
NAMES = ["x", "y", "z"]


def blocs(sizes, **options):
    """Three blocs of `a`, whose sizes set the order of the factors."""
    rng = np.random.default_rng(0)
    series = rng.normal(size=(30, 3, 1)) * np.array(sizes)[:, None]
    values = np.repeat(series, 3, axis=1) * np.linspace(1, 1.5, 9)[:, None]
    da = DATA.copy(data=values + 0.01 * rng.normal(size=DATA.shape))
    return da, da.tfm.fit(**{"r": (3, 1)} | options)


REFERENCE = blocs([9, 3, 1])[1].flip("a", 2).name_factors("a", NAMES)


@pytest.mark.parametrize("rotation", ["varimax", "promax", None])
@pytest.mark.filterwarnings("ignore:The noise is correlated", "ignore:The record is")
def test_an_aligned_fit_works_in_later_calls(rotation):
    da, fit = blocs([1, 9, 3], rotation=rotation)
    aligned = fit.align(REFERENCE)
    assert_close(aligned.loadings["a"], REFERENCE.loadings["a"], 0.1)
    assert_close(aligned.signal(), fit.signal())
    assert_close(aligned.transform(da), aligned.factors)
    assert_close(aligned.inverse_transform(aligned.factors), fit.signal())
    assert_identical_fit(xtfm.open_fit(aligned.to_dataset()), aligned)
    assert_identical_fit(aligned.align(REFERENCE), aligned)
    assert_close(aligned.rotate(rotation).factors, fit.factors, 1e-6)
    errors = [f.inference(da).loadings["a"]["std_error"].values for f in (aligned, fit)]
    np.testing.assert_allclose(errors[0], errors[1][:, [2, 0, 1]])
    text = f"{rotation or 'none'}; a in the order 3, 1, 2"
    assert f"{text}; a 2 flipped" in repr(aligned)
    assert aligned.flip("a", "y").factors.attrs["rotation"] == text
    assert aligned.align(fit).factors.attrs == fit.factors.attrs
    with pytest.warns(xtfm.CoordinateWarning, match="not their signal"):
        aligned.flip("a", "y").inverse_transform(fit.factors)


def test_names_follow_their_factors_if_the_reference_has_none():
    named = blocs([1, 9, 3])[1].name_factors("a", NAMES)
    assert list(named.align(blocs([9, 3, 1])[1]).table("a")) == ["z", "x", "y"]


def test_the_measures_on_shared_labels():
    other = DATA.where(DATA.a != "a1")[10:, :0:-1].T
    with pytest.warns(xtfm.MissingDataWarning):
        reference = other.tfm.fit(r={"a": 3, "b": 2})
    changes, shared = FIT.compare(reference), DATA.a.values[2:]
    ours, theirs = (f.loadings["a"].sel(a=shared).values for f in (FIT, reference))
    ours, theirs = (a / np.linalg.norm(a, axis=0) for a in (ours, theirs))
    orders = (ours[:, order] for order in permutations(range(3)))
    best = max(orders, key=lambda a: abs((a * theirs).sum(0)).sum())
    cosines = (best * theirs).sum(0)
    moved = np.linalg.norm(best * np.sign(cosines) - theirs, axis=1)
    np.testing.assert_allclose(changes["a_congruence"], abs(cosines))
    np.testing.assert_allclose(changes["a_moved"], [np.nan, np.nan, *moved])
    assert changes["a_distance"] == pytest.approx(distance(ours, theirs))


def test_other_ranks():
    fewer = blocs([1, 9, 3], r=(2, 1))[1]
    with pytest.warns(xtfm.CoordinateWarning, match=r"a 'x' \(only in the reference"):
        fewer = fewer.align(REFERENCE)
    assert list(fewer.table("a")) == ["y", "z"]
    congruence = fewer.compare(REFERENCE)["a_congruence"]
    np.testing.assert_allclose(congruence.sel(a_factor=NAMES), [np.nan, 1, 1], 0.01)
    with pytest.warns(xtfm.CoordinateWarning, match=r"'unmatched 1' \(only in this"):
        more = REFERENCE.align(fewer)
    assert more.table("a").idxmax().to_dict()["unmatched 1"] == "a2"
    assert list(more.table("a")) == ["y", "z", "unmatched 1"]


def test_doubts_are_warned_of():
    with pytest.warns(xtfm.CoordinateWarning, match=r"no close partner.* a 1 \(0\."):
        FIT.align(planted((9, 6), (3, 2), seed=1).tfm.fit(r=(3, 2)))
    renamed = DATA.assign_coords(a=["a0", *"bcdefghi"]).tfm.fit(r=(3, 2))
    with pytest.warns(xtfm.CoordinateWarning, match="share only a0"):
        FIT.compare(renamed)


@pytest.mark.parametrize(
    "change",
    [
        lambda da: da.stack(cell=["a", "b"]),
        lambda da: da.assign_coords(name=da.a).drop_vars("a"),
    ],
)
def test_labels_of_other_kinds(change):
    da = change(DATA).transpose("time", ...)
    dim = da.dims[1]
    changes = da.tfm.fit(r=1).compare(da[:, :0:-1].tfm.fit(r=1))
    assert changes[f"{dim}_congruence"] > 0.95
    assert np.flatnonzero(changes[f"{dim}_moved"].isnull()).tolist() == [0]


@pytest.mark.parametrize(
    ("da", "message"),
    [
        (DATA.rename(a="c"), "has loadings for 'c', 'b'"),
        (DATA.assign_coords(a=range(9)), "share no label of 'a'"),
        (DATA.drop_vars("a")[:, 1:], "no labels on both sides"),
    ],
)
def test_refusals(da, message):
    with pytest.raises(xtfm.InputError, match=message):
        FIT.align(da.tfm.fit(r=2))
    with pytest.raises(TypeError, match="must be a fit"):
        FIT.compare(da)


def test_a_saved_order_is_checked():
    ds = blocs([1, 9, 3])[1].align(REFERENCE).to_dataset()
    ds.attrs = {
        key: value.replace("[3, 1, 2]", "[3, 3]") if isinstance(value, str) else value
        for key, value in ds.attrs.items()
    }
    with pytest.raises(xtfm.InputError, match="cannot be in the order"):
        xtfm.open_fit(ds)
