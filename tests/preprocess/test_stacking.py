"""Stacked fits, against fits of arrays that xarray has stacked."""

import json

import numpy as np
import pytest
import sparse
import xarray as xr

import xtfm
from tests.support.helpers import assert_close, hide, planted
from xtfm._cli import main

STACK = {"space": ("a", "c")}
RANKS = {"space": 4, "b": 2}
WHOLE = planted((6, 5, 4), (2, 2, 2), n_time=36, noise=0.2)
SEA = xr.DataArray(np.random.default_rng(0).random((6, 4)) > 0.3, dims=("a", "c"))
FIELD = WHOLE.where(SEA).assign_coords(lat=(("a", "c"), np.arange(24.0).reshape(6, 4)))
AREAS = (1 + FIELD["lat"].reset_coords(drop=True)).where(SEA)


def by_hand(array):
    return array.stack(STACK).isel(space=SEA.values.ravel())


@pytest.mark.parametrize(
    ("da", "options"),
    [
        (FIELD, {}),
        (FIELD.chunk(time=20, a=4), {"standardize": True, "weights": "coslat"}),
        (FIELD.T, {"center": True, "weights": AREAS, "missing": "raise"}),
        (hide(FIELD, 0.05), {"deseasonalize": True}),
        (FIELD, {"effects": ["space"], "method": "itipup"}),
        (xr.concat([FIELD, -FIELD[::-1].assign_coords(time=FIELD.time)], "run"),
         {"ensemble_dim": "run"}),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*area:xtfm.WeightsWarning")
def test_a_stack_is_the_fit_of_its_cells_with_values(da, options):
    fit = da.tfm.fit(r=RANKS, stack=STACK, **options)
    if isinstance(options.get("weights"), xr.DataArray):
        options = options | {"weights": by_hand(AREAS)}
    expected = by_hand(da).tfm.fit(r=RANKS, **options)
    loadings, signal = fit.loadings["space"], fit.signal()
    assert loadings.dims == ("a", "c", "space_factor")
    assert (signal.dims, signal.chunks is None) == (da.dims, da.chunks is None)
    assert (loadings.notnull() == SEA).all()
    assert (signal.notnull() == SEA).all()
    assert_close(by_hand(loadings), expected.loadings["space"], 1e-4)
    assert_close(by_hand(signal), expected.signal(), 1e-4)
    assert_close(fit.eigenvalues["space"][:4], expected.eigenvalues["space"][:4], 1e-4)


def test_new_data_is_matched_on_its_grid():
    fit = FIELD.tfm.fit(r=RANKS, stack=STACK, center=True)
    extra = WHOLE.isel(a=[0]).assign_coords(a=["new"])
    other = xr.concat([extra, WHOLE], "a").isel(c=[2, 0, 3, 1], b=[4, 3, 2, 1, 0]).T
    assert_close(fit.transform(other), fit.factors)
    assert_close(fit.residuals(other), FIELD - fit.signal())
    hidden = other.where(other > -1)
    assert_close(fit.impute(hidden).where(other > -1), hidden)
    residuals, anomalies = FIELD - fit.signal(), FIELD - FIELD.mean("time")
    others = ["time", "b", "c"]
    shares = 1 - (residuals**2).sum(others) / (anomalies**2).sum(others)
    assert_close(fit.explained_variance(FIELD, "a"), shares)


def test_a_cell_that_starts_late_is_kept():
    late = WHOLE.where(SEA | (WHOLE["time"] > WHOLE["time"][3]))
    assert late.tfm.fit(r=RANKS, stack=STACK).loadings["space"].notnull().all()


def test_two_stacks_and_sparse_data():
    da = WHOLE.where(abs(WHOLE) > 1, 0).expand_dims(d=2).copy()
    stack = {"pair": ("c", "a"), "rest": ("b", "d")}
    dense = da.tfm.fit(r=2, stack=stack)
    packed = da.copy(data=sparse.COO.from_numpy(da.values))
    fit = packed.tfm.fit(r=2, stack=stack)
    assert dense.loadings["pair"].dims == ("c", "a", "pair_factor")
    assert_close(fit.signal(), da.stack(stack).tfm.fit(r=2).signal().unstack())
    assert_close(fit.transform(packed), dense.factors)


def test_stacking_every_dim_gives_principal_components():
    errors = WHOLE.tfm.rolling_validation(
        r=3, train=30, test=6, stack={"all": ["a", "b", "c"]}
    )
    flat = WHOLE.values.reshape(36, -1)
    basis = np.linalg.svd(flat[:30], full_matrices=False).Vh[:3]
    expected = np.mean((flat[30:] - flat[30:] @ basis.T @ basis) ** 2)
    assert errors.item() == pytest.approx(expected)


def test_the_other_calls_give_unstacked_results():
    options = {"r": RANKS, "center": True}
    for call, part in (
        (lambda da, **k: da.tfm.rolling_fit(window=30, step=6, **k), "loadings"),
        (lambda da, **k: da.tfm.break_test(rng=0, **k), "contributions"),
    ):
        ours = getattr(call(FIELD, stack=STACK, **options), part)["space"]
        expected = getattr(call(by_hand(FIELD), **options), part)["space"]
        assert_close(by_hand(ours), expected)


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ({"s": ("a", "x")}, "'x', which is not a dimension"),
        ({"s": ("a", "time")}, "'time', which runs over the periods"),
        ({"s": ("a", "a")}, "'a' twice"),
        ({"s": ("a", "b"), "t": ("b", "c")}, "'b' twice"),
        ({"lat": ("a", "c")}, "has that name already"),
        (("a", "c"), "each new name a list"),
        ({"s": "ac"}, "each new name a list"),
    ],
)
def test_a_bad_stack_is_refused(stack, message):
    with pytest.raises(xtfm.InputError, match=message):
        FIELD.tfm.fit(r=1, stack=stack)


def test_a_saved_stack_may_be_sorted_but_not_damaged():
    fit = FIELD.drop_vars("c").tfm.fit(r=RANKS, stack=STACK, center=True)
    saved = fit.to_dataset()
    reopened = xtfm.open_fit(saved.sortby("space", ascending=False))
    assert_close(reopened.signal(), fit.signal())
    settings = json.loads(saved.attrs["xtfm_settings"])
    settings["data"]["stacks"]["space"] = ["a", "time"]
    for damaged in (
        saved.assign_coords(space=saved["space"] + 20),
        saved.drop_vars("space"),
        saved.assign_attrs(xtfm_settings=json.dumps(settings)),
    ):
        with pytest.raises(xtfm.InputError, match="damaged or edited"):
            xtfm.open_fit(damaged)


def test_the_flag(tmp_path, capsys):
    FIELD.rename("x").to_netcdf(path := tmp_path / "field.nc")
    assert main(["fit", str(path), "-r", "space=4,b=2", "--stack", "space=a,c"]) == 0
    assert f"space is a x c, less {int((~SEA).sum())} cells" in capsys.readouterr().out
