import gc
import inspect
import pickle
import weakref

import numpy as np
import pytest
import xarray as xr

import xtfm
from tests.support import oracle
from tests.support.helpers import RANKS, assert_close, assert_identical_fit, planted


def test_transform_matches_labels_and_keeps_dates(da):
    fit = da[:20, :6].tfm.fit(r=RANKS, standardize=True)
    later = da[20:].isel(a=slice(None, None, -1), c=[4, 0, 1, 3, 2]).transpose()
    factors = fit.transform(later)
    assert factors.time.equals(later.time)
    scaled = ((da[20:] - da[:20].mean("time")) / da[:20].std("time"))[:, :6]
    assert_close(factors, xr.dot(scaled, *fit.loadings.values(), dim=list("abc")) / 180)
    assert_close(fit.residuals(later), da[20:, :6] - fit.inverse_transform(factors))
    assert_close(fit.transform(da.isel(time=25)), factors[5:6])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda da: da.drop_sel(b=["b1", "b4"]), "'b' of da lacks the labels b1, b4"),
        (lambda da: da.isel(a=0), "needs 'time', 'a', 'b', 'c'"),
        (lambda da: da.where(da.time != da.time[2], np.inf), "infinite.*2000-03-01"),
        (lambda da: da.where(da.a != "a1"), "missing.*a=a1"),
    ],
)
def test_transform_refuses(da, change, message):
    with pytest.raises(ValueError, match=message):
        da.tfm.fit(r=RANKS, missing="raise").transform(change(da))


def test_inverse_transform_matches_factor_numbers(da):
    fit = da.tfm.fit(r=RANKS)
    assert_close(
        fit.inverse_transform(fit.factors.sel(b_factor=[3, 1, 2]).T), fit.signal()
    )
    with pytest.raises(ValueError, match="labels 4, but the fit's"):
        fit.inverse_transform(fit.factors.assign_coords(b_factor=[1, 2, 4]))
    with pytest.raises(ValueError, match="length 2, not 3"):
        fit.inverse_transform(fit.factors.sel(b_factor=[1, 3]).drop_vars("b_factor"))


@pytest.mark.parametrize("chosen", [[1], [3, 2], 2])
@pytest.mark.parametrize("center", [False, True])
def test_some_factors_give_their_part_of_the_signal(da, chosen, center):
    fit = da.tfm.fit(r=RANKS, center=center)
    factors = fit.factors.sel(b_factor=chosen)
    loadings = fit.loadings | {"b": fit.loadings["b"].sel(b_factor=chosen)}
    summed = [dim for dim in factors.dims if dim != "time"]
    part = xr.dot(factors, *loadings.values(), dim=summed) + center * da.mean("time")
    for given in (factors, factors.chunk(time=7)):
        signal = fit.inverse_transform(given)
        assert_close(signal, part)
        assert set(signal.coords) == set(da.coords)


def test_a_fit_is_immutable(da):
    da = da.assign_coords(size=("a", np.arange(7.0)))
    fit = da.tfm.fit(r=RANKS)
    twin = pickle.loads(pickle.dumps(fit))
    fit.loadings["a"][:] = 0
    fit.loadings["a"]["size"].values[:] = 0
    fit.loadings["a"]["a"].attrs["note"] = "changed"
    fit.factors.values[:] = 0
    fit.ranks.clear()
    da["size"].values[:] = -1
    with pytest.raises(AttributeError):
        fit.method = "other"
    assert_identical_fit(fit, twin)


def test_a_fit_does_not_keep_the_data():
    da = planted().copy()
    values = weakref.ref(da.values)
    fit = da.tfm.fit(r=RANKS)
    del da
    gc.collect()
    assert values() is None
    assert fit.signal().shape == (30, 7, 6, 5)


def test_table_truncates(trade_fit):
    expected = (30 * trade_fit.loadings["importer"] / np.sqrt(22)).astype(int)
    np.testing.assert_array_equal(trade_fit.table("importer"), expected)
    with pytest.raises(ValueError, match="'exporter', 'importer', 'commodity'"):
        trade_fit.table("time")


def test_reprs_share_a_summary_and_keep_markup_as_text(da):
    da = da.assign_coords(a=[f"<script>{i}" for i in range(7)]).rename("<b>")
    fit = da.tfm.fit(r=RANKS)
    html = fit._repr_html_()
    assert "<script>" in repr(fit)
    assert "&lt;script&gt;" in html
    assert "<script" not in html
    assert "<b>" not in html
    assert f"{fit.explained_variance_ratio:.4f}" in html


@pytest.mark.parametrize("code", ["\x1b[2J", "\nconverged", "\x9b2J", "\u202e", "\r"])
def test_control_codes_are_shown_escaped(da, code):
    def shown(text):
        da_ = da.assign_coords(b=[f"{text}{k}" for k in range(6)]).rename(f"x{text}")
        da_ = da_.rename(a=f"a{text}", time=f"t{text}")
        fit = da_.tfm.fit(f"t{text}", RANKS)
        with pytest.raises(ValueError, match="infinite") as error:
            (da_ * np.inf).tfm.fit(f"t{text}", RANKS)
        with pytest.warns(xtfm.MissingDataWarning) as seen:
            da_.where(da_.b != da_.b[0]).tfm.fit(f"t{text}", RANKS)
        ranks = da_.tfm.select_rank(f"t{text}")
        texts = [fit, fit._repr_html_(), ranks, error.value, seen[0].message]
        return list(map(str, texts))

    assert shown(code) == shown(ascii(code)[1:-1])


@pytest.mark.parametrize("k", range(3))
def test_unfold_is_in_the_papers_order(da, k):
    dim = "abc"[k]
    unfolded = da.transpose("a", "time", ...).tfm.unfold(dim)
    np.testing.assert_array_equal(unfolded[2], oracle.unfold(da.values[2], k))
    column = unfolded[:, :, 8]
    labels = {other: column[other].item() for other in "abc" if other != dim}
    np.testing.assert_array_equal(column, da.sel(labels))


def test_unfold_of_one_dim_and_of_stacked_dims(da):
    assert da[:, :, 0, 0].tfm.unfold("a").shape == (30, 7, 1)
    assert da.stack(z=["b", "c"]).tfm.unfold("a")["c"][1] == "c1"


def test_the_accessor_shows_the_functions_help(da):
    assert "rotation : " in da.tfm.fit.__doc__
    assert "da : DataArray" not in da.tfm.fit.__doc__
    names = list(inspect.signature(xtfm.fit).parameters)
    assert list(inspect.signature(da.tfm.fit).parameters) == names[1:]
    on_dataset = inspect.signature(da.to_dataset().tfm.fit)
    assert list(on_dataset.parameters) == ["variable", *names[1:]]
