"""`outliers` finds planted errors, leaves the rest alone, and shows what it found."""

import dataclasses
from functools import reduce

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter

import xtfm
from tests.support.helpers import labelled, planted, shared_file
from xtfm._analysis.outliers import prediction, robust

SHAPE = 60, 8, 7
TIME = np.arange(60.0).reshape(-1, 1, 1)
LEVELS = np.random.default_rng(0).uniform(1, 9, SHAPE[1:])
KINDS = {
    "noise": lambda rng: rng.normal(size=SHAPE),
    "one series": lambda rng: rng.normal(size=(60, 1)),
    "eight periods": lambda rng: rng.normal(size=(8, 8, 7)),
    "constant": lambda rng: LEVELS + 0 * TIME,
    "lines": lambda rng: LEVELS * TIME - 100,
    "growth": lambda rng: LEVELS * 1.05**TIME,
    "random walks": lambda rng: rng.normal(size=SHAPE).cumsum(axis=0),
    "rare counts": lambda rng: rng.poisson(0.3, SHAPE),
    "rare amounts": lambda rng: (rng.random(SHAPE) < 0.1) * rng.uniform(1, 9, SHAPE),
    "mixed units": lambda rng: rng.normal(size=SHAPE) * 100.0 ** np.arange(-3, 4),
    "huge": lambda rng: 1e200 * rng.normal(size=SHAPE),
    "gaps": lambda rng: np.where(
        rng.random(SHAPE) < 0.3, np.nan, rng.normal(size=SHAPE)
    ),
    "crisis": lambda rng: rng.normal(size=SHAPE) * np.where(TIME == 30, 8, 1),
    "December": lambda rng: (
        rng.normal(LEVELS, 0.02, SHAPE) * np.where(TIME % 12 == 11, 5, 1)
    ),
}


def flagged(found):
    return set(map(tuple, np.argwhere(found.mask.to_numpy()).tolist()))


@pytest.fixture(scope="module")
def spoiled():
    da = planted().assign_attrs(units="t")
    da[4, 1, 2, 3], da[20, 5, 0, 1], da[7, 0, 0, 0] = 9999, -500, np.nan
    return da


@pytest.fixture(scope="module")
def found(spoiled):
    return spoiled.tfm.outliers()


@pytest.mark.parametrize("kind", KINDS)
def test_only_the_planted_error_is_flagged(kind):
    da = labelled(KINDS[kind](np.random.default_rng(1)).astype(float))
    assert not flagged(da.tfm.outliers())
    at = (5,) + (0,) * (da.ndim - 1)
    da[at] = 1000 * abs(da[:, 0]).max()
    assert flagged(da.tfm.outliers()) == {at}


def test_the_other_cells_show_an_error_that_its_own_series_hides():
    da = planted(n_time=60, noise=0.1)
    spreads = da.std("time").to_numpy()
    cell = np.unravel_index(np.argsort(spreads, axis=None)[105], spreads.shape)
    truth = float(da[30][cell])
    assert spreads[cell] > 1
    da[(30, *cell)] += 1.5
    found = da.tfm.outliers()
    assert flagged(found) == {(30, *cell)}
    assert found.expected[30][cell] == pytest.approx(truth, abs=0.4)


def test_a_peak_that_repeats_is_excused_by_its_date_not_its_position():
    rng = np.random.default_rng(0)
    da = labelled(rng.normal(100, 1, (72, 6, 5))).drop_isel(time=[14, 15, 40])
    is_december = da["time.month"] == 12
    da[is_december, 2, 3] *= 3
    found = da.tfm.outliers()
    assert not flagged(found)
    np.testing.assert_allclose(found.expected[is_december, 2, 3], 300, rtol=0.05)
    assert da.drop_vars("time").tfm.outliers().mask[is_december.values, 2, 3].all()


def test_a_code_is_flagged_also_where_it_looks_usual():
    values = np.random.default_rng(0).normal(1, 0.05, SHAPE) * 10 * LEVELS
    values[:, 0, 0] *= 9999 / values[:, 0, 0].mean()
    places = {(9, 0, 0), *((7 * k, k, k) for k in range(1, 7))}
    values[tuple(zip(*places, strict=True))] = 9999
    found = labelled(values).tfm.outliers()
    assert flagged(found) == places
    assert abs(found.score[9, 0, 0]) < 3


@pytest.mark.parametrize(
    "where", [np.s_[20:28, 2, 3], np.s_[30]], ids=["run", "period"]
)
def test_a_run_or_a_whole_period_in_a_wrong_unit(where):
    da = labelled(np.random.default_rng(0).normal(1, 0.02, SHAPE) * LEVELS)
    da[where] *= 1000
    mask = da.tfm.outliers().mask
    assert mask[where].all()
    assert mask.sum() == mask[where].size


def test_the_threshold_decides(spoiled, found):
    between = float(abs(found.score[4, 1, 2, 3] * found.score[20, 5, 0, 1])) ** 0.5
    assert flagged(spoiled.tfm.outliers(threshold=between)) == {(4, 1, 2, 3)}
    assert len(flagged(spoiled.tfm.outliers(threshold=2))) > 100


def test_the_arrays_are_like_the_data(spoiled, found):
    for array in found.mask, found.score, found.expected:
        assert array.coords.equals(spoiled.coords)
    assert found.mask.dtype == bool
    assert found.expected.attrs["units"] == "t"
    truth = planted()[:, 1, 2, 3].to_numpy()
    assert abs(found.expected[4, 1, 2, 3] - truth[4]) < truth.std() / 2
    xr.testing.assert_identical(spoiled.to_dataset().tfm.outliers("x").mask, found.mask)


def test_the_result_cannot_be_changed(spoiled):
    found = (da := spoiled.copy()).tfm.outliers()
    before = found.table()
    da[:], found.mask.values[:], found.score.values[:] = 0, True, 0
    pd.testing.assert_frame_equal(found.table(), before)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.mask = None


def test_the_table_has_the_labels_worst_first(spoiled):
    turned = spoiled[::-1, ::-1].transpose("c", "time", ...).rename(b="value")
    table = turned.tfm.outliers().table()
    assert list(table) == ["c", "time", "a", "value", "value_", "expected", "score"]
    assert table.iloc[:, :5].to_numpy().tolist() == [
        ["c3", pd.Timestamp("2000-05"), "a1", "b2", 9999],
        ["c1", pd.Timestamp("2001-09"), "a5", "b0", -500],
    ]
    stacked = spoiled.stack(cell=["a", "b"]).tfm.outliers().table()
    assert stacked.loc[0, ["a", "b", "c"]].tolist() == ["a1", "b2", "c3"]
    assert planted().tfm.outliers().table().shape == (0, 7)


def test_reprs_and_plot_keep_labels_as_text(spoiled):
    found = spoiled.assign_coords(c=[*"pqr", "<b>$x^$", "t"]).tfm.outliers()
    assert "2 of 6,299 values" in repr(found)
    assert "2000-05-01  a1  b2  <b>$x^$  9999" in repr(found)
    assert "&lt;b&gt;$x^$" in found._repr_html_()
    axes = found.plot(3)
    axes[0].figure.canvas.draw()
    assert axes[0].get_title() == "a1 / b2 / <b>$x^$"
    np.testing.assert_array_equal(axes[0].lines[0].get_ydata(), spoiled[:, 1, 2, 3])
    assert [list(ax.lines[2].get_ydata()) for ax in axes] == [[9999], [-500], []]
    plt.close(axes[0].figure)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda da: da[:7], {}, "at least 8 periods with data, and 'time' has 7"),
        (lambda da: da.where(da.time < da.time[5]), {}, "'time' has 5"),
        (lambda da: da, {"threshold": 0}, "threshold=0 must be above 0"),
        (lambda da: da, {"threshold": np.nan}, "must be above 0"),
        (lambda da: da.where(da < 9, np.inf), {}, "infinite"),
        (lambda da: da.copy(data=sparse.COO(da.values)), {}, "Make it dense"),
        (lambda da: da.chunk().expand_dims(z=10**9), {}, "GB of memory"),
    ],
)
def test_refusals(da, change, options, message):
    with pytest.raises(xtfm.InputError, match=message):
        change(da).tfm.outliers(**options)


ANY_VALUES = hnp.arrays(
    float,
    st.tuples(st.integers(8, 14), st.integers(1, 4), st.integers(1, 3)),
    elements=st.sampled_from([0, 1, 9999, np.nan]) | st.floats(-1e18, 1e18),
)


@given(ANY_VALUES)
def test_every_value_gets_a_verdict_and_no_gap_does(values):
    values[:, 0, 0] = np.nan_to_num(values[:, 0, 0])
    found, gaps = labelled(values).tfm.outliers(), np.isnan(values)
    np.testing.assert_array_equal(found.score.isnull(), gaps)
    np.testing.assert_array_equal(found.expected.isnull(), gaps)
    assert not found.mask.values[gaps].any()
    assert found.mask.values[abs(found.score.values) > 6].all()
    assert len(found.table()) == found.mask.sum()


@given(ANY_VALUES)
def test_medians_and_quantiles_are_those_of_pandas(values):
    table = pd.DataFrame(values.reshape(len(values), -1))
    around = [
        table.drop(t).loc[t - 4 : t + 4].median().to_numpy() for t in range(len(table))
    ]
    close = {"rtol": 1e-9, "atol": 1e-12 * np.abs(np.nan_to_num(values)).max()}
    np.testing.assert_allclose(robust.running_medians(table.values), around, **close)
    np.testing.assert_allclose(
        robust.quantiles(table.values, 0.8), table.quantile(0.8), **close
    )


@pytest.mark.parametrize("longest", [256, 3])
def test_predictions_are_the_conditional_means_of_the_kronecker_model(
    longest, monkeypatch
):
    monkeypatch.setattr(prediction, "_LONGEST_RUN", longest)
    values = planted((5, 3), (2, 2), n_time=12, noise=2).to_numpy()
    predictor, flat = prediction.Predictor(values), values.ravel().copy()
    time, *dims = predictor._precisions
    precision = reduce(
        np.kron, [time.matrix.toarray(), *(block_diag(*x.matrices) for x in dims)]
    )

    def given_the_rest(at):
        rest = np.setdiff1d(range(flat.size), at)
        pull = precision[np.ix_(at, rest)] @ flat[rest]
        return -np.linalg.solve(precision[np.ix_(at, at)], pull)

    expected = np.concatenate([given_the_rest([at]) for at in range(flat.size)])
    np.testing.assert_allclose(predictor.predictions(values).ravel(), expected, 1e-8)
    holes = [3, 4, 18, 100]
    predictor.impute(values, np.isin(range(flat.size), holes))
    np.testing.assert_allclose(values.ravel()[holes], given_the_rest(holes), 1e-4)


def test_melting_snow_raises_no_wave_of_flags():
    snow = xr.load_dataset(shared_file("snow_daily.nc"))["snw"][:1500]
    assert snow.tfm.outliers().mask.mean() < 0.01


@pytest.mark.parametrize("length", [10, 150])
def test_a_sensor_that_is_out_is_flagged_throughout(length):
    da = 280 + xtfm.simulate({"a": 5, "b": 4}, 2, 200, rng=0)["data"]
    da[20 : 20 + length, 1, 2] = da[:, 3, 3] = -999
    found = da.tfm.outliers()
    assert (found.mask == (da == -999)).all()
    assert abs(found.expected.where(found.mask) - 280).max() < 3


@pytest.mark.parametrize(
    "where", [np.s_[11::12], np.s_[60:], np.s_[88:], np.s_[:30]], ids=str
)
def test_a_returning_peak_or_a_fixed_price_is_no_code(where):
    da = labelled(np.random.default_rng(0).normal(100, 2, (96, 6, 5)))
    for reading in 150, 300:
        da[where, 2, 3] = reading
        result = da.tfm.outliers()
        assert not flagged(result)
        assert (result.expected[where, 2, 3] == reading).all()
    for code in 999, -99, 5000:
        da[where, 2, 3] = code
        assert (da.tfm.outliers().mask == (da == code)).all()


def test_the_threshold_governs_the_flags_of_a_code():
    da = labelled(np.random.default_rng(0).normal(100, 2, (96, 6, 5)))
    da[20:40, 2, 3] = 9999
    result = da.tfm.outliers(threshold=1000)
    assert result.mask.sum() == 20
    assert result.score[25, 2, 3] == pytest.approx((9999 - 100) / 2, rel=0.3)
    assert not flagged(da.tfm.outliers(threshold=1e6))


def test_a_bad_pixel_or_row_ranks_above_a_smooth_event():
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.normal(size=(80, 20, 24)), (1.5, 4, 4))
    field = 280 + 0.6 * field / field.std() + 0.005 * rng.normal(size=field.shape)
    i, j = np.ogrid[:20, :24]
    field[60] += 4.5 * np.exp(-((i - 10) ** 2 + (j - 12) ** 2) / 30)
    field[20, 8, 8] += 2
    field[40, 5] += 2
    result = xr.DataArray(field, dims=("time", "lat", "lon")).tfm.outliers()
    assert abs(result.score[60]).max() < result.score[20, 8, 8]
    assert result.expected[60, 10, 12] == pytest.approx(field[60, 10, 12], abs=0.5)
    assert result.mask[40, 5].all()
